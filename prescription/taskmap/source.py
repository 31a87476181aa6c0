"""What the readers of all formats share: choosing among maps, units, and placing a map."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import shapely
from pyproj import Transformer
from pyproj.exceptions import ProjError

from prescription.arrays import Floats, Geometries, Ints
from prescription.errors import InputError
from prescription.frame import WGS84, LocalFrame
from prescription.taskmap.ground import single_polygons
from prescription.taskmap.layouts import Zones
from prescription.taskmap.model import TaskMap
from prescription.taskmap.rates import Unit, find_unit, unit_named

if TYPE_CHECKING:
    from prescription.taskmap.options import MapOptions

T = TypeVar("T")

MAX_SPAN_M = 50_000
MAX_ZONE_VERTICES = 5_000_000
_GAP_M = 0.1
_SNAP_M = 0.005


@dataclass(frozen=True)
class Listed:
    """One of the maps in a file: a task, a layer, or a file in a folder.

    Attributes:
        kind: "grid1", "grid2", "polygons", "flat rate" or "no map" for a task; else its format.
        products: The name and unit of each product of a task.
        logs: How many time logs a task has.
    """

    id: str
    name: str
    kind: str
    field: str = ""
    products: tuple[tuple[str, str], ...] = ()
    logs: int = 0


@dataclass(frozen=True)
class Traits:
    """What a terminal would meet in a map's file, before any repair.

    Attributes:
        size_bytes: Of TASKDATA.XML, or of a shapefile's three parts.
        version: The major version of ISO-XML.
        polygons: Their number; the next three count those of each sort.
    """

    size_bytes: int = 0
    crs: str = WGS84
    version: str = ""
    polygons: int = 0
    invalid: int = 0
    multipart: int = 0
    with_holes: int = 0
    most_vertices: int = 0

    @classmethod
    def of_shapes(cls, shapes: Geometries, size_bytes: int = 0, crs: str = WGS84) -> Traits:
        """The traits of a file that holds these polygons."""
        parts = shapely.get_parts(shapes)
        return cls(
            size_bytes,
            crs,
            polygons=len(parts),
            invalid=int((~shapely.is_valid(shapes)).sum()),
            multipart=int((shapely.get_num_geometries(shapes) > 1).sum()),
            with_holes=int((shapely.get_num_interior_rings(parts) > 0).sum()),
            most_vertices=int(shapely.get_num_coordinates(parts).max(initial=0)),
        )


@dataclass(frozen=True, eq=False)
class MapReading:
    """A map, and what reading it found.

    Attributes:
        warnings: Every repair, and whatever else deserves a second look.
        file_format: "weedrx" for a map.gpkg; else "isoxml", "shapefile", "geojson" and so on.
        listed: All the maps there, if the format can hold several.
        chosen: Which of them this is.
        traits: Of its file, if that is one for terminals.
    """

    taskmap: TaskMap
    warnings: tuple[str, ...] = ()
    file_format: str = "weedrx"
    listed: tuple[Listed, ...] = ()
    chosen: Listed | None = None
    traits: Traits | None = None


@dataclass(frozen=True)
class Request:
    """The user's options, and whether the first of several maps will do when they name none."""

    options: MapOptions
    first_will_do: bool
    warn: Callable[[str], None]

    def choose(
        self, setting: str, items: Sequence[T], names: Callable[[T], Sequence[str]], place: str
    ) -> T:
        """The item that an option names. Each has several `names`, of which the first is unique."""
        wanted, flag = getattr(self.options, setting), f"--{setting.replace('_', '-')}"
        known = [[name for name in dict.fromkeys(names(item)) if name] for item in items]
        listing = "; ".join(" ".join([first, *map(repr, rest[:1])]) for first, *rest in known[:20])
        if wanted is None:
            if len(items) > 1 and not self.first_will_do:
                raise InputError(f"{place} offers several: {listing}. Choose with {flag}.", setting)
            if len(items) > 1:
                self.warn(f"This is the first of {listing}. Choose another with {flag}.")
            return items[0]
        key = wanted.strip().casefold()
        found = [i for i, spellings in enumerate(known) if key == spellings[0].casefold()]
        found = found or [
            i for i, spellings in enumerate(known) if key in map(str.casefold, spellings)
        ]
        if len(found) != 1:
            problem = "is not unique" if found else "is not"
            raise InputError(
                f"{flag} {wanted!r} {problem} in {place}, which offers: {listing}.", setting
            )
        return items[found[0]]

    def unit(self, stated: str, place: str) -> tuple[Unit, str]:
        """The unit of a file that may or may not state one, and the stated one if overruled."""
        own = find_unit(stated)
        if self.options.rate_unit is None:
            if own is None:
                says = f"gives its unit as {stated[:40]!r}, which is no unit of rate"
                raise InputError(
                    f"{place} {says if stated else 'does not say what unit its rates are in'}. "
                    "Give it with --rate-unit, such as l/ha or gal/ac: weedrx never guesses one.",
                    "rate_unit",
                )
            return own, ""
        given = unit_named(self.options.rate_unit)
        if own is None and stated:
            self.warn(f"{place} gives its unit as {stated[:40]!r}. It was read as {given.name}.")
        if own is None or own == given:
            return given, ""
        self.warn(
            f"{place} says that its rates are in {own.name}, but --rate-unit says {given.name}. "
            f"They were read as {given.name}. Check which is right."
        )
        return given, own.name


def frame_for(bounds: Sequence[float], crs: str, place: str) -> LocalFrame:
    """The local frame of a map with these bounds in `crs`, if that is a field's size."""
    west, south, east, north = bounds
    try:
        corners = [west, east], [south, north]
        if crs != WGS84:
            corners = Transformer.from_crs(crs, WGS84, always_xy=True).transform(*corners)
    except ProjError as error:
        raise InputError(
            f"{place} is in a coordinate system that cannot be placed on the globe. "
            "Save it in WGS 84 longitude and latitude."
        ) from error
    lon, lat = np.array(corners)
    if not ((abs(lon) <= 180).all() and (abs(lat) <= 85).all()):
        raise InputError(
            f"{place} has coordinates such as {west:.7g}, {south:.7g}, which are no field's "
            "longitude and latitude. Save it with its coordinate system (a shapefile's .prj)."
        )
    span_m = 111_320 * np.hypot(np.ptp(lon) * np.cos(np.radians(lat.mean())), np.ptp(lat))
    if span_m > MAX_SPAN_M:
        raise InputError(
            f"{place} spans {span_m / 1000:,.0f} km, and the limit for one map is "
            f"{MAX_SPAN_M // 1000} km. Check its coordinates, or split it into fields."
        )
    return LocalFrame.near(lon.mean(), lat.mean())


def zones_of(
    shapes_m: Geometries, rates: Floats | Ints, place: str, warn: Callable[[str], None]
) -> tuple[Zones, Ints]:
    """Polygons as zones whose shared edges match, and the index of each zone's polygon.

    Where polygons overlap the smaller one counts, as a patch drawn on a background does; between
    equals, the lower rate.
    """
    if shapely.get_num_coordinates(shapes_m).sum() > MAX_ZONE_VERTICES:
        raise InputError(
            f"{place} has more than {MAX_ZONE_VERTICES:,} vertices, which is the limit. "
            "Simplify it, or save it as a GeoTIFF."
        )
    parts, source = single_polygons(shapely.make_valid(shapes_m, method="structure"))
    if len(parts) > 1 and not shapely.coverage_is_valid(parts, gap_width=_GAP_M):
        order = np.lexsort((rates[source], shapely.area(parts).round(2)))
        area_m2 = shapely.area(parts).sum()
        cleaned = shapely.coverage_clean(
            parts[order], gap_width=_GAP_M, snapping_distance=_SNAP_M, merge_strategy="min_index"
        )
        parts, kept = single_polygons(cleaned)
        source = source[order][kept]
        if (overlap_m2 := area_m2 - shapely.area(parts).sum()) > max(1, 1e-4 * area_m2):
            warn(
                f"The polygons of {place} overlap by {overlap_m2:,.0f} m². There, the smaller "
                "polygon's rate was taken."
            )
    if not len(parts):
        raise InputError(f"{place} holds no polygon that encloses any ground.")
    return Zones(parts), source
