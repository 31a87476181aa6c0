"""Finding the table on a sheet, among titles, units, blank rows, totals and footnotes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest
from statistics import median_low

import numpy as np

from prescription.base.errors import InputError
from prescription.base.messages import Remarks, counted, listing, quoted
from prescription.files.tables import numerals, vocabulary
from prescription.files.tables.layer import is_shape, is_wkt
from prescription.files.tables.numerals import Cell
from prescription.files.tables.table import Table, as_text, check_size, unique_names

Row = tuple[int, Sequence[Cell]]
"""A row's number in its file, and its cells."""

ASIDES_NOTE = "{source}: left out {rows} of totals or text: {asides}."
_HEAD_ROWS = 100
_TOTAL = re.compile(
    r"(?:grand |sub-? ?)?(?:totals?|totaal|totale?|sum|summe|summa|suma|somme|gesamt\w*)\b", re.I
)
_SUMMARY = re.compile(
    r"(?:mean|average|avg|median|min|max|minimum|maximum|sd|stdev|std|count|mittel\w*|moyenne"
    r"|promedio|media)\W*",
    re.I,
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-°%#]|m|ft|deg\w*|dd|grad|wgs ?84|[^\d]*(?:/|per |m2|m²|ft2|ft²).*"
    r"|cm|in|ha|ac|mph|[mk]?g|days?|[$€£]|[x×] ?1[ ,.]?000|thousands?|text|file"
    r"|(?:[x×*] ?|in )?(?:1[ ,.]?000s?|10\^\d|10³)[^\d]*(?:/|per ).*",
    re.I,
)
_QUANTITY = re.compile(
    r"[$€£] ?\d[\d.,]*|\d[\d.,]* ?(?:[%x×$€£]|c?m|ft|k?g|(?:k?g|m?l|oz|lb|gal)/(?:ha|ac))", re.I
)
_FILE_NAME = re.compile(r"\w\.[a-z]{3,7}$", re.I)


def table_on_sheet(source: str, rows: Sequence[Row], remarks: Remarks) -> Table:
    """The table in rows of cells. Whatever is left out is reported."""
    rows = [row for row in rows if row[1].count("") < len(row[1])]
    if not rows:
        raise InputError("{source} is empty.", source=source)
    check_size(source, len(rows) - 1, max(len(cells) for _, cells in rows))
    at = _header_index(rows[:_HEAD_ROWS])
    asides: list[Row] = []
    if at is None:
        titles, body = [""] * max(len(cells) for _, cells in rows), rows
        remarks.note(
            "{source} has no header, so its columns are 'column 1', 'column 2', ...", source=source
        )
    else:
        titles, body = [as_text(cell) for cell in rows[at][1]], rows[at + 1 :]
        if at:
            remarks.note(
                "{source}: the header is row {row}; rows above it are titles.",
                source=source,
                row=rows[at][0],
            )
        body, asides = _without_asides(source, body, rows[at][1], remarks)
        if body and _is_units(body[0][1]):
            units = zip_longest(titles, body.pop(0)[1], fillvalue="")
            titles = [f"{title} ({unit})" if unit else str(title) for title, unit in units]
    if not body:
        raise InputError("{source} has no rows of data under its header.", source=source)
    _check_widths(source, body, len(titles))
    columns = list(zip_longest(*(cells for _, cells in body), fillvalue=""))
    columns += [("",) * len(body)] * (len(titles) - len(columns))
    pairs = list(zip(titles, columns, strict=False))
    for index, pair in enumerate(pairs):
        if pair[0] and pair in pairs[:index]:  # A column that was pasted twice.
            pairs[index] = "", ("",)
    titled = unique_names(title for title, _ in pairs)
    used = {
        name: index
        for index, (name, (title, column)) in enumerate(zip(titled, pairs, strict=True))
        if title or column.count("") < len(column)
    }
    left_out = Table(
        source,
        {name: [[*row[at : at + 1], ""][0] for _, row in asides] for name, at in used.items()},
        np.array([number for number, _ in asides], int),
    )
    cells = {name: pairs[at][1] for name, at in used.items()}
    numbers = np.array([number for number, _ in body])
    return Table(source, cells, numbers, remarks=remarks, asides=left_out if asides else None)


def _filled(cells: Sequence[Cell]) -> int:
    return len(cells) - cells.count("")


def _figures(cells: Sequence[Cell]) -> int:
    """How many cells hold a number or an angle."""
    return sum(map(numerals.is_figure, cells))


def _is_units(cells: Sequence[Cell]) -> bool:
    return all(
        isinstance(cell, str) and _UNIT.fullmatch(cell) and not _FILE_NAME.search(cell)
        for cell in cells
        if cell != ""
    )


def _names_axes(cells: Sequence[Cell]) -> bool:
    def named(words: frozenset[str]) -> set[int]:
        return {i for i, cell in enumerate(cells) if vocabulary.mentions(as_text(cell), words)}

    return any(named(x) - named(y) and named(y) - named(x) for x, y in vocabulary.AXES)


def _header_index(rows: Sequence[Row]) -> int | None:
    """The fullest row of words above the data; among equals, the nearest."""
    figures = [_figures(cells) for _, cells in rows]
    filled = [_filled(cells) for _, cells in rows]
    usual = median_low(figures[len(figures) // 2 :])
    if usual == 0 and max(figures) < 2:
        return filled.index(max(filled))
    named = [i for i, (_, cells) in enumerate(rows) if _names_axes(cells)]
    if named := [i for i in named if 2 * figures[i] < filled[i] or figures[i] < usual]:
        return max(named, key=lambda i: (filled[i] - figures[i], -i))
    # "Date:, 2026" above the header has a number, but is no row of data.
    fullest = filled.index(max(filled))
    start = fullest if figures[fullest] == 0 else 0
    is_data = [
        count >= max(usual, 1) and not str(cells[0]).endswith(":")
        for count, (_, cells) in zip(figures, rows, strict=True)
    ]
    first = is_data.index(True, start) if any(is_data[start:]) else figures.index(max(figures))
    above = [i for i in range(first) if figures[i] == 0] or list(range(first))
    if not above or 2 * max(filled[i] for i in above) < filled[first]:
        return None
    data = [cells for (_, cells), flag in zip(rows[first:], is_data[first:], strict=True) if flag]

    def could_be_header(cells: Sequence[Cell]) -> bool:
        has_value = any(_FILE_NAME.search(it) or _QUANTITY.fullmatch(it) for it in map(str, cells))
        return not (has_value or _is_units(cells) or _is_like(cells, data))

    return max(
        above,
        key=lambda i: (2 * filled[i] >= filled[first], could_be_header(rows[i][1]), filled[i], i),
    )


def _is_like(cells: Sequence[Cell], data: Sequence[Sequence[Cell]]) -> bool:
    """Whether a row without numbers is data after all: it has an "n/a", or labels that recur."""
    return any(
        cell != "" and (numerals.is_missing(cell) or any(cell in row[at : at + 1] for row in data))
        for at, cell in enumerate(cells)
    )


def _without_asides(
    source: str, body: Sequence[Row], header: Sequence[Cell], remarks: Remarks
) -> tuple[list[Row], list[Row]]:
    """The rows that are not totals, comments, footnotes or the header again, and the others."""
    labels = [_label(cells) for _, cells in body]
    uses = Counter(labels)

    def is_aside(text: str, cells: Sequence[Cell]) -> bool:
        if text[0] != "#" and any(map(is_shape, cells)):
            return False
        if text[0] == "#" and not text[1:].isdecimal():
            return _figures(cells[1:]) < 2 or numerals.is_number(text[1:].strip())
        # A scout called Max, or a farm called Total, labels many rows.
        is_total = _TOTAL.match(text) and 2 * uses[text] <= len(body) + 1
        return cells == header or bool(is_total or (uses[text] == 1 and _SUMMARY.fullmatch(text)))

    def is_footer(text: str, cells: Sequence[Cell]) -> bool:
        return is_aside(text, cells) or (
            _filled(cells) == 1 < _filled(header) and not (_figures(cells) or is_wkt(text))
        )

    end = len(body)
    while end and labels[end - 1] and is_footer(labels[end - 1], body[end - 1][1]):
        end -= 1
    kept: list[Row] = []
    asides, others = [], []
    for index, (text, row) in enumerate(zip(labels, body, strict=True)):
        if index >= end or (text and is_aside(text, row[1])):
            asides.append(f"{row[0]} {quoted(text)}")
            others += [row] if row[1] != header else []
        else:
            kept.append(row)
    if not kept and (kept := [row for row in others if _figures(row[1]) >= 2]):
        return kept, []  # With nothing to add up, "Total" is a name.
    if asides:
        remarks.note(
            ASIDES_NOTE,
            source=source,
            rows=counted(len(asides), "row"),
            asides=listing(asides, 4),
        )
    return kept, others


def _label(cells: Sequence[Cell]) -> str:
    """The first thing in a row, unless it starts like a number."""
    first = cells[0] if cells[0] != "" else next(cell for cell in cells if cell != "")
    return first if isinstance(first, str) and first[0] not in "-0123456789" else ""


def _check_widths(source: str, body: Sequence[Row], width: int) -> None:
    """Refuse rows longer than the header, unless only a remark in the last column runs over."""
    for number, cells in body:
        if len(cells) > width and _filled(cells[width:]):
            last = cells[width - 1]
            if last == "" or numerals.is_number(last) or _figures(cells[-1:]):
                raise InputError(
                    "{source}, row {number} has {count} cells under a header of {width}. If a "
                    "number or a remark holds the separator, put it in double quotes; else give "
                    "every column a name.",
                    source=source,
                    number=number,
                    count=len(cells),
                    width=width,
                )
