"""Compute the spray deposited on the ground from the nozzles' flow.

The ground is a set of sample points, one at a random place in each square cell. Whenever the line
of the boom crosses a point, the point gets the flow of that instant over the speed of the nozzle
above it. A point's dose is thus exact, and areas and volumes have no bias from the cells' size or
from the way that they lie.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from hardware_sim.boom import Flows
from hardware_sim.routes.route import STEP_S, Route
from prescription.base.arrays import Floats, Ints
from prescription.taskmap import Field, Sprayer

_FINE_CELL_M, _USUAL_CELL_M = 0.25, 0.5
_FEW_POINTS, _MOST_POINTS = 400_000, 6_000_000
_MARGIN_M = 15.0
_JITTER_TILE = 251
_STEPS_AT_ONCE = 24
_POINTS_AT_ONCE = 40_000


class DepositGrid:
    """Sample points on and round a field. Rasters have row 0 in the south.

    Attributes:
        applied_l_ha: What each point has received.
        first_pass_s: When the boom first passed over it, spraying or not; else infinity.
        sprayed_s: When it was last sprayed, if it was.
        doses: How many times it was sprayed.
    """

    def __init__(self, field: Field, sprayer: Sprayer, route: Route) -> None:
        west_m, south_m, east_m, north_m = field.boundary.bounds
        self._west_m, self._south_m = west_m - _MARGIN_M, south_m - _MARGIN_M
        size_m = north_m - south_m + 2 * _MARGIN_M, east_m - west_m + 2 * _MARGIN_M
        area_m2 = math.prod(size_m)
        self.cell_m = max(
            min(math.sqrt(area_m2 / _FEW_POINTS), _USUAL_CELL_M),
            math.sqrt(area_m2 / _MOST_POINTS),
            _FINE_CELL_M,
        )
        self.shape = math.ceil(size_m[0] / self.cell_m), math.ceil(size_m[1] / self.cell_m)
        self.applied_l_ha = np.zeros(self.shape, np.float32)
        self.first_pass_s = np.full(self.shape, np.inf, np.float32)
        self.sprayed_s = np.zeros(self.shape, np.float32)
        self.doses = np.zeros(self.shape, np.uint16)
        self._jitter = np.random.default_rng(0).random((2, _JITTER_TILE, _JITTER_TILE))
        self._route, self._edges_m = route, sprayer.edges_m
        self._step = 0

    @property
    def bounds_m(self) -> tuple[float, float, float, float]:
        """West, south, east and north."""
        height_m, width_m = (count * self.cell_m for count in self.shape)
        return self._west_m, self._south_m, self._west_m + width_m, self._south_m + height_m

    def points(self, rows: Ints, columns: Ints) -> tuple[Floats, Floats]:
        """(x, y) of the sample points in some cells."""
        place = rows % _JITTER_TILE * _JITTER_TILE + columns % _JITTER_TILE
        east, north = (jitter.take(place) for jitter in self._jitter)
        return (
            self._west_m + (columns + east) * self.cell_m,
            self._south_m + (rows + north) * self.cell_m,
        )

    def cells(self, x_m: Floats, y_m: Floats) -> tuple[Ints, Ints]:
        """Row and column of the nearest cell to each place."""
        rows = np.clip((y_m - self._south_m) / self.cell_m, 0, self.shape[0] - 1)
        columns = np.clip((x_m - self._west_m) / self.cell_m, 0, self.shape[1] - 1)
        return rows.astype(np.intp), columns.astype(np.intp)

    def deposit(self, flows: Flows, until_s: float) -> None:
        """Add the spray along the route, from where the last call ended until `until_s`."""
        last = min(math.floor(until_s / STEP_S + 1e-6), len(self._route.x_m) - 1)
        found = [
            crossings
            for first in range(self._step, last, _STEPS_AT_ONCE)
            for crossings in self._crossings(first, min(first + _STEPS_AT_ONCE, last))
        ]
        self._step = max(last, self._step)
        if not found:
            return
        point, time_s, speed_m_s = map(np.concatenate, zip(*found, strict=True))
        x_m, y_m = self.points(*np.divmod(point, self.shape[1]))
        route = self._route
        heading = route.at(route.heading_rad, time_s)
        east_m, north_m = x_m - route.at(route.x_m, time_s), y_m - route.at(route.y_m, time_s)
        right_m = east_m * np.cos(heading) - north_m * np.sin(heading)
        section = np.searchsorted(self._edges_m, right_m) - 1
        under = (section >= 0) & (section < len(self._edges_m) - 1)
        point, time_s = point[under], time_s[under]
        dose_l_ha = flows.at(time_s, section[under]) / speed_m_s[under]
        np.add.at(self.applied_l_ha.ravel(), point, dose_l_ha.astype(np.float32))
        np.minimum.at(self.first_pass_s.ravel(), point, time_s.astype(np.float32))
        np.add.at(self.doses.ravel(), point, (dose_l_ha > 0).astype(np.uint16))
        self.sprayed_s.ravel()[point[dose_l_ha > 0]] = time_s[dose_l_ha > 0]

    def _crossings(self, first: int, last: int) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Points that the boom's line crosses between two steps, when, and how fast."""
        steps = slice(first, last + 1)
        x_m, y_m = self._route.x_m[steps], self._route.y_m[steps]
        sin, cos = np.sin(self._route.heading_rad[steps]), np.cos(self._route.heading_rad[steps])
        reach_x_m, reach_y_m = self._edges_m[-1] * np.abs(cos), self._edges_m[-1] * np.abs(sin)
        (south, north), (west, east) = self.cells(
            np.array([(x_m - reach_x_m).min(), (x_m + reach_x_m).max()]),
            np.array([(y_m - reach_y_m).min(), (y_m + reach_y_m).max()]),
        )
        if (north - south) * (east - west) > _POINTS_AT_ONCE and last - first > 1:
            yield from self._crossings(first, (first + last) // 2)
            yield from self._crossings((first + last) // 2, last)
            return
        rows, columns = np.arange(south, north + 1)[:, None], np.arange(west, east + 1)
        point_x_m, point_y_m = (axis.ravel() for axis in self.points(rows, columns))
        ahead_m = np.outer(sin, point_x_m)
        ahead_m += np.outer(cos, point_y_m)
        ahead_m -= (x_m * sin + y_m * cos)[:, None]
        is_ahead = ahead_m > 0
        step, point = np.divmod(np.flatnonzero(is_ahead[1:] != is_ahead[:-1]), len(point_x_m))
        before_m = ahead_m[step, point]
        moved_m = before_m - ahead_m[step + 1, point]
        number = (rows * self.shape[1] + columns).ravel()[point]
        yield number, (first + step + before_m / moved_m) * STEP_S, np.abs(moved_m) / STEP_S
