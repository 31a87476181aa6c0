"""Each cell's density as equally likely values, allowing for misplaced and missed weeds."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.special import gammainc, gammaincinv, ndtr, ndtri

from prescription.base.arrays import Bools, Floats, Ints
from prescription.density.cells import Cells
from prescription.density.map import DensityMap, ladder

SLICES = 128

Draws = Callable[[int, int], Iterator[NDArray[np.uint8]]]
"""Given a count and a seed, yields that many sets of a slice for each of some cells."""

# Classes of exact values are 0.4% wide; where there is scatter, 4% loses nothing.
_EXACT_STEP = 0.004

_SCATTERED_STEP = 0.04
_SCATTER_STEP = 0.15
_LEAST_SCATTER = 0.02
_MOST_SCATTER = 12.0
_SPAN = 1e4

MISSED_REACH_M = 5.0
"""Standard deviation of how far missed weeds stand from found ones. An assumption."""

MISSED_NEARBY_SHARE = 0.5
"""Of the missed weeds. The rest may be anywhere. An assumption."""


@dataclass(frozen=True, eq=False)
class Slices:
    """The distributions of some cells, each cut into `SLICES` equally likely parts.

    Attributes:
        density_m2: The mean of each part, ascending, shape (classes, SLICES).
        classes: The class of each cell.
    """

    density_m2: Floats
    classes: Ints

    @classmethod
    def of_moments(cls, mean_m2: Floats, variance_m4: Floats) -> Slices:
        """Gamma distributions of these means and variances. The overall mean is kept exactly."""
        scatter = np.divide(
            np.sqrt(variance_m4), mean_m2, np.zeros_like(mean_m2), where=mean_m2 > 0
        )
        rung = np.log(scatter.clip(_LEAST_SCATTER, _MOST_SCATTER) / _LEAST_SCATTER) / _SCATTER_STEP
        rung = np.rint(rung).astype(np.intp)
        least_m2 = max(float(mean_m2.max()) / _SPAN, np.finfo(np.float32).tiny.item())
        height = np.log(np.maximum(mean_m2, least_m2) / least_m2)
        step = np.where(rung > 0, _SCATTERED_STEP, _EXACT_STEP)
        rungs = int(rung.max()) + 1
        keys, classes = numbered(((height / step).astype(np.intp) + (mean_m2 > 0)) * rungs + rung)
        class_m2 = np.bincount(classes, mean_m2) / np.bincount(classes)
        shapes = _gamma_slices(_LEAST_SCATTER * np.exp(_SCATTER_STEP * np.arange(rungs)))
        shapes[0] = 1.0
        return cls(class_m2[:, None] * shapes[keys % rungs], classes)

    def pooled_m2(self, shares: Floats) -> Floats:
        """Quantiles of the density of a cell that is picked at random."""
        order = np.argsort(self.density_m2, axis=None)
        below = np.cumsum(np.bincount(self.classes).repeat(SLICES)[order])
        return self.density_m2.ravel()[order][np.searchsorted(below, shares * below[-1])]


def numbered(keys: Ints) -> tuple[Ints, Ints]:
    """Like `np.unique` with the inverse, for small whole numbers, without sorting."""
    occurs = np.bincount(keys) > 0
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[keys]


def density_map(
    cells: Cells,
    is_seen: Bools,
    seen: Slices,
    unseen: tuple[Slices, Draws] | None,
    shared_error: float,
) -> DensityMap:
    """Join the seen and the unseen cells, under a lognormal factor that all of them share.

    Seen cells scatter independently. Unseen ones follow their `Draws`. The factor has a mean of 1
    and the standard deviation `shared_error`.
    """
    table_m2, classes = seen.density_m2, np.empty(cells.count, np.intp)
    classes[is_seen] = seen.classes
    if unseen:
        classes[~is_seen] = len(table_m2) + unseen[0].classes
        table_m2 = np.vstack([table_m2, unseen[0].density_m2])
    sigma = math.sqrt(math.log1p(shared_error**2))
    levels_m2 = ladder(float(table_m2.max()) * math.exp(3 * sigma))
    position = np.interp(table_m2, levels_m2, np.arange(len(levels_m2)))
    probabilities = _on_levels(position, len(levels_m2))
    if sigma:
        factors = np.exp(sigma * ndtri((np.arange(4 * SLICES) + 0.5) / (4 * SLICES)))
        moved_m2 = np.outer(levels_m2, factors / factors.mean())
        moved = np.interp(moved_m2, levels_m2, np.arange(len(levels_m2)))
        probabilities = probabilities @ _on_levels(moved, len(levels_m2))

    # On a geometric ladder a factor is a shift. Each slice rounds its own way, which keeps means.
    rung = math.log(levels_m2[2] / levels_m2[1])
    dither = (np.arange(SLICES) * 49 % SLICES + 0.5) / SLICES
    dithered = (
        np.where(position + dither < 1, -np.inf, position + dither).astype(np.float32).ravel()
    )
    first_slice, gaps = (classes * SLICES).astype(np.int32), np.flatnonzero(~is_seen)

    def realizations(count: int, seed: int) -> Iterator[NDArray[np.uint8]]:
        random = np.random.default_rng(seed)
        # One draw from each equally likely range of the factor gives steady intervals.
        scores = ndtri((random.permutation(count) + 0.5) / count)
        draws = unseen[1](count, seed) if unseen else None
        for shift in (sigma * (scores - sigma / 2) / rung).tolist():
            which = np.frombuffer(random.bytes(cells.count), np.uint8) % SLICES
            if draws:
                which[gaps] = next(draws)
            levels = (dithered + shift).clip(0, len(levels_m2) - 1).astype(np.uint8)
            yield levels.take(first_slice + which)

    return DensityMap(cells, levels_m2, probabilities, classes, realizations)


def slice_of_score(score: Floats) -> NDArray[np.uint8]:
    """The slice in which each standard normal score falls."""
    return np.minimum(ndtr(score) * SLICES, SLICES - 1).astype(np.uint8)


def _gamma_slices(scatter: Floats) -> Floats:
    """The slices of gamma distributions of mean 1, for each coefficient of variation."""
    shape = scatter[:, None] ** -2
    edges = gammaincinv(shape, np.linspace(0, 1, SLICES + 1))
    return np.diff(gammainc(shape + 1, edges), axis=1) * SLICES


def _on_levels(position: Floats, levels: int) -> Floats:
    """For rows of equally likely positions on a ladder, each level's chance. Means are kept."""
    rows, parts = position.shape
    below = np.minimum(position.astype(np.intp), levels - 2)
    at, upper = (np.arange(rows)[:, None] * levels + below).ravel(), (position - below).ravel()
    chances = np.bincount(at, 1 - upper, rows * levels) + np.bincount(at + 1, upper, rows * levels)
    return chances.reshape(rows, levels) / parts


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
