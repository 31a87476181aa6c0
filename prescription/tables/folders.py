"""Sorting the files of a folder or zip into those to read and those to name as unread."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from prescription.archive import SHAPEFILE_COMPANIONS, companion, find_files, is_companion
from prescription.tables import agopengps

MAP_SUFFIXES = (".shp", ".gpkg", ".geojson", ".geojsonl", ".kml", ".kmz", ".gpx", ".fgb", ".gml")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".json", ".xlsx", ".xlsm", ".xls", ".ods")
UNREAD_FORMATS = {
    **dict.fromkeys((".tab", ".mif"), "a MapInfo layer"),
    **dict.fromkeys((".dxf", ".dwg", ".dgn"), "a CAD drawing"),
    **dict.fromkeys((".gdbtable", ".geodatabase", ".mdb"), "an Esri geodatabase"),
    **dict.fromkeys((".7z", ".rar", ".tar", ".gz", ".tgz"), "an archive other than a zip"),
    **dict.fromkeys((".sqlite", ".spatialite"), "a database"),
    ".parquet": "a Parquet file",
    ".topojson": "TopoJSON",
    ".osm": "OpenStreetMap data",
    ".gdb": "a Garmin database",
}
_DEPTH = 12
_MAP_IN_XML = re.compile(rb"<(?:\w+:)?(?:\w*FeatureCollection|featureMembers?|kml|gpx)\b")


@dataclass(frozen=True)
class Contents:
    """What a folder holds.

    Attributes:
        fields: The folders of AgOpenGPS fields, each of which stands for its own files.
        maps: Files of shapes, without exact copies.
        tables: Sheets and text, which may also be notes.
        zips: Zips that have not been unpacked.
        others: All the rest.
    """

    fields: list[Path]
    maps: list[Path]
    tables: list[Path]
    zips: list[Path]
    others: list[Path]


def contents_of(folder: Path, *, only_kml: bool = False) -> Contents:
    """Sort the files under a folder. `only_kml` suits a KMZ, whose other files are its icons."""
    files = find_files(folder, "", depth=_DEPTH)
    fields = agopengps.field_folders(files)
    found = Contents(fields, [], [], [], [])
    for file in files:
        suffix = file.suffix.lower()
        if agopengps.is_own_file(file) and not set(fields).isdisjoint(file.parents):
            continue
        if only_kml and suffix != ".kml":
            found.others.append(file)
        elif _is_map(file):
            if not _is_copy(file, found.maps):
                found.maps.append(file)
        elif suffix in TABLE_SUFFIXES:
            found.tables.append(file)
        else:
            (found.zips if suffix == ".zip" else found.others).append(file)
    return found


def unread_kind(file: Path) -> str | None:
    """What a file that was not read is, if it may hold shapes."""
    suffix = file.suffix.lower()
    if suffix in (".dbf", ".shx") and companion(file, ".shp") is None:
        return "part of a shapefile whose .shp is missing"
    if file.name.upper() == "TASKDATA.XML":
        return "ISO-XML task data, read only if named by itself"
    if suffix == ".zip" or suffix in MAP_SUFFIXES:
        return "read only if named by itself"
    return UNREAD_FORMATS.get(suffix)


def _is_map(file: Path) -> bool:
    """By its ending. GML often ends in .xml, but so do the notes that lie beside a shapefile."""
    if file.suffix.lower() != ".xml" or is_companion(file.name):
        return file.suffix.lower() in MAP_SUFFIXES
    with file.open("rb") as stream:
        return bool(_MAP_IN_XML.search(stream.read(20_000).replace(b"\0", b"")))


def _is_copy(file: Path, others: Iterable[Path]) -> bool:
    """Whether a map is there already under the same name, as when a zip holds a zip of itself."""
    return any(
        other.name == file.name
        and all(
            _digest(companion(file, suffix)) == _digest(companion(other, suffix))
            for suffix in (file.suffix, *SHAPEFILE_COMPANIONS)
        )
        for other in others
    )


def _digest(file: Path | None) -> bytes | None:
    if file is None:
        return None
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").digest()
