"""Reading covariates from a raster or from sampled points."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy.spatial import QhullError

from geostats import GeostatsError, Grid, Model, Samples, fit_variogram, krige
from geostats.grid import Bounds
from prescription.arrays import Floats
from prescription.covariates.rasters import elsewhere, read_bands
from prescription.covariates.surfaces import Covariates, Surface
from prescription.drone.recognising import is_raster
from prescription.errors import InputError
from prescription.frame import LocalFrame
from prescription.job.survey import PointOptions
from prescription.measurements import measured_columns, numbers_of
from prescription.places import placing
from prescription.places.points import Points, read_points
from prescription.remarks import Remarks, names, quoted

MAX_COVARIATES = 12
_MOST_KRIGED = 2000


def read_covariates(
    paths: Iterable[Path | str],
    crs: str | None,
    bounds_m: Bounds,
    *,
    slope: bool = False,
    options: PointOptions | None = None,
) -> Covariates:
    """Read covariates over an area, given in the metres of `crs` (None if it has no place).

    A path is a raster, or a table of points whose values are interpolated. "FILE:a,b" picks
    columns or bands. `slope` adds each covariate's slope. Of `options`, only `crs` and `origin`
    are used, to place files that do not say where they are.
    """
    placed = PointOptions(crs=options.crs, origin=options.origin) if options else PointOptions()
    assumed = LocalFrame(*placed.origin).crs if placed.origin else placed.crs
    remarks, surfaces = Remarks(), dict[str, Surface]()
    for path, wanted in map(_split, paths):
        if is_raster(path):
            own = assumed and placing.checked(assumed)
            grid, rasters = read_bands(path, wanted, crs, bounds_m, own, remarks)
            remarks.note(f"{path}: read {names(rasters)} in cells of {grid.cell_m:.3g} m.")
            found = {name: _from_raster(path, grid, one, remarks) for name, one in rasters.items()}
        else:
            found = _from_points(path, wanted, crs, bounds_m, placed, remarks)
        for name, surface in found.items():
            unique = f"{name} ({len(surfaces) + 1})" if name in surfaces else name
            surfaces[unique] = surface
            if slope:
                surfaces[f"slope of {unique}"] = surface.slope()
        if len(surfaces) > MAX_COVARIATES:
            raise InputError(
                f"That is more than {MAX_COVARIATES} covariates. Keep the likeliest.", "covariate"
            )
    return Covariates(surfaces, tuple(remarks.notes), tuple(remarks.warnings))


def _split(text: Path | str) -> tuple[Path, list[str]]:
    """A file, and the columns or bands named after a colon."""
    if Path(text).is_file():
        return Path(text), []
    file, _, wanted = str(text).rpartition(":")
    if not Path(file).is_file():
        raise InputError(
            f"There is no file {text}. Name a raster or a table of points, as FILE or FILE:COLUMN.",
            "covariate",
        )
    return Path(file), [name.strip() for name in wanted.split(",") if name.strip()]


def _from_raster(path: Path, grid: Grid, values: Floats, remarks: Remarks) -> Surface:
    share = np.isfinite(values[2:-3, 2:-3]).mean()
    if not share:
        raise InputError(f"{path} has only no-data pixels where the survey lies.", "covariate")
    if share < 0.5:
        remarks.warn(
            f"{path} covers {share:.0%} of the rectangle round the field. Elsewhere its nearest "
            "value is used."
        )
    return Surface.filled(grid, values)


def _from_points(
    path: Path,
    wanted: list[str],
    crs: str | None,
    bounds_m: Bounds,
    options: PointOptions,
    remarks: Remarks,
) -> dict[str, Surface]:
    points = read_points(path, options)
    xy_m = points.xy_m
    if points.crs and crs:
        xy_m = placing.Placement(points.crs).moved(xy_m, crs)
    elif points.crs or crs:
        raise InputError(
            f"Only one of {path} and the survey is placed on the globe. Use the same kind of "
            "coordinates in both, or give --crs or --origin.",
            "covariate",
        )
    low, high = np.array(bounds_m[:2]), np.array(bounds_m[2:])
    margin_m = (high - low).max() / 4
    near = ((xy_m > low - margin_m) & (xy_m < high + margin_m)).all(axis=1)
    if not near.any():
        raise elsewhere(path, (*xy_m.min(axis=0), *xy_m.max(axis=0)), bounds_m)
    surfaces = {}
    for name in [points.table.column(name, "covariate") for name in wanted] or _only(points, path):
        values = numbers_of(points, name, "covariate")
        if (blank := near & np.isnan(values)).any():
            remarks.warn(f"{path}: left out {points.table.which(blank)} with no {quoted(name)}.")
        kept = near & ~blank
        try:
            surfaces[name] = _interpolated(Samples(xy_m[kept], values[kept]), bounds_m)
        except GeostatsError as error:
            raise InputError(f"{path}, column {quoted(name)}: {error}", "covariate") from error
        remarks.note(f"{path}: interpolated {quoted(name)} from {kept.sum():,} points.")
    remarks.absorb(points.table.remarks)
    return surfaces


def _only(points: Points, path: Path) -> list[str]:
    """The one column of measurements. Guessing among several could pick the variable itself."""
    possible = measured_columns(points)
    if not possible:
        raise InputError(f"{path} has no column of numbers beside its positions.", "covariate")
    if len(possible) > 1:
        raise InputError(
            f"{path} has the columns {names(possible)}. Choose one or more, as in "
            f"{path.name}:{possible[0]}.",
            "covariate",
        )
    return possible


def _interpolated(samples: Samples, bounds_m: Bounds) -> Surface:
    """Few points are kriged. Many need no model, and are joined by triangles."""
    west, south, east, north = bounds_m
    side_m = max(east - west, north - south)
    cell_m = float(np.clip(samples.spacing_m / 4, side_m / 600, side_m / 150))
    grid = Grid.covering((west - cell_m, south - cell_m, east + cell_m, north + cell_m), cell_m)
    if len(samples) > _MOST_KRIGED:
        with suppress(QhullError):  # Points on one line make no triangles.
            values = _triangulated(samples, grid, side_m / 200)
            if np.isfinite(values).any():
                return Surface.filled(grid, values)
    model = fit_variogram(samples).model
    # As measurement error, the nugget leaves no spikes at the points to spoil a slope.
    noisy = samples.with_values(samples.values, error_variance=model.nugget)
    return Surface.filled(grid, krige(noisy, Model(0.0, model.structures), grid).estimate)


def _triangulated(samples: Samples, grid: Grid, square_m: float) -> Floats:
    from scipy.interpolate import griddata

    # A logger's track is denser than any survey can use, and noisy: average it in squares.
    xy_m = samples.xy_m - (grid.west_m, grid.south_m)
    square = np.unique(np.floor(xy_m / square_m) @ [1, 1j], return_inverse=True)[1]
    x_m, y_m, values = (
        np.bincount(square, column) / np.bincount(square) for column in (*xy_m.T, samples.values)
    )
    centres_m = grid.x_m[None, :] - grid.west_m, grid.y_m[:, None] - grid.south_m
    return griddata((x_m, y_m), values, centres_m)
