"""Turn fitted normal scores into a distribution for each cell, and into realizations."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from geostats.cores import chunks_of
from geostats.counts.latent import LatentField
from geostats.counts.marginal import SCORE_STEP, SCORES, Tallies, chances
from geostats.fft import Simulator, Singles
from geostats.grid import Grid
from geostats.gridded import krige_by_tiles
from geostats.threads import serial_blas
from prescription.base.arrays import Floats, Ints
from prescription.density.cells import Cells
from prescription.density.drift import ScoredCovariate
from prescription.density.map import DensityMap, ladder, level_shares, nearest_level

_MOST_CLASSES = 3000
_TO_BALANCE = 400
_SHIFTS = np.array([-0.2, 0.2])
_AIMED_SHIFTS = np.linspace(-1.5, 0.3, 7)
Levels = NDArray[np.uint8]


@dataclass(frozen=True, eq=False)
class ScoreMap:
    """Fitted normal scores on a field's cells, kriged and simulated only when needed."""

    field: LatentField
    cells: Cells
    covariates: Sequence[ScoredCovariate]

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """Mean and variance of the score, on the whole grid."""
        mean, variance = self._kriged
        return mean + self._correction, variance

    @cached_property
    def _kriged(self) -> tuple[Floats, Floats]:
        if self.field.flat:
            return np.zeros(self.cells.grid.shape), np.ones(self.cells.grid.shape)
        kriged = krige_by_tiles(self.field.observations, self.field.model, self.cells.grid)
        return kriged.estimate + self._trend, kriged.variance

    @cached_property
    def _correction(self) -> Floats | int:
        """What the field's asymmetry and any aimed samples add to the kriged scores.

        Neither may change the mean density. With aimed samples, that is the mean of the field's
        distribution, in which they have no say.
        """
        centre, asymmetry = self.field.asymmetry
        has_aimed = self.field.representative is not None
        if self.field.flat or not (asymmetry or has_aimed):
            return 0
        mean, variance = self._kriged
        density_at = self.field.density_at
        some = np.random.default_rng(0).choice(np.flatnonzero(self.cells.inside), _TO_BALANCE)
        # Ground that a sample has settled stays as it is.
        free = (variance / variance.max()).astype(np.float32)
        # The less patchy half of the pattern is believed less. The other is never believed more.
        away = (mean - centre).astype(np.float32)
        doubted = away.clip(min=0) if asymmetry < 0 else away.clip(max=0)
        change = -abs(asymmetry) * doubted * free

        def mean_m2(moved: Floats | float) -> float:
            scores = mean.flat[some] + moved
            return float(chances(scores, variance.flat[some]).mean(axis=0) @ density_at)

        wanted_m2 = chances(0.0, 1.0) @ density_at if has_aimed else mean_m2(0.0)
        shifts = -change.flat[some].mean() + (_AIMED_SHIFTS if has_aimed else _SHIFTS)
        found_m2 = [mean_m2(change.flat[some] + shift * free.flat[some]) for shift in shifts]
        logs = np.log(np.append(found_m2, wanted_m2) + 1e-300)
        return np.asarray(change + np.float32(np.interp(logs[-1], logs[:-1], shifts)) * free)

    def realizations(self, table: Levels, count: int, seed: tuple[int, int]) -> Iterator[Levels]:
        """Realizations of the scores, turned into entries of a `table` over `SCORES`."""
        offset = (self._trend + self._correction - SCORES[0]) / SCORE_STEP + 0.5
        offsets = np.broadcast_to(np.asarray(offset, np.float32), self.cells.grid.shape)
        look_up = partial(self._look_up, table, offsets)
        simulator, window = self._simulation
        return simulator.stream(count, seed, lambda scores: look_up(scores[window]))

    def _look_up(self, table: Levels, offset: Singles, scores: Singles) -> Levels:
        entries = np.empty(scores.shape, table.dtype)
        for rows in chunks_of(*scores.shape):
            steps = scores[rows] * np.float32(1 / SCORE_STEP)
            steps += offset[rows]
            table.take(steps.astype(np.intp), mode="clip", out=entries[rows])
        return entries.ravel() if self.cells.count == entries.size else entries[self.cells.inside]

    @cached_property
    def _trend(self) -> Floats | int:
        slopes = self.field.coefficients.tolist()
        return sum(slope * one.raster for slope, one in zip(slopes, self.covariates, strict=True))

    @cached_property
    def _simulation(self) -> tuple[Simulator, tuple[slice, slice]]:
        grid, window = _widened(self.cells.grid, self.field.counts)
        field = self.field
        return Simulator(field.model, grid, field.observations, field.uncertainty), window


def density_map(density: ScoreMap, presence: ScoreMap | None = None) -> DensityMap:
    """The map of one field of scores; with `presence`, ground is clean wherever that says so."""
    cells, density_at = density.cells, density.field.density_at
    levels_m2 = ladder(float(density_at[-1]))
    stages = [density] if presence is None else [density, presence]
    moments = [moment[cells.inside] for stage in stages for moment in stage.moments]
    keys, steps = [moments[0], np.sqrt(moments[1])], [0.015, 0.03]
    if presence is not None:
        keys.append(_chance_present(presence, *moments[2:]))
        steps.append(0.005)
    classes = _classify(keys, np.array(steps))
    sizes = np.bincount(classes)
    mean, variance = (np.bincount(classes, moment) / sizes for moment in moments[:2])
    with serial_blas():
        probabilities = chances(mean, variance) @ level_shares(levels_m2, density_at)
    if presence is not None:
        chance = np.bincount(classes, keys[2]) / sizes
        probabilities *= chance[:, None]
        probabilities[:, 0] += 1 - chance

    def realizations(count: int, seed: int) -> Iterator[Levels]:
        levels = density.realizations(nearest_level(levels_m2, density_at), count, (seed, 1))
        if presence is None:
            return levels
        masks = presence.realizations(presence.field.density_at.astype(np.uint8), count, (seed, 2))
        return (level * mask for level, mask in zip(levels, masks, strict=True))

    return DensityMap(cells, levels_m2, probabilities, classes, realizations)


def pinned(density: DensityMap, counts: Tallies) -> DensityMap:
    """The same map, but each sampled cell has its exact density, or lies within its rating."""
    cells, levels_m2 = density.cells, density.levels_m2
    row, column = cells.grid.cell_of(counts.xy_m)
    within = (row >= 0) & (row < cells.grid.rows) & (column >= 0) & (column < cells.grid.columns)
    within[within] = cells.inside[row[within], column[within]]
    on_grid = (row * cells.grid.columns + column)[within]
    places = np.searchsorted(np.flatnonzero(cells.inside), on_grid)
    low, high = (nearest_level(levels_m2, limit_m2[within]) for limit_m2 in counts.limits_m2)
    limits, which = np.unique(np.c_[low, high], axis=0, return_inverse=True)
    classes = density.classes.copy()
    classes[places] = len(density.probabilities) + which

    def realizations(count: int, seed: int) -> Iterator[Levels]:
        for levels in density.realizations(count, seed):
            levels[places] = levels[places].clip(low, high)
            yield levels

    steps = np.arange(len(levels_m2))
    rows = ((limits[:, :1] <= steps) & (steps <= limits[:, 1:])) * (1e-12 + density.overall)
    probabilities = np.vstack([density.probabilities, rows / rows.sum(axis=1, keepdims=True)])
    return DensityMap(cells, levels_m2, probabilities, classes, realizations)


def uniform_map(cells: Cells, density_m2: float) -> DensityMap:
    """The same known density in every cell."""
    levels_m2 = ladder(density_m2)
    level = nearest_level(levels_m2, np.array([density_m2]))

    def realizations(count: int, _: int) -> Iterator[Levels]:
        return (np.repeat(level, cells.count) for _ in range(count))

    probabilities = np.eye(len(levels_m2))[level]
    return DensityMap(cells, levels_m2, probabilities, np.zeros(cells.count, np.intp), realizations)


def _chance_present(presence: ScoreMap, mean: Floats, variance: Floats) -> Floats:
    threshold = SCORES[np.argmax(presence.field.density_at)] - SCORE_STEP / 2
    return np.asarray(ndtr((mean - threshold) / np.sqrt(variance + 1e-12)))


def _classify(keys: list[Floats], steps: Floats) -> Ints:
    """Number the occupied boxes of a lattice over the keys, coarsening it until they are few."""
    while True:
        box = np.zeros(len(keys[0]), np.intp)
        for key, step in zip(keys, steps, strict=True):
            index = ((key - key.min()) / step).astype(np.intp)
            box = box * (index.max() + 1) + index
        occupied = np.bincount(box) > 0
        if (excess := occupied.sum() / _MOST_CLASSES) <= 1:
            return np.asarray((np.cumsum(occupied) - 1)[box])
        steps = steps * 1.1 * excess ** (1 / len(keys))


def _widened(grid: Grid, counts: Tallies) -> tuple[Grid, tuple[slice, slice]]:
    """A grid that holds both `grid` and the counts, and where `grid` lies within it."""
    row, column = grid.cell_of(counts.xy_m)
    south, west = -int(row.min(initial=0)), -int(column.min(initial=0))
    wide = Grid(
        grid.west_m - west * grid.cell_m,
        grid.south_m - south * grid.cell_m,
        west + max(grid.columns, int(column.max()) + 1),
        south + max(grid.rows, int(row.max()) + 1),
        grid.cell_m,
    )
    return wide, (slice(south, south + grid.rows), slice(west, west + grid.columns))
