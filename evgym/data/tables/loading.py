"""From rows to a table: choosing the sheet, and leaving out the rows that are no data."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice

import numpy as np

from evgym.data import limits, vocabulary
from evgym.data.cells.kinds import cell_kind
from evgym.data.formats.delimited import split_again
from evgym.data.formats.grid import HEAD_ROWS, Grid, Row
from evgym.data.reading import Reading, listed, quoted
from evgym.data.tables.derived import heading_columns, split_by_headers, with_derived_columns
from evgym.data.tables.header import Header, find_header
from evgym.data.tables.table import Column, Table

_CHUNK_CELLS = 100_000
# Lines that are drawn across a table count as empty.
_BLANK = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "-=+:_"

Suitability = Callable[[Table], float]


@dataclass
class _Sheet:
    grid: Grid
    header: Header
    titles: list[Row]
    head: list[Row]
    rest: Iterator[Row]


@dataclass
class _Asides:
    """What lies between the rows. A heading is the number of rows before it, and its text."""

    overlong_lines: list[int] = field(default_factory=list)
    sheets: list[tuple[int, str]] = field(default_factory=list)
    headings: list[tuple[int, str]] = field(default_factory=list)
    headers: list[tuple[int, list[str]]] = field(default_factory=list)


def tidied(grid: Grid, reading: Reading) -> Grid:
    """The grid without its empty rows, and split again if each line was held in one cell."""
    grid = replace(grid, rows=(row for row in grid.rows if any(c.strip(_BLANK) for c in row[1])))
    head = grid.head()
    if head and not grid.names and (inner := split_again(grid.rows, head)):
        reading.note("each line was held in one cell, and has been split")
        return tidied(replace(inner, sheet=grid.sheet), reading)
    return grid


def build_table(grids: list[Grid], reading: Reading, suitability: Suitability) -> Table:
    """Find the column names of tidied grids, and read the rows below into columns of text.

    Args:
        grids: The file's rows: one grid, or one for each sheet.
        reading: The file's options and remarks.
        suitability: Scores the top of each sheet, where a workbook has several.
    """
    opened = (_open(grid, reading) for grid in grids)
    sheets = [sheet for sheet in opened if sheet and sheet.head]
    table = _build(_choose(sheets, reading, suitability), reading) if sheets else None
    if table is None or not len(table):
        raise reading.error("it has no rows of data.")
    _report_overlong(table)
    return table


def _open(grid: Grid, reading: Reading) -> _Sheet | None:
    rows = iter(grid.rows)
    head = list(islice(rows, HEAD_ROWS))
    if not head:
        return None
    limits.check(reading, max(len(cells) for _, cells in head), limits.COLUMNS, "columns")
    header = Header(grid.names) if grid.names else find_header(head, reading)
    start = header.rows_before_data
    return _Sheet(grid, header, head[: start - len(header.rows)], head[start:], rows)


def _choose(sheets: list[_Sheet], reading: Reading, suitability: Suitability) -> list[_Sheet]:
    """The sheets to read: the most suitable, with any others that have the same columns."""
    if len(sheets) > 1:
        tops = (replace(sheet, rest=iter(())) for sheet in sheets)
        scores = [suitability(_build([top], reading.quiet())) for top in tops]
        sheets = [
            sheet for sheet, score in zip(sheets, scores, strict=True) if score == max(scores)
        ]
    names = listed(quoted(sheet.grid.sheet) for sheet in sheets)
    choose = reading.layout_flag("sheet", "NAME")
    if any(sheet.header.names != sheets[0].header.names for sheet in sheets):
        problem = f"several sheets could be meant: {names}. Choose one with {choose}."
        reading.ask(problem, "sheet", *(sheet.grid.sheet for sheet in sheets))
        return sheets[:1]
    if len(sheets) > 1:
        reading.warn(f"the sheets {names} were read as one. To read only one, give {choose}.")
    elif sheets[0].grid.sheet:
        reading.note(f"sheet {names}")
    if sheets[0].header.remark:
        reading.note(sheets[0].header.remark)
    return sheets


def _build(sheets: list[_Sheet], reading: Reading) -> Table:
    grid, header = sheets[0].grid, sheets[0].header
    tidy = (re.sub(r"\s+", " ", name).strip("\ufeff #") for name in header.names)
    columns = [Column(name or f"column {number}") for number, name in enumerate(tidy, 1)]
    uses = Counter(column.name for column in columns)
    for number, column in enumerate(columns, 1):
        column.number = number * (uses[column.name] > 1)
    asides = _Asides()
    data = _data_rows(sheets, asides, reading)
    lines, count = [np.zeros(0, int)], 0
    while chunk := list(islice(data, max(1, _CHUNK_CELLS // len(columns)))):
        count += len(chunk)
        limits.check(reading, count, limits.ROWS, "rows")
        lines.append(np.array([line for line, _ in chunk]))
        by_column = zip(*(cells for _, cells in chunk), strict=True)
        for column, cells in zip(columns, by_column, strict=True):
            column.extend(cells)
    columns = split_by_headers(columns, count, [(0, header.names), *asides.headers])
    columns += heading_columns(columns, count, sheet=asides.sheets, heading=asides.headings)
    return Table(
        with_derived_columns(columns),
        np.concatenate(lines),
        reading,
        grid.separator,
        f"{header.preamble} {grid.preamble}",
        asides.overlong_lines,
    )


def _data_rows(sheets: list[_Sheet], asides: _Asides, reading: Reading) -> Iterator[Row]:
    """The rows at the header's width, without totals, notes, headings and repeats of the header.

    A row with too many cells is emptied, as its values may have shifted.
    """
    header = sheets[0].header
    width, count, left_out = len(header.names), 0, []
    header_rows = {tuple(filter(None, row)) for row in header.rows}
    header_starts = {row[0] for row in header_rows}
    is_series = reading.role in ("base-load", "prices")
    for sheet in sheets:
        asides.sheets.append((count, sheet.grid.sheet))
        lone_titles = [cells[0] for _, cells in sheet.titles if not any(cells[1:])]
        asides.headings += [(count, title.strip()) for title in lone_titles[-1:]]
        for line, cells in chain(sheet.head, sheet.rest):
            first = next(filter(None, cells)).strip().lstrip("\ufeff")
            filled = len(cells) - cells.count("")
            if first in header_starts and (first, *_filled(cells)[1:]) in header_rows:
                left_out.append(line)
                asides.headers.append((count, header.names))
            elif is_series and not first[:1].isdigit() and _are_names(cells, header.names):
                left_out.append(line)
                asides.headers.append((count, [*map(str.strip, cells), *[""] * width][:width]))
            elif filled == 1 and _is_heading(first, len(cells), width, sheet):
                left_out.append(line)
                asides.headings.append((count, first))
            elif not first[:1].isdigit() and _is_summary(first, cells, filled < width - 1):
                left_out.append(line)
            else:
                count += 1
                if len(cells) > width and _filled(cells[width:]):
                    asides.overlong_lines.append(line)
                    cells = []
                yield line, cells if len(cells) == width else (cells + [""] * width)[:width]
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


def _filled(cells: list[str]) -> list[str]:
    return list(filter(None, map(str.strip, cells)))


def _are_names(cells: list[str], header: list[str]) -> bool:
    """Whether a row names the columns anew, as above a block of export below one of import."""
    if any(cell[:1].isdigit() for cell in cells) or len(_filled(cells)) != len(_filled(header)):
        return False
    named = any(map(vocabulary.is_known, cells))
    return named and all(cell_kind(cell) == "text" for cell in _filled(cells))


def _is_heading(cell: str, length: int, width: int, sheet: _Sheet) -> bool:
    """Whether a row's only cell is a note, or the date above a block of times of day."""
    kind = cell_kind(cell)
    if kind == "date":
        usual = next((cells for _, cells in sheet.head if len(_filled(cells)) > 1), [cell])
        return all(cell_kind(other.strip()) != "date" for other in usual)
    return kind == "text" and (width > 2 or length < width)


def _is_summary(first: str, cells: list[str], sparse: bool) -> bool:
    # A driver may be called Max and a station Total, but then the row has a date.
    total = vocabulary.TOTAL_ROW.match(first) or first.startswith("# ")
    statistic = sparse and vocabulary.STATISTIC_ROW.match(first)
    return bool(total or statistic) and all(cell_kind(cell.strip()) != "date" for cell in cells)
