"""Reading a task's map from ISO-XML."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import shapely
from lxml.etree import _Element as Element

from prescription.base.arrays import Floats, Ints
from prescription.base.errors import InputError
from prescription.base.field import Field, polygons_of
from prescription.base.frame import WGS84, LocalFrame
from prescription.base.messages import Message, listing
from prescription.files.formats import isoxml_codes
from prescription.files.formats.isoxml import TaskSet
from prescription.files.formats.isoxml_fields import Partfield, area_of, partfield, points_of
from prescription.taskmap.formats.isoxml import ddi
from prescription.taskmap.formats.isoxml.linked import Link, link_of, read_linked
from prescription.taskmap.formats.projection import frame_for, zones_of
from prescription.taskmap.formats.request import Request
from prescription.taskmap.formats.result import FileTraits, ListedMap, MapReading, traits_of
from prescription.taskmap.layouts import MAX_CELLS, Passes, Raster, Zones
from prescription.taskmap.model import Metered, TaskMap
from prescription.taskmap.pieces import outline
from prescription.taskmap.rates import rate_quantity

LINKED = "linked shapefile"

_NO_MAP = "no map"

_GAP_SHARE = 0.01

_NEAR_DEG = 0.01

_CELLS_AT_ONCE = 100_000

_LEAST_OVERLAP = 0.05
"""A boundary that shares less of its ground than this with the map is of some other field."""


class NoMapError(InputError):
    """The chosen task sets no rates."""

    def __init__(self, message: str, task: ListedMap) -> None:
        super().__init__(message, "task")
        self.task = task


@dataclass(frozen=True)
class _Product:
    """One layer of a map. `repeat` tells apart setpoints of a zone that are otherwise alike."""

    ddi: int
    id: str
    repeat: int

    @property
    def counts(self) -> float:
        """The raw value of a rate of 1."""
        return ddi.BY_DDI[self.ddi].counts


def read_task(task_set: TaskSet, request: Request) -> MapReading:
    """The map of the task that the user means."""
    tasks = [_Task(task_set, element) for element in task_set.all("TSK")]
    place = task_set.main
    if not tasks:
        fields = ", ".join(repr(field.get("C", "")) for field in task_set.all("PFD")[:12])
        hint = Message(", only fields ({fields}), which {--boundary} can use", fields=fields)
        raise InputError(
            "{place} holds no task{only_fields}. Export it again with the task.",
            place=place,
            only_fields=hint if fields else "",
        )
    mapped = [task for task in tasks if task.kind != _NO_MAP]
    offered = tasks if request.options.task else mapped or tasks[:1]
    task = request.choose("task", offered, lambda task: (task.id, task.name), place)
    taskmap = task.taskmap(request)
    listed = tuple(item.listed() for item in tasks)
    drawn = taskmap.layout.polygons if isinstance(taskmap.layout, Zones) else np.empty(0, object)
    traits = FileTraits.of_shapes(drawn, task_set.main.stat().st_size)
    traits = replace(task.linked_traits or traits, version=task_set.root.get("VersionMajor", ""))
    warnings = tuple(task_set.warnings)
    return MapReading(taskmap, warnings, "isoxml", listed, listed[tasks.index(task)], traits)


def list_tasks(task_set: TaskSet) -> tuple[ListedMap, ...]:
    """Every task of a set."""
    return tuple(_Task(task_set, element).listed() for element in task_set.all("TSK"))


class _Task:
    def __init__(self, task_set: TaskSet, element: Element) -> None:
        self._set, self._element = task_set, element
        self.id = element.get("A", "").strip() or "TSK"
        self.name = element.get("B", "").strip()
        self._grid = element.find("GRD")
        self._drawn = [zone for zone in element.iterfind("TZN") if zone.find("PLN") is not None]
        self._linking = [
            zone for zone in element.iterfind("TZN") if any(map(link_of, zone.iterfind("PDV")))
        ]
        self.linked_traits: FileTraits | None = None

    @property
    def kind(self) -> str:
        if self._grid is not None:
            return f"grid{self._grid.get('I', '').strip()[:3]}"
        if self._drawn:
            return "polygons"
        if self._linking:
            return LINKED
        default = self._element.get("H")
        zones = self._element.xpath("TZN[@A = $code]/PDV", code=default or "none")
        return "flat rate" if zones else _NO_MAP

    def listed(self) -> ListedMap:
        """The task as a line of a list. Its faults are reported only if its map is read."""
        warnings, field = list(self._set.warnings), None
        try:
            field = self._set.linked(self._element, "E", "PFD")
            products = tuple(
                (self._product_name(item), kind.unit if kind else f"DDI {item.ddi}")
                for item in self._products
                for kind in [ddi.BY_DDI.get(item.ddi)]
            )
        except InputError:
            products = ()
        self._set.warnings[:] = warnings
        field_name = "" if field is None else field.get("C", "")
        logs = len(self._element.findall("TLG"))
        return ListedMap(self.id, self.name, self.kind, field_name, products, logs)

    def taskmap(self, request: Request) -> TaskMap:
        place = f"task {self.id} of {self._set.main}"
        product = self._choose_product(request, place)
        source = self._set.linked(self._element, "E", "PFD")
        stated = None if source is None else partfield(self._set, source)
        if link := self._link(product):
            return self._linked_map(link, product, source, stated, request)
        layout: Raster | Zones
        if self._grid is not None:
            layout, rates = self._gridded(self._grid, product, place)
            frame = layout.frame
        else:
            shapes, raw = self._shapes(product, stated)
            frame = frame_for(shapely.total_bounds(shapes), WGS84, f"The map of {place}")
            shapes_m = frame.shapes_to_local(np.array(shapes, object))
            layout, zone = zones_of(shapes_m, raw, f"task {self.id}", self._set.warn)
            rates = raw[zone] / product.counts
        name = self.name or (stated.name if stated else self.id)
        covered = outline(layout)
        field, has_boundary = self._field(Field(name, frame, covered), stated)
        bare_m2 = field.sprayable.difference(covered).area if self.kind == "polygons" else 0
        self._check_special_zones(product, has_gaps=bare_m2 > _GAP_SHARE * field.boundary.area)
        kind, passes = ddi.BY_DDI[product.ddi], None
        if has_boundary and source is not None:
            passes = _passes_of(self._set, source, frame)
        return TaskMap(
            name,
            field,
            layout,
            rates,
            kind.unit,
            metered=self._metered(product),
            product=self._product_name(product),
            passes=passes,
            has_boundary=has_boundary,
        )

    def _link(self, product: _Product) -> Link | None:
        setpoints = (self._setpoint(zone, product) for zone in self._linking)
        links = [link for it in setpoints if it is not None and (link := link_of(it))]
        if len({(link.file, link.column, link.unit) for link in links}) > 1:
            problem = f"task {self.id} points to several maps for one product."
            raise self._set.refuse(self._element, problem, "Name the shapefile itself as the map.")
        if links and self.kind != LINKED:
            self._set.warn(
                "Task {id} has a map of its own, which was read. It also points to a shapefile, "
                "which was not.",
                id=self.id,
            )
            return None
        return next(iter(links), None)

    def _linked_map(
        self,
        link: Link,
        product: _Product,
        source: Element | None,
        stated: Partfield | None,
        request: Request,
    ) -> TaskMap:
        """The rates of a shapefile, with the task's names, boundary and obstacles."""
        reading = read_linked(self._set, link, stated.boundary if stated else None, request)
        for text in reading.warnings:
            self._set.warn(text)
        found, self.linked_traits = reading.taskmap, traits_of(reading)
        name = self.name or (stated.name if stated else self.id)
        field, has_boundary = self._field(replace(found.field, name=name), stated)
        field = replace(field, no_spray=polygons_of(field.no_spray.union(found.field.no_spray)))
        bare_m2 = field.sprayable.difference(outline(found.layout)).area
        self._check_special_zones(product, has_gaps=bare_m2 > _GAP_SHARE * field.boundary.area)
        passes = None
        if has_boundary and source is not None:
            passes = _passes_of(self._set, source, field.frame)
        return replace(
            found,
            name=name,
            field=field,
            metered=self._metered(product),
            product=self._product_name(product) or found.product,
            passes=passes,
            has_boundary=has_boundary,
        )

    def _choose_product(self, request: Request, place: str) -> _Product:
        if self.kind == _NO_MAP:
            listed = self.listed()
            holds = "only logs of work done" if listed.logs else "no rates"
            raise NoMapError(f"{self._set.main}: task {self.id} holds {holds}, and no map.", listed)
        if not (rated := [item for item in self._products if item.ddi in ddi.BY_DDI]):
            found = ", ".join(f"DDI {item.ddi}" for item in self._products) or "nothing"
            problem = f"task {self.id} sets {found}, and no volume, mass or count per area."
            raise self._set.refuse(self._element, problem, "Choose a map of rates.")
        numbered = request.choose(
            "product",
            list(enumerate(rated, 1)),
            lambda item: (str(item[0]), self._product_name(item[1]), item[1].id),
            place,
        )
        return numbered[1]

    @cached_property
    def _zones(self) -> dict[int, Element]:
        zones: dict[int, Element] = {}
        for zone in self._element.iterfind("TZN"):
            code = self._set.whole(zone, "A", "zone code", 0, 2**31)
            # Zones that are drawn do not need their codes, and some writers repeat them.
            if zones.setdefault(code, zone) is not zone and self.kind != "polygons":
                raise self._set.refuse(zone, f"two zones of task {self.id} have the code {code}.")
        return zones

    def _zone(self, owner: Element, attribute: str, what: str) -> Element:
        code = self._set.whole(owner, attribute, what, 0, 255)
        if code not in self._zones:
            raise self._set.refuse(
                owner, f"the {what} is {code}, and task {self.id} has no such zone."
            )
        return self._zones[code]

    @cached_property
    def _products(self) -> list[_Product]:
        if self.kind == "grid2" and self._grid is not None:
            zones = [self._zone(self._grid, "J", "grid's template zone")]
        elif self.kind == "flat rate":
            zones = [self._zone(self._element, "H", "default zone")]
        elif self.kind == LINKED:
            default = self._element.xpath("TZN[@A = $code]", code=self._element.get("H") or "none")
            zones = self._linking + default
        elif self._grid is None:
            zones = self._drawn
        else:
            special, zones = {self._element.get(key) for key in "HIJ"}, list(self._zones.values())
            zones = [zone for zone in zones if zone.get("A") not in special] or zones
        products = list({item: None for zone in zones for item in self._setpoints(zone)})
        if self.kind == "grid2":
            return products
        named = Counter((item.ddi, item.repeat) for item in products if item.id)
        return [item for item in products if item.id or not named[item.ddi, item.repeat]]

    def _setpoints(self, zone: Element) -> dict[_Product, Element]:
        found: dict[_Product, Element] = {}
        seen: Counter[tuple[int, str]] = Counter()
        for setpoint in zone.iterfind("PDV"):
            key = self._set.ddi(setpoint), setpoint.get("C", "").strip()
            found[_Product(*key, seen[key])] = setpoint
            seen[key] += 1
        return found

    def _setpoint(self, zone: Element, product: _Product) -> Element | None:
        setpoints = self._setpoints(zone)
        return setpoints.get(product, setpoints.get(replace(product, id="")))

    def _raw(self, zone: Element, product: _Product) -> int:
        if (setpoint := self._setpoint(zone, product)) is None:
            self._set.warn(
                "Zone {zone} of task {id} sets no rate. It was read as 0.",
                zone=zone.get("A"),
                id=self.id,
            )
            return 0
        return self._set.whole(setpoint, "B", "rate", 0, isoxml_codes.MAX_RAW)

    def _product_element(self, product: _Product) -> Element | None:
        setpoints = self._element.xpath("TZN/PDV[@C = $id]", id=product.id)
        return self._set.linked(next(iter(setpoints), None), "C", "PDT")

    def _product_name(self, product: _Product) -> str:
        element = self._product_element(product)
        return "" if element is None else element.get("B", "").strip()

    def _metered(self, product: _Product) -> Metered:
        group = self._set.name_of(self._product_element(product), "C", "PGP")
        return next((kind for kind, name in ddi.GROUP_NAMES.items() if name == group), "unknown")

    def _gridded(self, grid: Element, product: _Product, place: str) -> tuple[Raster, Floats]:
        number, whole = self._set.number, self._set.whole
        columns, rows = (
            whole(grid, "E", "column count", 1, 2**32),
            whole(grid, "F", "row count", 1, 2**32),
        )
        if columns * rows > MAX_CELLS:
            problem = (
                f"the grid claims {columns:,} × {rows:,} cells, and the limit is {MAX_CELLS:,}."
            )
            raise self._set.refuse(grid, problem)
        south, west = (
            number(grid, "A", "latitude", -90, 90),
            number(grid, "B", "longitude", -180, 180),
        )
        height, width = (
            number(grid, "C", "cell height", 1e-8, 1),
            number(grid, "D", "cell width", 1e-8, 1),
        )
        bounds = west, south, west + columns * width, south + rows * height
        frame = frame_for(bounds, WGS84, f"The grid of {place}")
        raster = Raster(frame, WGS84, west, south, width, height, columns, rows)
        coded = whole(grid, "I", "grid type", 1, 2) == 1
        cell_bytes = 1 if coded else 4 * len(self._products)
        path = self._set.file(grid, "G", ".bin")
        if (size := path.stat().st_size) != raster.size * cell_bytes:
            raise InputError(
                "{path} has {size:,} bytes, but a grid of {columns:,} × {rows:,} cells needs "
                "{needed:,}: it is cut off, or of another map. Copy the whole TASKDATA folder "
                "again.",
                path=path,
                size=size,
                columns=columns,
                rows=rows,
                needed=raster.size * cell_bytes,
            )
        if coded:
            return raster, self._decoded(grid, np.fromfile(path, np.uint8), product)
        return raster, self._cell_rates(path, raster, product)

    def _cell_rates(self, path: Path, raster: Raster, product: _Product) -> Floats:
        rates, layers = np.empty(raster.size), len(self._products)
        with path.open("rb") as file:
            for start in range(0, raster.size, _CELLS_AT_ONCE):
                raw = np.fromfile(file, "<i4", _CELLS_AT_ONCE * layers)
                raw = raw[self._products.index(product) :: layers]
                if raw.min() < 0:
                    row, column = divmod(start + int(raw.argmin()), raster.columns)
                    raise InputError(
                        "{path} holds a negative rate (raw {raw}) in row {row} from the south, "
                        "column {column}. Export the task again.",
                        path=path,
                        raw=raw.min(),
                        row=row + 1,
                        column=column + 1,
                    )
                np.divide(raw, product.counts, out=rates[start : start + _CELLS_AT_ONCE])
        return rates

    def _decoded(self, grid: Element, codes: Ints, product: _Product) -> Floats:
        raw = np.zeros(256, np.int32)
        for code in np.flatnonzero(np.bincount(codes)).tolist():
            if code in self._zones:
                raw[code] = self._raw(self._zones[code], product)
            elif code in (0, 255):  # Writers use these for "no zone".
                self._set.warn(
                    "The grid's code {code} has no zone. Its cells were read as 0.", code=code
                )
            else:
                problem = f"the grid uses zone {code}, which task {self.id} does not have."
                raise self._set.refuse(grid, problem)
        return (raw / product.counts)[codes]

    def _shapes(
        self, product: _Product, stated: Partfield | None
    ) -> tuple[list[shapely.MultiPolygon], Ints]:
        if not self._drawn:
            zones = [self._zone(self._element, "H", "default zone")]
            pairs = [(zones[0], stated.boundary if stated else shapely.MultiPolygon())]
        else:
            # With several products, each has its own set of zones.
            own = [zone for zone in self._drawn if self._setpoint(zone, product) is not None]
            pairs = [
                (zone, area_of(self._set, [polygon]))
                for zone in (own if len(self._products) > 1 else self._drawn)
                for polygon in zone.iterfind("PLN")
            ]
        if not (pairs := [(zone, shape) for zone, shape in pairs if not shape.is_empty]):
            problem = f"task {self.id} has neither a grid, nor zones or a boundary with any area."
            raise self._set.refuse(self._element, problem)
        raw = np.array([self._raw(zone, product) for zone, _ in pairs])
        return [shape for _, shape in pairs], raw

    def _field(self, extent: Field, stated: Partfield | None) -> tuple[Field, bool]:
        """The stated field if its boundary is of this map, or else the map's own outline."""
        if stated is None:
            return extent, False
        names = replace(extent, name=stated.name, farm=stated.farm, customer=stated.customer)
        covered = extent.frame.shapes_from_local(extent.boundary.envelope).envelope
        if not stated.boundary.is_empty:
            least = _LEAST_OVERLAP * min(covered.area, stated.boundary.area)
            if stated.boundary.intersection(covered).area >= least:
                place = f"Field {stated.name!r} of {self._set.main}"
                frame_for(stated.boundary.bounds, WGS84, place)
                return stated.in_frame(extent.frame, self._set.warn), True
            self._set.warn(
                "The boundary of field {name!r} does not lie under the map of task {id}. It was "
                "ignored: check that the map is of the right field.",
                name=stated.name,
                id=self.id,
            )
        # The obstacles and guidance lines hold even so, if they are anywhere near.
        near = covered.buffer(_NEAR_DEG)
        marks = tuple(mark for mark in stated.marks if mark.shape.intersects(near))
        if stated.boundary.is_empty and (far := [it for it in stated.marks if it not in marks]):
            self._set.warn(
                "Field {name!r} has shapes far from the map: {far}.",
                name=stated.name,
                far=listing(far),
            )
        around = polygons_of(shapely.make_valid(extent.frame.shapes_from_local(extent.boundary)))
        own = replace(stated, boundary=around, marks=marks).in_frame(extent.frame, self._set.warn)
        return replace(names, no_spray=own.no_spray, guidance=own.guidance), False

    def _check_special_zones(self, product: _Product, *, has_gaps: bool) -> None:
        """Warn of rates that a terminal would apply where weedrx applies none."""
        kind = ddi.BY_DDI[product.ddi]
        default = "by default, as it may where no zone is drawn" if has_gaps else "by default"
        for key, when in {"H": default, "I": "with no position", "J": "outside the field"}.items():
            if not self._element.get(key):
                continue
            try:
                zone = self._zone(self._element, key, f"zone for use {when}")
                setpoint = self._setpoint(zone, product)
                is_blank = setpoint is None or (link_of(setpoint) and not setpoint.get("B"))
                raw = 0 if is_blank else self._raw(zone, product)
            except InputError:
                self._set.warn(
                    "The zone that task {id} names for use {when} is missing or faulty.",
                    id=self.id,
                    when=when,
                )
                continue
            if raw and (key != "H" or has_gaps):
                rate = rate_quantity(raw / kind.counts, kind.unit, self._metered(product))
                self._set.warn(
                    "Task {id} tells a display to apply {rate} {when}. weedrx applies nothing "
                    "there.",
                    id=self.id,
                    rate=rate,
                    when=when,
                )


def _passes_of(task_set: TaskSet, element: Element, frame: LocalFrame) -> Passes | None:
    """The passes of a PFD element that has one straight guidance line with a width."""
    lines = [line for line in element.iter("LSG") if line.get("A") == isoxml_codes.GUIDANCE]
    if len(lines) != 1 or len(lines[0]) != 2 or not lines[0].get("C", "").isdecimal():
        return None
    x_m, y_m = frame.to_local(*points_of(task_set, lines[0]).T)
    width_m = float(lines[0].attrib["C"]) / 1000
    if not (np.isfinite([x_m, y_m]).all() and 1 <= width_m <= 100):
        return None
    heading_deg = np.degrees(np.arctan2(x_m[1] - x_m[0], y_m[1] - y_m[0])) % 360
    return Passes(float(x_m[0]), float(y_m[0]), float(heading_deg), width_m)
