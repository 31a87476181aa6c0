"""What it costs to change a piece's rate, and the few rates that serve a map best."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from prescription.base.arrays import Floats, Ints
from prescription.taskmap.layouts import OFF_MAP, Blocks
from prescription.taskmap.model import TaskMap

_MOST_CANDIDATES = 300


@dataclass(frozen=True, eq=False)
class Loss:
    """Loss per hectare as a function of the rate: profit forgone, or else squared rate error.

    Each piece has a row of `terms`, and rows add: the loss of several pieces at one rate is
    `at` of the weighted sum of their rows. With profit curves the terms are the negated profits at
    `knots`. Without, they are the coefficients of (rate - wanted)².
    """

    terms: Floats
    knots: Floats | None

    @classmethod
    def of(cls, taskmap: TaskMap) -> Loss:
        """The best measure that a map allows."""
        if taskmap.curves and len(taskmap.curves.rates) > 1:
            return cls(-taskmap.curves.profit_per_ha, taskmap.curves.rates)
        wanted = taskmap.rates
        return cls(np.column_stack([wanted**2, -2 * wanted, np.ones_like(wanted)]), None)

    def terms_of(self, pieces: Ints) -> Floats:
        """The rows of some pieces; zeros for `OFF_MAP`."""
        return np.where((pieces == OFF_MAP)[:, None], 0.0, self.terms[pieces])

    def summed(self, group: Ints, weights: Floats) -> Floats:
        """One row for each group of pieces, where groups are numbered from 0."""
        return np.column_stack([np.bincount(group, column * weights) for column in self.terms.T])

    def basis(self, rates: Floats) -> Floats:
        """The matrix that turns rows of terms into their loss at each of `rates`."""
        if self.knots is None:
            return np.vstack([np.ones_like(rates), rates, rates**2])
        return np.vstack([np.interp(rates, self.knots, row) for row in np.eye(len(self.knots))])

    def at(self, terms: Floats, rates: Floats, rows: Ints | None = None) -> Floats:
        """The loss of each row of `terms`, or of each of `rows`, at its own rate."""
        rows = np.arange(len(terms)) if rows is None else rows
        if self.knots is None:
            return terms[rows, 0] + rates * (terms[rows, 1] + rates * terms[rows, 2])
        place = np.interp(rates, self.knots, np.arange(len(self.knots)))
        below = np.minimum(place.astype(np.intp), len(self.knots) - 2)
        share = place - below
        return terms[rows, below] * (1 - share) + terms[rows, below + 1] * share


def boom_groups(taskmap: TaskMap) -> Ints | None:
    """For a boom with one rate across its width, a number shared by blocks it meets at once."""
    blocks, sprayer = taskmap.layout, taskmap.sprayer
    if not isinstance(blocks, Blocks) or sprayer is None or sprayer.rate_per_section:
        return None
    middles_m = (blocks.across_edges_m[1:] + blocks.across_edges_m[:-1]) / 2
    swath = np.floor(middles_m / blocks.passes.spacing_m + 0.5).astype(np.intp)
    steps = blocks.shape[1]
    return ((swath - swath.min())[:, None] * steps + np.arange(steps)).ravel()


def with_levels(taskmap: TaskMap, count: int, areas_m2: Floats) -> TaskMap:
    """The map with at most `count` rates, 0 among them, chosen to lose least.

    Each piece moves to the chosen rate next above or next below its own, whichever loses less,
    and a piece at 0 stays there. Under that rule the choice is a shortest path, and is exact
    among the candidates: the map's own rates (300 of them, if it has more) and the deliverable
    ones between.
    """
    present = np.union1d(taskmap.rates, [0.0])
    if len(present) <= count:
        return taskmap
    loss = Loss.of(taskmap)
    group = _decision_groups(taskmap, loss)
    own = np.zeros(group.max() + 1)
    own[group] = taskmap.rates
    candidates = _candidates(present, loss, count)
    terms, basis = loss.summed(group, areas_m2), loss.basis(candidates)
    order = np.argsort(own, kind="stable")[np.count_nonzero(own == 0) :]
    chosen = candidates[_best_levels(own[order], terms[order], basis, candidates, count)]
    below = chosen[np.searchsorted(chosen, own, side="right") - 1]
    above = chosen[np.minimum(np.searchsorted(chosen, own), len(chosen) - 1)]
    new = np.where(loss.at(terms, above) < loss.at(terms, below), above, below)
    return replace(taskmap, rates=new[group])


def _decision_groups(taskmap: TaskMap, loss: Loss) -> Ints:
    """Pieces that must, or may as well, get the same new rate."""
    level = np.unique(taskmap.rates, return_inverse=True)[1]
    if loss.knots is None:
        return level
    if (swath := boom_groups(taskmap)) is None:
        return np.arange(taskmap.layout.size)
    return np.unique(swath * (level.max() + 1) + level, return_inverse=True)[1]


def _candidates(present: Floats, loss: Loss, count: int) -> Floats:
    if loss.knots is not None:
        between = (loss.knots > present[1]) & (loss.knots < present[-1])
        present = np.union1d(present, loss.knots[between])
    if len(present) <= _MOST_CANDIDATES:
        return present
    # Half follow where the rates crowd, and half spread over their range.
    half = max(_MOST_CANDIDATES, count) // 2
    by_rank = np.linspace(0, len(present) - 1, half).astype(np.intp)
    by_size = np.searchsorted(present, np.linspace(present[1], present[-1], half))
    return present[np.union1d(by_rank, by_size)]


def _best_levels(own: Floats, terms: Floats, basis: Floats, rates: Floats, count: int) -> list[int]:
    """Indices of the best `count` of `rates`, for groups in ascending order of their `own` rate."""
    size = len(rates)
    first, past = np.searchsorted(own, rates, "left"), np.searchsorted(own, rates, "right")
    # between[i, j]: the loss of groups in (rates[i], rates[j]] if no rate between them is chosen.
    between, beyond = np.full((size, size), np.inf), np.empty(size)
    for low in range(size):
        at_low = terms[past[low] :] @ basis[:, low]
        beyond[low] = at_low.sum()
        for high in range(low + 1, size):
            at_high = terms[past[low] : past[high]] @ basis[:, high]
            free = first[high] - past[low]
            between[low, high] = (
                np.minimum(at_low[:free], at_high[:free]).sum() + at_high[free:].sum()
            )
    total, came_from = np.where(np.arange(size) == 0, 0.0, np.inf), []
    for _ in range(min(count, size) - 1):
        paths = total[:, None] + between
        came_from.append(paths.argmin(axis=0))
        total = paths.min(axis=0)
    chosen = [int(np.argmin(total + beyond))]
    for step in reversed(came_from):
        chosen.append(int(step[chosen[-1]]))
    return chosen[::-1]
