"""Print the results of builds, analyses and simulated runs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from hardware_sim import summary
from hardware_sim.scoring.scorer import ScoredRun
from hardware_sim.simulation import ReplayedRun
from prescription import Prescription
from prescription.base.output import sparing
from prescription.trials import Findings
from prescription.trials.findings import check_findings_folder
from weedrx.printing import note, print_json, print_table, say, warn


def print_remarks(prescription: Prescription) -> None:
    """Print what was understood, and the warnings."""
    note(prescription.notes)
    warn(prescription.warnings)


def print_decision(prescription: Prescription) -> None:
    """Print the verdict, the four plans and the tank."""
    job, summary = prescription.job, prescription.summary()
    wording = summary["wording"]
    headline, *reasons = wording["verdict"]
    header, *rows = wording["plans"]
    say(f"\n{summary['field']}: {headline}", "bold")
    say(" ".join(reasons) + "\n")
    print_table(header, rows)
    say()
    for line in (*wording["certainty"], *wording["tank"]):
        say(line)
    if defaults := summary["defaults"]:
        say(f"Still at our defaults: {', '.join(item['name'].lower() for item in defaults)}.")
    if job.out:
        say(f"\nReport: {job.out / 'report.html'}")
        is_second = summary["recommended"] != "map" and job.policy != "uniform"
        what = "The map, if you spray it after all" if is_second else "For the terminal"
        say(f"{what}: {job.out / ('stick' if job.terminal else 'TASKDATA')}")


PageFolder = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Folder for the report and its files.")
]


def present(
    analyse: Callable[[], Findings],
    out: Path | None,
    force: bool,
    as_json: bool,
    *,
    inputs: Iterable[Path] = (),
    names: Iterable[str] = (),
    has_map: bool = False,
) -> None:
    """Run an analysis, write its folder if one is named, and print what it found.

    `names` and `has_map` say what it will write besides its page, for a refusal before the work.
    """
    with sparing(inputs):
        if out:
            check_findings_folder(out, force=force, names=names, has_map=has_map)
        found = analyse()
        if out:
            found.write(out, force=force)
    note(found.notes)
    warn(found.warnings)
    if as_json:
        print_json(found.summary())
        return
    for listing in found.listings:
        say(f"\n{listing.title}", "bold")
        print_table(listing.header, listing.rows, left=listing.word_columns)
    say(f"\n{found.conclusions[0]}", "bold")
    for line in found.conclusions[1:]:
        say(line)
    if out:
        say(f"\nReport: {out / 'report.html'}")
        for name in (*found.files, *(["map.gpkg"] if found.delivery else [])):
            say(f"Written: {out / name}")
        if found.delivery:
            say(f"For the terminal: {out / ('stick' if (out / 'stick').is_dir() else 'TASKDATA')}")
    else:
        kept = " and the task map" if found.delivery else "".join(f" and {n}" for n in found.files)
        note([f"Add --out DIR for a page with plots{kept}."])


def print_score(run: ScoredRun, told: Sequence[str] = (), *, as_json: bool = False) -> None:
    """Print the warnings, and then the score in words or as JSON, which repeats those `told`."""
    warnings = summary.warnings_of(run)
    warn(warnings)
    if as_json:
        print_json(summary.summarise(run) | {"warnings": [*told, *warnings]})
        return
    minutes = run.simulated_s / 60
    say(f"Simulated {minutes:,.1f} minutes: {run.scenario.describe()}", "bold")
    for label, figure in summary.headline(run):
        say(f"  {label}: {figure}")
    say()
    print_table(["Off rate", "Area", "Of the field"], summary.losses(run))
    say()
    for reaction in run.reactions:
        fault = reaction.fault
        say(
            f"Fault {fault.name} at {fault.start_s:g} s, for {fault.duration_s:g} s: "
            f"{summary.reaction_text(reaction)}."
        )
    if isinstance(run, ReplayedRun):
        for alarm in run.alarms:
            times = "once," if alarm.count == 1 else f"{alarm.count} times, first"
            say(f"Alarm {times} at {alarm.first_s:,.1f} s: {alarm.message}")
        say(summary.advice_text(run))


def note_score(run: ScoredRun) -> None:
    """The main figures on stderr, for when stdout is taken."""
    warn(summary.warnings_of(run))
    note(f"{label}: {figure}" for label, figure in summary.headline(run))
