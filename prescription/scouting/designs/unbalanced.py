"""The unbalanced nested design of Metcalfe et al. (2016), allocated as Lark (2011) proposed.

At a station each group may split in two, a lag apart. A point is its path of choices, one bit for
each lag, and every station repeats the same set of paths.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np

from geostats.nested import Nesting
from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.scouting.designs.area import DesignPoints, SamplingArea, lengths
from prescription.scouting.designs.lattices import grid_points, step

Branch = tuple[int, ...]
Station = tuple[Branch, ...]

_FEWEST_STATIONS = 3
_LARGEST_STATION = 24
_DEFAULT_LAGS = 4


def unbalanced(
    area: SamplingArea,
    count: int,
    random: np.random.Generator,
    lags_m: Sequence[float],
    components: Sequence[float],
) -> DesignPoints:
    """Stations on a grid, with the allocation that estimates the components of variance best."""
    if not lags_m:
        depth = int(np.clip(count // _FEWEST_STATIONS - 1, 1, _DEFAULT_LAGS))
        widest_m = max(area.spacing_m(count // (depth + 1) + 1) / 2.5, 2.0)
        lags_m = np.geomspace(widest_m, 1, depth).round(1).tolist()
    _check(count, lags_m, components)
    expected = np.asarray(components or [1.0] * (len(lags_m) + 1), float)
    # Only their ratios matter, and a vanishing residual would make the information singular.
    expected = expected / expected.max()
    expected[-1] = max(expected[-1], 1e-4)
    station = best_station(count, expected)
    points = _points(station, count)
    origins_m, _ = grid_points(area, points[-1][0] + 1)

    @cache
    def place(path: Branch) -> Floats:
        if len(path) == 1:
            return origins_m[path[0]]
        parent_m = place(path[:-1])
        return step(area, parent_m, lags_m[len(path) - 2], random) if path[-1] else parent_m

    names = ["station", *(f"stage_{n}" for n in range(2, len(lags_m) + 1))]
    labels = {
        name: [f"S{path[0] + 1}" + "".join("ab"[bit] for bit in path[1 : n + 1]) for path in points]
        for n, name in enumerate(names)
    }
    errors = np.sqrt(error_variances(station, count, expected)) / expected.sum()
    notes = (
        f"{len(origins_m)} stations of up to {len(station)} points, with lags of "
        + lengths(*lags_m)
        + ".",
        "Standard errors of the components, coarse to fine, as shares of the whole variance: "
        f"{', '.join(f'{error:.0%}' for error in errors)}.",
    )
    return DesignPoints(np.array([place(path) for path in points]), labels=labels, notes=notes)


def error_variances(station: Station, count: int, components: Floats) -> Floats:
    """The variance of each estimated component, if `count` points repeat this station."""
    points = _points(station, count)
    nesting = Nesting.of([[path[stage] for path in points] for stage in range(len(station[0]))])
    if not nesting.degrees_of_freedom.all():
        return np.full(len(components), np.inf)
    return np.linalg.inv(nesting.information(components)).diagonal()


def best_station(count: int, components: Floats) -> Station:
    """The station with the least summed error variance that a local search finds."""
    depth = len(components) - 1

    @cache
    def error(station: Station) -> float:
        return float(error_variances(station, count, components).sum())

    # The smallest station splits once at each lag. Grow it greedily, then swap points.
    grown = [staggered(depth)]
    while len(grown[-1]) < min(2**depth, count // _FEWEST_STATIONS, _LARGEST_STATION):
        grown.append(min(_with_one_more(grown[-1]), key=error))
    return _swap_points(min(grown, key=error), error)


def staggered(depth: int) -> Station:
    """The station that splits exactly once at each lag."""
    return tuple(sorted(tuple(int(bit == at) for bit in range(depth)) for at in range(-1, depth)))


def _swap_points(station: Station, error: Callable[[Station], float]) -> Station:
    while True:
        fewer = (tuple(p for p in station if p != gone) for gone in _removable(station))
        best = min((station, *(new for rest in fewer for new in _with_one_more(rest))), key=error)
        if best == station:
            return station
        station = best


def _with_one_more(station: Station) -> Iterator[Station]:
    """Each way to split one more group. Its first half stays where the group is."""
    depth = len(station[0])
    added = {(*path[:at], 1) + (0,) * (depth - at - 1) for path in station for at in range(depth)}
    return (tuple(sorted((*station, path))) for path in sorted(added - set(station)))


def _removable(station: Station) -> Iterator[Branch]:
    """The points that are a whole second half of some group."""
    for path in filter(any, station):
        group = path[: len(path) - path[::-1].index(1)]
        if sum(other[: len(group)] == group for other in station) == 1:
            yield path


def _points(station: Station, count: int) -> list[Branch]:
    """Each point's station number and path. The last station may be incomplete."""
    return [(n // len(station), *station[n % len(station)]) for n in range(count)]


def _check(count: int, lags_m: Sequence[float], components: Sequence[float]) -> None:
    if list(lags_m) != sorted(set(lags_m), reverse=True):
        raise InputError("Give {--distances} from the longest to the shortest.", "distances")
    if components and (len(components) != len(lags_m) + 1 or not components[-1] > 0):
        raise InputError(
            "Give {count} {--components}: between stations, then one for each of "
            "{--distances}. The last must be above 0.",
            "components",
            count=len(lags_m) + 1,
        )
    if count < (fewest := _FEWEST_STATIONS * (len(lags_m) + 1)):
        raise InputError(
            "{count} lags need at least {fewest} points.",
            "points",
            count=len(lags_m),
            fewest=fewest,
        )
