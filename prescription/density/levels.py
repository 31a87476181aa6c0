"""The ladder of densities that stand for all densities in a `DensityMap`."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from prescription.arrays import Floats

LEVELS = 192
"""Rungs of a ladder, with 0. An index fits a byte."""

_SPAN = 1e5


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
