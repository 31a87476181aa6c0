"""Print the result of a build: in a few lines, or in full."""

from __future__ import annotations

from collections.abc import Sequence

from prescription import Prescription
from prescription.pipeline.build import result_of
from prescription.pipeline.report.front_page import brief
from prescription.pipeline.report.gravity import first_sentences, gravest_first, tally
from weedrx.printing import note, print_table, say, warn

MOST_WORDS = 150
_MOST_IN_A_LINE = 36
_MOST_IN_A_NAME = 8
_FOR_THE_TALLY = 28


def print_remarks(prescription: Prescription) -> None:
    """Print what was understood, and every warning."""
    note(prescription.notes)
    warn(prescription.warnings)


def print_brief(
    prescription: Prescription, warnings: Sequence[str] = (), after: Sequence[str] = ()
) -> None:
    """Print what to do, and as many warnings as fit in `MOST_WORDS`, the gravest first.

    `warnings` are the command's own, and `after` its last lines.
    """
    headline, *lines = brief(result_of(prescription))
    name = prescription.taskmap.field.name.split()
    title = f"{' '.join(name[:_MOST_IN_A_NAME])}{'...' * (len(name) > _MOST_IN_A_NAME)}: {headline}"
    lines = [
        *(first_sentences(it, _MOST_IN_A_LINE) for it in lines),
        *_places(prescription),
        *after,
    ]
    room = MOST_WORDS - _FOR_THE_TALLY - len(" ".join([title, *lines]).split())
    left, is_cut = [*warnings, *gravest_first(prescription.warnings)], False
    shown: list[str] = []
    while left:
        text = first_sentences(left[0], room - 1)
        room -= 1 + len(text.split())
        if room < 0 and shown:  # The gravest is shown, however long.
            break
        shown.append(text)
        is_cut |= text != left.pop(0)
    warn(shown)
    if left:
        warn([f"{tally(left)}. See the report, or add --verbose."])
    elif is_cut:
        note(["The report has the warnings in full, as does --verbose."])
    say(title, "bold")
    for line in lines:
        say(line)


def print_decision(prescription: Prescription) -> None:
    """Print the verdict, the plans, the tank and what was assumed."""
    summary = prescription.summary()
    wording = summary["wording"]
    headline, *reasons = wording["verdict"]
    header, *rows = wording["plans"]
    say(f"\n{summary['field']}: {headline}", "bold")
    say(" ".join(reasons) + "\n")
    print_table(header, rows)
    say()
    for line in (*wording["certainty"], *wording["tank"]):
        say(line)
    for item in summary["defaults"]:
        say(f"Assumed: {item['name']}, {item['value']} ({item['flag']}).")
    for line in ("", *_places(prescription)):
        say(line)


def _places(prescription: Prescription) -> list[str]:
    if not (job := prescription.job).out:
        return []
    files = job.out / ("stick" if job.terminal else "TASKDATA")
    return [f"Report: {job.out / 'report.html'}", f"For the display: {files}"]
