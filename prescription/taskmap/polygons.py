"""Trace a map's patches of equal rate as the polygons that vector files hold."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from prescription.base.arrays import Floats, Geometries, Ints
from prescription.base.field import polygons_of
from prescription.taskmap.grid import COORDINATE_DECIMALS
from prescription.taskmap.layouts import Blocks, Raster, Zones
from prescription.taskmap.model import TaskMap
from prescription.taskmap.pieces import (
    bent,
    guard,
    inset,
    longest_edge_m,
    merged,
    outline,
    single_polygons,
)

# A piece has four edges, which run anticlockwise round it. Where each starts, as (major, minor):
_EDGE_STARTS = np.array([[0, 0], [0, 1], [1, 1], [1, 0]])


GROUNDS = ("field", "no-spray", "hole")
_SLIVER_DEG = 1e-8
"""Polygons narrower than this, about a millimetre, are left over from overlays."""

_HOLE_MARGIN_M = 0.05
_MANY_HOLES = 200
_SMALL_HOLE_M = 3.0
_SMALL_OUTLINE_M = 8.0


@dataclass(frozen=True, eq=False)
class RatePolygons:
    """Valid single polygons in longitude and latitude that cover a field without overlap.

    `ground` is an index into `GROUNDS`. Polygons on holes and no-spray ground have rate 0.
    """

    shapes: Geometries
    rates: Floats
    ground: Ints

    def __len__(self) -> int:
        return len(self.shapes)

    @property
    def ground_names(self) -> NDArray[np.str_]:
        """What each polygon lies on, in words."""
        return np.array(GROUNDS)[self.ground]

    @property
    def vertices(self) -> Ints:
        """The number of points in each polygon's rings."""
        return shapely.get_num_coordinates(self.shapes)

    def rounded(self) -> RatePolygons:
        """The same, and still valid, with coordinates that text formats can hold."""
        shapes = shapely.transform(self.shapes, lambda xy: xy.round(COORDINATE_DECIMALS))
        # Snapping mends what plain rounding breaks, but is too slow for every polygon.
        broken = ~shapely.is_valid(shapes)
        shapes[broken] = shapely.set_precision(self.shapes[broken], 10.0**-COORDINATE_DECIMALS)
        return self._with(shapes)

    def cut(self, *, holes: bool, most_vertices: int | None) -> RatePolygons:
        """The same ground in polygons that have no holes, or few enough vertices."""
        result = self
        while True:
            ringed = (shapely.get_num_interior_rings(result.shapes) > 0) & (not holes)
            large = result.vertices > (most_vertices or np.inf)
            if not (ringed | large).any():
                return result
            shapes = result.shapes.copy()
            for index in np.flatnonzero(ringed | large):
                shapes[index] = _halves(shapes[index], through_hole=ringed[index])
            result = result._with(shapes)

    def _with(self, shapes: Geometries) -> RatePolygons:
        parts, source = single_polygons(shapes)
        wide = shapely.area(parts) > _SLIVER_DEG * shapely.length(parts) / 2
        parts, source = parts[wide], source[wide]
        return RatePolygons(parts, self.rates[source], self.ground[source])


def components(size: int, pairs: Ints) -> Ints:
    """For each of `size` nodes, the number of the group that `pairs` (two rows) join it to."""
    parent: Ints = np.arange(size)
    while (pairs := pairs[:, parent[pairs[0]] != parent[pairs[1]]]).size:
        ends = parent[pairs]
        np.minimum.at(parent, ends.max(axis=0), ends.min(axis=0))
        parent = roots(parent)
    return (np.cumsum(parent == np.arange(size)) - 1)[parent]


def roots(parent: Ints) -> Ints:
    """Where following `parent` from each node ends."""
    while ((grandparent := parent[parent]) != parent).any():
        parent = grandparent
    return parent


def rate_polygons(taskmap: TaskMap) -> RatePolygons:
    """One polygon for each patch of equal rate, and explicit zeros for all other ground."""
    layout, field = taskmap.layout, taskmap.field
    if isinstance(layout, Zones):
        shapes, rates = _dissolved(layout, taskmap.rates)
        covered = merged(shapes)
    else:
        shapes, rates = traced(layout, taskmap.rates)
        is_curved = isinstance(layout, Blocks) and layout.passes.curve
        covered = shapely.union_all(shapes) if is_curved else outline(layout)
    # The edges of a small spot bow by less than a thousandth of a millimetre.
    long = shapes[(rates > 0) & (shapely.length(shapes) > _SMALL_OUTLINE_M)]
    cover, guarded = inset(field, longest_edge_m(long)), guard(field)
    ground = cover.difference(guarded)
    shapely.prepare(ground)
    is_straight = isinstance(layout, Blocks) and not layout.passes.curve
    aside = _set_aside_holes(shapes, ground) if is_straight else np.empty(0, object)
    crossing = np.flatnonzero(~shapely.contains(ground, shapes))
    outside = shapely.disjoint(ground, shapes[crossing])
    shapes[crossing[outside]], crossing = shapely.Polygon(), crossing[~outside]
    shapes[crossing] = shapely.intersection(shapes[crossing], ground)
    closed = cover.intersection(guarded)
    # Cut along the guard's own edge, no-spray ground would keep spikes of no width.
    holes = guard(field, field.holes).buffer(_HOLE_MARGIN_M, join_style="mitre")
    zeros = [ground.difference(covered), closed.difference(holes), closed.intersection(holes)]
    parts, source = single_polygons(np.append(shapes, zeros))
    kinds = np.maximum(source - len(shapes), 0)
    placed = RatePolygons(parts, np.append(rates, np.zeros(len(zeros)))[source], kinds)
    placed = placed._with(_valid(field.frame.shapes_from_local(parts)))
    if len(aside):
        _put_back_holes(placed.shapes, field.frame.shapes_from_local(aside))
    return placed


def traced(layout: Blocks | Raster, rates: Floats) -> tuple[Geometries, Floats]:
    """A valid polygon in local metres for each patch, with matching edges, and its rate."""
    patch = number_patches(rates.reshape(layout.shape))
    padded, width = np.pad(patch, 1, constant_values=-1).ravel(), layout.shape[1] + 2
    cell, side, following = _corners(padded, width)
    order, ring = _cycles(following)
    cell, side = cell[order], side[order]
    major, minor = np.divmod(cell, width) + _EDGE_STARTS[side].T - 1
    curved = layout if isinstance(layout, Blocks) and layout.passes.curve else None
    corners = (
        (curved.across_edges_m[major], curved.along_edges_m[minor])
        if curved
        else layout.from_index(major, minor)
    )
    rings = shapely.linearrings(np.column_stack(corners), indices=ring)
    # Edges are in the order of their pieces, so a patch's outer ring is found before its holes.
    owner = padded[cell[np.flatnonzero(np.diff(ring, prepend=-1))]]
    by_owner = np.argsort(owner, kind="stable")
    patch_rates = np.empty(owner.max() + 1)
    patch_rates[patch.ravel()] = rates
    shapes = shapely.polygons(rings[by_owner], indices=owner[by_owner])
    if curved is None:
        return shapes, patch_rates
    shapes, source = single_polygons(_without_overlaps(bent(shapes, curved.passes)))
    return shapes, patch_rates[source]


def _without_overlaps(shapes: Geometries) -> Geometries:
    """Where passes meet inside a bend, the chords of their patches cross by a little."""
    first, second = shapely.STRtree(shapes).query(shapes)
    first, second = first[first < second], second[first < second]
    cross = shapely.relate_pattern(shapes[first], shapes[second], "2********")
    for kept, cut in zip(first[cross], second[cross], strict=True):
        shapes[cut] = polygons_of(shapes[cut].difference(shapes[kept]))
    return shapes


def number_patches(rates: Floats) -> Ints:
    """Number the patches, by joining each run of equal rates to those it touches above."""
    starts = np.ones(rates.shape, bool)
    starts[:, 1:] = rates[:, 1:] != rates[:, :-1]
    run = np.cumsum(starts, dtype=np.int32).reshape(rates.shape) - 1
    joined = (rates[1:] == rates[:-1]) & (starts[1:] | starts[:-1])
    pairs = np.stack([run[1:][joined], run[:-1][joined]])
    return components(run[-1, -1] + 1, pairs).astype(np.int32)[run]


def _corners(patch: Ints, width: int) -> tuple[Ints, Ints, Ints]:
    """The edges that start at a corner or junction: piece, side, and the next such edge."""
    forward = np.array([1, width, -1, -width])
    right = np.roll(forward, 1)
    # Where two neighbours differ, each has an edge, unless it is part of the padding.
    across, along = (np.flatnonzero(patch[:-step] != patch[step:]) for step in (width, 1))
    edges = np.concatenate([(across + width) * 4, along * 4 + 1, across * 4 + 2, along * 4 + 7])
    edges = np.sort(edges[patch[edges >> 2] >= 0], kind="stable")
    cell, side = edges >> 2, edges & 3
    ahead, diagonal = cell + forward[side], cell + forward[side] + right[side]
    # Turning right first keeps a hole that touches the outer ring a ring of its own.
    turns_right = patch[diagonal] == patch[cell]
    straight = ~turns_right & (patch[ahead] == patch[cell])
    turned = np.where(turns_right, diagonal * 4 + ((side - 1) & 3), cell * 4 + ((side + 1) & 3))
    following = np.searchsorted(edges, np.where(straight, ahead * 4 + side, turned))
    is_corner = np.empty(len(edges), bool)
    is_corner[following] = ~straight | (patch[diagonal] != patch[cell + right[side]])
    next_corner = roots(np.where(is_corner, np.arange(len(edges)), following))[following]
    number = np.cumsum(is_corner) - 1
    return cell[is_corner], side[is_corner], number[next_corner[is_corner]]


def _cycles(following: Ints) -> tuple[Ints, Ints]:
    """The nodes of a permutation cycle by cycle, and the number of the cycle of each."""
    # Each round, a node looks twice as far ahead for its cycle's first node and the moves to it.
    first, ahead, moves = np.arange(len(following)), following.copy(), np.zeros_like(following)
    todo, reach = first.copy(), 1
    while len(todo):
        there = ahead[todo]
        lower = first[there] < first[todo]
        found, via = todo[lower], there[lower]
        first[found], moves[found] = first[via], moves[via] + reach
        ahead[todo], reach = ahead[there], 2 * reach
        # A cycle is settled when all its nodes agree, and only then may any of them rest.
        unsettled = np.zeros(len(first), bool)
        unsettled[first[todo[first[todo] != first[following[todo]]]]] = True
        todo = todo[unsettled[first[todo]]]
    ring = (np.cumsum(first == np.arange(len(first))) - 1)[first]
    lengths = np.bincount(ring)
    order = np.empty_like(first)
    order[(np.cumsum(lengths) - lengths)[ring] + -moves % lengths[ring]] = np.arange(len(first))
    return order, ring[order]


def _set_aside_holes(shapes: Geometries, ground: shapely.Geometry) -> Geometries:
    """Take the small holes that touch nothing out of polygons that have many, and return them.

    Overlays and checks are slow on the clean ground round many spots, and leave these as they are.
    """
    aside = [np.empty(0, object)]
    for index in np.flatnonzero(shapely.get_num_interior_rings(shapes) > _MANY_HOLES):
        rings = shapely.get_rings(shapes[index])
        xy, ends = shapely.get_coordinates(rings), np.cumsum(shapely.get_num_coordinates(rings))
        starts = np.append(0, ends[:-1])
        spans_m = np.maximum.reduceat(xy, starts) - np.minimum.reduceat(xy, starts)
        well_inside = shapely.contains_xy(ground.buffer(-2 * _SMALL_HOLE_M), *xy[starts].T)
        is_lone = well_inside & (spans_m.max(axis=1) < _SMALL_HOLE_M)
        points = np.delete(np.arange(len(xy)), ends - 1)  # A ring's last point repeats its first.
        keys = xy[:, 0] + np.pi * xy[:, 1]  # Rings touch only at a corner that they share.
        points = points[np.argsort(keys[points])]
        shared = np.flatnonzero(np.diff(keys[points]) == 0)
        is_lone[np.searchsorted(ends, points[np.append(shared, shared + 1)], "right")] = False
        is_lone[0] = False
        kept = rings[~is_lone]
        shapes[index] = shapely.polygons(kept, indices=np.zeros(len(kept), int))[0]
        aside.append(rings[is_lone])
    return np.concatenate(aside)


def _put_back_holes(shapes: Geometries, holes: Geometries) -> None:
    """Give each hole to the polygon that it lies in."""
    xy = shapely.get_coordinates(holes)
    x, y = xy[np.append(0, np.cumsum(shapely.get_num_coordinates(holes))[:-1])].T
    largest = shapely.area(shapes).argmax()
    owner = np.full(len(holes), largest)
    if len(others := np.flatnonzero(~shapely.contains_xy(shapes[largest], x, y))):
        points = shapely.STRtree(shapely.points(x[others], y[others]))
        shape, point = points.query(shapes, "contains")
        owner[others[point]] = shape
    outlines, own = shapely.get_rings(shapes[owners := np.unique(owner)], return_index=True)
    index = np.append(own, np.searchsorted(owners, owner))
    order = np.argsort(index, kind="stable")
    shapes[owners] = shapely.polygons(np.append(outlines, holes)[order], indices=index[order])


def _valid(shapes: Geometries) -> Geometries:
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
    return shapes


def _dissolved(zones: Zones, rates: Floats) -> tuple[Geometries, Floats]:
    """Patches of each rate but 0, which is left to join the ground that no zone covers."""
    order = np.argsort(rates, kind="stable")[np.count_nonzero(rates == 0) :]
    levels, starts = np.unique(rates[order], return_index=True)
    groups = np.split(zones.polygons[order], starts)[1:]
    unions = [group[0] if len(group) == 1 else merged(group) for group in groups]
    parts, source = single_polygons(np.array(unions, object))
    return parts, levels[source]


def _halves(polygon: shapely.Polygon, *, through_hole: bool) -> shapely.GeometryCollection:
    """A polygon cut in two, through its middle hole or else across its longer side."""
    bounds = np.array(polygon.bounds)
    axis = int(bounds[3] - bounds[1] > bounds[2] - bounds[0])
    if through_hole:
        extents = shapely.bounds(shapely.get_rings(polygon)[1:])
        middles = np.sort(extents[:, axis] + extents[:, axis + 2]) / 2
        at = middles[len(middles) // 2]
    else:
        at = (bounds[axis] + bounds[axis + 2]) / 2
    low, high = bounds + np.array([-1, -1, 1, 1]), bounds + np.array([-1, -1, 1, 1])
    low[axis + 2] = high[axis] = at
    return shapely.GeometryCollection(
        [polygon.intersection(shapely.box(*low)), polygon.intersection(shapely.box(*high))]
    )
