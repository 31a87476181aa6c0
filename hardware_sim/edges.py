"""How near to its edge on the map each change of rate was made."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hardware_sim.boom import Flows, section_centres_m
from hardware_sim.painting import Canvas
from hardware_sim.routes.route import STEP_S, Route
from prescription.arrays import Bools, Floats, Ints
from prescription.taskmap import Sprayer, TaskMap

KINDS = ("rate", "on", "off")
"""A change between two rates, one from nothing, and one to nothing."""

_LEAST_CHANGE = 0.1
_LEAST_WINDOW_S = 3.0
_WINDOW_SAMPLES = 241
_BISECTIONS = 6
_FRESH_S = 2.0
_LEAST_SPEED_M_S = 0.5
_BIN_M, _BIN_S = 0.01, 0.005
_FURTHEST_M = 200.0


@dataclass(frozen=True)
class Changes:
    """The changes of rate that the sections met.

    Attributes:
        count: Their number.
        made: How many were half done near their edge; the rest count as infinitely far from it.
        median_m: The median distance from the edge to where a change was half done, if finite.
        late_s: For each of `KINDS`, the number made and their median lateness.
    """

    count: int
    made: int
    median_m: float | None
    late_s: dict[str, tuple[int, float]]


class EdgeTimer:
    """Follows the centre of each section over the map.

    It counts changes of at least a tenth between two pieces of sprayable ground that the boom
    passes for the first time, and keeps only histograms.

    Attributes:
        window_s: How long before and after its edge a change is looked for.
    """

    def __init__(self, taskmap: TaskMap, sprayer: Sprayer, route: Route, canvas: Canvas) -> None:
        self.window_s = max(_LEAST_WINDOW_S, sprayer.settle_s)
        self._map, self._route, self._canvas = taskmap, route, canvas
        self._centres_m = section_centres_m(sprayer)
        self._step = self._count = 0
        self._distances = np.zeros(round(_FURTHEST_M / _BIN_M) + 1, np.int64)
        self._middle_bin = math.ceil(self.window_s / _BIN_S)
        self._delays = np.zeros((len(KINDS), 2 * self._middle_bin + 1), np.int64)

    def measure(self, flows: Flows, until_s: float) -> None:
        """Time the changes met since the last call. `flows` must span a window more each way."""
        last = min(math.floor(until_s / STEP_S), len(self._route.x_m) - 1)
        if last <= self._step:
            return
        time_s, section, before, after = self._edges(self._step, last)
        self._step = last
        self._count += len(time_s)
        late_s = self._lateness(flows, time_s, section, before, after)
        made = np.isfinite(late_s)
        speed_m_s = self._route.speed_at(
            time_s + np.nan_to_num(late_s) / 2, self._centres_m[section]
        )
        distance_m = np.minimum(np.abs(late_s * speed_m_s), _FURTHEST_M)[made]
        np.add.at(self._distances, np.rint(distance_m / _BIN_M).astype(int), 1)
        kind = ((before == 0) + 2 * (after == 0))[made]
        np.add.at(
            self._delays, (kind, np.rint(late_s[made] / _BIN_S).astype(int) + self._middle_bin), 1
        )

    def changes(self) -> Changes:
        """The result so far."""
        made = int(self._distances.sum())
        median_m = _median_bin(self._distances, self._count) * _BIN_M
        late_s = {
            kind: (int(bins.sum()), (_median_bin(bins, bins.sum()) - self._middle_bin) * _BIN_S)
            for kind, bins in zip(KINDS, self._delays, strict=True)
        }
        return Changes(self._count, made, median_m if 2 * made > self._count else None, late_s)

    def _edges(self, first: int, last: int) -> tuple[Floats, Ints, Floats, Floats]:
        """When each edge is crossed, by which section, and the rates before and after it."""
        steps_s = np.arange(first, last + 1) * STEP_S
        rates = self._map.rates_at(*self._route.place(steps_s[:, None], self._centres_m))
        change = np.abs(np.diff(rates, axis=0))
        large = (change > 0) & (change >= _LEAST_CHANGE * np.maximum(rates[1:], rates[:-1]))
        step, section = np.nonzero(large)
        counted = self._counts(steps_s[step], section) & self._counts(steps_s[step + 1], section)
        step, section = step[counted], section[counted]
        before, after = rates[step, section], rates[step + 1, section]
        time_s = steps_s[step] + STEP_S / 2
        for halving in range(2, _BISECTIONS + 1 if len(step) else 0):
            rate = self._map.rates_at(*self._route.place(time_s, self._centres_m[section]))
            time_s += np.where(rate == before, STEP_S, -STEP_S) / 2**halving
        return time_s, section, before, after

    def _counts(self, time_s: Floats, section: Ints) -> Bools:
        x_m, y_m = self._route.place(time_s, self._centres_m[section])
        return (
            self._map.field.may_spray(x_m, y_m)
            & (self._canvas.first_pass_s[self._canvas.cells(x_m, y_m)] > time_s - _FRESH_S)
            & (self._route.speed_at(time_s, self._centres_m[section]) > _LEAST_SPEED_M_S)
        )

    def _lateness(
        self, flows: Flows, time_s: Floats, section: Ints, before: Floats, after: Floats
    ) -> Floats:
        """Time from each edge to the nearest passing of the half-way rate, in the right sense."""
        offsets_s, gap_s = np.linspace(-self.window_s, self.window_s, _WINDOW_SAMPLES, retstep=True)
        times_s = time_s[:, None] + offsets_s
        speed_m_s = self._route.speed_at(times_s, self._centres_m[section, None])
        applied = flows.at(times_s, section[:, None]) / np.maximum(np.abs(speed_m_s), 0.01)
        beyond_half = (applied - before[:, None]) / (after - before)[:, None] - 0.5
        edge, sample = np.nonzero((beyond_half[:, :-1] < 0) & (beyond_half[:, 1:] >= 0))
        low, high = beyond_half[edge, sample], beyond_half[edge, sample + 1]
        passings_s = offsets_s[sample] + gap_s * low / (low - high)
        nearest_first = np.argsort(np.abs(passings_s))
        edges, first = np.unique(edge[nearest_first], return_index=True)
        late_s = np.full(len(time_s), np.nan)
        late_s[edges] = passings_s[nearest_first][first]
        return late_s


def _median_bin(bins: Ints, total: int) -> int:
    return int(np.searchsorted(np.cumsum(bins), total / 2))
