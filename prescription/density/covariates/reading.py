"""Read covariates from a raster or from sampled points."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyproj
from rasterio._err import CPLE_BaseError
from rasterio.crs import CRS
from rasterio.enums import ColorInterp, Resampling
from rasterio.errors import CRSError
from rasterio.io import DatasetReader
from rasterio.vrt import WarpedVRT
from rasterio.warp import transform_bounds
from scipy.spatial import QhullError

from geostats import GeostatsError, Model, Samples, fit_variogram, krige
from geostats.grid import Bounds, Grid
from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.external_references import check_crs
from prescription.base.frame import LocalFrame
from prescription.base.messages import Remarks, names, quoted, suggest
from prescription.base.units import LENGTH
from prescription.density.cells import north_up_transform
from prescription.density.covariates.surfaces import Covariates, Surface
from prescription.files.options import PointOptions
from prescription.files.positions import crs as placing
from prescription.files.positions.crs import checked
from prescription.files.positions.points import Points, measured_columns, numbers_of, read_points
from prescription.files.raster import RasterFile, is_raster, open_raster

_MOST_CELLS_ACROSS = 1500

# Stands in on both sides when coordinates are in metres with no place on the globe.
_UNPLACED_CRS = "+proj=tmerc +datum=WGS84 +units=m"

_USUAL_NO_DATA = (-9999.0, -32768.0, -32767.0, -99999.0)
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
            grid, rasters = _read_bands(path, wanted, crs, bounds_m, own, remarks)
            remarks.note(
                "{path}: read {bands} in cells of {cell:.3g}.",
                path=path,
                bands=names(rasters),
                cell=LENGTH.of(grid.cell_m),
            )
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
                "That is more than {limit} covariates. Keep the likeliest.",
                "covariate",
                limit=MAX_COVARIATES,
            )
    return Covariates(surfaces, tuple(remarks.notes), tuple(remarks.warnings))


def _read_bands(
    path: Path,
    wanted: list[str],
    crs: str | None,
    bounds_m: Bounds,
    assumed_crs: str | None,
    remarks: Remarks,
) -> tuple[Grid, dict[str, Floats]]:
    """Bands of a raster by name, on a grid over `bounds_m` in `crs`, with NaN where unseen.

    The grid has about the raster's own resolution; finer pixels are averaged.
    """
    with open_raster(path) as file:
        source = file.dataset
        bands = _bands(source, path, wanted)
        try:
            own, target = _systems(file, crs, assumed_crs, remarks)
            corners = [
                file.transform @ (i, j) for i in (0, source.width) for j in (0, source.height)
            ]
            covered = transform_bounds(own, target, *np.min(corners, 0), *np.max(corners, 0))
        except (CRSError, CPLE_BaseError) as error:
            raise InputError(
                "{path} has a coordinate system that cannot be related to the survey's. Export it "
                "again with an EPSG code.",
                "covariate",
                path=path,
            ) from error
        grid, resampling = _grid(source, path, covered, bounds_m)

        def warped(dataset: DatasetReader, band: int, no_data: float | None) -> Floats:
            with WarpedVRT(
                dataset,
                src_crs=own,
                src_transform=file.transform,
                src_nodata=no_data,
                crs=target,
                transform=north_up_transform(grid),
                width=grid.columns,
                height=grid.rows,
                resampling=resampling,
                nodata=math.nan,
                dtype="float32",
            ) as view:
                values = view.read(band)[::-1]
            return np.where(np.abs(values) < 1e30, values, np.nan)

        masks = [(file.mask, 1)] if file.mask else []
        masks += [(source, n) for n in source.indexes if n not in _data_bands(source)]
        seen = np.all([warped(*mask, 0) > 0 for mask in masks], 0)
        rasters = {
            name: np.where(seen, warped(source, band, _no_data(file, band, remarks)), np.nan)
            for name, band in bands.items()
        }
    return grid, rasters


def _data_bands(source: DatasetReader) -> list[int]:
    return [n for n in source.indexes if source.colorinterp[n - 1] != ColorInterp.alpha]


def _bands(source: DatasetReader, path: Path, wanted: list[str]) -> dict[str, int]:
    numbers = _data_bands(source)
    if not wanted and len(numbers) == 1:
        return {path.stem: numbers[0]}
    known = {str(number): number for number in numbers}
    known |= {source.descriptions[n - 1]: n for n in numbers if source.descriptions[n - 1]}
    if not wanted:
        raise InputError(
            "{path} has {count} bands. Choose one or more, as in {name}:1 or {name}:1,2.",
            "covariate",
            path=path,
            count=len(numbers),
            name=path.name,
        )
    for name in wanted:
        if name not in known:
            raise InputError(
                "{path} has no band {name}. {suggestion}",
                "covariate",
                path=path,
                name=quoted(name),
                suggestion=suggest(name, known),
            )
    return {f"{path.stem} band {name}": known[name] for name in wanted}


def _systems(
    file: RasterFile, crs: str | None, assumed: str | None, remarks: Remarks
) -> tuple[CRS, CRS]:
    """The raster's coordinate system, and the one wanted."""
    stated = _gdal_crs(file.crs) if file.crs else None
    if crs is None:
        if stated and stated.is_geographic:
            raise InputError(
                "{source} is in degrees, but nothing places the survey on the globe. Give {--crs} "
                "or {--origin}.",
                "crs",
                source=file.source,
            )
        if stated:
            remarks.warn(
                "The survey has no coordinate system; took it to share {source}'s.",
                source=file.source,
            )
        return CRS.from_user_input(_UNPLACED_CRS), CRS.from_user_input(_UNPLACED_CRS)
    if not stated:
        remarks.warn(
            "{source} has no coordinate system; it is taken to share the survey's.",
            source=file.source,
        )
    return stated or _gdal_crs(assumed or crs), _gdal_crs(crs)


def _gdal_crs(text: str) -> CRS:
    """Read by PROJ first, since GDAL would take unknown text for a file or an address to open."""
    check_crs(text, "A raster's coordinate system")
    return CRS.from_wkt(pyproj.CRS(checked(text)).to_wkt())


def _grid(
    source: DatasetReader, path: Path, covered: Bounds, bounds_m: Bounds
) -> tuple[Grid, Resampling]:
    (west, east), (south, north) = sorted(covered[::2]), sorted(covered[1::2])
    if not (
        west < bounds_m[2] and east > bounds_m[0] and south < bounds_m[3] and north > bounds_m[1]
    ):
        raise _no_overlap(path, (west, south, east, north), bounds_m)
    pixel_m = math.sqrt((east - west) * (north - south) / (source.width * source.height))
    side_m = max(bounds_m[2] - bounds_m[0], bounds_m[3] - bounds_m[1])
    cell_m = max(min(pixel_m, side_m / 8), side_m / _MOST_CELLS_ACROSS)
    # Aligned with the raster's corner, pixels in the same system are copied and not blurred.
    first = [math.floor((bounds_m[i] - at) / cell_m) - 2 for i, at in enumerate((west, south))]
    columns, rows = (math.ceil((bounds_m[i + 2] - bounds_m[i]) / cell_m) + 5 for i in (0, 1))
    grid = Grid(west + first[0] * cell_m, south + first[1] * cell_m, columns, rows, cell_m)
    return grid, Resampling.average if cell_m > 1.5 * pixel_m else Resampling.bilinear


def _no_overlap(path: Path, covered: Bounds, bounds_m: Bounds) -> InputError:
    """The error for a file that does not overlap the survey, with both extents."""
    theirs, ours = (
        "x {:.0f} to {:.0f}, y {:.0f} to {:.0f}".format(*np.take(box, [0, 2, 1, 3]))
        for box in (covered, bounds_m)
    )
    return InputError(
        "{path} does not overlap the survey: in the survey's metres it covers {file_extent}, and "
        "the survey {survey_extent}. Check the file and its coordinate system.",
        "covariate",
        path=path,
        file_extent=theirs,
        survey_extent=ours,
    )


def _no_data(file: RasterFile, band: int, remarks: Remarks) -> float | None:
    if file.no_data[band - 1] is not None:
        return file.no_data[band - 1]
    glance = file.dataset.read(band, out_shape=tuple(np.minimum(file.dataset.shape, 200)))
    if (least := float(glance.min())) in _USUAL_NO_DATA:
        remarks.warn(
            "{source} does not declare a no-data value; took {least:g} for one.",
            source=file.source,
            least=least,
        )
        return least
    return math.nan if np.isnan(least) else None


def _split(text: Path | str) -> tuple[Path, list[str]]:
    """A file, and the columns or bands named after a colon."""
    if Path(text).is_file():
        return Path(text), []
    file, _, wanted = str(text).rpartition(":")
    if not Path(file).is_file():
        raise InputError(
            "There is no file {text}. Name a raster or a table of points, as FILE or FILE:COLUMN.",
            "covariate",
            text=text,
        )
    return Path(file), [name.strip() for name in wanted.split(",") if name.strip()]


def _from_raster(path: Path, grid: Grid, values: Floats, remarks: Remarks) -> Surface:
    share = np.isfinite(values[2:-3, 2:-3]).mean()
    if not share:
        raise InputError(
            "{path} has only no-data pixels where the survey lies.", "covariate", path=path
        )
    if share < 0.5:
        remarks.warn(
            "{path} covers {share:.0%} of the rectangle round the field. Elsewhere its nearest "
            "value is used.",
            path=path,
            share=share,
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
            "Only one of {path} and the survey is placed on the globe. Use the same kind of "
            "coordinates in both, or give {--crs} or {--origin}.",
            "covariate",
            path=path,
        )
    low, high = np.array(bounds_m[:2]), np.array(bounds_m[2:])
    margin_m = (high - low).max() / 4
    near = ((xy_m > low - margin_m) & (xy_m < high + margin_m)).all(axis=1)
    if not near.any():
        raise _no_overlap(path, (*xy_m.min(axis=0), *xy_m.max(axis=0)), bounds_m)
    surfaces = {}
    for name in [points.table.column(name, "covariate") for name in wanted] or _only_column(
        points, path
    ):
        values = numbers_of(points, name, "covariate")
        if (blank := near & np.isnan(values)).any():
            remarks.warn(
                "{path}: left out {which} with no {name}.",
                path=path,
                which=points.table.which(blank),
                name=quoted(name),
            )
        kept = near & ~blank
        try:
            surfaces[name] = _interpolated(Samples(xy_m[kept], values[kept]), bounds_m)
        except GeostatsError as error:
            raise InputError(
                "{path}, column {name}: {error}",
                "covariate",
                path=path,
                name=quoted(name),
                error=error,
            ) from error
        remarks.note(
            "{path}: interpolated {name} from {count:,} points.",
            path=path,
            name=quoted(name),
            count=kept.sum(),
        )
    remarks.absorb(points.table.remarks)
    return surfaces


def _only_column(points: Points, path: Path) -> list[str]:
    """The one column of measurements. Guessing among several could pick the variable itself."""
    possible = measured_columns(points)
    if not possible:
        raise InputError(
            "{path} has no column of numbers beside its positions.", "covariate", path=path
        )
    if len(possible) > 1:
        raise InputError(
            "{path} has the columns {columns}. Choose one or more, as in {name}:{example}.",
            "covariate",
            path=path,
            columns=names(possible),
            name=path.name,
            example=possible[0],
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
