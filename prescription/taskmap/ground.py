"""How a map's pieces lie on its field."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np
import shapely
from shapely import MultiPolygon

from prescription.arrays import Floats, Geometries, Ints
from prescription.field import Field, polygons_of
from prescription.taskmap.layouts import OFF_MAP, Blocks, Layout, Raster, Zones
from prescription.taskmap.model import TaskMap

_EARTH_RADIUS_M = 6_371_000.0
_CLEARANCE_M = 0.01
_STRAIGHT_M = 20.0
_SAMPLES_A_SIDE = 8
_LEAST_SHARE = 1e-6  # Of a piece that the edge touches, though no sample shows it.
_CHUNK = 500_000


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


def outline(layout: Layout) -> MultiPolygon:
    """The ground that a layout's pieces cover."""
    if isinstance(layout, Zones):
        return polygons_of(merged(layout.polygons))
    major, minor = np.array([[0, 0, 1, 1], [0, 1, 1, 0]]) * np.array(layout.shape)[:, None]
    return MultiPolygon([shapely.Polygon(np.column_stack(layout.from_index(major, minor)))])


def piece_sides_m(layout: Blocks | Raster) -> tuple[Floats, Floats]:
    """The pieces' lengths along each of the layout's two axes."""
    if isinstance(layout, Blocks):
        return np.diff(layout.across_edges_m), np.diff(layout.along_edges_m)
    x_m, y_m = layout.from_index(
        layout.rows / 2 + np.array([0, 1, 0]), layout.columns / 2 + np.array([0, 0, 1])
    )
    height_m, width_m = np.hypot(x_m[1:] - x_m[0], y_m[1:] - y_m[0])
    return np.full(layout.rows, height_m), np.full(layout.columns, width_m)


def piece_areas_m2(taskmap: TaskMap) -> Floats:
    """The sprayable ground in each piece. Blocks and cells on an edge are measured by sampling."""
    layout, field = taskmap.layout, taskmap.field
    if isinstance(layout, Zones):
        areas_m2 = shapely.area(layout.polygons)
        if taskmap.has_boundary or not field.no_spray.is_empty:
            cut = ~shapely.contains(field.sprayable, layout.polygons)
            areas_m2[cut] = shapely.area(
                shapely.intersection(layout.polygons[cut], field.sprayable)
            )
        return areas_m2
    sides_m = piece_sides_m(layout)
    share = np.empty(layout.size)
    for start in range(0, layout.size, _CHUNK):
        major, minor = np.divmod(
            np.arange(start, min(start + _CHUNK, layout.size)), layout.shape[1]
        )
        share[start : start + _CHUNK] = field.may_spray(
            *layout.from_index(major + 0.5, minor + 0.5)
        )
    step_m = max(min(sides_m[0].min(), sides_m[1].min()) / 4, field.sprayable.length / _CHUNK)
    edge_m = shapely.get_coordinates(field.sprayable.segmentize(step_m))
    on_edge = np.setdiff1d(layout.locate(edge_m[:, 0], edge_m[:, 1]), [OFF_MAP])
    major, minor = np.divmod(on_edge[:, None], layout.shape[1])
    within = (np.indices((_SAMPLES_A_SIDE,) * 2).reshape(2, -1) + 0.5) / _SAMPLES_A_SIDE
    samples_m = layout.from_index(major + within[0], minor + within[1])
    share[on_edge] = np.maximum(field.may_spray(*samples_m).mean(axis=1), _LEAST_SHARE)
    return share * np.outer(*sides_m).ravel()
