"""Opening a user's file. Its content says what it is, whatever its name ends in."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

from prescription.archive import SHAPEFILE_COMPANIONS, companion, find_files, unpacked
from prescription.errors import InputError
from prescription.job.survey import TableOptions
from prescription.remarks import Remarks, names, quoted
from prescription.spelling import suggest
from prescription.tables import gis, vocabulary
from prescription.tables.geojson import read_geojson
from prescription.tables.layer import Layer, stacked
from prescription.tables.numerals import MARKS
from prescription.tables.table import Table
from prescription.tables.text import decode, table_in_text

MAX_FILE_BYTES = 200_000_000
MAX_MEMBERS = 1_000
MAP_SUFFIXES = (".shp", ".gpkg", ".geojson", ".kml", ".kmz", ".gpx", ".fgb")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".json", ".xlsx", ".xlsm", ".xls", ".ods")
_MOST_REFUSALS_TOLD = 5
_WORKBOOK_PARTS = ("xl", "content.xml")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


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
        raise InputError(f"Cannot read {path}: {error.strerror}.", setting) from error
    except InputError as error:
        error.setting = error.setting or setting
        raise
    if not layers:
        raise InputError(f"{path} holds no table, points, lines or areas.", setting)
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
            raise InputError(f"There is no sheet or layer {quoted(name)}. {hint}", "sheet")
        if not found:  # One setting serves several files, and may be meant for another.
            (only,) = layers
            only.table.remarks.note(
                f"{only.file} has only {quoted(only.name)}; --sheet is not used."
            )
        layers = found or layers
    for test in tests:
        if len(layers) > 1:
            layers = [layer for layer in layers if test(layer)] or layers
    if len(layers) > 1:
        raise InputError(
            f"{layers[0].file} has several sheets or layers that could be meant: "
            f"{names(layer.name for layer in layers)}. Choose one with --sheet, or all.",
            "sheet",
        )
    return layers[0]


def _layers(path: Path, source: str, encoding: str | None, *, nested: bool = False) -> list[Layer]:
    if path.is_dir():
        return _layers_in_folder(path, source, encoding)
    if path.suffix.lower() in SHAPEFILE_COMPANIONS and path.exists():
        path = companion(path, ".shp") or path
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(
            f"{source} is larger than {MAX_FILE_BYTES // 10**6} MB, which is the limit. Keep only "
            "what belongs to this field."
        )
    with path.open("rb") as file:
        data = file.read(16)
        for signature, suffix in gis.SIGNATURES.items():
            if data.startswith(signature):
                return gis.read_gis(path, suffix, source, encoding)
        data += file.read(MAX_FILE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        # Unpacking a workbook too holds it to the same limits as any other zip.
        with unpacked(path) as folder:
            if not any((folder / part).exists() for part in _WORKBOOK_PARTS):
                if nested and path.suffix.lower() != ".kmz":
                    raise InputError(f"{source} is a zip inside another. Unpack it.")
                return _layers_in_folder(folder, source, encoding, only_kml=nested)
    elif not data.startswith(_OLD_EXCEL):
        return _layers_in_text(data, path.stem, source, encoding)
    from prescription.tables.workbooks import read_workbook

    return read_workbook(data, source)


def _layers_in_folder(
    folder: Path, source: str, encoding: str | None, *, only_kml: bool = False
) -> list[Layer]:
    """The layers of the files in a folder. Of several files, each layer bears its file's name."""
    members = find_files(folder, *([".kml"] if only_kml else MAP_SUFFIXES))
    tables = [] if only_kml else find_files(folder, *TABLE_SUFFIXES)
    if len(members) + len(tables) > MAX_MEMBERS:
        raise InputError(f"{source} holds more than {MAX_MEMBERS:,} files. Name the one you mean.")
    layers, refusals = [], []
    for member in (*members, *tables):
        inner = member.relative_to(folder).as_posix()
        place = source if inner == "doc.kml" else f"{source}, member {inner}"
        try:
            found = _layers(member, place, encoding, nested=True)
        except InputError as error:
            if member in members:
                raise
            if member.suffix.lower() != ".txt" or not members:  # A note or a licence.
                refusals.append(error)
            continue
        if len(members) + len(tables) > 1:
            several = len(found) > 1
            found = [
                replace(it, name=f"{member.stem}/{it.name}" if several else member.stem)
                for it in found
            ]
        layers += found
    if refusals and not layers:
        raise refusals[0]
    for layer, refusal in product(layers, refusals[:_MOST_REFUSALS_TOLD]):
        layer.table.remarks.warn(f"Passed over a file: {refusal}")
    return layers


def _layers_in_text(data: bytes, name: str, source: str, encoding: str | None) -> list[Layer]:
    remarks = Remarks()
    text = decode(data, source, _declared_encoding(data) or encoding, remarks)
    if re.match(r"\s*<[?!a-zA-Z]", text):
        from prescription.tables.markup import read_markup

        return read_markup(text, source)
    if re.match(r'(?:\s|\x1e|//[^\n]*\n|/\*[^*]*\*/)*(?:\[\s*)?\{\s*["}/]', text):
        return [read_geojson(text, name, source, remarks)]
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
