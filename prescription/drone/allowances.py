"""Allowing for a map's faults: weeds in the wrong place, weeds missed, and a margin."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.special import ndtr

from prescription.arrays import Floats
from prescription.density.map import DensityMap

MISSED_REACH_M = 5.0
"""Standard deviation of how far missed weeds stand from found ones. An assumption."""

MISSED_NEARBY_SHARE = 0.5
"""Of the missed weeds. The rest may be anywhere. An assumption."""


def displaced(values: Floats, sd_cells: float) -> tuple[Floats, Floats]:
    """Mean and variance of what is really in each cell, if positions have a normal error.

    NaN marks cells without a value, which stay so and take no part.
    """
    if not sd_cells:
        return values, np.zeros_like(values)
    mean = _blurred(values, sd_cells)
    return mean, np.maximum(_blurred(values**2, sd_cells) - mean**2, 0.0)


def missed_m2(found_m2: Floats, share: float, cell_m: float) -> Floats:
    """The expected density of the weeds that were missed, if they are `share` of all weeds."""
    nearby_m2 = _blurred(found_m2, MISSED_REACH_M / cell_m)
    spread_m2 = MISSED_NEARBY_SHARE * nearby_m2 + (1 - MISSED_NEARBY_SHARE) * np.nanmean(found_m2)
    return share / (1 - share) * spread_m2


def grow_patches(density: DensityMap, margin_m: float) -> DensityMap:
    """The map with each cell as weedy as the weediest that comes within `margin_m` of it.

    This is a map to choose doses on. It overstates the weeds, so plans are scored on the original,
    whose realizations it keeps.
    """
    cells = density.cells
    by_mean = np.argsort(density.probabilities @ density.levels_m2)
    rank = np.zeros(cells.grid.shape, np.int32)
    rank[cells.inside] = np.argsort(by_mean)[density.classes]
    radius = round(margin_m / cells.grid.cell_m, 6)
    grown = rank.copy()
    for rows in range(min(math.ceil(radius) + 1, len(rank))):
        # Distances are between the cells' edges, so any margin reaches the next cell.
        columns = math.ceil(math.sqrt(radius**2 - max(rows - 1, 0) ** 2))
        widest = ndimage.maximum_filter1d(rank, 2 * columns + 1, axis=1)
        north, south = np.s_[rows:], np.s_[: len(rank) - rows]
        np.maximum(grown[north], widest[south], out=grown[north])
        np.maximum(grown[south], widest[north], out=grown[south])
    return replace(density, classes=by_mean[grown[cells.inside]])


def _blurred(values: Floats, sd_cells: float) -> Floats:
    # The chance that a point anywhere in a cell lands so many cells away: the second difference
    # of the integral of the normal distribution. A sampled bell is wrong for errors under a cell.
    reach = math.ceil(4 * sd_cells)
    z = np.arange(-reach - 1, reach + 2) / sd_cells
    kernel = np.diff(z * ndtr(z) + np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi), 2).clip(0)
    known = ~np.isnan(values)
    layers = np.stack([np.where(known, values, 0.0), known])
    for axis in (1, 2):
        layers = ndimage.correlate1d(layers, kernel, axis, mode="constant")
    return np.divide(layers[0], layers[1], np.full(values.shape, np.nan), where=known)
