"""The random, systematic and guided designs of Colbach et al. (2000)."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from prescription.base.arrays import Floats, Ints
from prescription.base.errors import InputError
from prescription.base.messages import Message
from prescription.scouting.designs.area import DesignPoints, EarlierMap, SamplingArea, lengths

# Corners of the lines, as shares across and along the field.
DIAGONALS = (((0, 0), (1, 1)), ((1, 0), (0, 1)))
ZIG_ZAG = tuple(pairwise([(0, 0), (1, 1 / 3), (0, 2 / 3), (1, 1)]))

_STEPS_PER_LINE = 50_000


def minimum_distance(
    area: SamplingArea, count: int, random: np.random.Generator, distance_m: float | None
) -> DesignPoints:
    """Random points, each discarded if it falls too near an earlier one."""
    distance_m = distance_m or round(0.6 * area.spacing_m(count), 1)
    free_m, chosen_m = area.spots(count, random), list[Floats]()
    while len(chosen_m) < count:
        if not len(free_m):
            raise InputError(
                "Only {count} random points fit {distance} apart. Ask for fewer, or for a "
                "{--min-distance} up to {feasible}.",
                "min_distance",
                count=len(chosen_m),
                distance=lengths(distance_m),
                feasible=lengths(0.7 * area.spacing_m(count)),
            )
        chosen_m.append(free_m[0].copy())
        free_m = free_m[np.hypot(*(free_m - free_m[0]).T) >= max(distance_m, 1e-9)]
    note = Message("Points are at least {distance} apart.", distance=lengths(distance_m))
    return DesignPoints(np.array(chosen_m), notes=(note,))


def stratified(
    area: SamplingArea, count: int, random: np.random.Generator, strata: int
) -> DesignPoints:
    """Random points in strips of equal area across the field."""
    spots_m, strata = area.spots(count, random), min(strata, count)
    along_m = area.axes.to_track(*spots_m.T)[1]
    stratum = np.argsort(np.argsort(along_m)) * strata // len(spots_m)
    sizes = [len(part) for part in np.array_split(np.arange(count), strata)]
    return _from_strata(spots_m, stratum, sizes, [f"strip {n + 1}" for n in range(strata)])


def guided(
    area: SamplingArea,
    count: int,
    random: np.random.Generator,
    earlier: EarlierMap,
    *,
    threshold: float | None,
    high_share: float,
) -> DesignPoints:
    """Random points, most of them where an earlier map was above a threshold (its mean)."""
    spots_m = area.spots(count, random)
    values = earlier.value_at(spots_m)
    threshold = float(values.mean()) if threshold is None else threshold
    high = values > threshold
    in_high = int(np.clip(round(high_share * count), 1, count - 1))
    if high.sum() < in_high or (~high).sum() < count - in_high:
        raise InputError(
            "The earlier map runs from {least:.3g} to {most:.3g} {unit}, "
            "so {threshold:.3g} does not divide the field in two. Choose another {--threshold}.",
            "threshold",
            least=values.min(),
            most=values.max(),
            unit=earlier.unit,
            threshold=threshold,
        )
    note = (
        f"{in_high} points lie in the {high.mean():.0%} of the field above {threshold:.3g} "
        f"{earlier.unit}. Weight the counts by area_ha for the field's mean."
    )
    return _from_strata(spots_m, high * 1, [count - in_high, in_high], ["low", "high"], note)


def along_lines(
    area: SamplingArea,
    count: int,
    random: np.random.Generator,
    lines: Sequence[Sequence[Sequence[float]]],
) -> DesignPoints:
    """Evenly spaced points, from a random start, along lines where they are in the field."""
    least_m, most_m = np.reshape(area.bounds_m, (2, 2))
    shares = np.concatenate([np.linspace(a, b, _STEPS_PER_LINE) for a, b in lines])
    trace_m = area.from_axes(least_m + shares * (most_m - least_m))
    trace_m = trace_m[area.holds(trace_m)]
    if len(trace_m) < 2 * count:
        raise InputError("These lines all but miss the field. Choose the design grid.", "design")
    # Away from 0.5, so that two diagonals do not both put a point on their crossing.
    start = (0.5 + random.uniform(0.1, 0.9)) % 1
    return DesignPoints(trace_m[((np.arange(count) + start) * len(trace_m) / count).astype(int)])


def _from_strata(
    spots_m: Floats, stratum: Ints, sizes: Sequence[int], names: Sequence[str], *notes: str
) -> DesignPoints:
    """The first spots of each stratum, each weighted by its stratum's area."""
    chosen = np.concatenate([np.flatnonzero(stratum == n)[:size] for n, size in enumerate(sizes)])
    weights = (np.bincount(stratum) / len(stratum) / sizes)[stratum[chosen]]
    labels = {"stratum": [names[number] for number in stratum[chosen]]}
    return DesignPoints(spots_m[chosen], weights, labels, notes)
