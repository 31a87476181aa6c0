"""Read a job's files and map the weeds.

To add a way of mapping weeds, add a `WeedSource` to `SOURCES`, and register a section for its kind
of estimate with `report.methods.method_section`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar, cast

import numpy as np

from prescription.base.arrays import Floats
from prescription.base.errors import InputError, errors_in
from prescription.base.field import Field
from prescription.base.messages import Message, Remarks, as_notes, as_warnings, flag, names
from prescription.base.options import input_files
from prescription.base.progress import Progress, silent
from prescription.decision.passes import passes_of, sprayer_of
from prescription.decision.rule import Amount
from prescription.density.cells import Cells
from prescription.density.estimate import estimate_from_counts
from prescription.density.map import DensityMap
from prescription.density.options import DensityOptions
from prescription.files.options import FieldOptions
from prescription.files.raster import is_raster
from prescription.imagery.marks import Marks
from prescription.imagery.options import DenseMapOptions, Needs, is_dense
from prescription.pipeline.file_kinds import with_kind_of_file
from prescription.pipeline.job import Job
from prescription.pipeline.rule_inputs import as_cover, holds_cover, read_earlier_alone
from prescription.survey import FieldReading, Survey, SurveyReading, read_field, read_survey
from prescription.taskmap.terminals.delivery import check_exportable

if TYPE_CHECKING:
    from prescription.imagery.estimate import DenseReading, DroneEstimate

Reading = TypeVar("Reading")

MAX_SPECIES = 6

_ONLY_OF_THE_SURVEY = dict.fromkeys(("sheet", "date", "join", "join_on"))
_FOR_COUNTS = ("model", "variogram_from", "two_stage", "covariate", "earlier")
_FOR_GROUND_COUNTS = ("value", "quadrat", "species")


class Estimate(Protocol):
    """How one species' map was made. Its type selects its section of the report."""

    @property
    def density(self) -> DensityMap:
        """The map."""

    def summary(self) -> dict[str, Any]:
        """The method and its figures, for JSON."""


@dataclass(frozen=True, eq=False)
class WeedMap:
    """The weeds of a field, from any source.

    Attributes:
        estimates: The map of each species and how it was made, by its name in the survey.
        samples: Number of counts, detections or pixels behind the maps.
        samples_xy_m: Where counts were made; empty for a dense map.
        dense: Whether the whole field was seen, so that finer hardware could follow the map.
        targets: What to choose doses for, if not `densities`: patches grown by a margin. Plans
            are still scored on `densities`.
        found: The GeoTIFF of the weeds that were found in a picture, while `estimates` lasts.
        amount: What the maps' numbers are. A rule can do without plants per m².
        surveys: The samples of each species, if the maps were made from samples.
        marks: The place of each weed, if that is known more exactly than by cells.
    """

    estimates: Mapping[str, Estimate]
    samples: int
    samples_xy_m: Floats
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    dense: bool = False
    targets: tuple[DensityMap, ...] = ()
    found: Path | None = None
    amount: Amount = "density"
    surveys: tuple[Survey, ...] = ()
    marks: Marks | None = None

    @cached_property
    def densities(self) -> dict[str, DensityMap]:
        """The map of each species."""
        return {name: estimate.density for name, estimate in self.estimates.items()}

    @property
    def cells(self) -> Cells:
        """The field's cells."""
        return next(iter(self.densities.values())).cells

    @property
    def mean_m2(self) -> Floats:
        """Expected density of all species together in each cell."""
        return np.sum([density.mean_m2 for density in self.densities.values()], axis=0)

    @property
    def sd_m2(self) -> Floats:
        """Its standard deviation, taking the species as independent."""
        return np.sqrt(np.sum([density.sd_m2**2 for density in self.densities.values()], axis=0))


@dataclass(frozen=True)
class Preview:
    """What can be read quickly: counts with their field, only a field, or nothing."""

    reading: SurveyReading | FieldReading | None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class WeedSource(Generic[Reading]):
    """A way of mapping weeds.

    Attributes:
        accepts: Whether the file and settings are of this kind.
        preview: Check the settings, and read what is quick to read.
        read: Read the survey and its field.
        map: Map the weeds from what was read.
    """

    accepts: Callable[[Path, Job], bool]
    preview: Callable[[Path, Job], Preview]
    read: Callable[[Path, Job, Progress], Reading]
    map: Callable[[Reading, Job, Progress], WeedMap]


def source_of(path: Path, job: Job) -> WeedSource[Any]:
    """The first source that accepts a survey."""
    return next(source for source in SOURCES if source.accepts(path, job))


def read_weeds(job: Job, progress: Progress = silent) -> tuple[WeedSource[Any], object]:
    """Read the job's survey and field. Return their source, and what it read."""
    if job.survey is None and job.earlier and job.by_rule:
        return _EARLIER, _EARLIER.read(job.earlier, job, progress)
    if job.survey is None:
        alone = Message(" {--earlier} alone needs a rule, such as {--spray-above any}.")
        raise InputError(
            "Name the survey: weedrx build SURVEY {--out DIR}.{alone}",
            "survey",
            alone=alone if job.earlier else "",
        )
    progress("Reading the survey", 0, 1)
    source = source_of(job.survey, job)
    return source, source.read(job.survey, job, progress)


def map_weeds(
    source: WeedSource[Reading], reading: Reading, job: Job, progress: Progress = silent
) -> WeedMap:
    """Map the weeds from what a source read, and refuse a field with no ground to spray."""
    weeds = source.map(reading, job, progress)
    if not weeds.cells.sprayable.any():
        raise InputError(
            "No-spray zones and buffers cover the whole field. Check {--no-spray} and {--buffer}.",
            "no_spray",
        )
    return weeds


def inputs_key(job: Job) -> tuple[object, ...]:
    """Equal for two jobs that would map the same weeds from unchanged files, but for a margin."""
    keys = ["survey", "cell", "units", *DenseMapOptions.model_fields, *DensityOptions.model_fields]
    if job.earlier:  # It is grown along the passes.
        keys += ["heading", "ab_line", "boom"]
    needs = job.needs
    has_raster = bool(job.survey and is_raster(job.survey))
    # By profit, counts refuse a margin, and a picture's findings are judged against it.
    if needs.by_rule or ((has_raster or job.detections) and not job.finds_weeds):
        keys.remove("margin")
    if needs.by_rule and has_raster:  # Any rule reads a raster in the same way.
        needs = Needs(by_rule=True)
    stamps = ((path, path.stat().st_mtime_ns) for path in input_files(job, *keys))
    return *(getattr(job, key) for key in keys), needs, *stamps


def with_margin(weeds: WeedMap, job: Job) -> WeedMap:
    """Weeds that were mapped for a job with the same `inputs_key`, with this job's margin."""
    if not weeds.dense or job.finds_weeds:
        return weeds
    estimate = cast("DroneEstimate", weeds.estimates["weeds"])
    if estimate.options.margin == job.margin:
        return weeds
    estimate = estimate.with_margin(job)
    targets = (estimate.target,) if estimate.target else ()
    return replace(weeds, estimates={"weeds": estimate}, targets=targets)


def read_inputs(job: Job) -> tuple[Field | None, Floats, Sequence[Message], Sequence[Message]]:
    """Preview the files: the field, where counts were made, notes and warnings."""
    with errors_in(job.units):
        job = with_kind_of_file(job)
        if job.survey:
            preview = source_of(job.survey, job).preview(job.survey, job)
        else:
            preview = Preview(read_field(job) if job.boundary else None)
    reading = preview.reading
    xy_m = reading.surveys[0].xy_m if isinstance(reading, SurveyReading) else np.empty((0, 2))
    if reading is None:
        return None, xy_m, as_notes(preview.notes, job.units), ()
    notes = as_notes((*preview.notes, *reading.notes), job.units)
    return reading.field, xy_m, notes, as_warnings(reading.warnings, job.units)


def read_layer(cells: Cells, remarks: Remarks, path: Path) -> Floats:
    """Read a raster of yield, stand or the like onto the cells."""
    from prescription.density.covariates.reading import read_covariates

    layers = read_covariates([path], cells.field.frame.crs, cells.grid.bounds_m)
    remarks.warnings += layers.warnings
    return next(iter(layers.on(cells.grid).values()))[cells.inside].astype(np.float64)


def _preview_counts(path: Path, job: Job) -> Preview:
    return Preview(read_survey(path, job, class_order=job.needs.all_classes))


def _read_counts(path: Path, job: Job, progress: Progress) -> SurveyReading:
    reading = read_survey(path, job, class_order=job.needs.all_classes)
    if len(reading.surveys) > MAX_SPECIES:
        raise InputError(
            "{path} gives {count} species, and the limit is {limit}. "
            "Add similar ones up, as in {--value a+b,c}.",
            "value",
            path=path,
            count=len(reading.surveys),
            limit=MAX_SPECIES,
        )
    check_exportable(reading.field)
    return as_cover(reading) if holds_cover(reading, job) else reading


def _map_counts(reading: SurveyReading, job: Job, progress: Progress) -> WeedMap:
    cells = Cells.of(reading.field, job.cell)
    notes, warnings = list(reading.notes), list(reading.warnings)
    for_variogram = _variogram_surveys(job, reading.surveys)
    covariates = None
    if job.covariate:
        from prescription.density.covariates.reading import read_covariates

        crs, bounds_m = cells.field.frame.crs, cells.grid.bounds_m
        layers = read_covariates(job.covariate, crs, bounds_m, slope=job.slope, options=job)
        covariates = layers.on(cells.grid)
        notes += layers.notes
        warnings += [*layers.warnings, *layers.gaps(reading.surveys[0].xy_m)]
    earlier = None
    if job.earlier:
        from prescription.pipeline.earlier import read_earlier

        passes = passes_of(cells.field, job, sum(sprayer_of(job).sections_m))
        earlier = read_earlier(job, cells, passes.heading_deg, Remarks(notes, warnings))
    estimates = {}
    for survey in reading.surveys:
        estimate = estimates[survey.species] = estimate_from_counts(
            survey,
            cells,
            job,
            variogram_survey=for_variogram.get(survey.species),
            covariates=covariates,
            earlier=earlier,
            progress=progress,
        )
        prefix = f"{survey.species}: " if len(reading.surveys) > 1 else ""
        notes += [prefix + note for note in estimate.notes]
        warnings += [prefix + warning for warning in estimate.warnings]
    return WeedMap(
        estimates,
        max(len(survey.xy_m) for survey in reading.surveys),
        np.unique(np.concatenate([survey.xy_m for survey in reading.surveys]), axis=0),
        tuple(notes),
        tuple(warnings),
        amount=_amount_of(reading, job),
        surveys=reading.surveys,
    )


def _amount_of(reading: SurveyReading, job: Job) -> Amount:
    if any(it.ratings and it.ratings.bounds_m2 is None for it in reading.surveys):
        return "class"
    return "cover" if holds_cover(reading, job) else "density"


def _variogram_surveys(job: Job, surveys: Sequence[Survey]) -> dict[str, Survey]:
    """For each species of the survey, its counts in the survey of `--variogram-from`."""
    if job.variogram_from is None:
        return {}
    options = job.model_copy(update=_ONLY_OF_THE_SURVEY)
    nested = read_survey(job.variogram_from, options, FieldOptions()).surveys
    if len(surveys) == len(nested) == 1:  # Then the two columns need not have the same name.
        return {surveys[0].species: nested[0]}
    by_species = {survey.species: survey for survey in nested}
    if missing := [survey.species for survey in surveys if survey.species not in by_species]:
        raise InputError(
            "{path} has no counts of {missing}, only of {found}. "
            "Give the species the same names in both surveys.",
            "variogram_from",
            path=job.variogram_from,
            missing=names(missing),
            found=names(by_species),
        )
    return by_species


def _preview_dense(path: Path, job: Job) -> Preview:
    from prescription.imagery.estimate import check_dense

    meaning = check_dense(path, job)
    kind = "picture" if job.finds_weeds else f"map ({meaning})"
    note = Message("{path} is a drone {kind}. The build reads it whole.", path=path, kind=kind)
    return Preview(read_field(job) if job.boundary else None, (note,))


def _read_dense(path: Path, job: Job, progress: Progress) -> DenseReading:
    from prescription.imagery.estimate import read_dense

    return read_dense(path, job, cell_m=job.cell, progress=progress)


def _map_dense(reading: DenseReading, job: Job, progress: Progress) -> WeedMap:
    from prescription.imagery.estimate import estimate_dense

    unused = [
        Message("{flag} is for counts, and is not used for this drone map.", flag=flag(key))
        for key in _FOR_COUNTS + (() if job.ground_counts or job.classes else _FOR_GROUND_COUNTS)
        if getattr(job, key) and (job.survey or key != "earlier")
    ]
    section_m = min(sprayer_of(job).sections_m)
    estimate = estimate_dense(reading, job, section_m=section_m, progress=progress)
    is_ranked = (patches := estimate.observation.patches) and patches.class_names
    return WeedMap(
        {"weeds": estimate},
        estimate.observation.count,
        np.empty((0, 2)),
        estimate.notes,
        (*unused, *estimate.warnings),
        dense=True,
        targets=(estimate.target,) if estimate.target else (),
        found=estimate.detection.weeds if estimate.detection else None,
        amount="density" if estimate.is_in_plants else "class" if is_ranked else "cover",
        marks=estimate.observation.marks,
    )


_EARLIER = WeedSource(lambda path, job: False, _preview_dense, read_earlier_alone, _map_dense)
SOURCES: tuple[WeedSource[Any], ...] = (
    WeedSource(is_dense, _preview_dense, _read_dense, _map_dense),
    WeedSource(lambda path, job: True, _preview_counts, _read_counts, _map_counts),
)
"""In the order in which they are tried. Any other file is taken as counts."""
