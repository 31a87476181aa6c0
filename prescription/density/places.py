"""Putting a survey's samples on the cells of a grid."""

from __future__ import annotations

import numpy as np

from geostats.counts.marginal import Tallies
from geostats.grid import Grid
from prescription.arrays import Bools, Floats, Ints
from prescription.survey.samples import Survey

MARGIN_M = 100.0
"""Samples further than this from the rectangle round a field are not used for its map."""


def near(survey: Survey, grid: Grid) -> Bools:
    """Whether each sample lies on a grid or within `MARGIN_M` of it."""
    low_m, high_m = np.reshape(grid.bounds_m, (2, 2))
    return ((survey.xy_m > low_m - MARGIN_M) & (survey.xy_m < high_m + MARGIN_M)).all(axis=1)


def at_centres(survey: Survey, grid: Grid) -> Tallies:
    """The samples, each moved to the centre of its cell. The grid's lattice has no end."""
    row, column = grid.cell_of(np.asarray(survey.xy_m, np.float64))
    xy_m = (grid.west_m, grid.south_m) + (np.c_[column, row] + 0.5) * grid.cell_m
    area_m2 = None if survey.quadrat_m2 is None else np.asarray(survey.quadrat_m2, np.float64)
    return Tallies(xy_m, np.asarray(survey.density_m2, np.float64), area_m2)


def nearest_cells(grid: Grid, xy_m: Floats) -> tuple[Ints, Ints]:
    """(row, column) of each point's cell, or of the nearest cell if it is off the grid."""
    row, column = grid.cell_of(xy_m)
    return row.clip(0, grid.rows - 1), column.clip(0, grid.columns - 1)


def widened(grid: Grid, counts: Tallies) -> tuple[Grid, tuple[slice, slice]]:
    """A grid that holds both `grid` and the counts, and where `grid` lies within it."""
    row, column = grid.cell_of(counts.xy_m)
    south, west = -int(row.min(initial=0)), -int(column.min(initial=0))
    wide = Grid(
        grid.west_m - west * grid.cell_m,
        grid.south_m - south * grid.cell_m,
        west + max(grid.columns, int(column.max()) + 1),
        south + max(grid.rows, int(row.max()) + 1),
        grid.cell_m,
    )
    return wide, (slice(south, south + grid.rows), slice(west, west + grid.columns))
