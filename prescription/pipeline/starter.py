"""A first job file, from a survey and the files beside it."""

from __future__ import annotations

import contextlib
import re
from dataclasses import dataclass
from pathlib import Path

from prescription.base.errors import InputError, errors_in
from prescription.base.messages import Message, as_notes, as_warnings, names
from prescription.base.options.job_file import comment, job_text
from prescription.files.fields.reading import FieldReading, find_neighbours
from prescription.files.tables import vocabulary
from prescription.imagery.options import is_dense
from prescription.pipeline.file_kinds import with_kind_of_file
from prescription.pipeline.inputs import source_of
from prescription.pipeline.job import Job
from prescription.survey.counts import count_column
from prescription.survey.reading import SurveyReading, read_positions

# With these stand-ins the reading goes on, so that one run finds every open question.
_STAND_INS = {
    "quadrat": 1.0,
    "species": "total",
    "absent": "zero",
    "date": "all",
    "date_order": "dmy",
    "decimal": "point",
    "field": "all",
    "buffer": 1.0,
    "band_means": "density",
    "full_density": 1.0,
}
_ASKED = vocabulary.word_set("value crs origin sheet x_column classes join_on").union(_STAND_INS)


@dataclass(frozen=True)
class Discovery:
    """What could be worked out, and what only the user can say.

    Attributes:
        settings: Job keys that were found, not given.
        questions: For each key that must be set before a build, why.
        samples: Rows used, if counts could be read.
        area_ha: That of the field, if it could be read.
    """

    settings: dict[str, object]
    questions: dict[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    samples: int | None = None
    area_ha: float | None = None


def discover(path: Path, job: Job) -> Discovery:
    """Read a survey as a build would. What a setting can settle is a question, not an error."""
    if not path.exists():
        raise InputError("There is no file {path}.", "survey", path=path)
    job = with_kind_of_file(job.model_copy(update={"survey": path}))
    beside = _from_neighbours(path, job)
    settings, questions, notes = dict(beside.settings), dict(beside.questions), beside.notes
    with errors_in(job.units):
        reading, trial = _read_asking(path, job, settings, questions)
    if not (job.value or trial.species or is_dense(path, job)):
        with contextlib.suppress(InputError):
            settings["value"] = count_column(read_positions(path, trial)[0], trial)
    if reading is None or questions:
        return Discovery(settings, questions, notes)
    samples = reading.rows_used if isinstance(reading, SurveyReading) else None
    notes = as_notes((*notes, *reading.notes), job.units)
    warnings = as_warnings(reading.warnings, job.units)
    return Discovery(settings, {}, notes, warnings, samples, reading.field.area_ha)


def starter_text(job: Job, discovery: Discovery, target: Path) -> str:
    """The text of a job file to be kept at `target`."""
    assert job.survey is not None
    lines = [*comment(f"A weedrx job for {job.survey.name}.")]
    for title, items in (
        (
            Message("To settle before building (a flag {--a-b} is the key a_b below):"),
            [f"{key}: {why}" for key, why in discovery.questions.items()],
        ),
        ("To check:", discovery.warnings),
        ("What was found:", discovery.notes),
    ):
        if items:
            lines += ["#", f"# {title}"]
            lines += [line for item in items for line in comment(f"- {item}")]
    heading = (
        "A key behind a # shows its default; remove the # to change it. Set at least the crop, the "
        f"prices and the sprayer. Then: {build_command(Path(target.name))}"
    )
    settings = job_text(job.model_copy(update=discovery.settings), target.parent, heading=heading)
    # TOML forbids control characters even in comments.
    preamble = re.sub(r"[\x00-\x09\x0b-\x1f\x7f]", " ", "\n".join(lines))
    return f"{preamble}\n#\n{settings}"


def build_command(job_file: Path) -> str:
    """What to type to build a job file."""
    name = f'"{job_file}"' if " " in str(job_file) else job_file
    return Message("weedrx build {--job} {name} {--out DIR}", name=name)


def _from_neighbours(path: Path, job: Job) -> Discovery:
    beside = find_neighbours(path, job.boundary)
    settings: dict[str, object] = {}
    questions, notes = {}, []
    if not job.boundary and len(beside.boundaries) > 1:
        files = names(file.name for file in beside.boundaries)
        questions["boundary"] = f"Any of {files} could be the boundary."
    elif not job.boundary and beside.boundaries:
        settings["boundary"] = beside.boundaries[0]
        notes.append(
            Message("Took {path} as the boundary, going by its name.", path=beside.boundaries[0])
        )
    if not job.no_spray and beside.zones:
        settings["no_spray"] = beside.zones
        notes += [
            Message("Took {path} as no-spray zones, going by its name.", path=zone)
            for zone in beside.zones
        ]
    return Discovery(settings, questions, tuple(notes))


def _read_asking(
    path: Path, job: Job, found: dict[str, object], questions: dict[str, str]
) -> tuple[SurveyReading | FieldReading | None, Job]:
    """The reading, if it gets that far, and the job last tried. Adds to `questions`."""
    trial = job.model_copy(update=found)
    while True:
        try:
            return source_of(path, trial).preview(path, trial).reading, trial
        except InputError as error:
            key = error.setting or ""
            is_misled = (
                key in found and key not in questions
            )  # A file was taken wrongly, by its name.
            if not is_misled and (key not in _ASKED or getattr(trial, key)):
                if questions:  # A stand-in value may have caused this error.
                    return None, trial
                raise
            questions[key] = error.message.replaced(units=job.units)
            if not is_misled and key not in _STAND_INS:
                return None, trial
            trial = trial.model_copy(update={key: _STAND_INS.get(key, getattr(job, key))})
