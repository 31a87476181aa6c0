"""Edit a map by hand into a new folder. A build is repeated with the edit, and keeps it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from prescription.base.errors import InputError, WeedrxError
from prescription.base.messages import Message, Remarks, as_warnings
from prescription.base.progress import Progress, silent
from prescription.files.options import FileHints
from prescription.pipeline.folder import AS_BUILT, BUILD_FILES, job_file, staged_build, staged_map
from prescription.pipeline.job import Job
from prescription.pipeline.steps import BuildResult, run_steps
from prescription.taskmap import Delivery, ExportOptions, TaskMap, prepare_delivery
from prescription.taskmap.editing import lost_edits, with_edits
from prescription.taskmap.edits import EDITS_FILE, Edit, edits_geojson, read_edits
from prescription.taskmap.terminals.target import Target


@dataclass(frozen=True, eq=False)
class Edited:
    """An edited map as it was written. `result` is its build, if that could be repeated."""

    delivery: Delivery
    warnings: tuple[str, ...]
    result: BuildResult | None = None


def write_edited(
    taskmap: TaskMap,
    edits: Sequence[Edit],
    folder: Path,
    *,
    built_in: Path | None = None,
    terminal: ExportOptions | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> Edited:
    """Write a map with edits as a folder.

    If the job in the build folder `built_in` still gives this very map, the new folder is a whole
    build, with a report. Otherwise it holds the map, the cab note and the edits.
    """
    edited, warnings = with_edits(taskmap, edits)  # Refuses a bad edit before the long work.
    remarks = Remarks()
    job = _job_in(built_in, remarks) if built_in else None
    earlier = _repeated(job, taskmap, remarks, progress) if job else None
    every = [*_edits_of(job, remarks), *edits]
    files = {EDITS_FILE: edits_geojson(every)}
    if job:
        asked = {key: getattr(terminal, key) for key in getattr(terminal, "model_fields_set", ())}
        job = job.model_copy(update={**asked, "out": folder, "edits": folder / EDITS_FILE})
    if job and earlier:
        result = run_steps(job, earlier=earlier, edits=every, progress=progress)
        with staged_build(result, folder, force=force, progress=progress, files=files):
            return Edited(result.delivery, result.warnings, result)
    delivery = prepare_delivery(edited, job if job and _has_terminal(job, remarks) else terminal)
    try:
        files |= job_file(job, folder) if job else {}
    except InputError as error:
        remarks.warn(
            "No new job file was written. To repeat the edit, build with {--edits} and {name}. "
            "{error}",
            name=EDITS_FILE,
            error=error,
        )
    # A build that is edited in its own folder never loses its settings.
    kept = ("job.toml", AS_BUILT) if built_in and built_in.resolve() == folder.resolve() else ()
    stale = [name for name in BUILD_FILES if name not in kept]
    with staged_map(delivery, folder, force=force, stale=stale) as stage:
        for name, text in files.items():
            (stage / name).write_text(text, encoding="utf-8", newline="\n")
    lost = lost_edits(edited, delivery.exported, edits)
    said = (*remarks.warnings, *warnings, *lost, *delivery.warnings)
    return Edited(delivery, as_warnings(said, taskmap.units))


def _job_in(folder: Path, remarks: Remarks) -> Job | None:
    file = next((it for it in (folder / AS_BUILT, folder / "job.toml") if it.is_file()), None)
    try:
        return Job.parse(file=file) if file else None
    except InputError as error:
        remarks.warn(
            "The build's settings cannot be read, so there is no new report. {error}", error=error
        )
        return None


def _has_terminal(job: Job, remarks: Remarks) -> bool:
    """Whether the profile of the job's terminal, which may be a file of the user's, is at hand."""
    try:
        Target.of(job, job.units, None)
    except InputError as error:
        remarks.warn("The map is not fitted to the build's display. {error}", error=error)
        return False
    return True


def _edits_of(job: Job | None, remarks: Remarks) -> list[Edit]:
    try:
        return read_edits(job.edits, Remarks(), FileHints.of(job)) if job and job.edits else []
    except InputError as error:
        remarks.warn(
            "The earlier edits are in this map, but a rebuild will lose them. {error}", error=error
        )
        return []


def _repeated(
    job: Job, stored: TaskMap, remarks: Remarks, progress: Progress
) -> BuildResult | None:
    """The job's build, if that is still the stored map. An edit must change nothing else."""
    try:
        result = run_steps(job, progress=progress)
    except WeedrxError as error:
        why = Message("{error}", error=error)
    else:
        new = result.taskmap
        if np.array_equal(new.rates, stored.rates) and (
            new.recipe == stored.recipe and new.field.sprayable.equals(stored.field.sprayable)
        ):
            return result
        why = Message("Its job now gives another map.")
    remarks.warn(
        "The stored map was edited, with no new report, since the build cannot be repeated. {why}",
        why=why,
    )
    return None
