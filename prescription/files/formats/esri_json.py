"""Esri JSON, as ArcGIS servers and the tool Features To JSON write it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError

from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.external_references import check_crs
from prescription.base.messages import Remarks, quoted
from prescription.files.formats.arcs import arc_about, arc_through
from prescription.files.tables.layer import (
    MAX_COORDINATE,
    Layer,
    layer_of_records,
    layer_source,
    line_through,
    single_crs,
    warn_of_paging,
)

_SHAPE_KEYS = {"rings", "paths", "points", "curveRings", "curvePaths"}
_WRAPPERS = ("layers", "featureCollection", "featureSet", "operationalLayers", "feature")
_BEZIER_STEPS = 64


def is_esri_json(document: Any) -> bool:
    """Whether parsed JSON holds Esri's features or geometry."""
    return any(
        "geometryType" in found or any(map(_is_feature, found["features"][:100]))
        for _, found in _feature_sets(document, "")
    )


def read_esri_json(document: Any, name: str, source: str, remarks: Remarks) -> list[Layer]:
    """A layer for each set of features."""
    sets = [(title, found) for title, found in _feature_sets(document, name) if found["features"]]
    if not sets:
        raise InputError(
            "{source} is Esri JSON with no features in it. Export it again.", source=source
        )
    layers = []
    for title, found in sets:
        place = layer_source(source, title, is_alone=len(sets) == 1)
        own = Remarks()
        own.absorb(remarks)
        layers.append(_layer(found, title, place, own))
    return layers


def _is_geometry(value: Any) -> bool:
    return isinstance(value, dict) and (
        not _SHAPE_KEYS.isdisjoint(value) or {"x", "y", "spatialReference"} <= value.keys()
    )


def _is_feature(value: Any) -> bool:
    if not isinstance(value, dict):
        return False
    shape = value.get("geometry")
    return _is_geometry(shape) or (isinstance(shape, dict) and {"x", "y"} <= shape.keys())


def _feature_sets(value: Any, name: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """The sets of features in a document, with the name of the layer that each is in."""
    if isinstance(value, list):
        if any(map(_is_feature, value)):
            yield name, {"features": value}
        else:
            for item in value:
                yield from _feature_sets(item, name)
    elif isinstance(value, dict):
        about = value.get("layerDefinition")
        name = str((about if isinstance(about, dict) else value).get("name") or name)
        if isinstance(value.get("features"), list):
            yield name, value
        elif _is_feature(value):
            yield name, {"features": [value]}
        elif _is_geometry(value):
            yield name, {"features": [{"geometry": value}]}
        else:
            for wrapper in _WRAPPERS:
                yield from _feature_sets(value.get(wrapper), name)


def _layer(found: dict[str, Any], name: str, source: str, remarks: Remarks) -> Layer:
    if found.get("transform"):
        raise InputError(
            "{source} holds coordinates that were rounded for a screen. Ask the server for it "
            "again without quantizationParameters.",
            source=source,
        )
    if found.get("exceededTransferLimit"):
        warn_of_paging(source, remarks)
    records, shapes, systems = [], [], set()
    known: dict[str, str | None] = {}
    for number, feature in enumerate(found["features"], 1):
        try:
            geometry = feature.get("geometry") or {}
            shapes.append(_shape(geometry))
            if geometry:
                stated = geometry.get("spatialReference") or found.get("spatialReference") or {}
                if str(stated) not in known:
                    known[str(stated)] = _crs(stated)
                systems.add(known[str(stated)])
            records.append({**(feature.get("attributes") or {})})
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
            raise InputError(
                "{source}, feature {number} is not valid Esri JSON ({error}). Export the file "
                "again.",
                source=source,
                number=number,
                error=str(error).strip(),
            ) from error
    return layer_of_records(name, source, records, shapes, single_crs(systems, source), remarks)


def _crs(stated: dict[str, Any]) -> str | None:
    """Esri's numbers are EPSG's where EPSG has one. The x is always east or longitude."""
    codes = [int(stated[key]) for key in ("latestWkid", "wkid") if stated.get(key)]
    texts = [f"{register}:{code}" for code in codes for register in ("EPSG", "ESRI")]
    texts += [str(stated[key]) for key in ("wkt2", "wkt") if stated.get(key)]
    for text in texts:
        check_crs(text, "Its coordinate system")
        try:
            CRS.from_user_input(text)
        except CRSError:
            continue
        return text
    if texts:
        raise ValueError(f"its coordinate system {quoted(stated)} is not known")
    return None


def _shape(geometry: dict[str, Any]) -> shapely.Geometry | None:
    if rings := geometry.get("curveRings") or geometry.get("rings"):
        return _area([shapely.Polygon(_path(ring)) for ring in rings if ring])
    if paths := geometry.get("curvePaths") or geometry.get("paths"):
        lines = [line_through(_path(path)) for path in paths if path]
        return lines[0] if len(lines) == 1 else shapely.GeometryCollection(lines)
    if points := geometry.get("points"):
        return shapely.MultiPoint([_position(point) for point in points])
    if geometry.get("x") not in (None, "NaN"):
        return shapely.Point(_position([geometry["x"], geometry["y"]]))
    if geometry.get("xmin") not in (None, "NaN"):
        low, high = (_position([geometry[f"x{it}"], geometry[f"y{it}"]]) for it in ("min", "max"))
        return shapely.box(*low, *high)
    if geometry and _SHAPE_KEYS.union(("x", "xmin", "spatialReference")).isdisjoint(geometry):
        raise ValueError("its geometry has no rings, paths or points")
    return None


def _position(numbers: Any) -> Floats:
    xy = np.array(numbers[:2], np.float64)
    if xy.shape != (2,) or not (np.abs(xy) < MAX_COORDINATE).all():
        raise ValueError("a position is not a list of two numbers")
    return xy


def _path(steps: list[Any]) -> Floats:
    xy = [_position(steps[0])]
    for step in steps[1:]:
        xy.extend(_curve(xy[-1], step)[1:] if isinstance(step, dict) else [_position(step)])
    return np.array(xy)


def _curve(start: Floats, step: dict[str, Any]) -> Floats:
    """An arc through a point ("c") or about a centre ("a"), or a cubic Bézier curve ("b")."""
    if "c" in step:
        end, middle = map(_position, step["c"])
        return arc_through(start, middle, end)
    if "b" in step:
        end, first, second = map(_position, step["b"])
        t = np.linspace(0, 1, _BEZIER_STEPS + 1)[:, None]
        curve: Floats = (1 - t) ** 3 * start + t**3 * end
        return curve + 3 * t * (1 - t) * ((1 - t) * first + t * second)
    end, centre, _, clockwise, *ellipse = step["a"]
    if ellipse and ellipse[-1] != 1:
        raise ValueError("weedrx does not read ellipses; densify them in ArcGIS")
    return arc_about(_position(centre), start, _position(end), clockwise=bool(clockwise))


def _area(rings: list[shapely.Polygon]) -> shapely.Geometry | None:
    """Rings as polygons with holes.

    Esri draws holes anticlockwise, but other writers do not always. So a ring is a hole if it lies
    within an outer ring, or if it overlaps one and runs the other way.
    """
    if len(rings) < 2:
        return next(iter(rings), None)
    rings = sorted(rings, key=lambda ring: -ring.area)
    ground = shapely.make_valid(rings, method="structure")
    tree = shapely.STRtree(ground)
    holes: dict[int, list[int]] = {}
    for index, ring in enumerate(rings):
        around = None
        for other in sorted(it for it in tree.query(ground[index]).tolist() if it < index):
            shared = ground[other].intersection(ground[index]).area
            is_opposed = other in holes and ring.exterior.is_ccw != rings[other].exterior.is_ccw
            if shared > (0 if is_opposed else 0.99 * ground[index].area):
                around = other
        if around in holes:
            holes[around].append(index)
        else:
            holes[index] = []
    parts = []
    for outer, inner in holes.items():
        part = shapely.Polygon(rings[outer].exterior, [rings[it].exterior for it in inner])
        if inner and not part.is_valid and rings[outer].is_valid:
            # What a hole has beyond its outer ring must not become ground.
            part = rings[outer].difference(shapely.union_all(ground[inner]))
        parts += list(shapely.get_parts(part))
    return parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)
