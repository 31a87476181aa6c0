"""Batch tables and job files as people write them."""

from pathlib import Path

import pytest

from prescription import InputError, Job
from prescription.agronomy import labels
from prescription.agronomy.assumptions import tank_named
from prescription.pipeline.batch.listing import list_fields

CASES = Path(__file__).parents[2] / "cases" / "robustness"


@pytest.fixture
def entries(tmp_path):
    def read(text):
        (tmp_path / "fields.csv").write_text(text, encoding="utf-8")
        return list_fields(tmp_path / "fields.csv", Job())

    return read


@pytest.mark.parametrize(
    ("heading", "cells", "key", "values"),
    [
        ("crop_price", ["$190.00", "190,50 €", "CAD 1,200.50"], "crop_price", [190, 190.5, 1200.5]),
        ("Crop price ($/bu)", ["$4.00", "150/t"], "crop_price", [4000 / 48 / 0.45359237, 150]),
        ("buffer", ["2,5", "10 ft", "3 metres"], "buffer", [2.5, 3.048, 3]),
        ("Buffer (m)", ["2", "10 ft"], "buffer", [2, 3.048]),
        ("Edge buffer [ft]", ["10", ""], "edge_buffer", [3.048, 0]),
        ("boom_ft", ["100"], "boom", [30.48]),
        ("Carrier L/ha", ["120"], "carrier", [120]),
        ("carrier_l_ha", ["120"], "carrier", [120]),
        ("Min dose (%)", ["60", "70 %"], "min_dose", [0.6, 0.7]),
        ("Emergence (days)", ["-3", "2 days"], "emergence", [-3, 2]),
        ("Scouting cost (€)", ["300"], "scouting_cost", [300]),
        ("Sections", ["8"], "sections", [8]),
    ],
)
def test_cells_and_headings_with_units(entries, heading, cells, key, values):
    rows = "".join(f'F{n},s.csv,"{cell}"\n' for n, cell in enumerate(cells))
    found = entries(f"name,survey,{heading}\n{rows}")
    assert [getattr(entry.job, key) for entry in found] == pytest.approx(values)


def test_a_row_of_units_and_a_windows_path(entries, tmp_path):
    (entry,) = entries("name,survey,buffer,crop_price\n,,ft,€/t\nA,data\\counts.csv,10,190\n")
    assert (entry.job.survey, entry.job.buffer) == (tmp_path / "data/counts.csv", 3.048)
    assert "--currency" in entry.warnings[0]


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("no_spray,No spray", "a.kml,b.csv"),
        ("no_spray,no_spray", "a.kml,b.csv"),
        ("No-spray zones,no_spray 2,NoSpray3", "a.kml,,b.csv"),
        ("no_spray", '"a.kml, b.csv"'),
    ],
)
def test_no_zone_is_dropped(entries, headings, cells):
    (entry,) = entries(f"name,survey,{headings}\nA,s.csv,{cells}\n")
    assert [path.name for path in entry.job.no_spray] == ["a.kml", "b.csv"]


def test_two_zones_in_one_cell():
    (entry,) = list_fields(CASES / "fields-two-zones.csv", Job())
    assert [path.name for path in entry.job.no_spray] == ["pond.geojson", "wells-radius.csv"]


def test_a_bad_cell_fails_only_its_field_and_names_its_row(entries):
    a, b, c = entries("name,survey,buffer,Buffer\nA,s.csv,5,\nB,s.csv,5,10\nC,s.csv,wide,\n")
    assert a.job.buffer == 5
    assert "row 3 gives buffer in two columns" in str(b.job)
    assert "row 4" in str(c.job)


@pytest.mark.parametrize("heading", ["Buffer (kg)", "crop_variety", "field size"])
def test_a_heading_that_only_starts_like_a_setting_is_refused(entries, heading):
    with pytest.raises(InputError, match="is not a setting"):
        entries(f"name,survey,{heading}\nA,s.csv,5\n")


def test_a_job_file_with_per_cents_prices_and_a_quoted_version(tmp_path):
    path = tmp_path / "job.toml"
    path.write_text('version = "1"\nmin_dose = "60%"\ncrop_price = "$190 per tonne"\n')
    job = Job.parse(file=path)
    assert (job.min_dose, job.crop_price) == (0.6, 190)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a = " + "[" * 5000, "inside one another"),
        ("boom" + ".a" * 1500 + " = 1", "inside one another"),
        ("seed = " + "9" * 5000, "job.toml"),
        ('version = "one"', "Write version = 1"),
        ("version = 2", "Upgrade"),
        ("min_dose = 60", '"60%"'),
    ],
    ids=lambda text: text[:12],
)
def test_a_job_file_that_cannot_be_read_says_why(tmp_path, text, words):
    (tmp_path / "job.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        Job.parse(file=tmp_path / "job.toml")


@pytest.mark.parametrize("units", ["", "text,file,m\n"])
def test_a_first_row_with_no_bare_number_is_not_the_header(entries, units):
    found = entries(f"name,survey,buffer\n{units}A,a.csv,10 ft\nB,b.csv,2.5\nC,c.csv,3\n")
    assert [entry.job.buffer for entry in found] == [3.048, 2.5, 3]


@pytest.mark.parametrize(("old", "new"), [("metric", "us"), ("us", "metric")])
def test_bare_figures_keep_the_units_of_their_file(tmp_path, old, new):
    (tmp_path / "job.toml").write_text(
        f'units = "{old}"\nproduct_name = ["A", "B"]\nproduct_rate = ["1 l/ha", "20 g/ha"]\n'
        'product_price = [30, "$400"]\nyield_loss = "kochia=5% at 12,wild-oat=0.4%"\nbreak_even = 2'
    )

    def figures(job):
        losses = labels.by_weed(job.yield_loss, lambda it: labels.read_loss(it, job.units))
        cost = tank_named(job).cost_per_ha(100)
        return [cost, labels.read_density(job.break_even, job.units), *dict(losses).values()]

    written = Job.parse(file=tmp_path / "job.toml")
    for job in (
        Job.parse({"units": new}, file=tmp_path / "job.toml"),
        Job.parse({"units": new}, over=written),
    ):
        assert job.units == new
        assert figures(job) == pytest.approx(figures(written))
