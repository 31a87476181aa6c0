"""Circular arcs, as land registers and centre pivots have them, in short straight steps."""

from __future__ import annotations

import math

import numpy as np

from prescription.base.arrays import Floats

_STEP_RAD = math.radians(0.5)  # On a pivot of 400 m, a chord is 4 mm from its arc.


def arc_about(centre: Floats, start: Floats, end: Floats, *, clockwise: bool) -> Floats:
    """The points from `start` to `end` round a centre; a whole circle if the two are one."""
    first, last = (math.atan2(*(point - centre)[::-1]) for point in (start, end))
    sign = -1 if clockwise else 1
    sweep = (sign * (last - first)) % math.tau or math.tau
    angles = first + sign * np.linspace(0, sweep, math.ceil(sweep / _STEP_RAD) + 1)[1:-1]
    between = centre + math.dist(centre, start) * np.column_stack([np.cos(angles), np.sin(angles)])
    return np.vstack([start, between, end])


def arc_through(start: Floats, middle: Floats, end: Floats, *, whole: bool = False) -> Floats:
    """The arc through three points, or with `whole` their circle."""
    if (start == end).all():
        return arc_about((start + middle) / 2, start, end, clockwise=False)
    b, c = middle - start, end - start
    cross = b[0] * c[1] - b[1] * c[0]
    if abs(cross) <= 1e-9 * math.hypot(*b) * math.hypot(*c):
        return np.array([start, middle, end])
    across = (b @ b) * c - (c @ c) * b
    centre = start + np.array([across[1], -across[0]]) / (2 * cross)
    return arc_about(centre, start, start if whole else end, clockwise=cross < 0)
