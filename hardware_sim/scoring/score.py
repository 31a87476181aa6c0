"""Compare the applied rates with the map: areas off rate, and the placing of each rate change."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
import shapely

from hardware_sim.boom import Flows, section_centres_m
from hardware_sim.routes.route import STEP_S, Route
from hardware_sim.scenario import RATE_TOLERANCE
from hardware_sim.scoring.deposition import DepositGrid
from prescription.base.arrays import Bools, Floats, Ints
from prescription.base.field import M2_PER_HA
from prescription.taskmap import Field, Sprayer, TaskMap

CHANGE_KINDS = ("rate", "on", "off")
"""A change between two rates, one from nothing, and one to nothing."""

MOSTLY = 0.8
"""A route that covers less of the field than this was not meant to spray all of it."""

_LEAST_CHANGE = 0.1
_LEAST_WINDOW_S = 3.0
_WINDOW_SAMPLES = 241
_BISECTIONS = 6
_FRESH_S = 2.0
_LEAST_SPEED_M_S = 0.5
_BIN_M, _BIN_S = 0.01, 0.005
_FURTHEST_M = 200.0

CAUSES = {
    "route_gap": "Has a rate, but never under the boom",
    "skipped": "Under the boom, but not sprayed",
    "too_little": "Over 10% too little",
    "too_much": "Over 10% too much",
    "sprayed_twice": "Sprayed twice",
    "needless": "Sprayed where the rate is 0",
}
KEEP_OUT = {
    "outside": "Over the outer boundary",
    "holes": "In holes",
    "no_spray": "In no-spray zones and buffers",
}

_POINTS_AT_ONCE = 100_000
_TILE = 16


@dataclass(frozen=True)
class RateChanges:
    """The changes of rate that the sections met.

    Attributes:
        count: Their number.
        made: How many were half done near their edge; the rest count as infinitely far from it.
        median_m: The median distance from the edge to where a change was half done, if finite.
        late_s: For each of `CHANGE_KINDS`, the number made and their median lateness.
    """

    count: int
    made: int
    median_m: float | None
    late_s: dict[str, tuple[int, float]]


def change_window_s(sprayer: Sprayer) -> float:
    """How long before and after its edge a change of rate is looked for."""
    return max(_LEAST_WINDOW_S, sprayer.settle_s)


class RateChangeTimer:
    """Measures how far from its edge on the map each section makes each change of rate.

    It counts changes of at least a tenth between two pieces of sprayable ground that the boom
    passes for the first time, and keeps only histograms.
    """

    def __init__(
        self, taskmap: TaskMap, sprayer: Sprayer, route: Route, deposits: DepositGrid
    ) -> None:
        self._window_s = change_window_s(sprayer)
        self._map, self._route, self._deposits = taskmap, route, deposits
        self._centres_m = section_centres_m(sprayer)
        self._step = self._count = 0
        self._distances = np.zeros(round(_FURTHEST_M / _BIN_M) + 1, np.int64)
        self._middle_bin = math.ceil(self._window_s / _BIN_S)
        self._delays = np.zeros((len(CHANGE_KINDS), 2 * self._middle_bin + 1), np.int64)

    def measure(self, flows: Flows, until_s: float) -> None:
        """Time the changes met since the last call, up to a window before `until_s`.

        `flows` must begin two windows before the last call's `until_s`.
        """
        last = min(math.floor((until_s - self._window_s) / STEP_S), len(self._route.x_m) - 1)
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

    def changes(self) -> RateChanges:
        """The result so far."""
        made = int(self._distances.sum())
        median_m = _median_bin(self._distances, self._count) * _BIN_M
        late_s = {
            kind: (int(bins.sum()), (_median_bin(bins, bins.sum()) - self._middle_bin) * _BIN_S)
            for kind, bins in zip(CHANGE_KINDS, self._delays, strict=True)
        }
        return RateChanges(self._count, made, median_m if 2 * made > self._count else None, late_s)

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
            & (self._deposits.first_pass_s[self._deposits.cells(x_m, y_m)] > time_s - _FRESH_S)
            & (self._route.speed_at(time_s, self._centres_m[section]) > _LEAST_SPEED_M_S)
        )

    def _lateness(
        self, flows: Flows, time_s: Floats, section: Ints, before: Floats, after: Floats
    ) -> Floats:
        """Time from each edge to the nearest passing of the half-way rate, in the right sense."""
        offsets_s, gap_s = np.linspace(
            -self._window_s, self._window_s, _WINDOW_SAMPLES, retstep=True
        )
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


@dataclass(frozen=True)
class Score:
    """How well a map was followed.

    Attributes:
        area_m2: All sprayable ground, whatever its rate.
        covered_m2: The part of it that the boom passed over.
        target_m2: The scored ground whose rate is above 0.
        off_rate_m2: The scored ground not within 10% of its rate, for each of `CAUSES`. Where the
            rate is 0, any spray at all is off rate.
        keep_out_m2: Keep-out ground that got any spray, for each of `KEEP_OUT`.
        prescribed_l: What the map asks for on the scored ground.
        applied_l: What left the nozzles.
        rate_changes: How many changes of a tenth or more the sections met on fresh ground.
        rate_changes_made: How many of them were half done near their edge.
        median_change_m: From an edge to where its change was half done; None if most were not.
        partial: Whether the run drove only a part of the field, and is scored on that alone.
    """

    area_m2: float
    covered_m2: float
    target_m2: float
    off_rate_m2: dict[str, float]
    keep_out_m2: dict[str, float]
    prescribed_l: float
    applied_l: float
    rate_changes: int
    rate_changes_made: int
    median_change_m: float | None
    partial: bool = False

    @property
    def scored_m2(self) -> float:
        """All sprayable ground, or in a partial run that which was covered."""
        return self.covered_m2 if self.partial else self.area_m2

    @property
    def share_within_10pct(self) -> float:
        """Of the scored ground. The route's gaps count against it."""
        return _share_without(sum(self.off_rate_m2.values()), self.scored_m2)

    @property
    def share_of_covered_within_10pct(self) -> float:
        """Of the ground that the boom passed over: the machine's own score."""
        off_m2 = sum(self.off_rate_m2.values()) - self.off_rate_m2["route_gap"]
        return _share_without(off_m2, self.covered_m2)

    @property
    def share_of_target_within_10pct(self) -> float:
        """Of the ground whose rate is above 0."""
        off_m2 = sum(self.off_rate_m2.values()) - self.off_rate_m2["needless"]
        return _share_without(off_m2, self.target_m2)

    @property
    def keep_out_sprayed_m2(self) -> float:
        """All keep-out ground that got any spray."""
        return sum(self.keep_out_m2.values())

    @property
    def misapplied_m2(self) -> float:
        """Ground off its rate for any cause, and sprayed keep-out ground."""
        return sum(self.off_rate_m2.values()) + self.keep_out_sprayed_m2

    @property
    def volume_error(self) -> float | None:
        """Applied over prescribed, less 1; None if nothing is prescribed."""
        return self.applied_l / self.prescribed_l - 1 if self.prescribed_l else None


def prescribed_on(deposits: DepositGrid, taskmap: TaskMap) -> Floats:
    """The map's rate at each sample point, and NaN on keep-out ground."""
    prescribed = np.full(deposits.shape, np.nan, np.float32)
    rates, (rows, columns) = np.append(taskmap.rates, 0.0), deposits.shape
    tile_inside, tile_unsure = _sprayable_tiles(deposits, taskmap.field)
    band = max(_POINTS_AT_ONCE // columns, 1)
    for first in range(0, rows, band):
        band_rows = np.arange(first, min(first + band, rows))
        x_m, y_m = deposits.points(band_rows[:, None], np.arange(columns))
        sprayable, unsure = (
            tiles[band_rows // _TILE].repeat(_TILE, 1)[:, :columns]
            for tiles in (tile_inside, tile_unsure)
        )
        sprayable[unsure] = taskmap.field.may_spray(x_m[unsure], y_m[unsure])
        piece = taskmap.layout.locate(x_m[sprayable], y_m[sprayable])
        prescribed[first : first + band][sprayable] = rates[piece]  # Off the map is piece -1.
    return prescribed


def _sprayable_tiles(deposits: DepositGrid, field: Field) -> tuple[Bools, Bools]:
    """For each tile of cells, whether its middle is sprayable, and whether an edge may cross it."""
    west_m, south_m, _, _ = deposits.bounds_m
    size_m, edges = _TILE * deposits.cell_m, field.sprayable.boundary
    north, east = np.indices([math.ceil(count / _TILE) for count in deposits.shape]) + 0.5
    x_m, y_m = west_m + east * size_m, south_m + north * size_m
    shapely.prepare(edges)
    return field.may_spray(x_m, y_m), shapely.dwithin(
        edges, shapely.points(x_m, y_m), 0.71 * size_m
    )


def trespasses(deposits: DepositGrid, prescribed: Floats) -> Floats:
    """A row of x, y and time for each sample point on keep-out ground that was sprayed."""
    cells = np.nonzero((deposits.applied_l_ha > 0) & np.isnan(prescribed))
    return np.column_stack([*deposits.points(*cells), deposits.sprayed_s[cells]])


def score(
    deposits: DepositGrid,
    prescribed: Floats,
    taskmap: TaskMap,
    applied_l: float,
    changes: RateChanges,
    *,
    cut_short: bool = False,
    planned: bool = True,
) -> Score:
    """Compare what each point got with `prescribed_on` the same ground.

    A run is partial if it was `cut_short`, or if a route that was not `planned` leaves much out.
    """
    applied, cell_m2 = deposits.applied_l_ha, deposits.cell_m**2

    def area_m2(points: Bools) -> float:
        return int(np.count_nonzero(points)) * cell_m2

    sprayable, wanted = np.isfinite(prescribed), prescribed > 0
    covered, sprayed = np.isfinite(deposits.first_pass_s), applied > 0
    covered_m2 = area_m2(sprayable & covered)
    partial = cut_short or not (planned or covered_m2 >= MOSTLY * area_m2(sprayable))
    if partial:
        wanted &= covered
    too_much = wanted & (applied > (1 + RATE_TOLERANCE) * prescribed)
    off_rate_m2 = {
        "route_gap": area_m2(wanted & ~covered),
        "skipped": area_m2(wanted & covered & ~sprayed),
        "too_little": area_m2(sprayed & (applied < (1 - RATE_TOLERANCE) * prescribed)),
        "too_much": area_m2(too_much & (deposits.doses < 2)),
        "sprayed_twice": area_m2(too_much & (deposits.doses >= 2)),
        "needless": area_m2(sprayed & (prescribed == 0)),
    }
    x_m, y_m, _ = trespasses(deposits, prescribed).T
    inside = [
        shapely.intersects_xy(s, x_m, y_m) for s in (taskmap.field.holes, taskmap.field.no_spray)
    ]
    keep_out_points = Counter(np.select(inside, ["holes", "no_spray"], "outside").tolist())
    return Score(
        area_m2(sprayable),
        covered_m2,
        area_m2(wanted),
        off_rate_m2,
        {kind: keep_out_points[kind] * cell_m2 for kind in KEEP_OUT},
        float(prescribed.sum(where=wanted, dtype=np.float64)) * cell_m2 / M2_PER_HA,
        applied_l,
        changes.count,
        changes.made,
        changes.median_m,
        partial,
    )


def _share_without(part_m2: float, whole_m2: float) -> float:
    return max(1 - part_m2 / whole_m2, 0.0) if whole_m2 else float(part_m2 == 0)
