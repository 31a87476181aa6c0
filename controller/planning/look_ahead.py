"""Schedule each section's state and rate from the ground that it will reach after its delay."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller.consoles.base import Console
from controller.planning.coverage import Coverage, section_edges_m
from controller.planning.keep_out import KeepOut, either_section
from controller.planning.speed_trend import SpeedTrend
from controller.position.mounting import Whereabouts
from controller.position.pose import STANDING_M_S, Points, Pose
from controller.settings import Settings
from prescription.base.arrays import Bools, Floats, Ints
from prescription.taskmap import TaskMap

# Changes are timed to a step, which is 8 cm at 12 km/h.
STEP_S = 0.025

# A look-up costs little more for many steps than for few, so on a straight it runs well ahead,
# and is kept for as long as the boom's tips stay this close to where they were expected.
_KEEP_WITHIN_M = 0.06
_MOST_GROUPS, _MOST_POINTS = 32, 1024
# Sprayed ground, whose cells are coarser, is probed once in each group of steps.
_GROUP = 4
# A section shuts when 4 of its 6 probes are on sprayed ground, and opens again at 2.
_PROBES, _SHUT_AT, _OPEN_AT = 6, 4, 2
# The map is also read this share of a section's width to each side of its middle. Two rates whose
# ratio is in this range are over 10% apart, but one rate between them is within 10% of both.
_ASIDE = 1 / 3
_BLENDED_FROM, _BLENDED_TO = 1.1, 1.1 / 0.9

# A schedule outlasts one interval of a 10 Hz receiver. Slower ones are bridged by dead reckoning.
PLAN_S = 0.125

# Allowed beyond the look-ahead for the last drops to leave a closing nozzle.
_DRIP_S = 0.15
# Smaller differences of speed are mostly noise, and would only crowd the wire.
_SPEED_STEP = 0.05
_FASTEST_RATIO = 2.0
# Judgement: the bend that is lost in a receiver's noise until the track is a few metres long.
_HIDDEN_BEND_RAD_M = 0.05


class Scan(NamedTuple):
    """The map along the boom's expected path, in steps from `from_s`.

    Attributes:
        changes: The first step and each at which something changes, with whether the map wants
            each section to spray, and its rate.
        probed: The coverage's cells under the probes, by valve delay and group of steps.
    """

    from_s: float
    changes: list[tuple[int, tuple[bool, ...], tuple[float, ...]]]
    probed: Ints | None


class GroundAhead(NamedTuple):
    """The ground that the sections will reach, valid from `from_s` on.

    Attributes:
        wanted: Whether each should spray: the map has a rate for it, and it is not `covered`.
        rates_l_ha: The map's rate for each, wanted or not.
        covered: Whether its ground is already sprayed.
    """

    from_s: float
    wanted: tuple[bool, ...]
    rates_l_ha: tuple[float, ...]
    covered: tuple[bool, ...]


class MapLookup:
    """Looks up the map ahead of a boom. Poses are those of its centre.

    If it `blends`, a section that straddles two near rates is given one between them.
    """

    def __init__(
        self, taskmap: TaskMap, settings: Settings, coverage: Coverage, *, blends: bool
    ) -> None:
        self._layout, self._coverage, self._settings = taskmap.layout, coverage, settings
        self._rates = np.append(taskmap.rates, 0.0)  # A point off the map is in piece -1.
        edges_m = section_edges_m(settings.sections_m)
        probes_m = edges_m[:-1] + np.outer((np.arange(_PROBES) + 0.5) / _PROBES, np.diff(edges_m))
        self._middles = _on_boom((edges_m[:-1] + edges_m[1:]) / 2)
        aside = _on_boom(np.outer((0, -_ASIDE, _ASIDE) if blends else (0,), np.diff(edges_m)))
        self._readings = (self._middles + aside).ravel()
        self._probes = _on_boom(probes_m.ravel())
        self._reach_m = float(edges_m[-1])
        self._valves_s = settings.on_look_ahead_s, settings.off_look_ahead_s
        self._slowest_valve_s = max(self._valves_s)
        # In whole steps, so that the three look-aheads can share the points that they look up.
        self._leads = tuple(round(s / STEP_S) for s in (settings.look_ahead_s, *self._valves_s))
        self._groups = 0
        self._most_groups = min(_MOST_POINTS // (_GROUP * len(self._middles)), _MOST_GROUPS)
        self._until_s = -math.inf
        self._basis: tuple[Pose, float, float | None] | None = None

    def scan(
        self, from_s: float, to_s: float, pose: Pose, pose_s: float, manual_l_ha: float | None
    ) -> Scan | None:
        """Scan from the pose at `pose_s`, unless the last scan will do until `to_s`."""
        holds = self._still_holds(from_s, pose, pose_s, manual_l_ha)
        if holds and to_s <= self._until_s:
            return None
        # The longer the boom has kept to its expected path, the further the next look runs.
        self._groups = min(4 * self._groups, self._most_groups) if holds else self._groups // 2
        self._groups = max(self._groups, math.ceil((to_s - from_s) / (_GROUP * STEP_S)))
        steps = _GROUP * self._groups
        self._until_s, self._basis = from_s + steps * STEP_S, (pose, pose_s, manual_l_ha)
        return self._look(from_s, steps, pose, pose_s, manual_l_ha)

    def _still_holds(
        self, now_s: float, pose: Pose, pose_s: float, manual_l_ha: float | None
    ) -> bool:
        if self._basis is None or manual_l_ha != self._basis[2]:
            return False
        time_s = now_s + self._slowest_valve_s
        position, facing = pose.after(time_s - pose_s)
        old_position, old_facing = self._basis[0].after(time_s - self._basis[1])
        tip_m = abs(position - old_position) + self._reach_m * abs(facing - old_facing)
        return tip_m < _KEEP_WITHIN_M

    def _look(
        self, from_s: float, steps: int, pose: Pose, pose_s: float, manual_l_ha: float | None
    ) -> Scan:
        probed = None
        if self._settings.overlap_control:
            ages_s = from_s - pose_s + _group_middles_s(steps)
            probes = pose.place(self._probes, np.add.outer(self._valves_s, ages_s))
            probed = self._coverage.cells_at(probes)
        if manual_l_ha is not None:
            count = len(self._middles)
            return Scan(
                from_s, [(0, (manual_l_ha > 0,) * count, (float(manual_l_ha),) * count)], probed
            )
        wanted, rates = self._on_map(pose, from_s - pose_s, steps)
        differs = (rates[1:] != rates[:-1]) | (wanted[1:] != wanted[:-1])
        changes = [
            (step, tuple(wanted[step].tolist()), tuple(rates[step].tolist()))
            for step in [0, *(differs.any(axis=1).nonzero()[0] + 1).tolist()]
        ]
        return Scan(from_s, changes, probed)

    def _on_map(self, pose: Pose, age_s: float, steps: int) -> tuple[Bools, Floats]:
        needed, starts = _steps_needed(self._leads, steps)
        points = pose.place(self._readings, age_s + (needed + 0.5) * STEP_S)
        found = self._rates[self._layout.locate(points.real, points.imag)]
        count = len(self._middles)
        ahead, at_on, at_off = (found[start : start + steps, :count] for start in starts)
        if len(self._readings) > count:
            sides = found[starts[0] : starts[0] + steps, count:]
            ahead = _blended(ahead, sides[:, :count], sides[:, count:])
        on_s, off_s = self._valves_s
        # A valve that is slower to open than to close must be told to open for longer than the
        # patch lasts, and the other way round.
        at_valve = (np.maximum if on_s >= off_s else np.minimum)(at_on, at_off)
        return at_valve > 0, np.where(ahead > 0, ahead, at_valve)


class OverlapCheck:
    """Takes the ground that is already sprayed out of each scan."""

    def __init__(self, settings: Settings, coverage: Coverage) -> None:
        self._coverage, self._none = coverage, (False,) * len(settings.sections_m)
        opens_slower = settings.on_look_ahead_s >= settings.off_look_ahead_s
        self._of_both_valves = np.minimum if opens_slower else np.maximum
        self._changes: list[GroundAhead] = []

    def between(self, from_s: float, to_s: float, scan: Scan | None) -> list[GroundAhead]:
        """What holds at `from_s` and each change until `to_s`, by a new scan or else the last."""
        changes = self._changes
        while len(changes) > 1 and changes[1].from_s <= from_s:
            del changes[0]
        if scan:
            changes = self._changes = self._checked(scan)
        if len(changes) == 1 or changes[1].from_s >= to_s:
            return changes[:1]
        return [ahead for ahead in changes if ahead.from_s < to_s]

    def _checked(self, scan: Scan) -> list[GroundAhead]:
        if not (groups := self._covered(scan.probed)):
            return [
                GroundAhead(scan.from_s + step * STEP_S, wanted, rates, self._none)
                for step, wanted, rates in scan.changes
            ]
        changes: list[GroundAhead] = []
        on_map, latest = {change[0]: change for change in scan.changes}, scan.changes[0]
        for step in sorted({*on_map, *range(0, _GROUP * len(groups), _GROUP)}):
            _, wanted, rates = latest = on_map.get(step, latest)
            covered = tuple(groups[step // _GROUP])
            state = tuple(map(operator.gt, wanted, covered)), rates, covered
            if not changes or state != changes[-1][1:]:
                changes.append(GroundAhead(scan.from_s + step * STEP_S, *state))
        return changes

    def _covered(self, probed: Ints | None) -> list[list[bool]]:
        """For each group of steps, the sections on sprayed ground. Empty if there are none."""
        if probed is None or not (sprayed := self._coverage.covers(probed)).any():
            return []
        counts = sprayed.reshape(2, -1, _PROBES, len(self._none)).sum(axis=2)
        was_covered = self._changes[0].covered if self._changes else self._none
        least = [_OPEN_AT + 1 if was else _SHUT_AT for was in was_covered]
        return (self._of_both_valves(counts[0], counts[1]) >= least).tolist()


class Outlook(NamedTuple):
    """All of a plan that does not depend on what has been sprayed. See `Targets` and `Schedule`.

    Attributes:
        is_working: Whether the boom is on the map and moving forward.
        barred: Whether each section must stay shut; empty if none must.
        scan: The map ahead, unless the last scan still holds.
    """

    is_working: bool
    off_map: bool = False
    held_by_facing: bool = False
    barred: Sequence[bool] = ()
    touches_keep_out: bool = False
    speed_ratios: tuple[float, ...] | None = None
    speed_gains: tuple[float, ...] | None = None
    least_ratios: tuple[float, ...] | None = None
    scan: Scan | None = None


_NOTHING_NEW = Outlook(is_working=True)


class Targets(NamedTuple):
    """The wanted state and rate of each section.

    Attributes:
        open: Whether it should spray.
        rates_l_ha: The rate of the ground that it is coming to, even if it must stay shut.
        covered: Whether that ground is already sprayed.
        touches_keep_out: Whether any section is coming to keep-out ground.
        speed_ratios: In a turn, its speed over that of the boom's centre.
        speed_gains: While it speeds up or slows, its speed when a rate takes effect over that
            which the machine is then still metering for.
        least_ratios: The least that its speed ratio may truly be, if the turn is not well known.
    """

    open: tuple[bool, ...]
    rates_l_ha: tuple[float, ...]
    covered: tuple[bool, ...]
    touches_keep_out: bool
    speed_ratios: tuple[float, ...] | None
    speed_gains: tuple[float, ...] | None = None
    least_ratios: tuple[float, ...] | None = None


class Schedule(NamedTuple):
    """The next `PLAN_S` seconds: the targets now and at each change, with their times.

    `held_by_facing` says that sections are shut only because the machine may face the other way.
    """

    changes: tuple[tuple[float, Targets], ...]
    off_map: bool
    held_by_facing: bool = False


class SectionPlanner:
    """Plans for the boom of one console."""

    def __init__(
        self,
        taskmap: TaskMap,
        settings: Settings,
        keep_out: KeepOut,
        coverage: Coverage,
        console: Console,
    ) -> None:
        self._lookup = MapLookup(taskmap, settings, coverage, blends=console.has_section_rates)
        self._keep_out, self._sends_flows = keep_out, console.takes_flows
        self._overlap = OverlapCheck(settings, coverage)
        self._last: tuple[Outlook | None, list[GroundAhead], Schedule] = (
            None,
            [],
            Schedule((), False),
        )
        self._edges = _on_boom(section_edges_m(settings.sections_m))
        self._right_m = [-(a + b).imag / 2 for a, b in itertools.pairwise(self._edges.tolist())]
        self._trend = SpeedTrend(settings, self._right_m)
        on_s, off_s = settings.on_look_ahead_s, settings.off_look_ahead_s
        self._guard_s = max(off_s + _DRIP_S + console.wire_delay_s, on_s) + PLAN_S

    def look(
        self,
        now_s: float,
        where: Whereabouts,
        pose_s: float,
        interval_s: float,
        manual_l_ha: float | None,
    ) -> Outlook:
        """The outlook from now, given `where` the boom was at `pose_s` and the fixes' interval."""
        pose = where.pose
        barred, off_map, by_facing = self._keep_out.barred(
            where, self._edges, now_s - pose_s, self._guard_s, interval_s
        )
        gains = self._trend.gains(pose, pose_s)
        if off_map or pose.speed_m_s <= 0:
            return Outlook(False, off_map)
        touches_keep_out, ratios = any(barred), None
        if pose.yaw_rad_s:
            speeds = [pose.speed_m_s + pose.yaw_rad_s * right_m for right_m in self._right_m]
            ratios = tuple([_stepped(speed / pose.speed_m_s) for speed in speeds])
            if min(speeds) < STANDING_M_S:
                barred = either_section(barred, [speed < STANDING_M_S for speed in speeds])
        least = _least_ratios(where, self._right_m) if self._sends_flows else None
        scan = self._lookup.scan(now_s, now_s + PLAN_S, pose, pose_s, manual_l_ha)
        if not (by_facing or barred or ratios or gains or least or scan):
            return _NOTHING_NEW
        return Outlook(True, False, by_facing, barred, touches_keep_out, ratios, gains, least, scan)

    def plan(self, now_s: float, outlook: Outlook) -> Schedule:
        """The schedule from now. Every outlook must come here, in its turn."""
        if not outlook.is_working:
            return Schedule((), outlook.off_map)
        grounds = self._overlap.between(now_s, now_s + PLAN_S, outlook.scan)
        last_outlook, last_grounds, schedule = self._last
        if outlook is not last_outlook or grounds != last_grounds:
            schedule = _scheduled(outlook, grounds)
            self._last = outlook, grounds, schedule
        return schedule


def _least_ratios(where: Whereabouts, right_m: Sequence[float]) -> tuple[float, ...] | None:
    """The least that each section's speed may be over the centre's, if the turn is in doubt."""
    speed_m_s = where.pose.speed_m_s
    bend = where.pose.yaw_rad_s / speed_m_s
    doubt = where.unseen_rad_m + where.steering_rad_s / speed_m_s
    if where.skew_rad:
        doubt += _HIDDEN_BEND_RAD_M
    if where.turned_round:  # Facing the other way, its outer sections are the inner ones.
        bend, doubt = 0.0, doubt + abs(bend)
    if not doubt:
        return None
    return tuple([_stepped(1 + bend * r_m - doubt * abs(r_m)) for r_m in right_m])


def _scheduled(outlook: Outlook, grounds: list[GroundAhead]) -> Schedule:
    _, _, by_facing, barred, touches_keep_out, ratios, gains, least, _ = outlook
    changes = []
    for from_s, is_open, rates_l_ha, covered in grounds:
        if barred:
            is_open = tuple(map(operator.gt, is_open, barred))
        targets = Targets(is_open, rates_l_ha, covered, touches_keep_out, ratios, gains, least)
        changes.append((from_s, targets))
    return Schedule(tuple(changes), False, by_facing)


@lru_cache(maxsize=64)
def _group_middles_s(steps: int) -> Floats:
    return (np.arange(_GROUP // 2, steps, _GROUP) + 0.5) * STEP_S


@lru_cache(maxsize=64)
def _steps_needed(leads: tuple[int, ...], steps: int) -> tuple[Ints, list[int]]:
    """The steps that any look-ahead needs, and where among them each one's own begin."""
    needed = sorted({lead + step for lead in leads for step in range(steps)})
    return np.array(needed), [needed.index(lead) for lead in leads]


def _blended(middle: Floats, left: Floats, right: Floats) -> Floats:
    """The rate under each middle or, where near rates meet, the one equally far from both."""
    if (left == right).all():
        return middle
    low = np.minimum(np.minimum(left, right), middle)
    high = np.maximum(np.maximum(left, right), middle)
    near = (high > _BLENDED_FROM * low) & (high < _BLENDED_TO * low)
    return np.divide(2 * low * high, low + high, out=middle.copy(), where=near)


def _on_boom(right_m: Floats) -> Points:
    """Points on the boom, as forward + i·left from its centre."""
    return np.asarray(-1j * right_m, np.complex128)


def _stepped(ratio: float) -> float:
    return min(max(round(ratio / _SPEED_STEP), 1) * _SPEED_STEP, _FASTEST_RATIO)
