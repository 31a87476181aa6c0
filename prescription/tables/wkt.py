"""Geometries written out in a sheet: well-known text, and the geoshapes of ODK and KoboToolbox."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import shapely

from prescription.arrays import Geometries
from prescription.errors import InputError
from prescription.frame import WGS84
from prescription.remarks import quoted
from prescription.tables import numerals
from prescription.tables.layer import Layer, line_through
from prescription.tables.numerals import Cell
from prescription.tables.table import Table

_WKT = re.compile(
    r"(?:SRID=(\d+);)?\s*((?:(?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)"
    r"[ ZM]*(?:\(|EMPTY).*)",
    re.I | re.S,
)
_NUMBER = r"-?\d{1,9}(?:\.\d+)?(?:[eE]-?\d+)?"
# Latitude and longitude, then perhaps altitude and accuracy. Whole degrees are some other list.
_FIX = rf"-?\d{{1,2}}\.\d+(?:[eE]-\d+)?(?: +{_NUMBER}){{1,3}}"
_GEOSHAPE = re.compile(rf"(?<![^,;\t|\"\s]){_FIX}(?: *; *{_FIX})+ *;?")


def is_wkt(cell: Cell) -> bool:
    """Whether a cell starts like a geometry. "Point 7" is a name."""
    return isinstance(cell, str) and _WKT.match(cell) is not None


def without_geoshapes(text: str) -> str:
    """Text with a word in place of each geoshape, whose semicolons and spaces split no cells."""
    return _GEOSHAPE.sub("geoshape", text) if ";" in text else text


def with_written_shapes(layer: Layer) -> Layer:
    """A plain sheet with the geometries of its first column of WKT or geoshapes, if it has one."""
    if layer.shapes is not None or not (columns := _shape_columns(layer.table)):
        return layer
    for other in columns[1:]:
        layer.table.remarks.warn(
            f"{layer.table.source}: the shapes in column {quoted(columns[0])} are used, and those "
            f"in column {quoted(other)} are not."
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
        table = replace(found.table, source=f"{found.table.source}, layer {quoted(column)}")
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
            raise InputError(f"{table.where(index)}: {quoted(text)} is not valid WKT.")
    return shapes, next((f"EPSG:{match[1]}" for match in matches if match and match[1]), None)


def _geoshapes(table: Table, column: str) -> Geometries:
    shapes = np.full(len(table), None, object)
    for index, text in enumerate(table.texts(column)):
        try:
            shapes[index] = None if numerals.is_missing(text) else _geoshape(text)
        except ValueError as error:
            raise InputError(
                f"{table.where(index)}: the geoshape in column {quoted(column)} {error}. Correct "
                "it, or export the form again."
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
