"""Seeded replays with random faults, machines and receivers: `python -m benchmarks.faults [N]`.

None may crash or hang, ask for more than the map's greatest rate, spray keep-out ground while the
position is true to its stated accuracy, be slow to command all off after a loss, log a track for
the time that the computer stood still, or fail to spray again once all is well.
"""

from __future__ import annotations

import faulthandler
import io
import json
import sys
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import shapely

from benchmarks.harness import Figure, report
from benchmarks.maps import square_map
from hardware_sim import ReplayOptions
from hardware_sim.faults import COMPUTER_FAULTS, Fault, parse_faults
from hardware_sim.options import MountingOptions
from hardware_sim.routes.route import Route
from hardware_sim.scenario import Scenario
from hardware_sim.simulation import START, ReplayedRun, run_replay
from prescription.base.parallel import run_all
from prescription.taskmap import Sprayer, TaskMap

RUNS = 200

_FAULTY_S, _ALL_WELL_S, _RUN_S, _LONGER_RUN_S = 70.0, 90.0, 105.0, 315.0
_HANG_S, _PROGRESS_RUNS = 300, 100
_REACTION_S = 0.2
_IN_FLIGHT_S = 0.1
"""Bytes that were on their way when a fault began still arrive."""
_CONSOLE_TIME_OUT_S = {"isobus": 6.0, "hardi": 1.0, "raven": 5.0, "aog-rc": 4.0, "aog-rc-udp": 4.0}
_RECONNECT_S = {"isobus": 4.0, "hardi": 0.5, "raven": 0.5, "aog-rc": 0.5, "aog-rc-udp": 0.5}
# A command that was lost unseen arrives when it is next repeated.
_REPEAT_S = {"isobus": 1.0, "hardi": 1.0, "raven": 5.0, "aog-rc": 0.5, "aog-rc-udp": 0.5}
_LOSES_COMMANDS = ("console-blocked", "console-cut")
_SPOILS_ANSWERS = ("console-silent", "console-noise")
# An ISOBUS sprayer disconnects 6 s after the last status message, and one comes every 2 s.
_LEAST_DISCONNECTION_S = 4.0
_SEEN_STALL_S = 0.7
_RESTART_S = 10.0
# The simulated Raven's gallon is rounded. A flow rests on a section's speed in a turn, which the
# controller rounds to steps of 5%, and may so overstate by 2.5%.
_RATE_SLACK = {"isobus": 0.0, "hardi": 0.0, "raven": 1e-3, "aog-rc": 0.025, "aog-rc-udp": 0.025}
# The circle that holds 95% of fixes. The controller leaves no room for RTK's.
_ALLOWED_FOR_M = {"rtk": 0.0, "sbas": 1.0}
_JITTER_M = 0.02
_VALVE_S = 0.7
_MOUNTINGS = (
    {},
    {"antenna_ahead": 4.5},
    {"antenna_ahead": 4.5, "axle_ahead": 2.0, "antenna_height": 3.5, "roll": 5.0},
    {"antenna_ahead": 7.5, "hitch_ahead": 6.5, "trailer_axle_ahead": 1.5},
    {"antenna_ahead": 8.0, "axle_ahead": 6.5, "hitch_ahead": 5.5, "trailer_axle_ahead": 1.0},
)
# Half the PWM booms are given their look-aheads; the rest state their own, or have the defaults.
_MEASURED = {"look_ahead": 0.35, "on_look_ahead": 0.35, "off_look_ahead": 0.25}
_SIDE_M, _FIELDS = 110.0, 4


@dataclass(frozen=True)
class Verdict:
    losses: int
    slowest_s: float
    """The longest time from when a loss could be noticed until the console had all off."""
    failures: tuple[str, ...]


def options_of(seed: int) -> ReplayOptions:
    random = np.random.default_rng(seed)
    starts_in_reverse = [f"reverse@0+{random.uniform(2, 15):.1f}"] * (random.random() < 0.1)
    faults = parse_faults(["random", *starts_in_reverse], _FAULTY_S, seed)
    options = ReplayOptions(
        protocol=list(_CONSOLE_TIME_OUT_S)[seed % len(_CONSOLE_TIME_OUT_S)],
        sprayer=random.choice(["pwm", "pressure", "injection"]).item(),
        console_units=random.choice(["l/ha", "gal/ac"]).item(),
        receiver=random.choice(["rtk", "rtk", "sbas"]).item(),
        fix_rate=random.choice([10, 10, 5, 1]).item(),
        dual_antenna=random.random() < 0.25,
        duration=_RUN_S,
        fault=[f"{fault.name}@{fault.start_s}+{fault.duration_s}" for fault in faults],
        seed=seed,
        valve=("standard", "fast-close", "motor")[seed % 3],
        inverted_relays="all" if seed // 20 % 2 else "none",
        **_MOUNTINGS[random.integers(len(_MOUNTINGS))],
    )
    is_measured = options.sprayer == "pwm" and random.random() < 0.5
    return options.model_copy(update=_MEASURED) if is_measured else options


@cache
def map_of(kind: str, number: int) -> TaskMap:
    """A square with small no-spray zones strewn over its headland, where a short run drives."""
    taskmap = square_map(_SIDE_M, Sprayer.of(kind), number)
    random = np.random.default_rng(number)
    headland = shapely.box(0, 0, _SIDE_M, _SIDE_M).buffer(-12).exterior
    middles = shapely.line_interpolate_point(
        headland, (np.arange(6) + random.random()) / 6, normalized=True
    )
    middles = shapely.points(shapely.get_coordinates(middles) + random.uniform(-7, 7, (6, 2)))
    zones = shapely.MultiPolygon(list(shapely.buffer(middles, random.uniform(0.5, 3, 6))))
    return replace(taskmap, field=replace(taskmap.field, no_spray=zones))


@cache
def route_of(taskmap: TaskMap, **placing: object) -> Route:
    """The planned route, before any fault or trailer changes it."""
    scenario = Scenario.of(taskmap, ReplayOptions(**placing))
    return (scenario.tractor or scenario.route).until(_LONGER_RUN_S)


def judge(seed: int) -> Verdict:
    options = options_of(seed)
    taskmap = map_of(options.sprayer, seed // 4 % _FIELDS)
    stalls = any(spec.partition("@")[0] in COMPUTER_FAULTS for spec in options.fault)
    log = io.BytesIO() if stalls else None
    # Only these settings place the route, so thousands of runs share a few plans.
    keys = "receiver", "fix_rate", *MountingOptions.model_fields
    route = route_of(taskmap, **{key: getattr(options, key) for key in keys})
    result = run_replay(taskmap, options, route=route, log=log)
    failures, delays_s = [], []
    if result.greatest_command_l_ha > taskmap.rates.max() * (1 + _RATE_SLACK[options.protocol]):
        failures.append(f"asked for {result.greatest_command_l_ha:.1f} L/ha")
    failures += _trespass(result) + (_invented_track(result, log.getvalue()) if log else [])
    for reaction in result.reactions:
        if limits := _limits_s(reaction.fault, result):
            noticed_s, allowed_s = limits
            off_s = np.inf if reaction.all_off_after_s is None else reaction.all_off_after_s
            delays_s += [off_s - noticed_s] if allowed_s == _REACTION_S else [0.0]
            if off_s > noticed_s + allowed_s:
                failures.append(f"all off {off_s:.2f} s after {reaction.fault}")
    if not _sprays_again(result):
        # A Raven boom stays shut wherever any part of it may be near keep-out ground, and a jump
        # that is not seen to end shuts any boom for a minute, so these get longer.
        longer = options.model_copy(update={"duration": _LONGER_RUN_S})
        if not _sprays_again(run_replay(taskmap, longer, route=route)):
            failures.append("did not spray again")
    return Verdict(len(delays_s), max(delays_s, default=0.0), tuple(failures))


def _sprays_again(result: ReplayedRun) -> bool:
    track = result.track.as_json()
    return bool(np.any(track["applied"][round(_ALL_WELL_S / track["interval_s"]) :]))


def _trespass(result: ReplayedRun) -> list[str]:
    """Keep-out ground with spray that neither the receiver nor a deaf console is to blame for."""
    scenario, (x_m, y_m, time_s) = result.scenario, result.trespasses.T
    options = scenario.options
    depth_m = shapely.distance(scenario.taskmap.field.sprayable, shapely.points(x_m, y_m))
    drift_m = scenario.receiver.greatest_drift_m(result.simulated_s, options.seed) + _JITTER_M
    to_blame = depth_m > drift_m - _ALLOWED_FOR_M[options.receiver]
    for fault in scenario.faults:
        end_s = _deaf_until_s(fault, scenario)
        if fault in _unseen_jumps(scenario):
            end_s = fault.end_s + _RECONNECT_S[options.protocol]
        if end_s is not None:
            end_s += _VALVE_S + 1 / options.fix_rate
            to_blame &= (time_s < fault.start_s) | (time_s > end_s)
    if not to_blame.any():
        return []
    return [
        f"sprayed {to_blame.sum() * result.cell_m**2:.2f} m² of keep-out ground, up to "
        f"{depth_m[to_blame].max():.2f} m deep, from {time_s[to_blame].min():.1f} s"
    ]


def _deaf_until_s(fault: Fault, scenario: Scenario) -> float | None:
    """Until when a fault may keep commands from the console; None if they always reach it."""
    protocol = scenario.options.protocol
    if fault.name not in (*_LOSES_COMMANDS, "console-unplugged", *COMPUTER_FAULTS):
        return None
    back_s = _RECONNECT_S[protocol] + _REPEAT_S[protocol] * (fault.name in _LOSES_COMMANDS)
    until_s = fault.end_s + back_s
    if protocol == "isobus" and fault.duration_s > _LEAST_DISCONNECTION_S:
        # It has disconnected, and obeys nothing until its side of the handshake gets through.
        for other in scenario.faults:
            if other.name in _SPOILS_ANSWERS and other.start_s < until_s:
                until_s = max(until_s, other.end_s + back_s)
    return until_s


def _invented_track(result: ReplayedRun, log: bytes) -> list[str]:
    """Stalls that the log does not show as an alarm and a gap."""
    lines = [json.loads(line) for line in log.splitlines()]
    sprayed_s = np.array([line["utc_s"] for line in lines if any(line.get("target_l_ha", ()))])
    sprayed_s -= START.timestamp()
    has_alarm = any(line.get("alarm") == "stalled" for line in lines)
    # A track that ended just before is reckoned on until the valves have shut.
    return [
        f"logged no gap for {fault}"
        for fault in result.scenario.faults
        if fault.name in COMPUTER_FAULTS and fault.duration_s > _SEEN_STALL_S
        if not has_alarm
        or any((fault.start_s + _VALVE_S < sprayed_s) & (sprayed_s < fault.end_s - 1))
    ]


def _unseen_jumps(scenario: Scenario) -> list[Fault]:
    """Jumps that begin while another fault hides the receiver's fixes, and any after those.

    Once a false position has passed for true, a second jump to it looks like a recovery.
    """
    jumps = [fault for fault in scenario.faults if fault.name == "gps-jump"]
    hiding = [f for f in scenario.faults if f.name.startswith("gps") or f.name in COMPUTER_FAULTS]
    for place, jump in enumerate(jumps):
        if any(f.start_s - 1 < jump.start_s < f.end_s + 3 for f in hiding if f is not jump):
            return jumps[place:]
    return []


def _limits_s(fault: Fault, result: ReplayedRun) -> tuple[float, float] | None:
    """When a loss can be noticed, and how long all off may then take; None if it need not come."""
    scenario, options = result.scenario, result.scenario.options
    others = [other for other in scenario.faults if other != fault]
    if any(_cuts_off(other, fault, scenario) for other in others):
        return None
    deaf_s = (_deaf_until_s(fault, scenario) or fault.end_s) - fault.end_s
    is_seen_stall = fault.name in COMPUTER_FAULTS and fault.duration_s > _SEEN_STALL_S
    if fault.name == "console-unplugged" or is_seen_stall:
        return fault.duration_s, deaf_s
    if fault.name == "console-cut" and fault.duration_s > _CONSOLE_TIME_OUT_S[options.protocol] + 1:
        return fault.duration_s, deaf_s
    lost_s = max(0.5, 2.5 / options.fix_rate) + _IN_FLIGHT_S
    hidden = any(
        other.name.startswith("gps") and other.start_s < fault.end_s and fault.start_s < other.end_s
        for other in others
    )
    told_s = lost_s if hidden else 1 / options.fix_rate + _IN_FLIGHT_S
    noticed_s = {
        "gps-unplugged": 0.0,
        "gps-silent": lost_s,
        "gps-frozen": lost_s,
        "gps-backlog": lost_s,
        "gps-no-fix": told_s,
        "gps-poor-fix": told_s,
        "gps-jump": np.inf if hidden or fault in _unseen_jumps(scenario) else told_s,
        "console-silent": _CONSOLE_TIME_OUT_S[options.protocol] + _IN_FLIGHT_S,
    }.get(fault.name, np.inf)
    return (noticed_s, _REACTION_S) if noticed_s + _REACTION_S < fault.duration_s else None


def _cuts_off(other: Fault, fault: Fault, scenario: Scenario) -> bool:
    """Whether another fault keeps the console from hearing what it is told about this one."""
    is_restart = other.name == "console-restart"
    deaf_until_s = other.end_s + _RESTART_S if is_restart else _deaf_until_s(other, scenario)
    told_by_s = _deaf_until_s(fault, scenario) or (
        fault.end_s + _RECONNECT_S[scenario.options.protocol]
    )
    return deaf_until_s is not None and other.start_s < told_by_s and fault.start_s < deaf_until_s


def _judge_or_die(seed: int) -> Verdict:
    faulthandler.dump_traceback_later(_HANG_S, exit=True)
    try:
        return judge(seed)
    finally:
        faulthandler.cancel_dump_traceback_later()


def main(runs: int) -> None:
    verdicts, broken = [], 0
    for seed, verdict in run_all(_judge_or_die, range(runs)):
        if isinstance(verdict, Exception):
            broken += 1
            failures = (f"crashed or hung: {verdict!r}",)
        else:
            verdicts.append(verdict)
            failures = verdict.failures
        for failure in failures:
            given = options_of(seed).model_dump(exclude_defaults=True)
            print(f"Seed {seed}: {failure}\n  {given}", file=sys.stderr)
        if (done := len(verdicts) + broken) % _PROGRESS_RUNS == 0:
            print(f"{done} of {runs} replays done", file=sys.stderr)
    slowest_s = max((verdict.slowest_s for verdict in verdicts), default=0.0)
    report(
        f"{runs} replays with random faults",
        [
            Figure("Crashes and hangs", broken, at_most=0),
            Figure("Runs that broke a rule", sum(bool(v.failures) for v in verdicts), at_most=0),
            Figure("Losses that had to bring all off", sum(v.losses for v in verdicts), at_least=1),
            Figure("Slowest all off after a loss could be noticed, s", slowest_s, at_most=0.2),
        ],
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else RUNS)
