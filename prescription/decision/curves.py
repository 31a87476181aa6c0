"""Passes that run parallel to a curved guidance line, or in circles round a pivot."""

from __future__ import annotations

import math

import numpy as np
import shapely

from prescription.base.field import PIVOT_MARK_M, Field, GuidanceLine
from prescription.taskmap.centre_line import STEP_M, Points, evenly_stepped, smoothed
from prescription.taskmap.layouts import Passes

_SHORTEST_M, _LONGEST_M = 20.0, 20_000.0
_SPARE_M = 20.0
_END_STEPS = 3


def can_follow(line: GuidanceLine) -> bool:
    """Whether passes can run parallel to a curve: it is of a field's size, and has no knots."""
    shape = shapely.LineString(line.points_m)
    fits = _SHORTEST_M <= shape.length <= _LONGEST_M
    return bool(line.circle_m) or (fits and _plain(shape).is_simple)


def on_curve(field: Field, line: GuidanceLine, boom_m: float) -> Passes:
    """Passes of which one follows the line. An open line runs straight on from its ends."""
    if circle_m := line.circle_m:
        return _round_pivot(field, complex(*circle_m[:2]), circle_m[2], boom_m)
    points = smoothed(_points_of(_plain(shapely.LineString(line.points_m))))
    if points[0] == points[-1]:
        return _passes(points, boom_m)
    corners = _points_of(field.boundary)
    before, after = (
        end + (end - inner) / abs(end - inner) * (np.abs(corners - end).max() + _SPARE_M)
        for end, inner in ((points[0], points[_END_STEPS]), (points[-1], points[-1 - _END_STEPS]))
    )
    points = evenly_stepped(np.concatenate([[before], points, [after]]))
    _, (first_m, last_m) = _passes(points, boom_m).extent_m(field.boundary)
    at_m = np.arange(len(points)) * abs(points[1] - points[0])
    return _passes(points[(at_m > first_m - _SPARE_M) & (at_m < last_m + _SPARE_M)], boom_m)


def _round_pivot(field: Field, centre: complex, radius_m: float, boom_m: float) -> Passes:
    """Blocks are measured on the pass half way out, so they are shorter within it."""
    rims = shapely.get_exterior_ring(shapely.get_parts(field.boundary))
    rim_m = np.abs(_points_of(shapely.segmentize(rims, STEP_M)) - centre)
    if radius_m < 1.1 * PIVOT_MARK_M:  # Only the centre is known: fit the passes to the rim.
        radius_m = float(np.quantile(rim_m, 0.75)) - boom_m / 2
    is_within = shapely.contains_xy(shapely.convex_hull(field.boundary), centre.real, centre.imag)
    middle_m = (rim_m.max() + (0 if is_within else rim_m.min())) / 2
    radius_m += boom_m * round((max(middle_m, boom_m) - radius_m) / boom_m)
    angles = np.linspace(0, math.tau, max(round(math.tau * radius_m / STEP_M), 72) + 1)
    points = centre + 1j * radius_m * np.exp(-1j * angles)
    points[-1] = points[0]
    return _passes(points, boom_m)


def _passes(points: Points, boom_m: float) -> Passes:
    ahead = points[-1] - points[0] or points[1] - points[0]
    heading_deg = math.degrees(math.atan2(ahead.real, ahead.imag)) % 360
    curve_m = tuple(zip(points.real.tolist(), points.imag.tolist(), strict=True))
    return Passes(*curve_m[len(curve_m) // 2], heading_deg, boom_m, curve_m)


def _plain(shape: shapely.LineString) -> shapely.LineString:
    """Without the scribble that a recording holds where the machine stood."""
    return shapely.remove_repeated_points(shape, STEP_M / 4)


def _points_of(shape: shapely.Geometry) -> Points:
    return shapely.get_coordinates(shape) @ np.array([1, 1j])
