"""Setpoints that differ from the map: at a step, between two rates, and as the speed changes."""

import dataclasses
from itertools import pairwise

import numpy as np
import pytest

from controller import Settings
from controller.planning.speed_trend import SpeedTrend
from controller.position.pose import Pose
from hardware_sim import ReplayOptions
from hardware_sim.routes.route import Route
from hardware_sim.simulation import run_replay
from prescription.taskmap import Sprayer
from tests.controller.cab import SPEED_M_S, Cab

MEASURED = {"look_ahead_s": 0.35, "on_look_ahead_s": 0.35, "off_look_ahead_s": 0.25}


def mapped(small_map, rate_at):
    """A PWM map of 60 to 200 L/ha, with `rate_at(x, y)` on the western half."""
    blocks = small_map.layout
    x_m, y_m = blocks.from_index(*(np.indices(blocks.shape).reshape(2, -1) + 0.5))
    rates = np.select([x_m > 110, x_m > 75], [200.0, 60.0], rate_at(x_m, y_m))
    return dataclasses.replace(small_map, rates=rates, sprayer=Sprayer.of("pwm"))


def stepped(small_map, before, after):
    return mapped(small_map, lambda x_m, y_m: np.where(y_m < 60, before, after))


def setpoints(cab):
    """Each new rate of the first section near the step, with where it was sent."""
    near = [(at.imag, rates[0]) for _, at, rates in cab.trace if at.imag > 50]
    return [new for old, new in pairwise(near) if new[1] != old[1]]


@pytest.mark.parametrize(
    ("before", "after", "sent"),
    [
        (0, 80, [160, 80]),
        (100, 140, [180, 140]),
        (140, 110, [80, 110]),
        (100, 170, [200, 170]),
        (140, 80, [60, 80]),
        (100, 200, [200]),
        (100, 60, [60]),
        (100, 115, [115]),
        (100, 0, [0]),
    ],
)
def test_a_large_step_is_doubled_within_the_rates_of_the_map(small_map, before, after, sent):
    cab = Cab(stepped(small_map, before, after), **MEASURED).drive(65)
    assert [rate for _, rate in setpoints(cab)] == sent
    assert {sample.targets_l_ha[0] for sample in cab.samples} <= {0, before, after}


def test_a_doubled_step_lasts_one_half_time_and_is_half_done_at_the_edge(small_map):
    (start_m, _), (end_m, _) = setpoints(Cab(stepped(small_map, 100, 140), **MEASURED).drive(65))
    assert (end_m - start_m) / SPEED_M_S == pytest.approx(0.1, abs=0.003)
    # After 0.25 s of dead time, a lag of 0.144 s goes a quarter of the way in 0.042 s.
    assert start_m + (0.25 + 0.042) * SPEED_M_S == pytest.approx(60, abs=0.06)


@pytest.mark.parametrize(
    "settings",
    [
        {"look_ahead_s": None},
        {"look_ahead_s": 0.35},
        {"look_ahead_s": 1.0, "off_look_ahead_s": 0.7},
        MEASURED | {"speed_compensation": False},
    ],
    ids=["defaults", "no lag", "slow flow", "turned off"],
)
def test_a_step_is_led_only_on_a_short_lag_that_was_given(small_map, settings):
    cab = Cab(stepped(small_map, 100, 140), **settings).drive(65)
    assert [rate for _, rate in setpoints(cab)] == [140]


@pytest.mark.parametrize(
    ("settings", "sent"),
    [
        ({"on_look_ahead_s": 0.35, "off_look_ahead_s": 0.25}, [180, 140]),
        ({"on_look_ahead_s": 0.25, "off_look_ahead_s": 0.25}, [140]),
        ({"on_look_ahead_s": 0.35}, [140]),
        ({"off_look_ahead_s": 0.25}, [140]),
    ],
)
def test_the_lag_of_opening_stands_for_that_of_a_rate_if_both_valves_are_known(
    small_map, settings, sent
):
    cab = Cab(stepped(small_map, 100, 140), look_ahead_s=None, **settings).drive(65)
    assert [rate for _, rate in setpoints(cab)] == sent


def test_a_section_that_opens_at_once_is_not_led(small_map):
    cab = Cab(stepped(small_map, 0, 80), **MEASURED | {"on_look_ahead_s": 0.25}).drive(65)
    assert [rate for _, rate in setpoints(cab)] == [80]


def test_a_pause_cuts_a_lead_short(small_map):
    cab = Cab(stepped(small_map, 0, 80), **MEASURED).drive(54.2)
    assert cab.spraying[0] == 160
    cab.core.pause()
    assert not any(cab.roll(0.05).spraying)


def test_leading_the_steps_by_a_sprayers_own_delays_puts_more_ground_on_its_rate(small_map):
    taskmap = mapped(
        small_map, lambda x_m, y_m: np.array([0, 90, 140.0])[(y_m // 10 % 3).astype(int)]
    )
    route = Route.along([(36, 2), (36, 108)], SPEED_M_S, 24)
    led, plain = (
        run_replay(taskmap, ReplayOptions(speed_compensation=on), route=route).score
        for on in (True, False)
    )
    assert led.misapplied_m2 < 0.6 * plain.misapplied_m2


@pytest.mark.parametrize(("east", "sent"), [(105, 100), (120, 109.09), (130, 100), (0, 100)])
def test_a_section_over_two_near_rates_is_within_a_tenth_of_both(small_map, east, sent):
    # The fourth section runs from x = 33.9 to 36.9 m.
    taskmap = mapped(small_map, lambda x_m, y_m: np.where(x_m < 36, 100, east))
    rates = Cab(taskmap, at=36.9 + 5j).drive(20).spraying
    assert rates[2:5] == pytest.approx([100, sent, east], abs=0.01)


def gains_after(before, after):
    trend = SpeedTrend(Settings(protocol="isobus", sections_m=(8,) * 3, **MEASURED), [-8, 0, 8])
    for time_s, (speed_m_s, yaw_rad_s) in ((0.0, before), (0.2, after)):
        gains = trend.gains(Pose(0j, 1j, speed_m_s * 1j, speed_m_s, yaw_rad_s), time_s)
    return gains


def test_a_change_in_the_rate_of_turn_is_not_led():
    assert gains_after((2.0, 0.1), (2.0, 0.13)) is None


def test_braking_in_a_turn_leads_the_inner_sections_most():
    assert gains_after((2.15, 0.0), (2.0, 0.0)) == pytest.approx((0.9, 0.9, 0.9))
    assert gains_after((2.15, 0.18), (2.0, 0.18)) == pytest.approx((0.75, 0.9, 1.0))
