"""A fitted map in the forms that files hold."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from prescription.arrays import Bools, Floats, Ints
from prescription.field import Field
from prescription.taskmap.edges import Overhang, Strip
from prescription.taskmap.grid import Gridding
from prescription.taskmap.isoxml import ddi
from prescription.taskmap.isoxml.writer import Task, raw_values
from prescription.taskmap.layouts import OFF_MAP, Raster
from prescription.taskmap.model import TaskMap
from prescription.taskmap.pieces import piece_areas_m2, piece_sides_m
from prescription.taskmap.polygons import RatePolygons
from prescription.taskmap.rates import Unit, file_values, shown_unit
from prescription.taskmap.target import Target


@dataclass(frozen=True, eq=False)
class Rendering:
    """The forms of `taskmap` for `target`. Each is made when first asked for.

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
        return replace(self.gridding.taskmap, field=self.taskmap.field)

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
        rates: Floats
        if self.target.format == "isoxml":
            rates = raw_values(taskmap.rates, taskmap) / ddi.BY_UNIT[taskmap.rate_unit].counts
        else:
            rates = file_values(taskmap.rates, taskmap, unit) * unit.size
        return replace(taskmap, rates=np.minimum(rates, taskmap.label_rate or np.inf))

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
