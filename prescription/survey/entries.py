"""What scouts write instead of a plain count: 100+, <1, 5-10, tr, a dash or a rating."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.messages import Message, listing, names, quoted
from prescription.files.tables import numerals
from prescription.files.tables.numerals import Cell
from prescription.files.tables.table import Table, as_text
from prescription.survey.columns import column_place

_NUMBER = r"(\d+(?:[.,]\d+)?)"
_OVER = re.compile(rf"{_NUMBER} ?\+|(?:>=?|≥|over|more than) ?{_NUMBER}")
_UNDER = re.compile(rf"(?:<=?|≤|under|less than) ?{_NUMBER}")
_BETWEEN = re.compile(rf"{_NUMBER} ?(?:-|to|bis|\.\.) ?{_NUMBER}")
_ABOUT = re.compile(rf"(?:~|≈|ca?\.?|about|approx\.?) ?{_NUMBER}|{_NUMBER} ?(?:plants?|pflanzen)")
_WORDS = {"tr": 0.5, "tr.": 0.5, "trace": 0.5, "none": 0.0, "nil": 0.0, "zero": 0.0}
_FREE_TEXT = ("cmt", "desc", "description", "name")
_NO_DATA_CODES = (-9.0, -99.0, -999.0, -9999.0, -99999.0)
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d+[-. ]+[a-zä]{3}\.?|[a-zä]{3}[-. ]\d\d|\d+[./]\d+[./]\d+")

Bounds = tuple[float, float]
Classes = Mapping[str, Bounds]


def entry_bounds(text: str) -> Bounds | None:
    """The least and the greatest count that an entry such as 5-10, <1 or 100+ allows."""
    text = " ".join(numerals.tidy(text).lower().split())
    for form in (_OVER, _UNDER, _BETWEEN, _ABOUT):
        if match := form.fullmatch(text):
            parts = [part for part in match.groups() if part]
            numbers = [float(part.replace(",", ".")) for part in parts]
            if numbers == sorted(numbers) and not any(map(numerals.is_ambiguous, parts)):
                low = 0.0 if form is _UNDER else numbers[0]
                return low, math.inf if form is _OVER else numbers[-1]
    return (_WORDS[text], _WORDS[text]) if text in _WORDS else None


def read_entry(text: str) -> float | None:
    """The count that an entry stands for: the middle of its bounds, or its only bound."""
    bounds = entry_bounds(text)
    return None if bounds is None else _middle(bounds)


def read_classes(text: str | None) -> Classes:
    """The bounds of each class, from "none=0,low=1-5,high=6+". They are NaN for "x=missing"."""
    classes = {}
    for item in filter(str.strip, re.split("[,;]", text or "")):
        label, _, entry = (part.strip() for part in item.partition("="))
        value = math.nan if entry.lower() == "missing" else numerals.read_number(entry)
        bounds = entry_bounds(entry) if value is None else (value, value)
        if bounds is None or bounds[0] < 0 or not label:
            raise InputError(
                "{--classes}: {item} does not fit. Write each class as low=1-5, none=0 or "
                "x=missing, with a point for decimals.",
                "classes",
                item=quoted(item),
            )
        classes[class_label(label)] = bounds
    return classes


def is_count(cell: Cell, classes: Classes) -> bool:
    """Whether a cell can be read as a count."""
    text = as_text(cell)
    return numerals.is_number(cell) or class_label(text) in classes or read_entry(text) is not None


def read_counts(table: Table, name: str, classes: Classes) -> Floats:
    """A column of counts, NaN where there is none. Each entry that is interpreted is reported."""
    interpreted: dict[str, float] = {}
    is_scale = any(map(numerals.is_number, classes))

    def interpret(text: str) -> float:
        text = text.removeprefix("class ") if is_scale else text
        if class_label(text) in classes:
            return _middle(classes[class_label(text)])
        if is_scale and text not in numerals.DASHES:
            raise InputError("is not among {--classes}. Add it there.")
        value = math.nan if text in numerals.DASHES else read_entry(text)
        if value is None:
            raise InputError(_remedy(text))
        interpreted[text] = value
        return value

    if name in _FREE_TEXT and not classes:
        table = _without_label(table, name)
    if is_scale:  # Ratings such as 0 to 3 must not be taken for counts.
        marked = [t if numerals.is_missing(t) else f"class {t}" for t in table.texts(name)]
        table = replace(table, cells={name: marked})
    counts = table.numbers(name, "value", otherwise=interpret)
    if classes:
        shown = listing((f"{label} = {_middle(it):g}" for label, it in classes.items()), 12)
        table.remarks.note(
            "Among counts, a class is read as the middle of its bounds: {classes}.", classes=shown
        )
        used = set(map(class_label, set(table.texts(name))))
        if opened := [it for it in classes if classes[it][1] == math.inf and it in used]:
            table.remarks.warn(
                "{place}: {classes} has no upper bound and is taken at its lower one, which "
                "understates a patch. Give both in {--classes}.",
                place=column_place(table, name),
                classes=names(opened),
            )
    _report(table, name, interpreted, has_zeros=bool((counts == 0).any()))
    counts[np.isin(counts, _NO_DATA_CODES)] = np.nan
    if (counts < 0).any():
        index = int(np.argmax(counts < 0))
        raise InputError(
            "{where}: {count:g} in column {name} is negative, which no count can be. Correct it, "
            "or leave the cell blank.",
            "value",
            where=table.where(index),
            count=counts[index],
            name=quoted(name),
        )
    return counts + 0.0


def _middle(bounds: Bounds) -> float:
    return bounds[0] if bounds[1] == math.inf else sum(bounds) / 2


def _without_label(table: Table, name: str) -> Table:
    """Comments such as "WO 12" as 12, if they all have the same label."""
    parts = [re.fullmatch(r"([^\W\d][^\d<>~]*)?(.*)", text, re.S) for text in table.texts(name)]
    labels = {(part[1] or "").strip(" :=").casefold() for part in parts if part and part[0]}
    if len(labels) > 1:
        return table
    return replace(table, cells={name: [part[2] or part[0] for part in parts if part]})


def class_label(text: str) -> str:
    """The spelling by which classes are matched: lower case, and 2 for 2.0."""
    number = numerals.read_number(text.strip())
    if number is not None:
        return as_text(number)
    return (
        "-" if text.strip() in numerals.DASHES else " ".join(numerals.tidy(text).casefold().split())
    )


def _remedy(text: str) -> str:
    if _DATE.fullmatch(text.lower()):
        return (
            "is a date. Spreadsheets turn ranges such as 1-5 into dates: format the column as "
            "text and type it again."
        )
    return Message(
        "is not a count. Correct it, leave it blank, or say what such words stand for with "
        "{--classes}, as in {--classes none=0,low=1-5,high=6-40}."
    )


def _report(table: Table, name: str, interpreted: dict[str, float], *, has_zeros: bool) -> None:
    place = column_place(table, name)
    if dashes := [text for text in interpreted if text in numerals.DASHES]:
        if not has_zeros:
            raise InputError(
                "{place} has dashes and no zeros, so {dash} may mean no weeds or not counted. Say "
                "which with {--classes}=-=0 or {--classes}=-=missing.",
                "classes",
                place=place,
                dash=quoted(dashes[0]),
            )
        table.remarks.warn(
            "{place}: read a dash as not counted. For zero, add {--classes}=-=0.", place=place
        )
    if read := [f"{quoted(t)} as {v:g}" for t, v in sorted(interpreted.items()) if t not in dashes]:
        is_open = any(_OVER.fullmatch(text.lower()) for text in interpreted)
        caution = "An open count is taken at its lower bound, which understates a patch; "
        table.remarks.warn(
            "{place}: read {entries}. {caution}{--classes} sets other values.",
            place=place,
            entries=listing(read),
            caution=caution if is_open else "",
        )
