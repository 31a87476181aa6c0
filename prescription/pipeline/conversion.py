"""Open a finished map, change it, and prepare it for a terminal."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from prescription.base.errors import errors_in
from prescription.base.messages import Message, as_notes, as_warnings
from prescription.base.options import files_of, option
from prescription.base.options.job_file import job_text
from prescription.base.output import sparing
from prescription.files.options import FieldOptions
from prescription.pipeline.folder import BUILD_FILES, check_map_folder, staged_map
from prescription.pipeline.job import Job
from prescription.pipeline.report.summary import SUMMARY_VERSION
from prescription.taskmap import MapOptions, MapReading, TaskMap, prepare_delivery, read_map
from prescription.taskmap.editing import with_edits, with_field, with_label_rate
from prescription.taskmap.inspection import describe

_HEADING = "The settings with which weedrx serve opened this map."


class AnyJob(Job, MapOptions):
    """A build, or a finished map to open. The latter takes the job's field, edits and terminal."""

    title = "The map to read"

    map: Path | None = option(None, "A finished prescription map to open.", metavar="FILE")
    label_rate: str | None = option(
        None,
        'The label rate of a map that states none, such as "150 L/ha". No edit may exceed it.',
        metavar="RATE",
    )

    @property
    def build(self) -> Job:
        """The settings of a build alone."""
        given = self.model_fields_set & set(Job.model_fields)
        return Job.model_construct(**{key: getattr(self, key) for key in given})


def open_map(path: Path, job: AnyJob) -> tuple[TaskMap, tuple[Message, ...]]:
    """The map at `path` with the job's boundary, no-spray zones and edits, and any warnings."""
    with errors_in(job.units):
        reading = read_map(path, job)
        taskmap, warnings = replace(reading.taskmap, units=job.units), reading.warnings
        taskmap = with_label_rate(taskmap, job.label_rate)
        if job.model_fields_set & set(FieldOptions.model_fields):
            taskmap, said = with_field(taskmap, job)
            warnings += said
        if job.edits:
            taskmap, said = with_edits(taskmap, job.edits)
            warnings += said
    return taskmap, as_warnings(warnings, job.units)


def write_opened(taskmap: TaskMap, warnings: Sequence[Message], job: AnyJob, folder: Path) -> None:
    """Write an opened map for the job's terminal, in place of any map that the folder holds."""
    delivery = prepare_delivery(taskmap, job, job.units)
    figures = describe(MapReading(delivery.taskmap))
    said = [*warnings, *figures["warnings"], *delivery.warnings]
    messages = (*as_notes(delivery.notes, job.units), *as_warnings(said, job.units))
    summary = {"version": SUMMARY_VERSION, **figures}
    summary |= {"warnings": said, "messages": [it.as_json() for it in messages]}
    with errors_in(job.units), sparing(files_of(job)):
        check_map_folder(folder, force=True)
        with staged_map(delivery, folder, force=True, stale=BUILD_FILES) as stage:
            settings = job_text(job, folder, heading=_HEADING, without=["out"])
            (stage / "job.toml").write_text(settings, encoding="utf-8")
            (stage / "summary.json").write_text(json.dumps(summary, indent=2), encoding="utf-8")
