"""The outline, sizes and sprayable areas of a map's pieces."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray
from shapely import MultiPolygon

from prescription.arrays import Floats, Ints
from prescription.field import polygons_of
from prescription.taskmap.geometry import merged
from prescription.taskmap.layouts import OFF_MAP, Blocks, Layout, Raster, Zones
from prescription.taskmap.model import TaskMap

Scalar = TypeVar("Scalar", bound=np.generic)

_SAMPLES_A_SIDE = 8
_LEAST_SHARE = 1e-6  # Of a piece that the edge touches, though no sample shows it.
_CHUNK = 250_000
_KNOT_SPACING_M = 20.0  # Between knots a projection is linear to a hundredth of a millimetre.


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
    share = at_centres(layout, field.may_spray, np.float64)
    step_m = max(min(sides_m[0].min(), sides_m[1].min()) / 4, field.sprayable.length / _CHUNK)
    edge_m = shapely.get_coordinates(field.sprayable.segmentize(step_m))
    on_edge = np.setdiff1d(layout.locate(edge_m[:, 0], edge_m[:, 1]), [OFF_MAP])
    inside = field.may_spray(*samples_m(layout, on_edge, _SAMPLES_A_SIDE))
    share[on_edge] = np.maximum(inside.mean(axis=1), _LEAST_SHARE)
    return share * np.outer(*sides_m).ravel()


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
