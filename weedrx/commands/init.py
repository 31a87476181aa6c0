"""`weedrx init`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from prescription.base.output import staged_file
from prescription.pipeline.job import Job
from weedrx.flags import Force, Json, with_options
from weedrx.printing import note, print_json, say, warn


@with_options("given", Job, without=["survey", "out"])
def command(
    given: dict[str, Any],
    survey: Annotated[Path, typer.Argument(metavar="SURVEY", help="Weed counts, or a drone map.")],
    out: Annotated[
        Path, typer.Option("--out", metavar="FILE.toml", help="The job file to write.")
    ] = Path("job.toml"),
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a commented job file from a survey and the files beside it.

    It lists what was found and what is still to be settled. Any option of build is written in.

    Example: weedrx init counts.csv --quadrat 0.25
    """
    from prescription.pipeline.starter import build_command, discover, starter_text

    job = Job.parse({**given, "survey": survey})
    out = out / "job.toml" if out.is_dir() else out
    with staged_file(out, force=force) as staged:
        found = discover(survey, job)
        staged.write_text(starter_text(job, found, out), encoding="utf-8", errors="replace")
    note(found.notes)
    warn(found.warnings)
    if as_json:
        print_json(
            {
                "job": str(out),
                "ready": not found.questions,
                "questions": found.questions,
                "samples": found.samples,
                "area_ha": found.area_ha,
                "notes": found.notes,
                "warnings": found.warnings,
            }
        )
        return
    say(f"Wrote {out}.", "bold")
    for key, why in found.questions.items():
        say(f"Still to set, {key}: {why}", "yellow")
    wanted = "sprayer" if job.by_rule else "crop, prices and sprayer"
    say(f"Set your {wanted} in it, then run: {build_command(out)}")
