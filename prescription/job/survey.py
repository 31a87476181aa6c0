"""Settings that say how to read a survey. Most only settle what a file leaves open."""

from __future__ import annotations

import codecs
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

from pydantic import field_validator, model_validator

from prescription.errors import InputError
from prescription.options import LonLat, Names, Options, option
from prescription.outside_files import check_crs
from prescription.units import SMALL_AREA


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
        None,
        "The code page of files that are not Unicode, such as cp1250, if names look wrong.",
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
        check_crs(crs or "", "--crs")
        return crs

    @model_validator(mode="after")
    def _one_way_to_place(self) -> Self:
        if self.crs and self.origin:
            raise InputError(
                "Give --crs for map coordinates or --origin for local metres, not both.", "origin"
            )
        if (self.x_column is None) != (self.y_column is None):
            raise InputError("Give --x-column and --y-column together.", "x_column")
        return self


class SurveyOptions(PointOptions):
    """How to read weed counts."""

    value: Names = option(
        None,
        "The column of counts. For several species name several, as a,b; a+b adds two up.",
        metavar="COLUMN",
    )
    quadrat: float | None = option(
        None,
        'The area searched for each count, such as 0.25 or "1 ft2". Needed unless the column\'s '
        "name gives the unit (plants_per_m2) or a column gives the area (quadrat_m2).",
        metavar="M2",
        measure=SMALL_AREA,
        ge=1e-4,
        le=10_000,
    )
    species: Names = option(
        None, "Which species to map, as a,b or all, when each has rows of its own."
    )
    absent: Literal["zero", "missing"] | None = option(
        None, "What it means when a point has rows for other species but none for this one."
    )
    date: str | None = option(
        None,
        "Which visit to map when the file holds several: a day, FROM..TO, latest or all.",
        metavar="YYYY-MM-DD",
    )
    date_order: Literal["dmy", "mdy"] | None = option(
        None, "Whether 01/02/2026 starts with the day or the month."
    )
    classes: Names = option(
        None,
        "What ratings or other words stand for, as counts: none=0,low=1-5,high=6-40.",
        metavar="NAME=BOUNDS,...",
    )
    join: Path | None = option(
        None, "A sheet of counts to join to the survey's waypoints by number.", metavar="FILE"
    )
    join_on: str | None = option(
        None, "The column of waypoint numbers in that sheet.", metavar="COLUMN"
    )

    @field_validator("date", mode="before")
    @classmethod
    def _date_as_text(cls, value: Any) -> Any:
        """TOML reads a date without quotes as a date."""
        return value.isoformat()[:10] if hasattr(value, "isoformat") else value
