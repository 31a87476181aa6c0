"""One sheet or layer of a file, whatever its format."""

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

from prescription.arrays import Bools, Floats, Geometries, Ints
from prescription.errors import InputError
from prescription.remarks import Remarks
from prescription.tables.numerals import Cell
from prescription.tables.table import Table, check_size, unique_names

MAX_COORDINATE = 1e12
"""No system reaches this far, and geometry on larger numbers overflows."""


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
        raise InputError(f"The layers of {first.file} differ in kind or CRS. Choose one.", "sheet")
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


def line_through(xy: Floats) -> shapely.Geometry:
    """A line, or a point if there is only one position."""
    return shapely.LineString(xy) if len(xy) > 1 else shapely.Point(xy[0])
