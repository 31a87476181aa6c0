"""Fit a map to a terminal's limits, and work out what that costs in area and money."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import shapely

from prescription.base.arrays import Bools, Floats, Ints
from prescription.base.errors import InputError
from prescription.base.field import M2_PER_HA, polygons_of
from prescription.base.messages import Message
from prescription.base.units import AREA, PER_AREA
from prescription.taskmap.grid import pieces_under, shifted
from prescription.taskmap.layouts import OFF_MAP, Blocks, Raster, Zones
from prescription.taskmap.levels import Loss, boom_groups, with_levels
from prescription.taskmap.model import TaskMap
from prescription.taskmap.pieces import filled, held_at_zero, outline, piece_areas_m2, piece_sides_m
from prescription.taskmap.polygons import RatePolygons, rate_polygons
from prescription.taskmap.rates import rate_quantity
from prescription.taskmap.terminals import spots
from prescription.taskmap.terminals.patches import Patches

_FEW_CELLS = 50_000
_MOST_ROUNDS = 15
SIMPLIFY_M = 0.25
"""Half the spacing of nozzles: no boom can follow finer detail."""

_SIMPLIFY_FROM_VERTICES = 10_000


@dataclass(frozen=True)
class FitCost:
    """What a change to a map cost.

    Attributes:
        changed_ha: Ground whose rate changed.
        unsprayed_ha: The part of it that was to be sprayed, and now is not.
        mean_change: The mean size of the change there, in the map's unit.
        profit_lost: Expected profit lost on the whole field, if the map has profit curves. It
            is never negative in a finished cost: see `without_gain`.
    """

    changed_ha: float = 0.0
    unsprayed_ha: float = 0.0
    mean_change: float = 0.0
    profit_lost: float | None = None

    def __add__(self, other: FitCost) -> FitCost:
        changed_ha = self.changed_ha + other.changed_ha
        change = self.mean_change * self.changed_ha + other.mean_change * other.changed_ha
        lost = [cost.profit_lost for cost in (self, other) if cost.profit_lost is not None]
        return FitCost(
            changed_ha,
            self.unsprayed_ha + other.unsprayed_ha,
            change / changed_ha if changed_ha else 0.0,
            sum(lost) if lost else None,
        )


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


def without_gain(cost: FitCost) -> FitCost:
    """Raise a negative loss of profit to 0.

    The profit curves can favour a change, where the map was held back on purpose: by a boom with
    one rate across its width, a cautious rule, or a margin round the weeds. That is not a gain.
    """
    return replace(cost, profit_lost=cost.profit_lost and max(cost.profit_lost, 0.0))


def cost_message(cost: FitCost, taskmap: TaskMap) -> Message:
    """Say where the rate changed, by how much, and what that costs."""
    area_ha = taskmap.field.area_ha
    area = "{area:,.2f}" if cost.changed_ha >= 0.01 else "{area:.4f}"
    text = Message(
        "The rate changed on {changed} ({share:.1%} of the field), by {change} on average",
        changed=Message(area, area=AREA.of(cost.changed_ha)),
        share=cost.changed_ha / area_ha,
        change=rate_quantity(cost.mean_change, taskmap.rate_unit, taskmap.metered),
    )
    if cost.unsprayed_ha:
        text += Message("; {area:,.3f} of it now gets nothing", area=AREA.of(cost.unsprayed_ha))
    if taskmap.margin_m is not None and taskmap.curves is None:
        return text + "."
    if cost.profit_lost is None or taskmap.curves is None:
        return text + ". The map holds no profit curves, so the cost in money is not known."
    if round(cost.profit_lost, 2) <= 0:
        return text + ". No loss of expected profit was found."
    return text + Message(
        ". Expected profit falls by {lost:,.2f} {currency} ({per_area:.2f}).",
        lost=cost.profit_lost,
        currency=taskmap.curves.currency,
        per_area=PER_AREA.of(cost.profit_lost / area_ha),
    )


def coarsening_cost(taskmap: TaskMap, fine: TaskMap, coarse: TaskMap) -> FitCost:
    """What the grid `coarse` of a map costs against its grid `fine`."""
    raster = fine.layout
    assert isinstance(raster, Raster)
    heights_m, widths_m = piece_sides_m(raster)
    # At its own centres the finer grid is always right, so both are scored between them.
    copies = shifted(raster, 4 if raster.size < _FEW_CELLS else 2)
    cost = FitCost()
    for copy in copies:
        new = np.append(coarse.rates, 0.0)[pieces_under(coarse.layout, copy)]
        cells = np.flatnonzero(new != fine.rates)
        row, column = np.divmod(cells, raster.columns)
        x_m, y_m = copy.from_index(row + 0.5, column + 0.5)
        # Without curves, the cost does not depend on which piece a place is in.
        pieces = taskmap.layout.locate(x_m, y_m) if taskmap.curves else cells
        on_ground = taskmap.field.may_spray(x_m, y_m) & (pieces != OFF_MAP)
        areas_m2 = on_ground * heights_m[0] * widths_m[0] / len(copies)
        cost += change_cost(taskmap, pieces, fine.rates[cells], new[cells], areas_m2)
    return without_gain(cost)


def change_cost(
    taskmap: TaskMap, pieces: Ints, old: Floats, new: Floats, areas_m2: Floats
) -> FitCost:
    """The cost of going from `old` to `new` rates on some areas, each in one of `pieces`."""
    changed = (old != new) & (areas_m2 > 0)
    if not changed.any():
        return FitCost()
    pieces, old, new, areas_ha = (part[changed] for part in (pieces, old, new, areas_m2))
    areas_ha, lost = areas_ha / M2_PER_HA, None
    if taskmap.curves:
        loss = Loss.of(taskmap)
        lost = float(
            (loss.at(loss.terms, new, pieces) - loss.at(loss.terms, old, pieces)) @ areas_ha
        )
    change = float(np.average(abs(new - old), weights=areas_ha))
    return FitCost(float(areas_ha.sum()), float(areas_ha[new == 0].sum()), change, lost)


def fit(taskmap: TaskMap, limits: Limits) -> tuple[TaskMap, FitCost]:
    """A map within `limits`: with the best few rates, and then its cheapest patches merged.

    In a map of spots no rate falls: spots grow and are joined. An edit of 0 stays 0.
    """
    if not (limits.levels or limits.min_patch_m2 or limits.polygons or limits.points):
        return taskmap, FitCost()
    held = held_at_zero(taskmap)
    areas_m2 = piece_areas_m2(taskmap) * ~held
    is_spots = taskmap.margin_m is not None and isinstance(taskmap.layout, Blocks)
    fitted = (_grown if is_spots else _merged)(taskmap, limits, areas_m2, held)
    pieces = np.arange(taskmap.layout.size)
    return fitted, without_gain(change_cost(taskmap, pieces, taskmap.rates, fitted.rates, areas_m2))


def _without(held: Bools, taskmap: TaskMap) -> TaskMap:
    return replace(taskmap, rates=taskmap.rates * ~held) if held.any() else taskmap


def _merged(taskmap: TaskMap, limits: Limits, areas_m2: Floats, held: Bools) -> TaskMap:
    fitted = with_levels(taskmap, limits.levels, areas_m2) if limits.levels else taskmap
    patches = None
    if limits.min_patch_m2:
        patches = Patches(fitted, areas_m2)
        patches.merge(smaller_than_m2=limits.min_patch_m2)
        fitted = patches.result()
    fitted = _without(held, fitted)
    if limits.polygons or limits.points:
        fitted = _with_few_polygons(fitted, limits, areas_m2, held, patches)
    return fitted


def _grown(taskmap: TaskMap, limits: Limits, areas_m2: Floats, held: Bools) -> TaskMap:
    """Join spots by strips and fill gaps. Where that is not enough, start from coarser spots."""
    blocks, swath = taskmap.layout, boom_groups(taskmap)
    assert isinstance(blocks, Blocks)
    areas_m2, rates = areas_m2.reshape(blocks.shape), taskmap.rates.reshape(blocks.shape)
    if limits.levels:
        rates = spots.with_fewer_levels(rates, areas_m2, limits.levels)
    if limits.min_patch_m2:
        rates = spots.without_small_patches(rates, areas_m2, limits.min_patch_m2)

    def as_map(rates: Floats) -> TaskMap:
        rates = rates.ravel() * ~held
        if swath is not None:  # The boom has one rate, which is the highest that it needs there.
            highest = np.zeros(swath.max() + 1)
            np.maximum.at(highest, swath, rates)
            rates = np.where(rates > 0, highest[swath], 0.0)
        return replace(taskmap, rates=rates)

    if not (limits.polygons or limits.points):
        return as_map(rates)
    sides_m = [float(sides.min()) for sides in piece_sides_m(blocks)]
    tile_m, by_size = min(sides_m), replace(limits, polygons=None)
    while True:
        across, along = (max(round(tile_m / side_m), 1) for side_m in sides_m)
        fitted = as_map(spots.pooled(rates, (across, along)))
        for rounds in range(_MOST_ROUNDS):
            # Cutting polygons apart is slow, and only adds to a surplus.
            polygons = rate_polygons(fitted)
            if not limits.surplus(polygons):
                polygons = polygons.cut(holes=limits.holes, most_vertices=limits.vertices)
            if not (surplus := limits.surplus(polygons)):
                return fitted
            if by_size.surplus(polygons):
                break
            count = surplus + int(1.5**rounds) - 1
            now = fitted.rates.reshape(blocks.shape)
            fitted = as_map(spots.with_fewer_patches(now, areas_m2, count))
        if across >= blocks.shape[0] and along >= blocks.shape[1]:
            raise _still_too_many(taskmap, polygons)
        tile_m = max(1.4 * tile_m, tile_m + min(sides_m))


def _still_too_many(taskmap: TaskMap, polygons: RatePolygons) -> InputError:
    return InputError(
        "Map {name!r} still needs {count:,} polygons of {vertices:,} vertices with every patch "
        "merged, which is over the limit. What is left is its outline, its keep-out ground and its "
        "zeros: simplify those, or export a grid.",
        "max_polygons",
        name=taskmap.name,
        count=len(polygons),
        vertices=polygons.vertices.sum(),
    )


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


def _with_few_polygons(
    taskmap: TaskMap, limits: Limits, areas_m2: Floats, held: Bools, patches: Patches | None
) -> TaskMap:
    fitted, rounds = taskmap, 0
    while surplus := limits.surplus(polygons := limits.polygons_of(fitted)):
        patches = Patches(fitted, areas_m2) if patches is None else patches
        # Clipping and cutting make more polygons than patches. Steps grow, to end in few rounds.
        step = max(math.ceil(surplus * len(patches) / len(polygons)), int(1.5**rounds))
        if not patches.merge(down_to=max(len(patches) - step, len(patches) // 4)):
            raise _still_too_many(taskmap, polygons)
        fitted, rounds = _without(held, patches.result()), rounds + 1
    if taskmap.curves is None and taskmap.rates @ areas_m2 and not fitted.rates @ areas_m2:
        raise InputError(
            "Map {name!r} would have to be 0 everywhere to keep within the limit on polygons, "
            "since its zeros may be ditches and are never raised. Remove the small ones in the "
            "program that made it, or export a grid.",
            "max_polygons",
            name=taskmap.name,
        )
    return fitted
