"""Read KML and GPX, and pass GML on to its own reader.

Nothing that a file links to is fetched, and no entity is expanded.
"""

from __future__ import annotations

import html
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import shapely
from lxml import etree

from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.frame import WGS84
from prescription.base.messages import Remarks, counted, listing, names, quoted
from prescription.files.formats import gml
from prescription.files.tables.layer import Layer, Record, layers_of_groups, line_through

_KML_SHAPES = tuple(
    f"{{*}}{tag}" for tag in ("Point", "LineString", "LinearRing", "Polygon", "Track", "Location")
)
_METRES_PER_DEGREE = 111_320.0
_LONGEST_PAUSE_M = 50.0
_SHORTEST_RING_M = 20.0
_ENTRY = r"[<>~]?\s*\d+(?:[.,]\d+)?(?:\s*[-–]\s*\d+(?:[.,]\d+)?|\+)?"
_LABELLED = re.compile(rf"\s*([^\W\d][^:=;]*?)\s*[:=\s]\s*({_ENTRY})(?:,?\s+|,?$)")


def read_markup(text: str, source: str) -> list[Layer]:
    """A layer for each KML folder or type of GML feature, or GPX waypoints, tracks and routes."""
    if "<!ENTITY" in text:
        raise InputError(
            "{source} defines XML entities, which weedrx does not expand.", source=source
        )
    parser = etree.XMLParser(
        resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True
    )
    try:
        # The text is already decoded, so what it declares no longer holds.
        root = etree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", text, count=1, flags=re.S), parser)
    except (etree.XMLSyntaxError, ValueError) as error:
        raise InputError(
            "{source} is not well-formed XML: {error}. Export it again.", source=source, error=error
        ) from error
    kind = etree.QName(root).localname.lower()
    if kind not in ("gpx", "kml", "document", "folder", "placemark"):
        if gml.is_gml(root):
            return gml.read_gml(root, source)
        raise InputError("{source} {problem}", source=source, problem=_other_xml(root, kind))
    groups: dict[tuple[str, str | None], list[Record]] = defaultdict(list)
    for group, element in _gpx_items(root) if kind == "gpx" else _kml_items(root):
        try:
            groups[group, WGS84].append(
                _gpx_feature(element) if kind == "gpx" else _placemark(element)
            )
        except (ValueError, TypeError, shapely.errors.ShapelyError) as error:
            raise InputError(
                "{source}, line {line}: the coordinates here cannot be read ({error}). Export the "
                "file again.",
                source=source,
                line=element.sourceline,
                error=str(error).strip(),
            ) from error
    remarks = Remarks()
    if kind != "gpx":
        _warn_of_unread_kml(root, source, remarks)
    if not groups:
        raise InputError(
            "{source} holds no points, lines or areas of its own. Links to other files are not "
            "followed, and pictures are not read.",
            source=source,
        )
    return layers_of_groups(source, groups, remarks)


def _other_xml(root: Any, kind: str) -> str:
    if kind.endswith("exceptionreport"):
        said = " ".join("".join(root.itertext()).split())
        return f"is a map server's error message, {quoted(said)}. Download the data again."
    if kind == "iso11783_taskdata":
        return "is ISO-XML task data. Name its TASKDATA folder by itself, as a boundary or a map."
    return (
        f"is XML of the kind <{kind}>, which weedrx does not read. Save it as KML, GPX, GML, "
        "GeoJSON or CSV."
    )


def _warn_of_unread_kml(root: Any, source: str, remarks: Remarks) -> None:
    """Warn of what Google Earth would show, and weedrx does not read."""
    if links := [
        _text(link, "name") or link.findtext(".//{*}href") or ""
        for link in root.iter("{*}NetworkLink")
    ]:
        remarks.warn(
            "{source} has {links} to other files ({names}). Links are not followed, so shapes that "
            "are not in this file or its zip are missing.",
            source=source,
            links=counted(len(links), "link"),
            names=names(links, 4),
        )
    if pictures := [_text(it, "name") for it in root.iter("{*}GroundOverlay")]:
        remarks.warn(
            "{source} lays {pictures} on the ground ({names}). What pictures show is not read.",
            source=source,
            pictures=counted(len(pictures), "picture"),
            names=names(pictures, 4),
        )
    if strays := [
        it.sourceline
        for it in root.iter("{*}Point", "{*}LineString", "{*}Polygon")
        if next(it.iterancestors("{*}Placemark", "{*}PhotoOverlay"), None) is None
    ]:
        remarks.warn(
            "{source}: left out {shapes} outside any placemark (line {lines}).",
            source=source,
            shapes=counted(len(strays), "shape"),
            lines=listing(strays),
        )


def _text(element: Any, child: str) -> str:
    found = element.find(f"{{*}}{child}")
    return "" if found is None else "".join(found.itertext()).strip()


def _gpx_items(root: Any) -> Iterator[tuple[str, Any]]:
    for tag, group in (("wpt", "waypoints"), ("trk", "tracks"), ("rte", "routes")):
        for element in root.iter(f"{{*}}{tag}"):
            yield group, element


def _gpx_feature(element: Any) -> Record:
    record = {tag: text for tag in ("name", "cmt", "desc", "time") if (text := _text(element, tag))}
    for leaf in element.iterfind("{*}extensions//*"):
        if len(leaf) == 0 and leaf.text:
            record.setdefault(etree.QName(leaf).localname, leaf.text)
    segments = [
        _finite([(stop.get("lon"), stop.get("lat")) for stop in stops])
        for _, stops in groupby(
            element.iter("{*}wpt", "{*}trkpt", "{*}rtept"), lambda stop: stop.getparent()
        )
    ]
    parts = [line_through(xy) for xy in _walks(segments)] if segments else []
    shape = shapely.GeometryCollection(parts) if len(parts) > 1 else next(iter(parts), None)
    return _with_hidden_values(record), shape


def _walks(segments: list[Floats]) -> list[Floats]:
    """A track's segments, joined only where a pause or a lost fix has broken one walk."""
    scale_m = _METRES_PER_DEGREE * np.array([np.cos(np.radians(segments[0][0, 1])), 1])
    paths = [(xy * scale_m) @ [1, 1j] for xy in segments]
    lengths_m = np.array([np.abs(np.diff(path)).sum() for path in paths])
    starts, ends = np.array([(path[0], path[-1]) for path in paths]).T
    is_ring = (np.abs(ends - starts) <= lengths_m / 10) & (lengths_m > _SHORTEST_RING_M)
    gaps_m = np.abs(np.roll(starts, -1) - ends)
    is_one_ring = gaps_m.sum() <= lengths_m.sum() / 4
    is_apart = (gaps_m[:-1] > _LONGEST_PAUSE_M) & ~is_one_ring & (lengths_m[:-1] > 0)
    cuts = np.flatnonzero(is_ring[:-1] | is_ring[1:] | (is_apart & (lengths_m[1:] > 0))) + 1
    return [np.concatenate(segments[i:j]) for i, j in pairwise([0, *cuts, len(segments)])]


def _kml_items(root: Any) -> Iterator[tuple[str, Any]]:
    for placemark in root.iter("{*}Placemark"):
        parent = placemark.getparent()
        group = ("" if parent is None else _text(parent, "name")) or "placemarks"
        # AgOpenGPS writes this placemark even when no path was recorded.
        if group != "Recorded Path" or placemark.findtext(".//{*}coordinates", "").strip():
            yield group, placemark


def _placemark(element: Any) -> Record:
    record = {tag: text for tag in ("name", "description") if (text := _text(element, tag))}
    if len(titles := element.findall("{*}name")) > 1:  # AgOpenGPS adds a flag's remark so.
        record["name"] = (titles[-1].text or "").strip() or record.get("name", "")
    if when := _text(element, "TimeStamp"):
        record["time"] = when
    for data in element.iter("{*}Data", "{*}SimpleData"):
        record[data.get("name", "")] = _text(data, "value") if len(data) else data.text or ""
    parts = [part for shape in element.iter(*_KML_SHAPES) if (part := _kml_shape(shape))]
    shape = shapely.GeometryCollection(parts) if len(parts) > 1 else next(iter(parts), None)
    return _with_hidden_values(record), shape


def _kml_shape(element: Any) -> shapely.Geometry | None:
    kind = etree.QName(element).localname
    if kind == "Polygon":
        shells = element.findall("{*}outerBoundaryIs/{*}LinearRing")
        holes = element.findall("{*}innerBoundaryIs/{*}LinearRing")
        if len(shells) != 1:
            raise ValueError(f"a polygon has {'more than one' if shells else 'no'} outer boundary")
        if len(element.findall(".//{*}coordinates")) > 1 + len(holes):
            raise ValueError("a polygon has a ring that is neither its outer nor an inner boundary")
        inner = [xy for hole in holes if len(xy := _coordinates(hole))]
        if len(outer := _coordinates(shells[0])) == 0 and inner:
            raise ValueError("a polygon has no outer boundary")
        return shapely.Polygon(outer, inner) if len(outer) else None
    if kind == "LinearRing" and next(element.iterancestors("{*}Polygon"), None) is not None:
        return None
    if kind == "Location":  # Where a model, such as a building or a mast, stands.
        position = _text(element, "longitude"), _text(element, "latitude")
        return line_through(_finite([position])) if all(position) else None
    fixes = [(coord.text or "").split()[:2] for coord in element.iterfind("{*}coord")]
    xy = _finite(fixes) if fixes else _coordinates(element)
    return line_through(xy) if len(xy) else None


def _coordinates(element: Any) -> Any:
    tuples = [
        part.split(",") for part in re.sub(r"\s*,\s*", ",", _text(element, "coordinates")).split()
    ]
    if any(len(numbers) not in (2, 3) for numbers in tuples):
        raise ValueError("a position is not longitude,latitude")
    return _finite([numbers[:2] for numbers in tuples])


def _finite(pairs: list[Any]) -> Any:
    xy = np.array([(float(x), float(y)) for x, y in pairs])
    if not np.isfinite(xy).all():
        raise ValueError("a coordinate is not a number")
    return xy


def _with_hidden_values(record: dict[str, str]) -> dict[str, str]:
    """Add the values typed into free text: "WO 12", "count: 12", or a table in HTML."""
    known = {title.casefold() for title in record}
    found = []
    for tag in filter(record.__contains__, ("cmt", "desc", "description")):
        lines = _plain_lines(record[tag])
        record[tag] = "; ".join(lines)
        found += [pair for line in lines for pair in _pairs(line)]
    # "WP 17" looks just like "WO 12", so what a name holds is marked as such.
    in_name = _pairs(record.get("name", "").lstrip("0123456789"))
    for title, value in found + [(f"name {label}", value) for label, value in in_name]:
        if title.casefold() not in known:
            record.setdefault(title, value)
    return record


def _plain_lines(text: str) -> list[str]:
    text = re.sub(r"(?i)[:\s]*(?:</\w+>\s*)?</t[dh]>\s*<t[dh][^<>]*>", ": ", text)
    text = re.sub(r"(?i)<(?:br|/?tr|/?p|/?div|/?li)\b[^<>]*>", "\n", text)
    text = html.unescape(re.sub(r"</?[a-zA-Z][^<>]*>", "", text))
    return [line.strip() for line in re.split(r"[\n;]", text) if line.strip()]


def _pairs(line: str) -> list[tuple[str, str]]:
    """The labelled values that make up a whole line."""
    pairs, at = [], 0
    while len(line) < 200 and (match := _LABELLED.match(line, at)):
        pairs.append((match[1], match[2]))
        at = match.end()
    if at == len(line):
        return pairs
    stated = re.fullmatch(r"([^\W\d][^:=]{0,60})[:=](.*)", line)
    return [(stated[1].strip(), stated[2].strip())] if stated else []
