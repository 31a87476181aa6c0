"""Settings of a scouting study."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self, cast, get_args

import pydantic

from prescription.agronomy.options import CostOptions, CropOptions, ProductOptions
from prescription.base.errors import InputError
from prescription.base.messages import flag, suggest
from prescription.base.options import CommaSeparated, Options, option
from prescription.base.units import AREA, DENSITY, LENGTH
from prescription.decision.options import DoseOptions, MachineOptions
from prescription.files.options import FieldOptions
from prescription.pipeline.job import Job
from prescription.scouting.options import MOST_POINTS, CountingOptions, Design, DesignOptions
from prescription.survey.options import SurveyOptions

_MOST_SCHEMES = 40
_USUAL_POINTS = (20, 100)

_DESIGNS = [name for name in get_args(Design) if name != "next"]  # It needs a first survey.
_USUAL_DESIGNS = (
    *("grid:10", "grid:20", "zig-zag:20", "random:20", "grid:50"),
    *("grid:100", "stratified:100", "gridnest:200", "grid:400"),
)


class Scheme(NamedTuple):
    """A design at one size."""

    design: Design
    points: int

    def __str__(self) -> str:
        return f"{self.design}:{self.points}"


class _SchemeOptions(Options):
    title = "Study"

    designs: Annotated[tuple[str, ...], CommaSeparated] = option(
        (),
        "Designs of `weedrx plan` to compare, such as grid:100,zig-zag:20. Default: nine, of 10 "
        "to 400 points.",
        metavar="NAME[:N],...",
    )
    points: Annotated[tuple[int, ...], CommaSeparated] = option(
        (), "Sizes for each design that is given without one. Default: 20,100.", metavar="N,..."
    )
    visit_cost: float | None = option(
        None, "Cost of scouting a field at all. Default: 200.", metavar="MONEY", ge=0, le=1e9
    )
    count_cost: float | None = option(
        None, "Cost of each count. Default: 3.", metavar="MONEY", ge=0, le=1e9
    )
    fields: int = option(20, "How many fields to simulate.", metavar="N", ge=3, le=1000)
    cell: float = option(2.0, "Side of the cells.", metavar="M", measure=LENGTH, ge=0.5, le=20)

    @property
    def schemes(self) -> list[Scheme]:
        """Every design and size asked for, from the fewest points to the most."""
        entries = self.designs or (("grid",) if self.points else _USUAL_DESIGNS)
        schemes = {scheme for entry in entries for scheme in _schemes(entry, self.points)}
        if len(schemes) > _MOST_SCHEMES:
            raise InputError(
                "That is {count} designs and sizes, and the limit is {limit}. "
                "Shorten {--designs} or {--points}.",
                "designs",
                count=len(schemes),
                limit=_MOST_SCHEMES,
            )
        return sorted(schemes, key=lambda scheme: (scheme.points, scheme.design))


class _TruthOptions(Options):
    title = "Simulated weeds"

    preset: Literal["stony-plain", "viking"] | None = option(
        None, "Wild oat as in a field of Faechner (2003). Default: stony-plain.", metavar="NAME"
    )
    pilot: Path | None = option(
        None, "Counts whose histogram and variogram the fields are to have.", metavar="FILE"
    )
    earlier: Path | None = option(
        None, "Last year's map: a build folder, or a raster of plants per m².", metavar="MAP"
    )
    persistence: float = option(
        0.7,
        "With {--earlier}: correlation of the two years' patterns. Without this, the answer at "
        "0.4 is shown too.",
        metavar="R",
        ge=0,
        le=1,
    )
    mean: float | None = option(
        None,
        "Density of the weeds in an average season. Default: as in the preset, pilot or map.",
        metavar="PER_M2",
        measure=DENSITY,
        ge=1e-3,
        le=10_000,
    )
    season_cv: float = option(
        1.0,
        "Standard deviation of the field's mean between seasons, over its average. 0 says that "
        "you know the mean without counting.",
        metavar="CV",
        ge=0,
        le=5,
    )
    area: float | None = option(
        None,
        "Study a square field of this size. Default: 64 ha, if no file gives a field.",
        metavar="HA",
        measure=AREA,
        ge=0.1,
        le=2000,
    )


class StudyOptions(
    _SchemeOptions,
    CountingOptions,
    _TruthOptions,
    FieldOptions,
    CropOptions,
    ProductOptions,
    CostOptions,
    MachineOptions,
    DoseOptions,
    DesignOptions,
    SurveyOptions,
):
    """Every setting of `weedrx study`."""

    @classmethod
    def over_job(cls, values: Mapping[str, Any], job: Job) -> Self:
        """Settings as a user gives them, over a job's field, crop, costs, sprayer and doses."""
        groups: list[type[Options]] = [CropOptions, ProductOptions, CostOptions]
        groups += [MachineOptions, DoseOptions]
        groups += [FieldOptions] * ("area" not in values)
        groups += [SurveyOptions] * ("pilot" in values)
        keys = {"units", "crs", "origin", "quadrat"}.union(*(one.model_fields for one in groups))
        kept = {key: getattr(job, key) for key in keys & job.model_fields_set}
        return cls.parse(values, over=cls(**kept))

    @pydantic.model_validator(mode="after")
    def _fit_together(self) -> Self:
        if sum(source is not None for source in (self.preset, self.pilot, self.earlier)) > 1:
            raise InputError(
                "{--preset}, {--pilot} and {--earlier} each say what the weeds are like. Keep one.",
                "preset",
            )
        if self.area and (self.boundary or self.earlier):
            other = flag("boundary" if self.boundary else "earlier")
            raise InputError(
                "{other} gives the field its own area. Leave out {--area}.", "area", other=other
            )
        if "persistence" in self.model_fields_set and not self.earlier:
            raise InputError(
                "{--persistence} needs last year's map. Add {--earlier}.", "persistence"
            )
        return self


def _schemes(entry: str, sizes: tuple[int, ...]) -> list[Scheme]:
    name, colon, size = (part.strip() for part in entry.lower().partition(":"))
    if name not in _DESIGNS:
        raise InputError(
            "{--designs}: {name!r} is not a design to study. {suggestion}",
            "designs",
            name=name,
            suggestion=suggest(name, _DESIGNS),
        )
    if colon and not (size.isdecimal() and len(size) < 10):
        raise InputError(
            "{--designs}: write {entry!r} like {name}:100.", "designs", entry=entry, name=name
        )
    sizes = (int(size),) if colon else sizes or _USUAL_POINTS
    for points in sizes:
        if not 2 <= points <= MOST_POINTS:
            raise InputError(
                "A design takes 2 to {limit:,} points, and {name} was given {points:,}.",
                "designs" if colon else "points",
                limit=MOST_POINTS,
                name=name,
                points=points,
            )
    return [Scheme(cast(Design, name), points) for points in sizes]
