import math

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from hardware_sim.boom import Flows
from hardware_sim.routes.planner import plan_route
from hardware_sim.routes.route import Route
from hardware_sim.routes.turns import Waypoint, turns_between
from hardware_sim.scoring.deposition import DepositGrid
from prescription.base.errors import InputError
from prescription.base.field import polygons_of
from prescription.taskmap import Field, LocalFrame, Passes, Sprayer

SPRAYER = Sprayer.of("pwm")
POSES = st.builds(Waypoint, st.floats(-40, 40), st.floats(-40, 40), st.floats(-7, 7))
BOX = shapely.box(0, 0, 240, 170)
FIELDS = {
    "pond": BOX.difference(shapely.Point(130, 90).buffer(18)),
    "U": BOX.difference(shapely.box(90, 70, 150, 170)),
    "triangle": shapely.Polygon([(0, 0), (260, 20), (90, 200)]),
    "two parts": shapely.box(0, 0, 120, 100).union(shapely.box(200, 50, 300, 170)),
    "pylons": BOX.difference(shapely.MultiPoint([(60, 85), (107, 60), (150, 12)]).buffer(2.5)),
}


def field_of(shape):
    return Field("Test", LocalFrame(13, 58), polygons_of(shape))


def covered_share(field, route, sprayer=SPRAYER):
    ground = DepositGrid(field, sprayer, route)
    nothing = np.zeros((1, len(sprayer.sections_m)))
    ground.deposit(Flows(np.zeros(1), nothing, nothing, 1.0), route.duration_s)
    inside = field.may_spray(*ground.points(*np.indices(ground.shape)))
    return np.isfinite(ground.first_pass_s[inside]).mean()


@given(POSES, POSES)
def test_every_turn_arrives(start, end):
    for turn in turns_between(start, end, 6.0):
        swung = sum(side * length_m / 6 for side, length_m in turn.legs)
        assert turn.points(1.0)[-1] == pytest.approx(end[:2], abs=1e-3)
        assert math.cos(start.heading_rad + swung - end.heading_rad) == pytest.approx(1)


@pytest.mark.parametrize(
    ("end", "length_m"),
    [
        (Waypoint(0, 30, 0), 30),
        (Waypoint(24, 0, math.pi), 6 * math.pi + 12),
        (Waypoint(0, 0, math.pi), 6 * 7 * math.pi / 3),
    ],
)
def test_the_shortest_turn_has_its_known_length(end, length_m):
    assert turns_between(Waypoint(0, 0, 0), end, 6.0)[0].length_m == pytest.approx(length_m)


@pytest.mark.parametrize("name", FIELDS)
def test_a_route_covers_its_field_and_can_be_driven(name):
    field = field_of(FIELDS[name])
    route = plan_route(field, SPRAYER, Passes(12.0, 0.0, 0.0, 24.0))
    assert covered_share(field, route) > 0.95
    assert route.length_m < 2.2 * field.boundary.area / 24
    assert not shapely.intersects_xy(field.holes.buffer(1), route.x_m, route.y_m).any()
    if name != "two parts":
        assert field.may_spray(route.x_m, route.y_m).all()
    assert route.speed_m_s.max() == pytest.approx(12 / 3.6, rel=1e-3)
    assert np.abs(np.diff(route.speed_m_s)).max() < 0.1
    assert (np.abs(route.yaw_rad_s) <= route.speed_m_s / 5.5 + 1e-3).all()


def test_runs_lie_on_the_maps_passes():
    passes = Passes(5.0, 0.0, 30.0, 24.0)
    route = plan_route(field_of(BOX), SPRAYER, passes)
    inner = shapely.contains_xy(BOX.buffer(-35), route.x_m, route.y_m)
    across_m, _ = passes.to_track(route.x_m[inner], route.y_m[inner])
    assert np.abs((across_m + 12) % 24 - 12).max() < 0.01


@pytest.mark.parametrize("size_m", [(5, 5), (10, 300), (30, 50)])
@pytest.mark.parametrize("passes", [None, Passes(-8.0, 0.0, 0.0, 24.0)])
def test_a_field_too_small_for_a_headland_is_still_driven(size_m, passes):
    field = field_of(shapely.box(0, 0, *size_m))
    assert covered_share(field, plan_route(field, SPRAYER, passes)) > 0.95


def test_scattered_spots_are_all_driven_over():
    spots = shapely.MultiPoint(np.random.default_rng(0).uniform(0, 150, (30, 2))).buffer(4)
    assert covered_share(field_of(spots), plan_route(field_of(spots), SPRAYER)) > 0.99


def test_a_narrow_boom_gets_enough_headland_to_turn_on():
    field = field_of(shapely.box(0, 0, 90, 120))
    route = plan_route(field, Sprayer.of(boom_m=6))
    assert field.may_spray(route.x_m, route.y_m).all()


def test_a_field_that_is_all_keep_out_is_refused():
    field = Field("Bog", LocalFrame(13, 58), polygons_of(BOX), polygons_of(BOX.buffer(1)))
    with pytest.raises(InputError, match="no sprayable ground"):
        plan_route(field, SPRAYER)


def test_a_second_headland_lap_lies_a_boom_inside_the_first():
    route = plan_route(field_of(BOX), SPRAYER, Passes(12.0, 0.0, 0.0, 24.0), headlands=2)
    eastward = np.abs(np.cos(route.heading_rad)) < 1e-6
    assert {12.2, 36.2} <= set(route.y_m[eastward].round(2))


def test_the_driver_slows_for_a_corner():
    route = Route.along([(0, 0), (0, 100), (100, 100)], 5.0, 24.0)
    moving = route.speed_m_s[np.hypot(route.x_m, route.y_m - 100) < 2]
    assert moving.min() < 1 < 4.99 < route.speed_m_s.max()


def test_a_route_of_days_is_refused_before_it_is_planned():
    with pytest.raises(InputError, match="limit is 48"):
        plan_route(field_of(shapely.box(0, 0, 9000, 9000)), SPRAYER)
