"""Numbers with either decimal mark, thousands separators, and a unit or currency in the cell."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from evgym.data.cells.shapes import Group, Span, by_shape

_MONEY = r"(?:[€$£¢]|eur|euros?|usd|gbp|chf|nok|sek|dkk|pln|czk|kr\.?|zł|ct|cents?|p|øre|öre)"
_ENERGY = r"[km]?wh?"
_NUMBER = re.compile(
    rf"(?P<before>{_MONEY})? ?(?P<sign>[-+])? ?(?P<inner>[€$£])?"
    r"(?P<body>9(?:[9.,'’ ]*[9.,])?|[.,]9+)(?P<exponent>e[-+]?9{1,3})?"
    rf" ?(?P<after>%|{_ENERGY}|{_MONEY}(?: ?/ ?{_ENERGY})?)?",
    re.IGNORECASE,
)
_BODY_BY_MARK = {
    ".": re.compile(r"(9*|9{1,3}([,'’ ]999)+)(\.9*)?"),
    ",": re.compile(r"(9*|9{1,3}([.'’ ]999)+)(,9*)?"),
}


@dataclass(frozen=True)
class NumberLayout:
    """Where a shape holds its number, and which decimal marks would make sense of it."""

    span: Span
    negative: bool
    marks: str
    unit: str


@dataclass(frozen=True)
class Numbers:
    """A column's numbers under each decimal mark.

    Attributes:
        by_mark: The values if the decimal mark is `.`, and if it is `,`; NaN where that fails.
        units: The unit written in each cell, or an empty text.
    """

    by_mark: dict[str, np.ndarray]
    units: np.ndarray

    @property
    def proven_marks(self) -> set[str]:
        """The marks that some cell needs, as `12,5` needs the comma."""
        point, comma = np.isfinite(self.by_mark["."]), np.isfinite(self.by_mark[","])
        return {mark for mark, only in ((".", point > comma), (",", comma > point)) if only.any()}

    @property
    def ambiguous(self) -> np.ndarray:
        """The cells whose value depends on the mark, such as `1.234`."""
        return np.abs(self.by_mark["."] - self.by_mark[","]) > 0

    def values(self, mark: str) -> np.ndarray:
        """The values, with `mark` deciding wherever a cell does not."""
        other = self.by_mark["," if mark == "." else "."]
        return np.where(np.isnan(self.by_mark[mark]), other, self.by_mark[mark])


@lru_cache(maxsize=4096)
def number_layout(shape: str) -> NumberLayout | None:
    """The layout of a shape, or None if it is no number."""
    # Accountants write -5 as (5) or 5-. The blanks keep the digits in their places.
    owed = re.fullmatch(r"\([^-+]*\)|[9.,]+-", shape)
    bare = re.sub(r"[-()]", " ", shape) if owed else shape
    match = _NUMBER.fullmatch(bare.rstrip(), len(bare) - len(bare.lstrip()))
    if not match:
        return None
    marks = "".join(mark for mark, body in _BODY_BY_MARK.items() if body.fullmatch(match["body"]))
    end = match.end("exponent") if match["exponent"] else match.end("body")
    unit = match["after"] or match["before"] or match["inner"] or ""
    negative = bool(owed) or match["sign"] == "-"
    return NumberLayout((match.start("body"), end), negative, marks, unit) if marks else None


def parse_numbers(cells: np.ndarray) -> Numbers:
    """Read every cell under both decimal marks."""
    by_mark = {mark: np.full(len(cells), np.nan) for mark in ".,"}
    units = np.full(len(cells), "", dtype=object)
    for group in by_shape(cells):
        if layout := number_layout(group.shape):
            units[group.rows] = layout.unit
            for mark in layout.marks:
                by_mark[mark][group.rows] = group_values(group, layout, mark)
    return Numbers(by_mark, units)


def group_values(group: Group, layout: NumberLayout, mark: str) -> np.ndarray:
    """The values of a group's cells if the decimal mark is `mark`."""
    places = range(*layout.span)
    kept = [place for place in places if group.shape[place] in f"9eE+-{mark}"]
    codes = np.ascontiguousarray(group.codes[:, kept])
    codes[codes == ord(mark)] = ord(".")
    with np.errstate(over="ignore"):
        values = codes.view(f"U{len(kept)}").ravel().astype(float)
    values[values > 1e30] = np.nan  # No measurement, and sums of such would overflow.
    if len(kept) < len(places):
        # Thousands never start with a zero: 0.032 is a fraction.
        values[group.codes[:, places[0]] == ord("0")] = np.nan
    return -values if layout.negative else values
