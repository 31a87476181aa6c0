"""What it costs to give a piece of a map another rate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from prescription.arrays import Floats, Ints
from prescription.taskmap.layouts import OFF_MAP
from prescription.taskmap.model import TaskMap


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
