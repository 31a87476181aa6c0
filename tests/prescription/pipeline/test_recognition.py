"""Which file is which, when its name could mislead."""

import pytest

from prescription.pipeline.recognition import roles_of


@pytest.mark.parametrize(
    ("name", "column", "role"),
    [
        ("Creek.csv", "kochia", "survey"),
        ("pond field.csv", "plants_per_m2", "survey"),
        ("wells north.csv", "radius", "no_spray"),
        ("no-spray.csv", "count", "no_spray"),
        ("boundary.csv", "corner", "boundary"),
    ],
)
def test_a_table_of_places_goes_by_its_name_and_columns(tmp_path, name, column, role):
    rows = [f"{13 + n / 1e3},{58 + n % 3 / 1e3},{n * n}" for n in range(8)]
    (tmp_path / name).write_text("\n".join([f"lon,lat,{column}", *rows]))
    assert roles_of([tmp_path / name]) == [role]
