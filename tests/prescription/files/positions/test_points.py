"""Points with any measurements, for analysis that needs no field."""

import numpy as np
import pytest
import shapely
from pyproj import Geod

from prescription.base.errors import InputError
from prescription.files.options import PointOptions
from prescription.files.positions.points import read_points
from prescription.survey.columns import value_column
from tests.prescription.user_files import UTM, without


@pytest.mark.parametrize("header", ["lon,lat", "x,y"])
def test_degrees_are_never_used_as_distances(site, header):
    corner, east, north = read_points(site.csv(header, [(10, 52), (10.001, 52), (10, 52.001)])).xy_m
    geod = Geod(ellps="WGS84")
    assert np.hypot(*(east - corner)) == pytest.approx(geod.inv(10, 52, 10.001, 52)[2], abs=1e-3)
    assert np.hypot(*(north - corner)) == pytest.approx(geod.inv(10, 52, 10, 52.001)[2], abs=1e-3)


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


def test_a_bad_cell_in_a_plainly_named_column_gets_its_row(site):
    with pytest.raises(InputError, match="row 2: 'abc' in column 'x' is not a coordinate"):
        read_points(site.csv("x,y", [("abc", 20)]))


def test_a_shapefile_without_its_prj_is_pointed_out(site, said):
    path = without(site.shapefile("s", shapely.points(site.xy), "z", site.counts), ".prj")
    assert said(read_points(path).warnings, "no .prj")
