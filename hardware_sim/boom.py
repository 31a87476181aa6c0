"""Boom physics: dead time, lag, turn-down, valve delays and plumbing.

Between two events each section's flow moves exponentially towards a fixed aim. The boom therefore
works only when something changes, and its flow is known exactly at every instant.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import mul

import numpy as np

from hardware_sim.routes.route import STEP_S, Route
from prescription.base.arrays import Floats, Ints
from prescription.base.field import M2_PER_HA
from prescription.taskmap import Sprayer


@dataclass(frozen=True)
class Delays:
    """How a boom follows a command: after `dead_s`, flow closes its gap as exp(-t / `lag_s`).

    A section opens `open_s` after it is told to, and shuts after `shut_s`.
    """

    dead_s: float
    lag_s: float
    open_s: float
    shut_s: float


# Judgement, not measurement. The valve delays are John Deere's default look-aheads, and the PWM
# figures give the rate step of about 0.5 s that Bennur (2009) measured.
DELAYS = {
    "pressure": Delays(0.3, 0.8, 1.0, 0.6),
    "pwm": Delays(0.1, 0.15, 0.1, 0.1),
    "injection": Delays(0.3, 0.8, 1.0, 0.6),
}
_MOST_HEADROOM = 1 / 0.7
_SPEED_RESOLUTION_M_S = 0.005
_STANDING_M_S = 0.05
_SLOW_M_S = 1.0
_NEAR_STEPS = 20


def section_centres_m(sprayer: Sprayer) -> Floats:
    """The middle of each section, in metres to the right of the boom's centre."""
    return (sprayer.edges_m[1:] + sprayer.edges_m[:-1]) / 2


@dataclass(frozen=True, eq=False)
class Flows:
    """The flow history of the sections: from each `start_s`, `level` moves towards `aim`."""

    start_s: Floats
    level: Floats
    aim: Floats
    lag_s: float

    def at(self, time_s: Floats, section: Ints) -> Floats:
        """Flow in L/ha x m/s, which over a nozzle's speed is the rate on the ground."""
        row = np.maximum(np.searchsorted(self.start_s, time_s, "right") - 1, 0)
        aim = self.aim[row, section]
        since_s = np.maximum(time_s - self.start_s[row], 0)
        return aim + (self.level[row, section] - aim) * np.exp(-since_s / self.lag_s)


_Interval = tuple[float, list[float], list[float], list[bool]]
"""When it starts, and each section's level, aim, and whether it lets anything out."""


class Boom:
    """A pressure boom: one flow per metre across its width, from a sensor's forward speed.

    Times passed to a boom never decrease.

    Attributes:
        greatest_command_l_ha: The greatest rate that it was ever given. A flow counts as the
            rate that it makes on all its sections, at their greatest speed within 2 s.
        switchings: The latest times at which it was told to spray (True) or all off (False).
    """

    def __init__(self, sprayer: Sprayer, route: Route, rates_l_ha: tuple[float, float]) -> None:
        """Fit nozzles for the least and greatest of `rates_l_ha` at the working speed."""
        self.sprayer, self.delays = sprayer, DELAYS[sprayer.kind]
        self._applied_l = self.greatest_command_l_ha = 0.0
        self.switchings = deque([(0.0, False)], maxlen=1024)
        least, greatest = rates_l_ha
        # Range that the map leaves spare is shared between driving faster and driving slower.
        headroom = min(max(math.sqrt(sprayer.turn_down * least / greatest), 1), _MOST_HEADROOM)
        self._most = greatest * sprayer.speed_m_s * headroom
        self._least = self._most / sprayer.turn_down
        self._route = route
        self._widths_m, self._edges_m = sprayer.sections_m, sprayer.edges_m
        count = len(self._widths_m)

        # As last commanded.
        self._told_valves, self._told_open = [False] * count, [False] * count
        self._told: tuple[list[float], Sequence[range] | None] = [0.0] * count, None
        # As felt at the nozzles.
        self._targets = [0.0] * count
        self._loops: Sequence[range] | None = None
        self._open, self._valve_order = [False] * count, [-1] * count
        self._speed_m_s, self._speeds_m_s = 0.0, [0.0] * count
        self._level, self._aim = [0.0] * count, [0.0] * count
        self._blocked: frozenset[int] = frozenset()
        self._no_speed = False

        self._now_s = self._asked_s = 0.0
        self._order = itertools.count()
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._passing = self._open
        self._past: deque[_Interval] = deque([(0.0, self._level, self._aim, self._passing)])
        self._motion_steps = self._steps_of_change()
        self._schedule_motion(0)

    @staticmethod
    def of(sprayer: Sprayer, route: Route, rates_l_ha: tuple[float, float]) -> Boom:
        """The boom of the sprayer's kind."""
        kind = {"pressure": Boom, "pwm": PwmBoom, "injection": InjectionBoom}[sprayer.kind]
        return kind(sprayer, route, rates_l_ha)

    @property
    def applied_l(self) -> float:
        """All that has left the nozzles, up to the latest time that the boom was asked about."""
        self._flow_until(self._asked_s)
        return self._applied_l

    def set_rates(self, now_s: float, rates_l_ha: Sequence[float]) -> None:
        """Give each section a rate. A rate of 0 shuts its section."""
        self.greatest_command_l_ha = max(self.greatest_command_l_ha, *rates_l_ha)
        self._tell(now_s, list(rates_l_ha), None)

    def set_flows(self, now_s: float, loops: Sequence[range], flows_l_min: Sequence[float]) -> None:
        """Give each run of sections a flow, which its open sections share."""
        shared = [flow * M2_PER_HA / 60 for flow in flows_l_min]
        targets = [shared[k] for k, loop in enumerate(loops) for _ in loop]
        if targets != self._told[0]:
            # A flow that is only held, as through a stall, was not asked for at this speed.
            pairs = zip(shared, loops, strict=True)
            changed = [flow * (flow != self._told[0][loop.start]) for flow, loop in pairs]
            self._note_flows(now_s, loops, changed)
        self._tell(now_s, targets, loops)

    def set_valves(self, now_s: float, valves: Sequence[bool]) -> None:
        """Switch each section."""
        if (valves := list(valves)) != self._told_valves:
            self._told_valves = valves
            self._switch(now_s)

    def set_faults(self, now_s: float, *, blocked: frozenset[int], no_speed: bool) -> None:
        """Let nothing through the `blocked` sections; with `no_speed`, read a speed of 0."""
        self.advance(now_s)
        self._blocked, self._no_speed = blocked, no_speed
        self._update_aims()

    def advance(self, now_s: float) -> None:
        """Advance the simulation to `now_s`."""
        self._events_until(now_s)
        self._flow_until(now_s)

    def valves(self, now_s: float) -> list[bool]:
        """Which sections stand open."""
        self._events_until(now_s)
        return self._open

    def flow_l_min(self, now_s: float, sections: range) -> float:
        """What a flow meter before some sections reads."""
        return self._metered(now_s, sections)[0] * 60 / M2_PER_HA

    def rate_l_ha(self, now_s: float, sections: range) -> float:
        """The rate that a console works out for some sections from its meter and its speed."""
        flow, swept_m2_s = self._metered(now_s, sections)
        return flow / swept_m2_s if swept_m2_s > _STANDING_M_S and not self._no_speed else 0.0

    def flows_since(self, time_s: float) -> Flows:
        """The flows from a time until now. What is older is forgotten."""
        while len(self._past) > 1 and self._past[1][0] <= time_s:
            self._past.popleft()
        start_s, level, aim, passing = map(np.array, zip(*self._past, strict=True))
        return Flows(start_s, level * passing, aim * passing, self.delays.lag_s)

    def _metered(self, now_s: float, sections: range) -> tuple[float, float]:
        """Some sections' flow in L/ha x m²/s, and the square metres that they cover a second."""
        if now_s != self._asked_s or (self._events and self._events[0][0] <= now_s):
            self._events_until(now_s)
        left = math.exp((self._now_s - now_s) / self.delays.lag_s) if now_s > self._now_s else 1.0
        flow = swept_m2_s = 0.0
        for i in sections:
            if self._open[i]:
                aim, width_m = self._aim[i], self._widths_m[i]
                swept_m2_s += self._speeds_m_s[i] * width_m
                if self._passing[i]:
                    flow += (aim + (self._level[i] - aim) * left) * width_m
        return flow, swept_m2_s

    def _note_flows(self, now_s: float, loops: Sequence[range], flows: list[float]) -> None:
        near = slice(
            max(round(now_s / STEP_S) - _NEAR_STEPS, 0), round(now_s / STEP_S) + _NEAR_STEPS
        )
        edges_m = self._edges_m[[[loop.start for loop in loops], [loop.stop for loop in loops]]]
        turning_m_s = np.multiply.outer(edges_m, self._route.yaw_rad_s[near])
        fastest_m_s = np.abs(self._route.speed_m_s[near] - turning_m_s).max(
            (0, 2), initial=_SLOW_M_S
        )
        rates_l_ha = flows / (fastest_m_s * (edges_m[1] - edges_m[0]))
        self.greatest_command_l_ha = max(self.greatest_command_l_ha, float(rates_l_ha.max()))

    def _tell(self, now_s: float, targets: list[float], loops: Sequence[range] | None) -> None:
        if (targets, loops) != self._told:
            self._told = targets, loops
            self._at(now_s + self.delays.dead_s, partial(self._apply_targets, targets, loops))
            self._switch(now_s)

    def _switch(self, now_s: float) -> None:
        wanted, aims = self._told_valves, self._told[0]
        if min(aims) <= 0:
            wanted = [on and aim > 0 for on, aim in zip(wanted, aims, strict=True)]
        if wanted == self._told_open:
            return
        for opening, delay_s in ((True, self.delays.open_s), (False, self.delays.shut_s)):
            moved = [i for i, on in enumerate(wanted) if on == opening != self._told_open[i]]
            if moved:
                self._at(now_s + delay_s, partial(self._move, moved, opening, next(self._order)))
        if any(wanted) != any(self._told_open):
            self.switchings.append((now_s, any(wanted)))
        self._told_open = wanted

    def _at(self, time_s: float, happen: Callable[[], None]) -> None:
        heapq.heappush(self._events, (time_s, next(self._order), happen))

    def _apply_targets(self, targets: list[float], loops: Sequence[range] | None) -> None:
        self._targets, self._loops = targets, loops

    def _move(self, sections: list[int], opening: bool, order: int) -> None:
        self._open = self._open.copy()
        for section in sections:
            # Shutting is the quicker, so it can overtake an earlier order to open.
            if order > self._valve_order[section]:
                self._open[section], self._valve_order[section] = opening, order

    def _steps_of_change(self) -> Ints:
        """The steps of the route at which the speed of the boom's centre or tips changes."""
        tip_m_s = self._route.yaw_rad_s * self.sprayer.boom_m / 2
        sensed = np.round(np.array([self._route.speed_m_s, tip_m_s]) / _SPEED_RESOLUTION_M_S)
        return np.flatnonzero(np.diff(sensed, prepend=np.inf).any(axis=0))

    def _schedule_motion(self, index: int) -> None:
        if index < len(self._motion_steps):
            # A step's speed is that of its middle, or holding it would add to the dead time.
            time_s = (int(self._motion_steps[index]) - 0.5) * STEP_S + self.delays.dead_s
            self._at(time_s, partial(self._apply_motion, index))

    def _apply_motion(self, index: int) -> None:
        step = self._motion_steps[index]
        self._speed_m_s = abs(float(self._route.speed_m_s[step]))
        self._speeds_m_s = self._sense(float(self._route.yaw_rad_s[step]))
        self._schedule_motion(index + 1)

    def _events_until(self, now_s: float) -> None:
        self._asked_s = now_s
        while self._events and self._events[0][0] <= now_s:
            time_s, _, happen = heapq.heappop(self._events)
            self._flow_until(time_s)
            happen()
            self._update_aims()

    def _flow_until(self, time_s: float) -> None:
        elapsed_s = time_s - self._now_s
        if elapsed_s <= 0:
            return
        lag_s = self.delays.lag_s
        left = math.exp(-elapsed_s / lag_s)
        fading_s = lag_s * (1 - left)
        passed, levels = 0.0, []
        rows = zip(self._level, self._aim, self._widths_m, self._passing, strict=True)
        for level, aim, width_m, passing in rows:
            gap = level - aim
            levels.append(aim + gap * left)
            if passing:
                passed += (aim * elapsed_s + gap * fading_s) * width_m
        self._applied_l += passed / M2_PER_HA
        self._level = levels
        self._now_s = time_s

    def _update_aims(self) -> None:
        self._aim = self._aims()
        passing = self._open
        if self._no_speed and self._loops is None:
            passing = [False] * len(passing)
        elif self._blocked:
            passing = [on and i not in self._blocked for i, on in enumerate(passing)]
        self._passing = passing
        self._past.append((self._now_s, self._level, self._aim, passing))

    def _sense(self, yaw_rad_s: float) -> list[float]:
        """The speed that the boom takes each section to have."""
        return [self._speed_m_s] * len(self._widths_m)

    def _wanted(self) -> list[float]:
        """The flow per metre that each section is asked for, whatever the nozzles can do."""
        if self._loops is None:
            return list(map(mul, self._targets, self._speeds_m_s))
        wanted: list[float] = []
        for loop in self._loops:
            width_m = self._open_m(loop, self._open) or self._open_m(loop, self._told_open)
            wanted += [self._targets[loop[0]] / width_m if width_m else 0.0] * len(loop)
        return wanted

    def _open_m(self, sections: range, valves: list[bool]) -> float:
        return sum(self._widths_m[i] for i in sections if valves[i])

    def _aims(self) -> list[float]:
        least, most = self._least, self._most
        return [least if flow < least else most if flow > most else flow for flow in self._wanted()]


class PwmBoom(Boom):
    """Pulsed nozzles: each section has its own duty, and allows for its own speed in a turn."""

    def __init__(self, sprayer: Sprayer, route: Route, rates_l_ha: tuple[float, float]) -> None:
        super().__init__(sprayer, route, rates_l_ha)
        self._centres_m = section_centres_m(sprayer).tolist()

    def _sense(self, yaw_rad_s: float) -> list[float]:
        return [abs(self._speed_m_s - yaw_rad_s * right_m) for right_m in self._centres_m]

    def _aims(self) -> list[float]:
        if all(self._open):
            return super()._aims()
        # A shut section keeps no duty: it starts again from nothing.
        self._level = list(map(mul, self._level, self._open))
        return list(map(mul, super()._aims(), self._open))


class InjectionBoom(Boom):
    """Product is pumped into a steady rate of water, and must travel the plumbing.

    With the whole boom open at the working speed, the mix reaches the tips after the sprayer's
    `settle_s` and the centre in half that. The plumbing is primed with the first mix asked for.
    Flows and rates are those of the product.
    """

    def __init__(self, sprayer: Sprayer, route: Route, rates_l_ha: tuple[float, float]) -> None:
        super().__init__(sprayer, route, rates_l_ha)
        outward = 2 * np.abs(section_centres_m(sprayer)) / sprayer.boom_m
        full_m2 = sprayer.settle_s * sprayer.speed_m_s * sprayer.boom_m
        # Water is counted in the square metres that it covers.
        self._held_m2 = (full_m2 * (1 + outward) / 2).tolist()
        self._water_m2 = self._water_m2_s = 0.0
        self._mixes: list[deque[tuple[float, float]]] = [deque() for _ in self._held_m2]
        self._pumped_l_ha = 0.0

    def rate_l_ha(self, now_s: float, sections: range) -> float:
        """The rate at the pump: the console knows nothing of the plumbing."""
        self.advance(now_s)
        return self._pumped_l_ha if any(self._passing) else 0.0

    def flow_l_min(self, now_s: float, sections: range) -> float:
        """The flow at the pump."""
        share = len(sections) / len(self._widths_m)
        return self.rate_l_ha(now_s, sections) * self._water_m2_s * share * 60 / M2_PER_HA

    def _steps_of_change(self) -> Ints:
        return np.arange(0, len(self._route.x_m), 2)  # The mix moves even when nothing else does.

    def _flow_until(self, time_s: float) -> None:
        self._water_m2 += self._water_m2_s * max(time_s - self._now_s, 0)
        super()._flow_until(time_s)

    def _aims(self) -> list[float]:
        open_m = self._open_m(range(len(self._open)), self._open)
        self._water_m2_s = open_m * self._speed_m_s
        if self._water_m2_s > _STANDING_M_S and (wanted := max(self._wanted())):
            if not self._pumped_l_ha:
                for pipe in self._mixes:
                    pipe.append((0.0, wanted / self._speed_m_s))
            boom_m = self.sprayer.boom_m
            pumped = min(max(wanted * open_m, self._least * boom_m), self._most * boom_m)
            if (mix_l_ha := pumped / self._water_m2_s) != self._pumped_l_ha:
                self._pumped_l_ha = mix_l_ha
                for pipe, held_m2 in zip(self._mixes, self._held_m2, strict=True):
                    pipe.append((self._water_m2 + held_m2, mix_l_ha))
        for pipe in self._mixes:
            while len(pipe) > 1 and pipe[1][0] <= self._water_m2:
                pipe.popleft()
        return [pipe[0][1] * self._speed_m_s if pipe else 0.0 for pipe in self._mixes]
