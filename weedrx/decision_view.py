"""A build's decision on the command line."""

from __future__ import annotations

from prescription import Prescription
from prescription.decision.plans import PLAN_TITLES
from prescription.report import wording
from weedrx.printing import note, print_table, say, warn


def print_remarks(rx: Prescription) -> None:
    """Print what was understood, and the warnings."""
    note(rx.notes)
    warn(rx.warnings)


def print_decision(rx: Prescription) -> None:
    """Print the verdict, the four plans and the tank."""
    headline, *reasons = wording.verdict(rx)
    say(f"\n{rx.taskmap.field.name}: {headline}", "bold")
    say(" ".join(reasons) + "\n")
    print_table(["", *PLAN_TITLES.values()], wording.plan_rows(rx))
    say()
    for line in (*wording.certainty(rx), *wording.tank_instructions(rx)):
        say(line)
    if defaults := wording.defaults(rx):
        say(f"{len(defaults)} figures are defaults; the report lists them.")
    if rx.job.out:
        say(f"\nReport: {rx.job.out / 'report.html'}")
        stick = "stick" if rx.job.terminal else "TASKDATA"
        say(f"For the terminal: {rx.job.out / stick}")
