"""Reversing, gaps, jumps, roll and trailers: where the boom really is."""

import cmath
import dataclasses
import math

import numpy as np
import pytest
import shapely

from controller import Alarm, Settings, State
from controller.position.pose import heading_of
from prescription.base.errors import InputError
from prescription.taskmap import Zones
from tests.controller.cab import NORTH, SOUTH, Cab, sentence

AHEAD_M = 4.5
POND = shapely.box(40, 200, 52, 220)


@pytest.fixture(scope="module")
def strip(small_map):
    """A long field at one rate, with a pond under the left half of a boom at x = 52 m."""
    ground = shapely.box(0, 0, 120, 900)
    field = dataclasses.replace(
        small_map.field,
        boundary=shapely.MultiPolygon([ground]),
        no_spray=shapely.MultiPolygon([POND]),
    )
    return dataclasses.replace(
        small_map, field=field, layout=Zones(np.array([ground])), rates=np.array([100.0])
    )


def machine(strip, y_m, **settings):
    settings = {"hz": 5, "antenna_ahead_m": AHEAD_M, "overlap_control": False} | settings
    return Cab(strip, "hardi", at=52 + 1j * y_m, **settings)


def trespasses(cab):
    """Times at which an open section of a boom that faces north stood on the pond."""
    times_s, places, rates = zip(*cab.trace, strict=True)
    steps_s = np.arange(0, cab.now_s, 0.05)
    told = np.array(rates)[np.maximum(np.searchsorted(times_s, steps_s, "right") - 1, 0)] > 0
    at = np.interp(steps_s, times_s, places) - 1j * AHEAD_M
    points = at[:, None] + np.arange(-10.5, 12, 3)
    return steps_s[
        (told & shapely.contains_xy(POND, points.real, points.imag)).any(axis=1)
    ].tolist()


@pytest.mark.parametrize(("forward_m", "back_m"), [(0, 20), (0, 120), (10, 70), (60, 220)])
def test_no_reverse_sprays_a_pond(strip, forward_m, back_m):
    cab = machine(strip, 212 + back_m - forward_m)
    cab.drive(forward_m).stand(1).drive(-back_m).drive(-20)
    assert trespasses(cab) == []
    assert Alarm.FACING in cab.raised


def test_a_proved_facing_outlasts_any_reverse(strip):
    cab = machine(strip, 560).drive(310, speed_m_s=6).stand(1)
    since_s = cab.now_s
    assert cab.drive(-90, speed_m_s=6).alarms == set()
    assert cab.drive(-760, speed_m_s=6).core.state is State.REVERSING
    assert not any(any(rates) for time_s, _, rates in cab.trace if time_s > since_s)
    assert cab.alarms == {Alarm.FACING}


@pytest.mark.parametrize("lost", ["reversing", "changing gear"])
@pytest.mark.parametrize("lost_m", [5, 12, 30])
def test_a_fix_lost_in_reverse_keeps_the_facing(strip, lost, lost_m):
    cab = machine(strip, 230).drive(45)
    if lost == "reversing":
        cab.stand(1).drive(-5, speed_m_s=1.5)
    cab.gps = lambda: b""
    cab.stand(lost != "reversing").drive(-lost_m, speed_m_s=1.5)
    cab.gps = cab.fix
    assert cab.drive(-50, speed_m_s=1.5).core.state is State.REVERSING
    assert trespasses(cab) == []


def test_a_turn_made_with_no_fix_is_taken_as_forward_but_in_doubt(strip):
    cab = machine(strip, 500).drive(30)
    cab.gps = lambda: b""
    cab.drive(12 * math.pi, radius_m=-12)
    cab.gps = cab.fix
    assert all(cab.drive(10).spraying) and cab.alarms == {Alarm.FACING}
    assert cab.drive(40).alarms == set()


def test_a_gap_on_a_straight_raises_no_doubt(strip):
    cab = machine(strip, 500).drive(30)
    cab.gps = lambda: b""
    cab.drive(25)
    cab.gps = cab.fix
    assert all(cab.drive(5).spraying) and Alarm.FACING not in cab.raised


@pytest.mark.parametrize("hz", [1, 10])
@pytest.mark.parametrize("jump", [28j, -28j, 14, -6j])
def test_a_jump_shuts_everything_until_the_position_comes_back(strip, hz, jump):
    cab = machine(strip, 160, hz=hz).drive(20)
    cab.gps = lambda: cab.fix(point=cab.position + jump)
    since_s = cab.roll(1.2).now_s
    assert Alarm.FIX_JUMPED in cab.roll(20).alarms
    assert not any(any(rates) for time_s, _, rates in cab.trace if time_s > since_s)
    cab.gps = cab.fix
    assert all(cab.roll(3).spraying) and cab.roll(10).alarms == set()


def test_after_a_lasting_jump_both_positions_are_kept_clear_until_it_is_accepted(strip):
    cab = machine(strip, 20).drive(10)
    cab.gps = lambda: cab.fix(point=cab.position + 20)
    assert all(cab.drive(130, speed_m_s=2).spraying) and cab.alarms == {Alarm.FIX_JUMPED}
    assert not any(cab.drive(55).spraying[:4]) and trespasses(cab) == []
    cab.core.pause()
    cab.core.resume()
    assert all(cab.drive(2).spraying) and Alarm.FIX_JUMPED not in cab.alarms


def test_a_jump_is_seen_across_a_short_gap(strip):
    cab = machine(strip, 20).drive(20)
    cab.gps = lambda: b""
    cab.roll(3)
    cab.gps = lambda: cab.fix(point=cab.position + 40j)
    assert cab.roll(3).alarms == {Alarm.FIX_JUMPED}


@pytest.mark.parametrize("hz", [1, 2, 10])
def test_a_sudden_change_of_gear_is_no_lasting_jump(strip, hz):
    cab = machine(strip, 20, hz=hz).drive(20).drive(-10, speed_m_s=2).drive(25)
    assert all(cab.spraying) and cab.alarms == set()


@pytest.mark.parametrize(
    ("sent_deg", "settings"), [(10, {}), (-8, {"invert_roll": True, "roll_offset_deg": 2})]
)
@pytest.mark.parametrize("facing", [NORTH, SOUTH])
def test_roll_is_taken_out_of_the_position(strip, facing, sent_deg, settings):
    cab = machine(strip, 500, antenna_height_m=3.0, **settings)
    lean = -1j * facing * 3 * math.sin(math.radians(10))  # Half a metre to the right.
    roll = sentence(f"PASHR,120000.00,,T,{sent_deg},0,,,,,1,1")
    cab.gps = lambda: cab.fix(point=cab.position + lean) + roll
    assert [s.x_m for s in cab.drive(10, facing).samples] == pytest.approx(
        [52] * len(cab.samples), abs=0.01
    )
    cab.gps = cab.fix
    assert cab.roll(4).alarms == {Alarm.ROLL}


def test_a_trailer_cuts_the_corner_as_geometry_says(strip):
    radius_m, hitch_m, drawbar_m = 15.0, 1.0, 5.0
    trailed = {"antenna_ahead_m": 7.5, "hitch_ahead_m": 6.5, "trailer_axle_ahead_m": 1.5}
    cab = machine(strip, 500, hz=10, **trailed).drive(10)
    centre = cab.position + radius_m
    last = cab.drive(45.02, radius_m=-radius_m).samples[-1]
    # The drawbar is a tangent from the hitch to the circle of the trailer's axle.
    axle_m = math.sqrt(radius_m**2 + hitch_m**2 - drawbar_m**2)
    behind_rad = math.atan(hitch_m / radius_m) + math.atan(drawbar_m / axle_m)
    assert abs(complex(last.x_m, last.y_m) - centre) == pytest.approx(
        math.hypot(axle_m, 1.5), abs=0.05
    )
    assert last.heading_deg == pytest.approx(
        heading_of(cab.facing * cmath.rect(1, behind_rad)), abs=1
    )


@pytest.mark.parametrize(
    ("given", "word"),
    [
        ({"trailer_axle_ahead_m": 1.0}, "Give --hitch-ahead"),
        ({"hitch_ahead_m": 6.0}, "more than --antenna-ahead"),
        ({"antenna_ahead_m": 7, "hitch_ahead_m": 2.0, "trailer_axle_ahead_m": 2.0}, "at least 1 m"),
        ({"antenna_height_m": math.nan}, "0 or more"),
    ],
)
def test_an_impossible_machine_is_refused(strip, given, word):
    with pytest.raises(InputError, match=word):
        Settings.for_map(strip, "hardi", **given)


def rewritten(cab, old, new):
    return lambda: sentence(cab.fix()[1:-5].decode().replace(old, new))


def test_old_corrections_make_a_fix_autonomous(strip):
    for min_fix, alarms in (("any", set()), ("rtk", {Alarm.FIX_POOR})):
        cab = machine(strip, 500, min_fix=min_fix)
        cab.gps = rewritten(cab, "M,,", "M,300.0,0001")
        assert cab.roll(2).alarms == {Alarm.CORRECTIONS, *alarms}
        assert all(cab.spraying) == (not alarms)


def test_three_satellites_are_too_few(strip):
    cab = machine(strip, 500)
    cab.gps = rewritten(cab, ",4,12,", ",4,03,")
    assert cab.roll(2).alarms == {Alarm.FIX_POOR}


@pytest.mark.parametrize("stuck", [False, True])
def test_a_slow_receivers_own_course_is_used_only_while_it_is_right(strip, stuck):
    cab = machine(strip, 500, hz=1, antenna_ahead_m=0.0)
    course = lambda: 0 if stuck else heading_of(cab.facing)  # noqa: E731
    cab.gps = lambda: cab.fix() + sentence(f"GPVTG,{course():.1f},T,,M,,N,12.0,K")
    last = cab.drive(20).drive(13.4 if stuck else 3.4, radius_m=-15).samples[-1]
    assert last.heading_deg == pytest.approx(heading_of(cab.facing), abs=1)


@pytest.mark.parametrize(("late_s", "sprays"), [(0.1, True), (0.8, False)])
def test_the_end_of_a_backlog_opens_nothing_unless_it_is_fresh(strip, late_s, sprays):
    cab, held = Cab(strip, at=50 + 20j).drive(10), []
    cab.gps = lambda: held.append(cab.fix())
    cab.roll(3)
    cab.gps = lambda: None
    cab.roll(late_s)
    cab.core.receive_gps(b"".join(held), cab.now_s)
    assert any(cab.roll(0.2).spraying) == sprays


@pytest.mark.parametrize("alarm", [Alarm.FACING, Alarm.BOOM_SHUT])
def test_a_row_of_obstacles_sounds_an_alarm_once_and_it_clears_after_them(strip, alarm):
    ditches = [shapely.box(40, y_m, 52, y_m + 1) for y_m in (100, 120, 140, 160)]
    field = dataclasses.replace(strip.field, no_spray=shapely.MultiPolygon(ditches))
    cab = Cab(
        dataclasses.replace(strip, field=field), "raven", at=52 + 70j, antenna_ahead_m=AHEAD_M
    )
    assert alarm in cab.drive(100).alarms
    assert cab.drive(40).alarms == set()
    assert cab.raised.count(alarm) == 1
