"""Where estimates are wanted: at the points of a file, or on a grid over a field."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely
from rasterio import features

from geostats.grid import Bounds, Grid
from prescription.base.arrays import Bools, Floats
from prescription.base.errors import InputError
from prescription.base.messages import Message, quoted
from prescription.base.units import LENGTH
from prescription.density.cells import MAX_GRID_CELLS, north_up_transform
from prescription.density.covariates.surfaces import Covariates
from prescription.files.fields.reading import field_of
from prescription.files.options import FieldOptions, FileHints
from prescription.files.positions import crs
from prescription.files.positions.points import read_points
from prescription.mapping.options import KrigingOptions
from prescription.mapping.variable import Variable, axis_of, drift_of

_LEAST_CELLS_ACROSS = 400


@dataclass(frozen=True, eq=False)
class TargetPoints:
    """The points of `--at`, in the metres of the survey and as given, and the drift there."""

    places: Floats
    xy_given: Floats
    drift: Floats

    @property
    def reach_m(self) -> Floats:
        """Points whose bounding box holds all targets."""
        return self.places

    def drift_with(self, covariates: Covariates) -> Floats | None:
        """The columns of `--drift`, then these covariates."""
        return np.hstack([self.drift, covariates.at(self.places)])

    def masked(self, values: Floats) -> Floats:
        """The values as they are, since every point is wanted."""
        return values


@dataclass(frozen=True, eq=False)
class TargetArea:
    """The cells of a grid that are `inside` the outline, in the metres of the survey.

    `drift_axes` holds the coordinates that `--drift` names: 0 for east, 1 for north.
    """

    grid: Grid
    outline: shapely.Geometry
    inside: Bools
    drift_axes: tuple[int, ...]

    @property
    def places(self) -> Grid:
        """Where to krige."""
        return self.grid

    @property
    def reach_m(self) -> Floats:
        """Points whose bounding box holds all targets."""
        return np.reshape(self.grid.bounds_m, (2, 2))

    def drift_with(self, covariates: Covariates) -> Floats | None:
        """Rasters of `--drift`, then of these covariates, along the last axis."""
        rasters: list[Floats] = [self.grid.centres_m[..., axis] for axis in self.drift_axes]
        rasters += covariates.on(self.grid).values()
        return np.stack(rasters, axis=-1) if rasters else None

    def masked(self, values: Floats) -> Floats:
        """A raster with NaN outside the outline."""
        return np.where(self.inside, values, np.nan)


def target_points(variable: Variable, options: KrigingOptions) -> TargetPoints:
    """Read `--at`. Remarks on it join those on the survey."""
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
            "{where}: {drift_name} is blank, and {--drift} needs it at every point.",
            "at",
            where=points.table.where(row),
            drift_name=quoted(variable.drift_names[column]),
        )
    samples = variable.samples
    low_m, high_m = samples.xy_m.min(axis=0), samples.xy_m.max(axis=0)
    beyond_m = np.hypot(*(points.xy_m - points.xy_m.clip(low_m, high_m)).T)
    if (far := beyond_m > 2 * samples.extent_m).any() and samples.extent_m:
        points.table.remarks.warn(
            "{source}: the samples ({sample_extent}) say little about {which} ({point_extent}), "
            "far from them. Check the positions, and that both files use the same coordinates.",
            source=points.table.source,
            sample_extent=crs.extent(variable.points.xy_given),
            which=points.table.which(far),
            point_extent=crs.extent(points.xy_given[far]),
        )
    variable.points.table.remarks.absorb(points.table.remarks)
    return TargetPoints(points.xy_m, points.xy_given, drift)


def target_area(variable: Variable, options: KrigingOptions) -> TargetArea:
    """A grid over the boundary, or over the samples' outline widened by half their spacing."""
    samples, drift_axes = variable.samples, []
    for name in variable.drift_names:
        if (axis := axis_of(variable.points, name)) is None:
            raise InputError(
                "{--drift} {name} is known only at the samples. Give it at the points of {--at}, "
                "or have it interpolated across the field with {--covariate FILE}:{name}.",
                "drift",
                name=name,
            )
        drift_axes.append(axis)
    if options.boundary:
        outline = _boundary(variable, options)
    else:
        margin_m = max(samples.spacing_m / 2, samples.extent_m / 100) or 1.0
        outline = shapely.multipoints(samples.xy_m).convex_hull.buffer(margin_m, quad_segs=4)
    grid = _grid(outline.bounds, options.cell)
    burnt = features.rasterize([outline], grid.shape, transform=north_up_transform(grid))
    if not burnt.any():
        raise InputError(
            "No cell of {cell:g} fits in the field. Lower {--cell}.",
            "cell",
            cell=LENGTH.of(grid.cell_m),
        )
    return TargetArea(grid, outline, burnt[::-1].astype(bool), tuple(drift_axes))


def _boundary(variable: Variable, options: KrigingOptions) -> shapely.Geometry:
    points, xy_m = variable.points, variable.samples.xy_m
    if points.crs is None:
        raise crs.unplaced(
            points.table.source, points.xy_given, Message("{--boundary} needs to know. ")
        )
    where = FieldOptions(boundary=options.boundary, field=options.field)
    field = field_of(where, points.table.remarks, hints=FileHints.of(options))
    frame = field.frame
    outline = frame.shapes_from_local(field.boundary, points.crs)
    if not shapely.contains_xy(outline, xy_m[:, 0], xy_m[:, 1]).any():
        given = frame.shapes_from_local(field.boundary, points.crs_given or points.crs)
        raise InputError(
            "None of the samples ({sample_extent}) lies inside {boundary} ({field_extent}). Check "
            "the files and {--crs}.",
            "boundary",
            sample_extent=crs.extent(points.xy_given),
            boundary=options.boundary,
            field_extent=crs.extent(shapely.get_coordinates(given)),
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
            "{--cell} {cell_m:g} makes {columns:,} x {rows:,} cells, and the limit is "
            "{limit:,}. Use {--cell} {least_m:.2g} or more.",
            "cell",
            cell_m=cell_m,
            columns=grid.columns,
            rows=grid.rows,
            limit=MAX_GRID_CELLS,
            least_m=1.06 * cell_m * math.sqrt(excess),
        )
    return grid
