"""Writing a map as GeoJSON, or as KML for viewing."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
import shapely
from lxml import etree
from numpy.typing import ArrayLike

from prescription.base.arrays import Floats
from prescription.base.output.names import xml_text
from prescription.base.units import UnitSystem
from prescription.taskmap.formats.shapefile import text_columns
from prescription.taskmap.model import TaskMap
from prescription.taskmap.polygons import RatePolygons
from prescription.taskmap.rates import file_values, shown_unit

FORMAT_VERSION = 1
_KML = "http://www.opengis.net/kml/2.2"
# Red, green and blue from the lowest rate to the highest: pale green to deep blue.
_RAMP = np.array([[199, 233, 180], [65, 182, 196], [37, 52, 148]])
_ZERO_COLOUR, _KEEP_OUT_COLOUR = "30ffffff", "901e26b3"  # KML's order: alpha, blue, green, red.


def write_geojson(taskmap: TaskMap, polygons: RatePolygons, path: Path, units: UnitSystem) -> None:
    """Write RFC 7946 GeoJSON. Each feature has a `RATE` and its `UNIT`."""
    polygons, unit = polygons.rounded(), shown_unit(taskmap, units)
    columns: dict[str, ArrayLike] = {
        "RATE": file_values(polygons.rates, taskmap, unit),
        "UNIT": unit.name,
    }
    values = {
        name: np.broadcast_to(column, len(polygons)).tolist()
        for name, column in (columns | text_columns(taskmap, polygons)).items()
    }
    features = [
        '{"type":"Feature","properties":'
        + json.dumps({name: column[index] for name, column in values.items()}, ensure_ascii=False)
        + ',"geometry":{"type":"Polygon","coordinates":'
        + json.dumps([ring.round(9).tolist() for ring in _rings(shape)], separators=(",", ":"))
        + "}}"
        for index, shape in enumerate(shapely.orient_polygons(polygons.shapes))
    ]
    head = {"type": "FeatureCollection", "name": taskmap.name, "weedrx_version": FORMAT_VERSION}
    text = json.dumps(head, ensure_ascii=False)[:-1] + ', "features": [\n' + ",\n".join(features)
    path.write_bytes(f"{text}\n]}}\n".encode(errors="replace"))


def write_kml(taskmap: TaskMap, polygons: RatePolygons, path: Path, units: UnitSystem) -> None:
    """Write KML that shows the map in colour, with a folder for each rate."""
    polygons, unit = polygons.rounded(), shown_unit(taskmap, units)
    root = kml_root()
    document = add(root, "Document")
    add(document, "name", xml_text(taskmap.name))
    classes = np.where(polygons.ground > 0, -1, polygons.rates)
    levels = np.unique(classes)
    for number, level in enumerate(levels):
        style = add(document, "Style")
        style.set("id", f"s{number}")
        paint = add(style, "PolyStyle")
        add(paint, "color", _colour(level, levels))
        add(paint, "outline", "0")
    for number, level in enumerate(levels):
        label = "Keep out" if level < 0 else unit.show(level)
        rate = file_values(np.array([max(level, 0)]), taskmap, unit).item()
        folder = add(document, "Folder")
        add(folder, "name", label)
        for shape in shapely.orient_polygons(polygons.shapes[classes == level]):
            mark = add(folder, "Placemark")
            add(mark, "name", label)
            add(mark, "styleUrl", f"#s{number}")
            data = add(mark, "ExtendedData")
            for name, value in (("RATE", str(rate)), ("UNIT", unit.name)):
                add(add(data, "Data", name=name), "value", value)
            add_polygon(mark, shape)
    path.write_bytes(etree.tostring(root, encoding="UTF-8", xml_declaration=True))


def _rings(shape: shapely.Polygon) -> list[Floats]:
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(shape)]


def kml_root() -> etree._Element:
    """Make an empty KML file's root."""
    return etree.Element(f"{{{_KML}}}kml", nsmap={None: _KML})


def add_polygon(mark: etree._Element, shape: shapely.Polygon) -> None:
    """Give a placemark a polygon in longitude and latitude, with its holes."""
    polygon = add(mark, "Polygon")
    for index, ring in enumerate(_rings(shape)):
        side = add(polygon, "innerBoundaryIs" if index else "outerBoundaryIs")
        points = " ".join(f"{lon:.9f},{lat:.9f}" for lon, lat in ring.tolist())
        add(add(side, "LinearRing"), "coordinates", points)


def add(parent: etree._Element, tag: str, text: str | None = None, **more: str) -> etree._Element:
    """Add a KML element with its text and attributes."""
    element = etree.SubElement(parent, f"{{{_KML}}}{tag}", more)
    element.text = text
    return element


def _colour(level: float, levels: Floats) -> str:
    if level <= 0:
        return _KEEP_OUT_COLOUR if level < 0 else _ZERO_COLOUR
    steps = np.linspace(levels[levels > 0].min() * 0.999, levels.max(), len(_RAMP))
    red, green, blue = (round(np.interp(level, steps, channel)) for channel in _RAMP.T)
    return f"c0{blue:02x}{green:02x}{red:02x}"
