"""Reading fields from ISO-XML: their boundaries, obstacles, guidance lines and other shapes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import shapely
from lxml.etree import _Element as Element
from shapely import MultiPolygon

from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.field import Field, guidance_lines, is_inner, pivot_circle, polygons_of
from prescription.base.frame import LocalFrame
from prescription.base.messages import Message, listing, quoted
from prescription.base.units import LENGTH
from prescription.files.formats import isoxml_codes
from prescription.files.formats.isoxml import TaskSet, open_task_set
from prescription.files.loops import inner_loops

CLEARANCE_M = 3.0
"""The clearance round an obstacle that has no size. It is an assumption, and is reported."""
_A_PLUS_LENGTH_M = 100.0
_WIDEST_MM = 1_000_000
_RINGS = (isoxml_codes.OUTER_RING, isoxml_codes.HOLE)
_FIELD_GROUND = (isoxml_codes.BOUNDARY, isoxml_codes.MAIN_FIELD, isoxml_codes.HEADLAND)
_CLOSING_SHARE = 0.1
"""A line whose ends are nearer than this share of its length goes round something."""
Role = Literal["keep out", "guidance", "other"]


@dataclass(frozen=True)
class Mark:
    """A shape of a field other than its boundary, in longitude and latitude.

    Attributes:
        kind: What the file says that it is, such as "obstacle" or "fence".
    """

    role: Role
    kind: str
    name: str
    shape: shapely.Geometry

    def __str__(self) -> str:
        return f"{self.kind} {quoted(self.name)}" if self.name else f"an unnamed {self.kind}"


@dataclass(frozen=True)
class Partfield:
    """A field of a set of task data, in longitude and latitude.

    Attributes:
        boundary: Valid, with its holes; empty if the file gives none.
        warnings: What was repaired or left out of this field, if it was read with all the others.
        fault: Why its obstacles cannot be read, if so. It must then not be used.
    """

    id: str
    name: str
    farm: str
    customer: str
    boundary: MultiPolygon
    marks: tuple[Mark, ...] = ()
    warnings: tuple[str, ...] = ()
    fault: str = ""

    def in_frame(self, frame: LocalFrame, warn: Callable[[str], object] = lambda _: None) -> Field:
        """The field in local metres, as a task map has it. Doubtful shapes go to `warn`."""
        boundary = polygons_of(shapely.make_valid(frame.shapes_to_local(self.boundary)))
        zones, lines, unused = [], [], []
        for mark in self.marks:
            shape = frame.shapes_to_local(mark.shape)
            if not np.isfinite(shape.bounds).all():
                unused.append(mark)
            elif mark.role == "guidance":
                lines.append((mark.name, shape))
            elif mark.role == "keep out" and shape.area > 0:
                zones.append(shapely.make_valid(shape))
            elif mark.role == "keep out":
                zones.append(shape.buffer(CLEARANCE_M))
                warn(
                    Message(
                        "Field {name} has {mark}, a point or line of no stated size. weedrx keeps "
                        "{clearance:g} round it clear. For more, export the map with the task data "
                        "as {--no-spray}, and a {--buffer}.",
                        name=quoted(self.name),
                        mark=mark,
                        clearance=LENGTH.of(CLEARANCE_M),
                    )
                )
            elif is_inner(shape := shapely.make_valid(shape), boundary):
                zones.append(shape)
                warn(
                    Message(
                        "Field {name} has {mark} inside it, which gets no spray.",
                        name=quoted(self.name),
                        mark=mark,
                    )
                )
            else:
                unused.append(mark)
        if unused:
            warn(
                Message(
                    "Field {name} has shapes that are not used: {unused}.",
                    name=quoted(self.name),
                    unused=listing(unused),
                )
            )
        no_spray, guidance = polygons_of(shapely.union_all(zones)), guidance_lines(lines)
        return Field(self.name, frame, boundary, no_spray, self.farm, self.customer, guidance)


def read_partfields(path: Path) -> tuple[tuple[Partfield, ...], tuple[str, ...]]:
    """The fields in a TASKDATA folder, zip or main file, and the warnings on the set as a whole.

    A field with neither a boundary nor any other shape is left out.
    """
    with open_task_set(path) as task_set:
        general, fields = tuple(task_set.warnings), []
        for element in task_set.all("PFD"):
            task_set.warnings.clear()
            try:
                field = partfield(task_set, element, inherit=False)
            except InputError as error:  # One field's faulty obstacle must not bar the others.
                field = replace(_bare(task_set, element, element), fault=error.message)
            fields.append(replace(field, warnings=tuple(task_set.warnings)))
    return tuple(it for it in fields if it.marks or it.fault or it.boundary.area), general


def partfield(task_set: TaskSet, element: Element, *, inherit: bool = True) -> Partfield:
    """A PFD element, with the obstacles of the fields that it is part of.

    With `inherit`, one that has no boundary takes its parent's, with all its shapes.
    """
    lineage = [element]
    while (parent := task_set.linked(lineage[-1], "I", "PFD")) is not None:
        if parent in lineage:
            break
        lineage.append(parent)
    level = next((n for n, item in enumerate(lineage) if inherit and _edges(item)), 0)
    field = _bare(task_set, element, lineage[level])
    marks = [mark for item in lineage[: level + 1] for mark in _marks(task_set, item)]
    marks += [
        mark
        for item in lineage[level + 1 :]
        for mark in _marks(task_set, item)
        if mark.role == "keep out" and mark.shape.intersects(field.boundary)
    ]
    return replace(field, marks=tuple(marks))


def area_of(task_set: TaskSet, polygons: list[Element]) -> MultiPolygon:
    """The ground inside some PLN elements. Rings go by their kind, never by their order."""
    rings = []
    for line in (line for polygon in polygons for line in polygon.iterfind("LSG")):
        if (kind := _kind(line)) in _RINGS:
            rings.append(line)
        else:
            task_set.warn(
                "A polygon's line of kind {kind!r} is no ring, and was left out.", kind=kind[:9]
            )
    parts = _parts(task_set, rings)
    return polygons_of(parts[0] if len(parts) == 1 else shapely.union_all(parts))


def points_of(task_set: TaskSet, line: Element) -> Floats:
    """The longitude and latitude of each point of an LSG element."""
    return _positions(task_set, line, line.findall("PNT"))


def _bare(task_set: TaskSet, element: Element, bounded: Element) -> Partfield:
    """A field's names, with the boundary of the element `bounded`."""
    name = element.get("C", "").strip() or element.get("A", "")
    farm, customer = task_set.name_of(element, "F", "FRM"), task_set.name_of(element, "E", "CTR")
    return Partfield(
        element.get("A", ""),
        name,
        "" if farm == isoxml_codes.UNNAMED_FARM else farm,
        "" if customer == isoxml_codes.UNNAMED_CUSTOMER else customer,
        _boundary(task_set, _edges(bounded), name),
    )


def _kind(element: Element, attribute: str = "A") -> str:
    return element.get(attribute, "").strip()


def _name(*elements: Element | None) -> str:
    """The first name that any of the elements has."""
    names = (item.get("B", "").strip() for item in elements if item is not None)
    return next(filter(None, names), "")


def _edges(field: Element) -> list[Element]:
    """The polygons that draw a field's boundary."""
    polygons = field.findall("PLN")
    edges = [item for item in polygons if _kind(item) == isoxml_codes.BOUNDARY]
    return edges or [item for item in polygons if _kind(item) == isoxml_codes.MAIN_FIELD]


def _boundary(task_set: TaskSet, edges: list[Element], name: str) -> MultiPolygon:
    """The ground inside the edges. An outer ring drawn on ground of the field is a hole."""
    lines = [line for polygon in edges for line in polygon.iterfind("LSG")]
    parts = _parts(task_set, [line for line in lines if _kind(line) in _RINGS], is_field=True)
    ground = MultiPolygon()
    taken: list[shapely.Geometry] = []
    for part in sorted(parts, key=lambda part: -part.area):
        if any(part.intersects(host) and is_inner(part, host) for host in taken):
            task_set.warn(
                "Field {name} has a boundary inside another. It is taken as a hole, and gets no "
                "spray.",
                name=quoted(name),
            )
            ground = polygons_of(ground.difference(part))
        else:
            ground = polygons_of(ground.union(part) if taken else part)
            taken.append(part)
    return ground


def _marks(task_set: TaskSet, field: Element) -> Iterator[Mark]:
    """Every shape in a PFD element, however deep, but the rings of its boundary."""
    for polygon in field.iter("PLN"):
        yield from _polygon_marks(task_set, polygon, field)
    for line in field.iter("LSG"):
        parent = line.getparent()
        assert parent is not None
        if parent.tag == "PLN" and (_kind(line) in _RINGS or _keep_out_kind(parent)):
            continue
        if _kind(line) in (isoxml_codes.OBSTACLE_LINE, isoxml_codes.HOLE):
            yield from _line_marks(task_set, line, "keep out", "obstacle")
        elif _kind(line) == isoxml_codes.GUIDANCE or parent.tag == "GPN":
            yield from _guidance(task_set, line, parent)
        elif parent.tag != "PLN" or parent.getparent() is field:
            with _dispensable(task_set):
                yield from _line_marks(
                    task_set, line, "other", isoxml_codes.LINES.get(_kind(line), "line")
                )
    for point in field.xpath(".//PNT[not(parent::LSG)]"):
        if _kind(point) == isoxml_codes.OBSTACLE_POINT:
            yield _point_mark(task_set, point, "keep out", "obstacle")
        else:
            with _dispensable(task_set):
                yield _point_mark(
                    task_set, point, "other", isoxml_codes.POINTS.get(_kind(point), "point")
                )


@contextmanager
def _dispensable(task_set: TaskSet) -> Iterator[None]:
    """Turn an error in a shape into a warning. It suits only shapes that keep no ground clear."""
    try:
        yield
    except InputError as error:
        task_set.warn("A shape was left out. {error}", error=error)


def _point_mark(task_set: TaskSet, point: Element, role: Role, kind: str) -> Mark:
    return Mark(role, kind, _name(point), shapely.Point(_positions(task_set, point, [point])[0]))


def _keep_out_kind(polygon: Element) -> str | None:
    if polygon.get("B") == isoxml_codes.NO_SPRAY_NAME:
        return "no-spray zone"
    return isoxml_codes.KEEP_OUT_POLYGONS.get(_kind(polygon))


def _polygon_marks(task_set: TaskSet, polygon: Element, field: Element) -> Iterator[Mark]:
    lines, name = polygon.findall("LSG"), _name(polygon, polygon.find("LSG"))
    if kind := _keep_out_kind(polygon):
        # Any line may go round an obstacle: CNH's is of kind 9, and some writers' is a hole.
        rings = [line for line in lines if _encloses(points_of(task_set, line))]
        area = polygons_of(shapely.union_all(_parts(task_set, rings, lone_holes_count=True)))
        if not area.is_empty:
            yield Mark("keep out", kind, name, area)
        for line in lines:
            if line not in rings:
                yield from _line_marks(task_set, line, "keep out", kind)
    # A polygon in a guidance pattern only says how far the pattern reaches.
    elif polygon.getparent() is field and _kind(polygon) not in _FIELD_GROUND:
        rings = [line for line in lines if _kind(line) in _RINGS]
        area = polygons_of(shapely.union_all(_parts(task_set, rings, lone_holes_count=True)))
        if not area.is_empty:
            yield Mark("other", isoxml_codes.OTHER_POLYGONS.get(_kind(polygon), "area"), name, area)


def _encloses(points: Floats) -> bool:
    return bool(shapely.convex_hull(shapely.multipoints(points)).area > 0) if len(points) else False


def _line_marks(task_set: TaskSet, line: Element, role: Role, kind: str) -> Iterator[Mark]:
    """A line as the ground that it goes round or that its width covers, or else as it is."""
    parent, points = line.getparent(), points_of(task_set, line)
    in_polygon = parent is not None and parent.tag == "PLN"
    name = _name(line, parent if in_polygon and _kind(parent) != isoxml_codes.BOUNDARY else None)
    if not len(points):
        task_set.warn(
            "{where}: this {kind} has no points, and was left out.",
            where=task_set.where(line),
            kind=kind,
        )
        return
    shape = shapely.LineString(points) if np.ptp(points, axis=0).any() else shapely.Point(points[0])
    is_closed = np.hypot(*(points[0] - points[-1])) <= _CLOSING_SHARE * shape.length
    if (in_polygon or is_closed or _kind(line) == isoxml_codes.HOLE) and _encloses(points):
        shape = _ring(task_set, line) or shape
    width_mm = _kind(line, "C")
    if role == "keep out" and width_mm.isdecimal() and 0 < float(width_mm) <= _WIDEST_MM:
        frame = LocalFrame.near(*points[0])
        shape = frame.shapes_from_local(frame.shapes_to_local(shape).buffer(float(width_mm) / 2000))
    yield Mark(role, kind, name, shape)


def _guidance(task_set: TaskSet, line: Element, parent: Element) -> Iterator[Mark]:
    """A line of version 3, or that of a pattern of version 4. A faulty one stops nothing."""
    in_pattern = parent.tag == "GPN"
    name = _name(parent, line, parent.getparent()) if in_pattern else _name(line)
    kind = _kind(parent, "C") if in_pattern else ""
    called = f"Guidance line {quoted(name)}" if name else "An unnamed guidance line"
    if kind == isoxml_codes.SPIRAL:
        task_set.warn(
            "{called} is a spiral. It is not used: weedrx lays parallel passes.", called=called
        )
        return
    try:
        points = points_of(task_set, line)
        if kind == isoxml_codes.PIVOT and len(points):
            points = _pivot(task_set, line, parent, points)
        elif in_pattern and parent.get("G") and len(points) and not np.ptp(points, axis=0).any():
            heading = np.radians(task_set.number(parent, "G", "heading", -360, 360))
            points = _a_plus(points[0], heading)
    except InputError as error:
        task_set.warn("{called} is not used. {error}", called=called, error=error)
        return
    if not len(points) or not np.ptp(points, axis=0).any():
        task_set.warn("{called} has no direction, and is not used.", called=called)
        return
    points = points[[0, -1]] if kind in (isoxml_codes.AB_LINE, isoxml_codes.A_PLUS) else points
    yield Mark("guidance", "guidance line", name, shapely.LineString(points))


def _pivot(task_set: TaskSet, line: Element, pattern: Element, points: Floats) -> Floats:
    """A pivot's circle, from its centre and its radius or else a point on it."""
    kinds = [point.get("A") for point in line.iter("PNT")]
    centre = kinds.index("8") if "8" in kinds and len(kinds) == len(points) else 0
    frame = LocalFrame.near(*points[centre])
    places_m = np.column_stack(frame.to_local(*points.T))
    radius_m = float(np.hypot(*(places_m - places_m[centre]).T).max())
    if pattern.get("H"):
        radius_m = task_set.number(pattern, "H", "radius", 0, 1e7) / 1000 or radius_m
    x_m, y_m = places_m[centre]
    return shapely.get_coordinates(frame.shapes_from_local(pivot_circle(x_m, y_m, radius_m)))


def _a_plus(start: Floats, heading_rad: float) -> Floats:
    """The points A and B of a line that is given by a point and a heading from true north."""
    frame = LocalFrame(*start)
    east_m, north_m = _A_PLUS_LENGTH_M * np.array([np.sin(heading_rad), np.cos(heading_rad)])
    return np.array([start, frame.from_local(east_m, north_m)])


def _parts(
    task_set: TaskSet,
    lines: list[Element],
    *,
    lone_holes_count: bool = False,
    is_field: bool = False,
) -> list[shapely.Geometry]:
    """The ground in each outer ring, less its holes."""
    outers: list[shapely.Geometry] = []
    holes: list[shapely.Geometry] = []
    for line in lines:
        if (ring := _ring(task_set, line)) is None:
            continue
        if _kind(line) == isoxml_codes.HOLE:
            holes.append(ring)
        else:
            outers.append(_without_loops(task_set, line, ring) if is_field else ring)
    if not holes:
        return outers
    if lone_holes_count and not outers:
        return holes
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
    return parts


def _positions(task_set: TaskSet, owner: Element, points: list[Element]) -> Floats:
    if any(point.get("J") for point in points):
        problem = "its points are in a binary file, which weedrx does not read."
        raise task_set.refuse(owner, problem, "Export the task as ISO-XML version 3.")
    number = task_set.number
    pairs = [
        (number(point, "D", "longitude", -180, 180), number(point, "C", "latitude", -90, 90))
        for point in points
    ]
    return np.array(pairs).reshape(-1, 2)


def _without_loops(task_set: TaskSet, line: Element, ground: shapely.Geometry) -> shapely.Geometry:
    """The ground in a driven boundary, less what it goes round on its way."""
    if (ring := shapely.LinearRing(points_of(task_set, line))).is_simple:
        return ground
    frame = LocalFrame.near(*ring.coords[0])
    if (loops := inner_loops(frame.shapes_to_local(ring))).is_empty:
        return ground
    task_set.warn(
        "The ring on line {line} of the task data loops round ground inside the field. That is "
        "taken as a hole, and gets no spray.",
        line=line.sourceline,
    )
    return polygons_of(ground.difference(shapely.make_valid(frame.shapes_from_local(loops))))


def _ring(task_set: TaskSet, line: Element) -> shapely.Geometry | None:
    points = points_of(task_set, line)
    ring = shapely.Polygon(points if len(points) >= 3 else None)
    if not ring.is_empty and ring.is_valid:
        return ring
    mended = polygons_of(shapely.make_valid(ring, method="structure"))
    place = f"The ring on line {line.sourceline} of the task data"
    if mended.is_empty:
        task_set.warn("{place} encloses no ground, and was left out.", place=place)
        return None
    task_set.warn("{place} crosses or touches itself, and was repaired.", place=place)
    return mended
