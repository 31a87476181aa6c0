"""The grid, square, nested and Gridnest designs of Faechner (2003, chapters 3 and 6)."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import shapely
from scipy.spatial import KDTree

from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.messages import Message
from prescription.scouting.designs.area import DesignPoints, SamplingArea, lengths

NEST_SPACINGS_M = (20.0, 5.0, 1.0)
"""Those of the thesis, under a grid at 100 m."""

_NEST_POINTS = 25
_TRIES = 200


def grid_points(area: SamplingArea, count: int) -> tuple[Floats, float]:
    """Exactly `count` points of a square lattice along the field, and its spacing in metres."""
    usual_m = area.spacing_m(count)
    best: tuple[Floats, float] | None = None
    for factor in sorted(np.linspace(0.7, 1.2, 101), key=lambda factor: abs(factor - 1)):
        xy_m = area.lattice(usual_m * factor)
        if len(xy_m) >= count and (best is None or len(xy_m) < len(best[0])):
            best = xy_m, usual_m * factor
        if len(xy_m) == count:
            break
    spacing_m = 0.7 * usual_m
    while best is None:  # A field of thin strips can slip between the rows.
        spacing_m *= 0.9
        best = (xy_m, spacing_m) if len(xy_m := area.lattice(spacing_m)) >= count else None
    xy_m, spacing_m = best
    # Points to spare are taken from the edge, where they stand for least ground.
    depth_m = shapely.distance(shapely.points(xy_m), area.shape.boundary).round(2)
    ties = np.arange(len(xy_m)) * 0.618 % 1
    return xy_m[np.sort(np.lexsort((ties, -depth_m))[:count])], spacing_m


def grid(area: SamplingArea, count: int) -> DesignPoints:
    """A square lattice."""
    xy_m, spacing_m = grid_points(area, count)
    note = Message("The grid's spacing is {spacing}.", spacing=lengths(spacing_m))
    return DesignPoints(xy_m, notes=(note,))


def square(
    area: SamplingArea, count: int, random: np.random.Generator, lag_m: float | None
) -> DesignPoints:
    """A lattice with a second point near each node, which shows the variation at short range.

    The thesis's Square designs have twice the points of their lattices. Their layout is our
    reading of that, as we did not have the figure that shows it.
    """
    nodes_m, spacing_m = grid_points(area, count - count // 2)
    lag_m = lag_m or max(spacing_m / 8, 1.0)
    partners_m = [step(area, node, lag_m, random) for node in nodes_m[: count // 2]]
    note = Message(
        "The grid's spacing is {spacing}, and each node has a partner {lag} away.",
        spacing=lengths(spacing_m),
        lag=lengths(lag_m),
    )
    return DesignPoints(np.vstack([nodes_m, *partners_m]), notes=(note,))


def nested(
    area: SamplingArea,
    count: int,
    random: np.random.Generator,
    spacings_m: Sequence[float],
    *,
    grid_share: float,
) -> DesignPoints:
    """A lattice over the field, and small lattices at finer spacings on some of its nodes."""
    nodes_m, coarse_m = grid_points(area, math.ceil(grid_share * count))
    spacings_m = spacings_m or [s for s in NEST_SPACINGS_M if s < coarse_m / 2] or [coarse_m / 4]
    points_m, strata = [nodes_m], ["grid"] * len(nodes_m)
    shares = np.array_split(np.arange(count - len(nodes_m)), len(spacings_m))
    for spacing_m, share in zip(spacings_m, shares, strict=True):
        for nest in np.array_split(share, max(round(len(share) / _NEST_POINTS), 1)):
            centre_m = nodes_m[random.integers(len(nodes_m))]
            points_m.append(_nest(area, centre_m, spacing_m, len(nest), np.vstack(points_m)))
        strata += ["nest " + lengths(spacing_m)] * len(share)
    # Only the lattice is spread evenly, so it alone estimates the field's mean.
    weights = (np.arange(count) < len(nodes_m)) / len(nodes_m)
    note = Message(
        "{nodes} points lie on a grid at {spacing}, the rest in nests at {nest_spacings}.",
        nodes=len(nodes_m),
        spacing=lengths(coarse_m),
        nest_spacings=lengths(*spacings_m),
    )
    return DesignPoints(np.vstack(points_m), weights, {"stratum": strata}, (note,))


def step(area: SamplingArea, from_m: Floats, lag_m: float, random: np.random.Generator) -> Floats:
    """A point on the ground at a given distance from another, on a random bearing."""
    angles = random.uniform(0, math.tau, _TRIES)
    around_m = from_m + lag_m * np.column_stack([np.cos(angles), np.sin(angles)])
    if not len(inside_m := around_m[area.holds(around_m)]):
        raise InputError(
            "A step of {lag} does not fit in this field. Shorten {--distances}.",
            "distances",
            lag=lengths(lag_m),
        )
    return inside_m[0]


def _nest(
    area: SamplingArea, centre_m: Floats, spacing_m: float, count: int, taken_m: Floats
) -> Floats:
    """The free points of a fine lattice that lie nearest its centre, ring by square ring."""
    reach = 3 * math.isqrt(count) + 3
    offsets = np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach
    offsets = offsets[np.lexsort((np.hypot(*offsets.T), np.abs(offsets).max(axis=1)))]
    xy_m = centre_m + area.from_axes(spacing_m * offsets)
    free = area.holds(xy_m) & (KDTree(taken_m).query(xy_m)[0] > spacing_m / 4)
    if free.sum() < count:
        raise InputError(
            "Nests at {spacing} do not fit in this field. Shorten {--distances}.",
            "distances",
            spacing=lengths(spacing_m),
        )
    return xy_m[free][:count]
