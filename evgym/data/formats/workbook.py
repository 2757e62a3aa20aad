"""Excel workbooks, new and old."""

import datetime
import io
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from evgym.data.cells.kinds import as_text
from evgym.data.formats.grid import Grid, Row
from evgym.data.reading import Reading, listed, quoted

_DAMAGED = "the workbook is damaged or has a password ({}). Save it again as .xlsx or CSV."
_DAY_ZERO = {1900: pd.Timestamp("1899-12-31"), 1904: pd.Timestamp("1904-01-01")}


def read_workbook(content: bytes, reading: Reading) -> list[Grid]:
    """The sheets of an .xlsx workbook."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles, which do not matter here.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except Exception as error:  # openpyxl has no error class of its own for damaged files.
        raise reading.error(_DAMAGED.format(quoted(error))) from error
    grids = [Grid(_streamed(sheet, reading), sheet=sheet.title) for sheet in book.worksheets]
    hidden = [sheet.title for sheet in book.worksheets if sheet.sheet_state != "visible"]
    return chosen_sheets(grids, hidden, reading)


def read_old_workbook(content: bytes, reading: Reading) -> list[Grid]:
    """The sheets of an .xls workbook."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = map(book.get_sheet_by_name, book.sheet_names)
        grids = [Grid(_as_rows(s.to_python(skip_empty_area=False)), sheet=s.name) for s in sheets]
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in calamine's Rust is no Exception.
        raise reading.error(_DAMAGED.format(quoted(error))) from error
    hidden = [s.name for s in book.sheets_metadata if s.visible != SheetVisibleEnum.Visible]
    return chosen_sheets(grids, hidden, reading)


def chosen_sheets(grids: list[Grid], hidden: list[str], reading: Reading) -> list[Grid]:
    """The sheet that was asked for, or else every visible one."""
    wanted = reading.setting("sheet")
    if wanted is None:
        return [grid for grid in grids if grid.sheet not in hidden] or grids
    by_number = {str(number): grid for number, grid in enumerate(grids, 1)}
    by_name = {grid.sheet.strip().lower(): grid for grid in grids}
    if found := (by_number | by_name).get(wanted.strip().lower()):
        return [found]
    raise reading.error(
        f"there is no sheet {quoted(wanted)}. Give {reading.layout_flag('sheet', 'NAME')} with "
        f"{listed((quoted(grid.sheet) for grid in grids), 'or')}."
    )


def _streamed(sheet: Any, reading: Reading) -> Iterator[Row]:
    sheet.reset_dimensions()  # Many programs record them wrongly.
    try:
        yield from _as_rows(sheet.iter_rows(values_only=True))
    except Exception as error:
        raise reading.error(_DAMAGED.format(quoted(error))) from error


def _as_rows(rows: Iterable[Iterable[Any]]) -> Iterator[Row]:
    clocks: set[int] = set()
    for number, values in enumerate(rows, 1):
        cells = list(values)
        for place, value in enumerate(cells):
            if isinstance(value, datetime.time):
                clocks.add(place)
            elif place in clocks and isinstance(value, datetime.date) and value.year in _DAY_ZERO:
                cells[place] = pd.Timestamp(value) - _DAY_ZERO[value.year]  # A stay of over 24 h.
        yield number, [as_text(value) for value in cells]
