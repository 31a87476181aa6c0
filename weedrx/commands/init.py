"""`weedrx init`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from prescription.job import Job
from prescription.output import staged_file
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
    from prescription.job.starter import starter_job

    job = Job.parse({**given, "survey": survey})
    out = out / "job.toml" if out.is_dir() else out
    with staged_file(out, force=force) as staged:
        text, findings = starter_job(job, survey, out)
        staged.write_text(text, encoding="utf-8", errors="replace")
    note(findings.notes)
    warn(findings.warnings)
    if as_json:
        scouting = findings.scouting
        print_json(
            {
                "job": str(out),
                "ready": not findings.questions,
                "questions": findings.questions,
                "samples": scouting.rows_used if scouting else None,
                "area_ha": scouting.field.area_ha if scouting else None,
                "notes": findings.notes,
                "warnings": findings.warnings,
            }
        )
        return
    say(f"Wrote {out}.", "bold")
    for key, why in findings.questions.items():
        say(f"Still to set, {key}: {why}", "yellow")
    say(f"Set your crop, prices and sprayer in it, then run: weedrx build --job {out} --out DIR")
