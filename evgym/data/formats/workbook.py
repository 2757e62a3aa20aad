"""Excel workbooks."""

import io
import warnings
from collections.abc import Iterator
from typing import Any

from evgym.data.cells.kinds import as_text
from evgym.data.formats.grid import Grid, Row
from evgym.data.reading import Reading, listed, quoted

_DAMAGED = "the workbook is damaged ({}). Open it and save it again as .xlsx or CSV."


def read_workbook(content: bytes, reading: Reading) -> list[Grid]:
    """The sheet that was asked for, or else every visible one."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles, which do not matter here.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except Exception as error:  # openpyxl has no error class of its own for damaged files.
        raise reading.error(_DAMAGED.format(quoted(error))) from error
    return [Grid(_rows(sheet, reading), sheet=sheet.title) for sheet in _sheets(book, reading)]


def _sheets(book: Any, reading: Reading) -> list[Any]:
    sheets = book.worksheets
    wanted = reading.setting("sheet")
    if wanted is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    by_number = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
    by_name = {sheet.title.strip().lower(): sheet for sheet in sheets}
    if sheet := (by_number | by_name).get(wanted.strip().lower()):
        return [sheet]
    raise reading.error(
        f"there is no sheet {quoted(wanted)}. Give {reading.layout_flag('sheet', 'NAME')} with "
        f"{listed((quoted(sheet.title) for sheet in sheets), 'or')}."
    )


def _rows(sheet: Any, reading: Reading) -> Iterator[Row]:
    sheet.reset_dimensions()  # Many programs record them wrongly.
    try:
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            yield number, [as_text(value) for value in values]
    except Exception as error:
        raise reading.error(_DAMAGED.format(quoted(error))) from error
