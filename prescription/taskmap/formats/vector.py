"""Reading a map from polygons with a column of rates."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import cast, get_args

import numpy as np
import shapely

from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.field import Field, polygons_of
from prescription.base.frame import WGS84
from prescription.base.messages import names
from prescription.files.archive import companion
from prescription.files.layers import read_layers
from prescription.files.tables.layer import Layer
from prescription.files.tables.table import DBF_NAME_LENGTH, Table
from prescription.files.tables.units import unit_in_name
from prescription.taskmap.formats.projection import frame_for, zones_of
from prescription.taskmap.formats.request import Request
from prescription.taskmap.formats.result import FileTraits, ListedMap, MapReading, traits_of
from prescription.taskmap.layouts import Zones
from prescription.taskmap.model import Metered, TaskMap
from prescription.taskmap.pieces import merged, outline
from prescription.taskmap.rates import find_unit, unit_in

_RATE_NAME = re.compile(r"rate|dose|rx|producta")
_RATE_LIKE = re.compile(r"rate|dos[ei]|menge")
_NOT_A_RATE = re.compile(r"(o|f|gml|object|ogc_f)?_?id|zone.*|class|index|ha|acres|.*(area|leng).*")
_UNIT_COLUMNS = ("unit", "units", "uom", "rate_unit", "rate_units", "einheit")


def read_vector(path: Path, request: Request, file_format: str) -> MapReading:
    """The map in a shapefile, GeoJSON, GeoPackage or the like."""
    found = read_layers(path)
    layers = [layer for layer in found if layer.of_dimension(2).any()]
    if not layers:
        raise InputError("{path} holds no polygons, so it is not a map of rates.", path=path)
    listed = {layer: ListedMap(layer.name, layer.name, file_format) for layer in layers}
    layer, offered = layers[0], layers
    if len(layers) > 1:
        rated = [item for item in layers if _rate_columns(item.table)]
        offered = layers if request.options.task else rated or layers
        layer = request.choose("task", offered, lambda item: (item.name,), path)
    for other in () if request.options.task else layers:
        if other not in offered:
            request.remarks.warn(
                "{source} has no column of rates, and is not used.", source=other.table.source
            )
    if unused := [other.name for other in found if other not in layers and len(other.table)]:
        request.remarks.warn(
            "{path}: left out the layers without polygons, {unused}.",
            path=path,
            unused=names(unused),
        )
    reading = read_layer(layer, request, file_format)
    traits = traits_of(reading)
    return replace(
        reading,
        listed=tuple(listed.values()) if len(layers) > 1 else (),
        chosen=listed[layer],
        _traits=traits and replace(traits, size_bytes=_size_bytes(path)),
    )


def read_layer(layer: Layer, request: Request, file_format: str, unit: str = "") -> MapReading:
    """The map in a layer with polygons. `unit` is that of its rates, if another file states it."""
    source, areas = layer.table.source, layer.of_dimension(2)
    if not areas.all():
        request.remarks.warn(
            "{source}: {which} without a polygon were left out.",
            source=source,
            which=layer.table.which(~areas),
        )
    polygons = layer.take(areas)
    if layer.crs is None and file_format != "geojson":
        request.remarks.warn(
            "{source} names no coordinate system, so longitude and latitude were assumed.",
            source=source,
        )
    taskmap = _taskmap(polygons, request, unit)
    traits = FileTraits.of_shapes(np.asarray(polygons.shapes), crs=layer.crs or WGS84)
    return MapReading(taskmap, layer.table.warnings, file_format, _traits=traits)


def _size_bytes(path: Path) -> int:
    """The size of a file, and of a shapefile's table and index with it."""
    parts = (path, companion(path, ".dbf"), companion(path, ".shx"))
    return sum(part.stat().st_size for part in parts if part)


def _taskmap(layer: Layer, request: Request, outside_unit: str) -> TaskMap:
    table, shapes, crs = layer.table, layer.shapes, layer.crs or WGS84
    assert shapes is not None
    column = _rate_column(table, request.options.rate_column)
    values = _rates(table, column, request)
    place, stated = f"{table.source} (column {column})", _stated_unit(table, column, values)
    own, outside = find_unit(stated), find_unit(outside_unit)
    if own and outside and own != outside and request.options.rate_unit is None:
        raise InputError(
            "{place} says that its rates are in {name}, but the task says {task_unit}. Say which "
            "is right with {--rate-unit}.",
            "rate_unit",
            place=place,
            name=own.name,
            task_unit=outside.name,
        )
    unit, overruled = request.unit(outside_unit if outside or not stated else stated, place)
    frame = frame_for(shapely.total_bounds(shapes), crs, table.source, request.remarks.warn)
    shapes_m = frame.shapes_to_local(shapes, crs)
    if not np.isfinite(shapely.get_coordinates(shapes_m)).all():
        raise InputError(
            "{source} has coordinates that are not numbers. Export it again.", source=table.source
        )
    if (broken := ~shapely.is_valid(shapes)).any():
        request.remarks.warn(
            "{source}: the outline of {which} was not valid, and was repaired.",
            source=table.source,
            which=table.which(broken),
        )
    rates = np.nan_to_num(values) * unit.size * _multiplier(table, column, request)
    zones, feature = zones_of(shapes_m, rates, table.source, request.remarks.warn)
    # A polygon with no rate is no part of the map, but still hides a larger one under it.
    rated = ~np.isnan(values[feature])
    if not rated.any():
        raise InputError(
            "{source}: no polygon with a rate encloses any ground.", source=table.source
        )
    zones, feature = Zones(zones.polygons[rated]), feature[rated]
    ground = np.array(table.texts("ground") if table.find("ground") else [""] * len(table))
    ground = np.where(values == 0, ground, "")[feature]
    no_spray = polygons_of(merged(zones.polygons[ground == "no-spray"]))
    boundary = polygons_of(merged(zones.polygons[ground != "hole"])) or outline(zones)
    name = _one_text(table, "name") or layer.name
    metered = _one_text(table, "metered")
    return TaskMap(
        name,
        Field(name, frame, boundary, no_spray),
        zones,
        rates[feature],
        unit.metric,
        metered=cast(Metered, metered if metered in get_args(Metered) else "unknown"),
        product=_one_text(table, "product"),
        has_boundary=False,
        overruled_unit=overruled,
    )


def _rate_columns(table: Table) -> list[str]:
    """The numeric columns that look most like rates."""
    numeric = [name for name in table.numeric_names() if not _NOT_A_RATE.fullmatch(name.lower())]
    return (
        [name for name in numeric if _RATE_NAME.fullmatch(name.lower())]
        or [name for name in numeric if _RATE_LIKE.search(name.lower()) or unit_in(name)]
        or numeric
    )


def _rate_column(table: Table, wanted: str | None) -> str:
    if wanted is not None:
        # Some programs show only as much of a name as the standard allows.
        cut = [name for name in table.names if name[:DBF_NAME_LENGTH].lower() == wanted.lower()]
        return (
            cut[0]
            if len(cut) == 1 and not table.find(wanted)
            else table.column(wanted, "rate_column")
        )
    if len(found := _rate_columns(table)) == 1:
        return found[0]
    if found:
        raise InputError(
            "{source} has several columns that could be the rate: {columns}. Choose with "
            "{--rate-column}.",
            "rate_column",
            source=table.source,
            columns=names(found),
        )
    raise InputError(
        "{source} has no column of rates (its columns: {columns}). Name one with {--rate-column}; "
        "a boundary alone is not a map.",
        "rate_column",
        source=table.source,
        columns=names(table.names) or "none",
    )


def _rates(table: Table, column: str, request: Request) -> Floats:
    values = table.numbers(column, "rate_column")
    if (negative := np.flatnonzero(values < 0)).size:
        raise InputError(
            "{where}: the rate {value:g} in column {column!r} is negative. Correct it; ground that "
            "gets nothing has the rate 0.",
            where=table.where(int(negative[0])),
            value=values[negative[0]],
            column=column,
        )
    if (blank := np.isnan(values)).all():
        raise InputError(
            "{source}: column {column!r} is empty.",
            "rate_column",
            source=table.source,
            column=column,
        )
    if blank.any():
        request.remarks.warn(
            "{source}: column {column!r} holds no number for {which}. Ground that no other polygon "
            "gives a rate gets nothing.",
            source=table.source,
            column=column,
            which=table.which(blank),
        )
    return values


def _multiplier(table: Table, column: str, request: Request) -> float:
    """What a rate of 1 stands for, by its column's name: 1000 in "1000 seeds/ac".

    Only counts are multiplied. In "Rate 1000 L/ha" the number may as well be the usual rate.
    """
    stated = unit_in_name(column)
    if stated.area_m2 is None or (stated.plants == 1 and not stated.doubt):
        return 1.0
    place = f"{table.source}: column {column!r}"
    if re.search("seed|count|plant", column.lower()) and not stated.doubt:
        request.remarks.warn(
            "{place} is read in units of {plants:,.0f}, as its name says.",
            place=place,
            plants=stated.plants,
        )
        return stated.plants
    if re.search(r"\d|thousand", column.lower()):  # The K of K_kg_ha is potassium.
        request.remarks.warn(
            "{place} may name a multiplier, which is not applied. Check the rates.", place=place
        )
    return 1.0


def _stated_unit(table: Table, column: str, values: Floats) -> str:
    """The unit in the column's name, in the name of a copy of it, or in a column of units."""
    if own := unit_in(column):
        return own.name
    for name in table.numeric_names():
        if (unit := unit_in(name)) and np.array_equal(table.numbers(name), values, equal_nan=True):
            return unit.name
    # A column of units describes the rate, not any other column that the user may choose.
    rate_like = _rate_columns(table) == [column] or _RATE_LIKE.search(column.lower())
    for name in table.names:
        if rate_like and name.lower() in _UNIT_COLUMNS:
            texts = (
                text for text, value in zip(table.texts(name), values, strict=True) if value > 0
            )
            units = {getattr(find_unit(text), "name", text) for text in set(texts) - {""}}
            if len(units) > 1:
                raise InputError(
                    "{source} mixes the units {units} in column {name!r}. Convert its rates to one "
                    "unit.",
                    source=table.source,
                    units=names(sorted(units)),
                    name=name,
                )
            return next(iter(units), table.texts(name)[0])
    return ""


def _one_text(table: Table, column: str) -> str:
    """What a column says, if it says the same in every row."""
    texts = set(table.texts(column)) if table.find(column) else set()
    return texts.pop() if len(texts) == 1 else ""
