"""Read a job's files and map the weeds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.field import Field
from prescription.base.messages import Message, names
from prescription.base.options import input_files
from prescription.base.progress import Progress, silent
from prescription.base.units import UnitSystem
from prescription.density.cells import Cells
from prescription.density.estimate import estimate_from_counts
from prescription.density.map import DensityMap
from prescription.density.options import DensityOptions
from prescription.files.options import FieldOptions
from prescription.imagery.options import DroneOptions, is_dense, meaning_of
from prescription.pipeline.job import Job
from prescription.survey import Survey, read_field, read_survey
from prescription.survey.options import SurveyOptions
from prescription.taskmap.terminals.delivery import check_exportable


@dataclass(frozen=True, eq=False)
class Evidence:
    """What is known of the weeds, whether from counts or from a drone.

    Attributes:
        densities: The map of each species, by its name in the survey.
        samples: Number of counts, detections or pixels behind the maps.
        samples_xy_m: Where counts were made; empty for a dense map.
        details: For the JSON summary: how each map was made.
        sections: Given the units, the report's account of the same, as HTML.
        dense: Whether the whole field was seen, so that finer hardware could follow the map.
        targets: What to choose doses for, if not `densities`: patches grown by a margin. Plans
            are still scored on `densities`.
    """

    densities: dict[str, DensityMap]
    samples: int
    samples_xy_m: Floats
    details: dict[str, Any]
    sections: Callable[[UnitSystem], list[str]]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    dense: bool = False
    targets: tuple[DensityMap, ...] = ()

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


MAX_SPECIES = 6

_ONLY_OF_THE_SURVEY = dict.fromkeys(("sheet", "date", "join", "join_on"))


def gather_evidence(job: Job, progress: Progress = silent) -> Evidence:
    """Read the job's survey and field, and map the weeds."""
    if job.survey is None:
        raise InputError("Name the survey: weedrx build SURVEY {--out DIR}.", "survey")
    progress("Reading the survey", 0, 1)
    gather = _from_drone if is_dense(job.survey, job) else _from_counts
    evidence = gather(job.survey, job, progress)
    if not evidence.cells.sprayable.any():
        raise InputError(
            "No-spray zones and buffers cover the whole field. Check {--no-spray} and {--buffer}.",
            "no_spray",
        )
    return evidence


def evidence_key(job: Job) -> tuple[object, ...]:
    """Equal for two jobs that would gather the same evidence from unchanged files."""
    groups = (FieldOptions, SurveyOptions, DroneOptions, DensityOptions)
    keys = ["survey", "cell", "units", *(key for group in groups for key in group.model_fields)]
    stamps = ((path, path.stat().st_mtime_ns) for path in input_files(job, *keys))
    return *(getattr(job, key) for key in keys), *stamps


def read_inputs(job: Job) -> tuple[Field | None, Floats, Sequence[str], Sequence[str]]:
    """A quick look at the files: the field, where counts were made, notes and warnings.

    A drone map is too large for that, so only its settings and its boundary are checked.
    """
    if job.survey and not is_dense(job.survey, job):
        reading = read_survey(job.survey, job)
        return reading.field, reading.surveys[0].xy_m, reading.notes, reading.warnings
    notes = []
    if job.survey:
        from prescription.imagery.calibration import require_calibration

        meaning = meaning_of(job.survey, job)
        require_calibration(str(job.survey), meaning, job)
        notes.append(
            Message(
                "{survey} is a drone map ({meaning}). The build reads it whole.",
                survey=job.survey,
                meaning=meaning,
            )
        )
    if job.boundary is None:
        return None, np.empty((0, 2)), notes, ()
    ground = read_field(job)
    return ground.field, np.empty((0, 2)), (*notes, *ground.notes), ground.warnings


def _from_counts(path: Path, job: Job, progress: Progress) -> Evidence:
    reading = read_survey(path, job)
    if len(reading.surveys) > MAX_SPECIES:
        raise InputError(
            "{path} gives {count} species, and the limit is {limit}. "
            "Add similar ones up, as in {--value} a+b,c.",
            "value",
            path=path,
            count=len(reading.surveys),
            limit=MAX_SPECIES,
        )
    check_exportable(reading.field)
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
    estimates = {}
    for survey in reading.surveys:
        estimate = estimates[survey.species] = estimate_from_counts(
            survey,
            cells,
            job,
            variogram_survey=for_variogram.get(survey.species),
            covariates=covariates,
            progress=progress,
        )
        prefix = f"{survey.species}: " if len(reading.surveys) > 1 else ""
        notes += [prefix + note for note in estimate.notes]
        warnings += [prefix + warning for warning in estimate.warnings]

    def sections(units: UnitSystem) -> list[str]:
        from prescription.pipeline.report.methods import counts_section

        return [counts_section(estimate, units) for estimate in estimates.values()]

    return Evidence(
        {name: estimate.density for name, estimate in estimates.items()},
        max(len(survey.xy_m) for survey in reading.surveys),
        np.unique(np.concatenate([survey.xy_m for survey in reading.surveys]), axis=0),
        {name: estimate.summary() for name, estimate in estimates.items()},
        sections,
        tuple(notes),
        tuple(warnings),
    )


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
            "{variogram_from} has no counts of {missing}, only of {by_species}. "
            "Give the species the same names in both surveys.",
            "variogram_from",
            variogram_from=job.variogram_from,
            missing=names(missing),
            by_species=names(by_species),
        )
    return by_species


def _from_drone(path: Path, job: Job, progress: Progress) -> Evidence:
    from prescription.imagery.estimate import estimate_dense

    estimate = estimate_dense(path, job, progress)

    def sections(units: UnitSystem) -> list[str]:
        from prescription.pipeline.report.methods import drone_section

        return [drone_section(estimate, units)]

    return Evidence(
        {"weeds": estimate.density},
        estimate.observation.count,
        np.empty((0, 2)),
        {"weeds": estimate.summary()},
        sections,
        estimate.notes,
        estimate.warnings,
        dense=True,
        targets=(estimate.target,) if estimate.target else (),
    )
