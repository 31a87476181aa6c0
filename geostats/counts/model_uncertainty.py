"""What a survey leaves open about its variogram, and so about the strength of the kriged pattern.

Ranges and sills are weighted by their posterior probability. A small survey is mapped with their
average. Each one's map is also regressed on the map that is used, and the slopes say how much of
that map's pattern is real.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import eigh
from scipy.special import expit, softmax

from geostats.counts.score_model import LEAST_NUGGET, RangePrior
from geostats.covariance import Floats, Model, Structure
from geostats.fft import PatternUncertainty
from geostats.systems import InverseSystem, Observations, central_rows, covariance_matrix
from geostats.threads import serial_blas
from geostats.transforms import even_spacing_m

_RANGE_FACTORS = (0.25, 0.5, 1.0, 2.0, 4.0)
# Of the sill that is not nugget.
_SHARES = expit(np.linspace(-4.6, 4.6, 93))
# A beta(2, 2) prior, restated for shares that are even in log odds: most surveys of weeds have
# both a pattern and a nugget.
_LOG_PRIOR = 2 * np.log(_SHARES * (1 - _SHARES))
_RANGES = 10
_MOST_PLACES = 400
_MOST_TARGETS = 200
_QUANTILES = (np.arange(200) + 0.5) / 200


def averaged_model(scores: Observations, sill: float) -> Model:
    """The posterior mean of spherical variograms with this sill, restated as one of them."""
    prior = RangePrior.of(scores.xy_m)
    log_ranges = np.linspace(*prior.limits, _RANGES)
    shapes = (Model(0.0, (Structure("sph", 1.0, math.exp(it)),)) for it in log_ranges)
    none = np.zeros(len(scores.values))
    log_chances = np.array([_weigh(shape, sill, scores, none)[0] for shape in shapes])
    log_chances -= (log_ranges[:, None] - prior.typical) ** 2 / 2
    shares = softmax(log_chances) @ _SHARES
    share = min(float(shares.sum()), 1 - LEAST_NUGGET)
    range_m = math.exp(np.average(log_ranges, weights=shares))
    return Model(sill * (1 - share), (Structure("sph", sill * share, range_m),))


def pattern_uncertainty(model: Model, scores: Observations) -> PatternUncertainty:
    """The uncertainty of the pattern kriged from `scores`, under a `model` fitted to them."""
    central = central_rows(scores.xy_m, _MOST_PLACES)
    some = scores.take(central)
    # Places between the samples stand for the field.
    targets_m = some.xy_m[:: math.ceil(len(central) / _MOST_TARGETS)]
    offsets = np.random.default_rng(0).uniform(-0.5, 0.5, targets_m.shape)
    targets_m = targets_m + even_spacing_m(some.xy_m) * offsets
    with serial_blas():
        system = InverseSystem.of(model, some)
        mapped = model.between(targets_m, some.xy_m) @ (system.precision @ some.values)
        mapped -= mapped.mean()
        if mapped.var() < 1e-9:
            return PatternUncertainty()
        pull = mapped / (mapped @ mapped)
        found = [
            _weigh(shape, model.sill, some, pull @ shape.between(targets_m, some.xy_m))
            + np.array([[log_prior], [0.0]])
            for shape, log_prior in _alternative_shapes(model, RangePrior.of(scores.xy_m))
        ]
    log_chances, slopes = np.hstack(found)
    order = np.argsort(slopes)
    slopes = slopes[order][np.searchsorted(softmax(log_chances[order]).cumsum(), _QUANTILES)]
    # A survey with more places than were weighed knows more.
    slopes = 1 + (slopes - 1) * math.sqrt(len(central) / len(scores.values))
    # What the map does not explain is left to the rest, so that the histogram stays the same.
    explained = min(float(mapped.var()) / model.sill, 0.9)
    rest = np.sqrt(np.maximum(1 - slopes**2 * explained, 0.05) / (1 - explained))
    return PatternUncertainty(scores.values - system.mean_weights @ some.values, slopes, rest)


def _alternative_shapes(model: Model, prior: RangePrior) -> list[tuple[Model, float]]:
    """The structures with other ranges and a sill of 1, and the log of their prior chance."""
    main = max(model.structures, key=lambda part: part.reach_m())
    log_range = math.log(main.reach_m(1e-3) * math.sqrt(main.ratio))
    unit = Model(0.0, model.structures).scaled(1 / (model.sill - model.nugget))
    low, high = prior.limits
    return [
        (
            Model(0.0, tuple(replace(s, range_m=factor * s.range_m) for s in unit.structures)),
            -((log_range + math.log(factor) - prior.typical) ** 2) / 2,
        )
        for factor in _RANGE_FACTORS
        if factor == 1 or low - 0.35 < log_range + math.log(factor) < high + 0.35
    ]


def _weigh(shape: Model, sill: float, scores: Observations, pull: Floats) -> Floats:
    """For each of `_SHARES`: the log posterior chance, and the slope of its map on another.

    `pull` is the slope on that other map of each sample's correlations with its places.

    With R the correlations and s the share, the covariance is s sill (R - I) plus a diagonal that
    does not depend on s. So one eigendecomposition serves every share.
    """
    whiten = 1 / np.sqrt(sill + scores.error_variance)
    matrix = covariance_matrix(shape, scores.xy_m) * np.outer(whiten, whiten)
    np.fill_diagonal(matrix, 0.0)
    eigenvalues, axes = eigh(matrix.astype(np.float32), driver="evd", check_finite=False)
    values, ones, pull = np.array([scores.values, np.ones_like(whiten), pull]) * whiten @ axes
    precision = 1 / (1 + sill * np.outer(_SHARES, eigenvalues))
    mean_precision = precision @ ones**2 + 1 / scores.mean_variance
    mean = precision @ (ones * values) / mean_precision
    deviance = precision @ values**2 - mean**2 * mean_precision
    deviance += np.log(mean_precision) - np.log(precision).sum(axis=1)
    slopes = sill * _SHARES * (precision @ (values * pull) - mean * (precision @ (ones * pull)))
    return np.array([_LOG_PRIOR - deviance / 2, slopes])
