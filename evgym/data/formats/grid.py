"""The raw rows of a file or a sheet."""

from collections.abc import Iterable
from dataclasses import dataclass

Row = tuple[int, list[str]]


@dataclass
class Grid:
    """Rows of text, before the header is found.

    Attributes:
        rows: Each row's number in the file, and its cells.
        names: The column names, where the format has them apart from the rows.
        sheet: The sheet's name.
        separator: The character between cells.
        preamble: Text from outside the rows, which may name a unit.
    """

    rows: Iterable[Row]
    names: list[str] | None = None
    sheet: str = ""
    separator: str = ""
    preamble: str = ""
