"""The distribution of density behind ratings, each of which says only that it lies in an interval.

Each interval has its share of the survey. Within it, density follows one lognormal that is fitted
to all the intervals, so that a class in the tail leans towards its lower bound.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from geostats.covariance import Floats
from geostats.transforms import NormalScores

_USUAL_LOG_SD = 1.3
"""Of weed densities within a field. It gives a coefficient of variation of about 2."""
_QUANTILES = (np.arange(200) + 0.5) / 200
_LEAST_SHARE_OF_HIGH = 1e-3
"""An interval from 0 still holds weeds, or the scout would have called it clean."""


def weedy_bounds(bounds_m2: Floats) -> Floats:
    """The same intervals, with those that start at 0 and hold weeds starting just above it."""
    low_m2, high_m2 = bounds_m2.T
    return np.c_[np.where(low_m2 > 0, low_m2, _LEAST_SHARE_OF_HIGH * high_m2), high_m2]


def interval_distribution(bounds_m2: Floats, weights: Floats) -> NormalScores:
    """The distribution behind intervals of shape (samples, 2), of which some hold weeds."""
    distinct, which = np.unique(weedy_bounds(bounds_m2), axis=0, return_inverse=True)
    shares, weedy = np.bincount(which, weights).astype(np.float64), distinct[:, 1] > 0
    logs = np.log(distinct[weedy])
    centre, spread = _lognormal(logs, shares[weedy])
    low, high = ndtr(((logs - centre) / spread).clip(-5, 5)).T[:, :, None]
    values_m2 = np.zeros((len(distinct), len(_QUANTILES)))
    values_m2[weedy] = np.exp(centre + spread * ndtri(low + (high - low) * _QUANTILES))
    values_m2 = values_m2.clip(distinct[:, :1], distinct[:, 1:])
    return NormalScores.fit(values_m2.ravel(), shares.repeat(len(_QUANTILES)))


def _lognormal(logs: Floats, shares: Floats) -> tuple[float, float]:
    """The likeliest mean and standard deviation of log density, under weak priors."""
    middle = np.average(np.log(np.exp(logs).mean(axis=1)), weights=shares)
    centres = middle + np.linspace(-3, 3, 61)[:, None, None]
    spreads = _USUAL_LOG_SD * np.exp(np.linspace(-1, 1, 15))[:, None]
    # A scale's ends are chosen to hold everything, so that they do is no evidence.
    low = np.where(logs[:, 0] > logs.min(), logs[:, 0] - 0.01, -np.inf)
    high = np.where(logs[:, 1] < logs.max(), logs[:, 1] + 0.01, np.inf)
    chance = ndtr((high - centres) / spreads) - ndtr((low - centres) / spreads)
    height = np.log(chance + 1e-300) @ shares
    height -= ((centres - middle) ** 2 + (np.log(spreads / _USUAL_LOG_SD) / 0.3) ** 2)[..., 0] / 2
    row, column = np.unravel_index(height.argmax(), height.shape)
    return float(centres[row, 0, 0]), float(spreads[column, 0])
