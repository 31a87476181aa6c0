"""What every density model offers: each cell's distribution, and whole realizations."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from prescription.arrays import Floats, Ints
from prescription.cells import Cells


@dataclass(frozen=True, eq=False)
class DensityMap:
    """The true density of one species in each cell of a field, as far as it is known.

    Cells with nearly the same distribution share a class, so the expectation of any function of
    density is a small matrix product and a look-up.

    Attributes:
        cells: The field's cells; per-cell arrays follow their order.
        levels_m2: Ascending densities, from 0, that stand for all densities.
        probabilities: Chance of each level in each class, shape (classes, levels).
        classes: The class of each cell.
        realizations: Given a count and a seed, yields that many equally likely per-cell arrays of
            density (float32, per m²), one at a time.
    """

    cells: Cells
    levels_m2: Floats
    probabilities: Floats
    classes: Ints
    realizations: Callable[[int, int], Iterator[Floats]]

    def expect(self, at_levels: Floats) -> Floats:
        """Each cell's expectation of a function that is given by its values at `levels_m2`."""
        return np.asarray((self.probabilities @ at_levels)[self.classes])

    @cached_property
    def mean_m2(self) -> Floats:
        """Expected density of each cell."""
        return self.expect(self.levels_m2)

    @cached_property
    def sd_m2(self) -> Floats:
        """Standard deviation of each cell's density."""
        return np.sqrt(np.maximum(self.expect(self.levels_m2**2) - self.mean_m2**2, 0.0))
