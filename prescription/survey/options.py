"""Settings that say how to read a survey. Most only settle what a file leaves open."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Literal

from pydantic import field_validator

from prescription.base.options import Names, option
from prescription.base.units import SMALL_AREA
from prescription.files.options import PointOptions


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
        "name gives the unit (plants_per_m2) or a column gives the area (quadrat_m2). Ratings need "
        "none.",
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
        "The plants that each rating, score or other word stands for: none=0,low=1-5,high=6-40. "
        "They are per quadrat if one is given, and else per m² (per ft² in US units).",
        metavar="NAME=BOUNDS,...",
    )
    aimed: str | None = option(
        None,
        "The column that says yes for each sample that was taken because weeds were seen there. "
        "A column named aimed or targeted is found without this.",
        metavar="COLUMN",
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
