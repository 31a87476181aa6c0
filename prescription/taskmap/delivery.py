"""A map made ready for a terminal: fitted to its limits, and resampled as its file will be."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from prescription.errors import InputError
from prescription.field import M2_PER_HA, Field
from prescription.job.export import ExportOptions, FileFormat
from prescription.taskmap.fit_cost import FitCost, coarsening_cost, cost_in_words
from prescription.taskmap.fitting import SIMPLIFY_M, Limits, fit, simplified, surrounded
from prescription.taskmap.grid import coarseness, keeps_its_cells, margin_of, to_grid
from prescription.taskmap.layouts import Raster
from prescription.taskmap.model import TaskMap
from prescription.taskmap.objections import of_field
from prescription.taskmap.pieces import piece_sides_m
from prescription.taskmap.rendering import Rendering
from prescription.taskmap.target import Target
from prescription.units import AREA, LENGTH, SMALL_AREA, UnitSystem

SAFE_CELLS_A_SIDE = 350
"""Every ISOBUS terminal that takes maps is said to take this many columns and rows (unverified)."""
_NOTABLE_MARGIN_SHARE = 0.03


@dataclass(frozen=True, eq=False)
class Delivery:
    """A map that is ready to be written, from `prepare_delivery`.

    Attributes:
        cost: What the fitting cost.
        notes: How far the terminal's profile can be relied on.
        warnings: Each change to the map, and what the terminal may still object to.
    """

    cost: FitCost
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _rendering: Rendering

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
            "fitting": {
                **asdict(self.cost),
                "rate_unit": self.taskmap.rate_unit,
                "currency": curves and curves.currency,
            },
        }


def rendering_of(delivery: Delivery) -> Rendering:
    """What the writers need of a delivery, which is not promised to users."""
    return delivery._rendering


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
    taskmap = replace(taskmap, units=units or taskmap.units)
    target = Target.of(options or ExportOptions(), taskmap.units, file_format)
    check_exportable(taskmap.field)
    tidied, warnings = _tidied(taskmap, target)
    fitted, cost = fit(tidied, target.limits)
    if cost.changed_ha:
        warnings.append(
            f"The map was fitted to {_limit_words(target.limits, tidied, target.units)}. "
            + cost_in_words(cost, fitted, target.units)
        )
    rendering = Rendering(fitted, target)
    if target.gridded:
        grid_cost, said = _judge_grid(fitted, rendering.grid, target)
        cost, warnings = cost + grid_cost, warnings + said
    if terminal := target.terminal:
        warnings += of_field(fitted, terminal, target.units)
    if target.sprays_when_lost:
        warnings.append(
            "With --position-lost spray, a terminal that loses its position sprays on, even over "
            "keep-out ground."
        )
    if not rendering.exported.rates.any() and taskmap.rates.any():
        warnings.append("Every rate in the exported map is 0: it will apply nothing.")
    return Delivery(cost, (terminal.trust,) if terminal else (), tuple(warnings), rendering)


def check_exportable(field: Field) -> None:
    """Refuse a field that longitude and latitude cannot hold in one piece."""
    west, _, east, _ = field.frame.shapes_from_local(field.boundary).bounds
    if east - west > 180:
        raise InputError(
            f"Field {field.name!r} lies across the 180th meridian, which a task map "
            "cannot span. Split its boundary just short of it, and build each side."
        )


def _tidied(taskmap: TaskMap, target: Target) -> tuple[TaskMap, list[str]]:
    """Another program's map without needless detail or uncovered ground, and warnings."""
    warnings = []
    plain = taskmap if target.gridded else simplified(taskmap)
    if plain is not taskmap:
        finest = LENGTH.show(SIMPLIFY_M, target.units, ".2g")
        warnings.append(f"Detail finer than {finest} was taken out of the zones' outlines.")
    if (whole := surrounded(plain)) is not plain:
        warnings.append(
            "The map is in separate parts and has no boundary, so the ground between them was set "
            "to 0. Give --boundary to cover the whole field."
        )
    return whole, warnings


def _limit_words(limits: Limits, taskmap: TaskMap, units: UnitSystem) -> str:
    too_many_rates = len(np.union1d(taskmap.rates, [0.0])) > (limits.levels or np.inf)
    least_patch = SMALL_AREA.show(limits.min_patch_m2 or 0, units, ",.0f")
    words = {
        f"at most {limits.levels} rates": too_many_rates,
        f"patches of {least_patch} or more": limits.min_patch_m2,
        f"at most {limits.polygons or 0:,} polygons": limits.polygons,
        "the terminal's largest file": limits.points,
    }
    return " and ".join(text for text, limit in words.items() if limit)


def _judge_grid(taskmap: TaskMap, grid: TaskMap, target: Target) -> tuple[FitCost, list[str]]:
    """What a coarser grid than the usual one costs, and warnings about the grid."""
    raster = grid.layout
    assert isinstance(raster, Raster)
    size = f"{raster.columns:,} × {raster.rows:,} cells"
    cell = LENGTH.show(piece_sides_m(raster)[0][0], target.units)
    cost, warnings = FitCost(), []
    if keeps_its_cells(taskmap.layout, target.cell_m, target.max_cells):
        if zeroed := np.count_nonzero(grid.rates != taskmap.rates):
            warnings.append(
                f"{zeroed:,} cells outside the boundary or touching keep-out ground were set to 0."
            )
    elif coarseness(taskmap, raster) > 1:
        cost = coarsening_cost(taskmap, to_grid(taskmap), grid)
        warnings.append(
            f"The grid was coarsened to {size} of {cell}. "
            + cost_in_words(cost, taskmap, target.units)
        )
    elif (margin := margin_of(taskmap, grid)).share > _NOTABLE_MARGIN_SHARE:
        warnings.append(
            f"Grid cells of {cell} are 0 wherever they touch keep-out ground. That leaves out "
            f"about {AREA.show(margin.area_ha, target.units, ',.2f')} beside it, and "
            f"{margin.share:.0%} of what the map would apply. A shapefile loses none of that, and "
            "a smaller --grid-cell loses less."
        )
    if target.format == "isoxml" and not target.max_cells and max(raster.shape) > SAFE_CELLS_A_SIDE:
        warnings.append(
            f"The ISO-XML grid has {size}. Terminals are said to need to take only "
            f"{SAFE_CELLS_A_SIDE} a side (unverified). If yours refuses it, add --terminal isobus."
        )
    return cost, warnings
