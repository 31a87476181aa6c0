"""Geometries written out in a sheet, as well-known text."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import shapely

from prescription.errors import InputError
from prescription.remarks import quoted
from prescription.tables import numerals
from prescription.tables.layer import Layer
from prescription.tables.numerals import Cell

_WKT = re.compile(
    r"(?:SRID=(\d+);)?\s*((?:(?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)"
    r"[ ZM]*(?:\(|EMPTY).*)",
    re.I | re.S,
)


def is_wkt(cell: Cell) -> bool:
    """Whether a cell starts like a geometry. "Point 7" is a name."""
    return isinstance(cell, str) and _WKT.match(cell) is not None


def with_written_shapes(layer: Layer) -> Layer:
    """A plain sheet with the geometries of its WKT column, if it has one."""
    table = layer.table
    found = (name for name in table.names if table.holds(name, is_wkt))
    if layer.shapes is not None or (name := next(found, None)) is None:
        return layer
    matches = [_WKT.match(text) for text in table.texts(name)]
    texts = np.array([match[2] if match else None for match in matches], object)
    with np.errstate(all="ignore"):  # What is not finite is reported later, by its row.
        shapes = shapely.force_2d(shapely.from_wkt(texts, on_invalid="fix"))
    for index, text in enumerate(table.texts(name)):
        if shapes[index] is None and not numerals.is_missing(text):
            raise InputError(f"{table.where(index)}: {quoted(text)} is not valid WKT.")
    crs = next((f"EPSG:{match[1]}" for match in matches if match and match[1]), layer.crs)
    cells = {title: column for title, column in table.cells.items() if title != name}
    return Layer(layer.name, replace(table, cells=cells), shapes, crs)
