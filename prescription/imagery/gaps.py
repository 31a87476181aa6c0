"""Ground that the drone did not see, which must not be taken for clean ground."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.special import ndtr, ndtri

from geostats import Grid, Model, Samples, fit_variogram, krige
from geostats.simulation import simulate
from prescription.base.arrays import Bools, Floats, Ints
from prescription.imagery.uncertainty import SLICES, Slices, numbered, slice_of_score

_LEAST_FOR_PATTERN = 100
_CLUSTERS = 80
_CLUSTER_OFFSETS = (0, 1, 2, 4, 8, 16)
_NEIGHBOURS = 20
_MOST_TARGETS = 30_000
_MOST_SCORE = 4.0
_SCORE_STEP = 0.1
_SD_STEPS = 10
_DRAWN_CELLS = 128**2
_FINER = 8


@dataclass(frozen=True, eq=False)
class Gaps:
    """The unseen cells of a field.

    Attributes:
        slices: Their distributions, in the order of the cells.
        model: The variogram of the seen ground's normal scores.
        kriged: Whether the distributions follow the seen ground nearby.
    """

    grid: Grid
    where: Bools
    slices: Slices
    model: Model
    kriged: bool

    @classmethod
    def of(
        cls, grid: Grid, where: Bools, mean_m2: Floats, seen: Slices, *, by_kriging: bool
    ) -> Gaps:
        """Fill the cells `where`, from a raster of means that is NaN but for the `seen` cells.

        Far from seen ground, and everywhere without kriging, a cell is like any seen cell picked
        at random. Its best dose is then the best uniform dose of the seen ground.
        """
        scores = _normal_scores(mean_m2)
        model = _variogram(grid, scores)
        kriged = by_kriging and bool(model.structures)
        count = int(where.sum())
        mean, sd = (
            _kriged(grid, where, scores, model) if kriged else (np.zeros(count), np.ones(count))
        )
        return cls(grid, where, _back_transformed(mean, sd, seen), model, kriged)

    def draws(self, count: int, seed: int) -> Iterator[NDArray[np.uint8]]:
        """Slices that are alike over distances like the weeds (Srivastava's 1992 P-field)."""
        row, column = np.nonzero(self.where)
        row, column = row - row.min(), column - column.min()
        step = math.ceil(math.sqrt((row.max() + 1) * (column.max() + 1) / _DRAWN_CELLS))
        row, column = row // step, column // step
        coarse = Grid(0, 0, int(column.max()) + 1, int(row.max()) + 1, step * self.grid.cell_m)
        at = row * coarse.columns + column
        for field in simulate(None, self.model, coarse, count=count, seed=seed):
            yield slice_of_score(field).take(at)


def _normal_scores(mean_m2: Floats) -> Floats:
    """Ties, such as all the clean cells of a mask, are ranked by the weeds round them."""
    seen = ~np.isnan(mean_m2)
    filled, weight = np.where(seen, mean_m2, 0).astype(np.float32), seen.astype(np.float32)
    nearby = sum(
        ndimage.uniform_filter(filled, size)[seen] / ndimage.uniform_filter(weight, size)[seen]
        for size in (5, 17, 65)
    )
    chance = np.random.default_rng(0).random(int(seen.sum()))
    top = float(filled.max()) or 1.0
    order = np.argsort(filled[seen] + 1e-6 * np.float64(nearby) + 1e-12 * top * chance)
    ranked = np.empty(len(order))
    ranked[order] = ndtri((np.arange(len(order)) + 0.5) / len(order))
    scores = np.full(mean_m2.shape, np.nan)
    scores[seen] = ranked
    return scores


def _variogram(grid: Grid, scores: Floats) -> Model:
    """Fitted to small clusters all over the seen ground, which show every distance."""
    row, column = np.nonzero(~np.isnan(scores))
    if len(row) < _LEAST_FOR_PATTERN:
        return Model(1.0)
    random = np.random.default_rng(0)
    first = random.choice(len(row), (_CLUSTERS, 1))
    angle = random.uniform(0, 2 * np.pi, (_CLUSTERS, len(_CLUSTER_OFFSETS)))
    row, column = (
        np.rint(at[first] + _CLUSTER_OFFSETS * part).astype(int).clip(0, size - 1)
        for at, part, size in zip(
            (row, column), (np.sin(angle), np.cos(angle)), grid.shape, strict=True
        )
    )
    chosen = np.zeros(grid.shape, bool)
    chosen[row, column] = True
    model = fit_variogram(_samples(grid, scores, chosen), anisotropic=False, mean=0.0).model
    return model.scaled(1 / model.sill)


def _samples(grid: Grid, scores: Floats, chosen: Bools) -> Samples:
    row, column = np.nonzero(chosen & ~np.isnan(scores))
    return Samples(np.column_stack([grid.x_m[column], grid.y_m[row]]), scores[row, column])


def _kriged(grid: Grid, where: Bools, scores: Floats, model: Model) -> tuple[Floats, Floats]:
    """Mean and standard deviation of each unseen score, by simple kriging.

    The further from seen ground, the smoother both are. So cells are kriged in squares whose side
    doubles with that distance, from samples that are as far apart.
    """
    row, column = np.nonzero(where)
    distance = ndimage.distance_transform_edt(np.isnan(scores))[where]
    doublings = np.log2(np.maximum(distance / 2, 1)).astype(int)
    while (4.0**-doublings).sum() > _MOST_TARGETS:
        doublings = np.maximum(doublings, doublings.min() + 1)
    mean, variance = np.zeros(len(row)), np.ones(len(row))
    for doubling in np.unique(doublings).tolist():
        side, these = 2**doubling, doublings == doubling
        _, square = numbered((row[these] // side) * grid.columns + column[these] // side)
        centres_m = np.column_stack(
            [_means(square, grid.x_m[column[these]]), _means(square, grid.y_m[row[these]])]
        )
        near, lattice = np.zeros((2, *grid.shape), bool)
        near[row[these], column[these]] = lattice[::side, ::side] = True
        chosen = lattice & ndimage.maximum_filter(near, 12 * side + 1) & ~np.isnan(scores)
        if chosen.any():
            samples = _samples(grid, scores, chosen)
            found = krige(samples, model, centres_m, mean=0.0, neighbours=_NEIGHBOURS)
            mean[these], variance[these] = found.estimate[square], found.variance[square]
    return mean, np.sqrt(variance)


def _means(group: Ints, values: Floats) -> Floats:
    return np.bincount(group, values) / np.bincount(group)


def _back_transformed(mean: Floats, sd: Floats, seen: Slices) -> Slices:
    """Normal distributions of scores as distributions of density, through the seen cells'."""
    rung = np.rint((mean.clip(-_MOST_SCORE, _MOST_SCORE) + _MOST_SCORE) / _SCORE_STEP)
    _, classes = numbered((rung * (_SD_STEPS + 1) + np.rint(sd.clip(0, 1) * _SD_STEPS)).astype(int))
    normal = ndtri((np.arange(SLICES * _FINER) + 0.5) / (SLICES * _FINER))
    scores = _means(classes, mean)[:, None] + _means(classes, sd)[:, None] * normal
    return Slices(seen.pooled_m2(ndtr(scores)).reshape(-1, SLICES, _FINER).mean(axis=2), classes)
