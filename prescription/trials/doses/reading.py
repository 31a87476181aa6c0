"""Reading the rows of a dose-response trial."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from prescription.arrays import Floats
from prescription.errors import InputError
from prescription.remarks import quoted
from prescription.tables.table import Table
from prescription.trials import rows
from prescription.trials.doses.fitting import rises
from prescription.trials.doses.options import DoseFitOptions

MAX_ROWS = 100_000


@dataclass(frozen=True, eq=False)
class DoseTrial:
    """The rows of a trial. For counts, `response` is the share of `plants` that survived.

    `table` has the same rows.
    """

    table: Table
    dose_name: str
    response_name: str
    dose: Floats
    response: Floats
    plants: Floats | None = None

    @property
    def method(self) -> str:
        """How such data are fitted."""
        return "least squares" if self.plants is None else "binomial likelihood"

    @property
    def rises(self) -> bool:
        """Whether the response is greater at higher doses."""
        return rises(self.dose, self.response)


def read_trial(table: Table, options: DoseFitOptions) -> DoseTrial:
    """Check the columns, and turn any way of counting plants into the share that survived."""
    if len(table) > MAX_ROWS:
        raise InputError(f"{table.source} has {len(table):,} rows, over the limit of {MAX_ROWS:,}.")
    keys = [key for key in ("dose", "response", "total", "alive") if getattr(options, key)]
    names = [table.column(getattr(options, key), key) for key in keys]
    if len(keys) < 2 or len(set(names)) < len(names):
        raise InputError("--dose, --response and any count each need their own column.", "response")
    columns = np.array([table.numbers(name, key) for name, key in zip(names, keys, strict=True)])
    kept = rows.kept_rows(table, np.isnan(columns).any(axis=0), "a blank")
    table, columns = table.take(kept), columns[:, kept]
    rows.refuse_rows(
        table, np.abs(columns).max(axis=0) > 1e30, "a number is too large.", "response"
    )
    dose, response, *counts = columns
    rows.refuse_rows(table, dose < 0, "the dose is negative. Give doses, not logarithms.", "dose")
    if counts:
        return _counted(table, names, columns, is_total=bool(options.total))
    if options.transform == "log":
        rows.refuse_rows(table, response <= 0, "no logarithm. Use --transform sqrt.", "transform")
    if options.transform == "sqrt":
        rows.refuse_rows(table, response < 0, "a negative response has no root.", "transform")
    if options.percent_control:
        rows.refuse_rows(table, response > 100, "control is over 100 per cent.", "response")
        if response.max() <= 1:
            raise InputError(
                f"{table.source}: {quoted(names[1])} never exceeds 1, so it holds shares. "
                "Multiply it by 100 for --percent-control.",
                "percent_control",
            )
    trial = DoseTrial(table, names[0], names[1], dose, response)
    if trial.rises and not options.percent_control and (response == response.round()).all():
        table.remarks.warn(
            f"{quoted(names[1])} was fitted as an amount. If it counts dead plants, give --total "
            "or --alive; if it is a score, --percent-control."
        )
    return trial


def _counted(table: Table, names: list[str], columns: Floats, *, is_total: bool) -> DoseTrial:
    dose, count, other = columns
    broken = ((columns[1:] < 0) | (columns[1:] % 1 != 0)).any(axis=0)
    rows.refuse_rows(table, broken, "plants are counted in whole numbers from 0.", "response")
    plants = other if is_total else count + other
    problem = (
        f"{quoted(names[1])} exceeds {quoted(names[2])}. If that column counts the survivors, "
        "name it with --alive."
    )
    rows.refuse_rows(table, count > plants, problem, "total")
    if not is_total and (count <= other).all() and (count == other)[count > 0].any():
        table.remarks.warn(
            f"{quoted(names[1])} reaches {quoted(names[2])} but never exceeds it, as if "
            f"{quoted(names[2])} were the plants before spraying. If so, name it with --total."
        )
    kept = rows.kept_rows(table, plants == 0, "no plants")
    dose, share, plants = dose[kept], count[kept] / plants[kept], plants[kept]
    dead = not is_total or rises(dose, share)
    trial = DoseTrial(
        table.take(kept), names[0], "share surviving", dose, 1 - share if dead else share, plants
    )
    if trial.rises:
        raise InputError(
            f"{table.source}: more plants survive at higher doses. Are --response (the dead) and "
            "--alive swapped?",
            "alive",
        )
    if is_total:
        table.remarks.note(
            f"{quoted(names[1])} {'rises' if dead else 'falls'} with dose, so it was read as the "
            f"{'dead' if dead else 'survivors'} out of {quoted(names[2])}."
        )
    return trial
