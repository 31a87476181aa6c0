"""Buffers that never keep less clear than asked, however densely a shape was logged.

GEOS buffers a line by crossing every offset segment with every other, so its time and memory grow
with the square of the vertices that lie within one buffer's width. Short pieces stay cheap.
"""

from __future__ import annotations

import math

import numpy as np
import shapely

from prescription.arrays import Geometries
from prescription.places.outlines import single_parts

_QUARTER_SEGMENTS = 16
_ROUNDING_M = 0.002
_FEW_VERTICES = 100
_PIECE_SEGMENTS = 16


def widened(shape: shapely.Geometry, distance_m: float) -> shapely.Geometry:
    """At least all ground within a distance of a shape, and at most 2% and 3 mm farther."""
    if distance_m == 0 or shape.is_empty:
        return shape
    if shape.geom_type == "Point":
        return _buffer(shape, distance_m)
    parts = single_parts(shape)
    areas, others = (parts[(shapely.get_dimensions(parts) == 2) == it] for it in (True, False))
    points = others[shapely.get_dimensions(others) == 0]
    lines = np.append(shapely.get_rings(areas), others[shapely.get_dimensions(others) == 1])
    pieces = np.append(_pieces(lines, _PIECE_SEGMENTS), points)
    if shapely.get_num_coordinates(shape) <= _FEW_VERTICES:
        wide = _buffer(shape, distance_m)
    else:
        wide = shapely.union_all([shapely.union_all(_buffer(pieces, distance_m)), *areas])
    # GEOS smooths a line before it buffers it, and may drop a ring that it takes for an artefact.
    # The buffer of a single segment is convex, and suffers from neither.
    rim = wide.boundary
    shapely.prepare([wide, rim])
    is_short = shapely.dwithin(rim, pieces, distance_m) | ~shapely.intersects(wide, pieces)
    if is_short.any():
        segments = _pieces(pieces[is_short], 1)
        wide = shapely.union_all([wide, shapely.union_all(_buffer(segments, distance_m)), *areas])
    return wide


def _buffer(shapes: shapely.Geometry | Geometries, distance_m: float) -> shapely.Geometry:
    """A buffer's round corners are chords, which cut inside the circle.

    GEOS lets one span up to one and a half of its nominal angle, so the radius is raised by 0.3%,
    until even that chord clears.
    """
    half_chord = 1.5 * math.pi / (4 * _QUARTER_SEGMENTS)
    radius_m = distance_m / math.cos(half_chord) + _ROUNDING_M
    return shapely.buffer(shapes, radius_m, quad_segs=_QUARTER_SEGMENTS)


def _pieces(lines: Geometries, segments: int) -> Geometries:
    """Lines cut into pieces of at most so many segments."""
    pieces = [
        path[start : start + segments + 1]
        for path in map(shapely.get_coordinates, lines)
        for start in range(0, len(path) - 1, segments)
    ]
    if not pieces:
        return np.empty(0, object)
    owner = np.repeat(np.arange(len(pieces)), [len(piece) for piece in pieces])
    return np.asarray(shapely.linestrings(np.concatenate(pieces), indices=owner))
