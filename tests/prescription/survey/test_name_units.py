"""Units and multipliers in the names of columns, and in columns of their own."""

import json
from pathlib import Path

import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from prescription.base.errors import InputError
from prescription.files.tables.units import unit_in_name
from prescription.survey import SurveyOptions, read_survey

CASES = Path(__file__).parents[2] / "cases" / "robustness"
FT2, HA, AC = 0.3048**2, 10_000, 4046.8564224

NAMES = {
    (HA, 1000): "1000 plants/ha|thousand plants per ha|plants/ha (x1000)|plants/ha ×1,000"
    "|plants (10³/ha)|10^3 plants ha-1|plants ha⁻¹ (×10³)|'000 plants/ha|plants/ha ('000s)"
    "|k plants/ha|kplants/ha|plants_k_per_ha|Tsd. Pflanzen/ha|1.000 Pflanzen je Hektar"
    "|mil plantas/ha|milliers de plantes par hectare|1 000 plants/ha|plants/ha in thousands"
    "|1e3 plants/ha|plants_1000_per_ha|1000s plants/ha|1000plants/ha|plants/ha*1000"
    "|1k plants/ha|ThousandPlantsPerHa|plants_per_ha_x1000|1000_plants_ha"
    "|plants (10**3/ha)|plants/ha (E+03)|TPfl/ha|Tausendpflanzen/ha|plants_1k_ha",
    (AC, 1000): "plants (1000/ac)|K/ac|1,000 plants/A|weeds per acre (thousands)",
    (HA, 10_000): "10⁴ plants/ha|10,000 plants/ha|10k plants/ha|10 thousand plants/ha",
    (HA, 1e6): "million plants/ha|Mio. Pflanzen/ha|1,000,000 plants/ha",
    (1, 100): "hundreds of plants per m2|plants/m2 (100s)",
    (1000, 1): "plants/1000 m2|plants per 1,000 m²|plants per thousand m2",
    (AC / 1000, 1): "plants per 1/1000 acre|plants per 1/1000th acre|plants per 0.001 ac",
    (0.25, 1): "count (50x50 cm)|count per ¼ m²|count_50x50cm|n (0.5 m × 0.5 m)|n 0,5x0,5m"
    "|count per quarter square metre|count 50 cm by 50 cm|n (25 cm x 1 m)|n per 2500 cm²"
    "|count per 50 cm square",
    (FT2, 1): 'plants/sf|plants per SF|plants/sqft|count (12x12 in)|count 1x1 ft|n (12" x 12")',
    (1, 1): "plants/m2 (50x50 cm frame)|plants/m2 2026|plants/m2 day 10|plants/m2 10 DAT"
    "|plants/m² 2026-10-10|kochia/m2|milkweed per m2|plants/m2 (column 10)|wild millet/m2",
    (None, 1): "count_10|count_k|sf|count 50x50|area_ha|count in 2026",
}


@pytest.mark.parametrize(("unit", "names"), NAMES.items())
def test_areas_and_multipliers(unit, names):
    found = {name: unit_in_name(name) for name in names.split("|")}
    assert {name: (it.area_m2, it.plants, it.doubt) for name, it in found.items()} == dict.fromkeys(
        found, (pytest.approx(unit[0]), unit[1], None)
    )


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*"01/x.,_ k^-", "000", "m2", "cm", "ha", "per", "10"])))
def test_any_name_gives_a_positive_unit_or_none(parts):
    unit = unit_in_name("".join(parts))
    assert unit.plants >= 1
    assert unit.area_m2 is None or unit.area_m2 > 0


def test_thousands_per_hectare_are_the_same_survey():
    (plain,) = read_survey(CASES / "counts.csv").surveys
    reading = read_survey(CASES / "counts-thousands.csv")
    assert reading.surveys[0].density_m2 == pytest.approx(plain.density_m2)
    assert any("1,000 plants" in note for note in reading.notes)


@pytest.mark.parametrize(
    "name",
    [
        "plants/m2 x100",
        "plants/ha (×10⁻³)",
        "plants/ha / 1000",
        "10 plants/m2",
        "plants 103/ha",
        "M plants/ac",
    ],
)
def test_a_multiplier_that_could_go_either_way_is_a_question(site, name):
    with pytest.raises(InputError, match="may be a multiplier"):
        read_survey(site.csv(f"lon,lat,{name}"))


def test_very_few_plants_per_hectare_are_queried(site):
    warnings = read_survey(site.csv("lon,lat,plants/ha")).warnings
    assert any("in thousands" in text for text in warnings)


def with_units(site, units, name="count"):
    rows = [(x, y, 8, units[at % len(units)]) for at, (x, y, _) in enumerate(site.rows)]
    return site.csv(f"lon,lat,{name},Unit", rows)


@pytest.mark.parametrize(
    ("units", "quadrat", "densities"),
    [
        (["plants/m2"], None, [8]),
        (["plants/m2"], 0.25, [8]),
        (["per m²", "plants/ft2", "1000/ha"], None, [0.8, 8, 8 / FT2]),
        (["plants/m2", "per quadrat"], 0.25, [8, 32]),
        (["plants/m2", ""], None, [8]),
        (["North", "South"], 0.5, [16]),
    ],
)
def test_a_column_of_units(site, units, quadrat, densities):
    (survey,) = read_survey(with_units(site, units), SurveyOptions(quadrat=quadrat)).surveys
    assert sorted(set(survey.density_m2)) == pytest.approx(densities)


def test_units_that_do_not_fit_name_their_row(site):
    with pytest.raises(InputError, match=r"row 3.*'% cover'"):
        read_survey(with_units(site, ["plants/m2", "% cover"]))
    with pytest.raises(InputError, match=r"row 2.*'plants/ft2'.*'plants/m2'"):
        read_survey(with_units(site, ["plants/ft2"], "plants/m2"))


@pytest.mark.parametrize(
    ("name", "rate", "warned"),
    [("1000 seeds/ha", 80_000, True), ("Rate 100 L/ha", 80, True), ("K_kg_ha", 80, False)],
)
def test_a_multiplier_in_a_task_maps_column(cli, tmp_path, name, rate, warned):
    shape = shapely.box(10, 50, 10.001, 50.001).__geo_interface__
    feature = {"type": "Feature", "geometry": shape, "properties": {name: 80}}
    path = tmp_path / "map.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    found = cli("inspect", path, "--json").json
    assert (found["max_rate"], any(name in text for text in found["warnings"])) == (rate, warned)
