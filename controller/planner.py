"""What each section should do in the next moment."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

from controller.coverage import Coverage, section_edges_m
from controller.forecast import Forecast
from controller.keep_out import KeepOut, either
from controller.pose import STANDING_M_S, Pose
from controller.settings import Settings
from prescription.taskmap import TaskMap

# A schedule outlasts one interval of a 10 Hz receiver. Slower ones are bridged by dead reckoning.
PLAN_S = 0.125

# Allowed beyond the look-ahead for the last drops to leave a closing nozzle.
_DRIP_S = 0.15
# Smaller differences of speed are mostly noise, and would only crowd the wire.
_SPEED_STEP = 0.05
_FASTEST_RATIO = 2.0


@dataclass(frozen=True, slots=True)
class Targets:
    """What is wanted of each section.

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


class Planner:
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
        self._forecast = Forecast(taskmap, settings, coverage, self.centre)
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
            barred = either(barred, backward)
        changes = []
        for ahead in self._forecast.between(now_s, now_s + PLAN_S, pose, pose_s, manual_l_ha):
            is_open = ahead.wanted
            if any(barred):
                is_open = tuple(want and not bar for want, bar in zip(is_open, barred, strict=True))
            rates_l_ha, covered = ahead.rates_l_ha, ahead.covered
            targets = Targets(is_open, rates_l_ha, covered, touches_keep_out, ratios)
            changes.append((ahead.from_s, targets))
        return Schedule(tuple(changes), False)


def _stepped(ratio: float) -> float:
    return min(max(round(ratio / _SPEED_STEP), 1) * _SPEED_STEP, _FASTEST_RATIO)
