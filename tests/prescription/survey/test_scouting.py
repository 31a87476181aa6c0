"""Samples against their field, and points for the science commands."""

import numpy as np
import pytest
import shapely
from pyproj import Geod

from prescription.errors import InputError
from prescription.job.survey import PointOptions
from prescription.places.points import read_points
from prescription.survey.columns import value_column

UTM = "EPSG:32613"


@pytest.mark.parametrize(
    ("name", "quadrat", "samples", "mean"),
    [("weed_bjertorp.csv", 0.375, 100, 81.35), ("weed_viola1995.csv", 0.25, 270, 0.911)],
)
def test_real_surveys(site, data, said, name, quadrat, samples, mean):
    scouting = site.read(data / "surveys" / name, origin="13.1,58.3", quadrat=quadrat)
    (survey,) = scouting.surveys
    assert (survey.species, scouting.rows_used, scouting.rows_skipped) == ("count", samples, 0)
    assert survey.density_m2.mean() * quadrat == pytest.approx(mean, abs=0.001)
    assert scouting.field.may_spray(*survey.xy_m.T).all()
    assert said(scouting.warnings, "No boundary", "hull", "margin")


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


@pytest.mark.parametrize("header", ["lon,lat", "x,y"])
def test_degrees_are_never_used_as_distances(site, header):
    corner, east, north = read_points(site.csv(header, [(10, 52), (10.001, 52), (10, 52.001)])).xy_m
    geod = Geod(ellps="WGS84")
    assert np.hypot(*(east - corner)) == pytest.approx(geod.inv(10, 52, 10.001, 52)[2], abs=1e-3)
    assert np.hypot(*(north - corner)) == pytest.approx(geod.inv(10, 52, 10, 52.001)[2], abs=1e-3)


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
    scouting = site.read(site.csv(rows=rows), boundary=site.geojson())
    assert set(scouting.surveys[0].rows) == {*range(2, 27), 28}
    assert (scouting.rows_used, scouting.rows_skipped) == (26, 4)
    assert said(scouting.notes, "kept 1 row (26)")
    assert said(scouting.warnings, "2 rows (27, 31) more than 30 m outside")
    assert said(scouting.warnings, "1 row (29) at 0, 0")
    assert said(scouting.warnings, "1 row (30) without a position")


def test_a_stray_does_not_stretch_the_hull(site, said):
    scouting = site.read(site.csv(rows=[*site.rows, (-106.53, 52.13, 4), (106.63, 52.13, 4)]))
    site.check(scouting)
    assert said(scouting.warnings, "2 rows (26, 27) far from all the others")


def test_axes_valid_either_way_are_tested_against_the_boundary(site, said):
    rows = [(y, x + 117.23, n) for x, y, n in site.rows]
    shifted = shapely.transform(site.moved(site.polygon), lambda xy: xy + np.array([117.23, 0]))
    scouting = site.read(site.csv(rows=rows), boundary=site.geojson(shifted, crs=None))
    assert (scouting.field.frame.lon_deg, scouting.rows_used) == (10.6, 24)
    assert said(scouting.warnings, "axes are swapped")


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


def test_points_need_no_crs_and_keep_their_order_and_values(site):
    points = read_points(site.csv("x,y,z", [(0.9, 0.12345678, -1), (0, 0, 2), (0.3, 0.2, "")]))
    assert points.crs is None
    assert points.xy_m.tolist() == [[0.9, 0.12345678], [0, 0], [0.3, 0.2]]
    np.testing.assert_array_equal(points.table.numbers(value_column(points)), [-1, 2, np.nan])


def test_points_are_never_measured_in_web_mercator(site):
    def length_m(crs):
        path = site.csv("x,y", site.to([(0, 0), (100, 0)], crs))
        return np.hypot(*np.diff(read_points(path, PointOptions(crs=crs)).xy_m, axis=0)[0])

    assert length_m("EPSG:3857") == pytest.approx(100, abs=1e-3)
    assert length_m(UTM) == pytest.approx(100, abs=0.05)


def test_targets_are_read_like_their_survey(site):
    local = read_points(site.csv("x,y", site.xy))
    assert read_points(site.csv("x,y", [(10, 50)]), like=local).xy_m.tolist() == [[10, 50]]
    angular = read_points(site.csv())
    target = read_points(site.csv("x,y", site.to([(900, 900)])), like=angular)
    np.testing.assert_allclose(target.xy_m, [[900, 900]], atol=1e-6)
    with pytest.raises(InputError, match="same kind of coordinates"):
        read_points(site.csv(), like=local)
