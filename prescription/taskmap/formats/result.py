"""The result of reading a map's file."""

from __future__ import annotations

from dataclasses import dataclass

import shapely

from prescription.base.arrays import Geometries
from prescription.base.frame import WGS84
from prescription.taskmap.model import TaskMap


@dataclass(frozen=True)
class ListedMap:
    """One of the maps in a file: a task, a layer, or a file in a folder.

    Attributes:
        kind: "grid1", "grid2", "polygons", "linked shapefile", "flat rate" or "no map" for a
            task; else its format.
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
class FileTraits:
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
    def of_shapes(cls, shapes: Geometries, size_bytes: int = 0, crs: str = WGS84) -> FileTraits:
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
    """

    taskmap: TaskMap
    warnings: tuple[str, ...] = ()
    file_format: str = "weedrx"
    listed: tuple[ListedMap, ...] = ()
    chosen: ListedMap | None = None
    _traits: FileTraits | None = None


def traits_of(reading: MapReading) -> FileTraits | None:
    """The traits of a map's file, if that is one for terminals. They are not promised to users."""
    return reading._traits
