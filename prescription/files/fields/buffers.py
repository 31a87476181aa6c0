"""Buffers that never keep less clear than asked, and the averaging of densely logged outlines."""

from __future__ import annotations

import math

import numpy as np
import shapely

from prescription.base.arrays import Floats, Geometries
from prescription.base.messages import Remarks
from prescription.base.units import LENGTH
from prescription.files.fields.outlines import single_parts

_DENSE_FIXES = 500

_MOST_SCATTER_M = 3.0

# With normal scatter s on each axis, a second difference has the median length s sqrt(12 ln 2).
_BEND_PER_SCATTER = math.sqrt(12 * math.log(2))

_REACH_IN_SCATTERS = 5


def steadied(
    shapes: Geometries, source: str, remarks: Remarks
) -> tuple[Geometries, tuple[shapely.LineString, ...]]:
    """Single shapes with their scatter averaged out, and each line that changed, as it was logged.

    A buffer must still be measured from the logged lines, which reach farther.
    """
    logged = []

    def steady(line: shapely.Geometry) -> Floats:
        path = shapely.get_coordinates(line)
        if len(path) < _DENSE_FIXES or line.is_simple:
            return path
        bends_m = np.hypot(*np.diff(path, 2, axis=0).T)
        scatter_m = float(np.median(bends_m)) / _BEND_PER_SCATTER
        means = _means(path, min(_REACH_IN_SCATTERS * scatter_m, _MOST_SCATTER_M))
        if not 3 < len(means) < len(path) / 2:
            return path
        logged.append(shapely.LineString(path))
        remarks.note(
            "{source}: averaged {count:,} fixes with about {scatter:.2f} of scatter into "
            "{corners:,} corners. Buffers are measured from the fixes themselves.",
            source=source,
            count=len(path),
            scatter=LENGTH.of(scatter_m),
            corners=len(means),
        )
        return np.vstack([means, means[:1]]) if line.is_closed else means

    shapes = shapes.copy()
    for index in np.flatnonzero(shapely.get_num_coordinates(shapes) >= _DENSE_FIXES):
        shape = shapes[index]
        if shape.geom_type == "Polygon":
            shapes[index] = shapely.Polygon(steady(shape.exterior), [*map(steady, shape.interiors)])
        else:
            shapes[index] = shapely.LineString(steady(shape))
    return shapes, tuple(logged)


def _means(path: Floats, reach_m: float) -> Floats:
    """The mean of each run of fixes that stay within reach of it. A lone corner stays as it is."""
    starts, total, count = [0], 0j, 0
    for index, fix in enumerate((path @ [1, 1j]).tolist()):
        if count and abs(fix - total / count) > reach_m:
            starts.append(index)
            total, count = 0j, 0
        total, count = total + fix, count + 1
    return np.add.reduceat(path, starts) / np.diff([*starts, len(path)])[:, None]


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
