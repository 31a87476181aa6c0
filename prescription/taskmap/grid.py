"""A map as the longitude-latitude grid that ISO-XML and GeoTIFF files hold."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product

import numpy as np
import shapely
from pyproj import Geod
from rasterio import features

from prescription.base.arrays import Floats, Ints
from prescription.base.field import polygons_of
from prescription.base.frame import WGS84
from prescription.taskmap.edges import Reach, affine, best_shift, given_rim, inset_rim, off_zeroed
from prescription.taskmap.layouts import MAX_CELLS, OFF_MAP, Blocks, Layout, Raster, Zones
from prescription.taskmap.levels import Loss
from prescription.taskmap.model import TaskMap
from prescription.taskmap.options import GridEdge
from prescription.taskmap.pieces import at_centres, guard, inset, piece_sides_m

COORDINATE_DECIMALS = 9
USUAL_CELL_M = 1.0
_MOST_CELLS_WITHOUT_SPRAYER = 4_000_000
_MOST_SAMPLES_A_SIDE = 5
_SPARE_M = 0.1  # The most that a grid may take from a margin.
_NOISE_M = 1e-3
_FINEST_CELL_M = 0.125
_CELLS_FOR_SPOTS = 500_000


def usual_cell_m(taskmap: TaskMap) -> float:
    """1 m, so that little is lost beside keep-out ground; less for spots, more for a vast field."""
    most_cells = 0.9 * MAX_CELLS if taskmap.sprayer else _MOST_CELLS_WITHOUT_SPRAYER
    ground_m2, cell_m = taskmap.field.boundary.envelope.area, USUAL_CELL_M
    if isinstance(taskmap.layout, Blocks):
        sides_m = [float(sides.min()) for sides in piece_sides_m(taskmap.layout)]
        cell_m = min(cell_m, max(sides_m))
        if taskmap.margin_m is not None:
            # A cell whose corners lie within the margin of its centre adds nothing to a spot.
            side_m, affordable_m = min(sides_m), math.sqrt(ground_m2 / _CELLS_FOR_SPOTS)
            finest_m = max(_FINEST_CELL_M, side_m / 8, min(side_m, affordable_m))
            cell_m = min(cell_m, side_m, max(finest_m, 1.4 * min(taskmap.margin_m, _SPARE_M)))
    return max(cell_m, math.sqrt(ground_m2 / most_cells))


def detail_m(taskmap: TaskMap) -> float:
    """The widest cell that still shows each section its own rate."""
    return max(min(taskmap.sprayer.sections_m) if taskmap.sprayer else 0, usual_cell_m(taskmap))


def coarseness(taskmap: TaskMap, raster: Raster) -> int:
    """How many cells of `detail_m` it takes to span a cell of `raster`."""
    return math.ceil(piece_sides_m(raster)[0][0] / detail_m(taskmap) - 0.01)


def keeps_its_cells(layout: Layout, cell_m: float | None, max_cells: int | None) -> bool:
    """Whether a layout is already the grid that `to_grid` would be asked to make."""
    return (
        isinstance(layout, Raster)
        and layout.crs == WGS84
        and not cell_m
        and max(layout.shape) <= (max_cells or MAX_CELLS)
    )


@dataclass(frozen=True, eq=False)
class Gridding:
    """A map on a grid of longitude and latitude, and which cells touch keep-out ground."""

    taskmap: TaskMap
    reach: Reach

    @classmethod
    def of(
        cls, taskmap: TaskMap, cell_m: float | None, max_cells: int | None, edge: GridEdge
    ) -> Gridding:
        """See `to_grid`."""
        if keeps_its_cells(taskmap.layout, cell_m, max_cells):
            raster, rates, reach = _own_cells(taskmap, max_cells, edge)
        else:
            raster = _lay_out(taskmap, cell_m or usual_cell_m(taskmap), max_cells, edge)
            reach = Reach.of(taskmap.field, raster, edge, inset_rim(taskmap.field))
            if taskmap.margin_m is not None:
                is_fine = piece_sides_m(raster)[0][0] <= 1.01 * usual_cell_m(taskmap)
                rates = _holding_spots(taskmap, raster, min(taskmap.margin_m, _SPARE_M) * is_fine)
            elif (times := coarseness(taskmap, raster)) > 1:
                rates = _coarsened(taskmap, raster, min(times + 1, _MOST_SAMPLES_A_SIDE))
            else:
                rates = np.append(taskmap.rates, 0.0)[pieces_under(taskmap.layout, raster)]
        rates = np.where(reach.allowed & off_zeroed(taskmap, raster), rates, 0.0)
        return cls(replace(taskmap, layout=raster, rates=rates, curves=None), reach)


def to_grid(
    taskmap: TaskMap,
    cell_m: float | None = None,
    max_cells: int | None = None,
    edge: GridEdge = "clear",
) -> TaskMap:
    """The map on a grid of longitude and latitude, holding only rates that the map holds.

    A cell that touches keep-out ground, or an edit of 0, is 0. A map that is such a grid already
    keeps its cells, which are split evenly if some with a rate touch keep-out ground.

    Args:
        taskmap: Any map.
        cell_m: The side of a cell, if not the usual.
        max_cells: Cells grow until there are no more columns or rows than this.
        edge: With "centre", a cell on the outer boundary is inside if its centre is.
    """
    return Gridding.of(taskmap, cell_m, max_cells, edge).taskmap


def pieces_under(layout: Layout, raster: Raster) -> Ints:
    """The piece of `layout` under the centre of each cell of `raster`, or `OFF_MAP`."""
    if isinstance(layout, Zones):
        polygons = raster.frame.shapes_from_local(layout.polygons, raster.crs)
        shapes = zip(polygons, range(layout.size), strict=True)
        burnt = features.rasterize(
            shapes, raster.shape, fill=OFF_MAP, transform=affine(raster), dtype="int32"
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


def _own_cells(
    taskmap: TaskMap, max_cells: int | None, edge: GridEdge
) -> tuple[Raster, Floats, Reach]:
    """A grid's cells and rates, split towards the usual size if that saves ground at an edge."""
    given, rim = taskmap.layout, given_rim(taskmap)
    assert isinstance(given, Raster)
    raster = replace(given, west=_rounded(given.west), south=_rounded(given.south))
    reach = Reach.of(taskmap.field, raster, edge, rim)
    most = math.isqrt(_MOST_CELLS_WITHOUT_SPRAYER // raster.size)
    down, along = (
        max(
            min(round(sides_m[0] / USUAL_CELL_M), most, (max_cells or MAX_CELLS) // len(sides_m)), 1
        )
        for sides_m in piece_sides_m(raster)
    )
    if edge == "centre" or down * along == 1 or not taskmap.rates[reach.given_up].any():
        return raster, taskmap.rates, reach
    rates = taskmap.rates.reshape(raster.shape).repeat(down, axis=0).repeat(along, axis=1)
    raster = replace(
        raster,
        cell_width=raster.cell_width / along,
        cell_height=raster.cell_height / down,
        columns=raster.columns * along,
        rows=raster.rows * down,
    )
    return raster, rates.ravel(), Reach.of(taskmap.field, raster, edge, rim)


def _lay_out(taskmap: TaskMap, cell_m: float, max_cells: int | None, edge: GridEdge) -> Raster:
    field = taskmap.field
    west, south, east, north = field.frame.shapes_from_local(field.boundary).bounds
    middle = (south + north) / 2
    geod, step = Geod(ellps="WGS84"), 1e-3
    m_per_lon = geod.inv(0, middle, step, middle)[2] / step
    m_per_lat = geod.inv(0, middle, 0, middle + step)[2] / step
    width_m, height_m = (east - west) * m_per_lon, (north - south) * m_per_lat
    cell_m = max(cell_m, 1.01 * math.sqrt(width_m * height_m / MAX_CELLS))
    if max_cells:  # One column and one row are kept in hand, for shifting the grid.
        cell_m = max(cell_m, 1.001 * max(width_m, height_m) / (max_cells - 1))
    width, height = _rounded(cell_m / m_per_lon), _rounded(cell_m / m_per_lat)
    anchor_lon, anchor_lat = anchor = _anchor(taskmap) or (west, south)
    if edge == "clear":
        inner = field.frame.shapes_from_local(polygons_of(inset(field).difference(guard(field))))
        ground = shapely.transform(inner, lambda xy: (xy - anchor) / [width, height])
        east_cells, north_cells = best_shift(ground)
        anchor_lon, anchor_lat = anchor_lon + east_cells * width, anchor_lat + north_cells * height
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


def _holding_spots(taskmap: TaskMap, raster: Raster, margin_m: float) -> Floats:
    """For each cell, the highest rate that a weed in it could need.

    A weed lies at least the margin inside its spot, so a cell's rim need not be looked at.
    """
    blocks = taskmap.layout
    if isinstance(blocks, Zones):
        order = np.argsort(taskmap.rates, kind="stable")
        polygons = raster.frame.shapes_from_local(blocks.polygons[order], raster.crs)
        shapes = zip(polygons, taskmap.rates[order].tolist(), strict=True)
        burnt = features.rasterize(
            shapes, raster.shape, transform=affine(raster), all_touched=True, dtype="float64"
        )
        return burnt.ravel()
    if isinstance(blocks, Raster):
        copies = shifted(raster, _MOST_SAMPLES_A_SIDE)
        rates = np.append(taskmap.rates, 0.0)
        return reduce(np.maximum, (rates[pieces_under(blocks, copy)] for copy in copies))
    half_m = max(sides[0] for sides in piece_sides_m(raster)) / 2
    # A border of zeros stands for all ground off the blocks.
    rates, edges_m = (
        np.pad(taskmap.rates.reshape(blocks.shape), 1),
        (blocks.across_edges_m, blocks.along_edges_m),
    )

    def highest(x_m: Floats, y_m: Floats) -> Floats:
        centres_m = blocks.passes.to_track(x_m, y_m)
        reach_m: Floats | float = 0.0
        if half_m * math.sqrt(2) > margin_m:
            corners_m = (blocks.passes.to_track(x_m + half_m, y_m + up) for up in (half_m, -half_m))
            reach_m = np.maximum(*(abs(corner[0] - centres_m[0]) for corner in corners_m))
            reach_m = np.maximum(reach_m - margin_m / math.sqrt(2) - _NOISE_M, 0.0)
        (lane, last_lane), (step, last_step) = (
            [np.searchsorted(edges, at_m + way * reach_m, "right") for way in (-1, 1)]
            for edges, at_m in zip(edges_m, centres_m, strict=True)
        )
        lanes, steps = range((last_lane - lane).max() + 1), range((last_step - step).max() + 1)
        found = (
            rates[np.minimum(lane + across, last_lane), np.minimum(step + along, last_step)]
            for across, along in product(lanes, steps)
        )
        return reduce(np.maximum, found)

    return at_centres(raster, highest, np.float64)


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
        # Without curves a 0 may be a ditch, so a cell whose centre is 0 stays 0.
        best[rates[pieces_under(taskmap.layout, raster)] == 0] = 0
    return best
