"""Buffers round dense and noisy shapes never keep less clear than asked."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from prescription.base.messages import Remarks
from prescription.files.fields.buffers import buffered
from prescription.files.fields.outlines import averaged
from tests.prescription.user_files import Site


def track(count, scatter_m, seed=0, radius_m=30.0, centre=(0, 0)):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    radii_m = radius_m * (1 + 0.3 * np.sin(5 * angles))
    path = centre + radii_m[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    return path + np.random.default_rng(seed).normal(0, scatter_m, (count, 2))


@settings(max_examples=30, deadline=None)
@given(
    st.integers(4, 500),
    st.sampled_from([0, 0.02, 0.3, 3]),
    st.floats(0.05, 60),
    st.integers(0, 99),
    st.booleans(),
)
def test_a_buffer_holds_all_ground_within_its_distance(count, scatter_m, distance_m, seed, is_area):
    path = track(count, scatter_m, seed)
    shape = shapely.make_valid(shapely.Polygon(path)) if is_area else shapely.LineString(path)
    wide = buffered(shape, distance_m)
    assert wide.is_valid
    assert wide.contains(shape)
    assert wide.boundary.distance(shape) >= distance_m
    corners = shapely.points(shapely.get_coordinates(wide))
    shapely.prepare(shape)
    assert shapely.dwithin(shape, corners, 1.02 * distance_m + 0.003).all()


def test_averaging_a_track_keeps_its_lone_corners():
    dense = np.linspace((0, 0), (50, 0), 2000) + np.random.default_rng(0).normal(0, 0.3, (2000, 2))
    drawn = shapely.Polygon([*dense, (50, 80), (0, 80)])
    (steady,), (logged,) = averaged(np.array([drawn]), "b.gpx", Remarks())
    assert shapely.get_num_coordinates(steady) < 100
    assert steady.area == pytest.approx(4000, rel=0.02)
    assert shapely.intersects_xy(steady.exterior, [50, 0], [80, 80]).all()
    assert logged.equals_exact(shapely.LineString(drawn.exterior), 0)


def test_a_clean_dense_outline_is_left_as_it_is():
    drawn = shapely.Polygon(track(2000, 0))
    (steady,), logged = averaged(np.array([drawn]), "b.gpx", Remarks())
    assert steady.equals_exact(drawn, 0)
    assert not logged


@settings(max_examples=8, deadline=None)
@given(st.sampled_from([0, 0.02, 0.3]), st.floats(0.2, 8), st.integers(0, 99))
def test_spray_keeps_its_distance_from_every_fix(tmp_path_factory, scatter_m, distance_m, seed):
    site = Site(tmp_path_factory.mktemp("field"))
    edge, hole = track(2000, scatter_m, seed, 60), track(600, scatter_m, seed, 5, (-15, 0))
    pond = track(600, scatter_m, seed, 5, (15, 0))
    reading = site.field(
        site.geojson(shapely.Polygon(edge, [hole]), crs=None),
        no_spray=site.geojson(shapely.LineString(pond), name="z.json", crs=None),
        origin=(-106.63, 52.13),
        buffer=distance_m,
        edge_buffer=distance_m,
    )
    ground = reading.field.sprayable
    assert not reading.field.may_spray([-15, 15], [0, 0]).any()
    assert reading.field.may_spray(0, 25)
    for fixes in (edge, hole, pond):
        assert ground.distance(shapely.LineString(fixes.round(3))) >= distance_m
