"""Settings that say how to read tables, positions and a field's files."""

from __future__ import annotations

import codecs
from dataclasses import dataclass, fields
from pathlib import Path
from typing import ClassVar, Literal, Self

from pydantic import field_validator, model_validator

from prescription.base.errors import InputError
from prescription.base.external_references import check_crs
from prescription.base.messages import Message
from prescription.base.options import LonLat, Options, option
from prescription.base.units import LENGTH


class TableOptions(Options):
    """How to read any table."""

    title: ClassVar[str] = "Survey"

    sheet: str | None = option(
        None, "Which sheet, layer or file in a zip to read, if several could do; or all."
    )
    decimal: Literal["point", "comma"] | None = option(
        None, "The decimal mark, if the file leaves open what 1,234 or 1.234 means."
    )
    encoding: str | None = option(
        None, "The code page of files that are not Unicode, such as cp1250, if names look wrong."
    )

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            b"0000".decode(name or "ascii", "replace")
        except LookupError:
            raise ValueError("Name an encoding such as utf-8, cp1252 or cp1250") from None
        return name and codecs.lookup(name).name


class PointOptions(TableOptions):
    """How to find the positions in a table."""

    crs: str | None = option(
        None,
        "The coordinate system of files that do not state one. Longitude and latitude need none.",
        metavar="EPSG:N",
    )
    origin: LonLat | None = option(
        None,
        "Where on the globe x = 0, y = 0 lies, for positions in local metres (x east, y north).",
        metavar="LON,LAT",
    )
    x_column: str | None = option(
        None, "The column of longitude or easting, if its name is unusual.", metavar="COLUMN"
    )
    y_column: str | None = option(
        None, "The column of latitude or northing, if its name is unusual.", metavar="COLUMN"
    )

    @field_validator("crs")
    @classmethod
    def _names_no_file(cls, crs: str | None) -> str | None:
        check_crs(crs or "", Message("{--crs}"))
        return crs

    @model_validator(mode="after")
    def _one_way_to_place(self) -> Self:
        if self.crs and self.origin:
            raise InputError(
                "Give {--crs} for map coordinates or {--origin} for local metres, not both.",
                "origin",
            )
        if (self.x_column is None) != (self.y_column is None):
            raise InputError("Give {--x-column} and {--y-column} together.", "x_column")
        return self


class FieldOptions(Options):
    """The boundary, the no-spray zones and the names on the map."""

    title: ClassVar[str] = "Field"

    boundary: Path | None = option(
        None,
        "The field's outline: GeoJSON, shapefile, GeoPackage, KML, a GPX track, ISO-XML or a zip. "
        "Without it, the outline of the samples is used.",
        metavar="FILE",
    )
    field: str | None = option(
        None, "Which field, when the boundary file holds several: a name, COLUMN=VALUE, a,b or all."
    )
    spray_inside: str | None = option(
        None,
        "Outlines inside the field that are crop, and so get spray: a name, a,b or all. Any other "
        "is taken for a pond or a yard, and gets none.",
        metavar="NAME",
    )
    no_spray: tuple[Path, ...] = option(
        (), "Areas, lines or points that get no spray. May be given more than once.", metavar="FILE"
    )
    buffer: float = option(
        0.0,
        "Unsprayed distance round no-spray zones and holes. Take it from the label.",
        metavar="M",
        measure=LENGTH,
        ge=0,
        le=1000,
    )
    edge_buffer: float = option(
        0.0,
        "Unsprayed strip inside the outer boundary.",
        metavar="M",
        measure=LENGTH,
        ge=0,
        le=1000,
    )
    name: str | None = option(
        None, "The field's name on the display and the report, if not that in the boundary file."
    )
    farm: str | None = option(None, "The farm's name, for the display and the report.")
    customer: str | None = option(None, "The grower's name, for the display and the report.")


Origin = tuple[float, float] | None


@dataclass(frozen=True)
class FileHints:
    """How to read a file that does not state its coordinate system, code page or decimal mark."""

    crs: str | None = None
    origin: Origin = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None

    @classmethod
    def of(cls, *groups: Options) -> FileHints:
        """Take the hints from whichever groups of options have them. The first group wins."""
        given = {key: value for it in reversed(groups) for key, value in vars(it).items() if value}
        return cls(**{it.name: given[it.name] for it in fields(cls) if it.name in given})
