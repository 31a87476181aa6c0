"""Read points and their measurements, in metres, for analysis that needs no field."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.frame import WGS84, LocalFrame
from prescription.base.messages import quoted
from prescription.base.units import CURRENCY
from prescription.files.layers import choose_layer, read_layers
from prescription.files.options import FileHints, PointOptions
from prescription.files.positions import crs as placing
from prescription.files.positions.columns import Positions, has_positions, locate
from prescription.files.positions.crs import Placement
from prescription.files.tables import numerals
from prescription.files.tables.numerals import Cell
from prescription.files.tables.table import Table

LARGEST_VALUE = 1e15
"""Anything beyond it is a code for no data."""
_QUANTITY = re.compile(r"([-+]?[.,]?\d[\d.,'’ ]*)((?:[^\W\d]|[/%°×$€£¥₹]).*|)")


@dataclass(frozen=True, eq=False)
class Points:
    """The rows of a file that have a position, in the file's order.

    Attributes:
        table: Those rows.
        xy_m: Positions in metres, shape (rows, 2). Planar coordinates that are true to scale stay
            as they are; others are projected to a local frame.
        xy_given: Positions as the file gives them.
        crs: The coordinate system of `xy_m`, or None if nothing places it on the globe.
        crs_given: That of `xy_given`.
        position_columns: The columns that the positions came from.
    """

    table: Table
    xy_m: Floats
    xy_given: Floats
    crs: str | None
    crs_given: str | None
    position_columns: tuple[str, ...]

    @property
    def notes(self) -> tuple[str, ...]:
        """How the file was understood."""
        return self.table.notes

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was repaired, assumed or left out."""
        return self.table.warnings


def read_points(
    path: Path | str, options: PointOptions | None = None, *, like: Points | None = None
) -> Points:
    """Read points from any table or vector file. No coordinate system is needed.

    With `like`, the result is in the same metres as those points, and coordinates that do not say
    what they are count as being of the same kind as theirs.
    """
    options = options or PointOptions()
    layer = choose_layer(read_layers(path, options), options.sheet, has_positions)
    was_angular = like and like.crs_given and placing.is_geographic(like.crs_given)
    found = locate(layer, options, prefer_planar=not was_angular)
    if like and not (found.crs or found.in_degrees or was_angular):
        # One target near 10, 50 looks like degrees, but the survey has shown that it is not.
        scale = (found.unit_m,) * 2 if like.crs_given and options.origin else (1.0, 1.0)
        placement = Placement(like.crs_given, scale=scale) if like.crs_given else None
    else:
        placement = found.placement(FileHints.of(options), meets_gps=False)
    if like and (placement is None) != (like.crs is None):
        raise InputError(
            "Only one of {source} and {other} is placed on the globe. Use the same kind of "
            "coordinates in both, or give {--crs} or {--origin}.",
            "crs",
            source=found.table.source,
            other=like.table.source,
        )
    if placement is None and options.crs:
        raise placing.unplaced(found.table.source, found.xy)
    crs = like.crs if like else _metric_crs(found, placement, options) if placement else None
    xy_m = placement.moved(found.xy, crs) if placement and crs else found.xy * found.unit_m
    if (lost := ~np.isfinite(xy_m).all(axis=1)).any():
        raise InputError(
            "{where}: the position is impossible.", where=found.table.where(int(lost.argmax()))
        )
    found.table.remarks.note(found.summary(placement))
    crs_given = placement.crs if placement else None
    return Points(found.table, xy_m, found.xy, crs, crs_given, found.columns)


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
            "{where}: {number:g} in column {name} is too large to be a measurement. Blank it if it "
            "means no data.",
            setting,
            where=points.table.where(int(huge.argmax())),
            number=numbers[huge][0],
            name=quoted(name),
        )
    return numbers


def without_units(table: Table, name: str) -> tuple[Table, list[str]]:
    """The table with bare numbers for cells such as "10 ft" and "$5/ha", and each row's unit.

    `Table.numbers` then reads them by the table's decimal mark. Other cells stay as they are.
    """
    parts = {cell: _number_and_unit(cell) for cell in set(table.cells[name])}
    cells = {**table.cells, name: [parts[cell][0] for cell in table.cells[name]]}
    return replace(table, cells=cells), [parts[cell][1] for cell in table.cells[name]]


def _metric_crs(found: Positions, placement: Placement, options: PointOptions) -> str:
    if options.origin:
        return LocalFrame(*options.origin).crs
    if placing.is_true_metres(placement.crs, found.xy):
        return placement.crs
    return placing.frame_near(placement.moved(found.xy, WGS84), found.table.source).crs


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
