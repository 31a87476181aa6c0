"""A table of users' cells that knows where each came from."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from prescription.base.arrays import Bools, Floats, Ints
from prescription.base.errors import InputError
from prescription.base.messages import Remarks, counted, listing, names, quoted, suggest
from prescription.files.tables import numerals, vocabulary
from prescription.files.tables.numerals import Cell, Mark

MAX_ROWS = 1_000_000
MAX_COLUMNS = 1_000
DBF_NAME_LENGTH = 10
_GLANCE = 500
"""Rows that are enough to tell what kind of column this is."""


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of cells. Methods that take a column's name match it loosely.

    Attributes:
        source: The file, with the sheet or layer if it has several, for messages.
        cells: Each column's cells: trimmed text, or numbers that the file stored as numbers.
        rows: Each row's number in the file, from 1, as a spreadsheet would show it.
        row_noun: What the file's rows are called in messages.
        stated_mark: The decimal mark, if the user gave it.
        usual_mark: The mark to assume if no cell proves one; None if that would be a guess.
        asides: The rows that were left out as totals or text, if there are any.
    """

    source: str
    cells: Mapping[str, Sequence[Cell]]
    rows: Ints
    row_noun: str = "row"
    stated_mark: Mark | None = None
    usual_mark: Mark | None = "."
    remarks: Remarks = field(default_factory=Remarks, repr=False)
    asides: Table | None = None

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def names(self) -> tuple[str, ...]:
        """The columns' names, as in the file."""
        return tuple(self.cells)

    @property
    def notes(self) -> tuple[str, ...]:
        """How the file, and the columns asked for so far, were understood."""
        return tuple(self.remarks.notes)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was repaired, assumed or left out so far."""
        return tuple(self.remarks.warnings)

    def where(self, index: int) -> str:
        """The place of a row, to start a message: "counts.csv, row 12"."""
        return f"{self.source}, {self.row_noun} {self.rows[index]}"

    def which(self, chosen: Bools) -> str:
        """Some rows, for a message: "2 rows (4, 17)"."""
        rows = self.rows[chosen]
        return f"{counted(len(rows), self.row_noun)} ({listing(rows.tolist())})"

    def find(self, name: str) -> str | None:
        """The column that a name means, whatever its case and spacing, if there is just one."""
        if name in self.cells:
            return name
        spellings: tuple[Callable[[str], str], ...] = (
            lambda text: text.strip().casefold(),
            lambda text: vocabulary.key(text) or text,
        )
        for spell in spellings:
            if found := [known for known in self.cells if spell(known) == spell(name)]:
                return found[0] if len(found) == 1 else None
        cut = name[:DBF_NAME_LENGTH]
        return self.find(cut) if self.row_noun != "row" and cut != name else None

    def column(self, name: str, setting: str | None = None) -> str:
        """Like `find`, but an unknown name is an error that points at `setting`."""
        found = self.find(name)
        if found is None:  # A row of units makes "dose (g/ha)" of "dose".
            fuller = [it for it in self.cells if it.casefold().startswith(f"{name.casefold()} (")]
            found = fuller[0] if len(fuller) == 1 else None
        if found is None:
            hint = suggest(name, self.names) if self.names else ""
            hint = f" {hint}" if hint.startswith("Did") else ""
            raise InputError(
                "{source} has no column {name}.{hint} Its columns are: {names}.",
                setting,
                source=self.source,
                name=quoted(name),
                hint=hint,
                names=names(self.names, 30) or "none",
            )
        return found

    def texts(self, name: str, setting: str | None = None) -> list[str]:
        """A column as text, with "" for a blank."""
        return [as_text(cell) for cell in self.cells[self.column(name, setting)]]

    def numbers(
        self,
        name: str,
        setting: str | None = None,
        *,
        otherwise: Callable[[str], float] | None = None,
    ) -> Floats:
        """A column as numbers, with NaN for a blank.

        Text that is no number is an error that names its row, unless `otherwise` can read it.
        That function may raise ValueError with the remedy.
        """
        name = self.column(name, setting)
        cells = self.cells[name]
        if (
            plain := numerals.plain_numbers(cells, self.stated_mark or self.usual_mark)
        ) is not None:
            return plain
        distinct = dict.fromkeys(cells)
        mark = self._mark(name, distinct)
        values = {}
        for cell in distinct:
            try:
                values[cell] = _number(cell, mark, otherwise)
            except ValueError as error:
                raise InputError(
                    "{where}: {cell} in column {name} {error}",
                    setting,
                    where=self.where(cells.index(cell)),
                    cell=quoted(cell),
                    name=quoted(name),
                    error=error,
                ) from None
        return np.array([values[cell] for cell in cells], np.float64)

    def glance(self, name: str) -> list[Cell]:
        """Some of a column's filled cells, from all along it."""
        cells = self.cells[name]
        for step in (len(cells) // _GLANCE + 1, 1):
            if filled := [cell for cell in cells[::step] if not numerals.is_missing(cell)]:
                return filled[:_GLANCE]
        return []

    def numeric_names(self) -> list[str]:
        """The columns that hold mostly numbers."""
        return [name for name in self.cells if self.holds(name, numerals.is_number)]

    def holds(self, name: str, test: Callable[[Cell], object]) -> bool:
        """Whether most of a column's filled cells pass a test."""
        cells = [cell for cell in self.glance(name) if cell not in numerals.DASHES]
        return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)

    def take(self, chosen: Bools | Ints) -> Table:
        """The table with only some rows."""
        indices = np.arange(len(self))[chosen].tolist()
        if indices == list(range(len(self))):
            return self
        cells = {name: [column[i] for i in indices] for name, column in self.cells.items()}
        return replace(self, cells=cells, rows=self.rows[chosen])

    @cached_property
    def _marks(self) -> set[Mark]:
        """The decimal marks proved anywhere in the table."""
        return numerals.marks_shown({cell for name in self.cells for cell in self.glance(name)})

    def _mark(self, name: str, cells: Iterable[Cell]) -> Mark:
        """The decimal mark of a column: as stated, as its cells prove, or as the others do."""
        if self.stated_mark:
            return self.stated_mark
        open_cell = next((c for c in cells if isinstance(c, str) and numerals.is_ambiguous(c)), "")
        if not open_cell:
            return "."
        own = numerals.marks_shown(cells)
        if not own and self.usual_mark and self.usual_mark in open_cell:
            return self.usual_mark
        shown = own or self._marks
        where = self.where(self.cells[name].index(open_cell))
        as_point, as_comma = (numerals.read_number(open_cell, mark) for mark in (".", ","))
        if len(shown) != 1:
            raise InputError(
                "{where}: {open_cell} in column {name} is {as_point:g} with {--decimal point} and "
                "{as_comma:g} with {--decimal comma}. Say which.",
                "decimal",
                where=where,
                open_cell=quoted(open_cell),
                name=quoted(name),
                as_point=as_point,
                as_comma=as_comma,
            )
        (mark,) = shown
        if mark not in open_cell:
            self.remarks.warn(
                "{where}: read {open_cell} as {number:g}, since other numbers use {mark!r} for "
                "decimals. {--decimal} overrides that.",
                where=where,
                open_cell=quoted(open_cell),
                number=as_point if mark == "." else as_comma,
                mark=mark,
            )
        return mark


def as_text(cell: Cell) -> str:
    """A cell as a spreadsheet shows it: 17, not 17.0."""
    if isinstance(cell, str):
        return cell
    return "" if math.isnan(cell) else f"{cell:.15g}"


def unique_names(titles: Iterable[str]) -> list[str]:
    """Column names on one line each. Blank and repeated ones are numbered, so none is preferred."""
    plain = [" ".join(title.split()) for title in titles]
    uses = Counter(plain)
    found: dict[str, None] = {}
    for number, title in enumerate(plain, 1):
        name = title or f"column {number}"
        while name in found or uses[name] > 1:
            name = f"{name} (column {number})"
        found[name] = None
    return list(found)


def check_size(source: str, rows: int, columns: int = 0) -> None:
    """Refuse a table past the limits."""
    for size, limit, noun in ((rows, MAX_ROWS, "rows"), (columns, MAX_COLUMNS, "columns")):
        if size > limit:
            raise InputError(
                "{source} has more than {limit:,} {noun}, which is the limit. Keep only what "
                "belongs to this field.",
                source=source,
                limit=limit,
                noun=noun,
            )


def _number(cell: Cell, mark: Mark, otherwise: Callable[[str], float] | None) -> float:
    if not isinstance(cell, str):
        if math.isinf(cell):
            raise ValueError("is not a finite number. Correct it, or leave the cell blank.")
        return cell
    if (number := numerals.read_number(cell, mark)) is not None:
        return number
    if numerals.is_missing(cell):
        return math.nan
    if otherwise:
        return otherwise(cell)
    if cell in numerals.DASHES:
        return math.nan
    raise ValueError("is not a number. Correct it, or leave the cell blank.")
