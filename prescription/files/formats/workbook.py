"""Excel and OpenDocument workbooks."""

from __future__ import annotations

import io
import re
import zipfile
from dataclasses import replace

from prescription.base.errors import InputError
from prescription.base.messages import Remarks, quoted
from prescription.files.formats.text import table_in_text, whole_lines
from prescription.files.tables.layer import Layer, as_cell
from prescription.files.tables.layout import Row, table_on_sheet
from prescription.files.tables.table import check_size

MAX_SHEET_CELLS = 20_000_000
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,7})"[^>/]*>')


def read_workbook(data: bytes, source: str) -> list[Layer]:
    """A layer for each sheet with a table on it. A formula gives the value that was last saved."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    sheets: dict[str, list[Row]] = {}
    _check_extent(data, source)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for about in book.sheets_metadata:
            if about.typ == SheetTypeEnum.WorkSheet:
                sheet = book.get_sheet_by_name(about.name)
                check_size(source, sheet.total_height, sheet.total_width)
                rows = sheet.to_python(skip_empty_area=False)
                sheets[about.name] = [(n, list(map(as_cell, row))) for n, row in enumerate(rows, 1)]
    except CalamineError as error:
        raise InputError(
            "{source} cannot be opened as a workbook ({error}). If it has a password, remove that; "
            "else save it again, or as CSV.",
            source=source,
            error=error,
        ) from error
    layers, refusals, remarks = [], [], Remarks()
    for name, numbered in sheets.items():
        place = f"{source}, sheet {quoted(name)}" if len(sheets) > 1 else source
        try:
            if lines := whole_lines(numbered):
                table = table_in_text(place, lines, Remarks())
            else:
                table = replace(table_on_sheet(place, numbered, Remarks()), usual_mark=None)
        except InputError as error:  # A cover sheet or an empty one.
            refusals.append(error)
            if sum(any(re.search(r"\d", str(it)) for it in row) for _, row in numbered) > 1:
                remarks.warn("Passed over a sheet: {error}", error=error)
        else:
            layers.append(Layer(name, table))
    if not layers:
        raise refusals[0] if refusals else InputError("{source} has no sheets.", source=source)
    for layer in layers:
        layer.table.remarks.absorb(remarks)
    return layers


def _check_extent(data: bytes, source: str) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell far out could fill the memory."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for part in (name for name in archive.namelist() if name.startswith("xl/worksheets/")):
            cells = _FILLED_CELL.findall(archive.read(part)) or [(b"A", b"1")]
            letters = max({column for column, _ in cells}, key=lambda it: (len(it), it)).decode()
            width = sum(26**place * (ord(it) - 64) for place, it in enumerate(letters[::-1]))
            height = max(int(row) for _, row in cells)
            if width * height > MAX_SHEET_CELLS:
                raise InputError(
                    "{source} has a sheet that reaches to cell {letters}{height}, and the limit is "
                    "{limit:,} cells. Delete what lies beyond the table.",
                    source=source,
                    letters=letters,
                    height=height,
                    limit=MAX_SHEET_CELLS,
                )
