"""What kind of value a single cell holds, and the text of a typed value."""

import datetime
import math
from typing import Any

import numpy as np
import pandas as pd

from evgym.data.cells.numbers import number_layout
from evgym.data.cells.shapes import shape_of
from evgym.data.cells.stamp_layout import stamp_layout

_NO_VALUE = (
    *("", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "n/e", "nan", "nat", "null", "none"),
    *("<na>", "#n/a", "#nv", "#value!", "#ref!", "#div/0!", "#num!", "#name?", "#wert!", "\\n"),
)
# A workbook's times count days, so 24:00 arrives as the first day of its calendar.
_DAY_ONE = ("1900-01-01", "1904-01-02")
MISSING = frozenset(
    {spelling for word in _NO_VALUE for spelling in (word, word.upper(), word.title())}
    | {"NaN", "NaT"}
)


def cell_kind(cell: str) -> str:
    """`empty`, `number`, `date` (with or without a time), `clock` or `text`."""
    if cell in MISSING:
        return "empty"
    shape = shape_of(cell[:100])
    if number_layout(shape):
        return "number"
    layout = stamp_layout(shape) or stamp_layout(shape.partition(" - ")[0])
    if layout is None:
        return "text"
    return "date" if layout.has_date else "clock"


def as_text(value: Any) -> str:
    """A value from a workbook, JSON or a DataFrame, as text that can be read in only one way."""
    if isinstance(value, str):
        return value
    if isinstance(value, float | np.floating):
        return _float_text(value)
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, datetime.date) and str(value).removesuffix(" 00:00:00") in _DAY_ONE:
        return "24:00:00"
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime.datetime) and value.microsecond >= 999_000:
        value += datetime.timedelta(milliseconds=1)  # A spreadsheet's 09:59:59.999 is 10:00.
    return str(value)


def _float_text(value: float | np.floating) -> str:
    if not math.isfinite(value):
        return ""
    if value == int(value):
        return str(int(value))
    text = str(value)
    # The added zero keeps 1.234 from looking like thousands.
    return text + "0" if text[-4:-3] == "." else text
