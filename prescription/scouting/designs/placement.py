"""Place the points of any design by its name, and choose the points of the design `next`."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from geostats.covariance import Model
from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.density.result import CountEstimate
from prescription.scouting.designs import lattices, scattered
from prescription.scouting.designs.area import DesignPoints, EarlierMap, SamplingArea, nearest_value
from prescription.scouting.designs.lattices import grid_points
from prescription.scouting.designs.unbalanced import unbalanced
from prescription.scouting.options import Design, DesignOptions

_MOST_ADDED = 500
_MOST_COUNTS = 5000
_CANDIDATES = 1500


def place(
    design: Design,
    area: SamplingArea,
    count: int,
    random: np.random.Generator,
    options: DesignOptions,
    *,
    earlier_map: EarlierMap | None = None,
    counts_so_far: CountEstimate | None = None,
) -> DesignPoints:
    """Exactly `count` points in the area.

    `guided` needs `earlier_map`, and `next` needs `counts_so_far`.
    """
    basics, lags_m = (area, count, random), options.distances
    designs: dict[Design, Callable[[], DesignPoints]] = {
        "grid": lambda: lattices.grid(area, count),
        "square": lambda: lattices.square(*basics, lags_m[0] if lags_m else None),
        "nested": lambda: lattices.nested(*basics, lags_m, grid_share=0.25),
        "gridnest": lambda: lattices.nested(*basics, lags_m, grid_share=0.625),
        "random": lambda: DesignPoints(area.scatter(count, random)),
        "minimum-distance": lambda: scattered.minimum_distance(*basics, options.min_distance),
        "stratified": lambda: scattered.stratified(*basics, options.strata),
        "diagonal": lambda: scattered.along_lines(*basics, scattered.DIAGONALS),
        "zig-zag": lambda: scattered.along_lines(*basics, scattered.ZIG_ZAG),
        "unbalanced": lambda: unbalanced(*basics, lags_m, options.components),
    }
    if earlier_map:
        designs["guided"] = lambda: scattered.guided(
            *basics, earlier_map, threshold=options.threshold, high_share=options.high_share
        )
    if counts_so_far:
        designs["next"] = lambda: _next_points(area, count, counts_so_far)
    if design not in designs:
        need = "an earlier map" if design == "guided" else "the counts so far"
        raise InputError(
            "The design {design} needs {need}. Add {--earlier FILE}.",
            "earlier",
            design=design,
            need=need,
        )
    return designs[design]()


def _next_points(area: SamplingArea, count: int, estimate: CountEstimate) -> DesignPoints:
    """Points chosen one by one, each where a count would most reduce the map's error.

    The error is the kriging variance of the scores, summed over the field with more weight where
    it means more plants. Where the counts show no pattern, the points fill the widest gaps.
    """
    if count > _MOST_ADDED or len(estimate.counts) > _MOST_COUNTS:
        raise InputError(
            "The design next adds up to {most_added} points to up to {most_counts:,} counts. For "
            "more, use a grid.",
            "points",
            most_added=_MOST_ADDED,
            most_counts=_MOST_COUNTS,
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
    """Variance of the square root of density, since errors matter less where weeds are dense."""
    density = estimate.density
    variance = density.mean_m2 - density.expect(np.sqrt(density.levels_m2)) ** 2
    return nearest_value(variance, density.cells)(at_m).clip(1e-9)


def _in_gaps(candidates_m: Floats, known_m: Floats, count: int) -> Floats:
    gap_m, chosen = KDTree(known_m).query(candidates_m)[0], []
    for _ in range(count):
        chosen.append(best_m := candidates_m[gap_m.argmax()])
        gap_m = np.minimum(gap_m, np.hypot(*(candidates_m - best_m).T))
    return np.array(chosen)
