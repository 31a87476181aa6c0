"""Terminal profiles: how a terminal wants its stick, and what it can take."""

from __future__ import annotations

import re
from functools import cache
from typing import Annotated, Literal, Self

import pydantic

from prescription.base.errors import InputError
from prescription.base.options import Options, option
from prescription.base.output.names import LONGEST_STEM
from prescription.base.presets import preset_names, preset_path
from prescription.base.units import UnitSystem
from prescription.taskmap.options import GridEdge, IsoxmlMap, IsoxmlVersion

TerminalFormat = Literal["isoxml", "shapefile", "geotiff", "kml"]
_ColumnName = Annotated[str, pydantic.Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,9}$")]


class Terminal(Options):
    """A profile, as its TOML file gives it. A limit that is None is not known."""

    label: str = option(..., "The display's name, as its maker writes it.")
    formats: tuple[TerminalFormat, ...] = option(..., "What it reads, best first.", min_length=1)
    evidence: Literal["manual", "source code", "second-hand"] = option(
        "second-hand", "What the folder and the maker's own limits rest on."
    )
    source: str = option("", "Where the facts come from.")
    folder: str = option(
        "", "The USB drive's folder for any format but ISO-XML; empty for the top."
    )
    other_folders: tuple[str, ...] = option((), "Folders that other sources name.")
    column: _ColumnName = option("RATE", "The name of the rate column.")
    zero_columns: tuple[_ColumnName, ...] = option((), "Further numeric columns, filled with 0.")
    unit_column: bool = option(True, "Repeat the rates in a column named for their unit.")
    prj: bool = option(True, "Write a .prj file.")
    longest_name: int = option(
        LONGEST_STEM, "Most letters in a file's name, less its ending.", ge=8, le=100
    )
    units: UnitSystem | None = option(None, "The only units in which it takes rates.")
    isoxml_version: IsoxmlVersion = option("3.3", "The version of ISO-XML.")
    isoxml_map: IsoxmlMap = option("grid2", "How it takes rates.")
    levels: int | None = option(None, "Most rates, 0 included.", ge=2)
    max_cells: int | None = option(None, "Most columns, and most rows, of a grid.", ge=4)
    grid_edge: GridEdge = option("clear", "'centre' if it shuts sections at the boundary itself.")
    max_polygons: int | None = option(None, "Most polygons.", ge=1)
    max_vertices: int | None = option(None, "Most vertices of one polygon.", ge=8)
    holes: bool = option(True, "Whether polygons may have holes.")
    max_megabytes: float | None = option(None, "Largest TASKDATA.XML, or shapefile.", gt=0)
    max_area_ha: float | None = option(None, "Largest field.", gt=0)
    narrow_patches: bool = option(True, "Whether it switches for patches narrower than the boom.")
    boundary_folder: str = option("", "The folder for a boundary that goes with a GeoTIFF.")
    swath_m: float | None = option(None, "A drone's swath, which gets one rate.", gt=0, le=30)
    spots_as_boundary: bool = option(False, "Whether it needs the spots as a field's boundary.")
    steps: tuple[str, ...] = option((), "What the operator must know or set, for the cab note.")

    @pydantic.field_validator("folder", "boundary_folder")
    @classmethod
    def _on_the_stick(cls, folder: str) -> str:
        return stick_folder(folder)

    @pydantic.model_validator(mode="after")
    def _columns_are_clear(self) -> Self:
        columns = [name.upper() for name in (self.column, *self.zero_columns)]
        if len(set(columns)) < len(columns):
            raise InputError(
                "The profile {label!r} names a column twice.", "terminal", label=self.label
            )
        return self

    @classmethod
    def named(cls, name: str) -> Terminal:
        """A shipped profile, or the user's own if `name` ends in .toml."""
        path = preset_path("terminal", name)
        try:
            return cls.parse({}, file=path)
        except InputError as error:
            # A profile's keys are not flags, though `parse` names a missing one as if it were.
            message = re.sub(r"^--(\S+)", lambda flag: f"{path}: {flag[1]}", str(error))
            raise InputError(message, "terminal") from error

    @classmethod
    def shipped(cls) -> dict[str, Terminal]:
        """Every shipped profile, by name."""
        return {name: _shipped(name) for name in preset_names("terminal")}

    @property
    def place(self) -> str:
        """Where its best format goes on the stick."""
        return (
            "TASKDATA/" if self.formats[0] == "isoxml" else f"{self.folder}/".lstrip("/") or "(top)"
        )

    @property
    def trust(self) -> str:
        """A sentence on how far the profile can be relied on."""
        basis = {
            "manual": "follows the maker's manual",
            "source code": "follows the program's source code",
            "second-hand": "rests on second-hand, unverified reports",
        }
        return (
            f"The profile '{self.label}' {basis[self.evidence]}, and has not been tried on a "
            "display."
        )


@cache
def _shipped(name: str) -> Terminal:
    return Terminal.named(name)


def stick_folder(text: str) -> str:
    """A folder inside the stick, with forward slashes."""
    parts = [part for part in re.split(r"[\\/]", text.strip()) if part not in ("", ".")]
    if any(part.strip(". ") == "" or re.search(r'[<>:"|?*\x00-\x1f]', part) for part in parts):
        raise InputError(
            "{text!r} is not a folder inside the USB drive. Write it like AgData/Prescriptions.",
            "stick_folder",
            text=text,
        )
    return "/".join(parts)
