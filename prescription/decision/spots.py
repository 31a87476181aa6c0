"""The blocks that come within a margin of some weeds, and how short a sprayer can make them."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
import shapely
from rasterio import features

from geostats.grid import Grid
from prescription.base.arrays import Bools, Floats, Geometries, Ints
from prescription.base.field import Field
from prescription.decision.options import MachineOptions
from prescription.decision.passes import MAX_BLOCKS, block_length_m
from prescription.density.cells import Cells, nearest_cells
from prescription.taskmap.layouts import Blocks, Passes
from prescription.taskmap.pieces import at_centres
from prescription.taskmap.sprayer import Sprayer

NOZZLE_SWITCH_S = 0.1
"""Time in which a nozzle's own valve opens and shuts. An assumption."""
SECTION_SWITCH_S = 0.5
"""The same for a valve that feeds a section of the boom. An assumption."""

WIDEST_NOZZLE_M = 1.0
_SHORTEST_M = 0.25
_TOUCH_M = 0.002  # A weed that only shares an edge with a block is not in it.
_OUTLINE_STEP_M = 0.1
_MOST_OUTLINE_POINTS = 2_000_000
_CHUNK = 500_000
_FEW_LANES = 4
_BLOCKS_FOR_A_BOX = 8  # Looking under so many blocks costs as much as one box does.


def switching_s(sprayer: Sprayer, options: MachineOptions) -> float:
    """The time that a spot needs, if the map only switches sections on and off."""
    if sprayer.kind == "pwm":  # Its settling is allowed for by `run_up_m`.
        return min(NOZZLE_SWITCH_S, sprayer.settle_s)
    by_nozzle = max(sprayer.sections_m) <= WIDEST_NOZZLE_M
    return options.settle or (NOZZLE_SWITCH_S if by_nozzle else SECTION_SWITCH_S)


def run_up_m(sprayer: Sprayer) -> float:
    """How far before a weed its spot must start, for the flow to have built up there.

    A pulsed nozzle starts from no flow, whereas a boom under pressure is ready behind its valves.
    A display's look-ahead takes up about half of the settling time, and this is the other half.
    The way of driving is not known, so a spot needs it at both ends.
    """
    return sprayer.settle_s * sprayer.speed_m_s / 2 if sprayer.kind == "pwm" else 0.0


def spot_length_m(
    field: Field, passes: Passes, sprayer: Sprayer, wanted_m: float | None, time_s: float
) -> float:
    """The length of a block: no less than is driven in `time_s`, and by default about square."""
    width_m = min(sprayer.sections_m)
    if wanted_m is None:
        wanted_m = max(min(width_m, 1.0), _SHORTEST_M)
        ground_m2 = math.prod(np.ptp(passes.extent_m(field.boundary), axis=1) + 2 * sprayer.boom_m)
        wanted_m *= math.ceil(ground_m2 / (width_m * wanted_m) / MAX_BLOCKS)
    return block_length_m(replace(sprayer, settle_s=time_s), wanted_m)


def near_boxes(
    blocks: Blocks, boxes_m: Floats, margin_m: float | Floats, longer_m: float = 0.0
) -> Bools:
    """Which blocks come within a margin of a box, as (lanes, steps).

    `boxes_m` has rows of (west, south, east, north). Each box may have a margin of its own.
    The margin is `longer_m` more along the passes.
    """
    if blocks.passes.curve:
        is_point = (boxes_m[:, :2] == boxes_m[:, 2:]).all(axis=1)
        boxes = np.where(is_point, shapely.points(boxes_m[:, :2]), shapely.box(*boxes_m.T))
        return _near_on_curves(blocks, boxes, margin_m, longer_m)
    lanes, steps = blocks.shape
    # Each lane gets +1 where a sprayed stretch starts, and -1 after it ends.
    changes = np.zeros(lanes * (steps + 1), np.int32)
    margins_m = np.broadcast_to(margin_m, len(boxes_m))
    for start in range(0, len(boxes_m), _CHUNK):
        part = np.s_[start : start + _CHUNK]
        extents_m = np.vstack([_on_track(blocks, boxes_m[part]), margins_m[part]])
        extents_m[2:4] += [[-longer_m], [longer_m]]
        if np.ndim(margin_m) == 0 and margin_m > _FEW_LANES * np.diff(blocks.across_edges_m).min():
            extents_m = _one_for_each_block(blocks, extents_m)
        _add_stretches(changes, blocks, extents_m)
    return changes.reshape(lanes, -1).cumsum(axis=1, dtype=np.int32)[:, :-1] > 0


def near_cells(
    blocks: Blocks, cells: Cells, chosen: Bools, margin_m: float, longer_m: float = 0.0
) -> Bools:
    """Which blocks come within a margin of the chosen cells of a field."""
    ground = np.zeros(cells.grid.shape, bool)
    ground[cells.inside] = chosen
    # A block that is near no cell on a rim can only be near those within by lying on them.
    within = _without_rim(ground)
    if np.count_nonzero(within) * _BLOCKS_FOR_A_BOX < blocks.size:
        within[:] = False
    on_rim = np.flatnonzero(chosen & ~within[cells.inside])
    x_m, y_m = (centres[on_rim] for centres in cells.centres_m)
    half_m = cells.grid.cell_m / 2
    boxes_m = np.column_stack([x_m - half_m, y_m - half_m, x_m + half_m, y_m + half_m])
    near = near_boxes(blocks, boxes_m, margin_m, longer_m)
    if within.any():
        near |= within.take(_cells_under(blocks, cells.grid))
    return near


@lru_cache(maxsize=1)  # Each step of a rule asks again, and so does each new threshold.
def _cells_under(blocks: Blocks, grid: Grid) -> Ints:
    """The number of the cell that is nearest to the middle of each block, as (lanes, steps)."""

    def number(x_m: Floats, y_m: Floats) -> Ints:
        row, column = nearest_cells(grid, np.column_stack([x_m.ravel(), y_m.ravel()]))
        return (row * grid.columns + column).reshape(x_m.shape)

    return at_centres(blocks, number, np.int32).reshape(blocks.shape)


def _without_rim(ground: Bools) -> Bools:
    """The cells that are ground on all eight sides too."""
    rows = ground[:-2] & ground[1:-1] & ground[2:]
    within = np.zeros_like(ground)
    within[1:-1, 1:-1] = rows[:, :-2] & rows[:, 1:-1] & rows[:, 2:]
    return within


def near_shapes(
    blocks: Blocks, shapes: Geometries, margin_m: float, longer_m: float = 0.0
) -> Bools:
    """Which blocks lie in a polygon, or come within a margin of its outline."""
    if not len(shapes):
        return np.zeros(blocks.shape, bool)
    if blocks.passes.curve:
        return _near_on_curves(blocks, shapes, margin_m, longer_m)
    step_m = max(_OUTLINE_STEP_M, shapely.length(shapes).sum() / _MOST_OUTLINE_POINTS)
    rings = shapely.segmentize(shapely.get_rings(shapely.get_parts(shapes)), step_m)
    xy_m, ring = shapely.get_coordinates(rings, return_index=True)
    starts_m, ends_m = xy_m[:-1][ring[1:] == ring[:-1]], xy_m[1:][ring[1:] == ring[:-1]]
    boxes_m = np.hstack([np.minimum(starts_m, ends_m), np.maximum(starts_m, ends_m)])
    near = near_boxes(blocks, boxes_m, margin_m, longer_m)

    def as_indices(points_m: Floats) -> Floats:
        across_m, along_m = blocks.passes.to_track(*points_m.T)
        sides = (along_m, blocks.along_edges_m), (across_m, blocks.across_edges_m)
        return np.column_stack([np.interp(at, edges, np.arange(len(edges))) for at, edges in sides])

    # Only a polygon that is larger than a block can hold one clear of its outline.
    smallest_m2 = np.diff(blocks.across_edges_m).min() * np.diff(blocks.along_edges_m).min()
    if len(large := shapes[shapely.area(shapes) >= smallest_m2 / 2]):
        drawn = shapely.transform(shapely.segmentize(large, 2 * step_m), as_indices)
        near |= features.rasterize(drawn, blocks.shape, dtype="uint8").astype(bool)
    return near


def _near_on_curves(
    blocks: Blocks, shapes: Geometries, margin_m: float | Floats, longer_m: float
) -> Bools:
    """Bends stretch distances along the passes, so these blocks are tested on the ground."""
    near, (lanes, steps) = np.zeros(blocks.shape, bool), blocks.shape
    margins_m = np.broadcast_to(margin_m, len(shapes))
    tree, more = shapely.STRtree(shapes), longer_m / np.diff(blocks.along_edges_m).min()
    outline = [-more, 0.5, 1 + more, 1 + more, 0.5, -more]
    ends = (np.arange(steps)[:, None] + outline).clip(0, steps)
    for lane in range(lanes if len(shapes) else 0):
        corners_m = np.stack(blocks.from_index(lane + np.repeat([0.0, 1.0], 3), ends), axis=-1)
        outlines = shapely.convex_hull(shapely.linestrings(corners_m))
        step, shape = tree.query(outlines, "dwithin", float(margins_m.max()))
        is_near = shapely.dwithin(outlines[step], shapes[shape], margins_m[shape])
        near[lane, step[is_near]] = True
    return near


def _on_track(blocks: Blocks, boxes_m: Floats) -> Floats:
    """Rows of the boxes' least and greatest distance across the passes, and then along them."""
    west, south, east, north = boxes_m.T.astype(np.float64)
    corners = [blocks.passes.to_track(x, y) for x in (west, east) for y in (south, north)]
    across_m, along_m = np.transpose(corners, (1, 0, 2))
    return np.stack([across_m.min(0), across_m.max(0), along_m.min(0), along_m.max(0)])


def _one_for_each_block(blocks: Blocks, extents_m: Floats) -> Floats:
    """Join the boxes that start in one block, which saves time where the margin is wide."""
    lane = np.searchsorted(blocks.across_edges_m, extents_m[0])
    step = np.searchsorted(blocks.along_edges_m, extents_m[2])
    found, group = np.unique(lane * (blocks.shape[1] + 2) + step, return_inverse=True)
    signs = np.array([[-1], [1], [-1], [1], [1]])
    joined = np.full((len(signs), len(found)), -np.inf)
    for most, values in zip(joined, signs * extents_m, strict=True):
        np.maximum.at(most, group, values)
    return signs * joined


def _add_stretches(changes: Ints, blocks: Blocks, extents_m: Floats) -> None:
    """Lane by lane, add the stretch that lies within the margin of each box."""
    edges_m, (lanes, steps) = blocks.across_edges_m, blocks.shape
    left_m, right_m, back_m, front_m, margin_m = extents_m
    slack_m = np.minimum(_TOUCH_M, (right_m - left_m) / 2 + margin_m)
    lane = (np.searchsorted(edges_m, left_m - margin_m + slack_m, "right") - 1).clip(0)
    last = np.minimum(np.searchsorted(edges_m, right_m + margin_m - slack_m, "right"), lanes) - 1
    todo = np.flatnonzero(lane <= last)
    while len(todo):
        at = lane[todo]
        aside_m = np.maximum(edges_m[at] - right_m[todo], left_m[todo] - edges_m[at + 1]).clip(0)
        reach_m = np.sqrt((margin_m[todo] ** 2 - aside_m**2).clip(0))
        reach_m -= np.minimum(_TOUCH_M, (front_m[todo] - back_m[todo]) / 2 + reach_m)
        first = np.searchsorted(blocks.along_edges_m, back_m[todo] - reach_m, "right") - 1
        past = np.searchsorted(blocks.along_edges_m, front_m[todo] + reach_m, "right")
        np.add.at(changes, at * (steps + 1) + first.clip(0, steps), np.int32(1))
        np.add.at(changes, at * (steps + 1) + past.clip(0, steps), np.int32(-1))
        lane[todo] += 1
        todo = todo[lane[todo] <= last[todo]]
