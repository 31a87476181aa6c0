"""Settings that say where the field is and what must stay unsprayed."""

from __future__ import annotations

from pathlib import Path
from typing import ClassVar

from prescription.options import Options, option
from prescription.units import LENGTH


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
        None,
        "Which field, when the boundary file holds several: a name, COLUMN=VALUE, a,b or all.",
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
        "Unsprayed margin round no-spray zones and holes. Take it from the label.",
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
        None, "The field's name on the terminal and the report, if not that in the boundary file."
    )
    farm: str | None = option(None, "The farm's name, for the terminal and the report.")
    customer: str | None = option(None, "The grower's name, for the terminal and the report.")
