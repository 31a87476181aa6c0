"""Shapefiles, GeoPackages and FlatGeobuf, through GDAL.

GDAL picks a driver by content, and some of its drivers open other files or the network. So it is
only ever given a private copy, under a plain name, of a file whose first bytes were checked.
"""

from __future__ import annotations

import shutil
import struct
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from prescription.base.errors import InputError
from prescription.base.external_references import check_crs, check_database, check_header
from prescription.base.messages import Remarks, counted
from prescription.base.output.names import SHAPEFILE_COMPANIONS
from prescription.files.archive import companion
from prescription.files.formats.text import decode, guessed_code_page
from prescription.files.tables.layer import Layer, as_cell, layer_source
from prescription.files.tables.table import MAX_ROWS, Table, check_size, unique_names

SIGNATURES = {b"\x00\x00\x27\x0a": ".shp", b"SQLite format 3\x00": ".gpkg", b"fgb\x03": ".fgb"}
_COMPANIONS = {".shp": SHAPEFILE_COMPANIONS, ".gpkg": (".gpkg-wal",), ".fgb": ()}
_SHP_HEADER_BYTES = 100
_DBF_SIZES = struct.Struct("<4xIHH")  # Records, and the bytes of the header and of a record.
_DBF_CODE_PAGE = slice(29, 30)
_UNSTATED_CODE_PAGES = (b"", b"\x00", b"\x57")  # 0x57 is "that of the computer".


def read_gis(path: Path, suffix: str, source: str, encoding: str | None) -> list[Layer]:
    """The layers of a file that starts with the signature of `suffix`."""
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    with tempfile.TemporaryDirectory(prefix="weedrx-") as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # GDAL remarks on Z, M and ring order; all are handled.
        copy = Path(folder, "layer" + suffix)
        shutil.copyfile(path, copy)
        for ending in _COMPANIONS[suffix]:
            if other := companion(path, ending):
                shutil.copyfile(other, copy.with_suffix(ending))
        try:
            if suffix == ".fgb":
                check_header(copy, source)
            if suffix == ".gpkg":
                check_database(copy, source)
            if suffix == ".shp":
                return [_shapefile(copy, path.stem, source, encoding)]
            titles = [name for name, _ in pyogrio.list_layers(copy) if name != "layer_styles"]
            places = [layer_source(source, t, is_alone=len(titles) == 1) for t in titles]
            return [_layer(copy, t, t, place) for t, place in zip(titles, places, strict=True)]
        except (
            DataSourceError,
            DataLayerError,
            UnicodeError,
            shapely.errors.ShapelyError,
        ) as error:
            said = str(error).replace(str(copy.with_suffix("")), path.stem)
            reason = said.split(";")[0].rstrip(".")
            raise InputError(
                "{source} is damaged ({reason}). Export it again.", source=source, reason=reason
            ) from error


def _shapefile(copy: Path, name: str, source: str, encoding: str | None) -> Layer:
    index, had_index = _index_of(copy.read_bytes(), source), copy.with_suffix(".shx").exists()
    copy.with_suffix(".shx").write_bytes(index)
    count = (len(index) - _SHP_HEADER_BYTES) // 8
    _check_records(copy.with_suffix(".dbf"), count, source)
    stated = copy.with_suffix(".cpg")
    for side in filter(Path.exists, (stated, copy.with_suffix(".prj"))):
        _as_plain_text(side, f"The {side.suffix} file of {source}")
    try:
        layer = _layer(copy, None, name, source, None if stated.exists() else "utf-8")
    except UnicodeError:
        stated.unlink(missing_ok=True)
        is_guess = not (encoding or _states_code_page(copy.with_suffix(".dbf")))
        layer = _layer(copy, None, name, source, "cp1252" if is_guess else encoding)
        if is_guess:
            layer.table.remarks.note(guessed_code_page(source, "cp1252"))
    if deleted := count - len(layer.table):
        layer.table.remarks.warn(
            "{source}: left out {shapes} that its .dbf marks as deleted.",
            source=source,
            shapes=counted(deleted, "shape"),
        )
    if not had_index:
        layer.table.remarks.note(
            "{source} has no .shx file; its index was rebuilt in memory.", source=source
        )
    if not copy.with_suffix(".dbf").exists():
        layer.table.remarks.warn(
            "{source} has no .dbf file beside it, so it has no attributes.", source=source
        )
    return replace(layer, lacks_prj=layer.crs is None)


def _check_records(dbf: Path, shapes: int, source: str) -> None:
    """Refuse a .dbf that does not match its .shp. GDAL would silently stop at the shorter one."""
    if not dbf.exists():
        return
    with dbf.open("rb") as file:
        start = file.read(_DBF_SIZES.size)
    records, header_bytes, record_bytes = _DBF_SIZES.unpack(start.ljust(_DBF_SIZES.size, b"\xff"))
    if dbf.stat().st_size < header_bytes + records * record_bytes:
        raise InputError(
            "The .dbf file of {source} is cut short. Copy or export it again.", source=source
        )
    if records != shapes:
        raise InputError(
            "{source} has {shapes}, but its .dbf file has {rows}, so the two do not belong "
            "together. Copy all the files of the shapefile again, or export it again.",
            source=source,
            shapes=counted(shapes, "shape"),
            rows=counted(records, "row"),
        )


def _as_plain_text(side: Path, source: str) -> None:
    """Rewrite a copied side file as UTF-8, or remove it if it is empty: GDAL misreads both."""
    if text := decode(side.read_bytes(), source, None, Remarks()).strip():
        check_crs(text, source)
        side.write_text(text, encoding="utf-8")
    else:
        side.unlink()


def _states_code_page(dbf: Path) -> bool:
    with dbf.open("rb") as file:
        return file.read(_DBF_CODE_PAGE.stop)[_DBF_CODE_PAGE] not in _UNSTATED_CODE_PAGES


def _index_of(shp: bytes, source: str) -> bytes:
    """The .shx of a .shp. Walking the records also finds a file that was cut short."""
    end = 2 * int.from_bytes(shp[24:28])
    entries: list[bytes] = []
    at = _SHP_HEADER_BYTES
    while at + 8 <= min(end, len(shp)) and len(entries) <= MAX_ROWS:
        entries.append((at // 2).to_bytes(4) + shp[at + 4 : at + 8])
        at += 8 + 2 * int.from_bytes(shp[at + 4 : at + 8])
    check_size(source, len(entries))
    if max(at, end) > len(shp):
        raise InputError("{source} is cut short. Copy or export it again.", source=source)
    words = (_SHP_HEADER_BYTES + 8 * len(entries)) // 2
    return shp[:24] + words.to_bytes(4) + shp[28:_SHP_HEADER_BYTES] + b"".join(entries)


def _layer(
    copy: Path, layer: str | None, name: str, source: str, encoding: str | None = None
) -> Layer:
    from pyogrio import raw

    about, _, wkb, columns = raw.read(
        copy,
        layer=layer,
        encoding=encoding,
        force_2d=True,
        max_features=MAX_ROWS + 1,
        datetime_as_string=True,
    )
    count = len(wkb) if wkb is not None else len(columns[0]) if len(columns) else 0
    check_size(source, count, len(columns))
    cells = {
        title: [as_cell(value) for value in column.tolist()]
        for title, column in zip(unique_names(about["fields"]), columns, strict=True)
    }
    table = Table(source, cells, np.arange(1, count + 1), "feature")
    shapes = None if wkb is None else shapely.from_wkb(wkb, on_invalid="fix")
    return Layer(name, table, shapes, on_the_globe(about["crs"]))


def on_the_globe(crs: str | None) -> str | None:
    """A CRS as GDAL gives it, or None if it is local or undefined."""
    if crs:
        check_crs(crs, "The file's coordinate system")
    is_placed = crs and not crs.startswith(("LOCAL_CS", "ENGCRS")) and "Undefined" not in crs
    return crs if is_placed else None
