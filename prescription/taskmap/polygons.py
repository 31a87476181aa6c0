"""A map as the polygons that shapefiles and their like hold."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain

import numpy as np
import shapely
from numpy.typing import NDArray
from rasterio import features

from prescription.arrays import Floats, Geometries, Ints
from prescription.taskmap.grid import COORDINATE_DECIMALS
from prescription.taskmap.ground import filled, guard, merged, outline, single_polygons
from prescription.taskmap.layouts import Blocks, Raster, Zones
from prescription.taskmap.model import TaskMap

GROUNDS = ("field", "no-spray", "hole")
_SLIVER_M = 1e-3
_SURROUND_M = 30.0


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
        grid = 10.0**-COORDINATE_DECIMALS
        return self._with(_valid(shapely.set_precision(self.shapes, grid, mode="pointwise"), grid))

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
        return RatePolygons(parts, self.rates[source], self.ground[source])


def rate_polygons(taskmap: TaskMap) -> RatePolygons:
    """One polygon for each patch of equal rate, and explicit zeros for all other ground."""
    layout, field = taskmap.layout, taskmap.field
    if isinstance(layout, Zones):
        shapes, rates = _dissolved(layout, taskmap.rates)
        covered = merged(shapes)
    else:
        shapes, rates = _traced(layout, taskmap.rates)
        covered = outline(layout)
    cover, guarded = filled(field.boundary), guard(field)
    if not taskmap.has_boundary and len(cover.geoms) > 1:
        # Scattered patches: a terminal would give the ground between them its out-of-map rate.
        cover = cover.convex_hull.buffer(_SURROUND_M, join_style="mitre", mitre_limit=1.5)
    elif not taskmap.has_boundary and isinstance(layout, Zones):
        cover = filled(outline(layout))
    ground = cover.difference(guarded)
    shapely.prepare(ground)
    crossing = np.flatnonzero(~shapely.contains(ground, shapes))
    shapes[crossing] = shapely.intersection(shapes[crossing], ground)
    closed, holes = cover.intersection(guarded), guard(field, field.holes)
    zeros = [ground.difference(covered), closed.difference(holes), closed.intersection(holes)]
    parts, source = single_polygons(np.append(shapes, zeros))
    wide = shapely.area(parts) > _SLIVER_M * shapely.length(parts) / 2
    parts, source = parts[wide], source[wide]
    kinds = np.maximum(source - len(shapes), 0)
    placed = RatePolygons(parts, np.append(rates, np.zeros(len(zeros)))[source], kinds)
    return placed._with(_valid(field.frame.shapes_from_local(parts)))


def _valid(shapes: Geometries, grid: float = 0) -> Geometries:
    broken = ~shapely.is_valid(shapes)
    mended = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
    shapes[broken] = shapely.set_precision(mended, grid) if grid else mended
    return shapes


def _dissolved(zones: Zones, rates: Floats) -> tuple[Geometries, Floats]:
    """Patches of each rate but 0, which is left to join the ground that no zone covers."""
    order = np.argsort(rates, kind="stable")[np.count_nonzero(rates == 0) :]
    levels, starts = np.unique(rates[order], return_index=True)
    groups = np.split(zones.polygons[order], starts)[1:]
    unions = [group[0] if len(group) == 1 else merged(group) for group in groups]
    parts, source = single_polygons(np.array(unions, object))
    return parts, levels[source]


def _traced(layout: Blocks | Raster, rates: Floats) -> tuple[Geometries, Floats]:
    """Patches are traced in whole piece numbers, where neighbours' edges match exactly."""
    levels = np.unique(rates)
    codes = np.searchsorted(levels, rates).astype(np.int32).reshape(layout.shape)
    patch_codes, ring_counts, ring_sizes, flat = [], [], [], []
    for shape, code in features.shapes(codes, connectivity=4):
        rings = shape["coordinates"]
        patch_codes.append(int(code))
        ring_counts.append(len(rings))
        ring_sizes += map(len, rings)
        flat.extend(chain.from_iterable(chain.from_iterable(rings)))
    minor, major = np.array(flat).astype(np.int64).reshape(-1, 2).T
    ring = np.repeat(np.arange(len(ring_sizes)), ring_sizes)
    major, minor, ring = _with_junctions(major, minor, ring)
    rings = shapely.linearrings(np.column_stack(layout.from_index(major, minor)), indices=ring)
    shapes = shapely.polygons(rings, indices=np.repeat(np.arange(len(ring_counts)), ring_counts))
    return _valid(shapes), levels[patch_codes]


def _with_junctions(major: Ints, minor: Ints, ring: Ints) -> tuple[Ints, Ints, Ints]:
    """Add to each edge the corners of other patches that lie on it.

    Without them, a corner and the edge that it met would part, or overlap, once projected.
    """
    span = max(major.max(), minor.max()) + 1
    # Every corner is listed twice: in order along the rows, and then along the columns.
    keys = np.stack([major * span + minor, (span + minor) * span + major])
    corners, place = np.unique(keys, return_inverse=True)
    place = place.reshape(keys.shape)
    point = np.arange(len(ring))
    following = np.where(np.append(ring[1:] == ring[:-1], False), point + 1, point)
    axis = (major != major[following]).astype(np.intp)
    start, stop = place[axis, point], place[axis, following]
    counts = np.maximum(abs(stop - start), 1)
    edge = np.repeat(point, counts)
    along = np.arange(len(edge)) - np.repeat(np.cumsum(counts) - counts, counts)
    first, second = np.divmod(corners[start[edge] + along * np.sign(stop - start)[edge]], span)
    by_column = first >= span
    return np.where(by_column, second, first), np.where(by_column, first - span, second), ring[edge]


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
