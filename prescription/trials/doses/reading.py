"""Reading the rows of a dose-response trial."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.messages import Message, listing, quoted
from prescription.files.positions.points import without_units
from prescription.files.tables import numerals, vocabulary
from prescription.files.tables.numerals import Cell
from prescription.files.tables.table import Table, as_text
from prescription.trials import rows
from prescription.trials.doses.fitting import rises
from prescription.trials.doses.options import DoseFitOptions

MAX_ROWS = 100_000
_UNTREATED = vocabulary.word_set(
    "untreated nontreated unsprayed non control controls ctrl ctl check ck utc ntc unt none nil "
    "zero water kontrolle unbehandelt unbehandelte temoin testigo testemunha controle controllo "
    "testimone onbehandeld"
)
_BESIDE_UNTREATED = vocabulary.word_set("0 treated traite weedy negative only")
_FRACTION = re.compile(r"(?:(\d{1,3}) )?(\d{1,3}) ?/ ?([1-9]\d{0,4})( ?[xX×]|)")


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
        raise InputError(
            "{source} has {count:,} rows, over the limit of {limit:,}.",
            source=table.source,
            count=len(table),
            limit=MAX_ROWS,
        )
    keys = [key for key in ("dose", "response", "total", "alive") if getattr(options, key)]
    names = [table.column(getattr(options, key), key) for key in keys]
    if len(keys) < 2 or len(set(names)) < len(names):
        raise InputError(
            "{--dose}, {--response} and any count each need their own column.", "response"
        )
    others = (_amounts(table, name, key) for name, key in zip(names[1:], keys[1:], strict=True))
    columns = np.array([_doses(table, names[0]), *others])
    kept = rows.kept_rows(table, np.asarray(np.isnan(columns).any(axis=0)), "a blank")
    table, columns = table.take(kept), columns[:, kept]
    rows.refuse_rows(
        table, np.abs(columns).max(axis=0) > 1e30, "a number is too large.", "response"
    )
    dose, response, *counts = columns
    rows.refuse_rows(table, dose < 0, "the dose is negative. Give doses, not logarithms.", "dose")
    if counts:
        return _counted(table, names, columns, is_total=bool(options.total))
    if options.transform == "log":
        rows.refuse_rows(
            table, response <= 0, Message("no logarithm. Use {--transform sqrt}."), "transform"
        )
    if options.transform == "sqrt":
        rows.refuse_rows(table, response < 0, "a negative response has no root.", "transform")
    if options.percent_control:
        rows.refuse_rows(table, response > 100, "control is over 100 per cent.", "response")
        if response.max() <= 1:
            raise InputError(
                "{source}: {name} never exceeds 1, so it holds shares. "
                "Multiply it by 100 for {--percent-control}.",
                "percent_control",
                source=table.source,
                name=quoted(names[1]),
            )
    trial = DoseTrial(table, names[0], names[1], dose, response)
    if trial.rises and not options.percent_control and (response == response.round()).all():
        table.remarks.warn(
            "{name} was fitted as an amount. If it counts dead plants, give {--total} "
            "or {--alive}; if it is a score, {--percent-control}.",
            name=quoted(names[1]),
        )
    return trial


def _doses(table: Table, name: str) -> Floats:
    """A column of doses, which may be written as Control, 0.5x, 1/2X or 50 g/ha."""
    written = {cell: _as_dose(cell) for cell in set(table.cells[name])}
    if controls := sorted(str(cell) for cell in written if _is_untreated(cell)):
        table.remarks.note(
            "{source}: read {controls} as dose 0.",
            source=table.source,
            controls=listing(map(quoted, controls)),
        )
    cells = {**table.cells, name: [written[cell] for cell in table.cells[name]]}

    def refuse(text: str) -> float:
        if text in numerals.DASHES:
            return np.nan
        raise ValueError("is not a dose. Write it as a number, and an untreated control as 0.")

    return _amounts(replace(table, cells=cells), name, "dose", refuse)


def _as_dose(cell: Cell) -> Cell:
    if not isinstance(cell, str):
        return cell
    if _is_untreated(cell):
        return "0"
    text = numerals.tidy(re.sub(r"(?<=\d)(?=[¼½¾])", " ", cell)).replace("\u2044", "/")
    if fraction := _FRACTION.fullmatch(text):
        whole, above, below, unit = fraction.groups()
        return f"{int(whole or 0) + int(above) / int(below):.8f}{unit}"
    return "1x" if text.lower() == "x" else cell


def _is_untreated(cell: Cell) -> bool:
    """A "weed-free check" is no such control, so every word must fit."""
    words = set(vocabulary.words(as_text(cell)))
    return bool(words & _UNTREATED) and words <= _UNTREATED | _BESIDE_UNTREATED


def _amounts(
    table: Table, name: str, setting: str, otherwise: Callable[[str], float] | None = None
) -> Floats:
    """A column of numbers, which may carry a unit as long as it is the same one."""
    bare, units = without_units(table, name)
    values = bare.numbers(name, setting, otherwise=otherwise)
    first: dict[str, int] = {}
    for row in np.flatnonzero(np.abs(values) > 0).tolist():
        first.setdefault(_plain_unit(units[row]), row)
    if "x" not in first:  # Beside 0.5x, a bare 50 is hardly a multiple.
        first.pop("", None)
    if len(first) > 1:
        one, other, *_ = first.values()
        raise InputError(
            "{where}: {text} in column {name} is not in the unit of {first}. Use one unit "
            "throughout.",
            setting,
            where=table.where(other),
            text=quoted(table.texts(name)[other]),
            name=quoted(name),
            first=quoted(table.texts(name)[one]),
        )
    for row in first.values():
        table.remarks.note(
            "{source}: column {name} is in {unit}.",
            source=table.source,
            name=quoted(name),
            unit=quoted(units[row]),
        )
    return values


def _plain_unit(unit: str) -> str:
    return "".join(unit.lower().replace("×", "x").replace(" per ", "/").split())


def _counted(table: Table, names: list[str], columns: Floats, *, is_total: bool) -> DoseTrial:
    dose, count, other = columns
    broken = ((columns[1:] < 0) | (columns[1:] % 1 != 0)).any(axis=0)
    rows.refuse_rows(table, broken, "plants are counted in whole numbers from 0.", "response")
    plants = other if is_total else count + other
    problem = Message(
        "{response} exceeds {total}. If that column counts the survivors, name it with {--alive}.",
        response=quoted(names[1]),
        total=quoted(names[2]),
    )
    rows.refuse_rows(table, count > plants, problem, "total")
    if not is_total and (count <= other).all() and (count == other)[count > 0].any():
        table.remarks.warn(
            "{response} reaches {alive} but never exceeds it, as if {alive} were the plants "
            "before spraying. If so, name it with {--total}.",
            response=quoted(names[1]),
            alive=quoted(names[2]),
        )
    kept = rows.kept_rows(table, plants == 0, "no plants")
    dose, share, plants = dose[kept], count[kept] / plants[kept], plants[kept]
    dead = not is_total or rises(dose, share)
    trial = DoseTrial(
        table.take(kept), names[0], "share surviving", dose, 1 - share if dead else share, plants
    )
    if trial.rises:
        raise InputError(
            "{source}: more plants survive at higher doses. Are {--response} (the dead) and "
            "{--alive} swapped?",
            "alive",
            source=table.source,
        )
    if is_total:
        table.remarks.note(
            "{response} {direction} with dose, so it was read as the {counted} out of {total}.",
            response=quoted(names[1]),
            direction="rises" if dead else "falls",
            counted="dead" if dead else "survivors",
            total=quoted(names[2]),
        )
    return trial
