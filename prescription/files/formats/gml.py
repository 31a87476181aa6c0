"""GML 2, 3.1 and 3.2, as land registers and WFS servers give it.

It is read here and not by GDAL, which fetches schemas, writes a .gfs file, and keeps only one of a
feature's geometries without saying so.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain

import numpy as np
import shapely
from lxml.etree import _Element as Element
from pyproj import CRS
from pyproj.exceptions import CRSError

from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.frame import WGS84
from prescription.base.messages import Message, Remarks, counted, joined, quoted
from prescription.files.formats.arcs import arc_through
from prescription.files.tables.layer import (
    MAX_COORDINATE,
    Layer,
    Record,
    layers_of_groups,
    line_through,
    warn_of_paging,
)

NAMESPACE = "http://www.opengis.net/gml"
_HREF = "{http://www.w3.org/1999/xlink}href"
_MEMBERS = ("featureMember", "featureMembers", "member")
_AREAS = ("Polygon", "PolygonPatch", "Rectangle", "Triangle")
_STRAIGHT = ("LineString", "LinearRing", "LineStringSegment", "GeodesicString", "Geodesic")
_CURVES = ("Ring", "Curve", "CompositeCurve", "OrientableCurve")
_GROUPS = (
    *("MultiPoint", "MultiLineString", "MultiCurve", "MultiPolygon", "MultiSurface"),
    *("MultiGeometry", "Surface", "CompositeSurface", "OrientableSurface", "PolyhedralSurface"),
)
_UNREAD = ("Solid", "MultiSolid", "Tin", "TriangulatedSurface")
_GEOMETRIES = {"Point", *_UNREAD, *_AREAS, *_STRAIGHT, *_CURVES, *_GROUPS}
_ADV_CODES = {  # The German land registers' own names. They put the easting first.
    **{f"ETRS89_UTM{zone}": 25800 + zone for zone in (32, 33)},
    **{f"DE_DHDN_3GK{zone}": 31464 + zone for zone in (2, 3, 4, 5)},
}


def is_gml(root: Element) -> bool:
    """Whether a document has any GML in it, or is a collection of features."""
    return _name(root).endswith("FeatureCollection") or any(map(_in_gml, root.iter("*")))


def read_gml(root: Element, source: str) -> list[Layer]:
    """A layer for each type of feature, and for each coordinate system within a type."""
    remarks = Remarks()
    groups: dict[tuple[str, str | None], list[Record]] = defaultdict(list)
    stated = _srs_of_bounds(root)
    for feature, geometries in _features(root, source, remarks).items():
        if _name(feature).endswith("DataSet"):  # INSPIRE's record of the whole register.
            if geometries:
                remarks.warn(
                    "{source}: the extent of the whole data set is not used.", source=source
                )
            continue
        try:
            crs, shape = _shape_of(geometries, _srs_of_bounds(feature) or stated, source, remarks)
        except (ValueError, shapely.errors.ShapelyError) as error:
            raise InputError(
                "{source}, line {line}: the geometry here cannot be read ({error}). Export the "
                "file again, or save it as a GeoPackage with QGIS.",
                source=source,
                line=geometries[0].sourceline,
                error=str(error).strip(),
            ) from error
        if shape is None:  # It stays with the other features of its type.
            crs = next((crs for name, crs in groups if name == _name(feature)), None)
        groups[_name(feature), crs].append((_record(feature), shape))
    if not groups:
        empty = Message("{source} is GML with no features in it.", source=source)
        raise InputError(joined([empty, *remarks.warnings]))
    matched, returned = root.get("numberMatched", ""), root.get("numberReturned", "")
    if root.get("next") or (matched.isdecimal() and returned not in ("", "0", matched)):
        warn_of_paging(source, remarks)
    return layers_of_groups(source, {key: _named_apart(it) for key, it in groups.items()}, remarks)


def _name(element: Element) -> str:
    return str(element.tag).rpartition("}")[2]


def _in_gml(element: Element) -> bool:
    return str(element.tag).startswith("{" + NAMESPACE)


def _is_geometry(element: Element) -> bool:
    return _in_gml(element) and _name(element) in _GEOMETRIES


def _features(root: Element, source: str, remarks: Remarks) -> dict[Element, list[Element]]:
    """Each feature with its geometries, in the order of the file."""
    found: dict[Element, list[Element]] = {}
    links = 0

    def visit(element: Element, feature: Element | None) -> None:
        nonlocal links
        name = _name(element)
        if _is_geometry(element):
            # With no member round it, the feature is what has the property that holds it.
            above = [element, *element.iterancestors()][:3]
            found.setdefault(above[-1] if feature is None else feature, []).append(element)
        elif name in _MEMBERS:
            links += len(element) == 0 and not element.get(_HREF, "#").startswith("#")
            for child in element.iterchildren("*"):
                if not _name(child).endswith("Collection"):
                    found.setdefault(child, [])
                visit(child, child if child in found else None)
        elif name != "boundedBy":
            for child in element.iterchildren("*"):
                visit(child, feature)

    visit(root, None)
    if links:
        remarks.warn(
            "{source} only links to {features}, and links are not followed.",
            source=source,
            features=counted(links, "feature"),
        )
    return found


def _record(feature: Element) -> dict[str, str]:
    """A feature's plain values. In a nested property, each goes by its own name."""

    def values(element: Element) -> Iterator[tuple[str, str]]:
        for child in element.iterchildren("*"):
            if not (_is_geometry(child) or _name(child) in ("boundedBy", *_MEMBERS)):
                if len(child):
                    yield from values(child)
                elif text := (child.text or "").strip():
                    yield _name(child), text

    record: dict[str, str] = {}
    for title, text in () if _is_geometry(feature) else values(feature):
        record.setdefault(title, text)
    for attribute, text in feature.items():
        if str(attribute).rpartition("}")[2] in ("id", "fid"):
            record.setdefault("gml_id", str(text))
    return record


def _named_apart(features: list[Record]) -> list[Record]:
    """INSPIRE parcels go by their localId if they share a name, which is then a crop or a title."""
    titles = {it["name"] for it, _ in features if "name" in it}
    if not all("localId" in it for it, _ in features) or len(titles) == len(features):
        return features
    return [
        ({**it, "name": it["localId"], "gml_name": it.get("name", "")}, shape)
        for it, shape in features
    ]


def _shape_of(
    geometries: list[Element], usual_srs: str | None, source: str, remarks: Remarks
) -> tuple[str | None, shapely.Geometry | None]:
    """A feature's CRS and shape. A parcel may also have a point for its label, which is left."""
    properties: dict[tuple[str, str | None], list[shapely.Geometry]] = defaultdict(list)
    for geometry in geometries:
        stated = {srs for part in geometry.iter("*") if (srs := part.get("srsName"))}
        systems = {_system(srs) for srs in stated or [usual_srs]}
        if len(systems) > 1:
            raise ValueError("its parts are in different coordinate systems")
        crs, north_first, axes = systems.pop()
        parts = list(_parts(geometry, axes))
        if north_first:
            parts = [shapely.transform(part, lambda xy: xy[:, ::-1]) for part in parts]
        holder = geometry.getparent()
        properties["" if holder is None else _name(holder), crs] += parts
    if not (filled := [key for key, parts in properties.items() if parts]):
        return None, None
    main = max(filled, key=lambda key: shapely.get_dimensions(properties[key]).max())
    for other in filled:
        if other != main:
            remarks.warn(
                "{source}: a feature's shape is taken from {main}. The geometry in {other} is not "
                "used.",
                source=source,
                main=quoted(main[0]),
                other=quoted(other[0]),
            )
    parts = properties[main]
    if len(parts) > 1 and all(part.geom_type == "Polygon" for part in parts):
        return main[1], shapely.MultiPolygon(parts)
    return main[1], parts[0] if len(parts) == 1 else shapely.GeometryCollection(parts)


def _srs_of_bounds(element: Element) -> str | None:
    box = element.find("{*}boundedBy/*")
    return None if box is None else box.get("srsName")


@lru_cache(maxsize=64)
def _system(srs: str | None) -> tuple[str | None, bool, int]:
    """The CRS that an srsName means, whether its positions start with north, and its axes.

    A URN or an opengis.net/def address takes the order of axes from the EPSG register, where
    latitude comes first. The older "EPSG:4326" and "epsg.xml#4326" put longitude first.
    """
    if not (srs := (srs or "").strip()):
        return None, False, 2
    if re.search(r"(?i)CRS:?84$", srs):
        return WGS84, False, 2
    if code := next((code for name, code in _ADV_CODES.items() if name in srs), None):
        return f"EPSG:{code}", False, 2
    stated = re.search(r"(?i)EPSG(?:\.xml#|/[\d.]+/|:[\d.]*:|:)(\d+)", srs)
    try:
        axes = CRS.from_epsg(stated[1]).axis_info if stated else []
    except CRSError:
        axes = []
    if not (stated and len(axes) > 1):
        raise ValueError(f"its coordinate system {quoted(srs)} is not known")
    is_register_order = srs.lower().startswith("urn:") or "/def/crs" in srs
    north_first = [axis.direction for axis in axes[:2]] == ["north", "east"]
    return f"EPSG:{stated[1]}", is_register_order and north_first, len(axes)


def _members(element: Element, *properties: str) -> Iterator[Element]:
    """What an element's properties hold, or those of these names."""
    for holder in element.iterchildren("*"):
        if _name(holder) in properties or not (properties or _name(holder) == "metaDataProperty"):
            if len(holder) == 0 and _HREF in holder.attrib:
                raise ValueError("a part of it is only linked to, and links are not followed")
            yield from holder.iterchildren("*")


def _parts(element: Element, axes: int) -> Iterator[shapely.Geometry]:
    name = _name(element)
    if name in _GROUPS:
        for member in _members(element):
            yield from _parts(member, axes)
    elif name in _AREAS:
        shells = [_line(ring, axes) for ring in _members(element, "exterior", "outerBoundaryIs")]
        holes = [_line(ring, axes) for ring in _members(element, "interior", "innerBoundaryIs")]
        if len(shells) > 1 or (holes and not shells):
            raise ValueError("a polygon needs one outer ring")
        if shells:
            yield shapely.Polygon(shells[0], holes)
    elif len(xy := _positions(element, axes) if name == "Point" else _line(element, axes)):
        yield line_through(xy)


def _line(element: Element, axes: int) -> Floats:
    name = _name(element)
    if name in _STRAIGHT:
        return _positions(element, axes)
    if name in _CURVES:
        pieces = [_line(member, axes) for member in _members(element)]
    elif name in ("Arc", "ArcString", "Circle"):
        xy = _positions(element, axes)
        if len(xy) < 3 or len(xy) % 2 == 0:
            raise ValueError(f"an arc has {counted(len(xy), 'point')}")
        starts = range(0, len(xy) - 2, 2)
        pieces = [arc_through(*xy[at : at + 3], whole=name == "Circle") for at in starts]
    else:
        raise ValueError(f"weedrx does not read <{name}>")
    xy = np.concatenate([np.empty((0, 2)), *pieces])
    return xy[::-1] if element.get("orientation") == "-" else xy


def _positions(element: Element, axes: int) -> Floats:
    found: list[Floats] = [np.empty((0, 2))]
    for child in element.iterchildren("*"):
        text = child.text or ""
        match _name(child):
            case "posList":
                found.append(_position_list(child, text.split(), axes))
            case "pos":
                found.append(_pairs([text.split()] if text.strip() else []))
            case "coordinates":
                found.append(_tuples(child, text))
            case "coord":
                found.append(_pairs([[axis.text or "" for axis in child.iterchildren("*")]]))
            case "pointProperty" | "pointRep":
                if len(child) == 0:
                    raise ValueError("a point is only linked to, and links are not followed")
                found.append(_positions(child[0], axes))
    return np.concatenate(found)


def _position_list(element: Element, words: list[str], axes: int) -> Floats:
    stated = (
        it.get("srsDimension") or it.get("dimension")
        for it in chain([element], element.iterancestors())
    )
    count = int(element.get("count") or 0)
    size = int(next(filter(None, stated), 0)) or (len(words) // count if count else axes)
    if size < 2 or len(words) % size:
        raise ValueError(f"{len(words):,} numbers do not make positions of {size} each")
    return _pairs([words[at : at + 2] for at in range(0, len(words), size)])


def _tuples(element: Element, text: str) -> Floats:
    """GML 2's list, whose three separators the file may choose."""
    within, between = element.get("cs") or ",", (element.get("ts") or " ").strip() or None
    if between:
        text = text.strip().removesuffix(between)
    elif within.strip():
        text = within.join(piece.strip() for piece in text.split(within))
    mark = element.get("decimal") or "."
    tuples = [part.strip().split(within.strip() or None) for part in text.split(between)]
    return _pairs([[word.replace(mark, ".") for word in words] for words in tuples])


def _pairs(positions: list[list[str]]) -> Floats:
    if any(not 2 <= len(words) <= 4 for words in positions):
        raise ValueError("a position is not two or three numbers")
    xy = np.array([(float(words[0]), float(words[1])) for words in positions]).reshape(-1, 2)
    if not (np.abs(xy) < MAX_COORDINATE).all():
        raise ValueError("a coordinate is not a number, or is far too large")
    return xy
