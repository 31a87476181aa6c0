"""Print the result of a build."""

from __future__ import annotations

from prescription import Prescription
from weedrx.printing import note, print_table, say, warn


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
