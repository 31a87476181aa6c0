"""The distribution of true density behind noisy counts, as a function of a normal score.

A count in an area a is Poisson with mean a * d. The distribution of d is fitted to the counts as a
penalised exponential family (Efron 2016) that holds the lognormal and the gamma, bends where the
data insist, and may have a share of clean ground. Exact densities keep their own histogram.
Ratings are intervals; see `intervals`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, ndtri, softmax

from geostats.counts.intervals import interval_distribution, weedy_bounds
from geostats.covariance import Floats
from geostats.transforms import NormalScores

SCORE_STEP = 0.02
SCORES = SCORE_STEP * np.arange(-300, 301)
"""The normal scores on which distributions are tabulated."""

_BINS = 160
_BUMPS = 10


@dataclass(frozen=True, eq=False)
class Tallies:
    """Plants per m² found at distinct places.

    `area_m2` is the area searched at each place, or None if the densities count as exact.
    Ratings have no area, but `bounds_m2` of shape (places, 2), between which the density lies.
    """

    xy_m: Floats
    density_m2: Floats
    area_m2: Floats | None
    bounds_m2: Floats | None = None

    def __len__(self) -> int:
        return len(self.density_m2)

    def take(self, which: slice | NDArray[np.intp] | NDArray[np.bool_]) -> Tallies:
        """Some of the places."""
        area_m2 = None if self.area_m2 is None else self.area_m2[which]
        bounds_m2 = None if self.bounds_m2 is None else self.bounds_m2[which]
        return Tallies(self.xy_m[which], self.density_m2[which], area_m2, bounds_m2)

    @property
    def limits_m2(self) -> tuple[Floats, Floats]:
        """Without counting noise: the least and the greatest density that each place can have."""
        if self.bounds_m2 is None:
            return self.density_m2, self.density_m2
        low_m2, high_m2 = weedy_bounds(self.bounds_m2).T
        return low_m2, high_m2

    def pooled(self) -> Tallies:
        """Sorted by position, with plants and areas added up wherever a position repeats.

        The bounds of ratings are averaged.
        """
        area_m2 = np.ones(len(self)) if self.area_m2 is None else self.area_m2
        # Sums in a fixed order make the result the same for any order of the rows.
        order = np.lexsort((area_m2, self.density_m2))
        xy_m, place = np.unique(self.xy_m[order], axis=0, return_inverse=True)
        total_m2 = np.bincount(place, area_m2[order]).astype(np.float64)
        density_m2 = np.bincount(place, (self.density_m2 * area_m2)[order]) / total_m2
        bounds_m2 = self.bounds_m2
        if bounds_m2 is not None:
            bounds_m2 = np.column_stack([np.bincount(place, it) for it in bounds_m2[order].T])
            bounds_m2 = bounds_m2 / total_m2[:, None]
        return Tallies(xy_m, density_m2, None if self.area_m2 is None else total_m2, bounds_m2)


def log_likelihood(counts: Tallies, density_at: Floats) -> Floats:
    """Of each count at each of `SCORES`, where `density_at` is the true density at those."""
    if counts.area_m2 is not None:
        return _log_poisson(counts.density_m2 * counts.area_m2, counts.area_m2, density_at)
    # An exact density fixes the score, or an interval of scores if densities tie, as zeros do.
    # So does a rating.
    found_m2, (least_m2, most_m2) = counts.density_m2, counts.limits_m2
    first, beyond = np.searchsorted(density_at, least_m2), density_at.searchsorted(most_m2, "right")
    tied = beyond > first
    position = np.interp(found_m2, density_at, np.arange(len(SCORES)))
    low, high = np.where(tied, first, position), np.where(tied, beyond - 1, position)
    steps = np.arange(len(SCORES))
    outside = np.maximum(np.maximum(low[:, None] - steps, steps - high[:, None]), 0.0)
    return np.asarray(-2.0 * outside**2)


def fit_marginal(counts: Tallies, weights: Floats) -> Floats:
    """The true density at each of `SCORES`, whose mean is the weighted mean of any counts.

    Args:
        counts: With at least one plant.
        weights: Declustering weights that average 1.
    """
    found_m2, area_m2 = counts.density_m2, counts.area_m2
    if counts.bounds_m2 is not None:
        return interval_distribution(counts.bounds_m2, weights).values(SCORES)
    if area_m2 is None:
        return NormalScores.fit(found_m2, weights).values(SCORES)
    edges, centre, spread = _log_bins(found_m2, area_m2)
    logs = (edges[1:] + edges[:-1]) / 2
    support_m2 = np.append(0.0, np.exp(logs))
    distinct, which = np.unique(np.c_[found_m2 * area_m2, area_m2], axis=0, return_inverse=True)
    likelihood = softmax(_log_poisson(distinct[:, 0], distinct[:, 1], support_m2), axis=1)
    features, offset = _family((logs - centre) / spread, support_m2 / found_m2.max())
    if found_m2.all():
        offset[0] = -np.inf
    repeats = np.bincount(which, weights).astype(np.float64)
    shares = _maximise(likelihood, repeats, features, offset)

    below, above = np.cumsum(shares)[:-1], np.cumsum(shares[::-1])[-2::-1]
    bounds = np.append(np.where(below < 0.5, ndtri(below), -ndtri(above)), np.inf).clip(-9, 9)
    density_at = np.where(bounds[0] > SCORES, 0.0, np.exp(np.interp(SCORES, bounds, edges)))
    mean_m2 = np.average(found_m2, weights=weights)
    return np.asarray(density_at * mean_m2 / (chances(0.0, 1.0) @ density_at))


def chances(mean: Floats | float, variance: Floats | float) -> Floats:
    """The chance of each of `SCORES` under normal distributions; scores are the last axis."""
    centre = np.clip(mean, SCORES[0], SCORES[-1])[..., None]
    spread2 = np.maximum(variance, SCORE_STEP**2 / 4)[..., None]
    return np.asarray(softmax(-0.5 * (SCORES - centre) ** 2 / spread2, axis=-1))


def _log_poisson(plants: Floats, area_m2: Floats, density_m2: Floats) -> Floats:
    logs = np.log(np.maximum(density_m2, 1e-30))
    constant = plants * np.log(area_m2) - gammaln(plants + 1)
    return np.asarray(np.c_[plants, -area_m2, constant] @ [logs, density_m2, np.ones_like(logs)])


def _log_bins(found_m2: Floats, area_m2: Floats) -> tuple[Floats, float, float]:
    """Bin edges for the logarithm of positive density, and its rough centre and spread."""
    # Half a plant keeps zeros finite; where plants are rarer than that, less is added.
    logs = np.log(found_m2 + np.minimum(0.5 / area_m2, found_m2.mean() / 2))
    few = (found_m2 * area_m2).min() < 3
    spread = max(float(logs.std()), 1.0 if few else 0.3)
    low, high = logs.min() - (4.0 if few else 1.5 * spread), logs.max() + min(spread, 1.0)
    return np.linspace(low, high, _BINS + 1), float(logs.mean()), spread


def _family(standard: Floats, relative: Floats) -> tuple[Floats, Floats]:
    """Features of the bins, scaled by their prior standard deviations, and the prior's logits.

    The first bin is clean ground. With all coefficients at 0 the rest is lognormal.
    """
    knots = np.linspace(standard[0], standard[-1], _BUMPS)
    bumps = np.exp(-0.5 * ((standard[:, None] - knots) / (knots[1] - knots[0])) ** 2)
    features = np.zeros((_BINS + 1, _BUMPS + 4))
    features[1:, 1:] = np.column_stack([2 * standard, standard**2 / 2, 2 * relative[1:], bumps])
    features[0, 0] = 3.0
    clean = math.log(np.exp(-0.5 * standard**2).sum()) - 3.0
    return features, np.append(clean, -0.5 * standard**2)


def _maximise(likelihood: Floats, repeats: Floats, features: Floats, offset: Floats) -> Floats:
    """The most probable share of each bin, by Newton's method."""

    def objective(coefficients: Floats) -> float:
        mixture = likelihood @ softmax(offset + features @ coefficients)
        return float(repeats @ np.log(mixture + 1e-300) - coefficients @ coefficients / 2)

    coefficients = np.zeros(features.shape[1])
    best = objective(coefficients)
    for _ in range(60):
        shares = softmax(offset + features @ coefficients)
        posterior = likelihood * shares
        posterior /= posterior.sum(axis=1, keepdims=True) + 1e-300
        centred = features - shares @ features
        each, surplus = posterior @ centred, repeats @ posterior - repeats.sum() * shares
        information = (each.T * repeats) @ each - (centred.T * surplus) @ centred
        curvatures, axes = np.linalg.eigh(information)
        gradient = repeats @ each - coefficients
        step = axes @ (axes.T @ gradient / (np.abs(curvatures) + 1))
        if gradient @ step < 1e-6:
            break
        while (tried := objective(coefficients + step)) < best and np.abs(step).max() > 1e-9:
            step /= 2
        coefficients, best = coefficients + step, tried
    return np.asarray(softmax(offset + features @ coefficients))
