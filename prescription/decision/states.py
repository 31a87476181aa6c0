"""Cells grouped by all that is known about them, so that each group is worked out once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from prescription.agronomy.economics import Economics, Quantity
from prescription.arrays import Bools, Floats, Ints
from prescription.cells import Cells
from prescription.density.map import DensityMap

_MOST_STATES = 32_768
_MOST_STRATA = 216
_MOST_BINS = 48


@dataclass(frozen=True, eq=False)
class States:
    """Cells in one state share their ground's stratum and each species' distribution.

    Attributes:
        densities: Each species' map.
        of_cell: The state of each cell.
        stratum: The stratum of each state: ground alike in yield, stand and emergence.
        stratum_of_cell: The stratum of each cell.
        probabilities: For each species, the chance of each of its levels in each state.
    """

    densities: tuple[DensityMap, ...]
    of_cell: Ints
    stratum: Ints
    stratum_of_cell: Ints
    probabilities: tuple[Floats, ...]

    @classmethod
    def of(cls, densities: Sequence[DensityMap], economics: Economics) -> States:
        """Group the cells. One species on even ground keeps its own classes, and loses nothing."""
        maps = economics.maps
        strata: Ints = np.zeros(densities[0].cells.count, np.intp)
        if len(densities) == 1 and not maps:
            only = densities[0]
            stratum = np.zeros(len(only.probabilities), np.intp)
            return cls((only,), only.classes, stratum, strata, (only.probabilities,))
        if maps:
            bins = min(round(_MOST_STRATA ** (1 / len(maps))), _MOST_BINS)
            strata = _combine([_bin(values, bins) for values in maps])
        room = _MOST_STATES / (strata.max() + 1)
        bins = int(np.clip(room ** (1 / len(densities)), 4, _MOST_BINS))
        of_cell = _combine([strata, *(_bin(np.log1p(item.mean_m2), bins) for item in densities)])
        stratum = np.zeros(of_cell.max() + 1, np.intp)
        stratum[of_cell] = strata
        mixed = tuple(_mix(item, of_cell) for item in densities)
        return cls(tuple(densities), of_cell, stratum, strata, mixed)

    @property
    def cells(self) -> Cells:
        """The field's cells."""
        return self.densities[0].cells

    @property
    def count(self) -> int:
        """Number of states."""
        return len(self.stratum)

    @cached_property
    def mean_m2(self) -> list[Floats]:
        """For each species, the expected density in each state."""
        pairs = zip(self.probabilities, self.densities, strict=True)
        return [chances @ density.levels_m2 for chances, density in pairs]

    def shares(self, ground: Bools) -> tuple[Floats, Floats]:
        """The share of the field that is in each state and among some cells, and that is not."""
        return (
            np.bincount(self.of_cell[ground], minlength=self.count) / self.cells.count,
            np.bincount(self.of_cell[~ground], minlength=self.count) / self.cells.count,
        )

    def by_stratum(self, quantity: Quantity) -> Floats:
        """A quantity's mean in each stratum."""
        if not quantity.is_map:
            return np.full(self.stratum.max() + 1, quantity.average)
        sums = np.bincount(self.stratum_of_cell, np.asarray(quantity.mean))
        return sums / np.bincount(self.stratum_of_cell)


def _bin(values: Floats, count: int) -> Ints:
    low, high = np.quantile(values, [0.001, 0.999])
    return np.digitize(values, np.linspace(low, high, count + 1)[1:-1])


def _combine(labels: Sequence[Ints]) -> Ints:
    """Number the combinations of labels that occur."""
    keys = np.ravel_multi_index(tuple(labels), [int(label.max()) + 1 for label in labels])
    return np.unique(keys, return_inverse=True)[1]


def _mix(density: DensityMap, of_cell: Ints) -> Floats:
    """The distribution in each state: the average over its cells, which keeps every mean."""
    shares = 1 / np.bincount(of_cell)[of_cell]
    shape = (of_cell.max() + 1, len(density.probabilities))
    return sparse.csr_array((shares, (of_cell, density.classes)), shape) @ density.probabilities
