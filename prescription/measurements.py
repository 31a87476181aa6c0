"""The columns of a table that hold measurements of any kind."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from prescription.arrays import Floats
from prescription.errors import InputError
from prescription.places.points import Points
from prescription.remarks import quoted
from prescription.tables import numerals
from prescription.tables.numerals import Cell
from prescription.tables.table import Table
from prescription.units import CURRENCY

LARGEST_VALUE = 1e15
"""Anything beyond it is a code for no data."""
_QUANTITY = re.compile(r"([-+]?[.,]?\d[\d.,'’ ]*)((?:[^\W\d]|[/%°×$€£¥₹]).*|)")


def measured_columns(points: Points) -> list[str]:
    """The columns of numbers that are neither positions nor serial numbers."""

    def is_serial(name: str) -> bool:
        head = points.table.texts(name)[:20]
        return head in ([str(first + n) for n in range(len(head))] for first in (0, 1))

    numeric = [name for name in points.table.numeric_names() if name not in points.position_columns]
    return [name for name in numeric if not is_serial(name)]


def numbers_of(points: Points, name: str, setting: str) -> Floats:
    """A column as numbers, with NaN for a blank."""
    numbers = np.asarray(points.table.numbers(name, setting), np.float64)
    if (huge := np.abs(numbers) > LARGEST_VALUE).any():
        raise InputError(
            f"{points.table.where(int(huge.argmax()))}: {numbers[huge][0]:g} in column "
            f"{quoted(name)} is too large to be a measurement. Blank it if it means no data.",
            setting,
        )
    return numbers


def without_units(table: Table, name: str) -> tuple[Table, list[str]]:
    """The table with bare numbers for cells such as "10 ft" and "$5/ha", and each row's unit.

    `Table.numbers` then reads them by the table's decimal mark. Other cells stay as they are.
    """
    parts = {cell: _number_and_unit(cell) for cell in set(table.cells[name])}
    cells = {**table.cells, name: [parts[cell][0] for cell in table.cells[name]]}
    return replace(table, cells=cells), [parts[cell][1] for cell in table.cells[name]]


def _number_and_unit(cell: Cell) -> tuple[Cell, str]:
    if not isinstance(cell, str) or numerals.is_number(cell):
        return cell, ""
    text = numerals.tidy(cell)
    sign = found[0] if (found := CURRENCY.match(text)) else ""
    text = text.removeprefix(sign).strip()
    match = _QUANTITY.fullmatch(text)
    if not match or re.search(r"(?<![a-z^-])\d", match[2]):  # "5 to 10" is not 5 of anything.
        return cell, ""
    if numerals.is_number(number := match[1].strip()):
        return number, f"{sign}{match[2]}"
    return cell, ""
