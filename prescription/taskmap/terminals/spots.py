"""Fit a map of spots to a terminal by raising rates only, so that no weed is dropped."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from prescription.base.arrays import Bools, Floats, Ints
from prescription.taskmap.polygons import number_patches

_OFF_GROUND = -1.0
_SIDES = (np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:])
_DEAR = 100  # Times the usual cost of the moves in one round.


def with_fewer_levels(rates: Floats, areas_m2: Floats, count: int) -> Floats:
    """At most `count` rates, 0 among them. The rate that costs least to raise goes first."""
    levels, level = np.unique(np.append(0.0, rates), return_inverse=True)
    areas = np.bincount(level[1:], areas_m2.ravel(), len(levels))
    new = levels.copy()
    while len(left := np.unique(new)) > count:
        extra = np.bincount(np.searchsorted(left, new), areas)[1:-1] * np.diff(left)[1:]
        cheapest = 1 + int(extra.argmin())
        new[new == left[cheapest]] = left[cheapest + 1]
    return new[level[1:]].reshape(rates.shape)


def without_small_patches(rates: Floats, areas_m2: Floats, least_m2: float) -> Floats:
    """Raise each small patch to a neighbour's rate or, if it has no higher one, widen it."""
    while True:
        patches = _Patches.of(rates, areas_m2)
        is_small = (patches.area_m2 < least_m2) & (patches.area_m2 > 0)
        new = patches.raised(is_small & np.isfinite(patches.next_rate))
        if np.array_equal(new, rates):
            peaks = np.where(is_small[patches.number], rates, 0.0)
            new = np.where(areas_m2 > 0, np.maximum(rates, widened(peaks, (1, 1))), rates)
        if np.array_equal(new, rates):
            return rates
        rates = new


def with_fewer_patches(rates: Floats, areas_m2: Floats, count: int) -> Floats:
    """Do away with about `count` patches, by the gaps and strips that take least product."""
    patches = _Patches.of(rates, areas_m2)
    ends, bridge_m2 = _bridges(np.where(areas_m2 > 0, rates, 0.0) > 0, float(areas_m2.max()))
    # A strip joins two spots into one only if it and both of them have the same rate.
    joined = patches.number.ravel()[ends]
    end_rates = patches.rate[joined].max(axis=0, initial=0)
    lifts = ((end_rates - patches.rate[joined]) * patches.area_m2[joined]).sum(axis=0)
    rises = np.flatnonzero(np.isfinite(patches.next_rate))
    rise_costs = (patches.next_rate - patches.rate)[rises] * patches.area_m2[rises]
    costs = np.append(rise_costs, bridge_m2 * end_rates + lifts)
    chosen = np.argsort(costs, kind="stable")[:count]
    # One dear move, such as spraying all clean ground, waits until the cheap ones are counted.
    chosen = chosen[costs[chosen] <= _DEAR * costs[chosen[len(chosen) // 2 :][:1]].sum()]
    raised = np.zeros(len(patches.rate), bool)
    raised[rises[chosen[chosen < len(rises)]]] = True
    new, built = patches.raised(raised), chosen[chosen >= len(rises)] - len(rises)
    least = np.zeros(len(patches.rate))
    np.maximum.at(least, joined[:, built].ravel(), np.tile(end_rates[built], 2))
    new = np.maximum(new, least[patches.number])
    lanes, steps = np.divmod(ends[:, built], rates.shape[1])
    for (lane, to_lane), (step, to_step), rate in zip(
        lanes.T.tolist(), steps.T.tolist(), end_rates[built].tolist(), strict=True
    ):
        along = new[lane, min(step, to_step) : max(step, to_step) + 1]
        across = new[min(lane, to_lane) : max(lane, to_lane) + 1, to_step]
        np.maximum(along, rate, out=along)
        np.maximum(across, rate, out=across)
    return new


def pooled(rates: Floats, pieces: tuple[int, int]) -> Floats:
    """Give each tile of so many pieces the highest rate in it, which straightens outlines."""
    for axis, size in enumerate(pieces):
        length = rates.shape[axis]
        highest = np.maximum.reduceat(rates, np.arange(0, length, size), axis)
        rates = highest.take(np.arange(length) // size, axis)
    return rates


def widened(rates: Floats, reach: tuple[int, int]) -> Floats:
    """The highest rate within so many pieces along each axis."""
    for axis, pieces in enumerate(reach):
        old = np.moveaxis(rates, axis, 0)
        new = old.copy()
        for shift in range(1, min(pieces + 1, len(old))):
            np.maximum(new[shift:], old[:-shift], out=new[shift:])
            np.maximum(new[:-shift], old[shift:], out=new[:-shift])
        rates = np.moveaxis(new, 0, axis)
    return rates


def a_swath_wide(
    rates: Floats, sides_m: tuple[float, float], swath_m: float, *, all_spots: bool
) -> Floats:
    """Widen spots by half a swath all round: all of them, or those narrower than a swath.

    A drone lays out its own lines and gives its whole swath one rate, so a weed is sure of its
    dose only if the rate holds for half a swath on every side.
    """
    down, across = (math.ceil(swath_m / 2 / side_m - 0.01) for side_m in sides_m)
    spots = rates
    if not all_spots:
        wide = widened(-widened(-np.sign(rates), (down, across)), (down, across)) > 0
        spots = np.where(wide, 0.0, rates)
    grown = widened(spots, (down, across))
    return grown if all_spots else np.where(rates > 0, rates, grown)


@dataclass(frozen=True, eq=False)
class _Patches:
    """The patches of equal rate on sprayable ground.

    Attributes:
        number: The patch of each piece.
        next_rate: For each patch, the lowest rate beside it that is above its own; else infinity.
    """

    rates: Floats
    number: Ints
    rate: Floats
    area_m2: Floats
    next_rate: Floats

    @classmethod
    def of(cls, rates: Floats, areas_m2: Floats) -> _Patches:
        shown = np.where(areas_m2 > 0, rates, _OFF_GROUND)
        number = number_patches(shown)
        rate, next_rate = np.empty(number.max() + 1), np.full(number.max() + 1, np.inf)
        rate[number] = shown
        for one, other in _SIDES + tuple(sides[::-1] for sides in _SIDES):
            lower = (shown[one] < shown[other]) & (shown[one] >= 0)
            np.minimum.at(next_rate, number[one][lower], shown[other][lower])
        area_m2 = np.asarray(np.bincount(number.ravel(), areas_m2.ravel()), np.float64)
        return cls(rates, number, rate, area_m2, next_rate)

    def raised(self, chosen: Bools) -> Floats:
        """The rates with some patches at their `next_rate`."""
        return np.where(chosen[self.number], self.next_rate[self.number], self.rates)


def _bridges(sprayed: Bools, piece_m2: float) -> tuple[Ints, Floats]:
    """The shortest strips that would join all spots: their two end pieces, and their areas."""
    if not sprayed.any():
        return np.empty((2, 0), np.intp), np.empty(0)
    spot = number_patches(sprayed.astype(np.float64)).ravel()
    nearest = _nearest(sprayed)
    owner = spot[nearest]
    ends = np.hstack(
        [np.stack([nearest[a], nearest[b]])[:, owner[a] != owner[b]] for a, b in _SIDES]
    )
    lengths = abs(np.diff(np.divmod(ends, sprayed.shape[1]), axis=1)).sum(axis=(0, 1)) - 1
    order = np.argsort(lengths, kind="stable")
    low, high = np.sort(spot[ends[:, order]], axis=0).astype(np.int64)
    firsts = np.sort(np.unique(low * len(spot) + high, return_index=True)[1])
    # Kruskal's method: a strip between spots that are joined already would only enclose a gap.
    parent, kept = list(range(int(spot.max()) + 1)), []

    def root(node: int) -> int:
        while parent[node] != node:
            parent[node] = parent[parent[node]]
            node = parent[node]
        return node

    for at, one, other in np.column_stack([firsts, low[firsts], high[firsts]]).tolist():
        if root(one) != root(other):
            parent[root(other)] = root(one)
            kept.append(at)
    return ends[:, order[kept]], lengths[order[kept]] * piece_m2


def _nearest(sprayed: Bools) -> Ints:
    """For each piece, the number of the sprayed piece that is fewest moves away."""
    (lanes, steps), far = sprayed.shape, 2 * sum(sprayed.shape)
    step = np.arange(steps, dtype=np.int32)
    before = np.maximum.accumulate(np.where(sprayed, step, -far), axis=1)
    after = np.minimum.accumulate(np.where(sprayed, step, far)[:, ::-1], axis=1)[:, ::-1]
    nearest = np.where(step - before <= after - step, before, after)
    moves = abs(nearest - step)
    nearest += np.arange(lanes, dtype=np.int32)[:, None] * steps
    for way, order in ((-1, range(1, lanes)), (1, range(lanes - 2, -1, -1))):
        for lane in order:
            closer = moves[lane + way] + 1 < moves[lane]
            moves[lane, closer] = moves[lane + way, closer] + 1
            nearest[lane, closer] = nearest[lane + way, closer]
    return nearest
