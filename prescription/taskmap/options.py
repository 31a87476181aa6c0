"""Settings for reading a map and for exporting it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, TypeVar

from pydantic import AfterValidator, field_validator

from prescription.base.errors import InputError
from prescription.base.messages import Message
from prescription.base.options import Options, option
from prescription.base.units import LENGTH, SMALL_AREA
from prescription.taskmap.rates import Unit, find_unit, unit_named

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
        "Lay the stick out for this terminal and fit the map to its limits. "
        "A name from 'weedrx terminals', or your own .toml profile. Give it twice for one stick "
        "that serves both.",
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
        "Cell size of exported grids. By default 1 m, if the terminal takes so many cells.",
        metavar="M",
        measure=LENGTH,
        ge=0.25,
        le=100,
    )
    grid_edge: GridEdge | None = option(
        None,
        "Grid cells on the boundary. With 'clear', the default, a cell that reaches outside is 0. "
        "With 'centre' it keeps its rate if its centre is inside, which is only for a terminal "
        "that shuts sections at the boundary.",
        metavar="RULE",
    )
    max_cells: int | None = option(
        None, "Coarsen the grid until it has at most this many columns and rows.", metavar="N", ge=4
    )
    isoxml_version: IsoxmlVersion | None = option(
        None, "The version of ISO-XML; 3.3 unless the terminal's profile says.", metavar="VERSION"
    )
    isoxml_map: IsoxmlMap | None = option(
        None,
        "How ISO-XML holds the rates: a grid of type 1 or 2, or polygon zones; grid2 unless the "
        "terminal's profile says.",
        metavar="KIND",
    )
    position_lost: Literal["off", "spray"] = option(
        "off",
        "What an ISO-XML terminal does with no position. 'spray' holds the map's commonest rate, "
        "even over keep-out ground.",
        metavar="ACTION",
    )
    stick_folder: str | None = option(
        None,
        "The stick's folder for shapefiles, where your terminal differs from its profile.",
        metavar="FOLDER",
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


T = TypeVar("T")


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
                raise InputError(
                    "{place} offers several: {listing}. Choose with {flag}.",
                    setting,
                    place=place,
                    listing=listing,
                    flag=flag,
                )
            if len(items) > 1:
                self.warn(
                    Message(
                        "This is the first of {listing}. Choose another with {flag}.",
                        listing=listing,
                        flag=flag,
                    )
                )
            return items[0]
        key = wanted.strip().casefold()
        found = [i for i, spellings in enumerate(known) if key == spellings[0].casefold()]
        found = found or [
            i for i, spellings in enumerate(known) if key in map(str.casefold, spellings)
        ]
        if len(found) != 1:
            problem = "is not unique" if found else "is not"
            raise InputError(
                "{flag} {wanted!r} {problem} in {place}, which offers: {listing}.",
                setting,
                flag=flag,
                wanted=wanted,
                problem=problem,
                place=place,
                listing=listing,
            )
        return items[found[0]]

    def unit(self, stated: str, place: str) -> tuple[Unit, str]:
        """The unit of a file that may or may not state one, and the stated one if overruled."""
        own = find_unit(stated)
        if self.options.rate_unit is None:
            if own is None:
                says = f"gives its unit as {stated[:40]!r}, which is no unit of rate"
                raise InputError(
                    "{place} {says}. "
                    "Give it with {--rate-unit}, such as l/ha or gal/ac: weedrx never guesses one.",
                    "rate_unit",
                    place=place,
                    says=says if stated else "does not say what unit its rates are in",
                )
            return own, ""
        given = unit_named(self.options.rate_unit)
        if own is None and stated:
            self.warn(
                Message(
                    "{place} gives its unit as {stated!r}. It was read as {name}.",
                    place=place,
                    stated=stated[:40],
                    name=given.name,
                )
            )
        if own is None or own == given:
            return given, ""
        self.warn(
            Message(
                "{place} says that its rates are in {name}, but {--rate-unit} says {name2}. "
                "They were read as {name2}. Check which is right.",
                place=place,
                name=own.name,
                name2=given.name,
            )
        )
        return given, own.name
