"""A map made ready for a terminal: fitted to its limits, and resampled as its file will be."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from prescription.arrays import Floats
from prescription.errors import InputError
from prescription.job.export import ExportOptions
from prescription.taskmap.fitting import (
    SIMPLIFY_M,
    FitCost,
    Limits,
    coarsening_cost,
    fit,
    simplified,
    surrounded,
)
from prescription.taskmap.grid import coarseness, to_grid
from prescription.taskmap.ground import piece_sides_m
from prescription.taskmap.isoxml import ddi
from prescription.taskmap.isoxml.writer import MAX_ZONES, MapKind, Task, Version, raw_values
from prescription.taskmap.layouts import Raster
from prescription.taskmap.model import TaskMap
from prescription.taskmap.objections import of_field
from prescription.taskmap.polygons import RatePolygons
from prescription.taskmap.rates import file_values, shown_unit
from prescription.taskmap.shapefile import Columns
from prescription.taskmap.terminals import Terminal, stick_folder
from prescription.units import LENGTH, UnitSystem

Format = Literal["isoxml", "shapefile", "geojson", "geotiff", "kml"]

SAFE_CELLS_A_SIDE = 350
"""Every ISOBUS terminal that takes maps is said to take this many columns and rows (unverified)."""

# Upper bounds on what a vertex and a polygon add to a file.
_XML_POINT_BYTES, _XML_POINTS_PER_POLYGON = 51, 4
_SHP_POINT_BYTES, _SHP_POINTS_PER_POLYGON = 17, 8


@dataclass(frozen=True)
class Target:
    """What is to be written: the user's options, over the terminal's profile, over the defaults."""

    format: Format
    terminal: Terminal | None
    units: UnitSystem
    version: Version
    kind: MapKind
    limits: Limits
    cell_m: float | None
    max_cells: int | None
    folder: str
    prj: bool
    sprays_when_lost: bool

    @classmethod
    def of(cls, options: ExportOptions, units: UnitSystem, wanted: Format | None) -> Target:
        """Settle every choice. With no format `wanted`, it is the terminal's best, or ISO-XML."""
        terminal = Terminal.named(options.terminal) if options.terminal else None
        profile = terminal or Terminal(label="", formats=("isoxml",))
        if terminal and wanted and wanted not in terminal.formats:
            raise InputError(
                f"{terminal.label} is not known to read {wanted}. Use --format "
                f"{' or '.join(terminal.formats)}, or leave out --terminal.",
                "terminal",
            )
        chosen: Format = wanted or profile.formats[0]
        version = options.isoxml_version or profile.isoxml_version
        kind = options.isoxml_map or profile.isoxml_map
        folder = profile.folder if options.stick_folder is None else options.stick_folder
        return cls(
            chosen,
            terminal,
            profile.units or units,
            version,
            kind,
            _limits(options, profile, chosen, version, kind, also_isoxml=wanted is None),
            options.grid_cell,
            options.max_cells or profile.max_cells,
            stick_folder(folder),
            options.prj and profile.prj,
            options.position_lost == "spray",
        )

    @property
    def gridded(self) -> bool:
        """Whether the file holds a grid, and not polygons."""
        return self.format == "geotiff" or (self.format == "isoxml" and self.kind != "polygons")

    @property
    def columns(self) -> Columns:
        """The table of a shapefile on the stick."""
        if terminal := self.terminal:
            return Columns(terminal.column, terminal.zero_columns, terminal.unit_column, text=False)
        return Columns()


@dataclass(frozen=True, eq=False)
class Delivery:
    """A map that is ready to be written.

    Attributes:
        taskmap: The map, fitted to any limits.
        exported: Exactly what the terminal will get: resampled and rounded as in its file.
        target: What is to be written.
        cost: What the fitting cost.
    """

    taskmap: TaskMap
    exported: TaskMap
    target: Target
    cost: FitCost
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @cached_property
    def polygons(self) -> RatePolygons:
        """The map as polygons."""
        return self.target.limits.polygons_of(self.taskmap)

    @cached_property
    def grid(self) -> TaskMap:
        """The map as a grid."""
        target = self.target
        return (
            self.exported
            if target.gridded
            else to_grid(self.taskmap, target.cell_m, target.max_cells)
        )

    @property
    def position_lost_rate(self) -> float:
        """What an ISO-XML terminal is to apply while it has no position."""
        if not self.target.sprays_when_lost or not (rates := self.grid.rates).any():
            return 0.0
        levels, counts = np.unique(rates[rates > 0], return_counts=True)
        return float(levels[counts.argmax()])

    @property
    def isoxml_task(self) -> Task:
        """The map as an ISO-XML task."""
        kind, units, lost = self.target.kind, self.target.units, self.position_lost_rate
        if kind == "polygons":
            return Task(self.taskmap, kind, self.polygons.rounded(), units, lost)
        return Task(self.grid, kind, None, units, lost)

    @property
    def file_unit(self) -> str:
        """The unit of the rates in the file. ISO-XML is metric, whatever a screen shows."""
        return shown_unit(
            self.taskmap, "metric" if self.target.format == "isoxml" else self.target.units
        ).name

    def summary(self) -> dict[str, Any]:
        """The format, the terminal and the cost of fitting, for JSON."""
        terminal, curves = self.target.terminal, self.taskmap.curves
        return {
            "name": self.taskmap.name,
            "format": self.target.format,
            "file_unit": self.file_unit,
            "terminal": terminal and terminal.label,
            "fitting": {**asdict(self.cost), "currency": curves and curves.currency},
        }


def prepare_delivery(
    taskmap: TaskMap,
    options: ExportOptions | None = None,
    units: UnitSystem = "metric",
    *,
    file_format: Format | None = None,
) -> Delivery:
    """Fit a map to the limits of `options` and their terminal, and resample it for its file.

    Args:
        taskmap: Any map.
        options: The terminal, limits and kind of ISO-XML.
        units: Of the cab note, and of files that are not always metric.
        file_format: What will be written; by default the terminal's best format, or ISO-XML.
    """
    target = Target.of(options or ExportOptions(), units, file_format)
    west, _, east, _ = taskmap.field.frame.shapes_from_local(taskmap.field.boundary).bounds
    if east - west > 180:
        raise InputError(
            f"Field {taskmap.field.name!r} lies across the 180th meridian, which a task map "
            "cannot span. Split its boundary there, and build each side."
        )
    terminal, notes, warnings = target.terminal, [], []
    plain = taskmap if target.gridded else simplified(taskmap)
    if plain is not taskmap:
        warnings.append(f"Detail finer than {SIMPLIFY_M:g} m was taken out of the zones' outlines.")
    if (whole := surrounded(plain)) is not plain:
        warnings.append(
            "The map is in separate parts and has no boundary, so the ground between them was set "
            "to 0. Give --boundary to cover the whole field."
        )
    fitted, cost = fit(whole, target.limits)
    if cost.changed_ha:
        warnings.append(
            f"The map was fitted to {_limit_words(target.limits, whole)}. "
            + cost.describe(fitted, target.units)
        )
    exported = fitted
    if target.gridded:
        exported = to_grid(fitted, target.cell_m, target.max_cells)
        grid_cost, said = _judge_grid(fitted, exported, target)
        cost, warnings = cost + grid_cost, warnings + said
    if terminal:
        notes.append(terminal.trust)
        warnings += of_field(fitted, terminal, target.units)
    if target.sprays_when_lost:
        warnings.append(
            "With --position-lost spray, a terminal that loses its position sprays on, even over "
            "keep-out ground."
        )
    if taskmap.rates.any() and not exported.rates.any():
        warnings.append("Every rate in the exported map is 0: it will apply nothing.")
    return Delivery(fitted, _rounded(exported, target), target, cost, tuple(notes), tuple(warnings))


def _least(*limits: int | None) -> int | None:
    return min((limit for limit in limits if limit), default=None)


def _limits(
    options: ExportOptions,
    profile: Terminal,
    chosen: Format,
    version: Version,
    kind: MapKind,
    *,
    also_isoxml: bool,
) -> Limits:
    """A profile's limits on polygons hold only where the terminal gets polygons."""
    zones = kind if chosen == "isoxml" or also_isoxml else None
    polygonal = chosen == "shapefile" or zones == "polygons"
    point_bytes, overhead = (
        (_XML_POINT_BYTES, _XML_POINTS_PER_POLYGON)
        if chosen == "isoxml"
        else (_SHP_POINT_BYTES, _SHP_POINTS_PER_POLYGON)
    )
    megabytes = profile.max_megabytes if polygonal else None
    return Limits(
        levels=_least(
            options.levels or profile.levels, MAX_ZONES * (zones in ("grid1", "polygons"))
        ),
        min_patch_m2=options.min_patch,
        polygons=_least(
            options.max_polygons or (profile.max_polygons if polygonal else None),
            MAX_ZONES * (zones == "polygons" and version == "3.3"),
        ),
        vertices=options.max_vertices or profile.max_vertices,
        holes=options.holes and profile.holes,
        # A tenth is kept for the boundary and the rest of the file.
        points=max(int(0.9e6 * megabytes / point_bytes), 1) if megabytes else None,
        points_per_polygon=overhead,
    )


def _limit_words(limits: Limits, taskmap: TaskMap) -> str:
    too_many_rates = len(np.union1d(taskmap.rates, [0.0])) > (limits.levels or np.inf)
    words = {
        f"at most {limits.levels} rates": too_many_rates,
        f"patches of {limits.min_patch_m2 or 0:,.0f} m² or more": limits.min_patch_m2,
        f"at most {limits.polygons or 0:,} polygons": limits.polygons,
        "the terminal's largest file": limits.points,
    }
    return " and ".join(text for text, limit in words.items() if limit)


def _judge_grid(taskmap: TaskMap, grid: TaskMap, target: Target) -> tuple[FitCost, list[str]]:
    """What a coarser grid than the usual one costs, and warnings about the grid."""
    raster, source = grid.layout, taskmap.layout
    assert isinstance(raster, Raster)
    size, cell_m = f"{raster.columns:,} × {raster.rows:,} cells", piece_sides_m(raster)[0][0]
    cost, warnings = FitCost(), []
    kept = isinstance(source, Raster) and source.shape == raster.shape
    if not kept and coarseness(taskmap, raster) > 1:
        cost = coarsening_cost(taskmap, to_grid(taskmap), grid)
        warnings.append(
            f"The grid was coarsened to {size} of {LENGTH.show(cell_m, target.units)}. "
            + cost.describe(taskmap, target.units)
        )
    elif kept and (zeroed := np.count_nonzero(grid.rates != taskmap.rates)):
        warnings.append(
            f"{zeroed:,} cells outside the boundary or touching keep-out ground were set to 0."
        )
    if target.format == "isoxml" and not target.max_cells and max(raster.shape) > SAFE_CELLS_A_SIDE:
        warnings.append(
            f"The ISO-XML grid has {size}. Terminals are said to need to take only "
            f"{SAFE_CELLS_A_SIDE} a side (unverified). If yours refuses it, add --terminal isobus."
        )
    return cost, warnings


def _rounded(taskmap: TaskMap, target: Target) -> TaskMap:
    rates: Floats
    if target.format == "isoxml":
        rates = raw_values(taskmap.rates, taskmap) / ddi.QUANTITIES[taskmap.rate_unit].counts
    else:
        unit = shown_unit(taskmap, target.units)
        rates = file_values(taskmap.rates, taskmap, unit) * unit.size
    return replace(taskmap, rates=np.minimum(rates, taskmap.label_rate or np.inf))
