"""Inputs that only a rule can use: an earlier map with no survey, and cover judged at points."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.field import Field, polygons_of
from prescription.base.frame import WGS84
from prescription.base.messages import Message, Remarks, quoted
from prescription.base.progress import Progress
from prescription.base.units import LENGTH
from prescription.decision.passes import passes_of, sprayer_of
from prescription.density.cells import Cells
from prescription.density.earlier import ALL_ROUND_M, EarlierMap
from prescription.files.fields.reading import field_of
from prescription.files.raster import is_raster
from prescription.imagery.options import Meaning
from prescription.pipeline.file_kinds import names_cover, with_kind_of_file
from prescription.pipeline.job import Job
from prescription.survey import SurveyReading

if TYPE_CHECKING:
    from prescription.imagery.estimate import DenseReading
    from prescription.imagery.observation import Observation


def read_earlier_alone(path: Path, job: Job, progress: Progress) -> DenseReading:
    """The grown patches of an earlier map, as a map of this year's weeds."""
    from prescription.imagery.estimate import DenseReading
    from prescription.imagery.observation import Observation
    from prescription.imagery.rasters import read_raster
    from prescription.pipeline.earlier import read_earlier

    remarks = Remarks()
    remarks.warn(
        "This map rests on {path} alone. Weeds that have appeared elsewhere since then get no "
        "spray, so walk the ground that it leaves out.",
        path=path,
    )
    as_survey = with_kind_of_file(job.model_copy(update={"survey": path}))
    if is_raster(path) and as_survey.band_means:
        # Every pixel is read, since single weeds would slip between the points of a sample.
        seen = read_raster(path, as_survey.band_means, as_survey, job.cell, remarks, progress)
        seen = replace(seen, values=_grown(seen, job, remarks), marks=None)
        return DenseReading(path, seen, tuple(remarks.notes), tuple(remarks.warnings))
    cells = Cells.of(_earlier_field(path, job, remarks), job.cell)
    passes = passes_of(cells.field, job, sprayer_of(job).boom_m)
    earlier = read_earlier(job, cells, passes.heading_deg, remarks)
    values = earlier.grown.astype(np.float64)
    if not earlier.is_density:
        highest = float(np.nanmax(values))
        if job.rule.amount and not (is_raster(path) and highest <= 100):
            raise InputError(
                "{path} shows where weeds were, but not how many. Use {--spray-above any}.",
                "spray_above",
                path=path,
            )
        values /= 1 if highest <= 1 else max(highest, 100) if is_raster(path) else highest
    meaning: Meaning = "density" if earlier.is_density else "cover"
    seen = Observation(cells, values, meaning, WGS84, cells.count, job.cell)
    return DenseReading(path, seen, tuple(remarks.notes), tuple(remarks.warnings))


def _grown(seen: Observation, job: Job, remarks: Remarks) -> Floats:
    passes = passes_of(seen.cells.field, job, sprayer_of(job).boom_m)
    is_density = seen.meaning == "density"
    earlier = EarlierMap(seen.cells, seen.values, is_density, job.earlier_age, passes.heading_deg)
    remarks.note(
        "The earlier map's weeds are grown by {all_round:.2g} all round, and by {along:.2g} more "
        "along the passes ({--earlier-age}). That is too little for weeds that blow or tumble.",
        all_round=LENGTH.of(ALL_ROUND_M),
        along=LENGTH.of(earlier.along_m),
    )
    return earlier.grown


def _earlier_field(path: Path, job: Job, remarks: Remarks) -> Field:
    """The job's field, or else the earlier map's own, with its no-spray ground."""
    from prescription.taskmap import read_map

    if job.boundary:
        return field_of(job, remarks)
    if not path.exists():
        raise InputError("{--earlier}: there is no {path}. Check the path.", "earlier", path=path)
    try:
        taskmap = read_map(path).taskmap
    except InputError:
        taskmap = None
    if not (taskmap and taskmap.has_boundary):
        raise InputError(
            "{path} does not give the field's outline. Add {--boundary}.", "boundary", path=path
        )
    field = field_of(job, remarks, taskmap.field)
    remarks.note("The boundary and any no-spray ground are those of {path}.", path=path)
    return replace(field, no_spray=polygons_of(field.no_spray | taskmap.field.no_spray))


def holds_cover(reading: SurveyReading, job: Job) -> bool:
    """Whether the samples are of cover, going by their columns' names, and a rule can use that."""
    surveys = reading.surveys
    return not job.needs.densities and all(
        names_cover(it.species) and not it.ratings for it in surveys
    )


def as_cover(reading: SurveyReading) -> SurveyReading:
    """Samples that were read as counts, as shares of the ground."""
    written = [
        it.density_m2 * (1 if it.quadrat_m2 is None else it.quadrat_m2) for it in reading.surveys
    ]
    surveys, notes = [], list(reading.notes)
    for survey, values in zip(reading.surveys, written, strict=True):
        is_share = values.max() <= 1 and "%" not in survey.species and (values % 1).any()
        if values.max() > 100.001:
            raise InputError(
                "Row {row}: {value:g} in column {name} is more than 100% cover. Correct it.",
                "value",
                row=survey.rows[values.argmax()],
                value=values.max(),
                name=quoted(survey.species),
            )
        surveys.append(
            replace(survey, density_m2=values / (1 if is_share else 100), quadrat_m2=None)
        )
        unit = "a share of 1" if is_share else "per cent"
        notes.append(
            Message(
                "Column {name} is read as cover, in {unit}.", name=quoted(survey.species), unit=unit
            )
        )
    # What was said of the column as counts no longer holds.
    warnings = [text for text in reading.warnings if "count of plants" not in text]
    notes = [text for text in notes if "quadrat" not in text.partition(": ")[2]]
    return replace(reading, surveys=tuple(surveys), notes=tuple(notes), warnings=tuple(warnings))
