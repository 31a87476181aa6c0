"""Where estimates are wanted: at the points of a file, or on a grid over a field."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely
from rasterio import features

from geostats.grid import Grid
from prescription.arrays import Bools, Floats
from prescription.cells import MAX_GRID_CELLS, north_up_transform
from prescription.errors import InputError
from prescription.job.field import FieldOptions
from prescription.mapping.options import KrigingOptions
from prescription.mapping.rasters import Bounds
from prescription.mapping.variable import Variable, axis_of, drift_of
from prescription.places import placing
from prescription.places.points import Points, read_points
from prescription.remarks import quoted
from prescription.survey import read_field

_LEAST_CELLS_ACROSS = 400


@dataclass(frozen=True, eq=False)
class Area:
    """The cells of `grid` that are `inside` the outline, in the metres of the survey."""

    grid: Grid
    outline: shapely.Geometry
    inside: Bools


def target_points(variable: Variable, options: KrigingOptions) -> tuple[Points, Floats]:
    """The points of `--at`, and the drift there."""
    assert options.at is not None
    own = options.model_copy(update={"sheet": None})
    try:
        points = read_points(options.at, own, like=variable.points)
    except InputError:
        if options.x_column is None:
            raise
        # The survey's unusual column names need not be those of the targets.
        own = own.model_copy(update={"x_column": None, "y_column": None})
        points = read_points(options.at, own, like=variable.points)
    drift = drift_of(points, variable.drift_names)
    if np.isnan(drift).any():
        row, column = np.argwhere(np.isnan(drift))[0]
        raise InputError(
            f"{points.table.where(row)}: {quoted(variable.drift_names[column])} is blank, and "
            "--drift needs it at every point.",
            "at",
        )
    samples = variable.samples
    centre_m = samples.xy_m.mean(axis=0)
    if np.hypot(*(points.xy_m - centre_m).T).min() > 3 * samples.extent_m > 0:
        points.table.remarks.warn(
            f"Every point of {points.table.source} ({placing.extent(points.xy_given)}) is far from "
            f"the samples ({placing.extent(variable.points.xy_given)}). Check that both files "
            "use the same coordinates."
        )
    return points, drift


def target_area(variable: Variable, options: KrigingOptions) -> Area:
    """A grid over the boundary, or over the samples' outline widened by half their spacing."""
    samples = variable.samples
    for name in variable.drift_names:
        if axis_of(variable.points, name) is None:
            raise InputError(
                f"--drift {name} is known only at the samples. Give it at the points of --at, or "
                f"have it interpolated across the field with --covariate FILE:{name}.",
                "drift",
            )
    if options.boundary:
        outline = _boundary(variable, options)
    else:
        margin_m = max(samples.spacing_m / 2, samples.extent_m / 100) or 1.0
        outline = shapely.multipoints(samples.xy_m).convex_hull.buffer(margin_m, quad_segs=4)
    grid = _grid(outline.bounds, options.cell)
    burnt = features.rasterize([outline], grid.shape, transform=north_up_transform(grid))
    if not burnt.any():
        raise InputError(f"No cell of {grid.cell_m:g} m fits in the field. Lower --cell.", "cell")
    return Area(grid, outline, burnt[::-1].astype(bool))


def grid_drift(variable: Variable, grid: Grid) -> list[Floats]:
    """The coordinates that `--drift` names, as rasters."""
    if not variable.drift_names:
        return []
    axes = np.meshgrid(grid.x_m, grid.y_m)
    return [axes[axis_of(variable.points, name) or 0] for name in variable.drift_names]


def _boundary(variable: Variable, options: KrigingOptions) -> shapely.Geometry:
    points, xy_m = variable.points, variable.samples.xy_m
    if points.crs is None:
        raise placing.unplaced(points.table.source, points.xy_given, "--boundary needs to know. ")
    where = FieldOptions(boundary=options.boundary, field=options.field)
    reading = read_field(where, crs=options.crs, origin=options.origin)
    for note in reading.notes:
        points.table.remarks.note(note)
    for warning in reading.warnings:
        points.table.remarks.warn(warning)
    frame = reading.field.frame
    outline = frame.shapes_from_local(reading.field.boundary, points.crs)
    if not shapely.contains_xy(outline, xy_m[:, 0], xy_m[:, 1]).any():
        given = frame.shapes_from_local(reading.field.boundary, points.crs_given or points.crs)
        raise InputError(
            f"None of the samples ({placing.extent(points.xy_given)}) lies inside "
            f"{options.boundary} ({placing.extent(shapely.get_coordinates(given))}). Check the "
            "files and --crs.",
            "boundary",
        )
    return outline


def _grid(bounds_m: Bounds, cell_m: float | None) -> Grid:
    if cell_m is None:
        most_m = max(bounds_m[2] - bounds_m[0], bounds_m[3] - bounds_m[1]) / _LEAST_CELLS_ACROSS
        decade_m = 10.0 ** math.floor(math.log10(most_m))
        cell_m = decade_m * max(step for step in (1, 2, 5) if step * decade_m <= most_m * 1.001)
    grid = Grid.covering(bounds_m, cell_m)
    if (excess := grid.rows * grid.columns / MAX_GRID_CELLS) > 1:
        raise InputError(
            f"--cell {cell_m:g} makes {grid.columns:,} x {grid.rows:,} cells, and the limit is "
            f"{MAX_GRID_CELLS:,}. Use --cell {1.06 * cell_m * math.sqrt(excess):.2g} or more.",
            "cell",
        )
    return grid
