"""Schedule each section's state and rate from the ground that it will reach after its delay."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from controller.planning.coverage import Coverage, section_edges_m
from controller.planning.keep_out import KeepOut, either_section
from controller.position.pose import STANDING_M_S, Pose
from controller.settings import Settings
from prescription.base.arrays import Bools, Floats
from prescription.taskmap import TaskMap

# Changes are timed to a step, which is 8 cm at 12 km/h.
STEP_S = 0.025

# A look-up costs little more for many steps than for few, so on a straight it runs well ahead,
# and is kept for as long as the boom's tips stay this close to where they were expected.
_KEEP_WITHIN_M = 0.06
_MOST_GROUPS, _MOST_POINTS = 8, 300
# Sprayed ground, whose cells are coarser, is probed once in each group of steps.
_GROUP = 4
# A section shuts when 4 of its 6 probes are on sprayed ground, and opens again at 2.
_PROBES, _SHUT_AT, _OPEN_AT = 6, 4, 2

# A schedule outlasts one interval of a 10 Hz receiver. Slower ones are bridged by dead reckoning.
PLAN_S = 0.125

# Allowed beyond the look-ahead for the last drops to leave a closing nozzle.
_DRIP_S = 0.15
# Smaller differences of speed are mostly noise, and would only crowd the wire.
_SPEED_STEP = 0.05
_FASTEST_RATIO = 2.0


@dataclass(frozen=True, slots=True)
class GroundAhead:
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
    """Looks up the map ahead of a boom at `centre` (forward + i·left) from the antenna."""

    def __init__(
        self, taskmap: TaskMap, settings: Settings, coverage: Coverage, centre: complex
    ) -> None:
        self._layout, self._coverage, self._settings = taskmap.layout, coverage, settings
        self._rates = np.append(taskmap.rates, 0.0)  # A point off the map is in piece -1.
        edges_m = section_edges_m(settings.sections_m)
        probes_m = edges_m[:-1] + np.outer((np.arange(_PROBES) + 0.5) / _PROBES, np.diff(edges_m))
        self._middles = centre - 0.5j * (edges_m[:-1] + edges_m[1:])
        self._probes = centre - 1j * probes_m.ravel()
        self._reach_m = abs(centre) + float(edges_m[-1])
        self._valves_s = settings.on_look_ahead_s, settings.off_look_ahead_s
        # In whole steps, so that the three look-aheads can share the points that they look up.
        self._leads = [round(s / STEP_S) for s in (settings.look_ahead_s, *self._valves_s)]
        self._long_groups = min(_MOST_POINTS // (_GROUP * len(self._middles)), _MOST_GROUPS)
        self._changes: list[GroundAhead] = []
        self._until_s = -math.inf
        self._basis: tuple[Pose, float, float | None] | None = None

    def between(
        self, from_s: float, to_s: float, pose: Pose, pose_s: float, manual_l_ha: float | None
    ) -> list[GroundAhead]:
        """What holds at `from_s` and each change until `to_s`, given the pose at `pose_s`."""
        changes = self._changes
        while len(changes) > 1 and changes[1].from_s <= from_s:
            del changes[0]
        if to_s > self._until_s or not self._still_holds(from_s, pose, pose_s, manual_l_ha):
            groups = math.ceil((to_s - from_s) / (_GROUP * STEP_S))
            steps = _GROUP * (groups if pose.yaw_rad_s else max(groups, self._long_groups))
            changes = self._changes = self._look(from_s, steps, pose, pose_s, manual_l_ha)
            self._until_s, self._basis = from_s + steps * STEP_S, (pose, pose_s, manual_l_ha)
        return [ahead for ahead in changes if ahead.from_s < to_s]

    def _still_holds(
        self, now_s: float, pose: Pose, pose_s: float, manual_l_ha: float | None
    ) -> bool:
        if self._basis is None or manual_l_ha != self._basis[2]:
            return False
        time_s = now_s + max(self._valves_s)
        position, facing = pose.after(time_s - pose_s)
        old_position, old_facing = self._basis[0].after(time_s - self._basis[1])
        tip_m = abs(position - old_position) + self._reach_m * abs(facing - old_facing)
        return tip_m < _KEEP_WITHIN_M

    def _look(
        self, from_s: float, steps: int, pose: Pose, pose_s: float, manual_l_ha: float | None
    ) -> list[GroundAhead]:
        ages_s = from_s - pose_s + (np.arange(steps) + 0.5) * STEP_S
        if manual_l_ha is None:
            wanted, rates = self._on_map(pose, from_s - pose_s, steps)
        else:
            rates = np.full((steps, len(self._middles)), manual_l_ha)
            wanted = rates > 0
        covered = self._on_sprayed_ground(pose, ages_s[_GROUP // 2 :: _GROUP]).repeat(_GROUP, 0)
        wanted &= ~covered
        differs = (rates[1:] != rates[:-1]) | (wanted[1:] != wanted[:-1])
        differs |= covered[1:] != covered[:-1]
        return [
            GroundAhead(
                from_s + step * STEP_S,
                tuple(wanted[step].tolist()),
                tuple(rates[step].tolist()),
                tuple(covered[step].tolist()),
            )
            for step in [0, *(differs.any(axis=1).nonzero()[0] + 1).tolist()]
        ]

    def _on_map(self, pose: Pose, age_s: float, steps: int) -> tuple[Bools, Floats]:
        needed = sorted({lead + step for lead in self._leads for step in range(steps)})
        points = pose.place(self._middles, age_s + (np.array(needed) + 0.5) * STEP_S)
        found = self._rates[self._layout.locate(points.real, points.imag)]
        ahead, at_on, at_off = (found[needed.index(lead) :][:steps] for lead in self._leads)
        on_s, off_s = self._valves_s
        # A valve that is slower to open than to close must be told to open for longer than the
        # patch lasts, and the other way round.
        at_valve = (np.maximum if on_s >= off_s else np.minimum)(at_on, at_off)
        return at_valve > 0, np.where(ahead > 0, ahead, at_valve)

    def _on_sprayed_ground(self, pose: Pose, ages_s: Floats) -> Bools:
        if not self._settings.overlap_control:
            return np.zeros((len(ages_s), len(self._middles)), bool)
        on_s, off_s = self._valves_s
        probes = pose.place(self._probes, np.add.outer(self._valves_s, ages_s))
        covered = self._coverage.covers(probes.real, probes.imag)
        counts = covered.reshape(2, len(ages_s), _PROBES, -1).sum(axis=2)
        count = (np.minimum if on_s >= off_s else np.maximum)(counts[0], counts[1])
        was_covered = self._changes[0].covered if self._changes else False
        return count >= np.where(was_covered, _OPEN_AT + 1, _SHUT_AT)


@dataclass(frozen=True, slots=True)
class Targets:
    """The wanted state and rate of each section.

    Attributes:
        open: Whether it should spray.
        rates_l_ha: The rate of the ground that it is coming to, even if it must stay shut.
        covered: Whether that ground is already sprayed.
        touches_keep_out: Whether any section is coming to keep-out ground.
        speed_ratios: In a turn, its speed over that of the boom's centre.
    """

    open: tuple[bool, ...]
    rates_l_ha: tuple[float, ...]
    covered: tuple[bool, ...]
    touches_keep_out: bool
    speed_ratios: tuple[float, ...] | None


@dataclass(frozen=True, slots=True)
class Schedule:
    """The next `PLAN_S` seconds: the targets now and at each change, with their times."""

    changes: tuple[tuple[float, Targets], ...]
    off_map: bool


class SectionPlanner:
    """Plans for one boom. `wire_delay_s` is the longest that a command waits to be sent.

    Attributes:
        centre: Where the boom's centre is from the antenna, as forward + i·left.
    """

    def __init__(
        self,
        taskmap: TaskMap,
        settings: Settings,
        keep_out: KeepOut,
        coverage: Coverage,
        wire_delay_s: float,
    ) -> None:
        self.centre = complex(-settings.antenna_ahead_m, settings.antenna_right_m)
        self._lookup = MapLookup(taskmap, settings, coverage, self.centre)
        self._keep_out = keep_out
        self._edges = self.centre - 1j * section_edges_m(settings.sections_m)
        self._right_m = [-(a + b).imag / 2 for a, b in itertools.pairwise(self._edges.tolist())]
        on_s, off_s = settings.on_look_ahead_s, settings.off_look_ahead_s
        self._guard_s = max(off_s + _DRIP_S + wire_delay_s, on_s) + PLAN_S

    def plan(
        self, now_s: float, pose: Pose, pose_s: float, interval_s: float, manual_l_ha: float | None
    ) -> Schedule:
        """The schedule from now, given the `pose` at `pose_s` and the interval between fixes."""
        # A section opens only once it has left keep-out ground, not when it is expected to: the
        # driver may brake or steer meanwhile, and the valve may be faster than stated.
        age_s = now_s - pose_s
        barred, off_map = self._keep_out.blocked(
            pose, self._edges, age_s, age_s + self._guard_s, interval_s
        )
        if off_map or pose.speed_m_s <= 0:
            return Schedule((), off_map)
        touches_keep_out, ratios = any(barred), None
        if pose.yaw_rad_s:
            speeds = [pose.speed_m_s + pose.yaw_rad_s * right_m for right_m in self._right_m]
            ratios = tuple(_stepped(speed / pose.speed_m_s) for speed in speeds)
            backward = [speed < STANDING_M_S for speed in speeds]
            barred = either_section(barred, backward)
        changes = []
        for ahead in self._lookup.between(now_s, now_s + PLAN_S, pose, pose_s, manual_l_ha):
            is_open = ahead.wanted
            if any(barred):
                is_open = tuple(want and not bar for want, bar in zip(is_open, barred, strict=True))
            rates_l_ha, covered = ahead.rates_l_ha, ahead.covered
            targets = Targets(is_open, rates_l_ha, covered, touches_keep_out, ratios)
            changes.append((ahead.from_s, targets))
        return Schedule(tuple(changes), False)


def _stepped(ratio: float) -> float:
    return min(max(round(ratio / _SPEED_STEP), 1) * _SPEED_STEP, _FASTEST_RATIO)
