"""Writing tasks as ISO-XML."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.metadata import version as package_version
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely
from lxml import etree
from lxml.etree import _Element as Element

from prescription.base.arrays import Floats, Ints
from prescription.base.errors import InputError
from prescription.base.field import PIVOT_MARK_M, Field, GuidanceLine, polygons_of
from prescription.base.output.names import xml_text
from prescription.base.units import UnitSystem
from prescription.files.formats import isoxml_codes
from prescription.taskmap.formats.isoxml import ddi
from prescription.taskmap.grid import COORDINATE_DECIMALS
from prescription.taskmap.layouts import Passes, Raster
from prescription.taskmap.model import TaskMap
from prescription.taskmap.options import IsoxmlMap, IsoxmlVersion
from prescription.taskmap.polygons import RatePolygons
from prescription.taskmap.rates import decimals_for, shown_unit, whole_steps

_DEFAULT, _POSITION_LOST, _OUT_OF_FIELD = range(
    isoxml_codes.MAX_ZONE_CODE - 2, isoxml_codes.MAX_ZONE_CODE + 1
)
MAX_ZONES = _DEFAULT
"""The zone codes that are left for rates."""


@dataclass(frozen=True, eq=False)
class Task:
    """A map that is ready for ISO-XML.

    Attributes:
        taskmap: For the two kinds of grid, a result of `to_grid`.
        kind: How the rates are held.
        polygons: The zones, if `kind` is "polygons".
        units: The units that the terminal is asked to show.
        position_lost_rate: What it applies while it has no position.
    """

    taskmap: TaskMap
    kind: IsoxmlMap = "grid2"
    polygons: RatePolygons | None = None
    units: UnitSystem = "metric"
    position_lost_rate: float = 0.0


def raw_values(rates: Floats, taskmap: TaskMap) -> Ints:
    """Rates of `taskmap` as ISO-XML's counts."""
    raw = whole_steps(rates, 1 / ddi.BY_UNIT[taskmap.rate_unit].counts, taskmap)
    if raw.max(initial=0) > isoxml_codes.MAX_RAW:
        raise InputError(
            "Map {name!r} asks for {rates:g} {rate_unit}, which is more than ISO-XML can hold. "
            "Check {--rate-column} and {--rate-unit}.",
            name=taskmap.name,
            rates=rates.max(),
            rate_unit=taskmap.rate_unit,
        )
    return raw.astype("<i4")


class TaskSetWriter:
    """Adds tasks to a set, under ids and file names that the set does not use.

    Attributes:
        root: The main file's root.
        files: The binary files that the added tasks need, by name.
    """

    def __init__(self, root: Element, taken: Iterable[str] = ()) -> None:
        self.root = root
        self.files: dict[str, bytes] = {}
        self._taken = {name.upper() for name in taken}
        self._v4 = root.get("VersionMajor") == "4"

    @classmethod
    def new(cls, version: IsoxmlVersion = "3.3", taken: Iterable[str] = ()) -> TaskSetWriter:
        """An empty set."""
        major, minor = version.split(".")
        root = etree.Element(
            "ISO11783_TaskData",
            VersionMajor=major,
            VersionMinor=minor,
            ManagementSoftwareManufacturer=isoxml_codes.MAKER,
            ManagementSoftwareVersion=package_version("weedrx"),
            DataTransferOrigin="1",
        )
        return cls(root, taken)

    def main_file(self) -> bytes:
        """TASKDATA.XML, with an element to a line."""
        etree.indent(self.root, space="")
        body = etree.tostring(self.root, encoding="UTF-8", xml_declaration=False)
        return b'<?xml version="1.0" encoding="UTF-8"?>\n' + body + b"\n"

    def write(self, folder: Path) -> None:
        """Write the set into a new folder."""
        folder.mkdir(parents=True, exist_ok=True)
        for name, data in {**self.files, isoxml_codes.MAIN_FILE: self.main_file()}.items():
            (folder / name).write_bytes(data)

    def add_planned(self, task: Task) -> None:
        """Add a task to be done, with its customer, farm, field and product."""
        taskmap = task.taskmap
        element = self.add_task(taskmap.name, taskmap.field, status="1", passes=taskmap.passes)
        setpoint = {"A": f"{ddi.BY_UNIT[taskmap.rate_unit].setpoint:04X}"}
        links = {"C": self._product(taskmap), "E": self._presentation(taskmap, task.units)}
        self.root.append(element)  # After all that it refers to, for readers that need that.
        zones, cells = _rate_zones(task, shapes_share_zones=self._v4)
        lost = raw_values(np.array([task.position_lost_rate]), taskmap).item()
        special = {
            _DEFAULT: _Zone("Default", 0),
            _POSITION_LOST: _Zone("Position lost", lost),
            _OUT_OF_FIELD: _Zone(isoxml_codes.OUT_OF_FIELD_NAME, 0),
        }
        for code, zone in (*enumerate(zones), *special.items()):
            child = etree.SubElement(element, "TZN", A=str(code), B=iso_name(zone.name))
            for shape in zone.shapes:
                _polygon(child, isoxml_codes.TREATMENT_ZONE, [shape])
            etree.SubElement(child, "PDV", {**setpoint, "B": str(zone.raw), **links})
        element.attrib.update(dict(zip("HIJ", map(str, special), strict=True)))
        etree.SubElement(element, "DLT", A="DFFF", B="31")  # Asks for the usual log.
        if isinstance(taskmap.layout, Raster) and task.kind != "polygons":
            self._grid(element, taskmap.layout, cells, task.kind)

    def add_task(
        self, name: str, field: Field, *, status: str, passes: Passes | None = None
    ) -> Element:
        """Add a bare task, after its customer, farm and field."""
        customer = self._shared("CTR", B=iso_name(field.customer, isoxml_codes.UNNAMED_CUSTOMER))
        farm = self._shared("FRM", B=iso_name(field.farm, isoxml_codes.UNNAMED_FARM), I=customer)
        partfield = self.add("PFD", C=iso_name(field.name, "Field"), D=f"{field.boundary.area:.0f}")
        partfield.attrib.update({"E": customer, "F": farm})
        self._ground(partfield, field)
        self._guidance(partfield, field, passes)
        links = {"C": customer, "D": farm, "E": partfield.attrib["A"]}
        return self.add("TSK", B=task_name(name), **links, G=status)

    def add(self, tag: str, parent: Element | None = None, **attributes: str) -> Element:
        """Add an element under a new id."""
        parent = self.root if parent is None else parent
        return etree.SubElement(parent, tag, {"A": self.unused(tag + "{}"), **attributes})

    def unused(self, pattern: str) -> str:
        """Claim the first free id or file stem of a pattern such as "GRD{:05}"."""
        name = next(name for name in map(pattern.format, count(1)) if name not in self._taken)
        self._taken.add(name)
        return name

    def _shared(self, tag: str, **attributes: str) -> str:
        """The id of an element with these attributes, which is added unless the set has one."""
        for element in self.root.iterfind(tag):
            if dict(element.attrib) == {"A": element.get("A"), **attributes}:
                return element.attrib["A"]
        return self.add(tag, **attributes).attrib["A"]

    def _ground(self, partfield: Element, field: Field) -> None:
        parts = _on_globe(field, field.boundary)
        for group in [[part] for part in parts] if self._v4 else [parts]:
            _polygon(partfield, isoxml_codes.BOUNDARY, group)
        for part in _on_globe(field, field.no_spray.intersection(field.boundary.envelope)):
            kind = isoxml_codes.BUFFER_ZONE if self._v4 else isoxml_codes.OTHER_GROUND
            _polygon(partfield, kind, [part], B=isoxml_codes.NO_SPRAY_NAME)

    def _guidance(self, partfield: Element, field: Field, passes: Passes | None) -> None:
        """The line that the map is laid along; for a map with no passes, the field's own lines."""
        lines = [_line_of(field, passes)] if passes else field.guidance
        width_mm = {"C": f"{passes.spacing_m * 1000:.0f}"} if passes else {}
        for line in lines:
            parent, name = partfield, iso_name(line.name, iso_name(f"AB {field.name}"))
            points_m, kinds = line.points_m, "2" * len(line.points_m)
            if self._v4 and (circle_m := line.circle_m):
                is_mark = circle_m[2] < 1.1 * PIVOT_MARK_M
                radius = {} if is_mark else {"H": f"{circle_m[2] * 1000:.0f}"}
                group = self.add("GGP", partfield, B=name)
                parent = self.add("GPN", group, B=name, C=isoxml_codes.PIVOT, **radius)
                points_m, kinds = (circle_m[:2],), "8"  # The centre.
            elif self._v4:
                pattern = "1" if line.is_straight else "3"  # An AB line, or a curve.
                parent = self.add("GPN", self.add("GGP", partfield, B=name), B=name, C=pattern)
                kinds = f"6{'9' * (len(kinds) - 2)}7"  # Point A, guidance points, point B.
            element = etree.SubElement(
                parent, "LSG", {"A": isoxml_codes.GUIDANCE, "B": name, **width_mm}
            )
            places = field.frame.from_local(*np.transpose(points_m))
            for kind, lon, lat in zip(kinds, *places, strict=True):
                etree.SubElement(element, "PNT", A=kind, C=_degrees(lat), D=_degrees(lon))

    def _product(self, taskmap: TaskMap) -> str:
        name = iso_name(taskmap.product, "Product")
        if group := ddi.GROUP_NAMES.get(taskmap.metered):
            return self._shared("PDT", B=name, C=self._shared("PGP", B=group))
        return self._shared("PDT", B=name)

    def _presentation(self, taskmap: TaskMap, units: UnitSystem) -> str:
        unit = shown_unit(taskmap, units)
        scale = 1 / (ddi.BY_UNIT[taskmap.rate_unit].counts * unit.size)
        text = np.format_float_positional(scale, 12, trim="-")
        decimals = min(decimals_for(taskmap, unit) - 1, 4)
        return self._shared("VPN", B="0", C=text, D=str(decimals), E=unit.name)

    def _grid(self, task: Element, raster: Raster, cells: bytes, kind: IsoxmlMap) -> None:
        stem = self.unused("GRD{:05}")
        self.files[f"{stem}.bin"] = cells
        etree.SubElement(
            task,
            "GRD",
            A=_degrees(raster.south),
            B=_degrees(raster.west),
            C=np.format_float_positional(raster.cell_height),
            D=np.format_float_positional(raster.cell_width),
            E=str(raster.columns),
            F=str(raster.rows),
            G=stem,
            H=str(len(cells)),
            **({"I": "2", "J": "0"} if kind == "grid2" else {"I": "1"}),
        )


def _line_of(field: Field, passes: Passes) -> GuidanceLine:
    """The field's own line if the passes lie on it, or else one as long as the field."""
    own = passes.line_among(field.guidance)
    if passes.curve and (own is None or own.circle_m):  # A pivot may have come with no radius.
        return GuidanceLine(own.name if own else "", passes.curve_m)
    if own and (
        passes.curve or not own.is_pass_edge
    ):  # A terminal steers on the line that it is given.
        return own
    along_m = passes.to_track(*shapely.get_coordinates(field.boundary).T)[1]
    x_m, y_m = passes.from_track(np.zeros(2), np.array([along_m.min(), along_m.max()]))
    return GuidanceLine(
        own.name if own else "", tuple(zip(x_m.tolist(), y_m.tolist(), strict=True))
    )


class _Zone(NamedTuple):
    name: str
    raw: int
    shapes: Sequence[shapely.Polygon] = ()


def _rate_zones(task: Task, *, shapes_share_zones: bool) -> tuple[list[_Zone], bytes]:
    """The zones that hold a task's rates, and the bytes of its grid.

    Version 3 allows a zone one polygon; in version 4, those of one rate share a zone.
    """
    taskmap, polygons = task.taskmap, task.polygons
    raw = raw_values(polygons.rates if polygons else taskmap.rates, taskmap)
    if task.kind == "grid2":
        return [_Zone("Map", 0)], raw.tobytes()
    unit, counts = shown_unit(taskmap, task.units), ddi.BY_UNIT[taskmap.rate_unit].counts
    levels, cells = np.unique(raw), b""
    groups: list[tuple[int, list[shapely.Polygon]]]
    if not polygons:
        groups = [(level, []) for level in levels]
        cells = np.searchsorted(levels, raw).astype(np.uint8).tobytes()
    elif shapes_share_zones:
        groups = [(level, list(polygons.shapes[raw == level])) for level in levels]
    else:
        groups = [(level, [shape]) for level, shape in zip(raw, polygons.shapes, strict=True)]
    if len(groups) > MAX_ZONES:
        raise InputError(
            "Map {name!r} needs {count:,} zones, and ISO-XML has room for {limit}. Use "
            "{--isoxml-map grid2}.",
            "isoxml_map",
            name=taskmap.name,
            count=len(groups),
            limit=MAX_ZONES,
        )
    return [_Zone(unit.show(level / counts), level, shapes) for level, shapes in groups], cells


def iso_name(text: str, fallback: str = "") -> str:
    """A name as ISO-XML can hold it."""
    return xml_text(text)[: isoxml_codes.MAX_NAME].rstrip() or fallback


def task_name(name: str, ending: str = "") -> str:
    """The name under which a terminal lists a map, cut so that `ending` still fits."""
    return iso_name(name, "Task")[: isoxml_codes.MAX_NAME - len(ending)].rstrip() + ending


def _degrees(value: float) -> str:
    return f"{value:.{COORDINATE_DECIMALS}f}"


def _on_globe(field: Field, shape_m: shapely.Geometry) -> list[shapely.Polygon]:
    shape = shapely.make_valid(field.frame.shapes_from_local(polygons_of(shape_m)))
    return list(
        polygons_of(shapely.set_precision(polygons_of(shape), 10.0**-COORDINATE_DECIMALS)).geoms
    )


def _polygon(parent: Element, kind: str, parts: Sequence[shapely.Polygon], **extra: str) -> None:
    polygon = etree.SubElement(parent, "PLN", {"A": kind, **extra})
    for part in parts:
        for index, ring in enumerate(shapely.get_rings(part)):
            line = etree.SubElement(
                polygon, "LSG", A=isoxml_codes.HOLE if index else isoxml_codes.OUTER_RING
            )
            for lon, lat in shapely.get_coordinates(ring).tolist():
                etree.SubElement(line, "PNT", A="2", C=_degrees(lat), D=_degrees(lon))
