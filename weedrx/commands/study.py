"""`weedrx study`."""

from typing import Any

from prescription.base.options import files_of
from prescription.pipeline.job import Job
from prescription.scouting import StudyOptions
from prescription.trials import Findings
from weedrx.flags import Force, JobFile, Json, Scheduler, Workers, with_options
from weedrx.printing import progress_bar
from weedrx.views.findings import PageFolder, present


@with_options(
    "given",
    StudyOptions,
    without=["caution", "tank_size", "scouting_cost", "compare", "farm", "customer"],
)
def command(
    given: dict[str, Any],
    out: PageFolder = None,
    job_file: JobFile = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Find whether scouting pays, and how much of it, on simulated fields.

    Each design is counted, mapped and dosed as build would, and scored on the true weeds.

    Example: weedrx study --area 120 --mean 30 --designs grid:20,grid:100,zig-zag:20 --out study
    """
    from prescription.scouting import study_scouting

    options = StudyOptions.over_job(given, Job.parse({}, file=job_file))

    def study() -> Findings:
        with progress_bar() as progress:
            return study_scouting(options, workers=workers, scheduler=scheduler, progress=progress)

    present(study, out, force, as_json, inputs=files_of(options), names=["runs.csv"])
