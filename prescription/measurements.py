"""The columns of a point file that hold measurements of any kind."""

from __future__ import annotations

import numpy as np

from prescription.arrays import Floats
from prescription.errors import InputError
from prescription.places.points import Points
from prescription.remarks import quoted

LARGEST_VALUE = 1e15
"""Anything beyond it is a code for no data."""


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
