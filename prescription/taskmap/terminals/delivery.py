"""Prepare a map for a terminal: fit it to the limits, and report what that costs."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from prescription.base.errors import InputError, errors_in
from prescription.base.field import M2_PER_HA, Field
from prescription.base.messages import Message, Remarks, as_notes, as_warnings, joined
from prescription.base.units import LENGTH, SMALL_AREA, VOLUME_RATE, UnitSystem
from prescription.taskmap.grid import (
    coarseness,
    detail_m,
    keeps_its_cells,
    to_grid,
    usual_cell_m,
)
from prescription.taskmap.layouts import Raster
from prescription.taskmap.model import TaskMap
from prescription.taskmap.options import ExportOptions, FileFormat
from prescription.taskmap.pieces import piece_sides_m
from prescription.taskmap.terminals.checks import field_problems
from prescription.taskmap.terminals.fitting import (
    SIMPLIFY_M,
    FitCost,
    Limits,
    coarsening_cost,
    cost_message,
    fit,
    simplified,
    surrounded,
)
from prescription.taskmap.terminals.profiles import Terminal
from prescription.taskmap.terminals.rendering import Rendering, zeros_may_rise
from prescription.taskmap.terminals.target import Target

SAFE_CELLS_A_SIDE = 350
"""Every ISOBUS terminal that takes maps is said to take this many columns and rows (unverified)."""

_MOST_CELLS_COMPARED = 500_000
_MOST_BY_DRONE_L_HA = 50.0


@dataclass(frozen=True, eq=False)
class Delivery:
    """A map that is ready to be written, from `prepare_delivery`.

    Attributes:
        cost: What the fitting cost.
        notes: How far the terminal's profile can be relied on, and a narrow strip left unsprayed.
        warnings: Each change to the map, and what the terminal may still refuse.
    """

    cost: FitCost
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _rendering: Rendering
    _others: tuple[Delivery, ...] = ()

    @property
    def taskmap(self) -> TaskMap:
        """The map, fitted to any limits."""
        return self._rendering.taskmap

    @property
    def exported(self) -> TaskMap:
        """What the terminal will get: resampled and rounded as in its file."""
        return self._rendering.exported

    @cached_property
    def grid_total(self) -> float:
        """What the map applies as a grid: litres, if its rates are in l/ha, and so on."""
        return float(self._rendering.grid.rates @ self._rendering.grid_areas_m2) / M2_PER_HA

    @cached_property
    def polygon_total(self) -> float:
        """What it applies as polygons, which lose no cells beside keep-out ground."""
        polygons = self._rendering.polygons
        areas_m2 = shapely.area(self.taskmap.field.frame.shapes_to_local(polygons.shapes))
        return float(polygons.rates @ areas_m2) / M2_PER_HA

    def summary(self) -> dict[str, Any]:
        """The format, the terminal and the cost of fitting, for JSON. Its figures are metric."""
        target, curves = self._rendering.target, self.taskmap.curves
        return {
            "name": self.taskmap.name,
            "format": target.format,
            "file_unit": self._rendering.file_unit.name,
            "terminal": target.terminal and target.terminal.label,
            "edges": edge_figures(self._rendering),
            "fitting": {
                **asdict(self.cost),
                "rate_unit": self.taskmap.rate_unit,
                "currency": curves and curves.currency,
            },
        }


def rendering_of(delivery: Delivery) -> Rendering:
    """What the writers need of a delivery, which is not promised to users."""
    return delivery._rendering


def with_advice(delivery: Delivery, advice: str) -> Delivery:
    """The same delivery with advice in its recipe, keeping the grids and polygons that are made."""
    old, recipe = delivery._rendering, delivery.taskmap.recipe
    if not (advice and recipe):
        return delivery
    new = replace(old, taskmap=replace(old.taskmap, recipe=replace(recipe, advice=advice)))
    vars(new).update(vars(old) | vars(new))
    others = tuple(with_advice(other, advice) for other in delivery._others)
    return replace(delivery, _rendering=new, _others=others)


def edge_figures(rendering: Rendering) -> dict[str, float] | None:
    """What a grid leaves out beside keep-out ground and sprays outside; None for polygons."""
    if not rendering.target.gridded:
        return None
    strip, overhang = rendering.strip, rendering.overhang
    return {
        "strip_ha": strip.area_ha,
        "strip_width_m": strip.width_m,
        "outside_ha": overhang.area_ha,
        "outside_distance_m": overhang.distance_m,
    }


def for_each_terminal(delivery: Delivery) -> tuple[Delivery, ...]:
    """A delivery, which is for the first terminal, and the same map fitted to each other one."""
    return (delivery, *delivery._others)


def prepare_delivery(
    taskmap: TaskMap,
    options: ExportOptions | None = None,
    units: UnitSystem | None = None,
    *,
    file_format: FileFormat | None = None,
) -> Delivery:
    """Fit a map to the limits of `options` and their terminal, and resample it for its file.

    Args:
        taskmap: Any map.
        options: The terminal, limits and kind of ISO-XML.
        units: Of the cab note, and of files that are not always metric; by default the map's own.
        file_format: What will be written; by default the terminal's best format, or ISO-XML.
    """
    if options and len(options.terminals) > 1:
        singly = (options.model_copy(update={"terminal": name}) for name in options.terminals)
        return _for_several(
            [prepare_delivery(taskmap, one, units, file_format=file_format) for one in singly]
        )
    taskmap = replace(taskmap, units=units or taskmap.units)
    with errors_in(taskmap.units):
        return _prepare(taskmap, Target.of(options or ExportOptions(), taskmap.units, file_format))


def check_exportable(field: Field) -> None:
    """Refuse a field that longitude and latitude cannot hold in one piece."""
    west, _, east, _ = field.frame.shapes_from_local(field.boundary).bounds
    if east - west > 180:
        raise InputError(
            "Field {name!r} lies across the 180th meridian, which a prescription map cannot span. "
            "Split its boundary just short of it, and build each side.",
            name=field.name,
        )


def _for_several(each: list[Delivery]) -> Delivery:
    labels = [getattr(rendering_of(one).target.terminal, "label", "") for one in each]
    said = zip(labels, each, strict=True)
    return replace(
        each[0],
        notes=tuple(note for one in each for note in one.notes),
        warnings=tuple(f"For {label}: " + text for label, one in said for text in one.warnings),
        _others=tuple(each[1:]),
    )


def _prepare(taskmap: TaskMap, target: Target) -> Delivery:
    check_exportable(taskmap.field)
    remarks = Remarks()
    if target.terminal:
        remarks.note(target.terminal.trust)
    tidied = _tidied(taskmap, target, remarks)
    fitted, cost = fit(tidied, target.limits)
    if cost.changed_ha:
        limits, change = _limits_message(target.limits, tidied), cost_message(cost, fitted)
        remarks.warn("The map was fitted to {limits}. {change}", limits=limits, change=change)
    rendering = Rendering(fitted, target, taskmap.field if target.gridded else None)
    if target.gridded:
        cost += _check_grid(rendering, remarks)
        _report_edges(rendering, remarks)
    if target.terminal:
        remarks.warnings += field_problems(fitted, target.terminal)
    _report_drones_and_boundaries(rendering, remarks)
    if target.sprays_when_lost:
        remarks.warn(
            "With {--position-lost spray}, a display that loses its position sprays on, even over "
            "keep-out ground."
        )
    if not rendering.exported.rates.any() and taskmap.rates.any():
        remarks.warn("Every rate in the exported map is 0: it will apply nothing.")
    notes = as_notes(remarks.notes, target.units)
    return Delivery(cost, notes, as_warnings(remarks.warnings, target.units), rendering)


def _report_drones_and_boundaries(rendering: Rendering, remarks: Remarks) -> None:
    taskmap, target = rendering.taskmap, rendering.target
    if (target.spots_as_boundary or target.is_field_only) and not taskmap.rates.any():
        raise InputError(
            "Map {name!r} sprays nothing, so it has no boundary to write.", name=taskmap.name
        )
    zeroed_m2 = taskmap.zeroed.intersection(taskmap.field.sprayable).area if taskmap.zeroed else 0
    if target.is_field_only and zeroed_m2 >= 1:
        raise InputError(
            "Map {name!r} has ground that was edited to 0, and this display would spray the whole "
            "field at one rate. Add {--spots-as-boundary}, or make that ground a no-spray zone.",
            name=taskmap.name,
        )
    if target.is_field_only:
        remarks.warn(
            "This display gets the field's boundary and no rates, so it sprays the whole field at "
            "one rate. {--spots-as-boundary} writes each spot as a boundary of its own."
        )
    if not rendering.swath_m:
        return
    swath = LENGTH.of(rendering.swath_m)
    if zeros_may_rise(taskmap):
        remarks.note(
            "Spots were widened for a swath of {swath:.3g}, all of which gets one rate. Build with "
            "{--boom} for another swath.",
            swath=swath,
        )
    else:
        remarks.warn(
            "Spots narrower than the swath of {swath:.3g} may get too little. They were not "
            "widened, since a 0 in another program's map may be a ditch.",
            swath=swath,
        )
    if taskmap.rate_unit == "l/ha" and taskmap.rates.max() > _MOST_BY_DRONE_L_HA:
        remarks.warn(
            "The map asks for up to {rate:.4g}, and drones usually apply {most:.3g} or less. Check "
            "what your drone and the label allow, and build with that {--carrier}.",
            rate=VOLUME_RATE.of(taskmap.rates.max()),
            most=VOLUME_RATE.of(_MOST_BY_DRONE_L_HA),
        )


def _tidied(taskmap: TaskMap, target: Target, remarks: Remarks) -> TaskMap:
    """Take needless detail out of another program's map, and cover the gaps between its parts."""
    plain = taskmap if target.gridded else simplified(taskmap)
    if plain is not taskmap:
        remarks.warn(
            "Detail finer than {finest:.2g} was taken out of the zones' outlines.",
            finest=LENGTH.of(SIMPLIFY_M),
        )
    if (whole := surrounded(plain)) is not plain:
        remarks.warn(
            "The map is in separate parts and has no boundary, so the ground between them was set "
            "to 0. Give {--boundary} to cover the whole field."
        )
    return whole


def _limits_message(limits: Limits, taskmap: TaskMap) -> Message:
    too_many_rates = len(np.union1d(taskmap.rates, [0.0])) > (limits.levels or np.inf)
    least_patch = SMALL_AREA.of(limits.min_patch_m2 or 0)
    words = {
        f"at most {limits.levels} rates": too_many_rates,
        Message("patches of {area:,.0f} or more", area=least_patch): limits.min_patch_m2,
        f"at most {limits.polygons or 0:,} polygons": limits.polygons,
        "the display's largest file": limits.points,
    }
    return joined((text for text, limit in words.items() if limit), " and ")


def _report_edges(rendering: Rendering, remarks: Remarks) -> None:
    strip, overhang = rendering.strip, rendering.overhang
    if strip.is_notable:
        remarks.warn(joined([strip.message(), _remedy(rendering)]))
    elif strip.area_ha:
        remarks.note(strip.message())
    if overhang.distance_m:
        remarks.warn(overhang.message())


def _remedy(rendering: Rendering) -> str:
    """How to lose less beside keep-out ground."""
    if not rendering.taskmap.has_boundary:
        return Message(
            "The map's own outline stood in for a boundary: give {--boundary}, or use a shapefile."
        )
    finer = (
        "" if rendering.target.max_cells else Message(", and a smaller {--grid-cell} loses less")
    )
    return "A shapefile loses none of that" + finer + "."


def _check_grid(rendering: Rendering, remarks: Remarks) -> FitCost:
    """Report how the grid differs from the map, and return the cost if it is too coarse."""
    taskmap, grid, target = rendering.taskmap, rendering.grid, rendering.target
    raster = grid.layout
    assert isinstance(raster, Raster)
    size = f"{raster.columns:,} × {raster.rows:,} cells"
    cell, cost = LENGTH.of(piece_sides_m(raster)[0][0]), FitCost()
    if rendering.swath_m and piece_sides_m(raster)[0][0] < rendering.swath_m / 2:
        return cost  # The swath is coarser than the grid, and has a note of its own.
    if keeps_its_cells(taskmap.layout, target.cell_m, target.max_cells):
        if raster.size > taskmap.layout.size:
            remarks.warn(
                "Cells outside the boundary or touching keep-out ground were set to 0. So that "
                "little is lost by it, the grid was first split into {size} of {cell}.",
                size=size,
                cell=cell,
            )
        elif zeroed := np.count_nonzero(grid.rates != taskmap.rates):
            remarks.warn(
                "{count:,} cells outside the boundary or touching keep-out ground were set to 0.",
                count=zeroed,
            )
    elif coarseness(taskmap, raster) > 1:
        quick_m = math.sqrt(taskmap.field.boundary.envelope.area / _MOST_CELLS_COMPARED)
        fine_m = min(max(quick_m, usual_cell_m(taskmap)), detail_m(taskmap))
        own_cells = keeps_its_cells(taskmap.layout, None, None)
        fine = to_grid(
            replace(taskmap, margin_m=None), None if own_cells else fine_m, edge=target.edge
        )
        cost = coarsening_cost(taskmap, fine, grid)
        remarks.warn(
            "The grid was coarsened to {size} of {cell}. {change}",
            size=size,
            cell=cell,
            change=cost_message(cost, taskmap),
        )
    if target.format == "isoxml" and not target.max_cells and max(raster.shape) > SAFE_CELLS_A_SIDE:
        _report_large_grid(size, target.terminal, remarks)
    return cost


def _report_large_grid(size: str, terminal: Terminal | None, remarks: Remarks) -> None:
    """Warn if the named terminal's limit is not known. With none named, a note is enough."""
    if terminal:
        remarks.warn(
            "The ISO-XML grid has {size}. Displays are said to need to take only {limit} a side "
            "(unverified). If yours refuses it, add {--terminal isobus}.",
            size=size,
            limit=SAFE_CELLS_A_SIDE,
        )
        return
    limited = [name for name, profile in Terminal.shipped().items() if profile.max_cells]
    remarks.note(
        "The ISO-XML grid has {size}, and some ISOBUS displays may take only {limit} a side "
        "(unverified). {--terminal} fits the grid to them: {profiles}.",
        size=size,
        limit=SAFE_CELLS_A_SIDE,
        profiles=", ".join(limited),
    )
