"""Print the score of a simulated run."""

from __future__ import annotations

from collections.abc import Sequence

from hardware_sim import summary
from hardware_sim.scoring.scorer import ScoredRun
from hardware_sim.simulation import ReplayedRun
from weedrx.printing import note, print_json, print_table, say, warn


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
    print_table(["Off rate", "Area", "Of scored ground"], summary.losses(run))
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
