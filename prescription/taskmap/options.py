"""What the user may have to say about a map that is to be read."""

from __future__ import annotations

from typing import ClassVar

from pydantic import field_validator

from prescription.options import Options, option
from prescription.taskmap.rates import unit_named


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
