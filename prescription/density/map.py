"""The `DensityMap`: each cell's distribution over fixed density levels, and realizations."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from prescription.base.arrays import Floats, Ints
from prescription.base.errors import InputError
from prescription.density.cells import Cells

LEVELS = 192
"""Number of density levels, 0 included. An index fits in a byte."""

_SPAN = 1e5


@dataclass(frozen=True, eq=False)
class DensityMap:
    """The true density of one species in each cell of a field, as far as it is known.

    Cells with nearly the same distribution share a class, so the expectation of any function of
    density is a small matrix product and a look-up.

    Attributes:
        cells: The field's cells; per-cell arrays follow their order.
        levels_m2: Ascending densities, from 0, that stand for all densities; see `ladder`.
        probabilities: Chance of each level in each class, shape (classes, levels).
        classes: The class of each cell.
        realizations: Given a count and a seed, yields that many equally likely fields, one at a
            time. Each holds every cell's index into `levels_m2`.
    """

    cells: Cells
    levels_m2: Floats
    probabilities: Floats
    classes: Ints
    realizations: Callable[[int, int], Iterator[NDArray[np.uint8]]]

    def prepare_realizations(self) -> None:
        """Do now what the first realization would have to wait for, by asking for none."""
        list(self.realizations(0, 0))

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

    @cached_property
    def overall(self) -> Floats:
        """The chance of each level in a cell picked at random."""
        sizes = np.bincount(self.classes, minlength=len(self.probabilities))
        return np.asarray(sizes @ self.probabilities / len(self.classes))

    def chance_above(self, threshold_m2: float) -> Floats:
        """Each cell's chance of a density above `threshold_m2`."""
        if threshold_m2 < 0:
            return np.ones(len(self.classes))
        # A level above 0 stands for the densities that are nearer to it than to any other.
        lower_m2 = (self.levels_m2[1:] + self.levels_m2[:-1]) / 2
        upper_m2 = np.append(lower_m2[1:], self.levels_m2[-1])
        above = np.clip((upper_m2 - threshold_m2) / (upper_m2 - lower_m2), 0.0, 1.0)
        return np.minimum(self.probabilities @ np.append(0.0, above), 1.0)[self.classes]

    def quantile_m2(self, share: float) -> Floats:
        """The level that each cell's density stays at or below with the chance `share`."""
        if not 0 <= share <= 1:
            raise InputError("A share must be from 0 to 1, not {share:g}.", share=share)
        below = (np.cumsum(self.probabilities, axis=1)[:, :-1] < share).sum(axis=1)
        return np.asarray(self.levels_m2[below][self.classes])


def ladder(highest_m2: float) -> Floats:
    """0, then a geometric series in steps of 6% from 1/100,000 of `highest_m2` up to it."""
    top_m2 = highest_m2 if highest_m2 > 0 else 1.0
    return np.concatenate([[0.0], np.geomspace(top_m2 / _SPAN, top_m2, LEVELS - 1)])


def nearest_level(levels_m2: Floats, density_m2: Floats) -> NDArray[np.uint8]:
    """The index of the level nearest to each density."""
    return np.searchsorted((levels_m2[1:] + levels_m2[:-1]) / 2, density_m2).astype(np.uint8)


def level_shares(levels_m2: Floats, density_m2: Floats) -> Floats:
    """Split each density between the two levels round it, so that the mean is kept.

    Returns:
        Shape (densities, levels); each row sums to 1. Densities above the ladder go to its top.
    """
    position = np.interp(density_m2, levels_m2, np.arange(len(levels_m2)))
    return np.maximum(1 - np.abs(position[:, None] - np.arange(len(levels_m2))), 0.0)
