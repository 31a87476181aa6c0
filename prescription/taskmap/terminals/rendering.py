"""Resample a map as a terminal's file will hold it: as a grid, as polygons or as a task."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from prescription.base.arrays import Bools, Floats, Ints
from prescription.base.field import Field
from prescription.taskmap.edges import Overhang, Strip, off_zeroed
from prescription.taskmap.formats.isoxml import ddi
from prescription.taskmap.formats.isoxml.writer import Task, raw_values
from prescription.taskmap.grid import (
    Gridding,
)
from prescription.taskmap.layouts import OFF_MAP, Raster
from prescription.taskmap.model import TaskMap
from prescription.taskmap.pieces import piece_areas_m2, piece_sides_m
from prescription.taskmap.polygons import RatePolygons
from prescription.taskmap.rates import Unit, file_values, shown_unit
from prescription.taskmap.terminals.spots import a_swath_wide
from prescription.taskmap.terminals.target import Target

_WIDEST_SWATH_M = 15.0


@dataclass(frozen=True, eq=False)
class Rendering:
    """A map as the grid, polygons or ISO-XML task that `target` needs, each made on demand.

    `own_field` is the field that the map came with, if `taskmap` has been given a wider one.
    """

    taskmap: TaskMap
    target: Target
    own_field: Field | None = None

    @cached_property
    def polygons(self) -> RatePolygons:
        """The map as polygons."""
        return self.target.limits.polygons_of(self.taskmap)

    @cached_property
    def gridding(self) -> Gridding:
        """The grid, and which of its cells may hold a rate."""
        taskmap, target = replace(self.taskmap, field=self._ground), self.target
        return Gridding.of(taskmap, target.cell_m, target.max_cells, target.edge)

    @cached_property
    def grid(self) -> TaskMap:
        """The map as a grid."""
        grid, taskmap = replace(self.gridding.taskmap, field=self.taskmap.field), self.taskmap
        if not (self.swath_m and zeros_may_rise(taskmap)):
            return grid
        assert isinstance(grid.layout, Raster)
        (height_m, *_), (width_m, *_) = piece_sides_m(grid.layout)
        rates, all_spots = grid.rates.reshape(grid.layout.shape), taskmap.margin_m is not None
        rates = a_swath_wide(rates, (height_m, width_m), self.swath_m, all_spots=all_spots)
        allowed = self.gridding.reach.allowed & off_zeroed(taskmap, grid.layout)
        return replace(grid, rates=rates.ravel() * allowed)

    @property
    def swath_m(self) -> float | None:
        """The swath, if the terminal is a drone's: the map's own boom, if that could be one."""
        terminal, sprayer = self.target.terminal, self.taskmap.sprayer
        if not (terminal and terminal.swath_m):
            return None
        return sprayer.boom_m if sprayer and sprayer.boom_m <= _WIDEST_SWATH_M else terminal.swath_m

    @cached_property
    def strip(self) -> Strip:
        """What the grid leaves out beside keep-out ground."""
        return Strip.of(self.taskmap, self.grid, self.gridding.reach)

    @cached_property
    def overhang(self) -> Overhang:
        """What the grid sprays outside the boundary: nothing, unless the user chose that."""
        return Overhang.of(self.gridding.taskmap, self.gridding.reach)

    @cached_property
    def grid_areas_m2(self) -> Floats:
        """The sprayable ground in each cell of `grid` that may hold a rate."""
        if self.target.edge == "centre":
            return piece_areas_m2(self.grid)
        raster = self.grid.layout
        assert isinstance(raster, Raster)
        return np.outer(*piece_sides_m(raster)).ravel() * self.gridding.reach.allowed

    @cached_property
    def areas_m2(self) -> Floats:
        """The sprayable ground in each piece of `exported`."""
        return self.grid_areas_m2 if self.target.gridded else piece_areas_m2(self.exported)

    def reaches(self, pieces: Ints) -> Bools:
        """Whether the target's own file can give a rate to each of some pieces of `exported`."""
        on_map = pieces != OFF_MAP
        return on_map & self.gridding.reach.allowed[pieces] if self.target.gridded else on_map

    @property
    def _ground(self) -> Field:
        return self.own_field or self.taskmap.field

    @cached_property
    def exported(self) -> TaskMap:
        """The map as the target's own file holds it."""
        taskmap, unit = self.grid if self.target.gridded else self.taskmap, self.file_unit
        if self.target.is_field_only:
            taskmap = replace(taskmap, rates=np.full(len(taskmap.rates), taskmap.rates.max()))
        # In a map of spots, few of the pieces have a rate to round.
        sprayed, rates = np.flatnonzero(taskmap.rates), np.zeros(len(taskmap.rates))
        held: Floats = taskmap.rates[sprayed]
        if self.target.format == "isoxml":
            held = raw_values(held, taskmap) / ddi.BY_UNIT[taskmap.rate_unit].counts
        else:
            held = file_values(held, taskmap, unit) * unit.size
        rates[sprayed] = np.minimum(held, taskmap.label_rate or np.inf)
        return replace(taskmap, rates=rates)

    @property
    def file_unit(self) -> Unit:
        """The unit of the rates in the file. ISO-XML is metric, whatever a screen shows."""
        target = self.target
        return shown_unit(self.taskmap, "metric" if target.format == "isoxml" else target.units)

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


def zeros_may_rise(taskmap: TaskMap) -> bool:
    """In another program's map, a 0 may be a ditch."""
    return taskmap.margin_m is not None or taskmap.curves is not None
