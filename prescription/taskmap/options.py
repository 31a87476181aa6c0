"""Settings for reading a map and for exporting it."""

from __future__ import annotations

from typing import Annotated, ClassVar, Literal

from pydantic import AfterValidator, field_validator

from prescription.base.options import Options, option
from prescription.base.units import LENGTH, SMALL_AREA
from prescription.taskmap.rates import unit_named

FileFormat = Literal["isoxml", "shapefile", "geojson", "geotiff", "kml"]
IsoxmlVersion = Literal["3.3", "4.3"]
IsoxmlMap = Literal["grid1", "grid2", "polygons"]
GridEdge = Literal["clear", "centre"]


def _one_or_several(value: str | tuple[str, ...] | None) -> str | tuple[str, ...] | None:
    names = tuple(dict.fromkeys(value)) if isinstance(value, tuple) else ()
    return names if len(names) > 1 else names[0] if names else value or None


class ExportOptions(Options):
    """The terminal, and the limits that the map is fitted to. Flags overrule a profile."""

    title: ClassVar[str] = "Terminal and files"

    terminal: Annotated[str | tuple[str, ...] | None, AfterValidator(_one_or_several)] = option(
        None,
        "Lay the USB drive out for this display and fit the map to its limits. A name from "
        "'weedrx terminals', or your own .toml profile. Give it twice for one USB drive that "
        "serves both.",
        metavar="NAME",
        file_suffixes=(".toml",),
    )
    levels: int | None = option(
        None,
        "Use at most this many rates, 0 being one of them: those that lose least.",
        metavar="N",
        ge=2,
        le=10_000,
    )
    min_patch: float | None = option(
        None,
        "Merge each patch smaller than this into the neighbour that loses least.",
        metavar="M2",
        measure=SMALL_AREA,
        gt=0,
    )
    max_polygons: int | None = option(
        None, "Merge patches until there are at most this many polygons.", metavar="N", ge=1
    )
    max_vertices: int | None = option(
        None, "Cut up polygons that have more vertices than this.", metavar="N", ge=8
    )
    holes: bool = option(True, "Allow polygons with holes; otherwise they are cut apart.")
    grid_cell: float | None = option(
        None,
        "Cell size of exported grids. By default 1 m, if the display takes so many cells.",
        metavar="M",
        measure=LENGTH,
        ge=0.25,
        le=100,
    )
    grid_edge: GridEdge | None = option(
        None,
        "Grid cells on the boundary. With 'clear', the default, a cell that reaches outside is "
        "0. With 'centre' it keeps its rate if its centre is inside, which is only for a display "
        "that shuts sections at the boundary.",
        metavar="RULE",
    )
    max_cells: int | None = option(
        None, "Coarsen the grid until it has at most this many columns and rows.", metavar="N", ge=4
    )
    isoxml_version: IsoxmlVersion | None = option(
        None, "The version of ISO-XML; 3.3 unless the display's profile says.", metavar="VERSION"
    )
    isoxml_map: IsoxmlMap | None = option(
        None,
        "How ISO-XML holds the rates: a grid of type 1 or 2, or polygon zones; grid2 unless the "
        "display's profile says.",
        metavar="KIND",
    )
    position_lost: Literal["off", "spray"] = option(
        "off",
        "What an ISO-XML display does with no position. 'spray' holds the map's commonest rate, "
        "even over keep-out ground.",
        metavar="ACTION",
    )
    stick_folder: str | None = option(
        None,
        "The USB drive's folder for shapefiles, where your display differs from its profile.",
        metavar="FOLDER",
    )
    spots_as_boundary: bool = option(
        False,
        "Write the ground to spray as a field boundary with no rates, for a display that does not "
        "shut sections on a rate of 0. All of it gets one rate.",
    )
    prj: bool = option(True, "Put a .prj file beside the shapefile.")

    @property
    def terminals(self) -> tuple[str, ...]:
        """The names in `terminal`, which is a plain name where there is only one."""
        return (self.terminal,) if isinstance(self.terminal, str) else self.terminal or ()


class MapOptions(Options):
    """Which map of a file is meant, and what its numbers are."""

    title: ClassVar[str] = "The map to read"

    task: str | None = option(
        None,
        "Where there are several maps: a task's id or name, a layer, or a file in a folder or zip.",
        metavar="ID",
    )
    product: str | None = option(
        None,
        "Where a task has several products, or a GeoTIFF several bands: its name, id or number.",
        metavar="NAME",
    )
    rate_column: str | None = option(
        None, "The column of MAP that holds the rates.", metavar="NAME"
    )
    rate_unit: str | None = option(
        None,
        "The unit of MAP's rates, if its file does not say: l/ha, gal/ac, kg/ha, lb/ac, ...",
        metavar="UNIT",
    )

    @field_validator("rate_unit")
    @classmethod
    def _known_unit(cls, text: str | None) -> str | None:
        return None if text is None else unit_named(text).name
