"""The outlines and sprayable areas of a map's pieces, and the margin from keep-out ground."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import TypeVar

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray
from shapely import MultiPolygon

from prescription.base.arrays import Bools, Floats, Geometries, Ints
from prescription.base.field import Field, polygons_of
from prescription.taskmap.layouts import OFF_MAP, Blocks, Layout, Passes, Raster, Zones
from prescription.taskmap.model import TaskMap

_EARTH_RADIUS_M = 6_371_000.0
_CLEARANCE_M = 0.01
_ROUNDING_M = 2e-4  # Twice what nine decimals of a degree can move a point.
_STRAIGHT_M = 20.0
_CHORD_M = 4.0
_TOUCH_M = 0.02  # A piece that only shares an edge with an area is not in it.
_MOST_SAMPLES = 200_000
Scalar = TypeVar("Scalar", bound=np.generic)
_SAMPLES_A_SIDE = 8
_LEAST_SHARE = 1e-6  # Of a piece that the edge touches, though no sample shows it.
_CHUNK = 250_000
_KNOT_SPACING_M = 20.0  # Between knots a projection is linear to a hundredth of a millimetre.


def guard(field: Field, keep_out: MultiPolygon | None = None) -> MultiPolygon:
    """Holes and no-spray ground, or some of them, widened by a few centimetres for export.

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
    if isinstance(layout, Blocks) and layout.passes.curve:
        across_m, along_m = layout.across_edges_m, layout.along_edges_m
        whole = shapely.box(across_m[0], along_m[0], across_m[-1], along_m[-1])
        return polygons_of(bent(np.array([whole]), layout.passes)[0])
    major, minor = np.array([[0, 0, 1, 1], [0, 1, 1, 0]]) * np.array(layout.shape)[:, None]
    return MultiPolygon([shapely.Polygon(np.column_stack(layout.from_index(major, minor)))])


def bent(shapes: Geometries, passes: Passes) -> Geometries:
    """Polygons in (across, along) as valid shapes in local metres, on curved passes."""

    def place(track_m: Floats) -> Floats:
        # Neighbours cut a shared edge from opposite ends, and must get the very same points.
        return np.column_stack(passes.from_track(*track_m.round(6).T))

    # Outside a bend, a step along the line is stretched.
    widest_m = np.abs(shapely.total_bounds(shapes)[::2]).max()
    stretch = 1 + widest_m * (passes.curve.greatest_bend if passes.curve else 0.0)
    step_m = min(max(2 * _CHORD_M / stretch, _CHORD_M / 4), _CHORD_M)
    curved = shapely.transform(shapely.segmentize(shapes, step_m), place)
    valid = shapely.make_valid(curved, method="structure", keep_collapsed=False)
    # Snapping clears the specks at a pivot's centre. Later overlays must not snap too.
    return shapely.set_precision(shapely.set_precision(valid, _CLEARANCE_M), 0)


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
    if isinstance(layout, Blocks):
        return _block_areas_m2(layout, field).copy()
    return _lattice_areas_m2(layout, field)


@lru_cache(maxsize=1)  # A new price or rule changes only the rates of the blocks.
def _block_areas_m2(blocks: Blocks, field: Field) -> Floats:
    return _lattice_areas_m2(blocks, field)


def _lattice_areas_m2(layout: Blocks | Raster, field: Field) -> Floats:
    sides_m = piece_sides_m(layout)
    step_m = max(min(sides_m[0].min(), sides_m[1].min()) / 4, field.sprayable.length / _CHUNK)
    edge_m = shapely.get_coordinates(field.sprayable.segmentize(step_m))
    on_edge = np.setdiff1d(layout.locate(edge_m[:, 0], edge_m[:, 1]), [OFF_MAP])
    if step_m <= min(sides_m[0].min(), sides_m[1].min()) / 4 and layout.size > _CHUNK:
        # Between two pieces on an edge, a row lies wholly on sprayable ground or wholly off it.
        starts = np.union1d(np.arange(0, layout.size, layout.shape[1]), on_edge + 1)
        starts = starts[starts < layout.size]
        share = field.may_spray(*samples_m(layout, starts, 1)).ravel().astype(np.float64)
        share = share.repeat(np.diff(starts, append=layout.size))
    else:
        share = at_centres(layout, field.may_spray, np.float64)
    inside = field.may_spray(*samples_m(layout, on_edge, _SAMPLES_A_SIDE))
    share[on_edge] = np.maximum(inside.mean(axis=1), _LEAST_SHARE)
    if isinstance(layout, Blocks) and layout.passes.curve:
        return share * _curved_areas_m2(layout)
    areas_m2 = share.reshape(layout.shape)
    areas_m2 *= sides_m[0][:, None]
    areas_m2 *= sides_m[1]
    return areas_m2.ravel()


def samples_m(layout: Blocks | Raster, pieces: Ints, a_side: int) -> tuple[Floats, Floats]:
    """Local (x, y) of points spread evenly over some pieces, with a row for each piece."""
    major, minor = np.divmod(pieces[:, None], layout.shape[1])
    within = (np.indices((a_side, a_side)).reshape(2, -1) + 0.5) / a_side
    return layout.from_index(major + within[0], minor + within[1])


def at_centres(
    layout: Blocks | Raster, look_up: Callable[[Floats, Floats], ArrayLike], kind: type[Scalar]
) -> NDArray[Scalar]:
    """A function of local (x, y) at the centre of every piece, in bounded memory."""
    found = np.empty(layout.shape, kind)
    rows = max(_CHUNK // layout.shape[1], 1)
    for start in range(0, layout.shape[0], rows):
        major = np.arange(start, min(start + rows, layout.shape[0]))
        found[major] = look_up(*_centres_m(layout, major))
    return found.ravel()


def _curved_areas_m2(blocks: Blocks) -> Floats:
    """Each half of a block is nearly a quadrilateral: half the cross product of its diagonals."""
    lanes, steps = blocks.shape
    x_m, y_m = blocks.from_index(np.arange(lanes + 1.0)[:, None], np.arange(2 * steps + 1) / 2)
    corners = x_m + 1j * y_m
    diagonals = (corners[1:, 1:] - corners[:-1, :-1]).conj() * (corners[:-1, 1:] - corners[1:, :-1])
    return np.abs(diagonals.imag).reshape(-1, 2).sum(axis=1) / 2


def _span_m(field: Field) -> float:
    west, south, east, north = shapely.bounds(shapely.get_parts(field.boundary)).T
    return float(np.hypot(east - west, north - south).max())


def _bow_m(field: Field, length_m: float) -> float:
    """The most that a line can bow, in any direction."""
    return (
        1.2 * length_m**2 * abs(math.tan(math.radians(field.frame.lat_deg))) / _EARTH_RADIUS_M / 8
    )


def _centres_m(layout: Blocks | Raster, major: Ints) -> tuple[Floats, Floats]:
    """Local (x, y) of the centres in some rows. Projecting is slow, so few of them are."""
    minor = np.arange(layout.shape[1])
    if isinstance(layout, Blocks):
        return layout.from_index(major[:, None] + 0.5, minor + 0.5)
    step = max(int(_KNOT_SPACING_M / piece_sides_m(layout)[1][0]), 1)
    knot, within = np.divmod(minor, step)
    knots_m = layout.from_index(major[:, None] + 0.5, np.arange(knot[-1] + 2) * step + 0.5)
    x_m, y_m = (at[:, knot] + np.diff(at)[:, knot] * (within / step) for at in knots_m)
    return x_m, y_m


def pieces_reached(layout: Blocks | Raster, ground: MultiPolygon) -> Ints:
    """The pieces under an area's outline, and those whose centres it holds."""
    inner = ground.buffer(-_TOUCH_M, join_style="mitre") or ground
    side_m = min(sides_m.min() for sides_m in piece_sides_m(layout))
    step_m = max(side_m / 8, inner.length / _MOST_SAMPLES)
    rim = layout.locate(*shapely.get_coordinates(inner.segmentize(step_m)).T)
    spans = [np.arange(count) for count in layout.shape]
    if OFF_MAP not in rim and not (isinstance(layout, Blocks) and layout.passes.curve):
        spans = [np.arange(at.min(), at.max() + 1) for at in np.divmod(rim, layout.shape[1])]
    major, minor = (at.ravel() for at in np.meshgrid(*spans, indexing="ij"))
    inside = shapely.contains_xy(inner, *layout.from_index(major + 0.5, minor + 0.5))
    return np.union1d(rim[rim != OFF_MAP], major[inside] * layout.shape[1] + minor[inside])


def held_at_zero(taskmap: TaskMap) -> Bools:
    """The pieces that are 0 because the user edited them to that."""
    layout, held = taskmap.layout, np.zeros(taskmap.layout.size, bool)
    if taskmap.zeroed and not isinstance(layout, Zones):  # A zone of 0 is never raised.
        held[pieces_reached(layout, taskmap.zeroed)] = True
    return held & (taskmap.rates == 0)
