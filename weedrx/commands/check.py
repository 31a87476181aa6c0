"""`weedrx check`: a guided trial with water, which writes the settings file for `spray`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from weedrx.flags import Force, Json, with_options
from weedrx.printing import command_line, fail, print_json, say, warn
from weedrx.spray_options import NOT_OF_THE_MACHINE, SprayOptions, TrialOptions


@with_options("flags", SprayOptions, without=NOT_OF_THE_MACHINE)
@with_options("trial_flags", TrialOptions, without=["units"])
def command(
    flags: dict[str, Any],
    trial_flags: dict[str, Any],
    out: Annotated[
        Path, typer.Option("--out", metavar="FILE.toml", help="The settings file to write.")
    ] = Path("sprayer.toml"),
    settings_file: Annotated[
        Path | None,
        typer.Option("--settings", metavar="FILE.toml", help="Start from these. Flags win."),
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Try the sprayer with water in the yard, and write the settings file for `spray`.

    It finds the ports, checks the receiver, opens the sections one by one from the left, measures
    the delays, and asks where the antenna is. What a flag gives is not asked. It asks before it
    opens a valve, and ends with all off. If the boom fails, it writes no file and exits with 1.

    Example: weedrx check --out sprayer.toml
    """
    from prescription.base.output import check_file, staged_file
    from weedrx.views.check import Interview

    check_file(out, force=force)
    interview = Interview(flags, trial_flags, settings_file)
    findings = interview.run(default_log=out.parent / "logs")
    is_passed = not findings.problems
    if is_passed:
        with staged_file(out, force=force) as path:
            path.write_text(interview.settings_text(out.parent), "utf-8")
    warn(findings.warnings)
    for problem in findings.problems:
        fail(problem)
    if as_json:
        print_json(
            {
                "passed": is_passed,
                "settings": str(out) if is_passed else None,
                "all_off_confirmed": findings.all_off_confirmed,
                "problems": findings.problems,
                "warnings": findings.warnings,
            }
        )
    else:
        off = "The console has confirmed all off. " * bool(findings.all_off_confirmed)
        if is_passed:
            say(f"{off}The sprayer passed. Turn off the console's test speed, and spray with:")
            say(command_line(["spray", "MAP", "--settings", str(out)]), "bold")
        else:
            if interview.answers:
                files = [f"--settings={settings_file}"] * bool(settings_file) + [f"--out={out}"]
                say("To check again with the same answers:")
                say(command_line(["check", *interview.answers, *files, *["--force"] * force]))
            say(f"{off}No settings file was written.")
    if not is_passed:
        raise typer.Exit(1)
