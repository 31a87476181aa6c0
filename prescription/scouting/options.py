"""Settings of a scouting plan."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Literal

import pydantic

from prescription.job.field import FieldOptions
from prescription.job.survey import PointOptions
from prescription.options import CommaSeparated, Options, option
from prescription.units import LENGTH, SMALL_AREA, UnitSystem

MOST_POINTS = 5000

Design = Literal[
    "grid",
    "square",
    "nested",
    "gridnest",
    "random",
    "minimum-distance",
    "stratified",
    "diagonal",
    "zig-zag",
    "guided",
    "unbalanced",
    "next",
]


class DesignOptions(Options):
    """What tunes the designs. Each has a sensible default."""

    title = "Design details"

    min_distance: float | None = option(
        None,
        "For minimum-distance. Default: 60% of a grid's spacing.",
        metavar="M",
        measure=LENGTH,
        gt=0,
    )
    strata: int = option(5, "For stratified: strips of equal area.", metavar="N", ge=2, le=1000)
    lags: Annotated[tuple[Annotated[float, pydantic.Field(ge=0.1)], ...], CommaSeparated] = option(
        (),
        "In metres, longest first: the nests' spacings, a square's short step, or the lags of "
        "unbalanced.",
        metavar="M,...",
        max_length=7,
    )
    components: Annotated[tuple[pydantic.NonNegativeFloat, ...], CommaSeparated] = option(
        (),
        "For unbalanced: the expected components of variance, as from `weedrx scales`. Default: "
        "all equal.",
        metavar="V,...",
    )
    threshold: float | None = option(
        None,
        "For guided: the map's value that parts high from low. Default: its mean.",
        metavar="X",
    )
    high_share: float = option(
        0.8, "For guided: the share of points in the high part.", metavar="SHARE", gt=0, lt=1
    )


class _WhatOptions(Options):
    title = "Plan"

    design: Design = option("grid", "How the points are laid out.")
    points: int = option(..., "How many places to count.", metavar="N", ge=2, le=MOST_POINTS)
    quadrat: float | None = option(
        None,
        "The area to search at each point. Default: 0.25 m².",
        metavar="M2",
        measure=SMALL_AREA,
        ge=1e-4,
        le=10_000,
    )
    earlier: Path | None = option(
        None,
        "For guided: an earlier build folder, raster or survey. For next: the counts so far.",
        metavar="FILE",
    )
    value: str | None = option(None, "The column or band of --earlier.", metavar="COLUMN")
    seed: int = option(0, "Seed of the random numbers.", metavar="N", ge=0)
    units: UnitSystem = option("metric", "Of bare numbers and output.", metavar="SYSTEM")


class PlanOptions(_WhatOptions, DesignOptions, FieldOptions, PointOptions):
    """Every setting of `weedrx plan`."""
