"""Text files: their encoding, and the separator between their cells."""

from __future__ import annotations

import codecs
import contextlib
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from prescription.base.errors import InputError
from prescription.base.messages import Message, Remarks, counted, listing
from prescription.base.toml import decode_with_strays
from prescription.files.tables import numerals
from prescription.files.tables.layer import is_wkt, without_geoshapes
from prescription.files.tables.layout import Row, table_on_sheet
from prescription.files.tables.table import Table, check_size

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WKT_CORNERS = re.compile(r"(?i)(?:(?<=POINT)|(?<=STRING)|(?<=POLYGON))[ ZM]*\([-+\d.e ,()]*\)")
_SEPARATORS = "\t;|, "
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\u202a-\u202e\x00\x1a]")
_SNIFFED_CHARACTERS = 50_000
_MAX_CELL_CHARACTERS = 10_000_000


def table_in_text(source: str, text: str, remarks: Remarks) -> Table:
    """The table in delimited text."""
    check_size(source, text.count("\n") - 1)
    csv.field_size_limit(max(csv.field_size_limit(), _MAX_CELL_CHARACTERS))
    if "°" in text:  # A seconds mark that ends a quoted cell would escape its closing quote.
        text = re.sub(r"""(['′’] ?[\d.,]+)""(?=[,;\t\n]|$)""", r'\1″"', text)
    if stated := re.match(r'"?sep=(.)"?[,;\t ]*(?=\n)', text, re.I):
        separator, text = stated[1], text[stated.end() :]
    else:
        separator = _separator(text)
    try:
        rows = list(_rows(text, separator))
    except csv.Error as error:
        raise InputError(
            "{source} cannot be split into cells: {error}.", source=source, error=error
        ) from error
    if '"' in text:
        if lines := whole_lines(rows):
            return table_in_text(source, lines, remarks)
        _check_quotes(source, text, separator)
    table = table_on_sheet(source, rows, remarks)
    if separator == " ":
        table = _without_short_rows(table, rows)
    # Semicolons go with decimal commas, where 1.234 may well be a thousand and more.
    return replace(table, usual_mark="." if separator == "," else None)


def decode(data: bytes, source: str, encoding: str | None, remarks: Remarks) -> str:
    """Text with "\\n" for line ends and no invisible marks.

    `encoding` is used only for a file that is not Unicode, so one setting suits all of a job's
    files. Without it the code page is guessed, and that is reported.
    """
    text = _characters(data, source, encoding, remarks)
    nuls = text.rstrip("\0").count("\0")
    if nuls > 1 and (nuls > len(text) / 50 or re.search("[\x01-\x08\x0e-\x19]", text)):
        raise InputError(
            "{source} is not a kind of file that weedrx reads here. Save it as CSV, an Excel "
            "workbook, GeoJSON, a shapefile, GeoPackage, KML or GPX.",
            source=source,
        )
    text = _INVISIBLE.sub("", re.sub("\r+\n|\r", "\n", text) if "\r" in text else text)
    # Text that was copied out of a chat or a wiki may still be fenced.
    return re.sub(r"(?m)^```\w*$", "", text) if text.startswith("```") else text


def guessed_code_page(source: str, guess: str) -> str:
    """Report a guessed code page. A wrong guess can spoil names, but never numbers."""
    return Message(
        "{source} is not UTF-8 and was read as {guess}. If names look wrong, save it as UTF-8, or "
        "give its {--encoding}.",
        source=source,
        guess=guess,
    )


def whole_lines(rows: list[Row]) -> str | None:
    """The text, if a spreadsheet has put each whole line of a table into one cell."""
    if any(cell != "" for _, cells in rows for cell in cells[1:]):
        return None
    lines = [str(cells[0]) if cells else "" for _, cells in rows]
    split = sum(len(re.findall("[,;\t]", without_geoshapes(line))) >= 2 for line in lines)
    return "\n".join(lines) if 2 * split > len(lines) else None


def _marked_encoding(data: bytes) -> str | None:
    """The Unicode encoding that a byte-order mark or the pattern of zero bytes gives away."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _characters(data: bytes, source: str, encoding: str | None, remarks: Remarks) -> str:
    marked = _marked_encoding(data)
    with contextlib.suppress(UnicodeError):
        return data.decode(marked or "utf-8")
    if (known := marked or encoding) and marked != "utf-8":
        try:
            return data.decode(known)
        except UnicodeError as error:
            raise InputError(
                "{source} is not valid {known} text. Save it again, or name its {--encoding}.",
                "encoding",
                source=source,
                known=known,
            ) from error
    text, strays = decode_with_strays(data)
    if marked or 2 * strays < len(re.findall(r"[^\x00-\x7f]", text)):
        remarks.note(
            "{source} is UTF-8 but for {bytes}, read as cp1252.",
            source=source,
            bytes=counted(strays, "byte"),
        )
        return text
    guess = _code_page(data)
    (remarks.note if guess == "cp1252" else remarks.warn)(guessed_code_page(source, guess))
    return data.decode(guess, "replace")


def _code_page(data: bytes) -> str:
    # A few accents are too little for statistics; whole words outside ASCII are enough.
    if not re.search(rb"[\x80-\xff]{4}", data):
        return "cp1252"
    from charset_normalizer import from_bytes

    pages = ["cp1251", "cp1253", "cp1250", "cp1252", "cp932", "gb18030", "cp949", "big5"]
    # Figures and markup would drown the few words.
    words = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff]*", data[:_SNIFFED_CHARACTERS]))
    best = from_bytes(words, cp_isolation=pages).best()
    return best.encoding if best else "cp1252"


def _rows(text: str, separator: str) -> Iterator[Row]:
    if separator == " ":
        text = re.sub(r"(?m)^(?:# ?)?[ ]*|[ ]+$", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for number, cells in enumerate(reader, 1):
        yield number, [cell.strip() for cell in cells]


def _separator(text: str) -> str:
    """The separator that splits a header and most rows into equally many cells."""
    # The spaces and commas of a shape split no cells.
    head = _WKT_CORNERS.sub("", without_geoshapes(text[: 20 * _SNIFFED_CHARACTERS]))
    head = head[:_SNIFFED_CHARACTERS]

    def merit(separator: str) -> tuple[bool, bool, float, int]:
        rows = [cells for _, cells in _rows(head, separator) if any(cells)][:200]
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        if not widths:
            return False, False, 0.0, 0
        width = widths.most_common(1)[0][0]
        has_header = any(
            len(cells) > 1
            and (len(cells) >= width or separator != " ")
            and not any(map(numerals.is_number, cells[:2]))
            for cells in rows[:30]
        )
        is_common = 2 * widths.total() >= len(rows)
        numbers = sum(numerals.is_number(cell) for cells in rows[-20:] for cell in cells)
        cells = sum(len(cells) for cells in rows[-20:])
        # Spaces and commas also occur inside cells, so the rarer separators go first.
        rank = 2.0 if separator in "\t;|" and numbers else numbers / cells
        return is_common, has_header or rank == 2, rank - (separator == " ") / 2, widths[width]

    present = [separator for separator in _SEPARATORS if separator in head]
    merits = {separator: merit(separator) for separator in present}
    best = max(present, key=merits.__getitem__, default=",")
    return best if present and merits[best][0] else ","


def _check_quotes(source: str, text: str, separator: str) -> None:
    """Refuse a quote that is never closed, or a ditto mark: it swallows the rows that follow."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for number, cells in enumerate(reader, 1):
        if any("\n" in cell and _holds_rows(cell, separator, len(cells)) for cell in cells):
            raise InputError(
                '{source}, row {number}: a double quote (") opens and is not closed, so the next '
                "rows run into this cell. Close or remove it; for a ditto mark, repeat the value.",
                source=source,
                number=number,
            )


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    """Whether a cell of several lines holds rows of the table, and not just a long remark."""
    lines = [[part.strip() for part in line.split(separator)] for line in cell.split("\n")]
    if any(sum(map(numerals.is_number, line)) > 2 for line in lines[1:]):
        return True
    if lines[0][0] == "" and re.search(r"\d", cell) and (separator in cell or '"' in cell):
        return True  # The quote stood alone in its cell.

    def is_coordinate(text: str) -> bool:
        return sum(map(str.isdigit, text)) >= 5 and numerals.is_figure(text)

    return any(
        (len(line) >= max(width - 1, 3) and sum(map(is_coordinate, line)) >= 2)
        or any(map(is_wkt, line))
        for line in lines[1:]
    )


def _without_short_rows(table: Table, rows: list[Row]) -> Table:
    """Between spaces, a missing cell shifts the rest, and nothing says which one it was."""
    short = {number for number, cells in rows if len(cells) < len(table.names)}
    if lost := sorted(short.intersection(table.rows.tolist())):
        if 2 * len(lost) > len(table):
            raise InputError(
                "{source}: split at spaces, the header has {count} names and row {lost} has fewer "
                "cells. Separate the columns with commas or tabs.",
                source=table.source,
                count=len(table.names),
                lost=lost[0],
            )
        table.remarks.warn(
            "{source}: skipped {rows} with too few cells to tell which is missing: {lost}.",
            source=table.source,
            rows=counted(len(lost), "row"),
            lost=listing(lost),
        )
    return table.take(~np.isin(table.rows, lost))
