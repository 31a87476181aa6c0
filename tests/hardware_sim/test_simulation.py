"""The controller and the machine together."""

import dataclasses
import io

import numpy as np
import pytest

from benchmarks.faults import judge
from controller import Alarm
from controller.records.application import read_applications
from hardware_sim import ReplayOptions, replay, simulation
from hardware_sim.folder import LOG, replay_to_folder
from hardware_sim.routes.route import Route
from hardware_sim.simulation import run_replay
from hardware_sim.summary import summarise
from prescription.base import side_work
from prescription.base.errors import InputError

# North along the pass that crosses the hole, the step to 200 L/ha and the notch of the L.
OVER_THE_HOLE = Route.along([(84, 2), (84, 125)], 12 / 3.6, 24)


def test_exact_positions_spray_no_keep_out_ground(small_map):
    result = run_replay(small_map, ReplayOptions(receiver="exact"))
    assert result.score.keep_out_sprayed_m2 == 0
    assert result.score.share_of_covered_within_10pct > 0.8
    # So small a field is mostly corners and margins, which get less.
    assert 0.9 < result.score.applied_l / result.score.prescribed_l < 1


@pytest.mark.parametrize(
    ("protocol", "sprayer"),
    [("isobus", "injection"), ("hardi", "pressure"), ("raven", "pressure"), ("aog-rc", "pwm")],
)
def test_every_console_sprays_up_to_a_hole_and_not_into_it(small_map, protocol, sprayer):
    options = ReplayOptions(protocol=protocol, sprayer=sprayer, console_units="gal/ac")
    result = run_replay(small_map, options, route=OVER_THE_HOLE)
    assert result.score.keep_out_sprayed_m2 == 0
    assert np.median(result.applied_l_ha[result.applied_l_ha > 0]) == pytest.approx(150, rel=0.01)
    assert result.score.applied_l > 0.65 * 150 * (24 * 98 - 16 * 20) / 10_000


TRAILED = {"antenna_ahead": 7, "axle_ahead": 6, "hitch_ahead": 5, "trailer_axle_ahead": 1}


@pytest.mark.parametrize(
    ("protocol", "sprayer", "more"),
    [
        ("isobus", "pwm", {}),
        ("hardi", "pressure", {}),
        ("raven", "pressure", {"console_units": "l/ha"}),
        ("aog-rc", "pressure", {"fix_rate": 1}),
        ("aog-rc-udp", "pwm", TRAILED),
    ],
)
def test_the_logs_litres_are_those_that_the_boom_gave(small_map, tmp_path, protocol, sprayer, more):
    options = ReplayOptions(protocol=protocol, sprayer=sprayer, duration=70, **more)
    with (path := tmp_path / "log.jsonl").open("wb") as log:
        run = run_replay(small_map, options, log=log)
    (application,), _ = read_applications(path)
    assert application.applied_l == pytest.approx(run.score.applied_l, rel=0.05)
    assert Alarm.FLOW not in [count.alarm for count in run.alarms]
    if protocol.startswith("aog-rc"):
        assert application.reported_l == pytest.approx(run.score.applied_l, rel=0.05)


@pytest.mark.parametrize("protocol", ["aog-rc", "aog-rc-udp"])
def test_inverted_relays_and_a_motor_spray_as_plain_ones_do(small_map, protocol):
    plain, awkward = (
        run_replay(small_map, ReplayOptions(protocol=protocol, **more), route=OVER_THE_HOLE).score
        for more in ({}, {"inverted_relays": "all", "valve": "motor"})
    )
    assert awkward.keep_out_sprayed_m2 == 0
    assert awkward.applied_l == pytest.approx(plain.applied_l, rel=0.02) and plain.applied_l > 15


def test_the_recommendation_mends_a_wrong_look_ahead(small_map):
    rates = np.tile([100.0, 200.0], small_map.rates.size // 2)
    striped = dataclasses.replace(small_map, rates=rates)
    route = Route.along([(36, 2), (36, 155)], 12 / 3.6, 24)
    blind = run_replay(striped, ReplayOptions(look_ahead=0, latency=0.4), route=route)
    advised_s = blind.recommended.rate_s
    advised = run_replay(striped, ReplayOptions(look_ahead=advised_s, latency=0.4), route=route)
    # Latency, 150 bytes at 38400 baud, dead time, and half of a 0.15 s lag.
    assert advised_s == pytest.approx(0.4 + 0.04 + 0.1 + 0.104, abs=0.05)
    assert blind.score.median_change_m > 2 > 0.15 > advised.score.median_change_m
    assert blind.score.share_of_covered_within_10pct < 0.75
    assert advised.score.share_of_covered_within_10pct > 0.85


def test_a_seed_repeats_a_run(small_map):
    def log_of(seed):
        log = io.BytesIO()
        run_replay(small_map, ReplayOptions(receiver="sbas", seed=seed, duration=14), log=log)
        return log.getvalue()

    assert log_of(1) == log_of(1) != log_of(2)


def test_an_empty_tank_shows_on_the_ground_and_in_the_cab(small_map):
    options = ReplayOptions(fault=["no-flow@14+9"])
    summary = summarise(run_replay(small_map, options, route=OVER_THE_HOLE))
    assert summary["off_rate_m2"]["skipped"] > 9 * 12 / 3.6 * 24 * 0.95
    assert any(a["alarm"] == "flow" and 14 < a["first_s"] < 23 for a in summary["alarms"])


def test_a_map_with_no_sprayer_gets_a_machine_that_suits_most_of_it(small_map):
    rates = np.where(small_map.rates == 200, 900.0, small_map.rates)
    foreign = dataclasses.replace(
        small_map, rates=rates, label_rate=None, sprayer=None, passes=None
    )
    result = run_replay(foreign, route=OVER_THE_HOLE.until(22))
    assert (result.scenario.sprayer.kind, result.scenario.nozzles_l_ha) == ("pwm", (100, 150))
    assert result.score.share_of_covered_within_10pct > 0.9
    assert any("span 9:1" in warning for warning in summarise(result)["warnings"])


def test_a_map_in_kilograms_is_refused(small_map):
    with pytest.raises(InputError, match="kg"):
        run_replay(dataclasses.replace(small_map, rate_unit="kg/ha"))


# One for each protocol.
@pytest.mark.parametrize("seed", [0, 1, 2, 13, 4])
def test_random_faults_bring_all_off_in_time(seed):
    verdict = judge(seed)
    assert verdict.failures == ()
    assert verdict.losses > 0


@pytest.mark.parametrize("seed", [242, 344, 1405], ids=["sbas", "two swerves", "trailed"])
def test_a_change_of_turn_beside_keep_out_ground_sprays_none_of_it(seed):
    assert judge(seed).failures == ()


@pytest.mark.parametrize("seed", [5118, 5159], ids=["swerve and young track", "start in reverse"])
def test_a_flow_stays_within_the_map_while_the_turn_is_in_doubt(seed):
    assert judge(seed).failures == ()


def test_from_python_with_a_receiver_that_its_line_cannot_carry(small_map):
    result = replay(small_map, ReplayOptions(protocol="raven", gps_baud=4800, duration=14))
    assert result.score.applied_l == result.applied_l_ha.max() == 0
    assert any("Nothing was sprayed" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize("axle_m", [0.0, 2.0])
def test_an_antenna_far_ahead_sprays_no_keep_out_ground_round_a_corner(small_map, axle_m):
    options = ReplayOptions(receiver="exact", antenna_ahead=6, axle_ahead=axle_m, duration=70)
    score = run_replay(small_map, options).score
    assert score.keep_out_sprayed_m2 == 0
    assert score.share_of_covered_within_10pct > 0.85


@pytest.mark.parametrize(
    "machine",
    [
        {"antenna_ahead": 4.5},
        {"antenna_ahead": 7.5, "hitch_ahead": 6.5, "trailer_axle_ahead": 1.5},
        {"antenna_ahead": 2.0, "antenna_height": 4.0, "roll": -8.0},
    ],
    ids=["carried", "trailed", "leaning"],
)
def test_swerving_and_reversing_along_the_boundary_spray_nothing_over_it(small_map, machine):
    faults = ["reverse@0+6", "swerve@35+15", "reverse@60+10"]
    score = run_replay(small_map, ReplayOptions(duration=100, fault=faults, **machine)).score
    assert score.keep_out_sprayed_m2 == 0
    assert score.share_of_covered_within_10pct > 0.45


def test_a_short_replay_is_scored_on_the_ground_that_was_driven(small_map):
    summary = summarise(run_replay(small_map, ReplayOptions(duration=30)))
    assert summary["scored_ha"] == summary["covered_ha"] < summary["area_ha"] / 10
    assert summary["share_within_10pct"] == summary["share_of_covered_within_10pct"] > 0.88
    assert summary["applied_l"] == pytest.approx(summary["prescribed_l"], rel=0.04)


def test_leading_the_speed_puts_more_ground_on_its_rate(small_map):
    # The driver gains and loses 0.6 m/s² between 1.5 and 3.5 m/s, all on ground at 150 L/ha.
    time_s = np.arange(300) * 0.1
    y_m = 5 + 2.5 * time_s + np.cos(0.9 * time_s)
    route = Route(np.full(300, 62.0), y_m, np.zeros(300))
    led, plain = (
        run_replay(small_map, ReplayOptions(sprayer="pwm", speed_compensation=on), route=route)
        for on in (True, False)
    )
    errors = [np.abs(run.applied_l_ha[run.applied_l_ha > 100] - 150).mean() for run in (led, plain)]
    assert errors[0] < 0.75 * errors[1]


@pytest.mark.parametrize("fix_rate", [10, 1])
def test_a_second_process_changes_nothing(small_map, tmp_path, monkeypatch, fix_rate):
    monkeypatch.setattr(simulation, "_LONG_RUN_S", 0.0)
    monkeypatch.setattr(side_work, "usable_cores", lambda: 2)
    monkeypatch.setattr(side_work.multiprocessing, "parent_process", lambda: None)
    options = ReplayOptions(duration=160, antenna_ahead=2, fix_rate=fix_rate)
    one = replay_to_folder(small_map, tmp_path / "one", options)
    monkeypatch.delattr(simulation.Controller, "foresee")  # The other process still has it.
    two = replay_to_folder(small_map, tmp_path / "two", options, second_process=True)
    assert one.score == two.score
    assert one.score.applied_l > 0
    for name in (LOG, "track.json", "replay.png", "replay.html"):
        assert (tmp_path / "one" / name).read_bytes() == (tmp_path / "two" / name).read_bytes()
