"""Shortest paths between two waypoints for a machine with a least turning radius (Dubins 1957)."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from prescription.base.arrays import Floats

_LEFT, _STRAIGHT, _RIGHT = -1, 0, 1


class Waypoint(NamedTuple):
    """A place in local metres, and a heading clockwise from north."""

    x_m: float
    y_m: float
    heading_rad: float


@dataclass(frozen=True)
class Turn:
    """Three legs from `start`, each a side (-1 left, 0 straight, 1 right) and a length."""

    start: Waypoint
    radius_m: float
    legs: tuple[tuple[int, float], ...]

    @property
    def length_m(self) -> float:
        """Distance driven."""
        return sum(length_m for _, length_m in self.legs)

    def points(self, spacing_m: float) -> Floats:
        """Points along the turn, both ends included, no further apart than `spacing_m`."""
        # As a complex number, north + i east, a direction is exp(i heading).
        place, facing = (
            complex(self.start.y_m, self.start.x_m),
            cmath.rect(1, self.start.heading_rad),
        )
        places = [place]
        for side, length_m in self.legs:
            if count := math.ceil(length_m / spacing_m):
                half_angle = side * length_m / count / self.radius_m / 2
                chord_m = 2 * self.radius_m * abs(math.sin(half_angle)) or length_m / count
                half_turn = cmath.rect(1, half_angle)
                for _ in range(count):
                    facing *= half_turn
                    place += chord_m * facing
                    facing *= half_turn
                    places.append(place)
        return np.array(places).view(np.float64).reshape(-1, 2)[:, ::-1]


def turns_between(start: Waypoint, end: Waypoint, radius_m: float) -> list[Turn]:
    """Every arc-line-arc and arc-arc-arc path from `start` to `end`, the shortest first."""
    turns = []
    for first in (_LEFT, _RIGHT):
        for last in (_LEFT, _RIGHT):
            for leave, middle, join in _middles(start, end, first, last, radius_m):
                legs = (
                    (first, radius_m * _swing(start.heading_rad, leave, first)),
                    middle,
                    (last, radius_m * _swing(join, end.heading_rad, last)),
                )
                turns.append(Turn(start, radius_m, legs))
    return sorted(turns, key=lambda turn: turn.length_m)


def _middles(
    start: Waypoint, end: Waypoint, first: int, last: int, radius_m: float
) -> Iterator[tuple[float, tuple[int, float], float]]:
    """Ways from the first circle to the last: heading on leaving, the leg, heading on joining."""
    (x0, y0), (x1, y1) = _centre(start, first, radius_m), _centre(end, last, radius_m)
    apart_m = math.hypot(x1 - x0, y1 - y0)
    bearing = math.atan2(x1 - x0, y1 - y0) if apart_m > 1e-6 else start.heading_rad
    if first == last:
        yield bearing, (_STRAIGHT, apart_m), bearing
        if apart_m < 4 * radius_m:
            skew = first * (math.acos(apart_m / (4 * radius_m)) + math.pi / 2)
            leave, join = bearing + skew, bearing - skew
            yield leave, (-first, radius_m * _swing(leave, join, -first)), join
    elif apart_m >= 2 * radius_m:
        heading = bearing + first * math.asin(2 * radius_m / apart_m)
        yield heading, (_STRAIGHT, math.sqrt(apart_m**2 - 4 * radius_m**2)), heading


def _centre(waypoint: Waypoint, side: int, radius_m: float) -> tuple[float, float]:
    return (
        waypoint.x_m + side * radius_m * math.cos(waypoint.heading_rad),
        waypoint.y_m - side * radius_m * math.sin(waypoint.heading_rad),
    )


def _swing(from_rad: float, to_rad: float, side: int) -> float:
    """The angle turned to one side between two headings. Rounding must not add a full circle."""
    angle = (side * (to_rad - from_rad)) % math.tau
    return 0.0 if angle > math.tau - 1e-6 else angle
