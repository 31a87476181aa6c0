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
_STRAIGHT_M = 20.0


def guard(field: Field, keep_out: MultiPolygon | None = None) -> MultiPolygon:
    """Holes and no-spray ground, or some of them, widened by a few centimetres for a file's sake.

    A line that is straight in longitude and latitude bows by about L² tan(latitude) / 8R against
    one that is straight on the ground, and files round their coordinates. Whatever is clear of
    the guard stays clear of the keep-out ground itself after both.
    """
    west, south, east, north = shapely.bounds(shapely.get_parts(field.boundary)).T
    longest_m = np.hypot(east - west, north - south).max()
    bow_m = longest_m**2 * abs(math.tan(math.radians(field.frame.lat_deg))) / (8 * _EARTH_RADIUS_M)
    keep_out = field.exclusions if keep_out is None else keep_out
    wider = keep_out.buffer(1.2 * bow_m + 2 * _CLEARANCE_M, join_style="mitre", mitre_limit=2)
    return polygons_of(wider.simplify(_CLEARANCE_M).segmentize(_STRAIGHT_M))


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
