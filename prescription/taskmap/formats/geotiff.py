"""A map as a GeoTIFF."""

from __future__ import annotations

import io
import json
import math
from contextlib import redirect_stderr
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
import shapely
from rasterio import features
from rasterio.crs import CRS
from rasterio.errors import CRSError
from rasterio.io import MemoryFile
from rasterio.transform import Affine

from prescription.base.arrays import Bools, Floats
from prescription.base.errors import InputError
from prescription.base.field import Field, polygons_of
from prescription.base.frame import WGS84
from prescription.base.output.names import xml_text
from prescription.base.units import UnitSystem
from prescription.files.raster import RasterFile, open_raster
from prescription.taskmap.formats.projection import frame_for
from prescription.taskmap.formats.request import Request
from prescription.taskmap.formats.result import MapReading
from prescription.taskmap.grid import keeps_its_cells, to_grid
from prescription.taskmap.layouts import MAX_CELLS, Raster
from prescription.taskmap.model import Metered, TaskMap
from prescription.taskmap.pieces import outline, piece_sides_m
from prescription.taskmap.rates import file_values, shown_unit

FORMAT_VERSION = 1
MAX_FILE_BYTES = 500_000_000
_TAG = "WEEDRX_MAP"
_LEAST_CELL_M = 1e-3


def write_geotiff(taskmap: TaskMap, path: Path, *, units: UnitSystem = "metric") -> None:
    """Write one band of rates in WGS 84, with its unit, and with the field in its metadata."""
    # The boundary cells of a finished grid already follow the user's --grid-edge.
    settled = keeps_its_cells(taskmap.layout, None, None)
    grid = to_grid(taskmap, edge="centre" if settled else "clear")
    raster, field, unit = grid.layout, grid.field, shown_unit(grid, units)
    assert isinstance(raster, Raster)
    north = raster.south + raster.rows * raster.cell_height
    ground = {"boundary": field.boundary, "no_spray": field.no_spray}
    about = {"version": FORMAT_VERSION, "name": grid.name, "product": grid.product}
    about |= {"metered": grid.metered, "field": field.name, "has_boundary": grid.has_boundary}
    about |= {key: field.frame.shapes_from_local(shape).wkt for key, shape in ground.items()}
    with MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            width=raster.columns,
            height=raster.rows,
            count=1,
            dtype="float64",
            crs=WGS84,
            transform=Affine(raster.cell_width, 0, raster.west, 0, -raster.cell_height, north),
            compress="deflate",
        ) as image:
            image.write(file_values(grid.rates, grid, unit).reshape(raster.shape)[::-1], 1)
            image.units, image.descriptions = (unit.name,), ("rate",)
            image.update_tags(NAME=xml_text(grid.name), **{_TAG: json.dumps(about)})
        path.write_bytes(memory.read())


def read_geotiff(path: Path, request: Request) -> MapReading:
    """The map in a GeoTIFF. Cells with no data lie outside its field."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(
            "{path} is over the limit of {limit} MB for a map of rates. Save one band of it with "
            "larger cells; a drone's weed map goes to 'weedrx build'.",
            path=path,
            limit=MAX_FILE_BYTES // 10**6,
        )
    try:
        # rasterio prints a traceback when GDAL's remark on a damaged file is not UTF-8.
        with redirect_stderr(io.StringIO()), open_raster(path, setting=None) as file:
            return MapReading(_taskmap(file, path, request), file_format="geotiff")
    except (CRSError, UnicodeError) as error:
        raise InputError(
            "{path} is damaged or cut short. Copy or export it again.", path=path
        ) from error


def _taskmap(file: RasterFile, path: Path, request: Request) -> TaskMap:
    image, raster = file.dataset, _raster(file, path, request)
    band = request.choose(
        "product", image.indexes, lambda band: (str(band), image.descriptions[band - 1] or ""), path
    )
    tags = {key.lower(): text for key, text in (image.tags() | image.tags(band)).items()}
    stated = file.units[band - 1] or tags.get("unit") or tags.get("units") or ""
    unit, overruled = request.unit(stated, path)
    values, known = _values(file, band, path, request)
    rates = np.where(known, values * unit.size, 0.0).ravel()
    field = Field(path.stem, raster.frame, outline(raster) if known.all() else _area(known, raster))
    taskmap = TaskMap(
        path.stem, field, raster, rates, unit.metric, has_boundary=False, overruled_unit=overruled
    )
    if (about := tags.get(_TAG.lower())) is None:
        return taskmap
    try:
        return _with_our_tag(taskmap, json.loads(about))
    except (ValueError, LookupError, TypeError, shapely.errors.ShapelyError):
        request.remarks.warn(
            "The field stored in {path} is damaged or of a later version, and was ignored.",
            path=path,
        )
        return taskmap


def _raster(file: RasterFile, path: Path, request: Request) -> Raster:
    image, transform = file.dataset, file.transform
    if not file.crs:
        raise InputError(
            "{path} does not say where it lies. Save it as a GeoTIFF with its CRS.", path=path
        )
    if transform.b or transform.d or not (transform.a > 0 and abs(transform.e) > 0):
        raise InputError("{path} is rotated or mirrored. Save it again with north up.", path=path)
    block_cells = max(math.prod(shape) for shape in image.block_shapes) * image.count
    if image.width * image.height > MAX_CELLS or block_cells > 4 * MAX_CELLS:
        raise InputError(
            "{path} has {width:,} × {height:,} cells, and the limit is {limit:,}. Save one band of "
            "it with larger cells.",
            path=path,
            width=image.width,
            height=image.height,
            limit=MAX_CELLS,
        )
    stated = CRS.from_user_input(file.crs)
    crs = WGS84 if stated.to_epsg() == 4326 else stated.to_wkt()
    west, top = transform.c, transform.f
    east, bottom = west + image.width * transform.a, top + image.height * transform.e
    south, north = sorted((bottom, top))
    frame = frame_for((west, south, east, north), crs, path, request.remarks.warn)
    raster = Raster(
        frame, crs, west, south, transform.a, abs(transform.e), image.width, image.height
    )
    if not all(sides_m[0] >= _LEAST_CELL_M for sides_m in piece_sides_m(raster)):
        raise InputError(
            "{path} has cells under a millimetre wide. Check its coordinate system.", path=path
        )
    return raster


def _values(file: RasterFile, band: int, path: Path, request: Request) -> tuple[Floats, Bools]:
    """A band with row 0 in the south, and which of its cells hold data."""
    stored = file.dataset.read(band, masked=True)
    if stored.dtype.kind not in "iuf":
        raise InputError("{path} holds complex numbers, not rates.", path=path)
    values = stored.data.astype(np.float64) * file.scales[band - 1] + file.offsets[band - 1]
    known = ~np.ma.getmaskarray(stored)
    no_data = file.no_data[band - 1]
    if no_data is not None:
        with np.errstate(over="ignore"):
            known &= ~(np.isnan(values) if math.isnan(no_data) else stored.data == no_data)
    if 0 in (no_data, file.dataset.nodatavals[band - 1]):
        known |= (stored.data == 0) & (values == 0)  # This means no spray, not the field's edge.
    if file.mask:
        known &= file.mask.read(band if file.mask.count >= band else 1) != 0
    if (blank := known & np.isnan(values)).any():
        request.remarks.warn(
            "{path} has {count:,} cells that are not a number. They were read as 0.",
            path=path,
            count=blank.sum(),
        )
        values[blank] = 0
    if (bad := known & ((values < 0) | np.isinf(values))).any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            "{path}, row {row}, column {column}: {value:g} is no rate. If it marks missing data, "
            "declare it as the file's no-data value.",
            path=path,
            row=row + 1,
            column=column + 1,
            value=values[row, column],
        )
    if not known.any():
        raise InputError("{path} holds no data.", path=path)
    if stored.dtype == np.float32 and (highest := values[known].max()) > 0:
        values[known] = values[known].round(6 - math.floor(math.log10(highest)))
    step = -1 if file.transform.e < 0 else 1
    return values[::step], known[::step]


def _area(known: Bools, raster: Raster) -> shapely.MultiPolygon:
    traced = features.shapes(known.astype(np.uint8), np.ascontiguousarray(known))
    cells = shapely.MultiPolygon([shapely.geometry.shape(shape) for shape, _ in traced])
    placed = shapely.transform(
        cells, lambda xy: np.column_stack(raster.from_index(xy[:, 1], xy[:, 0]))
    )
    return polygons_of(shapely.make_valid(placed))


def _with_our_tag(taskmap: TaskMap, about: dict[str, Any]) -> TaskMap:
    if about["version"] != FORMAT_VERSION or about["metered"] not in get_args(Metered):
        raise ValueError("unknown version")
    frame = taskmap.field.frame
    shapes = frame.shapes_to_local(shapely.from_wkt([about["boundary"], about["no_spray"]]))
    field = Field(str(about["field"]), frame, *map(polygons_of, shapely.make_valid(shapes)))
    if not field.boundary.intersects(taskmap.field.boundary):
        raise ValueError("the map was moved")
    return replace(
        taskmap,
        name=str(about["name"]),
        product=str(about["product"]),
        field=field,
        metered=about["metered"],
        has_boundary=bool(about["has_boundary"]),
    )
