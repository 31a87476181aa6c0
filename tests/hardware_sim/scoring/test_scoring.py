"""The scorer against runs whose score can be worked out by hand. No controller takes part."""

import dataclasses
import math

import numpy as np
import pytest
import shapely

from hardware_sim.boom import Boom
from hardware_sim.options import RigOptions
from hardware_sim.routes.route import Route
from hardware_sim.scenario import Scenario
from hardware_sim.scoring.scorer import Scorer
from prescription.taskmap import Blocks, Field, LocalFrame, Passes, Sprayer, TaskMap

SPEED_M_S = 12 / 3.6
HALF_DONE_S = 0.1 + 0.15 * math.log(2)


def strip(rates, heading_deg=0.0, holes=(), no_spray=()):
    """One pass of 24 m, with a rate for each 20 m along it."""
    passes = Passes(0.0, 0.0, heading_deg, 24.0)
    length_m = 20.0 * len(rates)
    ground = shapely.box(-12, 0, 12, length_m).difference(
        shapely.union_all(holes) if holes else shapely.Polygon()
    )
    boundary = shapely.transform(ground, lambda xy: np.column_stack(passes.from_track(*xy.T)))
    field = Field(
        "Strip",
        LocalFrame(13, 58),
        shapely.MultiPolygon([boundary]),
        shapely.MultiPolygon(no_spray),
    )
    blocks = Blocks(passes, np.array([-12.0, 12.0]), np.arange(0, length_m + 1, 20))
    return TaskMap(
        "Strip", field, blocks, np.array(rates, float), "l/ha", sprayer=Sprayer.of("pwm")
    )


def drive(taskmap, route, orders, faults=()):
    """Give the whole boom each (time, rate) in turn."""
    scenario = Scenario.of(taskmap, RigOptions(fault=faults), route)
    boom = Boom.of(scenario.sprayer, route, (100.0, 200.0))
    scorer = Scorer(scenario, boom, batch_s=7)
    boom.set_valves(0, [True] * 8)
    for time_s, rate in [*orders, (route.duration_s, 0)]:
        while scorer.next_s < time_s:
            scorer.update(scorer.next_s)
        boom.set_rates(time_s, [rate] * 8)
    return scorer.finish(route.duration_s)


@pytest.mark.parametrize("heading_deg", [0, 30, 45, 90, 181])
def test_the_deposits_hold_the_volume_that_left_the_boom_at_any_heading(straight, heading_deg):
    run = drive(strip([150] * 5, heading_deg), straight(30, heading_deg=heading_deg), [(0, 150)])
    deposited_l = run.applied_l_ha.sum(dtype=float) * run.cell_m**2 / 10_000
    assert run.score.applied_l == pytest.approx(72 * (30 - 0.25) / 60, rel=1e-3)
    assert deposited_l == pytest.approx(run.score.applied_l, rel=2e-3)
    assert run.score.prescribed_l == pytest.approx(36, rel=2e-3)
    # The flow is within a tenth after the dead time and ln 10 lags.
    late_m = SPEED_M_S * (0.1 + 0.15 * math.log(10))
    assert run.score.share_within_10pct == pytest.approx(1 - late_m / 100, abs=1e-3)


@pytest.mark.parametrize("late_s", [-0.3, 0.0, 0.04, 0.6])
def test_a_change_is_found_where_it_was_half_done(straight, late_s):
    rates = [100, 200] * 5
    orders = [(max(6 * step + late_s - HALF_DONE_S, 0), rate) for step, rate in enumerate(rates)]
    run = drive(strip(rates), straight(60), orders)
    assert (run.score.rate_changes, run.score.rate_changes_made) == (9 * 8, 9 * 8)
    assert run.score.median_change_m == pytest.approx(abs(late_s) * SPEED_M_S, abs=0.015)
    assert run.late_s["rate"] == (72, pytest.approx(late_s, abs=0.006))


def test_changes_that_are_never_made_have_no_median(straight):
    score = drive(strip([100, 200] * 3), straight(36), [(0, 100)]).score
    assert (score.rate_changes, score.rate_changes_made, score.median_change_m) == (40, 0, None)


def test_each_miss_has_its_cause(straight):
    taskmap = strip([100, 100, 100, 100, 0, 100, 100])
    orders = [(0, 100), (5.9, 0), (11.9, 85), (17.9, 115)]
    score = drive(taskmap, straight(36), orders).score
    causes = {"route_gap": 480, "skipped": 480, "too_little": 480, "too_much": 960, "needless": 480}
    assert score.off_rate_m2 == pytest.approx(causes | {"sprayed_twice": 0}, abs=40)
    assert score.share_within_10pct == pytest.approx(1 / 7, abs=0.015)
    assert score.share_of_covered_within_10pct == pytest.approx(1 / 6, abs=0.015)


def test_driving_back_over_sprayed_ground_doses_it_twice(straight):
    there = straight(12)
    there_and_back = Route(*(np.concatenate([v, v[-2::-1]]) for v in dataclasses.astuple(there)))
    run = drive(strip([100, 100]), there_and_back, [(0, 100)])
    assert run.score.off_rate_m2["sprayed_twice"] == pytest.approx(960, abs=30)
    assert np.median(run.applied_l_ha[run.applied_l_ha > 0]) == pytest.approx(200)


def test_keep_out_ground_is_told_apart_down_to_a_sliver(straight):
    hole, zone = shapely.box(0, 30, 5, 40), shapely.box(-10, 50, -6, 55)
    taskmap = strip([100] * 5, holes=[hole], no_spray=[zone])
    score = drive(taskmap, straight(30, x_m=0.05), [(0, 100)]).score
    assert score.keep_out_m2 == pytest.approx({"outside": 5, "holes": 50, "no_spray": 20}, abs=1.2)


def test_a_reaction_is_timed_from_the_start_of_its_fault(straight):
    faults = "gps-silent@5+4", "gps-noise@28+1"
    lost, noisy = drive(
        strip([100] * 5), straight(50), [(0, 100), (5.6, 0), (10, 100)], faults
    ).reactions
    assert (lost.all_off_after_s, lost.resumed_after_s) == pytest.approx((0.6, 5))
    assert noisy.all_off_after_s is None
