"""Switching in the right place."""

import dataclasses

import numpy as np
import pytest
import shapely

from controller import Alarm, State
from controller.position.pose import direction_of, heading_of
from controller.receiver_check import check_stream
from tests.controller.cab import EAST, SOUTH, SPEED_M_S, Cab, sentence


def at_200(rates):
    return min(rates) == 200


@pytest.mark.parametrize("hz", [1, 5, 20])
@pytest.mark.parametrize(("look_ahead_s", "antenna_ahead_m"), [(0.0, 0.0), (1.2, 5.0)])
def test_a_rate_changes_where_its_edge_is(small_map, hz, look_ahead_s, antenna_ahead_m):
    settings = {"look_ahead_s": look_ahead_s, "antenna_ahead_m": antenna_ahead_m}
    _, place = Cab(small_map, at=36 + 81.1j, hz=hz, **settings).drive(28).first(at_200)
    expected_m = 100 + antenna_ahead_m - look_ahead_s * SPEED_M_S
    assert place.imag == pytest.approx(expected_m, abs=0.1)


def test_valves_open_and_shut_by_their_own_look_aheads(small_map):
    settings = {"look_ahead_s": 1.0, "on_look_ahead_s": 1.2, "off_look_ahead_s": 0.6}
    _, opened = Cab(small_map, at=132 + 25j, **settings).drive(20).first(all)
    cab = Cab(small_map, at=132 + 55j, **settings).drive(20, SOUTH)
    _, shut = cab.first(lambda rates: not any(rates), 2)
    assert (opened.imag, shut.imag) == pytest.approx((36, 42), abs=0.1)


def test_a_slow_receiver_is_lost_after_two_and_a_half_intervals(small_map):
    cab = Cab(small_map, hz=1).roll(5.01)
    cab.gps = lambda: b""
    assert cab.roll(3).first(lambda rates: not any(rates), 5)[0] == pytest.approx(7.5, abs=0.02)


@pytest.mark.parametrize(
    ("x_m", "tolerance_m", "on"),
    [(12.0, None, True), (11.98, None, False), (11.95, 0.08, True), (11.85, 0.08, False)],
)
def test_a_section_may_run_along_the_outer_boundary(small_map, x_m, tolerance_m, on):
    cab = Cab(small_map, at=x_m + 5j, edge_tolerance_m=tolerance_m)
    assert cab.roll(2).peer.open == [on] + [True] * 7


@pytest.mark.parametrize(("x_m", "on"), [(68.0, True), (68.02, False)])
def test_a_hole_has_no_tolerance(small_map, x_m, on):
    assert Cab(small_map, at=x_m + 52j).roll(2).peer.open == [True] * 7 + [on]


@pytest.mark.parametrize("radius_m", [np.inf, 25, -25])
def test_no_open_section_ever_touches_a_post(small_map, radius_m):
    posts = shapely.MultiPolygon([shapely.box(x, 30, x + 0.1, 30.1) for x in (28.3, 35.2, 41.1)])
    taskmap = dataclasses.replace(
        small_map, field=dataclasses.replace(small_map.field, no_spray=posts)
    )
    cab = Cab(taskmap, at=36 + 15j, look_ahead_s=0.5).drive(26, radius_m=radius_m)
    swept = []
    for one, two in zip(cab.samples, cab.samples[1:], strict=False):
        for section in np.flatnonzero(one.targets_l_ha):
            corners = [
                complex(s.x_m, s.y_m) + (3 * edge - 12) * np.exp(-1j * np.radians(s.heading_deg))
                for s in (one, two)
                for edge in (section, section + 1)
            ]
            swept.append(shapely.MultiPoint([(z.real, z.imag) for z in corners]).convex_hull)
    assert not shapely.intersects(swept, posts).any()
    assert shapely.distance(swept, posts).min() < 1
    assert all(cab.spraying)


def test_a_section_opens_only_once_it_has_left_a_hole(small_map):
    cab = Cab(small_map, at=90 + 60j, look_ahead_s=1.0).drive(15)
    assert 69.99 < cab.first(all)[1].imag < 70.4


def test_standing_shuts_and_leaves_no_gap(small_map):
    cab = Cab(small_map).drive(10).stand(3)
    assert cab.core.state is State.STANDING and not any(cab.spraying)
    assert all(cab.drive(0.5, speed_m_s=0.5).spraying)
    assert cab.drive(10).core.sprayed_at(36, np.arange(7, 20, 0.25)).all()


def test_leaving_the_map_is_an_alarm_that_clears(small_map):
    cab = Cab(small_map, at=100 + 90j).drive(15)
    assert cab.alarms == {Alarm.OFF_MAP} and not any(cab.peer.rates_l_ha)
    cab.drive(12 * np.pi, radius_m=-12).drive(10)
    assert cab.alarms == set() and all(cab.spraying)


def test_no_second_dose_even_after_a_restart(small_map):
    first = Cab(small_map, at=30 + 10j).drive(40)
    cab = Cab(small_map, at=42 + 60j)
    cab.core.restore(first.samples)
    assert all(cab.drive(7, SOUTH).spraying)
    assert cab.drive(10).peer.open == [True] * 4 + [False] * 4
    assert cab.first(lambda rates: rates[0] and not rates[7], 1)[1].imag == pytest.approx(
        50, abs=0.6
    )


def test_no_second_dose_after_backing_up(small_map):
    cab = Cab(small_map).drive(20).stand(1).drive(-8, speed_m_s=1.5).stand(1)
    since_s = cab.now_s
    assert cab.drive(12).first(any, since_s)[1].imag == pytest.approx(25, abs=0.8)


def with_heading(cab, offset_deg=0):
    heading_deg = (heading_of(cab.facing) + offset_deg) % 360
    return cab.fix() + sentence(f"GPHDT,{heading_deg:.2f},T")


def test_two_antennas_know_a_start_in_reverse(small_map):
    cab = Cab(small_map, at=48 + 30j, heading_offset_deg=-90)
    cab.gps = lambda: with_heading(cab, 90)
    assert cab.drive(-5).core.state is State.REVERSING
    assert cab.stand(1).drive(3).spraying == [100] * 4 + [150] * 4


def test_a_heading_across_the_track_is_ignored(small_map):
    cab = Cab(small_map, at=48 + 30j)
    cab.gps = lambda: with_heading(cab, 90)
    assert cab.drive(5).spraying == [100] * 4 + [150] * 4
    assert cab.alarms == {Alarm.HEADING}
    assert all(rates in ([0] * 8, cab.spraying) for *_, rates in cab.trace)


@pytest.mark.parametrize("by_hand", [False, True])
def test_one_antenna_recovers_from_a_start_in_reverse(small_map, by_hand):
    cab = Cab(small_map, at=48 + 30j).drive(-3).stand(1).drive(5)
    assert cab.core.state is State.REVERSING
    if by_hand:
        cab.core.turn_round()
    assert cab.drive(1 if by_hand else 40).spraying == [100] * 4 + [150] * 4


@pytest.mark.parametrize("noise_m", [0.01, 0.05])
def test_noisy_fixes_neither_flicker_nor_creep(small_map, noise_m):
    cab, random = Cab(small_map, at=5 + 25j), np.random.default_rng(1)
    cab.gps = lambda: cab.fix(point=cab.position + complex(*random.normal(0, noise_m, 2)))
    since_s = cab.drive(10, EAST).now_s
    cab.drive(90)
    assert all(all(rates) for t, _, rates in cab.trace if t > since_s)
    since_s = cab.stand(3).now_s
    cab.stand(10)
    assert not any(any(rates) for t, _, rates in cab.trace if t > since_s)
    assert all(cab.drive(6).spraying)


def test_a_step_in_the_receivers_error_does_not_swing_the_boom(small_map):
    cab = Cab(small_map).drive(10)
    cab.position += 0.6
    assert all(abs((s.heading_deg + 180) % 360 - 180) < 1 for s in cab.drive(10).samples)


def test_a_wild_fix_shuts_the_boom_until_the_track_is_found_again(small_map):
    cab = Cab(small_map).drive(10)
    cab.core.receive_gps(cab.fix(point=cab.position + 20, time_s=cab.clock_s - 0.05), cab.now_s)
    assert not any(cab.roll(0.1).spraying)
    assert cab.roll(1).spraying == [100] * 8


def test_a_fix_from_the_far_side_of_the_globe(small_map):
    cab = Cab(small_map)
    cab.gps = lambda: cab.fix().partition(b",58")[0][1:].decode() + ",0000.000,N,10300.0,E,1"
    cab.gps = lambda body=cab.gps: sentence(body())
    assert not any(cab.roll(1).spraying)
    cab.gps = cab.fix
    assert all(cab.roll(1).spraying)


def test_a_step_of_the_receivers_clock_is_survived_and_reported(small_map):
    cab = Cab(small_map).roll(2)
    cab.clock_s -= 3
    assert not any(cab.roll(0.5).spraying)
    assert all(cab.roll(1.5).spraying)
    assert cab.alarms == {Alarm.FIX_LATE}


def test_a_fix_does_not_outrank_the_loss_that_follows_it(small_map):
    cab = Cab(small_map).roll(1)
    cab.gps = lambda: cab.fix() + cab.fix(quality=0)
    assert not any(cab.roll(0.1).spraying)


def test_min_fix(small_map):
    cab = Cab(small_map, min_fix="rtk").roll(1)
    cab.gps = lambda: cab.fix(quality=5)
    assert cab.roll(0.2).alarms == {Alarm.FIX_POOR}


def test_turn_compensation_lowers_inner_rates_and_never_passes_the_map(small_map):
    cab = Cab(small_map, at=30 + 10j, turn_compensation=True).drive(12, radius_m=30)
    assert cab.spraying == pytest.approx([65, 75, 85, 95, 105, 115, 125, 135], abs=5)
    cab = Cab(small_map, at=50 + 105j, turn_compensation=True).drive(12, radius_m=30)
    assert max(cab.spraying) == 200


def test_the_tank_counts_down(small_map):
    cab = Cab(small_map, tank_l=13).drive(50.7)
    assert cab.core.status(cab.now_s).applied_l == pytest.approx(12, rel=0.02)
    assert cab.alarms == {Alarm.TANK_LOW}
    cab.core.refill()
    assert cab.roll(0.1).alarms == set()


@pytest.mark.parametrize(("hz", "speed_m_s"), [(1, 1.0), (1, 2.0), (5, 5.0), (10, 1.0)])
@pytest.mark.parametrize("heading_deg", [50, 87])
def test_rounded_positions_shut_no_section_on_a_straight(small_map, hz, speed_m_s, heading_deg):
    cab = Cab(small_map, "hardi", at=25 + 20j, hz=hz, look_ahead_s=1.0)
    cab.gps = lambda: cab.fix(quality=1, decimals=4)
    cab.drive(6 * speed_m_s, direction_of(heading_deg), speed_m_s=speed_m_s)
    opened_s, _ = cab.first(any)
    assert opened_s < 3.2
    assert all(all(rates) for time_s, _, rates in cab.trace if time_s >= opened_s)


def test_a_slow_receiver_starts_without_an_alarm(small_map):
    cab = Cab(small_map, "hardi", hz=1).roll(3)
    assert all(cab.spraying)
    assert cab.raised == []


def test_a_frozen_position_with_a_speed_is_an_alarm(small_map):
    cab = Cab(small_map, "hardi")
    cab.gps = lambda: cab.fix() + sentence("GPVTG,0.0,T,,M,6.5,N,12.0,K")
    cab.stand(2)
    assert (cab.alarms, any(cab.spraying)) == ({Alarm.FIX_STALE}, False)
    cab.roll(2)
    assert (cab.alarms, all(cab.spraying)) == (set(), True)


def test_positions_with_two_decimals_are_too_coarse(small_map):
    cab = Cab(small_map, "hardi")
    cab.gps = lambda: cab.fix(decimals=2)
    assert cab.roll(1).alarms == {Alarm.FIX_POOR}
    assert any("rounded" in problem for problem in check_stream([(cab.gps(), None)]).problems)


@pytest.mark.parametrize("hz", [5, 10])
def test_an_antenna_ahead_of_the_axle_does_not_skew_the_boom_in_a_turn(small_map, hz):
    cab = Cab(small_map, hz=hz, antenna_ahead_m=5, axle_ahead_m=2)
    cab.gps = lambda: cab.fix(point=cab.position + 3 * cab.facing)
    last = cab.drive(10).drive(16.02, radius_m=-15).samples[-1]  # Ends just after a fix.
    # The antenna's own course is 11° further round.
    assert last.heading_deg == pytest.approx(heading_of(cab.facing), abs=2)
    assert abs(complex(last.x_m, last.y_m) - (cab.position - 2 * cab.facing)) < 0.5
