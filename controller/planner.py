"""What each section should do: the map, looked up where the section will be."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.coverage import Coverage, section_edges_m
from controller.keep_out import KeepOut
from controller.pose import STANDING_M_S, Floats, Pose
from controller.settings import Settings
from prescription.taskmap import TaskMap

# A plan times its commands to a step (8 cm at 12 km/h), and outlasts one interval of 10 Hz.
STEP_S = 0.025
STEPS = 5
PLAN_S = STEPS * STEP_S

# Allowed beyond the look-ahead for the last drops to leave a closing nozzle.
_DRIP_S = 0.15
# A section shuts when 4 of its 6 probes are on sprayed ground, and opens again at 2.
_PROBES, _SHUT_AT, _OPEN_AT = 6, 4, 2
# Smaller differences of speed are mostly noise, and would only crowd the wire.
_SPEED_STEP = 0.05
_FASTEST_RATIO = 2.0


@dataclass(frozen=True, slots=True)
class Targets:
    """What is wanted of each section.

    Attributes:
        open: Whether it should spray.
        rates_l_ha: The rate of the ground that it is coming to, even if it must stay shut.
        speed_ratios: Its speed over that of the boom's centre.
        covered: Whether it is coming to sprayed ground.
        touches_keep_out: Whether any section is coming to keep-out ground.
    """

    open: tuple[bool, ...]
    rates_l_ha: tuple[float, ...]
    speed_ratios: tuple[float, ...]
    covered: tuple[bool, ...]
    touches_keep_out: bool


@dataclass(frozen=True, slots=True)
class Plan:
    """The next `PLAN_S` seconds: each change of targets, with its delay from the plan's start."""

    changes: tuple[tuple[float, Targets], ...]
    off_map: bool


class Planner:
    """Plans for one boom. `wire_delay_s` is the longest that a command waits to be sent."""

    def __init__(
        self,
        taskmap: TaskMap,
        settings: Settings,
        keep_out: KeepOut,
        coverage: Coverage,
        wire_delay_s: float,
    ) -> None:
        self._layout, self._keep_out, self._coverage = taskmap.layout, keep_out, coverage
        self._settings = settings
        self._rates = np.append(taskmap.rates, 0.0)  # A point off the map is in piece -1.
        edges_m = section_edges_m(settings.sections_m)
        self._right_m = (edges_m[:-1] + edges_m[1:]) / 2
        probes_m = edges_m[:-1] + np.outer((np.arange(_PROBES) + 0.5) / _PROBES, np.diff(edges_m))
        self.centre = complex(-settings.antenna_ahead_m, settings.antenna_right_m)
        self._edges = self.centre - 1j * edges_m
        self._middles = self.centre - 1j * self._right_m
        self._probes = self.centre - 1j * probes_m.ravel()
        on_s, off_s = settings.on_look_ahead_s, settings.off_look_ahead_s
        self._leads_s = sorted({settings.look_ahead_s, on_s, off_s})
        # Halving the delay keeps keep-out ground dry even if the valves are faster than stated.
        self._guard_s = on_s / 2, max(off_s + _DRIP_S + wire_delay_s, on_s) + PLAN_S
        self._straight = (1.0,) * len(self._right_m)
        self._covered = np.zeros(len(self._right_m), bool)

    def plan(self, pose: Pose, age_s: float, manual_l_ha: float | None) -> Plan:
        """The plan for a machine that had `pose` some time ago."""
        from_s, to_s = self._guard_s
        blocked, off_map = self._keep_out.blocked(pose, self._edges, age_s + from_s, age_s + to_s)
        if off_map or pose.speed_m_s <= 0:
            return Plan((), off_map)
        steps_s = [age_s + (step + 0.5) * STEP_S for step in range(STEPS)]
        is_open, rates = self._look_up(pose, steps_s, manual_l_ha)
        covered = self._on_sprayed_ground(pose, steps_s[STEPS // 2])
        ratios, backward = self._section_speeds(pose)
        for shut in (covered, blocked, backward):
            if shut is not None:
                is_open &= ~shut
        shared = ratios, tuple(covered.tolist()), blocked is not None and bool(blocked.any())
        rows = list(zip(is_open.tolist(), rates.tolist(), strict=True))
        changes = (
            (step * STEP_S, Targets(tuple(row[0]), tuple(row[1]), *shared))
            for step, row in enumerate(rows)
            if step == 0 or row != rows[step - 1]
        )
        return Plan(tuple(changes), False)

    def _look_up(
        self, pose: Pose, steps_s: list[float], manual_l_ha: float | None
    ) -> tuple[NDArray[np.bool_], Floats]:
        """Whether the map wants each section open at each step, and at what rate."""
        if manual_l_ha is not None:
            rates = np.full((STEPS, len(self._middles)), manual_l_ha)
            return rates > 0, rates
        settings, leads_s = self._settings, self._leads_s
        points = pose.place(self._middles, [lead + step for lead in leads_s for step in steps_s])
        found = self._rates[self._layout.locate(points.real, points.imag)]
        at = dict(zip(leads_s, found.reshape(len(leads_s), STEPS, -1), strict=True))
        on_s, off_s, ahead = (
            settings.on_look_ahead_s,
            settings.off_look_ahead_s,
            at[settings.look_ahead_s],
        )
        # A valve that is slower to open than to close must be told to open for longer than the
        # patch lasts, and the other way round.
        at_valve = (np.maximum if on_s >= off_s else np.minimum)(at[on_s], at[off_s])
        return at_valve > 0, np.where(ahead > 0, ahead, at_valve)

    def _on_sprayed_ground(self, pose: Pose, delay_s: float) -> NDArray[np.bool_]:
        settings = self._settings
        if settings.overlap_control:
            on_s, off_s = settings.on_look_ahead_s, settings.off_look_ahead_s
            probes = pose.place(self._probes, [delay_s + on_s, delay_s + off_s])
            counts = self._coverage.covers(probes).reshape(2, _PROBES, -1).sum(axis=1)
            count = (np.minimum if on_s >= off_s else np.maximum)(counts[0], counts[1])
            self._covered = (count >= _SHUT_AT) | (self._covered & (count > _OPEN_AT))
        return self._covered

    def _section_speeds(self, pose: Pose) -> tuple[tuple[float, ...], NDArray[np.bool_] | None]:
        """Each section's speed over the centre's, and which are not moving forward."""
        if not pose.yaw_rad_s:
            return self._straight, None
        speeds = pose.speed_m_s + pose.yaw_rad_s * (self._right_m - self._settings.antenna_right_m)
        backward = speeds < STANDING_M_S
        ratios = 1 + np.round((speeds / pose.speed_m_s - 1) / _SPEED_STEP) * _SPEED_STEP
        return tuple(np.clip(ratios, _SPEED_STEP, _FASTEST_RATIO).tolist()), backward
