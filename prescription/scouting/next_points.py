"""The best places to count next, given the counts so far."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from geostats.covariance import Model
from prescription.arrays import Floats
from prescription.density.result import CountEstimate
from prescription.errors import InputError
from prescription.scouting.area import DesignPoints, SamplingArea, nearest_value
from prescription.scouting.lattices import grid_points

_MOST_ADDED = 500
_MOST_COUNTS = 5000
_CANDIDATES = 1500


def next_points(area: SamplingArea, count: int, estimate: CountEstimate) -> DesignPoints:
    """Points chosen one by one, each where a count would most reduce the map's error.

    The error is the kriging variance of the scores, summed over the field with more weight where
    it means more plants. Where the counts show no pattern, the points fill the widest gaps.
    """
    if count > _MOST_ADDED or len(estimate.counts) > _MOST_COUNTS:
        raise InputError(
            f"The design next adds up to {_MOST_ADDED} points to up to {_MOST_COUNTS:,} counts. "
            "For more, use a grid.",
            "points",
        )
    candidates_m, _ = grid_points(area, _CANDIDATES)
    if estimate.field is None or estimate.flat:
        note = "The counts show no pattern to follow, so these points fill the widest gaps."
        return DesignPoints(_in_gaps(candidates_m, estimate.counts.xy_m, count), notes=(note,))
    known = estimate.field.observations
    covariance = _posterior(estimate.field.model, candidates_m, known.xy_m, known.error_variance)
    weights = _spread_of_root(estimate, candidates_m) / covariance.diagonal().clip(1e-6)
    noise = float(np.median(known.error_variance)) + estimate.field.model.nugget + 1e-6
    before, chosen = weights @ covariance.diagonal(), list[int]()
    for _ in range(count):
        gain = weights @ covariance**2 / (covariance.diagonal() + noise)
        gain[chosen] = -1
        chosen.append(best := int(gain.argmax()))
        covariance -= np.outer(
            covariance[best], covariance[best] / (covariance[best, best] + noise)
        )
    cut = 1 - weights @ covariance.diagonal() / before
    note = f"These points should cut the squared error of the mapped pattern by {cut:.0%}."
    return DesignPoints(candidates_m[chosen], notes=(note,))


def _posterior(model: Model, at_m: Floats, known_m: Floats, error_variance: Floats) -> Floats:
    """Covariance, given the counts, of the part of the scores that can be mapped."""
    smooth = Model(0.0, model.structures)
    among = smooth.between(known_m, known_m) + np.diag(error_variance + model.nugget + 1e-6)
    across = smooth.between(known_m, at_m)
    return smooth.between(at_m, at_m) - across.T @ np.linalg.solve(among, across)


def _spread_of_root(estimate: CountEstimate, at_m: Floats) -> Floats:
    """Variance of the root of density: doses follow density less and less as weeds crowd."""
    density = estimate.density
    variance = density.mean_m2 - density.expect(np.sqrt(density.levels_m2)) ** 2
    return nearest_value(variance, density.cells)(at_m).clip(1e-9)


def _in_gaps(candidates_m: Floats, known_m: Floats, count: int) -> Floats:
    gap_m, chosen = KDTree(known_m).query(candidates_m)[0], []
    for _ in range(count):
        chosen.append(best_m := candidates_m[gap_m.argmax()])
        gap_m = np.minimum(gap_m, np.hypot(*(candidates_m - best_m).T))
    return np.array(chosen)
