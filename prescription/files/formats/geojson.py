"""GeoJSON, read here and not by GDAL, which would follow links in it and knows only UTF-8."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from prescription.base.errors import InputError
from prescription.base.messages import Remarks, counted, quoted
from prescription.files.formats.esri_json import is_esri_json, read_esri_json
from prescription.files.tables.layer import (
    Layer,
    layer_of_records,
    line_through,
    single_crs,
    warn_of_paging,
)

_STRING = r'"(?:[^"\\]|\\.)*"'


def read_json(text: str, name: str, source: str, remarks: Remarks) -> list[Layer]:
    """The layers of GeoJSON or Esri JSON."""
    try:
        documents = _documents(text, source)
        if is_esri_json(documents):
            return read_esri_json(documents, name, source, remarks)
        return [_geojson(documents, name, source, remarks)]
    except RecursionError:
        raise InputError("{source} is nested too deeply to be GeoJSON.", source=source) from None


def _geojson(documents: list[Any], name: str, source: str, remarks: Remarks) -> Layer:
    """A collection, feature or bare geometry, a list of them, or one to a line.

    The layer has a CRS only if the file names one: GeoJSON in metres is common, if not legal.
    """
    items = list(_features(documents))
    features = [item for item in items if item is not None]
    if not features:
        raise InputError("{source} {problem}", source=source, problem=_why_no_features(documents))
    if others := len(items) - len(features):
        remarks.warn(
            "{source}: left out {items} that cannot be a feature.",
            source=source,
            items=counted(others, "item"),
        )
    first = _members(documents[0])
    if any(it.get("exceededtransferlimit") for it in (first, _members(first.get("properties")))):
        warn_of_paging(source, remarks)
    crs = single_crs({_crs(document, source) for document in documents} - {None}, source)
    shapes, records = [], []
    for number, feature in enumerate(features, 1):
        try:
            shapes.append(_shape(feature.get("geometry")))
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
            raise InputError(
                "{source}, feature {number}: its geometry is not valid GeoJSON ({error}). Export "
                "the file again.",
                source=source,
                number=number,
                error=str(error).strip(),
            ) from error
        properties = feature.get("properties")
        records.append(properties if isinstance(properties, dict) else {})
    return layer_of_records(name, source, records, shapes, crs, remarks)


def _why_no_features(documents: list[Any]) -> str:
    first = _members(next(iter(documents), None))
    if first.get("type") == "Topology":
        return "is TopoJSON, which weedrx does not read. Save it as GeoJSON."
    if said := _members(first.get("error")).get("message"):
        return f"is a map server's error message, {quoted(said)}. Download the data again."
    return "holds no GeoJSON features. Export it again as GeoJSON."


def _documents(text: str, source: str) -> list[Any]:
    try:
        return list(_json_values(text))
    except ValueError as error:
        problem = str(error)
    # Editing by hand leaves comments and a comma after the last item.
    for litter in (r"//[^\n]*|/\*.*?\*/", r",(?=\s*[\]}])"):
        text = re.sub(f"({_STRING})|{litter}", lambda match: match[1] or "", text, flags=re.S)
    try:
        return list(_json_values(text))
    except ValueError:
        raise InputError(
            "{source} is not valid JSON: {problem}. Export it again.",
            source=source,
            problem=problem,
        ) from None


def _json_values(text: str) -> Iterator[Any]:
    decoder, start, at = json.JSONDecoder(strict=False), re.compile(r"[^\s\x1e]"), 0
    while found := start.search(text, at):
        value, at = decoder.raw_decode(text, found.start())
        yield value


def _members(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        return {}
    return {key.strip().lower(): item for key, item in value.items()}


def _features(value: Any) -> Iterator[dict[str, Any] | None]:
    """The features in a value, and None for each thing that stands where one belongs."""
    members = _members(value)
    if isinstance(value, list) or "features" in members:
        items = members.get("features", value)
        for item in items if isinstance(items, list) else [items]:
            yield from _features(item)
    elif "geometry" in members or members.get("type") == "Feature":
        yield members
    elif "coordinates" in members or "geometries" in members:
        yield {"geometry": value, "properties": members.get("properties")}
    else:
        yield None


def _crs(document: Any, source: str) -> str | None:
    stated = _members(document).get("crs")
    if not stated:
        return None
    about = _members(_members(stated).get("properties"))
    name = stated if isinstance(stated, str) else about.get("name") or about.get("code")
    if match := re.search(r"(?i)(?:EPSG\D.*?|^)(\d{4,6})$", str(name).strip()):
        return f"EPSG:{match[1]}"
    if "CRS84" in str(name).upper():
        return None  # Writers put this default on anything.
    if isinstance(name, str):
        return name
    raise InputError(
        '{source} links to its coordinate system, {stated}. Remove "crs" and give {--crs}.',
        "crs",
        source=source,
        stated=quoted(stated),
    )


def _shape(geometry: Any) -> shapely.Geometry | None:
    if not geometry:
        return None
    members = _members(geometry)
    kind = str(members["type"]).strip().lower()
    if kind == "geometrycollection":
        return shapely.GeometryCollection([s for s in map(_shape, members["geometries"]) if s])
    coordinates = members["coordinates"]
    if not coordinates:
        return None
    match kind:
        case "point":
            return shapely.Point(_positions([coordinates])[0])
        case "multipoint":
            return shapely.MultiPoint(_positions(coordinates))
        case "linestring":
            return line_through(_positions(coordinates))
        case "multilinestring":
            return shapely.GeometryCollection([line_through(_positions(c)) for c in coordinates])
        case "polygon":
            return _polygon(coordinates)
        case "multipolygon":
            return shapely.MultiPolygon([_polygon(rings) for rings in coordinates if rings])
    raise ValueError(f"{quoted(members['type'])} is no type of geometry")


def _positions(positions: Any) -> Any:
    if not all(isinstance(position, list) and len(position) > 1 for position in positions):
        raise ValueError("a position is not a list of two numbers")
    xy = np.array([position[:2] for position in positions], np.float64)
    if xy.ndim != 2 or not np.isfinite(xy).all():
        raise ValueError("a position is not a list of two numbers")
    return xy


def _polygon(rings: Any) -> shapely.Polygon:
    if not rings[0]:
        raise ValueError("a polygon has no outer ring")
    shell, *holes = (_positions(ring) for ring in rings if ring)
    return shapely.Polygon(shell, holes)
