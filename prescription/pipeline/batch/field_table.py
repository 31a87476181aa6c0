"""Each field's job, from its row in a table."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from prescription.base.errors import InputError
from prescription.base.messages import Message, quoted, suggest
from prescription.base.options import Setting, setting_of
from prescription.base.units import CURRENCY
from prescription.files.layers import read_table
from prescription.files.positions.points import without_units
from prescription.files.tables import numerals
from prescription.files.tables.table import Table
from prescription.pipeline.job import Job

_FOR_PEOPLE = ("note", "remark", "comment")
_AFTER_A_NAME_OF_FILES = re.compile(r"(?:s|zones?|areas?|files?|[\d\s_])*", re.IGNORECASE)
_OWN_UNITS = {"DAYS": "days?|d", "DEG": "°|deg(?:rees)?", "S": "s|sec(?:onds)?", "SHARE": "share"}
"""How the unit may be written, for settings that have only one, by their metavar."""


@dataclass
class TableRow:
    """One field's settings as its row gives them, and the first cell that cannot be read."""

    where: str
    values: dict[str, Any] = field(default_factory=dict)
    currencies: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)
    problem: InputError | None = None

    def job(self, shared: Job) -> tuple[Job, list[str]]:
        """The job, and warnings about how the row was read."""
        if self.problem:
            raise self.problem
        try:
            job = Job.parse(self.values, over=shared)
        except InputError as error:
            raise InputError(
                "{where}: {error}", error.setting, where=self.where, error=error
            ) from error
        signs = sorted(self.currencies - {"$", job.currency})
        if not signs or "currency" in job.model_fields_set:
            return job, self.warnings
        return job, [
            *self.warnings,
            Message(
                "{where} has prices in {sign}, but amounts are labelled {currency}. "
                "Give {--currency}.",
                where=self.where,
                sign=signs[0],
                currency=job.currency,
            ),
        ]

    def add(self, setting: Setting, value: Any) -> None:
        """Take a cell. Lists from several columns add up; other settings must agree."""
        earlier = self.values.setdefault(setting.key, value)
        if isinstance(value, list) and earlier is not value:
            earlier += value
        elif earlier != value:
            self.problem = self.problem or InputError(
                "{where} gives {key} in two columns, as {earlier} and {value}. Keep one.",
                setting.key,
                where=self.where,
                key=setting.key,
                earlier=quoted(earlier),
                value=quoted(value),
            )


def fields_in_table(path: Path) -> list[tuple[str, TableRow]]:
    """Each field's name and row."""
    table = read_table(path)
    columns = {name: found for name in table.names if (found := _heading(name, path))}
    if all(setting.key != "survey" for setting, _ in columns.values()):
        raise InputError("{path} needs a column named survey, with each field's file.", path=path)
    rows = [TableRow(table.where(at)) for at in range(len(table))]
    for name, (setting, unit) in columns.items():
        for row, text in zip(rows, _cells(table, name, setting, unit), strict=True):
            if not text:
                continue
            if float in setting.kinds and not setting.is_file(text):
                row.currencies.update(CURRENCY.findall(text))
            value = _files(text, path.parent) if _takes_files(setting) else text
            row.add(setting, setting.anchored(value, path.parent))
    # A field called Total is taken for a row of totals, and the user must hear of that.
    left_out = [note for note in table.notes if "left out" in note]
    for row in rows[:1]:
        row.warnings += [*table.warnings, *left_out]
    return [
        (row.values.get("name") or row.values.get("field") or f"row {number}", row)
        for row, number in zip(rows, table.rows, strict=True)
    ]


def _heading(name: str, path: Path) -> tuple[Setting, str] | None:
    """The setting that a column is for, and the unit in its name. None if it is for people."""
    text = re.sub(r" \(column \d+\)", "", numerals.tidy(name)).strip()
    if re.split(r"\W", text.lower())[0].rstrip("s") in _FOR_PEOPLE:
        return None
    for key in sorted(Job.model_fields.keys() - {"out"}, key=len, reverse=True):
        if match := re.match(key.replace("_", r"[-_\s]*"), text, re.IGNORECASE):
            setting, rest = setting_of(Job, key), text[match.end() :]
            if (unit := _unit(setting, rest)) is not None:
                return setting, unit
    raise InputError(
        "{path}: the column {name!r} is not a setting, or not in a unit that the setting takes. "
        "If it is only for people, call it notes. {suggestion}",
        path=path,
        name=name,
        suggestion=suggest(text, Job.model_fields),
    )


def _unit(setting: Setting, rest: str) -> str | None:
    """The unit in what follows a setting's name in a heading; None if that is something else."""
    unit = re.sub(r"^[\s_,:]*(?:in\s)?[\s(\[]*|[\s)\]]*$", "", rest)
    if unit.lower() in ("", "-", "text") or (
        setting.is_file("a") and _AFTER_A_NAME_OF_FILES.fullmatch(unit)
    ):
        return ""
    metavar = setting.hints.metavar or ""
    if rest[0].isalnum():
        return None
    if re.fullmatch(_OWN_UNITS.get(metavar, ""), unit, re.IGNORECASE):
        return ""
    if (metavar == "SHARE" and unit == "%") or (metavar == "MONEY" and CURRENCY.fullmatch(unit)):
        return unit
    if setting.hints.measure is None:
        return None
    unit = unit.replace("_per_", "/").replace("per_", "/").replace("_", "/")
    try:  # A bushel's weight depends on the crop, and any crop tells whether the unit is one.
        if measure := setting.measure({}):
            measure.read(f"1 {CURRENCY.sub('', unit)}", "metric")
    except ValueError:
        return None
    return unit


def _cells(table: Table, name: str, setting: Setting, unit: str) -> list[str]:
    """A column as text. Numbers are read by the table's decimal mark, and get the column's unit."""
    texts = [text.strip() for text in table.texts(name)]
    if float not in setting.kinds:
        return [text.strip('"') for text in texts] if Path in setting.kinds else texts
    bare, units = without_units(table, name)
    is_number = [numerals.is_number(cell) for cell in bare.cells[name]]
    numbers = bare.numbers(name, otherwise=lambda _: 0.0).tolist()
    own_unit = _OWN_UNITS.get(setting.hints.metavar or "", "")
    for at in (at for at in range(len(texts)) if is_number[at]):
        written = units[at]
        if not written or re.fullmatch(own_unit, written, re.IGNORECASE):
            written = unit
        elif CURRENCY.fullmatch(written.strip()):  # $4.50 under "Crop price ($/bu)".
            written += CURRENCY.sub("", unit)
        texts[at] = f"{numbers[at]!r} {written}".strip()
    return texts


def _takes_files(setting: Setting) -> bool:
    return setting.is_list and setting.is_file("a")


def _files(text: str, folder: Path) -> list[str]:
    """The files in a cell such as "pond.kml; wells.csv"."""
    if os.path.exists(folder / text.replace("\\", "/")):  # noqa: PTH110 (never raises)
        return [text]
    # A comma parts two files only after an ending, since "soil.tif:1,2" is one.
    parts = re.split(r"[;|\n]", re.sub(r"(\.[A-Za-z]\w{1,7})\s*(?:,| \+ | and )", r"\1;", text))
    return [name for part in parts if (name := part.strip().strip('"'))]
