"""Which column, which unit, which species, which visit, and what each entry means."""

import numpy as np
import pytest

from prescription.base.errors import InputError
from prescription.files.tables.units import area_in_name
from prescription.survey.visits import read_date

FT2 = 0.3048**2


def with_columns(site, header, *columns):
    rows = [(x, y, *rest) for (x, y, _), *rest in zip(site.rows, *columns, strict=True)]
    return site.csv(f"lon,lat,{header}", rows)


def by_row(survey):
    """Plants per quadrat, by row of the file."""
    return dict(zip(survey.rows.tolist(), (survey.density_m2 / 4).tolist(), strict=True))


def refusal(site, path, **settings):
    with pytest.raises(InputError) as error:
        site.read(path, **settings)
    return error.value.setting, str(error.value)


@pytest.mark.parametrize(
    ("name", "area_m2"),
    [
        ("plants_per_m2", 1),
        ("Pflanzen/m²", 1),
        ("PlantsPerM2", 1),
        ("plants m-2", 1),
        ("Pflanzen je qm", 1),
        ("oats per square metre", 1),
        ("weeds per ft²", FT2),
        ("plants/sq ft", FT2),
        ("count (0.25 m2)", 0.25),
        ("Anzahl/0,1m²", 0.1),
        ("n_per_0_25_m2", 0.25),
        ("count_025m2", 0.25),
        ("per 1/4 m2", 0.25),
        ("plants/ha", 10_000),
        ("Plants per acre", 4046.8564),
        ("area_ha", None),
        ("count", None),
        ("stem2", None),
        ("count_2026_m2", None),
        ("plants per m row", None),
    ],
)
def test_units_in_names(name, area_m2):
    assert area_in_name(name) == pytest.approx(area_m2)


def test_a_count_needs_its_quadrat_and_a_density_does_not(site):
    assert refusal(site, site.csv(), quadrat=None)[0] == "quadrat"
    (feet,) = site.read(quadrat="1 ft2").surveys
    assert feet.density_m2.max() == pytest.approx(120 / FT2)
    (bare,) = site.read(site.csv("lon,lat,plants_per_m2"), quadrat=None).surveys
    assert (bare.density_m2.max(), bare.quadrat_m2) == (120, None)
    (both,) = site.read(site.csv("lon,lat,plants_per_m2")).surveys
    assert (both.density_m2.max(), both.quadrat_m2[0]) == (120, 0.25)


def test_each_quadrat_may_have_its_own_area(site):
    path = with_columns(site, "count,Frame size (m²)", [6] * 24, [0.5, 2, ""] * 8)
    assert set(site.read(path).surveys[0].density_m2) == {12, 3, 24}
    assert "row 4" in refusal(site, path, quadrat=None)[1]


def test_it_never_guesses_between_two_columns(site):
    path = with_columns(site, "wild oat,cleavers,elevation", site.counts, [1] * 24, [480] * 24)
    setting, message = refusal(site, path)
    assert setting == "value"
    assert "'wild oat', 'cleavers' could each" in message
    oat, cleavers = site.read(path, value=["Wild Oat", "cleavers"]).surveys
    assert (oat.species, by_row(oat)[4], by_row(cleavers)[4]) == ("wild oat", 12, 1)
    assert by_row(site.read(path, value="wild_oat+cleavers").surveys[0])[4] == 13


def test_a_waypoint_number_is_never_taken_for_a_count(site):
    marks = "".join(f'<wpt lat="{y}" lon="{x}"><name>WP {n}</name></wpt>' for x, y, n in site.rows)
    assert "--join" in refusal(site, site.write("w.gpx", f"<gpx>{marks}</gpx>"))[1]


def test_an_unfilled_sheet_is_not_read_from_another_column(site):
    assert (
        "every cell is blank"
        in refusal(site, with_columns(site, "count,sd", [""] * 24, site.counts))[1]
    )


@pytest.mark.parametrize("blank", ["", "NaN", "NA", "-", "-9999"])
def test_a_blank_is_missing_and_a_zero_is_a_count(site, said, blank):
    reading = site.read(with_columns(site, "count", [0, blank, *site.counts[2:]]))
    counts = by_row(reading.surveys[0])
    assert counts[2] == 0
    assert 3 not in counts
    assert (reading.rows_used, reading.rows_skipped) == (23, 1)
    assert said(reading.warnings, "1 row (3) with no count")


def test_open_and_rough_entries(site, said):
    entries = ["100+", ">50", "<1", "tr", "5-10", "~20", "none"]
    reading = site.read(with_columns(site, "count", [*entries, *site.counts[7:]]))
    assert [by_row(reading.surveys[0])[row] for row in range(2, 9)] == [
        100,
        50,
        0.5,
        0.5,
        7.5,
        20,
        0,
    ]
    assert said(reading.warnings, "'100+' as 100", "lower bound")


@pytest.mark.parametrize(
    ("entry", "piece"),
    [("lots", "--classes"), ("05-Jan", "is a date"), ("-3", "negative"), ("1e300", "more than")],
)
def test_an_entry_that_is_no_count_names_its_row(site, entry, piece):
    message = refusal(site, with_columns(site, "count", [0, entry, *site.counts[2:]]))[1]
    assert "row 3" in message
    assert piece in message


def test_dashes_without_zeros_could_be_either(site):
    path = with_columns(site, "count", [n or "-" for n in site.counts])
    assert refusal(site, path)[0] == "classes"
    site.check(site.read(path, classes="-=0"))
    assert site.read(path, classes="-=missing").rows_used == 17


def test_a_numbered_scale_is_not_taken_for_counts(site):
    path = with_columns(site, "score", [0, 1, "2.0"] * 8)
    assert set(by_row(site.read(path, classes="0=0,1=1-5,2=20").surveys[0]).values()) == {0, 3, 20}
    assert "row 4" in refusal(site, path, classes="0=0,1=1-5")[1]


def test_a_survey_without_zeros_may_be_presence_only(site, said):
    assert said(site.read(with_columns(site, "count", [3] * 24)).warnings, "only places with weeds")
    assert not said(site.read().warnings, "only places with weeds")


def test_species_in_rows(site):
    rows = [(x, y, "Wild oat", n) for x, y, n in site.rows if n]
    rows += [(x, y, "cleavers", 1) for x, y, _ in site.rows]
    path = site.csv("lon,lat,Species,count", rows)
    assert refusal(site, path)[0] == "species"
    assert "Did you mean 'Wild oat'" in refusal(site, path, species="wild oats")[1]
    assert refusal(site, path, species="wild oat")[0] == "absent"
    site.check(site.read(path, value="wild_oat", absent="zero"))
    assert site.read(path, species="wild oat", absent="missing").rows_used == 17
    assert [s.species for s in site.read(path, species="all", absent="zero").surveys] == [
        "Wild oat",
        "cleavers",
    ]
    assert site.read(path, species="total").surveys[0].density_m2.sum() == 4 * (310 + 24)


def test_quadrats_that_share_a_fix_stay_apart(site):
    rows = [(x, y, s, n + k) for x, y, n in site.rows for k in (0, 1) for s in "ab"]
    (survey,) = site.read(site.csv("lon,lat,species,count", rows), species="a+b").surveys
    assert (len(survey.rows), survey.density_m2.max()) == (48, 4 * 242)


@pytest.mark.parametrize(
    "text",
    [
        "2026-05-28",
        "2026-05-28T23:10:00-06:00",
        "2026/5/28",
        "28.05.26",
        "28/05/2026 10:15",
        "28-MAY-26 10:15:00AM",
        "May 28, 2026",
        "28. Mai 2026",
        "20260528",
        "46170",
        "1779962400000",
    ],
)
def test_dates(text):
    assert read_date(text).isoformat() == "2026-05-28"


@pytest.mark.parametrize(
    "days", [("2026-06-03", "2026-06-09"), ("03/06/2026", "04/06/2026"), ("6/3/2026", "6/4/2026")]
)
def test_a_survey_over_two_days_is_one_visit(site, said, days):
    reading = site.read(with_columns(site, "count,date", site.counts, days * 12))
    site.check(reading)
    assert said(reading.warnings, "from 2026-06-03", "one visit")


@pytest.mark.parametrize("later", ["2026-05-29", "2026-06-20"])
def test_visits_are_not_mixed_unasked(site, later):
    rows = [(x + 2e-5, y, n + 9, "2026-05-28") for x, y, n in site.rows]
    rows += [(*row, later) for row in site.rows]
    path = site.csv("lon,lat,count,date", rows)
    setting, message = refusal(site, path)
    assert setting == "date"
    assert "'2026-05-28' (24 rows)" in message
    site.check(site.read(path, date="latest"))
    site.check(site.read(path, date="2026-05-29..2026-07-01"))
    assert site.read(path, date="all").rows_used == 48
    assert "no counts from" in refusal(site, path, date="2026-01-01")[1]


def test_day_and_month_are_asked_for_only_where_they_matter(site):
    rows = [
        (x, y, n + k, day)
        for k, day in ((9, "06/05/2026"), (0, "05/06/2026"))
        for x, y, n in site.rows
    ]
    path = site.csv("lon,lat,count,date", rows)
    assert refusal(site, path, date="latest")[0] == "date_order"
    site.check(site.read(path, date="latest", date_order="dmy"))
    site.check(site.read(path, date="2026-05-06", date_order="mdy"))
    site.check(site.read(path, date="05/06/2026"))
    site.check(site.read(site.csv("lon,lat,count,date", rows[24:])))


def test_years_are_visits(site):
    rows = [(x, y, n + k, year) for k, year in ((9, 2025), (0, 2026)) for x, y, n in site.rows]
    path = site.csv("lon,lat,count,Year", rows)
    assert refusal(site, path)[0] == "date"
    site.check(site.read(path, date=2026))


def test_a_join_reports_what_does_not_match(site, said):
    places = site.csv(
        "name,lon,lat", [(f"WP{i:03}", x, y) for i, (x, y, _) in enumerate(site.rows)]
    )
    sheet = site.csv("no,count", [(i + 1, n) for i, n in enumerate(site.counts)], "counts.csv")
    reading = site.read(places, join=sheet)
    np.testing.assert_allclose(reading.surveys[0].xy_m[reading.surveys[0].rows == 4][0], site.xy[3])
    assert said(reading.warnings, "1 row (25) that match no waypoint")
    assert said(reading.warnings, "no row for 1 waypoint: '0'")


def test_two_columns_of_one_name_are_a_choice_unless_they_agree(site):
    site.check(site.read(with_columns(site, "count,count", site.counts, site.counts)))
    path = with_columns(site, "count,count", [1] * 24, site.counts)
    assert refusal(site, path)[0] == refusal(site, path, value="count")[0] == "value"
    site.check(site.read(path, value="count (column 4)"))


def test_detections_without_their_flag_are_pointed_to_it(site):
    assert "--detections plants" in refusal(site, site.csv("lon,lat", site.to(site.xy)))[1]
    assert "--detections patches" in refusal(site, site.geojson())[1]


@pytest.mark.parametrize("sureness", ["confidence", "score"])
def test_a_detectors_confidence_is_no_count(site, sureness):
    path = with_columns(site, f"class,{sureness}", [2] * 24, [0.87] * 24)
    assert "--detections plants" in refusal(site, path)[1]
