"""Reading bands of any raster onto a grid."""

from __future__ import annotations

import math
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

from geostats.grid import Bounds, Grid
from prescription.arrays import Floats
from prescription.cells import north_up_transform
from prescription.drone.rasterfile import RasterFile, open_raster
from prescription.errors import InputError
from prescription.outside_files import check_crs
from prescription.places.placing import checked
from prescription.remarks import Remarks, quoted
from prescription.spelling import suggest

_MOST_CELLS_ACROSS = 1500

# Stands in on both sides when coordinates are in metres with no place on the globe.
_NOWHERE = "+proj=tmerc +datum=WGS84 +units=m"
_USUAL_NO_DATA = (-9999.0, -32768.0, -32767.0, -99999.0)


def read_bands(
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
                f"{path} has a coordinate system that cannot be related to the survey's. Export it "
                "again with an EPSG code.",
                "covariate",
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
            f"{path} has {len(numbers)} bands. Choose one or more, as in {path.name}:1 or "
            f"{path.name}:1,2.",
            "covariate",
        )
    for name in wanted:
        if name not in known:
            raise InputError(
                f"{path} has no band {quoted(name)}. {suggest(name, known)}", "covariate"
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
                f"{file.source} is in degrees, but nothing places the survey on the globe. Give "
                "--crs or --origin.",
                "crs",
            )
        if stated:
            remarks.warn(f"The survey has no coordinate system; took it to share {file.source}'s.")
        return CRS.from_user_input(_NOWHERE), CRS.from_user_input(_NOWHERE)
    if not stated:
        remarks.warn(f"{file.source} has no coordinate system; it is taken to share the survey's.")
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
        raise elsewhere(path, (west, south, east, north), bounds_m)
    pixel_m = math.sqrt((east - west) * (north - south) / (source.width * source.height))
    side_m = max(bounds_m[2] - bounds_m[0], bounds_m[3] - bounds_m[1])
    cell_m = max(min(pixel_m, side_m / 8), side_m / _MOST_CELLS_ACROSS)
    # Aligned with the raster's corner, pixels in the same system are copied and not blurred.
    first = [math.floor((bounds_m[i] - at) / cell_m) - 2 for i, at in enumerate((west, south))]
    columns, rows = (math.ceil((bounds_m[i + 2] - bounds_m[i]) / cell_m) + 5 for i in (0, 1))
    grid = Grid(west + first[0] * cell_m, south + first[1] * cell_m, columns, rows, cell_m)
    return grid, Resampling.average if cell_m > 1.5 * pixel_m else Resampling.bilinear


def elsewhere(path: Path, covered: Bounds, bounds_m: Bounds) -> InputError:
    """The error for a file that does not overlap the survey, with both extents."""
    theirs, ours = (
        "x {:.0f} to {:.0f}, y {:.0f} to {:.0f}".format(*np.take(box, [0, 2, 1, 3]))
        for box in (covered, bounds_m)
    )
    return InputError(
        f"{path} does not overlap the survey: in the survey's metres it covers {theirs}, and the "
        f"survey {ours}. Check the file and its coordinate system.",
        "covariate",
    )


def _no_data(file: RasterFile, band: int, remarks: Remarks) -> float | None:
    if file.no_data[band - 1] is not None:
        return file.no_data[band - 1]
    glance = file.dataset.read(band, out_shape=tuple(np.minimum(file.dataset.shape, 200)))
    if (least := float(glance.min())) in _USUAL_NO_DATA:
        remarks.warn(f"{file.source} does not declare a no-data value; took {least:g} for one.")
        return least
    return math.nan if np.isnan(least) else None
