"""Settings of a scouting plan."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Literal

import pydantic

from prescription.base.options import CommaSeparated, Options, option
from prescription.base.units import LENGTH, SMALL_AREA, UnitSystem
from prescription.files.options import FieldOptions, PointOptions

MOST_POINTS = 5000
_USUAL_QUADRAT_M2 = 0.25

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
DESIGNS_USING: dict[str, tuple[Design, ...]] = {
    "min_distance": ("minimum-distance",),
    "strata": ("stratified",),
    "distances": ("square", "nested", "gridnest", "unbalanced"),
    "components": ("unbalanced",),
    "threshold": ("guided",),
    "high_share": ("guided",),
    "value": ("guided", "next"),
}
"""The designs that use each setting which not all of them do."""

_Distance = Annotated[float, pydantic.Field(ge=0.1, le=10_000)]
_Component = Annotated[float, pydantic.Field(ge=0, le=1e30)]


class DesignOptions(Options):
    """Settings that only some designs use."""

    title = "Design details"

    min_distance: float | None = option(
        None,
        "For minimum-distance. Default: 60% of a grid's spacing.",
        metavar="M",
        measure=LENGTH,
        gt=0,
    )
    strata: int = option(5, "For stratified: strips of equal area.", metavar="N", ge=2, le=1000)
    distances: Annotated[tuple[_Distance, ...], CommaSeparated] = option(
        (),
        "Longest first: the nests' spacings, a square's short step, or the lags of unbalanced.",
        metavar="M,...",
        measure=LENGTH,
        max_length=7,
    )
    components: Annotated[tuple[_Component, ...], CommaSeparated] = option(
        (),
        "For unbalanced: the expected components of variance, as from `weedrx scales`. Default: "
        "all equal.",
        metavar="V,...",
    )
    threshold: float | None = option(
        None,
        "For guided: the map's value that separates high from low. Default: its mean.",
        metavar="X",
    )
    high_share: float = option(
        0.8, "For guided: the share of points in the high part.", metavar="SHARE", gt=0, lt=1
    )


class CountingOptions(Options):
    """Settings that a plan and a study share."""

    title = "Counting"

    quadrat: float | None = option(
        None,
        "The area searched at each point, also in a sheet of counts that does not state it. "
        "Default for new points: 0.25 m².",
        metavar="M2",
        measure=SMALL_AREA,
        ge=1e-4,
        le=10_000,
    )
    seed: int = option(0, "Seed of the random numbers.", metavar="N", ge=0)
    units: UnitSystem = option("metric", "The units of bare numbers and output.", metavar="SYSTEM")

    @property
    def quadrat_m2(self) -> float:
        """The area to search at new points."""
        return self.quadrat or _USUAL_QUADRAT_M2


class _PointsOptions(Options):
    title = "Plan"

    design: Design = option("grid", "How the points are laid out.")
    points: int = option(..., "How many places to count.", metavar="N", ge=2, le=MOST_POINTS)
    earlier: Path | None = option(
        None,
        "For guided: an earlier build folder, raster or survey. For next: the counts so far.",
        metavar="FILE",
    )
    value: str | None = option(
        None, "The column or band of {--earlier}, if it is not the count.", metavar="COLUMN"
    )


class PlanOptions(_PointsOptions, CountingOptions, DesignOptions, FieldOptions, PointOptions):
    """Every setting of `weedrx plan`."""
