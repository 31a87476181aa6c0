"""Where a grid meets keep-out ground: the cells that may hold a rate, and the strip left out."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely
import shapely.affinity
from rasterio import features
from rasterio.transform import Affine

from prescription.base.arrays import Bools, Floats, Ints
from prescription.base.field import M2_PER_HA, Field, polygons_of
from prescription.base.messages import Message
from prescription.base.units import AREA, LENGTH, SMALL_AREA
from prescription.taskmap.layouts import Raster
from prescription.taskmap.model import TaskMap
from prescription.taskmap.options import GridEdge
from prescription.taskmap.pieces import filled, guard, inset, piece_sides_m, samples_m

_SAMPLES_A_SIDE = 5
_ON_THE_LINE_DEG = 1e-10
"""About 0.01 mm. A given cell whose side lies along the boundary does not reach outside."""
_SHIFTS = np.linspace(-0.475, 0.475, 20)
_AS_GOOD_SHARE = 0.01  # Of a cell, along all the edges.
_SHARED_EDGE_M = 0.02
_WIDE_M = 2.0
_NOTABLE_SHARE = 0.03


@dataclass(frozen=True, eq=False)
class Reach:
    """Which cells of a longitude-latitude grid lie on which ground.

    Attributes:
        allowed: The cells that may hold a rate.
        on_rim: The cells that the outer boundary runs through.
        on_exclusions: The cells that touch a hole, a no-spray zone or a buffer.
    """

    allowed: Bools
    on_rim: Bools
    on_exclusions: Bools

    @classmethod
    def of(cls, field: Field, raster: Raster, edge: GridEdge, rim_deg: shapely.Geometry) -> Reach:
        """Classify each cell. `rim_deg` is the outer boundary, from `given_rim` or `inset_rim`."""
        on_rim = _crossed(rim_deg, raster)
        on_exclusions = _burn(guard(field), raster, all_touched=True)
        allowed = _burn(field.boundary, raster) & ~on_exclusions
        return cls(allowed & ~on_rim if edge == "clear" else allowed, on_rim, on_exclusions)

    @property
    def given_up(self) -> Bools:
        """The cells that are 0 because they touch keep-out ground."""
        return (self.on_rim | self.on_exclusions) & ~self.allowed


def inset_rim(field: Field) -> shapely.Geometry:
    """The line that new cells stay within: just inside the outer boundary."""
    # Ground that is too narrow to be inset has no such line, so its own outline stands in.
    rings = shapely.get_rings(shapely.get_parts([inset(field), filled(field.boundary)]))
    return field.frame.shapes_from_local(shapely.multilinestrings(rings))


def given_rim(taskmap: TaskMap) -> shapely.Geometry:
    """The line that a grid's own cells stay within. A grid with no boundary is its own."""
    if not taskmap.has_boundary:
        return shapely.MultiLineString()
    outer = taskmap.field.frame.shapes_from_local(filled(taskmap.field.boundary))
    return outer.buffer(_ON_THE_LINE_DEG, join_style="mitre").boundary


@dataclass(frozen=True)
class Strip:
    """Ground beside keep-out ground that a map sprays and its grid does not.

    Attributes:
        width_m: None of it is further than this from keep-out ground: a cell's diagonal.
        share: Of all that the map applies.
    """

    area_ha: float = 0.0
    width_m: float = 0.0
    share: float = 0.0

    @classmethod
    def of(cls, taskmap: TaskMap, grid: TaskMap, reach: Reach) -> Strip:
        """What `grid` gives up of `taskmap`, by sampling."""
        raster = grid.layout
        assert isinstance(raster, Raster)
        cells = np.flatnonzero(reach.given_up)
        wanted = taskmap.rates_at(*samples_m(raster, cells, _SAMPLES_A_SIDE))
        if not (lost := float(wanted.mean(axis=1).sum())):
            return cls()
        height_m, width_m = (float(sides_m[0]) for sides_m in piece_sides_m(raster))
        area_ha = float((wanted > 0).mean(axis=1).sum()) * height_m * width_m / M2_PER_HA
        return cls(area_ha, math.hypot(height_m, width_m), lost / (lost + float(grid.rates.sum())))

    @property
    def is_notable(self) -> bool:
        """Whether the operator should know: it is wide, or holds much of the map."""
        return self.width_m >= _WIDE_M or self.share > _NOTABLE_SHARE

    def message(self) -> Message:
        """Describe the strip to the user."""
        if self.area_ha < 0.1:
            area = Message("{area:,.0f}", area=SMALL_AREA.of(self.area_ha * M2_PER_HA))
        else:
            area = Message("{area:,.2f}", area=AREA.of(self.area_ha))
        return Message(
            "The grid leaves a strip unsprayed along the boundary and any no-spray ground, since "
            "cells that touch keep-out ground are 0: {area}, up to {width:.1f} wide, which is "
            "{share:.1%} of what the map would apply.",
            area=area,
            width=LENGTH.of(self.width_m),
            share=self.share,
        )


@dataclass(frozen=True)
class Overhang:
    """Ground outside the boundary that a grid gives a rate, and how far out it reaches."""

    area_ha: float = 0.0
    distance_m: float = 0.0

    @classmethod
    def of(cls, grid: TaskMap, reach: Reach) -> Overhang:
        """Measure it, by sampling each cell and its corners."""
        raster, outer = grid.layout, filled(grid.field.boundary)
        assert isinstance(raster, Raster)
        cells = np.flatnonzero(reach.on_rim & (grid.rates > 0))
        if not cells.size:
            return cls()
        shapely.prepare(outer)
        outside = ~shapely.contains_xy(outer, *samples_m(raster, cells, _SAMPLES_A_SIDE))
        heights_m, widths_m = piece_sides_m(raster)
        area_m2 = outside.mean(axis=1).sum() * heights_m[0] * widths_m[0]
        row, column = np.divmod(cells[:, None], raster.columns)
        down, along = np.indices((3, 3)).reshape(2, -1) / 2
        points = shapely.points(*raster.from_index(row + down, column + along))
        distance_m = shapely.length(shapely.shortest_line(outer, points)).max()
        return cls(float(area_m2) / M2_PER_HA, float(distance_m))

    def message(self) -> Message:
        """Describe the overhang to the user."""
        return Message(
            "The grid gives a rate to {area:,.0f} outside the boundary, up to {distance:.1f} "
            "beyond it, because of {--grid-edge centre}. The display must be set to shut sections "
            "at the field boundary.",
            area=SMALL_AREA.of(self.area_ha * M2_PER_HA),
            distance=LENGTH.of(self.distance_m),
        )


def best_shift(ground: shapely.MultiPolygon) -> tuple[float, float]:
    """The shift of a grid (east, north), in cells, that puts most whole cells on some ground.

    `ground` is in cells from a corner of one. An edge that runs with the grid or its diagonal loses
    up to a cell more at one shift than at another. Of shifts about as good, the least is taken.
    """
    plain = ground.simplify(0.005)
    corners = [shapely.affinity.translate(plain, -east, -north) for east, north in np.ndindex(2, 2)]
    room = polygons_of(shapely.intersection_all(corners))  # For a cell's south-west corner.
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(room)))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    joined = ring[1:] == ring[:-1]
    start, end = points[:-1][joined], points[1:][joined]
    counts = np.array([_corners_within(start, end, north) for north in _SHIFTS])
    good = counts >= counts.max() - _AS_GOOD_SHARE * ground.length
    north, east = np.meshgrid(_SHIFTS, _SHIFTS, indexing="ij")
    best = np.where(good, np.hypot(east, north), np.inf).argmin()
    return float(east.flat[best]), float(north.flat[best])


def _corners_within(start: Floats, end: Floats, north: float) -> Floats:
    """For each shift east, the grid's points inside anticlockwise rings that have these edges."""
    low, high = np.ceil(np.sort([start[:, 1], end[:, 1]], axis=0) - north).astype(np.intp)
    edge = np.repeat(np.arange(len(start)), high - low)
    y = low[edge] + np.arange(len(edge)) - np.searchsorted(edge, edge) + north
    run, rise = (end - start)[edge].T
    x = start[edge, 0] + (y - start[edge, 1]) * run / rise
    # A row enters a ring by an edge that runs south, and leaves by one that runs north.
    return np.floor(x - _SHIFTS[:, None]) @ np.sign(rise)


def affine(raster: Raster) -> Affine:
    """Where GDAL finds a raster whose row 0 is in the south."""
    return Affine(raster.cell_width, 0, raster.west, 0, raster.cell_height, raster.south)


def _crossed(lines: shapely.Geometry, raster: Raster) -> Bools:
    """The cells that lines meet. GDAL can miss one that is barely cut, so each is tested."""
    crossed = np.zeros(raster.size, bool)
    corner, size = [raster.west, raster.south], [raster.cell_width, raster.cell_height]
    lines = shapely.transform(lines, lambda xy: (xy - corner) / size)
    on_grid = shapely.clip_by_rect(lines, -1, -1, raster.columns + 1, raster.rows + 1)
    cells = _around(shapely.get_coordinates(on_grid.segmentize(0.5)), raster)
    row, column = np.divmod(cells, raster.columns)
    shapely.prepare(lines)
    crossed[cells] = shapely.intersects(lines, shapely.box(column, row, column + 1, row + 1))
    return crossed


def _around(points: Floats, raster: Raster) -> Ints:
    """The cells within a third of a cell of points that are given as (column, row)."""
    near = points[:, None] + np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) / 3
    column, row = np.floor(near).astype(np.intp).reshape(-1, 2).T
    on_grid = (column >= 0) & (column < raster.columns) & (row >= 0) & (row < raster.rows)
    return np.unique((row * raster.columns + column)[on_grid])


def _burn(shape_m: shapely.MultiPolygon, raster: Raster, *, all_touched: bool = False) -> Bools:
    if shape_m.is_empty:
        return np.zeros(raster.size, bool)
    burnt = features.rasterize(
        [raster.frame.shapes_from_local(shape_m, raster.crs)],
        raster.shape,
        transform=affine(raster),
        all_touched=all_touched,
        dtype="uint8",
    )
    return burnt.ravel().astype(bool)


def off_zeroed(taskmap: TaskMap, raster: Raster) -> Bools:
    """The cells that touch no ground that the user edited to 0."""
    ground = taskmap.zeroed or shapely.MultiPolygon()
    return ~_burn(polygons_of(ground.buffer(-_SHARED_EDGE_M)), raster, all_touched=True)
