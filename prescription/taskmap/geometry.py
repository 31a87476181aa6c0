"""Operations on polygons, and the margin that files keep from keep-out ground."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np
import shapely
from shapely import MultiPolygon

from prescription.arrays import Geometries, Ints
from prescription.field import Field, polygons_of

_EARTH_RADIUS_M = 6_371_000.0
_CLEARANCE_M = 0.01
_ROUNDING_M = 2e-4  # Twice what nine decimals of a degree can move a point.
_STRAIGHT_M = 20.0


def guard(field: Field, keep_out: MultiPolygon | None = None) -> MultiPolygon:
    """Holes and no-spray ground, or some of them, widened by a few centimetres for a file's sake.

    A line that is straight in longitude and latitude bows by about L² tan(latitude) / 8R against
    one that is straight on the ground, and files round their coordinates. Whatever is clear of
    the guard stays clear of the keep-out ground itself after both.
    """
    bow_m = _bow_m(field, _span_m(field))
    keep_out = field.exclusions if keep_out is None else keep_out
    wider = keep_out.buffer(bow_m + 2 * _CLEARANCE_M, join_style="mitre", mitre_limit=2)
    return polygons_of(wider.simplify(_CLEARANCE_M).segmentize(_STRAIGHT_M))


def inset(field: Field, longest_m: float = 0.0) -> MultiPolygon:
    """The ground within the outer boundary, less what bowing and rounding could carry over it.

    That is a few millimetres on most fields; see `guard`. `longest_m` is the longest straight line
    that a file will draw inside it, if that may be longer than the boundary's own edges.
    """
    outer = filled(field.boundary)
    longest_m = min(max(longest_m, longest_edge_m(shapely.get_parts(outer))), _span_m(field))
    return polygons_of(outer.buffer(-_bow_m(field, longest_m) - _ROUNDING_M, join_style="mitre"))


def longest_edge_m(polygons: Geometries) -> float:
    """The longest distance between neighbouring vertices."""
    points, ring = shapely.get_coordinates(shapely.get_rings(polygons), return_index=True)
    return float(np.hypot(*np.diff(points, axis=0)[ring[1:] == ring[:-1]].T).max(initial=0))


def _span_m(field: Field) -> float:
    west, south, east, north = shapely.bounds(shapely.get_parts(field.boundary)).T
    return float(np.hypot(east - west, north - south).max())


def _bow_m(field: Field, length_m: float) -> float:
    """The most that a line can bow, in any direction."""
    return (
        1.2 * length_m**2 * abs(math.tan(math.radians(field.frame.lat_deg))) / _EARTH_RADIUS_M / 8
    )


def filled(shape: MultiPolygon) -> MultiPolygon:
    """A shape without its holes."""
    outer_rings = shapely.get_exterior_ring(shapely.get_parts(shape))
    return polygons_of(shapely.union_all(shapely.polygons(outer_rings)))


def single_polygons(shapes: Geometries) -> tuple[Geometries, Ints]:
    """The polygons in an array of any geometries, and the index of each one's source."""
    parts, source = np.asarray(shapes, object), np.arange(len(shapes))
    while (several := shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        pieces, inner = shapely.get_parts(parts[several], return_index=True)
        parts = np.append(parts[~several], pieces)
        source = np.append(source[~several], source[several][inner])
    kept = np.flatnonzero(shapely.area(parts) > 0)
    kept = kept[np.argsort(source[kept], kind="stable")]
    return parts[kept], source[kept]


def merged(polygons: Geometries) -> shapely.Geometry:
    """The union of polygons that do not overlap: quick where their shared edges match."""
    with suppress(shapely.errors.GEOSException):
        if (union := shapely.coverage_union_all(polygons)).is_valid:
            return union
    return shapely.union_all(polygons)
