"""Kriging's observations, inverted systems and predictions.

A small survey has one system. A large one has an overlapping local system for each subgrid.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from scipy.special import ndtr, ndtri

from geostats.cores import chunks_of
from geostats.covariance import Floats, Model
from geostats.errors import GeostatsError
from geostats.grid import Grid
from geostats.samples import Samples

MOST_AT_ONCE = 700
"""Most samples in one system."""

_MANY_SAMPLES = 10_000
_ROWS_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class Observations:
    """Values at distinct places, and what is known of the field's mean beforehand.

    A `mean_variance` of 0 gives simple kriging, and infinity ordinary kriging.
    """

    xy_m: Floats
    values: Floats
    error_variance: Floats
    mean: float = 0.0
    mean_variance: float = math.inf

    @classmethod
    def of(cls, samples: Samples, mean: float | None) -> Observations:
        """Samples at distinct places and without a drift; a `mean` makes it simple kriging."""
        arrays = samples.xy_m, samples.values, samples.error_variance
        return cls(*arrays) if mean is None else cls(*arrays, mean, 0.0)

    def take(self, rows: NDArray[np.intp]) -> Observations:
        """Some of the observations."""
        arrays = self.xy_m[rows], self.values[rows], self.error_variance[rows]
        return Observations(*arrays, self.mean, self.mean_variance)


@dataclass(frozen=True, eq=False)
class InverseSystem:
    """An inverted kriging system.

    With r the data less the prior mean and c their covariances with a target,
    estimate = prior mean + m·r + c'Pr, and variance = sill + v - 2m·c - c'Pc.

    Attributes:
        precision: P, the inverse covariance of the data, allowing for the uncertain mean.
        mean_weights: m, the weights that estimate the mean.
        mean_variance: v, the variance of that estimate.
        log_determinant: Of the inverse of P, up to a constant.
        sill: The variance of the field.
    """

    precision: Floats
    mean_weights: Floats
    mean_variance: float
    log_determinant: float
    sill: float

    @property
    def float_type(self) -> type[np.floating[Any]]:
        """Single precision, unless the model is so smooth that huge weights have to cancel."""
        return np.float64 if self.precision.diagonal().max() * self.sill > 100 else np.float32

    @classmethod
    def solve(
        cls, covariance: Floats, error_variance: Floats, mean_variance: float
    ) -> InverseSystem:
        """Invert a covariance matrix with the errors added to its diagonal."""
        matrix = np.array(covariance.T, order="F")
        matrix[np.diag_indices_from(matrix)] += error_variance
        factor, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
        pivots, sill = np.diag(factor) ** 2, float(covariance[0, 0])
        if failed or pivots.min() <= 1e-10 * sill:
            raise GeostatsError(
                "The model cannot tell some samples apart: they are too close together for so "
                "smooth a variogram. Add a nugget, or give the samples an error variance."
            )
        lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
        inverse = lower.T + lower
        inverse[np.diag_indices_from(inverse)] /= 2
        sums = inverse.sum(axis=1)
        log_determinant = float(np.log(pivots).sum())
        if mean_variance == 0:
            return cls(inverse, np.zeros_like(sums), 0.0, log_determinant, sill)
        variance = 1 / float(sums.sum() + 1 / mean_variance)
        for rows in chunks_of(*inverse.shape):
            inverse[rows] -= np.outer(sums[rows], variance * sums)
        return cls(inverse, variance * sums, variance, log_determinant - math.log(variance), sill)

    @classmethod
    def of(cls, model: Model, data: Observations) -> InverseSystem:
        """The system of all these observations."""
        covariance = covariance_matrix(model, data.xy_m)
        return cls.solve(covariance, data.error_variance, data.mean_variance)


def central_rows(xy_m: Floats, count: int) -> NDArray[np.intp]:
    """The rows of the `count` places nearest to the middle, or of all if there are no more."""
    return np.argsort(np.hypot(*(xy_m - np.median(xy_m, axis=0)).T), kind="stable")[:count]


def covariance_matrix(model: Model, xy_m: Floats) -> Floats:
    """The covariance of every pair of places."""
    x_m, y_m = xy_m.T
    matrix = np.empty((len(x_m), len(x_m)))
    for start in range(0, len(x_m), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        block = model.covariance(x_m[rows, None] - x_m[start:], y_m[rows, None] - y_m[start:])
        matrix[rows, start:], matrix[start:, rows] = block, block.T
    return matrix


@dataclass(frozen=True, eq=False)
class Subgrid:
    """A rectangle of cells, the samples that it is kriged from, and which of those are its own."""

    rows: slice
    columns: slice
    samples: NDArray[np.intp]
    own: NDArray[np.bool_]


def split_grid(grid: Grid, xy_m: Floats, most_at_once: int = MOST_AT_ONCE) -> list[Subgrid]:
    """Halve a grid until each part holds few samples, and give each part its neighbours too."""
    everything = np.arange(len(xy_m))
    whole = slice(0, grid.rows), slice(0, grid.columns)
    if len(xy_m) <= most_at_once:
        return [Subgrid(*whole, everything, np.ones(len(xy_m), bool))]
    most_own, size = (360, MOST_AT_ONCE) if len(xy_m) <= _MANY_SAMPLES else (200, 450)
    cells = np.column_stack(grid.cell_of(xy_m))
    clamped = np.clip(cells, 0, np.array(grid.shape) - 1)
    subgrids, waiting = [], [(whole, everything)]
    while waiting:
        window, own = waiting.pop()
        first, last = np.array([(part.start, part.stop - 1) for part in window]).T
        axis = int(np.argmax(last - first))
        if len(own) > most_own and last[axis] > first[axis]:
            cut = int(np.clip(np.median(clamped[own, axis]) + 0.5, first[axis] + 1, last[axis]))
            below = clamped[own, axis] < cut
            halves = slice(int(first[axis]), cut), slice(cut, int(last[axis]) + 1)
            for half, members in zip(halves, (own[below], own[~below]), strict=True):
                waiting.append(((window[0], half) if axis else (half, window[1]), members))
            continue
        outside = np.maximum(np.maximum(first - cells, cells - last), 0)
        remoteness = (outside**2).sum(axis=1)
        remoteness[own] -= remoteness.max() + 1
        samples = np.sort(np.argsort(remoteness, kind="stable")[:size])
        subgrids.append(Subgrid(*window, samples, np.isin(samples, own)))
    return subgrids


@dataclass(frozen=True, eq=False)
class Prediction:
    """An estimate and the variance of its error, for each target."""

    estimate: Floats
    variance: Floats
    notes: tuple[str, ...] = ()

    @property
    def sd(self) -> Floats:
        """Standard deviation of the error."""
        return np.sqrt(self.variance)

    def quantile(self, probability: float) -> Floats:
        """The value that the truth stays below with this probability, if errors are normal."""
        if not 0 < probability < 1:
            raise GeostatsError(f"A probability must be between 0 and 1, not {probability:g}.")
        return self.estimate + ndtri(probability) * self.sd

    def chance_above(self, threshold: float) -> Floats:
        """The probability that the truth exceeds `threshold`, if errors are normal."""
        # An exact value that equals the threshold does not exceed it, rounding or not.
        margin = self.estimate - threshold
        certain = margin > 1e-9 * (np.abs(self.estimate) + 1e-3)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.variance == 0, certain, ndtr(margin / self.sd))
