"""The normal-score transform, its inverse, and declustering weights for its histogram."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from geostats.covariance import Floats
from geostats.errors import GeostatsError
from geostats.samples import as_finite

_TABLE_POINTS = 2000

_SHIFTS = 7


@dataclass(frozen=True, eq=False)
class NormalScores:
    """The link between a weighted sample's values and a standard normal variable.

    Each distinct value owns the interval of scores that has its share of the sample. Ties get
    that interval's mean, so the order of the samples does not matter. The way back is a staircase,
    so it reproduces the histogram, mean included, and never leaves the range of the data.

    Attributes:
        distinct: The distinct values, ascending.
        edges: The scores between one value and the next.
    """

    distinct: Floats
    edges: Floats

    @classmethod
    def fit(cls, values: ArrayLike, weights: ArrayLike | None = None) -> NormalScores:
        """The transform of a sample, with declustering weights if it has any."""
        z = as_finite(values, "values")
        w = np.ones_like(z) if weights is None else np.asarray(weights, np.float64)
        if z.ndim != 1 or not len(z):
            raise GeostatsError("Normal scores need a list of one or more values.")
        if w.shape != z.shape or not (np.isfinite(w) & (w > 0)).all():
            raise GeostatsError(f"Give one positive weight for each of the {len(z)} values.")
        distinct, which = np.unique(z, return_inverse=True)
        below = np.cumsum(np.bincount(which, w))
        return cls(distinct, ndtri(below[:-1] / below[-1]))

    def scores(self, values: ArrayLike) -> Floats:
        """Scores of values; linear between those of the sample."""
        edges = np.concatenate([[-np.inf], self.edges, [np.inf]])
        heights = np.exp(-0.5 * edges**2) / math.sqrt(2 * math.pi)
        means = -np.diff(heights) / np.diff(ndtr(edges))
        return np.asarray(np.interp(np.asarray(values, np.float64), self.distinct, means))

    def values(self, scores: ArrayLike) -> Floats:
        """Values of scores."""
        return np.asarray(self.distinct[np.searchsorted(self.edges, np.asarray(scores))])

    def moments(self, mean: ArrayLike, variance: ArrayLike) -> tuple[Floats, Floats]:
        """Mean and variance of the values, where scores are normal with this mean and variance."""
        centre, spread = np.broadcast_arrays(mean, np.sqrt(np.maximum(variance, 0.0)))
        # Measured from the median, so that squares of large values keep their precision.
        median = self.values(0.0)
        first, second = np.zeros(centre.shape), np.zeros(centre.shape)
        spreads = np.linspace(0, max(spread.max(initial=0), 1e-9), 65)
        position = spread / spreads[1]
        for index in range(int(position.min(initial=64)), len(spreads)):
            here = np.abs(position - index) < 1
            share = 1 - np.abs(position[here] - index)
            for total, power in ((first, 1), (second, 2)):
                stairs = (self.distinct - median) ** power
                total[here] += share * self._expect(stairs, centre[here], spreads[index])
        return first + median, np.maximum(second - first**2, 0.0)

    def _expect(self, stairs: Floats, centres: Floats, spread: float) -> Floats:
        """Expectation of a function of the value, for normal scores round each of `centres`."""
        if spread == 0 or not len(centres):
            return np.asarray(stairs[np.searchsorted(self.edges, centres)])
        # Stairs closer than this are one stair, however large the sample.
        rounded = np.round(self.edges, 3 if len(stairs) < 500 else 2)
        edges, which = np.unique(rounded, return_inverse=True)
        rises = np.bincount(which, np.diff(stairs), len(edges))
        points = int(min(float(np.ptp(centres)) / spread * 20 + 2, _TABLE_POINTS))
        table = np.linspace(centres.min(), centres.max(), points)
        expected = stairs[0] + ndtr((table[:, None] - edges) / spread) @ rises
        return np.asarray(np.interp(centres, table, expected))


def declustering_weights(xy_m: ArrayLike, cell_m: float | None = None) -> Floats:
    """Cell declustering (Deutsch 1989): each occupied cell has the same say. Weights average 1.

    They are averaged over shifts of the cells, and do not depend on the order of the samples.

    Args:
        xy_m: Positions, shape (n, 2).
        cell_m: Best near the spacing of the sparser samples. By default it is the spacing that
            all would have if they were spread evenly over their bounding box.
    """
    xy = np.asarray(xy_m, np.float64)
    if xy.ndim != 2 or xy.shape[1] != 2 or not len(xy) or not np.isfinite(xy).all():
        raise GeostatsError(f"Declustering needs finite positions of shape (n, 2), not {xy.shape}.")
    if cell_m is None:
        cell_m = even_spacing_m(xy) or 1.0
    if not cell_m > 0:
        raise GeostatsError(f"Declustering needs cells of positive size, not {cell_m:g} m.")
    scaled = (xy - xy.min(axis=0)) / cell_m
    weights = np.zeros(len(xy))
    for shift in range(_SHIFTS):
        offset = (np.array([shift, 3 * shift % _SHIFTS]) + 0.5) / _SHIFTS
        column, row = np.floor(scaled + offset).T
        _, cell, sharing = np.unique(
            row * (column.max() + 1) + column, return_inverse=True, return_counts=True
        )
        weights += 1 / (sharing[cell] * len(sharing))
    return weights * (len(xy) / _SHIFTS)


def even_spacing_m(xy_m: Floats) -> float:
    """The spacing of a square lattice with as many points and the same bounding box."""
    width_m, height_m = np.ptp(xy_m, axis=0)
    gaps, half_m = max(len(xy_m) - 1, 1), (width_m + height_m) / 2
    # Solves (width / s + 1) (height / s + 1) = n, which also holds for a transect.
    return float((half_m + math.sqrt(half_m**2 + gaps * width_m * height_m)) / gaps)
