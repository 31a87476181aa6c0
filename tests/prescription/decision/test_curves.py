"""Blocks along curved guidance lines and round pivots: laid, stored, exported and driven."""

import math
from pathlib import Path

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from hardware_sim.routes.planner import plan_route
from prescription import Job
from prescription.base.field import Field, guidance_lines, pivot_circle, polygons_of
from prescription.base.frame import LocalFrame
from prescription.decision.passes import guidance_remarks, lay_blocks, passes_of
from prescription.decision.spots import near_boxes
from prescription.taskmap import Sprayer, TaskMap, Zones, read_map
from prescription.taskmap.formats.gpkg import write_gpkg
from prescription.taskmap.pieces import piece_areas_m2
from prescription.taskmap.polygons import rate_polygons

STORED = Path(__file__).parents[2] / "stored" / "version-2" / "pivot.gpkg"
Y_M = np.arange(10, 200, 5.0)
SQUARE, DISC = shapely.box(0, 0, 200, 200), shapely.Point(100, 100).buffer(96, 45)
POND = shapely.MultiPolygon([shapely.Point(150, 110).buffer(8)])
CASES = {
    "wave": (SQUARE, shapely.LineString(np.column_stack([90 + 10 * np.sin(Y_M / 50), Y_M]))),
    # Its passes meet in a corner inside the bend.
    "tight": (SQUARE, shapely.LineString(np.column_stack([30 + 20 * np.sin(Y_M / 30), Y_M]))),
    "pivot": (DISC, pivot_circle(100, 100, None)),
    "half pivot": (DISC.intersection(shapely.box(0, 90, 200, 200)), pivot_circle(100, 100, 60)),
}


def map_of(case):
    ground, line = CASES[case]
    lines = guidance_lines([("Own", line)])
    field = Field(case, LocalFrame(13.1, 58.3), polygons_of(ground), POND, guidance=lines)
    sprayer, passes = Sprayer.of("pwm"), passes_of(field, Job(), 24)
    blocks = lay_blocks(field, passes, sprayer, 10)
    lane, step = np.indices(blocks.shape).reshape(2, -1)
    rates = 100.0 + 50 * ((lane // 4 + step // 3) % 3)
    return TaskMap(case, field, blocks, rates, "l/ha", sprayer=sprayer, passes=passes)


@pytest.fixture(scope="module", params=CASES)
def taskmap(request):
    return map_of(request.param)


@pytest.fixture(scope="module")
def points():
    return np.random.default_rng(0).uniform(0, 200, (2, 4000))


def test_across_is_the_distance_to_the_line(taskmap, points):
    across_m, _ = taskmap.passes.to_track(*points[:, taskmap.field.may_spray(*points)])
    places = shapely.points(points.T[taskmap.field.may_spray(*points)])
    theirs_m = shapely.distance(shapely.LineString(taskmap.passes.curve_m), places)
    assert np.abs(across_m) == pytest.approx(theirs_m, abs=0.25)
    assert np.median(np.abs(np.abs(across_m) - theirs_m)) < 0.01


@settings(max_examples=15, deadline=None)
@given(st.floats(20, 60), st.floats(-15, 15), st.floats(0.05, 0.95))
def test_track_coordinates_come_back(period_m, across_m, share):
    line = shapely.LineString(np.column_stack([90 + 8 * np.sin(Y_M / period_m), Y_M]))
    field = Field(
        "", LocalFrame(13, 58), polygons_of(SQUARE), guidance=guidance_lines([("", line)])
    )
    passes = passes_of(field, Job(), 24)
    track_m = np.array([across_m, share * passes.curve.length_m])
    assert passes.to_track(*passes.from_track(*track_m)) == pytest.approx(track_m, abs=0.02)


def test_a_pass_keeps_to_the_line_and_the_rim():
    wave, pivot, half = (map_of(case) for case in ("wave", "pivot", "half pivot"))
    assert np.abs(wave.passes.to_track(*np.array(CASES["wave"][1].xy))[0]).max() < 0.05
    for taskmap, radius_m in ((pivot, 96 - 12), (half, 60)):
        across_m, _ = taskmap.passes.to_track(np.array(100 + radius_m), np.array(100))
        assert math.remainder(across_m, 24) == pytest.approx(0, abs=0.05)
    assert "field's pivot 'Own'." in guidance_remarks(pivot.field, Job(), pivot.passes).notes[0]


def test_the_blocks_cover_the_field_once(taskmap, points):
    assert taskmap.rates_at(*points[:, taskmap.field.may_spray(*points)]).min() > 0
    assert piece_areas_m2(taskmap).sum() == pytest.approx(taskmap.field.sprayable.area, rel=0.015)


def test_exported_polygons_hold_the_rates_and_keep_clear(taskmap, points):
    polygons = rate_polygons(taskmap)
    shapes = taskmap.field.frame.shapes_to_local(polygons.shapes)
    assert shapely.is_valid(polygons.shapes).all()
    assert (
        shapely.area(shapely.difference(shapes[polygons.rates > 0], taskmap.field.sprayable)).sum()
        == 0
    )
    assert shapely.area(shapes).sum() == pytest.approx(taskmap.field.boundary.area, rel=1e-3)
    inside = points[:, taskmap.field.may_spray(*points)]
    assert (
        np.mean(polygons.rates[Zones(shapes).locate(*inside)] == taskmap.rates_at(*inside)) > 0.99
    )


def test_spots_keep_their_margin_on_curved_blocks(taskmap, points):
    # One weed lies on the line where a pivot's blocks begin and end.
    weeds_m = np.array([[100.0, 130.0], [60.0, 120.0], [170.0, 105.0]])
    near = near_boxes(taskmap.layout, np.hstack([weeds_m, weeds_m]), 6.0).ravel()
    apart_m = np.linalg.norm(points.T[:, None] - weeds_m, axis=2).min(axis=1)
    sprayed = near[taskmap.layout.locate(*points)][taskmap.field.may_spray(*points)]
    apart_m = apart_m[taskmap.field.may_spray(*points)]
    assert sprayed[apart_m < 5.9].all() and not sprayed[apart_m > 45].any()


def test_a_stored_map_keeps_its_curve(taskmap, points, tmp_path):
    write_gpkg(taskmap, tmp_path / "map.gpkg")
    again = read_map(tmp_path / "map.gpkg").taskmap
    assert again.passes == again.layout.passes == taskmap.passes
    assert (again.rates_at(*points) == taskmap.rates_at(*points)).all()


def test_a_map_of_version_2_opens():
    taskmap = read_map(STORED).taskmap
    assert taskmap.passes.curve.is_closed
    # Due north of the centre is the first step, and the lanes count inward from the rim.
    assert taskmap.rates_at([101, 101, 101], [190, 178, 166]).tolist() == [100, 150, 200]


def test_the_route_follows_the_passes(taskmap):
    route = plan_route(taskmap.field, taskmap.sprayer, taskmap.passes)
    within = taskmap.field.boundary.buffer(-28)
    x_m, y_m = (
        axis[shapely.contains_xy(within, route.x_m, route.y_m)] for axis in (route.x_m, route.y_m)
    )
    across_m, _ = taskmap.passes.to_track(x_m, y_m)
    assert np.median(np.abs((across_m + 12) % 24 - 12)) < 0.1
