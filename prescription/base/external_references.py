"""Refusing input that would make a library open some other file.

PROJ follows paths in a coordinate system, GDAL those in a raster's tags, and SQLite those in a
database's tables. A file from someone else, such as an upload, must reach nothing else on the disk.
"""

from __future__ import annotations

import contextlib
import json
import mmap
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from prescription.base.errors import InputError

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

_NAMES_A_FILE = re.compile(
    r"""
    (?:^|[="“,@]|proj\ )(?:[/\\]|[.~][/\\]|[a-z]:[/\\])  # A value that starts like a path,
    | \.\.[/\\]                                          # or climbs out of PROJ's own folder.
    | (?:grids?|file|model)"?[=,]\S*://
    | \binit=(?!(?:epsg|esri|ignf|nad27|nad83):\w+(?![^\s"]))
    """,
    re.IGNORECASE | re.VERBOSE,
)
_PROJ_STRING = re.compile(rb"proj(?:4| crs string|-based)[^\0]*", re.IGNORECASE)
_BIG_TIFF = 43
_TIFF_TEXT_TAGS = (34737, 42112)
_OWN_MODULES = re.compile(
    r"""create\s+virtual\s+table\s+("[^"]*"|'[^']*'|\w+)\s+using\s+"""
    r"(?:rtree|fts\d|virtual(?:spatialindex|elementary|knn2?))\s*\(",
    re.IGNORECASE,
)
"""Virtual tables that only index the database's own rows."""


def check_crs(text: str, source: str) -> None:
    """Refuse a coordinate system that names a file, be it a PROJ string, WKT or PROJJSON.

    A grid's bare name is allowed: PROJ looks for it among its own data.
    """
    with contextlib.suppress(ValueError, RecursionError):
        text = _unescaped(json.loads(text))
    if _NAMES_A_FILE.search(re.sub(r" ?([=,]) ?", r"\1", re.sub(r"[\s;]+", " ", text).strip())):
        raise InputError(
            "{source} names another file, which weedrx does not open. State the coordinate system "
            "by its EPSG code, such as EPSG:32613 for UTM zone 13 north.",
            "crs",
            source=source,
        )


def check_database(path: Path, source: str) -> None:
    """Refuse a GeoPackage or other SQLite file whose tables or coordinate systems lie elsewhere."""
    import sqlite3

    try:
        with contextlib.closing(sqlite3.connect(path)) as database:
            database.text_factory = lambda data: data.decode(errors="replace")
            tables = database.execute("SELECT name, type, rootpage, sql FROM sqlite_master")
            for name, kind, first_page, sql in tables.fetchall():
                is_virtual = kind == "table" and not first_page
                if is_virtual and not _OWN_MODULES.match(str(sql)):
                    raise InputError(
                        "{source} has a table that links to another file, which weedrx does not "
                        "open. Export the layer itself as a GeoPackage.",
                        source=source,
                    )
                if str(name).lower() in ("gpkg_spatial_ref_sys", "spatial_ref_sys"):
                    for row in database.execute(f"SELECT * FROM {name}"):
                        for cell in (cell for cell in row if isinstance(cell, str)):
                            check_crs(cell, f"A coordinate system in {source}")
    except sqlite3.Error as error:
        raise InputError(
            "{source} is damaged ({error}). Export it again.", source=source, error=error
        ) from error


def check_header(path: Path, source: str) -> None:
    """Refuse a TIFF, JPEG 2000 or FlatGeobuf file whose own coordinate system names a file.

    GDAL hands that text to PROJ as it opens the file, so it must be looked at first.
    """
    with path.open("rb") as file:
        start = file.read(12)
        if not start.startswith((b"II", b"MM", b"fgb", b"\0\0\0\x0cjP")):
            return
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            if start.startswith(b"fgb"):
                spans = [(0, 12 + int.from_bytes(start[8:], "little"))]
            else:
                spans = _tiff_texts(data) if start[0] else [(0, len(data))]
            texts = [text for span in spans for text in _PROJ_STRING.findall(data, *span)]
    for text in texts:
        check_crs(text.decode(errors="replace"), f"The coordinate system of {source}")


def _tiff_texts(data: mmap.mmap) -> list[tuple[int, int]]:
    """Where the first image of a TIFF or BigTIFF keeps its GeoTIFF text and GDAL's metadata."""

    def number(at: int, size: int) -> int:
        return int.from_bytes(data[at : at + size], "little" if data[:2] == b"II" else "big")

    word, count_size = (8, 8) if number(2, 2) == _BIG_TIFF else (4, 2)
    directory, spans = number(word, word), []
    for index in range(min(number(directory, count_size), 2**16)):
        entry = directory + count_size + index * (4 + 2 * word)
        if number(entry, 2) in _TIFF_TEXT_TAGS:
            start = min(number(entry + 4 + word, word), len(data))
            spans.append((start, min(start + number(entry + 4, word), len(data))))
    return spans


def check_raster(dataset: DatasetReader, source: str) -> None:
    """Refuse a raster whose tags send GDAL to another file for its overviews."""
    if any(key.upper() == "OVERVIEW_FILE" for key in dataset.tags(ns="OVERVIEWS")):
        raise InputError(
            "{source} names another file for its overviews, which weedrx does not open. Export it "
            "again as one GeoTIFF.",
            source=source,
        )


def _unescaped(value: Any) -> str:
    """The strings in a JSON value, each in quotes, without the escapes that could hide a path."""
    if isinstance(value, dict):
        value = [f"{key}={it}" if isinstance(it, str) else it for key, it in value.items()]
    return ",".join(map(_unescaped, value)) if isinstance(value, list) else f'"{value}"'
