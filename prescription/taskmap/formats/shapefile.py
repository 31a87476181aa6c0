"""Write a map as a shapefile, and polygons with their columns through GDAL."""

from __future__ import annotations

import errno
import shutil
import struct
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from pyogrio import raw

from prescription.base.arrays import Floats, Geometries
from prescription.base.errors import InputError
from prescription.base.frame import WGS84
from prescription.base.output.ownership import DBASE_START
from prescription.base.units import UnitSystem
from prescription.taskmap.model import TaskMap
from prescription.taskmap.polygons import RatePolygons, rate_polygons
from prescription.taskmap.rates import Unit, decimals_for, file_values, shown_unit, unit_in

_NUMBER_WIDTH = 10
_MOST_TEXT_BYTES = 254


@dataclass(frozen=True)
class Columns:
    """A shapefile's table.

    Attributes:
        rate: The name of the rate column.
        zeros: Further numeric columns that a terminal wants, which hold 0.
        unit: Whether the rates are repeated in a column named for their unit, such as L_HA. That
            states the unit in a way that cannot mislead a terminal, whichever column is picked.
        text: Whether names and keep-out ground go in text columns, which some terminals refuse.
    """

    rate: str = "RATE"
    zeros: tuple[str, ...] = ()
    unit: bool = True
    text: bool = True


@contextmanager
def gdal_output(path: Path) -> Iterator[Path]:
    """Yield a plain path for GDAL to write, then move what it wrote beside `path`.

    pyogrio takes some characters of a folder's name, such as "!", for an archive's.
    """
    from pyogrio.errors import DataLayerError, DataSourceError

    with tempfile.TemporaryDirectory(prefix="weedrx-") as folder:
        try:
            yield Path(folder, "layer" + path.suffix)
        except (DataSourceError, DataLayerError) as error:
            # GDAL's words can quote whole SQL statements, and end with the cause.
            cause = str(error).rpartition(": ")[2].strip(". \n")[-80:]
            place = tempfile.gettempdir()
            reason = f"{path.name} could not be made in {place}, which may be full ({cause})"
            raise OSError(errno.EIO, reason) from error
        for file in Path(folder).iterdir():
            shutil.move(file, path.with_suffix(file.suffix))


def text_columns(taskmap: TaskMap, polygons: RatePolygons) -> dict[str, NDArray[np.str_] | str]:
    """What a vector file says in words: for the whole map, or for each polygon."""
    return {
        "GROUND": polygons.ground_names,
        "NAME": taskmap.name,
        "PRODUCT": taskmap.product,
        "METERED": taskmap.metered,
    }


def write_shapefile(
    taskmap: TaskMap,
    path: Path,
    *,
    units: UnitSystem = "metric",
    polygons: RatePolygons | None = None,
    columns: Columns | None = None,
    prj: bool = True,
) -> None:
    """Write `path` (.shp) and its companions: plain polygons in WGS 84, with explicit zeros."""
    polygons, columns = polygons or rate_polygons(taskmap), columns or Columns()
    table = _table(taskmap, polygons, columns, shown_unit(taskmap, units))
    _write(polygons.shapes, table, path, cpg=columns.text, prj=prj)


def write_boundary_shapefile(
    name: str, outlines: Geometries, path: Path, *, numbers: Mapping[str, float], prj: bool = True
) -> None:
    """Write polygons as a field's boundary: one record of many parts, with a name and no rate."""
    table = {key: _numbers(np.array([value]), 2) for key, value in numbers.items()}
    record = np.array([shapely.multipolygons(outlines)])
    _write(record, table | {"name": _texts(name, 1)}, path, cpg=True, prj=prj)


def _write(
    shapes: Geometries, table: dict[str, _Column], path: Path, *, cpg: bool, prj: bool
) -> None:
    with gdal_output(path) as target:
        wkb = shapely.to_wkb(shapes)
        raw.write(target, wkb, [], [], driver="ESRI Shapefile", geometry_type="Polygon", crs=WGS84)
        _check_whole(target)
    path.with_suffix(".dbf").write_bytes(_dbase(table, len(shapes)))
    path.with_suffix(".cpg").write_text("UTF-8", "ascii")
    for suffix, wanted in ((".cpg", cpg), (".prj", prj)):
        if not wanted:
            path.with_suffix(suffix).unlink()


def is_own_shapefile(dbf: Path) -> bool:
    """Whether a shapefile's table is from `write_shapefile`, as its header's mark shows."""
    with dbf.open("rb") as file:
        return file.read(len(DBASE_START)) == DBASE_START


def _check_whole(shp: Path) -> None:
    """GDAL does not report a write that fails as it closes a file."""
    for path in (shp, shp.with_suffix(".shx")):
        with path.open("rb") as file:
            (words,) = struct.unpack(">24xI", file.read(28).ljust(28, b"\xff"))
        if path.stat().st_size != 2 * words:
            raise OSError(errno.EIO, "A shapefile was cut short; the disk may be full")


class _Column(NamedTuple):
    """A column of a dBASE file: `kind` is N for numbers or C for text, padded to one width."""

    kind: bytes
    decimals: int
    values: NDArray[np.bytes_]


def _table(
    taskmap: TaskMap, polygons: RatePolygons, columns: Columns, unit: Unit
) -> dict[str, _Column]:
    if (named := unit_in(columns.rate)) not in (None, unit):
        raise InputError(
            "The profile's column {column} would hold {unit}, which its name contradicts. Change "
            "{--units}, or the profile's column.",
            "units",
            column=columns.rate,
            unit=unit.label,
        )
    rates = _numbers(file_values(polygons.rates, taskmap, unit), decimals_for(taskmap, unit))
    table = {columns.rate: rates} | dict.fromkeys(
        columns.zeros, _numbers(np.zeros(len(polygons)), 2)
    )
    if columns.unit and not named:
        table[unit.column] = rates
    if columns.text:
        words = text_columns(taskmap, polygons)
        table |= {name: _texts(text, len(polygons)) for name, text in words.items()}
    return table


def _numbers(values: Floats, decimals: int) -> _Column:
    levels, level = np.unique(values, return_inverse=True)
    width = max(_NUMBER_WIDTH, len(f"{levels[-1]:.{decimals}f}"))
    texts = np.array([f"{value:{width}.{decimals}f}" for value in levels], f"S{width}")
    return _Column(b"N", decimals, texts[level])


def _texts(text: NDArray[np.str_] | str, records: int) -> _Column:
    words, word = np.unique(text, return_inverse=True)
    whole = [item.encode(errors="replace")[:_MOST_TEXT_BYTES] for item in words]
    encoded = [item.decode(errors="ignore").encode() for item in whole]
    width = max(1, *map(len, encoded))
    padded = np.array([item.ljust(width) for item in encoded], f"S{width}")
    return _Column(b"C", 0, np.broadcast_to(padded[word], records))


def _dbase(table: dict[str, _Column], records: int) -> bytes:
    """A dBASE III file. GDAL's own would have numbers 24 wide, which old terminals may refuse."""
    rows = np.rec.fromarrays([np.full(records, b" "), *(item.values for item in table.values())])
    head = DBASE_START + struct.pack("<IHH20x", records, 33 + 32 * len(table), rows.itemsize)
    for name, (kind, decimals, values) in table.items():
        head += struct.pack("<11sc4xBB14x", name.encode("ascii"), kind, values.itemsize, decimals)
    return head + b"\r" + rows.tobytes() + b"\x1a"
