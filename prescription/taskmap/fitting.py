"""Fitting a map to a terminal's limits."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import shapely

from prescription.arrays import Floats
from prescription.errors import InputError
from prescription.field import polygons_of
from prescription.taskmap.fit_cost import FitCost, change_cost, without_gain
from prescription.taskmap.geometry import filled
from prescription.taskmap.layouts import Zones
from prescription.taskmap.levels import with_levels
from prescription.taskmap.model import TaskMap
from prescription.taskmap.patches import Patches
from prescription.taskmap.pieces import outline, piece_areas_m2
from prescription.taskmap.polygons import RatePolygons, rate_polygons

SIMPLIFY_M = 0.25
"""Half the spacing of nozzles: no boom can follow finer detail."""
_SIMPLIFY_FROM_VERTICES = 10_000


@dataclass(frozen=True)
class Limits:
    """What a map must keep within. None is no limit.

    Attributes:
        levels: Rates, 0 included.
        min_patch_m2: The smallest patch.
        polygons: Polygons in all.
        vertices: Vertices of one polygon.
        holes: Whether a polygon may have holes.
        points: Vertices in all, where each polygon counts for `points_per_polygon` more. This
            stands for the size of a file.
    """

    levels: int | None = None
    min_patch_m2: float | None = None
    polygons: int | None = None
    vertices: int | None = None
    holes: bool = True
    points: int | None = None
    points_per_polygon: int = 0

    def polygons_of(self, taskmap: TaskMap) -> RatePolygons:
        """A map's polygons, cut up as these limits ask."""
        return rate_polygons(taskmap).cut(holes=self.holes, most_vertices=self.vertices)

    def surplus(self, polygons: RatePolygons) -> int:
        """About how many polygons must go."""
        points = polygons.vertices.sum() + self.points_per_polygon * len(polygons)
        by_size = len(polygons) * (1 - (self.points or points) / points)
        return max(len(polygons) - (self.polygons or len(polygons)), math.ceil(by_size), 0)


def fit(taskmap: TaskMap, limits: Limits) -> tuple[TaskMap, FitCost]:
    """A map within `limits`: with the best few rates, and then its cheapest patches merged."""
    if not (limits.levels or limits.min_patch_m2 or limits.polygons or limits.points):
        return taskmap, FitCost()
    areas_m2 = piece_areas_m2(taskmap)
    fitted = with_levels(taskmap, limits.levels, areas_m2) if limits.levels else taskmap
    patches = None
    if limits.min_patch_m2:
        patches = Patches(fitted, areas_m2)
        patches.merge(smaller_than_m2=limits.min_patch_m2)
        fitted = patches.result()
    if limits.polygons or limits.points:
        fitted = _with_few_polygons(fitted, limits, areas_m2, patches)
    pieces = np.arange(taskmap.layout.size)
    return fitted, without_gain(change_cost(taskmap, pieces, taskmap.rates, fitted.rates, areas_m2))


def _with_few_polygons(
    taskmap: TaskMap, limits: Limits, areas_m2: Floats, patches: Patches | None
) -> TaskMap:
    fitted, rounds = taskmap, 0
    while surplus := limits.surplus(polygons := limits.polygons_of(fitted)):
        patches = Patches(fitted, areas_m2) if patches is None else patches
        # Clipping and cutting make more polygons than patches. Steps grow, to end in few rounds.
        step = max(math.ceil(surplus * len(patches) / len(polygons)), int(1.5**rounds))
        if not patches.merge(down_to=max(len(patches) - step, len(patches) // 4)):
            raise InputError(
                f"Map {taskmap.name!r} still needs {len(polygons):,} polygons of "
                f"{polygons.vertices.sum():,} vertices with every patch merged, which is over "
                "the limit. What is left is its outline, its keep-out ground and its zeros: "
                "simplify those, or export a grid.",
                "max_polygons",
            )
        fitted, rounds = patches.result(), rounds + 1
    if taskmap.curves is None and taskmap.rates @ areas_m2 and not fitted.rates @ areas_m2:
        raise InputError(
            f"Map {taskmap.name!r} would have to be 0 everywhere to keep within the limit on "
            "polygons, since its zeros may be ditches and are never raised. Remove the small "
            "ones in the program that made it, or export a grid.",
            "max_polygons",
        )
    return fitted


def simplified(taskmap: TaskMap) -> TaskMap:
    """A map of very detailed zones, without detail finer than `SIMPLIFY_M`; or else itself."""
    zones = taskmap.layout
    if not isinstance(zones, Zones):
        return taskmap
    if (vertices := shapely.get_num_coordinates(zones.polygons).sum()) < _SIMPLIFY_FROM_VERTICES:
        return taskmap
    polygons = shapely.coverage_simplify(zones.polygons, SIMPLIFY_M)
    worthwhile = shapely.get_num_coordinates(polygons).sum() < 0.7 * vertices
    if worthwhile and shapely.is_valid(polygons).all():
        zones, field = Zones(polygons), taskmap.field
        if not taskmap.has_boundary:
            rim = filled(outline(zones)).difference(field.holes)
            field = replace(field, boundary=polygons_of(rim))
        return replace(taskmap, layout=zones, field=field)
    return taskmap


def surrounded(taskmap: TaskMap) -> TaskMap:
    """A map of scattered patches with no boundary, within their hull; or else itself.

    A terminal would give the ground between them its out-of-map rate, and not 0.
    """
    field = taskmap.field
    if taskmap.has_boundary or len(filled(field.boundary).geoms) == 1:
        return taskmap
    hull = polygons_of(field.boundary.convex_hull)
    return replace(taskmap, field=replace(field, boundary=hull, no_spray=field.exclusions))
