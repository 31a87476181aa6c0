"""A build, as a program calls it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from prescription.base.errors import InputError, errors_in
from prescription.base.messages import Message
from prescription.base.progress import Progress, silent
from prescription.density.map import DensityMap
from prescription.pipeline.folder import check_build_folder, staged_build
from prescription.pipeline.job import Job
from prescription.pipeline.report.summary import summarise
from prescription.pipeline.steps import BuildResult, run_steps
from prescription.taskmap.model import TaskMap


@dataclass(frozen=True, eq=False)
class Prescription:
    """A job's task map and what it is worth. `prescribe` and `build` make one."""

    _result: BuildResult = field(repr=False)

    @property
    def job(self) -> Job:
        """The settings."""
        return self._result.job

    @property
    def taskmap(self) -> TaskMap:
        """The map, as `map.gpkg` holds it."""
        return self._result.taskmap

    @property
    def densities(self) -> Mapping[str, DensityMap]:
        """The density map of each species."""
        return self._result.weeds.densities

    @property
    def notes(self) -> tuple[Message, ...]:
        """What was understood of the input."""
        return self._result.notes

    @property
    def warnings(self) -> tuple[Message, ...]:
        """Repairs, assumptions and risks that need a second look."""
        return self._result.warnings

    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds: the four plans, the verdict and the tank."""
        return summarise(self._result)

    def write(
        self, folder: Path | str, *, force: bool = False, progress: Progress = silent
    ) -> None:
        """Write a build folder, whole or not at all. `force` replaces an earlier build's files."""
        with (
            errors_in(self.job.units),
            staged_build(self._result, Path(folder), force=force, progress=progress),
        ):
            pass


def result_of(prescription: Prescription) -> BuildResult:
    """What the views need of a prescription, which is not promised to users."""
    return prescription._result


def prescribe(
    job: Job, *, reuse: Prescription | None = None, progress: Progress = silent
) -> Prescription:
    """Work out a job's map and plans, writing nothing.

    Args:
        job: The settings.
        reuse: An earlier result, whose density maps save time when only prices or the sprayer
            differ. If the survey or the field differs, they are made anew.
        progress: Called with a stage's name, its steps done and its steps in all.
    """
    earlier = reuse._result if reuse else None
    return Prescription(run_steps(job, earlier=earlier, progress=progress))


def build(job: Job, *, force: bool = False, progress: Progress = silent) -> Prescription:
    """Do what `weedrx build` does: work out a job, and write its folder `job.out`."""
    if job.out is None:
        raise InputError("Name the folder to write with {--out DIR}.", "out")
    check_build_folder(job, job.out, force=force)
    prescription = prescribe(job, progress=progress)
    prescription.write(job.out, force=force, progress=progress)
    return prescription
