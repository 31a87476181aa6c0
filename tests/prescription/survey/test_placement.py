"""Samples against their field."""

import subprocess
import sys

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from prescription.base.errors import InputError
from prescription.pipeline.job import Job
from prescription.survey import read_survey

UTM = "EPSG:32613"


@pytest.mark.parametrize(
    ("name", "quadrat", "samples", "mean"),
    [("weed_bjertorp.csv", 0.375, 100, 81.35), ("weed_viola1995.csv", 0.25, 270, 0.911)],
)
def test_real_surveys(site, data, said, name, quadrat, samples, mean):
    reading = site.read(data / "surveys" / name, origin="13.1,58.3", quadrat=quadrat)
    (survey,) = reading.surveys
    assert (survey.species, reading.rows_used, reading.rows_skipped) == ("count", samples, 0)
    assert survey.density_m2.mean() * quadrat == pytest.approx(mean, abs=0.001)
    assert reading.field.may_spray(*survey.xy_m.T).all()
    assert said(reading.warnings, "No boundary", "hull", "margin")


def test_the_hull_of_a_lattice_has_half_its_spacing_as_margin(site):
    rows = [(20 * i, 20 * j, i) for i in range(5) for j in range(5)]
    field = site.read(site.csv("x,y,count", rows), origin=site.origin).field
    assert field.boundary.equals(shapely.box(-10, -10, 90, 90))


def test_a_transect_still_has_an_area(site):
    field = site.read(
        site.csv("x,y,count", [(10 * i, 0, i) for i in range(9)]), origin=site.origin
    ).field
    assert field.boundary.equals(shapely.box(-5, -5, 85, 5))


def test_too_few_samples(site):
    with pytest.raises(InputError, match=r"too few samples.* 5 places\. At least 6"):
        site.read(site.csv(rows=site.rows[:5]))


@pytest.mark.parametrize(("header", "place"), [("x,y", (0, 0)), ("lon,lat", (10.6, 52.1))])
def test_every_sample_in_one_place(site, header, place):
    with pytest.raises(InputError, match=r"one position\. The GPS may have frozen.*rounded"):
        site.read(site.csv(f"{header},count", [(*place, n) for n in (1, 4, 0, 7, 2)]))


def test_a_boundary_in_another_unstated_crs_stops_with_both_extents(site):
    boundary = site.shapefile("b", [site.polygon], "name", ["North"], UTM)
    boundary.with_suffix(".prj").unlink()
    with pytest.raises(InputError, match=r"x 388\d{3} to.*x -106\.6.*--crs EPSG:32613 would"):
        site.read(boundary=boundary)
    site.check(site.read(boundary=boundary, crs=UTM))


def test_no_sample_inside_stops_with_both_extents(site):
    with pytest.raises(InputError, match=r"None of the 24.*span x -106\.62.*spans x -106\.55"):
        site.read(boundary=site.geojson(shapely.box(5000, 0, 5200, 200)))


def test_near_samples_are_kept_and_far_ones_dropped(site, said):
    extra = [(*place, 1) for place in site.to([(-20, 50), (-40, 50), (70, 70)])]
    rows = [*site.rows, *extra, (0, 0, 5), ("", "", 5), (-106.6, 95, 5)]
    reading = site.read(site.csv(rows=rows), boundary=site.geojson())
    assert set(reading.surveys[0].rows) == {*range(2, 27), 28}
    assert (reading.rows_used, reading.rows_skipped) == (26, 4)
    assert said(reading.notes, "kept 1 row (26)")
    assert said(reading.warnings, "2 rows (27, 31) more than 30 m outside")
    assert said(reading.warnings, "1 row (29) at 0, 0")
    assert said(reading.warnings, "1 row (30) without a position")


def test_a_stray_does_not_stretch_the_hull(site, said):
    reading = site.read(site.csv(rows=[*site.rows, (-106.53, 52.13, 4), (106.63, 52.13, 4)]))
    site.check(reading)
    assert said(reading.warnings, "2 rows (26, 27) far from all the others")


def test_axes_valid_either_way_are_tested_against_the_boundary(site, said):
    rows = [(y, x + 117.23, n) for x, y, n in site.rows]
    shifted = shapely.transform(site.moved(site.polygon), lambda xy: xy + np.array([117.23, 0]))
    reading = site.read(site.csv(rows=rows), boundary=site.geojson(shifted, crs=None))
    assert (reading.field.frame.lon_deg, reading.rows_used) == (10.6, 24)
    assert said(reading.warnings, "axes are swapped")


@pytest.mark.parametrize(
    ("crs", "settings", "message"),
    [
        (UTM, {}, "Give --crs EPSG:N.*or --origin"),
        (UTM, {"origin": "13,58"}, "too large for metres from --origin"),
        (UTM, {"crs": "EPSG:4326"}, "not longitude and latitude"),
        (UTM, {"crs": "EPSG:99999"}, "not a known coordinate system"),
        (None, {"crs": UTM}, "too small for WGS 84 / UTM zone 13N"),
        ("EPSG:4326", {"origin": "13,58"}, "not within 100 km of --origin"),
    ],
)
def test_coordinates_that_cannot_be_placed(site, crs, settings, message):
    xy = site.to(site.xy, crs) if crs else site.xy
    with pytest.raises(InputError, match=message):
        site.read(site.csv("x,y,count", np.column_stack([xy, site.counts])), **settings)


def test_rounded_coordinates_are_reported(site, said):
    rows = [(round(x, 4), round(y, 4), n) for x, y, n in site.rows]
    assert said(site.read(site.csv(rows=rows)).warnings, "rounded to about 11 m")
    rows = [(round(x), f"{y:.5e}", 0) for x, y in site.to(site.xy, UTM)]
    assert said(site.read(site.csv("x,y,count", rows), crs=UTM).warnings, "rounded to about 10 m")


def test_unusual_or_absent_column_names_take_flags(site):
    with pytest.raises(InputError, match="--x-column and --y-column"):
        site.read(site.csv("a,b,c"))
    site.check(site.read(site.csv("a,b,c"), x_column="a", y_column="B"))
    site.check(site.read(site.csv(""), x_column="column 1", y_column="column 2"))


@given(st.lists(st.sampled_from([*"xy,;\t\n\" .-019°'#", "lon", "lat", "count"]), max_size=60))
def test_any_text_gives_a_survey_or_a_message(site, pieces):
    with pytest.raises(InputError):
        site.read(site.write("t.csv", "".join(pieces)))


def test_a_csv_loads_no_library_that_it_does_not_need(site):
    code = (
        "import sys; from prescription.survey import read_survey;"
        "read_survey(sys.argv[1]); print(*sys.modules)"
    )
    command = [sys.executable, "-c", code, site.csv("lon,lat,plants_per_m2")]
    loaded = set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
    heavy = {"pyogrio", "rasterio", "scipy", "lxml", "python_calamine", "charset_normalizer"}
    assert "pyproj" in loaded
    assert not loaded & heavy


def test_poor_fixes_are_pointed_out(site, said):
    rows = [(*row, 850 if index == 1 else 4) for index, row in enumerate(site.rows)]
    reading = site.read(site.csv("lon,lat,count,accuracy_3_Location", rows))
    assert said(reading.warnings, "1 row (3) may be up to 850 m")
    assert not said(site.read(site.csv("lon,lat,count,acc_mm", rows)).warnings, "may be up to")


def test_repairs_come_in_us_units(site, said):
    rows = [*site.rows, (*site.to([(-40, 50)])[0], 1)]
    job = Job.parse({"boundary": site.geojson(), "quadrat": 1, "units": "us"})
    reading = read_survey(site.csv(rows=rows), job)
    assert said(reading.warnings, "more than 98 ft outside the boundary")
