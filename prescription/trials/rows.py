"""Settings that all trials share, and choosing the rows and columns of a user's table."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from typing import Literal

import numpy as np

from prescription.base.arrays import Bools, Ints
from prescription.base.errors import InputError
from prescription.base.messages import counted, flag, names, quoted
from prescription.base.options import Names, Options, option
from prescription.files.tables.numerals import is_missing
from prescription.files.tables.table import Table

Transform = Literal["none", "log", "sqrt"]


class RowOptions(Options):
    """Which rows of a file to use."""

    title = "Survey"

    where: Names = option(
        None, "Use only rows with these values, such as year=1999.", metavar="COLUMN=VALUE,..."
    )


def columns_of(table: Table, listed: str | None, setting: str) -> list[str]:
    """The columns that "a,b,c" names."""
    if not listed:
        return []
    parts = [listed] if listed in table.names else listed.split(",")
    found = [table.column(part.strip(), setting) for part in parts]
    if len(set(found)) < len(found):
        raise InputError(
            "{option} names a column twice: {found}.",
            setting,
            option=flag(setting),
            found=names(found),
        )
    return found


def labels_of(table: Table, column: str) -> list[str]:
    """A column of labels, with "" for a blank. Look-alikes stay apart, with a warning."""
    texts = table.texts(column)
    labels = {text: _tidy(text) for text in dict.fromkeys(texts)}
    first_seen: dict[str, str] = {}
    for label in labels.values():
        if (other := first_seen.setdefault(label.casefold().rstrip("."), label)) != label:
            table.remarks.warn(
                "{source}: {other} and {label} in column {column} count as different labels. "
                "If they mean the same, spell them alike.",
                source=table.source,
                other=quoted(other),
                label=quoted(label),
                column=quoted(column),
            )
            break
    return [labels[text] for text in texts]


def _tidy(text: str) -> str:
    return "" if is_missing(text) else " ".join(unicodedata.normalize("NFKC", text).split())


def numbered(*columns: Sequence[object]) -> Ints:
    """A number for each distinct combination of labels, from 0 in order of appearance."""
    seen: dict[tuple[object, ...], int] = {}
    return np.array([seen.setdefault(key, len(seen)) for key in zip(*columns, strict=True)], int)


def rows_where(table: Table, where: str | None) -> Bools:
    """The rows that meet every COLUMN=VALUE of `--where`."""
    chosen = np.ones(len(table), bool)
    for condition in where.split(",") if where else ():
        name, equals, wanted = (part.strip() for part in condition.partition("="))
        if not equals:
            raise InputError(
                "{--where} {condition}: write it as COLUMN=VALUE.",
                "where",
                condition=quoted(condition),
            )
        labels = labels_of(table, table.column(name, "where"))
        present = dict.fromkeys(label for label, kept in zip(labels, chosen, strict=True) if kept)
        chosen &= np.array([label.casefold() == _tidy(wanted).casefold() for label in labels], bool)
        if not chosen.any():
            raise InputError(
                "{source} has no row where {name} is {wanted}. It has {present}.",
                "where",
                source=table.source,
                name=name,
                wanted=quoted(wanted),
                present=names(present),
            )
    if where:
        table.remarks.note(
            "{source}: {rows} where {where}.",
            source=table.source,
            rows=counted(int(chosen.sum()), "row"),
            where=where,
        )
    return chosen


def kept_rows(table: Table, unusable: Bools, reason: str) -> Bools:
    """The other rows, with a warning of those left out. It is an error if none remain."""
    if unusable.all():
        raise InputError(
            "{source} has no usable row: each has {reason}.", source=table.source, reason=reason
        )
    if unusable.any():
        table.remarks.warn(
            "{source}: left out {which} with {reason}.",
            source=table.source,
            which=table.which(unusable),
            reason=reason,
        )
    return ~unusable


def refuse_rows(table: Table, wrong: Bools, problem: str, setting: str) -> None:
    """Raise an error that names the first of these rows, if there is one."""
    if wrong.any():
        raise InputError(
            "{where}: {problem}", setting, where=table.where(int(wrong.argmax())), problem=problem
        )
