"""What a map owes to ratings: each class's typical density is in doubt, all over the field."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from geostats.counts.marginal import Tallies
from prescription.density.map import DensityMap, nearest_level

_SHARED = 0.3
"""An assumption: the share of the doubt about where a density lies within its class that the whole
field has in common. Half of it is common to all classes too, as a scout rates high or low."""


def with_class_doubt(density: DensityMap, ratings: Tallies) -> DensityMap:
    """The same map, but each realization has its own typical density within each class.

    Densities stay in their class and keep their order, and over many realizations each cell keeps
    its distribution.
    """
    levels_m2, shares = density.levels_m2, density.overall
    # Where classes overlap, each stretch between two upper bounds counts as one.
    tops = np.unique(np.append(0, nearest_level(levels_m2, ratings.limits_m2[1])))
    stretches = np.split(np.arange(len(levels_m2)), tops.astype(np.intp) + 1)
    stretches = [levels[shares[levels] > 0] for levels in stretches]

    def realizations(count: int, seed: int) -> Iterator[NDArray[np.uint8]]:
        rng = np.random.default_rng((seed, 3))
        for field in density.realizations(count, seed):
            table, common = np.arange(len(levels_m2), dtype=np.uint8), rng.standard_normal()
            for levels in filter(len, stretches):
                below = np.cumsum(shares[levels]) / shares[levels].sum()
                scores = ndtri((below - np.diff(below, prepend=0) / 2).clip(1e-9, 1 - 1e-9))
                error = math.sqrt(_SHARED / 2) * (common + rng.standard_normal())
                moved = ndtr(math.sqrt(1 - _SHARED) * scores + error)
                table[levels] = levels[np.searchsorted(below[:-1], moved)]
            yield table[field]

    return replace(density, realizations=realizations)
