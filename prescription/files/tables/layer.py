"""One sheet or layer of a file, with its shapes, which a sheet may hold as well-known text."""

from __future__ import annotations

import datetime
import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely

from prescription.base.arrays import Bools, Floats, Geometries, Ints
from prescription.base.errors import InputError
from prescription.base.frame import WGS84
from prescription.base.messages import Remarks, quoted
from prescription.files.tables import numerals
from prescription.files.tables.numerals import Cell
from prescription.files.tables.table import Table, check_size, unique_names

Record = tuple[dict[str, str], shapely.Geometry | None]
"""A feature as its file gives it: its attributes and its shape."""
MAX_COORDINATE = 1e12
"""No system reaches this far, and geometry on larger numbers overflows."""
_WKT = re.compile(
    r"(?:SRID=(\d+);)?\s*((?:(?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)"
    r"[ ZM]*(?:\(|EMPTY).*)",
    re.I | re.S,
)
_NUMBER = r"-?\d{1,9}(?:\.\d+)?(?:[eE]-?\d+)?"
# Latitude and longitude, then perhaps altitude and accuracy. Whole degrees are some other list.
_FIX = rf"-?\d{{1,2}}\.\d+(?:[eE]-\d+)?(?: +{_NUMBER}){{1,3}}"
_GEOSHAPE = re.compile(rf"(?<![^,;\t|\"\s]){_FIX}(?: *; *{_FIX})+ *;?")


@dataclass(frozen=True, eq=False)
class Layer:
    """Rows of attributes, each with a flat geometry if the format has them.

    Attributes:
        name: The sheet, layer, folder or member of a zip.
        table: The attributes.
        shapes: A geometry or None for each row; None altogether for a plain sheet.
        crs: The coordinate system that the file states, as text for pyproj; x comes first.
        lacks_prj: Whether it is a shapefile that should have stated one and does not.
    """

    name: str
    table: Table
    shapes: Geometries | None = None
    crs: str | None = None
    lacks_prj: bool = False

    @property
    def file(self) -> str:
        """The file that it is part of, for messages."""
        return re.split(", (?:sheet|layer|member) ", self.table.source)[0]

    def of_dimension(self, dimension: int) -> Bools:
        """Which rows hold points (0), lines (1) or areas (2)."""
        if self.shapes is None:
            return np.zeros(len(self.table), bool)
        return (shapely.get_dimensions(self.shapes) == dimension) & ~shapely.is_empty(self.shapes)

    def take(self, chosen: Bools | Ints) -> Layer:
        """The layer with only some rows."""
        shapes = None if self.shapes is None else self.shapes[chosen]
        return replace(self, table=self.table.take(chosen), shapes=shapes)


def stacked(layers: Sequence[Layer]) -> Layer:
    """Sheets or folders of one survey as one layer. Each row keeps its own number."""
    first, remarks = layers[0], Remarks()
    if len({(layer.crs, layer.shapes is None) for layer in layers}) > 1:
        raise InputError(
            "The layers of {file} differ in kind or CRS. Choose one.", "sheet", file=first.file
        )
    cells: dict[str, list[Cell]] = {name: [] for layer in layers for name in layer.table.names}
    for layer in layers:
        remarks.absorb(layer.table.remarks)
        for name, column in cells.items():
            column += layer.table.cells.get(name, [""] * len(layer.table))
    rows = np.concatenate([layer.table.rows for layer in layers])
    check_size(first.file, len(rows), len(cells))
    table = replace(first.table, source=first.file, cells=cells, rows=rows, remarks=remarks)
    shapes = [layer.shapes for layer in layers if layer.shapes is not None]
    return replace(first, table=table, shapes=np.concatenate(shapes) if shapes else None)


def as_cell(value: Any) -> Cell:
    """A value from a typed format as a cell."""
    if isinstance(value, str):
        return value.strip().strip("\ufeff\u200b")
    if value is None or isinstance(value, bytes):
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        number = float(value) if abs(value) < 1e300 else math.inf
        return "" if value != value else number
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return json.dumps(value) if isinstance(value, list | dict) else str(value)


def layer_of_records(
    name: str,
    source: str,
    records: Sequence[Mapping[str, Any]],
    shapes: Sequence[shapely.Geometry | None] | Geometries,
    crs: str | None,
    remarks: Remarks,
) -> Layer:
    """A layer of features that each bring their own attributes.

    Keys that differ only in case or outer spaces are one column.
    """
    titles: dict[str, str] = {}
    for title in {title: None for record in records for title in record}:
        titles.setdefault(title.strip().casefold(), title)
    check_size(source, len(records), len(titles))
    columns: dict[str, list[Cell]] = {key: [""] * len(records) for key in titles}
    for index, record in enumerate(records):
        for title, value in record.items():
            column = columns[title.strip().casefold()]
            if column[index] == "":
                column[index] = as_cell(value)
    cells = dict(zip(unique_names(titles.values()), columns.values(), strict=True))
    table = Table(source, cells, np.arange(1, len(records) + 1), "feature", remarks=remarks)
    return Layer(name, table, np.array(shapes, object).reshape(-1), crs)


def layers_of_groups(
    source: str, groups: Mapping[tuple[str, str | None], Sequence[Record]], remarks: Remarks
) -> list[Layer]:
    """A layer for each group of features, keyed by its name and CRS. Each gets the remarks."""
    layers = []
    for (name, crs), features in groups.items():
        records, shapes = zip(*features, strict=True)
        place = layer_source(source, name, is_alone=len(groups) == 1)
        own = Remarks([*remarks.notes], [*remarks.warnings])
        layers.append(layer_of_records(name, place, records, shapes, crs, own))
    return layers


def layer_source(source: str, name: str, *, is_alone: bool = False) -> str:
    """Name a layer for messages. The only layer of a file goes by the file's name."""
    return source if is_alone else f"{source}, layer {quoted(name)}"


def single_crs(systems: set[str | None], source: str) -> str | None:
    """The one coordinate system that a layer's features state. A mixture is refused."""
    if len(systems) > 1:
        raise InputError(
            "{source} mixes coordinate systems. Export it again in one.", source=source
        )
    return next(iter(systems), None)


def warn_of_paging(source: str, remarks: Remarks) -> None:
    """Warn that a map server has sent only some of the features."""
    remarks.warn(
        "{source} is one page of a server's answer, so features may be missing.", source=source
    )


def line_through(xy: Floats) -> shapely.Geometry:
    """A line, or a point if there is only one position."""
    return shapely.LineString(xy) if len(xy) > 1 else shapely.Point(xy[0])


def is_wkt(cell: Cell) -> bool:
    """Whether a cell starts like a geometry. "Point 7" is a name."""
    return isinstance(cell, str) and _WKT.match(cell) is not None


def is_shape(cell: Cell) -> bool:
    """Whether a cell holds WKT or a geoshape."""
    return is_wkt(cell) or _is_geoshape(cell)


def without_geoshapes(text: str) -> str:
    """Text with a word in place of each geoshape, whose semicolons and spaces split no cells."""
    return _GEOSHAPE.sub("geoshape", text) if ";" in text else text


def with_written_shapes(layer: Layer) -> Layer:
    """A plain sheet with the geometries of its first column of WKT or geoshapes, if it has one."""
    if layer.shapes is not None or not (columns := _shape_columns(layer.table)):
        return layer
    for other in columns[1:]:
        layer.table.remarks.warn(
            "{source}: the shapes in column {column} are used, and those in column {other} are "
            "not.",
            source=layer.table.source,
            column=quoted(columns[0]),
            other=quoted(other),
        )
    return _layer_of(layer, columns[0], columns)


def written_layers(layer: Layer) -> list[Layer]:
    """Like `with_written_shapes`, but each of several columns gives a layer with its name.

    A form may ask for the field's outline in one question, and for a pond's in the next.
    """
    if layer.shapes is not None or len(columns := _shape_columns(layer.table)) < 2:
        return [with_written_shapes(layer)]
    layers = []
    for column in columns:
        found = _layer_of(layer, column, columns)
        table = replace(found.table, source=layer_source(found.table.source, column))
        # ODK Central joins a question's name to its group's with a hyphen, and Kobo with a slash.
        found = replace(found, name=f"{layer.name}/{column.replace('-', '/')}", table=table)
        layers.append(found.take(~shapely.is_missing(found.shapes)))
    return layers


def _is_geoshape(cell: Cell) -> bool:
    return isinstance(cell, str) and _GEOSHAPE.match(cell) is not None


def _shape_columns(table: Table) -> list[str]:
    return [
        name
        for name in table.names
        if table.holds(name, is_wkt) or any(map(_is_geoshape, table.glance(name)))
    ]


def _layer_of(sheet: Layer, column: str, shape_columns: list[str]) -> Layer:
    table = sheet.table
    if table.holds(column, is_wkt):
        shapes, crs = _well_known(table, column)
    else:
        shapes, crs = _geoshapes(table, column), WGS84
    cells = {title: cells for title, cells in table.cells.items() if title not in shape_columns}
    return Layer(sheet.name, replace(table, cells=cells), shapes, crs or sheet.crs)


def _well_known(table: Table, column: str) -> tuple[Geometries, str | None]:
    matches = [_WKT.match(text) for text in table.texts(column)]
    texts = np.array([match[2] if match else None for match in matches], object)
    with np.errstate(all="ignore"):  # What is not finite is reported later, by its row.
        shapes = shapely.force_2d(shapely.from_wkt(texts, on_invalid="fix"))
    for index, text in enumerate(table.texts(column)):
        if shapes[index] is None and not numerals.is_missing(text):
            raise InputError(
                "{where}: {text} is not valid WKT.", where=table.where(index), text=quoted(text)
            )
    return shapes, next((f"EPSG:{match[1]}" for match in matches if match and match[1]), None)


def _geoshapes(table: Table, column: str) -> Geometries:
    shapes = np.full(len(table), None, object)
    for index, text in enumerate(table.texts(column)):
        try:
            shapes[index] = None if numerals.is_missing(text) else _geoshape(text)
        except ValueError as error:
            raise InputError(
                "{where}: the geoshape in column {column} {error}. Correct it, or export the form "
                "again.",
                where=table.where(index),
                column=quoted(column),
                error=error,
            ) from error
    return shapes


def _geoshape(text: str) -> shapely.Geometry:
    """An area if the last point repeats the first, as in a geoshape; else a geotrace's line."""
    if len(text) == 32_767:
        raise ValueError("was cut short at the 32,767 characters that Excel allows; use the CSV")
    xy = []
    for fix in filter(None, map(str.strip, text.split(";"))):
        if not re.fullmatch(rf"{_NUMBER}(?:\s+{_NUMBER}){{1,3}}", fix):
            raise ValueError(f"has {quoted(fix)} where a latitude and a longitude belong")
        lat, lon = map(float, fix.split()[:2])
        if abs(lat) > 90 or abs(lon) > 180:
            raise ValueError(f"has the point {quoted(fix)}, which is no latitude and longitude")
        xy.append((lon, lat))
    if not xy:
        raise ValueError("has no points")
    return shapely.Polygon(xy) if len(xy) > 3 and xy[0] == xy[-1] else line_through(np.array(xy))
