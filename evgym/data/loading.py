"""From a source to a table: choosing the sheet, and leaving out the rows that are no data."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from evgym.data import limits, vocabulary
from evgym.data.cells.kinds import cell_kind
from evgym.data.derived import with_derived_columns
from evgym.data.formats import Source, open_grids
from evgym.data.formats.grid import Grid, Row
from evgym.data.header import Header, find_header
from evgym.data.reading import Reading, listed, quoted
from evgym.data.table import Column, Table

_HEAD_ROWS = 200
_CHUNK_CELLS = 100_000

Suitability = Callable[[Table], float]


@dataclass
class _Sheet:
    grid: Grid
    header: Header
    head: list[Row]
    rest: Iterator[Row]


def load_table(source: Source, reading: Reading, suitability: Suitability) -> Table:
    """Read a source into columns of text.

    Args:
        source: A path or a DataFrame.
        reading: The file's options and remarks.
        suitability: Scores the top of each sheet, where a workbook has several.
    """
    try:
        opened = (_open(grid, reading) for grid in open_grids(source, reading))
        sheets = [sheet for sheet in opened if sheet and sheet.head]
        if not sheets:
            raise reading.error("it has no rows of data.")
        sheets = _choose(sheets, reading, suitability)
        rows = chain.from_iterable(chain(sheet.head, sheet.rest) for sheet in sheets)
        table = _build(sheets[0], rows, reading)
    except UnicodeError as error:
        raise reading.error(
            f"it is not {reading.setting('encoding')} text. "
            f"Give another {reading.layout_flag('encoding', 'NAME')}, or none."
        ) from error
    if not len(table):
        raise reading.error("it has no rows of data.")
    _report_overlong(table)
    return table


def _open(grid: Grid, reading: Reading) -> _Sheet | None:
    rows = (row for row in grid.rows if any(map(str.strip, row[1])))
    head = list(islice(rows, _HEAD_ROWS))
    if not head:
        return None
    limits.check(reading, max(len(cells) for _, cells in head), limits.COLUMNS, "columns")
    header = Header(grid.names) if grid.names else find_header(head, reading)
    return _Sheet(grid, header, head[header.rows_before_data :], rows)


def _choose(sheets: list[_Sheet], reading: Reading, suitability: Suitability) -> list[_Sheet]:
    """The sheets to read: the most suitable, with any others that have the same columns."""
    if len(sheets) > 1:
        scores = [suitability(_build(sheet, sheet.head, reading.quiet())) for sheet in sheets]
        sheets = [
            sheet for sheet, score in zip(sheets, scores, strict=True) if score == max(scores)
        ]
    names = listed(quoted(sheet.grid.sheet) for sheet in sheets)
    choose = reading.layout_flag("sheet", "NAME")
    if any(sheet.header.names != sheets[0].header.names for sheet in sheets):
        raise reading.error(f"several sheets could be meant: {names}. Choose one with {choose}.")
    if len(sheets) > 1:
        reading.warn(f"the sheets {names} were read as one. To read only one, give {choose}.")
    elif sheets[0].grid.sheet:
        reading.note(f"sheet {names}")
    if sheets[0].header.remark:
        reading.note(sheets[0].header.remark)
    return sheets


def _build(sheet: _Sheet, rows: Iterable[Row], reading: Reading) -> Table:
    names = sheet.header.names
    tidy = (re.sub(r"\s+", " ", name).strip("\ufeff #") for name in names)
    columns = [Column(name or f"column {number}") for number, name in enumerate(tidy, 1)]
    overlong: list[int] = []
    data = _data_rows(rows, names, overlong, reading)
    lines, count = [np.zeros(0, int)], 0
    while chunk := list(islice(data, max(1, _CHUNK_CELLS // len(names)))):
        count += len(chunk)
        limits.check(reading, count, limits.ROWS, "rows")
        lines.append(np.array([line for line, _ in chunk]))
        by_column = zip(*(cells for _, cells in chunk), strict=True)
        for column, cells in zip(columns, by_column, strict=True):
            column.extend(cells)
    preamble = f"{sheet.header.preamble} {sheet.grid.preamble}"
    columns = with_derived_columns(columns)
    return Table(columns, np.concatenate(lines), reading, sheet.grid.separator, preamble, overlong)


def _data_rows(
    rows: Iterable[Row], names: list[str], overlong: list[int], reading: Reading
) -> Iterator[Row]:
    """The rows at the header's width, without totals, notes and repeats of the header.

    A row with too many cells is emptied, as its values may have shifted, and listed in `overlong`.
    """
    width, left_out = len(names), []
    for line, cells in rows:
        if _is_no_data(cells, names):
            left_out.append(line)
        elif len(cells) == width:
            yield line, cells
        elif any(map(str.strip, cells[width:])):
            overlong.append(line)
            yield line, [""] * width
        else:
            yield line, (cells + [""] * width)[:width]
    if left_out:
        lines = listed(map(str, left_out), most=5)
        reading.note(f"left out as totals, notes or repeated column names: line {lines}")


def _report_overlong(table: Table) -> None:
    reading = table.reading
    fault = (
        f"line {listed(map(str, table.overlong_lines), most=3)}: more cells than the "
        f"{len(table.columns)} column names. Put quotes around cells that hold the separator (a "
        f"decimal comma, perhaps), or give {reading.layout_flag('separator', 'CHAR')} or "
        f"{reading.layout_flag('header_row', 'N')}."
    )
    if len(table.overlong_lines) > 0.05 * len(table):
        raise reading.error(fault)
    if table.overlong_lines:
        reading.warn(f"left out {fault}")


def _is_no_data(cells: list[str], names: list[str]) -> bool:
    first = next(filter(None, cells)).strip()
    if first[:1].isdigit():
        return False
    if first.lstrip("\ufeff") == names[0] and [cell.strip() for cell in cells[1:2]] == names[1:2]:
        return True
    filled = len(cells) - cells.count("")
    if filled == 1 and (len(names) > 2 or len(cells) < len(names)):
        return cell_kind(first) == "text"
    # A driver may be called Max and a station Total, but then the row has a date.
    total = vocabulary.TOTAL_ROW.match(first) or first.startswith("# ")
    statistic = filled < len(names) - 1 and vocabulary.STATISTIC_ROW.match(first)
    return bool(total or statistic) and all(cell_kind(cell.strip()) != "date" for cell in cells)
