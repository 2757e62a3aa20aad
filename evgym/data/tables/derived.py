"""Columns that a file holds only in part: the ends of a range, a date's parts, and headings."""

import re

import numpy as np
import pandas as pd

from evgym.data import vocabulary
from evgym.data.cells.kinds import cell_kind
from evgym.data.tables.quantities import unit_in
from evgym.data.tables.table import Column

_SPACED_RANGE = re.compile(
    r"(.*\d:\d\d.{0,16}?)(?:\s+(?:[-–—→]|to|bis|tot|till?|à|a)\s+|[–—]|/(?=\d{4}-))(.*\d:\d\d.*)"
)
_TIGHT_RANGE = re.compile(r"((?:.*\s)?\d\d?:\d\d)-(\d\d?:\d\d)")
_HOUR_RANGE = re.compile(r"((?:.*\s)?[012]?\d)\s*[-–]\s*([012]?\d)")


def with_derived_columns(columns: list[Column]) -> list[Column]:
    """The columns, followed by those that can be derived from them."""
    ranges = [_split_range(column) for column in columns]
    starts = [pair[0] if pair else column for column, pair in zip(columns, ranges, strict=True)]
    return [*starts, *(pair[1] for pair in ranges if pair), *_date_from_parts(starts)]


def heading_columns(
    columns: list[Column], rows: int, **headings: list[tuple[int, str]]
) -> list[Column]:
    """Columns that say which sheet or heading each row is under, where there are several.

    Args:
        columns: The table's own columns.
        rows: Their length.
        **headings: For each new column, the first row and the text of each heading.
    """
    found = []
    for name, starts in headings.items():
        last_at = {row: text for row, text in starts if row < rows}
        dated = all(cell_kind(text) == "date" for text in last_at.values())
        # A lone heading is a title, unless it has the date that the rows lack.
        needed = not any(c.kind == "date" for c in columns) if dated else len(last_at) > 1
        if 0 in last_at and needed:
            texts = np.array(list(last_at.values()), dtype=object)
            found.append(Column.of(name, texts.repeat(np.diff([*last_at, rows])).tolist()))
    return found


def split_by_headers(
    columns: list[Column], rows: int, headers: list[tuple[int, list[str]]]
) -> list[Column]:
    """The columns, with the cells below other column names moved to columns of those names.

    Args:
        columns: The table's own columns.
        rows: Their length.
        headers: The first row below each row of names, and those names.
    """
    first, lengths = headers[0][1], np.diff([*(row for row, _ in headers), rows])
    if all(names == first for _, names in headers) or any(column.number for column in columns):
        return columns
    # Downloads that were joined may name one thing differently, but they repeat no time.
    meanings = {tuple(map(_meaning, names)) for _, names in headers}
    blocks = [set(block) - {""} for block in np.split(columns[0].cells(), lengths.cumsum())]
    if len(meanings) == 1 and sum(map(len, blocks)) == len(set().union(*blocks)):
        return columns
    found = {_spelling(column.name): (column.name, np.full(rows, "", object)) for column in columns}
    for place, column in enumerate(columns):
        cells = column.cells()
        names = np.array([n[place] if column.kind == "number" else "" for _, n in headers], object)
        for name in pd.unique(names):
            below, key = (names == name).repeat(lengths), _spelling(name or column.name)
            found.setdefault(key, (name, np.full(rows, "", object)))[1][below] = cells[below]
    return [Column.of(name, values.tolist()) for name, values in found.values()]


def _meaning(name: str) -> tuple[object, ...]:
    kinds = vocabulary.NOT_CONSUMED, vocabulary.NOT_ELECTRICITY, vocabulary.PERIOD, vocabulary.METER
    return unit_in(name), *(bool(kind.search(vocabulary.words(name))) for kind in kinds)


def _spelling(name: str) -> str:
    return vocabulary.words(name).replace(" ", "")


def _split_range(column: Column) -> tuple[Column, Column] | None:
    pattern = _range_pattern([cell[:100] for cell in column.sample])
    if pattern is None:
        return None
    minutes = ":00" if pattern is _HOUR_RANGE else ""
    matches = (pattern.fullmatch(cell[:100]) for cell in column.cells())
    pairs = [(match[1] + minutes, match[2] + minutes) if match else ("", "") for match in matches]
    start = Column.of(column.name, [first for first, _ in pairs])
    end = Column.of(f"end of {column.name}", [last for _, last in pairs])
    start.side, end.side, start.number = "start", "end", column.number
    return start, end


def _range_pattern(sample: list[str]) -> re.Pattern[str] | None:
    for pattern in (_SPACED_RANGE, _TIGHT_RANGE, _HOUR_RANGE):
        matches = [match for cell in sample if (match := pattern.fullmatch(cell))]
        if len(matches) <= len(sample) / 2:
            continue
        # In 10:00-07:00 the second part is an offset from UTC if it hardly varies.
        if pattern is _TIGHT_RANGE and len({match[2] for match in matches}) <= 2:
            return None
        if pattern is _HOUR_RANGE:
            steps = [(int(match[2]) - int(match[1].split()[-1])) % 24 for match in matches]
            return pattern if np.median(steps) == 1 else None
        return pattern
    return None


def _date_from_parts(columns: list[Column]) -> list[Column]:
    if any(column.kind == "date" for column in columns):
        return []
    parts = [
        next((c for c in columns if c.kind == "number" and pattern.fullmatch(c.words)), None)
        for pattern in (vocabulary.YEAR, vocabulary.MONTH, vocabulary.DAY)
    ]
    found = [part for part in parts if part]
    if len(found) < 3:
        return []
    rows = zip(*(part.cells() for part in found), strict=True)
    return [Column.of("date", ["-".join(row) for row in rows])]
