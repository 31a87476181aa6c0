"""Reading fields and polygons from ISO-XML."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from lxml.etree import _Element as Element
from shapely import MultiPolygon

from prescription.arrays import Floats
from prescription.field import Field, polygons_of
from prescription.frame import LocalFrame
from prescription.taskmap.isoxml import ddi
from prescription.taskmap.isoxml.document import TaskSet, open_task_set
from prescription.taskmap.layouts import Passes

_MAIN_FIELD = "9"
_KEEP_OUT_KINDS = ("3", "4", "5", "6", ddi.BUFFER_ZONE)  # Water, building, road, obstacle.


@dataclass(frozen=True)
class Partfield:
    """A field of a set of task data, in longitude and latitude.

    Attributes:
        boundary: Valid, with its holes; empty if the file gives none.
        no_spray: Water, buildings, roads, obstacles and buffer zones.
    """

    id: str
    name: str
    farm: str
    customer: str
    boundary: MultiPolygon
    no_spray: MultiPolygon

    def in_frame(self, frame: LocalFrame) -> Field:
        """The field in local metres."""
        boundary, no_spray = (
            polygons_of(shapely.make_valid(frame.shapes_to_local(shape)))
            for shape in (self.boundary, self.no_spray)
        )
        return Field(self.name, frame, boundary, no_spray, self.farm, self.customer)


def read_partfields(path: Path) -> tuple[tuple[Partfield, ...], tuple[str, ...]]:
    """The fields with a boundary in a TASKDATA folder, zip or main file, and any warnings."""
    with open_task_set(path) as task_set:
        fields = [partfield(task_set, element, inherit=False) for element in task_set.all("PFD")]
    return tuple(item for item in fields if not item.boundary.is_empty), tuple(task_set.warnings)


def partfield(task_set: TaskSet, element: Element, *, inherit: bool = True) -> Partfield:
    """A PFD element. With `inherit`, one that has no boundary takes its parent's."""
    lineage = [element]
    while inherit and lineage[-1].find("PLN") is None:
        if (parent := task_set.linked(lineage[-1], "I", "PFD")) is None or parent in lineage:
            break
        lineage.append(parent)
    polygons = lineage[-1].findall("PLN")
    edges = [item for item in polygons if item.get("A") == ddi.BOUNDARY]
    edges = edges or [item for item in polygons if item.get("A") == _MAIN_FIELD]
    keep_out = [
        area_of(task_set, [item])
        for item in polygons
        if item.get("A") in _KEEP_OUT_KINDS or item.get("B") == ddi.NO_SPRAY_NAME
    ]
    farm, customer = task_set.name_of(element, "F", "FRM"), task_set.name_of(element, "E", "CTR")
    return Partfield(
        element.get("A", ""),
        element.get("C", "").strip() or element.get("A", ""),
        "" if farm == ddi.UNNAMED_FARM else farm,
        "" if customer == ddi.UNNAMED_CUSTOMER else customer,
        area_of(task_set, edges),
        polygons_of(shapely.union_all(keep_out)),
    )


def area_of(task_set: TaskSet, polygons: list[Element]) -> MultiPolygon:
    """The ground inside some PLN elements. Rings go by their kind, never by their order."""
    outers: list[shapely.Geometry] = []
    holes: list[shapely.Geometry] = []
    for line in (line for polygon in polygons for line in polygon.iterfind("LSG")):
        if (kind := line.get("A", "").strip()) not in (ddi.OUTER_RING, ddi.HOLE):
            task_set.warn(f"A polygon's line of kind {kind[:9]!r} is no ring, and was left out.")
        elif (ring := _ring(task_set, line)) is not None:
            (holes if kind == ddi.HOLE else outers).append(ring)
    if len(outers) == 1 and not holes:
        return polygons_of(outers[0])
    around = [hole for hole in holes if outers and shapely.contains_properly(hole, outers).all()]
    if around:
        task_set.warn("A polygon's hole surrounds its outer ring. The two were swapped back.")
        outers, holes = around[:1], outers + [hole for hole in holes if hole is not around[0]]
    tree = shapely.STRtree(holes)
    parts = []
    for outer in outers:
        # A hole that surrounds this ring belongs to another, in which this one is an island.
        near = tree.geometries[tree.query(outer)]
        inner = near[~shapely.contains_properly(near, outer)]
        parts.append(outer.difference(shapely.union_all(inner)))
    return polygons_of(shapely.union_all(parts))


def passes_of(task_set: TaskSet, element: Element, frame: LocalFrame) -> Passes | None:
    """The passes of a PFD element that has one straight guidance line with a width."""
    lines = [line for line in element.iter("LSG") if line.get("A") == ddi.GUIDANCE]
    if len(lines) != 1 or len(lines[0]) != 2 or not lines[0].get("C", "").isdecimal():
        return None
    x_m, y_m = frame.to_local(*_points(task_set, lines[0]).T)
    width_m = float(lines[0].attrib["C"]) / 1000
    if not (np.isfinite([x_m, y_m]).all() and 1 <= width_m <= 100):
        return None
    heading_deg = np.degrees(np.arctan2(x_m[1] - x_m[0], y_m[1] - y_m[0])) % 360
    return Passes(float(x_m[0]), float(y_m[0]), float(heading_deg), width_m)


def _points(task_set: TaskSet, line: Element) -> Floats:
    points = line.findall("PNT")
    if any(point.get("J") for point in points):
        problem = "its points are in a binary file, which weedrx does not read."
        raise task_set.refuse(line, problem, "Export the task as ISO-XML version 3.")
    number = task_set.number
    pairs = [
        (number(point, "D", "longitude", -180, 180), number(point, "C", "latitude", -90, 90))
        for point in points
    ]
    return np.array(pairs).reshape(-1, 2)


def _ring(task_set: TaskSet, line: Element) -> shapely.Geometry | None:
    points = _points(task_set, line)
    ring = shapely.Polygon(points if len(points) >= 3 else None)
    if not ring.is_empty and ring.is_valid:
        return ring
    mended = polygons_of(shapely.make_valid(ring, method="structure"))
    place = f"The ring on line {line.sourceline} of the task data"
    if mended.is_empty:
        task_set.warn(f"{place} encloses no ground, and was left out.")
        return None
    task_set.warn(f"{place} crosses or touches itself, and was repaired.")
    return mended
