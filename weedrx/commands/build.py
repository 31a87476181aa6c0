"""`weedrx build`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from prescription.pipeline.job import Job
from weedrx.flags import Force, JobFile, Json, Verbose, with_options
from weedrx.printing import print_json, progress_bar, warn


@with_options("given", Job, without=["survey"])
def command(
    given: dict[str, Any],
    survey: Annotated[
        Path | None,
        typer.Argument(metavar="SURVEY", help="Weed counts, or a drone's map or picture."),
    ] = None,
    job_file: JobFile = None,
    force: Force = False,
    verbose: Verbose = False,
    as_json: Json = False,
) -> None:
    """Turn weed counts, or a drone's map or picture, into a prescription map and a report.

    Every option is also a key of the job file, and flags win.

    Example: weedrx build counts.csv --boundary field.geojson --quadrat 0.25 --out north
    """
    from prescription import build
    from prescription.pipeline.folder import AS_BUILT
    from weedrx.views.build import print_brief, print_decision, print_remarks

    job = Job.parse({**given, "survey": survey}, file=job_file)
    with progress_bar(quiet=not (verbose or as_json)) as progress:
        prescription = build(job, force=force, progress=progress)
    own = []
    if job.out and (kept := job.out / AS_BUILT).exists():
        own = [f"{job_file} was read, so it stays as it is. This build's settings are in {kept}."]
    if not (verbose or as_json):
        print_brief(prescription, own)
        return
    print_remarks(prescription)
    warn(own)
    if as_json:
        print_json(prescription.summary())
    else:
        print_decision(prescription)
