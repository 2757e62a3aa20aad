"""CSV, TSV and their relatives."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import TextIO

from evgym.data.formats.grid import Grid, Row
from evgym.data.reading import Reading, quoted

_SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma", " ": "space"}
_GUARDED = re.compile(r"""(?:^|[,;|\t])(?:="|')""")


def read_delimited(text: TextIO, encoding: str, reading: Reading) -> Grid:
    """The rows of a text file."""
    lines: Iterator[str] = (line.replace("\0", "") for line in text)
    head = list(islice(lines, 200))
    declared = re.fullmatch(r'"?sep=(.)"?\s*', head[0], re.IGNORECASE) if head else None
    if declared:
        head[0] = "\n"
    separator = _given_separator(reading) or (declared[1] if declared else _find_separator(head))
    reading.note(f"text in {encoding}, {_SEPARATORS.get(separator, quoted(separator))}-separated")
    lines = chain(head, lines)
    if separator == " " and sum("  " in line.strip() for line in head) > len(head) / 2:
        # Columns lined up with spaces: a single space is within a cell.
        lines, separator = (re.sub(" {2,}", "\t", line.strip()) for line in lines), "\t"
    rows = _rows(lines, separator, reading)
    if sum(bool(_GUARDED.search(line)) for line in head) > len(head) / 2:
        rows = ((line, [_unguarded(cell) for cell in cells]) for line, cells in rows)
    return Grid(rows, separator=separator)


def split_again(rows: Iterable[Row], head: list[Row]) -> Grid | None:
    """The table within a lone column, as a spreadsheet saves a CSV that it opened wrongly."""
    lines = [cells[0] for _, cells in head if not any(cells[1:])]
    separator = _find_separator(lines)
    count, width = _usual_split(lines, separator)
    if separator == " " or count < 0.8 * len(head) or width < 2 + (separator == ","):
        return None
    split = (
        (n, next(csv.reader([" ".join(c[0].splitlines())], delimiter=separator), []))
        for n, c in rows
    )
    return Grid(split, separator=separator)


def _unguarded(cell: str) -> str:
    """A cell without what keeps spreadsheets from converting it: ="007", '007 or '007'."""
    if cell.startswith('="'):
        return cell[1:].strip('"')
    return cell.strip("'") if cell.startswith("'") else cell


def _given_separator(reading: Reading) -> str | None:
    given = reading.setting("separator")
    if given is None:
        return None
    by_name = {name: separator for separator, name in _SEPARATORS.items()} | {"\\t": "\t"}
    separator = by_name.get(given.lower(), given)
    if len(separator) != 1 or separator in '"\r\n':
        raise reading.error(f"--separator must be one character, or tab, not {quoted(given)}.")
    return separator


def _find_separator(lines: list[str]) -> str:
    """The character that splits most lines into the same number of cells."""
    splits = {separator: _usual_split(lines, separator) for separator in "\t;|,"}
    most_lines = max(count for count, _ in splits.values())
    if most_lines == 0:
        spaced, width = _usual_split(lines, " ")
        return " " if width > 2 and spaced > 0.8 * len(lines) else ","
    best = next(mark for mark, (count, _) in splits.items() if count >= 0.6 * most_lines)
    # Commas also serve as decimal marks, so they win only by splitting better on both counts.
    (comma_lines, comma_width), (best_lines, best_width) = splits[","], splits[best]
    return "," if comma_lines >= best_lines and comma_width > best_width else best


def _usual_split(lines: list[str], separator: str) -> tuple[int, int]:
    """How many lines have at least the commonest number of cells, and that number."""
    unquoted = (re.sub(r'"[^"]*"', "", line) for line in lines)
    widths = Counter(line.count(separator) + 1 for line in unquoted if separator in line)
    usual = widths.most_common(1)[0][0] if widths else 0
    return sum(count for width, count in widths.items() if width >= usual), usual


def _rows(lines: Iterable[str], separator: str, reading: Reading) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and _swallowed_rows(cells, separator):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise reading.error(
            f'line {line} opens a quote (") that is never closed, or is no line of a table. '
            "Mend or remove it."
        ) from None


def _swallowed_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell holds what look like the table's next lines."""
    least = max(2, len(cells) - 1)
    return any(later.count(separator) >= least for cell in cells for later in cell.split("\n")[1:3])
