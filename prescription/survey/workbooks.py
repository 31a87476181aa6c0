"""Excel and OpenDocument workbooks."""

from __future__ import annotations

import io
from dataclasses import replace

from prescription.errors import InputError
from prescription.survey.layer import Layer, as_cell
from prescription.survey.layout import Row, table_on_sheet
from prescription.survey.remarks import Remarks, quoted
from prescription.survey.table import check_size
from prescription.survey.text import table_in_text, whole_lines


def read_workbook(data: bytes, source: str) -> list[Layer]:
    """A layer for each sheet with a table on it. A formula gives the value that was last saved."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    sheets: dict[str, list[Row]] = {}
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
            f"{source} cannot be opened as a workbook ({error}). If it has a password, remove "
            "that; else save it again, or as CSV."
        ) from error
    layers, refusals = [], []
    for name, numbered in sheets.items():
        place = f"{source}, sheet {quoted(name)}" if len(sheets) > 1 else source
        try:
            if lines := whole_lines(numbered):
                table = table_in_text(place, lines, Remarks())
            else:
                table = replace(table_on_sheet(place, numbered, Remarks()), usual_mark=None)
        except InputError as error:  # A cover sheet or an empty one.
            refusals.append(error)
        else:
            layers.append(Layer(name, table))
    if not layers:
        raise refusals[0] if refusals else InputError(f"{source} has no sheets.")
    return layers
