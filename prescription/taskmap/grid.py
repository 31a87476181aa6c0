"""A map as the longitude-latitude grid that ISO-XML and GeoTIFF files hold."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import shapely
from pyproj import Geod
from rasterio import features
from rasterio.transform import Affine

from prescription.arrays import Bools, Floats, Ints
from prescription.field import M2_PER_HA, Field
from prescription.frame import WGS84
from prescription.taskmap.geometry import guard
from prescription.taskmap.layouts import MAX_CELLS, OFF_MAP, Blocks, Layout, Raster, Zones
from prescription.taskmap.model import TaskMap
from prescription.taskmap.pieces import at_centres, piece_sides_m, samples_m
from prescription.taskmap.rate_loss import Loss

COORDINATE_DECIMALS = 9
MIN_CELL_M = 1.0
_MOST_CELLS_WITHOUT_SPRAYER = 4_000_000
_MOST_SAMPLES_A_SIDE = 5


def usual_cell_m(taskmap: TaskMap) -> float:
    """As wide as the narrowest section, and at least 1 m; wider only for a vast field."""
    section_m = min(taskmap.sprayer.sections_m) if taskmap.sprayer else 0
    most_cells = 0.9 * MAX_CELLS if taskmap.sprayer else _MOST_CELLS_WITHOUT_SPRAYER
    return max(section_m, MIN_CELL_M, math.sqrt(taskmap.field.boundary.envelope.area / most_cells))


def coarseness(taskmap: TaskMap, raster: Raster) -> int:
    """How many of a map's usual cells it takes to span a cell of `raster`."""
    return math.ceil(piece_sides_m(raster)[0][0] / usual_cell_m(taskmap) - 0.01)


def keeps_its_cells(layout: Layout, cell_m: float | None, max_cells: int | None) -> bool:
    """Whether a layout is such a grid already as `to_grid` is asked for."""
    return (
        isinstance(layout, Raster)
        and layout.crs == WGS84
        and not cell_m
        and max(layout.shape) <= (max_cells or MAX_CELLS)
    )


def to_grid(taskmap: TaskMap, cell_m: float | None = None, max_cells: int | None = None) -> TaskMap:
    """The map on a grid of longitude and latitude, holding only rates that the map holds.

    A cell that touches a hole, a no-spray zone or a buffer is 0. Along the outer boundary a cell
    is inside if its centre is. A map that is such a grid already keeps its cells.

    Args:
        taskmap: Any map.
        cell_m: The side of a cell, if not the usual.
        max_cells: Cells grow until there are no more columns or rows than this.
    """
    layout = taskmap.layout
    if isinstance(layout, Raster) and keeps_its_cells(layout, cell_m, max_cells):
        raster = replace(layout, west=_rounded(layout.west), south=_rounded(layout.south))
        rates = taskmap.rates
    else:
        raster = _lay_out(taskmap, cell_m or usual_cell_m(taskmap), max_cells)
        if (times := coarseness(taskmap, raster)) > 1:
            rates = _coarsened(taskmap, raster, min(times + 1, _MOST_SAMPLES_A_SIDE))
        else:
            rates = np.append(taskmap.rates, 0.0)[pieces_under(layout, raster)]
    allowed = _burn(taskmap.field.boundary, raster) & ~_touches_keep_out(taskmap.field, raster)
    return replace(taskmap, layout=raster, rates=np.where(allowed, rates, 0.0), curves=None)


class Margin(NamedTuple):
    """Ground beside keep-out ground that a map sprays and its grid does not.

    `share` is of all that the map applies.
    """

    area_ha: float
    share: float


def margin_of(taskmap: TaskMap, grid: TaskMap) -> Margin:
    """What `grid` gives up of `taskmap` in the cells that touch keep-out ground, by sampling."""
    raster = grid.layout
    assert isinstance(raster, Raster)
    touching = np.flatnonzero(_touches_keep_out(taskmap.field, raster))
    wanted = taskmap.rates_at(*samples_m(raster, touching, _MOST_SAMPLES_A_SIDE))
    heights_m, widths_m = piece_sides_m(raster)
    area_m2 = (wanted > 0).mean(axis=1).sum() * heights_m[0] * widths_m[0]
    lost = float(wanted.mean(axis=1).sum())
    return Margin(float(area_m2) / M2_PER_HA, lost and lost / (lost + float(grid.rates.sum())))


def pieces_under(layout: Layout, raster: Raster) -> Ints:
    """The piece of `layout` under the centre of each cell of `raster`, or `OFF_MAP`."""
    if isinstance(layout, Zones):
        polygons = raster.frame.shapes_from_local(layout.polygons, raster.crs)
        shapes = zip(polygons, range(layout.size), strict=True)
        burnt = features.rasterize(
            shapes, raster.shape, fill=OFF_MAP, transform=_transform(raster), dtype="int32"
        )
        return burnt.ravel()
    return at_centres(raster, layout.locate, np.int32)


def shifted(raster: Raster, samples_a_side: int) -> list[Raster]:
    """Copies of a raster whose centres together sample each of its cells evenly."""
    shifts = (np.arange(samples_a_side) + 0.5) / samples_a_side - 0.5
    return [
        replace(
            raster,
            west=raster.west + east * raster.cell_width,
            south=raster.south + north * raster.cell_height,
        )
        for north in shifts
        for east in shifts
    ]


def _rounded(degrees: float) -> float:
    return round(float(degrees), COORDINATE_DECIMALS)


def _lay_out(taskmap: TaskMap, cell_m: float, max_cells: int | None) -> Raster:
    field = taskmap.field
    west, south, east, north = field.frame.shapes_from_local(field.boundary).bounds
    middle = (south + north) / 2
    geod, step = Geod(ellps="WGS84"), 1e-3
    m_per_lon = geod.inv(0, middle, step, middle)[2] / step
    m_per_lat = geod.inv(0, middle, 0, middle + step)[2] / step
    width_m, height_m = (east - west) * m_per_lon, (north - south) * m_per_lat
    cell_m = max(cell_m, 1.01 * math.sqrt(width_m * height_m / MAX_CELLS))
    anchor_lon, anchor_lat = _anchor(taskmap) or (west, south)
    if max_cells and max(width_m, height_m) / cell_m + 2 > max_cells:
        cell_m = max(cell_m, 1.001 * max(width_m, height_m) / max_cells)
        anchor_lon, anchor_lat = west, south
    width, height = _rounded(cell_m / m_per_lon), _rounded(cell_m / m_per_lat)
    west = max(_rounded(anchor_lon - math.ceil((anchor_lon - west) / width) * width), -180)
    south = _rounded(anchor_lat - math.ceil((anchor_lat - south) / height) * height)
    columns, rows = math.ceil((east - west) / width), math.ceil((north - south) / height)
    columns = max(min(columns, math.floor((180 - west) / width)), 1)
    return Raster(field.frame, WGS84, west, south, width, height, columns, rows)


def _anchor(taskmap: TaskMap) -> tuple[float, float] | None:
    """A block's corner, so that cells match the sections where passes run north or east."""
    if not isinstance(blocks := taskmap.layout, Blocks):
        return None
    middle = np.array(blocks.shape)[:, None] // 2
    lon, lat = taskmap.field.frame.from_local(*blocks.from_index(*middle))
    return lon.item(), lat.item()


def _coarsened(taskmap: TaskMap, raster: Raster, samples_a_side: int) -> Floats:
    """For each cell, the rate found in it that loses least over all of it."""
    loss, rates = Loss.of(taskmap), np.append(taskmap.rates, 0.0)
    pieces = [pieces_under(taskmap.layout, copy) for copy in shifted(raster, samples_a_side)]
    terms = reduce(np.add, map(loss.terms_of, pieces))
    best, least = np.zeros(raster.size), np.full(raster.size, np.inf)
    for piece in pieces:
        lost = np.where(piece == OFF_MAP, np.inf, loss.at(terms, rates[piece]))
        best, least = np.where(lost < least, rates[piece], best), np.minimum(lost, least)
    if loss.knots is None:
        # Without curves a 0 may be a ditch, so it is given at least the benefit of the centre.
        best[rates[pieces_under(taskmap.layout, raster)] == 0] = 0
    return best


def _touches_keep_out(field: Field, raster: Raster) -> Bools:
    return _burn(guard(field), raster, all_touched=True)


def _transform(raster: Raster) -> Affine:
    return Affine(raster.cell_width, 0, raster.west, 0, raster.cell_height, raster.south)


def _burn(shape_m: shapely.MultiPolygon, raster: Raster, *, all_touched: bool = False) -> Bools:
    if shape_m.is_empty:
        return np.zeros(raster.size, bool)
    burnt = features.rasterize(
        [raster.frame.shapes_from_local(shape_m, raster.crs)],
        raster.shape,
        transform=_transform(raster),
        all_touched=all_touched,
        dtype="uint8",
    )
    return burnt.ravel().astype(bool)
