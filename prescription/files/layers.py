"""Read the layers in a user's file, folder or zip, choosing the reader by the file's content."""

from __future__ import annotations

import contextlib
import hashlib
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import shapely

from prescription.base.errors import InputError
from prescription.base.messages import Remarks, listing, names, quoted, suggest
from prescription.base.output.names import SHAPEFILE_COMPANIONS
from prescription.files.archive import companion, find_files, is_companion, unpacked
from prescription.files.formats import agopengps, gdal
from prescription.files.formats.geojson import read_json
from prescription.files.formats.isoxml_codes import MAIN_FILE
from prescription.files.formats.text import decode, table_in_text
from prescription.files.options import TableOptions
from prescription.files.tables import vocabulary
from prescription.files.tables.layer import Layer, stacked
from prescription.files.tables.numerals import MARKS
from prescription.files.tables.table import Table

MAP_SUFFIXES = (".shp", ".gpkg", ".geojson", ".geojsonl", ".kml", ".kmz", ".gpx", ".fgb", ".gml")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".json", ".xlsx", ".xlsm", ".xls", ".ods")
_UNREAD_FORMATS = {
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
NO_GEOMETRY = "{source}: left out {which} with no geometry."
_DEPTH = 12
_MAP_IN_XML = re.compile(rb"<(?:\w+:)?(?:\w*FeatureCollection|featureMembers?|kml|gpx)\b")
MAX_FILE_BYTES = 200_000_000
MAX_MEMBERS = 1_000
_REMEDY = (
    "Give a shapefile, GeoPackage, GeoJSON, KML, GPX, GML, CSV file or workbook; QGIS can convert "
    "most other formats."
)
_MOST_REFUSALS_TOLD = 5
_WORKBOOK_PARTS = ("xl", "content.xml")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class _Contents:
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


def read_table(path: Path | str, options: TableOptions | None = None) -> Table:
    """The table in a text file or workbook, or the attributes in a vector file."""
    options = options or TableOptions()
    layers = read_layers(path, options)
    return choose_layer(layers, options.sheet, lambda layer: layer.table.numeric_names()).table


def read_layers(
    path: Path | str, options: TableOptions | None = None, *, setting: str | None = None
) -> list[Layer]:
    """Every sheet or layer in a file, zip or folder. Errors point at the job key `setting`."""
    path, options = Path(path), options or TableOptions()
    try:
        layers = _layers(path, str(path), options.encoding)
    except OSError as error:
        raise InputError(
            "Cannot read {path}: {reason}.", setting, path=path, reason=error.strerror
        ) from error
    except InputError as error:
        error.setting = error.setting or setting
        raise
    if not layers:
        raise InputError("{path} holds no table, points, lines or areas.", setting, path=path)
    if setting not in (None, "survey", "join"):  # Their readers report such rows themselves.
        for layer in layers:
            _warn_of_missing_shapes(layer)
    if options.decimal is None:
        return layers
    mark = MARKS[options.decimal]
    return [replace(it, table=replace(it.table, stated_mark=mark)) for it in layers]


def choose_layer(
    layers: Sequence[Layer], name: str | None, *tests: Callable[[Layer], object]
) -> Layer:
    """The layer of that name, or else the only one left by tests that narrow the choice.

    The name "all" stacks those that pass the first test.
    """
    if name == "all" and all(layer.name != name for layer in layers):
        return stacked([it for it in layers if not tests or tests[0](it)] or layers)
    if name is not None:
        found = [layer for layer in layers if layer.name == name]
        found = found or [it for it in layers if vocabulary.key(it.name) == vocabulary.key(name)]
        if not found and len(layers) > 1:
            hint = suggest(name, (layer.name for layer in layers))
            raise InputError(
                "There is no sheet or layer {name}. {hint}", "sheet", name=quoted(name), hint=hint
            )
        if not found:  # One setting serves several files, and may be meant for another.
            (only,) = layers
            only.table.remarks.note(
                "{file} has only {name}; {--sheet} is not used.",
                file=only.file,
                name=quoted(only.name),
            )
        layers = found or layers
    for test in tests:
        if len(layers) > 1:
            layers = [layer for layer in layers if test(layer)] or layers
    if len(layers) > 1:
        raise InputError(
            "{file} has several sheets or layers that could be meant: {layers}. Choose one with "
            "{--sheet}, or all.",
            "sheet",
            file=layers[0].file,
            layers=names(layer.name for layer in layers),
        )
    return layers[0]


def _warn_of_missing_shapes(layer: Layer) -> None:
    if layer.shapes is None:
        return
    if (missing := shapely.is_missing(layer.shapes) | shapely.is_empty(layer.shapes)).any():
        table = layer.table
        table.remarks.warn(NO_GEOMETRY, source=table.source, which=table.which(missing))


def _layers(path: Path, source: str, encoding: str | None, *, depth: int = 0) -> list[Layer]:
    """`depth` counts the folders and zips that were opened on the way to `path`."""
    if path.is_dir():
        return _layers_in_folder(path, path.resolve().name, source, encoding, depth)
    if path.suffix.lower() in SHAPEFILE_COMPANIONS and path.exists():
        path = companion(path, ".shp") or path
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(
            "{source} is larger than {limit} MB, which is the limit. Keep only what belongs to "
            "this field.",
            source=source,
            limit=MAX_FILE_BYTES // 10**6,
        )
    is_own_text = path.suffix.lower() == ".txt" and agopengps.is_own_file(path)
    if is_own_text and agopengps.is_field_folder(path.parent):
        layers = _agopengps(path.parent, path.resolve().parent.name, str(path.parent), encoding)
        is_flags = path.stem.lower() == "flags"  # Named alone, they are spots to keep clear of.
        return [layer for layer in layers if layer.name == "flags" or not is_flags]
    with path.open("rb") as file:
        data = file.read(16)
        for signature, suffix in gdal.SIGNATURES.items():
            if data.startswith(signature):
                return gdal.read_gis(path, suffix, source, encoding)
        data += file.read(MAX_FILE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        # Unpacking a workbook too holds it to the same limits as any other zip.
        with unpacked(path) as folder:
            if not any((folder / part).exists() for part in _WORKBOOK_PARTS):
                if depth > 2:
                    raise InputError(
                        "{source} is a zip inside several others. Unpack it.", source=source
                    )
                only_kml = depth > 0 and path.suffix.lower() == ".kmz"
                return _layers_in_folder(folder, "", source, encoding, depth, only_kml=only_kml)
    elif not data.startswith(_OLD_EXCEL):
        _refuse_unread(path, data, source)
        return _layers_in_text(data, path.stem, source, encoding)
    from prescription.files.formats.workbook import read_workbook

    return read_workbook(data, source)


def _refuse_unread(path: Path, data: bytes, source: str) -> None:
    """Name a format that would otherwise be refused as a bad table."""
    suffix = path.suffix.lower()
    if suffix in (".dbf", ".shx", ".prj"):
        raise InputError(
            "{source} is part of a shapefile whose .shp is missing. Copy it too.", source=source
        )
    is_tabbed_text = suffix == ".tab" and b"!table" not in data[:100].lower()
    if suffix in _UNREAD_FORMATS and not is_tabbed_text:
        raise InputError(
            "{source} is {kind}, which weedrx does not read. {remedy}",
            source=source,
            kind=_UNREAD_FORMATS[suffix],
            remedy=_REMEDY,
        )


def _agopengps(
    folder: Path, name: str, source: str, encoding: str | None, *, is_alone: bool = True
) -> list[Layer]:
    """A field's text files, or its Field.kml if Boundary.txt is missing."""
    layers = agopengps.read_field_folder(folder, name, source, is_alone=is_alone)
    kml = companion(folder / "Field.kml", ".kml")
    if kml and companion(folder / "Boundary.txt", ".txt") is None:
        return _layers(kml, f"{source}, member {kml.name}", encoding)
    if not layers:
        raise InputError(
            "{source} is an AgOpenGPS field that has no boundary. Record one there.", source=source
        )
    return layers


def _layers_in_folder(
    folder: Path,
    name: str,
    source: str,
    encoding: str | None,
    depth: int,
    *,
    only_kml: bool = False,
) -> list[Layer]:
    """The layers of the files in a folder. Of several files, each layer bears its file's name."""
    held = _contents_of(folder, only_kml=only_kml)
    members = [*held.fields, *held.maps, *held.tables]
    if len(members) + len(held.zips) > MAX_MEMBERS:
        raise InputError(
            "{source} holds more than {limit:,} files. Name the one you mean.",
            source=source,
            limit=MAX_MEMBERS,
        )
    refusals: list[InputError] = []

    def layers_of(member: Path, *, is_alone: bool) -> list[Layer]:
        inner = member.relative_to(folder).as_posix()
        place = source if inner in ("doc.kml", ".") else f"{source}, member {inner}"
        is_field = member in held.fields
        title = re.sub(r"(?i)\.zip$", "", member.name) if is_field else member.stem
        try:
            if is_field:
                called = name if member == folder else title
                found = _agopengps(member, called, place, encoding, is_alone=len(held.fields) == 1)
            else:
                found = _layers(member, place, encoding, depth=depth + 1)
        except InputError as error:
            if member in held.maps or member == folder:
                raise
            is_note = member.suffix.lower() == ".txt" and (held.maps or held.fields)
            refusals.extend([] if is_note else [error])
            return []
        if is_alone or member == folder:
            return found
        several = is_field or len(found) > 1
        return [replace(it, name=f"{title}/{it.name}" if several else title) for it in found]

    layers = [it for member in members for it in layers_of(member, is_alone=len(members) == 1)]
    unread = held.others + held.zips
    if not layers:  # A zip beside other files is often a copy of them, so it comes last.
        layers = [it for zip_ in held.zips for it in layers_of(zip_, is_alone=len(held.zips) == 1)]
        unread = held.others
    kinds = {file.relative_to(folder).as_posix(): _unread_kind(file) for file in unread}
    _report_unread(layers, source, refusals, kinds)
    return layers


def _report_unread(
    layers: list[Layer], source: str, refusals: list[InputError], kinds: dict[str, str | None]
) -> None:
    """Warn of the files that may hold shapes and gave none; refuse if nothing else was read."""
    passed = listing((f"{file} ({kind})" for file, kind in kinds.items() if kind), 4)
    if not layers:
        if refusals and not passed:
            raise refusals[0]
        if not kinds:
            raise InputError(
                "{source} is empty: it holds no table, points, lines or areas.", source=source
            )
        also = " " + refusals[0].message if refusals else ""
        raise InputError(
            "{source} holds {passed}, and nothing that weedrx reads here. {remedy}{also}",
            source=source,
            passed=passed or listing(kinds, 4),
            remedy=_REMEDY,
            also=also,
        )
    remarks = Remarks()
    for refusal in refusals[:_MOST_REFUSALS_TOLD]:
        remarks.warn("Passed over a file: {error}", error=refusal)
    if (more := len(refusals) - _MOST_REFUSALS_TOLD) > 0:
        remarks.warn(
            "{source}: {more:,} more of its files cannot be read either.", source=source, more=more
        )
    if passed:
        remarks.warn(
            "{source}: passed over {passed}. Any shapes there are not used.",
            source=source,
            passed=passed,
        )
    for layer in layers:
        layer.table.remarks.absorb(remarks)


def _layers_in_text(data: bytes, name: str, source: str, encoding: str | None) -> list[Layer]:
    remarks = Remarks()
    text = decode(data, source, _declared_encoding(data) or encoding, remarks)
    if re.match(r"\s*<[?!a-zA-Z]", text):
        from prescription.files.formats.kml_gpx import read_markup

        return read_markup(text, source)
    if re.match(r'(?:\s|\x1e|//[^\n]*\n|/\*[^*]*\*/)*(?:\[\s*)?\{\s*["}/]', text):
        return read_json(text, name, source, remarks)
    if agopengps.is_field_text(text):
        raise InputError(
            "{source} is part of an AgOpenGPS field, and cannot be placed without the Field.txt "
            "that belongs beside it. Name the field's whole folder, or a zip of it.",
            source=source,
        )
    crs = None
    if stated := re.match(r"(?:PROJ|GEOG)CR?S\[.*\]", text):  # As MobileMapper writes.
        crs, text = stated[0], text[stated.end() :]
    return [Layer(name, table_in_text(source, text, remarks), crs=crs)]


def _declared_encoding(data: bytes) -> str | None:
    """The code page that an XML file declares, if it can be in that."""
    if declared := re.match(rb"\s*<\?xml[^>]*encoding=.((?:iso-8859|windows)-\d+)", data, re.I):
        with contextlib.suppress(UnicodeError, LookupError):
            data.decode(encoding := declared[1].decode())
            return encoding
    return None


def _contents_of(folder: Path, *, only_kml: bool = False) -> _Contents:
    """Sort the files under a folder. `only_kml` suits a KMZ, whose other files are its icons."""
    files = find_files(folder, "", depth=_DEPTH)
    fields = agopengps.field_folders(files)
    found = _Contents(fields, [], [], [], [])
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


def _unread_kind(file: Path) -> str | None:
    """What a file that was not read is, if it may hold shapes."""
    suffix = file.suffix.lower()
    if suffix in (".dbf", ".shx") and companion(file, ".shp") is None:
        return "part of a shapefile whose .shp is missing"
    if file.name.upper() == MAIN_FILE:
        return "ISO-XML task data, read only if named by itself"
    if suffix == ".zip" or suffix in MAP_SUFFIXES:
        return "read only if named by itself"
    return _UNREAD_FORMATS.get(suffix)


def _is_map(file: Path) -> bool:
    """Whether a file holds shapes. An .xml file is opened: it may be GML or a shapefile's notes."""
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
