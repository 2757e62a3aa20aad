"""Dates and times in any common spelling, and as spreadsheet serials or Unix times."""

from dataclasses import dataclass

import numpy as np

from evgym.data.cells.numbers import group_values, number_layout
from evgym.data.cells.shapes import Group, by_shape
from evgym.data.cells.stamp_layout import StampLayout, stamp_layout

DAY_SECONDS = 86_400

_SERIAL_OF_1970 = 25_569
_SERIALS = (32_874, 73_051)  # 1990 to 2100
_UNIX_SECONDS = (631_152_000, 4_102_444_800)


@dataclass
class Stamps:
    """The fields of each cell as written, before day and month are told apart.

    Attributes:
        year: As written, so perhaps with two digits; -1 where there is no date.
        month: The month, or the middle field where the order is open.
        day: The day, or the first field where the order is open.
        open_order: Where the date is like 01/02/2024.
        dotted: Where the date is written with dots.
        seconds: The time of day; NaN where there is none.
        offset_seconds: The offset from UTC; NaN where there is none.
        spelling: What the cells are, if not text.
    """

    year: np.ndarray
    month: np.ndarray
    day: np.ndarray
    open_order: np.ndarray
    dotted: np.ndarray
    seconds: np.ndarray
    offset_seconds: np.ndarray
    spelling: str = ""

    def days(self, order: str) -> np.ndarray:
        """Days since 1970 if open dates are in `order`; NaN where there is no such date."""
        year, month, day = self.year, self.month, self.day
        if order == "mdy":
            month, day = np.where(self.open_order, [day, month], [month, day])
        elif order == "ymd":
            year, day = np.where(self.open_order, [day, year], [year, day])
        year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
        first = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        start, end = (m.astype("datetime64[D]").astype(float) for m in (first, first + 1))
        real = (self.year >= 0) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start)
        # Pandas cannot subtract times that are three centuries apart.
        return np.where(real & (year >= 1950) & (year <= 2200), start + day - 1, np.nan)


def parse_stamps(cells: np.ndarray) -> Stamps:
    """Read every cell as a date, a time of day, or both."""
    count = len(cells)
    stamps = Stamps(
        year=np.full(count, -1, np.int32),
        month=np.zeros(count, np.int32),
        day=np.zeros(count, np.int32),
        open_order=np.zeros(count, bool),
        dotted=np.zeros(count, bool),
        seconds=np.full(count, np.nan),
        offset_seconds=np.full(count, np.nan),
    )
    for group in by_shape(cells):
        if layout := stamp_layout(group.shape):
            _read_date(stamps, group, layout)
            _read_clock(stamps, group, layout)
        elif number := number_layout(group.shape):
            _read_counts(stamps, group.rows, group_values(group, number, number.marks[0]))
    return stamps


def _read_date(stamps: Stamps, group: Group, layout: StampLayout) -> None:
    if not layout.has_date:
        return
    spans, rows = layout.spans, group.rows
    stamps.year[rows] = group.integers(spans["year"])
    stamps.month[rows] = layout.month or group.integers(spans.get("month") or spans["middle"])
    stamps.day[rows] = group.integers(spans.get("day") or spans["first"])
    stamps.open_order[rows] = "first" in spans
    stamps.dotted[rows] = layout.dotted


def _read_clock(stamps: Stamps, group: Group, layout: StampLayout) -> None:
    if "hour" not in layout.spans:
        return
    hour, minute, second, offset_hour, offset_minute = (
        group.integers(layout.spans.get(name, (0, 0)))
        for name in ("hour", "minute", "second", "offset_hour", "offset_minute")
    )
    if layout.half_day:
        hour = np.where(hour > 12, hour, hour % 12 + 12 * (layout.half_day == "p"))
    seconds = hour * 3600 + minute * 60 + second
    real = (seconds <= DAY_SECONDS) & (minute < 60) & (second <= 60)
    stamps.seconds[group.rows] = np.where(real, seconds, np.nan)
    stamps.year[group.rows[~real]] = -1
    if "offset_hour" in layout.spans:
        offset = layout.offset_sign * (offset_hour * 3600 + offset_minute * 60)
        stamps.offset_seconds[group.rows] = offset
    elif layout.zone_hours is not None:
        stamps.offset_seconds[group.rows] = layout.zone_hours * 3600


def _read_counts(stamps: Stamps, rows: np.ndarray, values: np.ndarray) -> None:
    """Read numbers that count days or seconds; their ranges do not overlap."""
    serial = (values >= _SERIALS[0]) & (values < _SERIALS[1])
    if serial.any():
        _set_moments(stamps, rows[serial], (values[serial] - _SERIAL_OF_1970) * DAY_SECONDS)
        stamps.spelling = "spreadsheet serial dates"
    for per_second in (1, 1e3, 1e6, 1e9):
        unix = (values >= _UNIX_SECONDS[0] * per_second) & (values < _UNIX_SECONDS[1] * per_second)
        if unix.any():
            _set_moments(stamps, rows[unix], values[unix] / per_second)
            stamps.offset_seconds[rows[unix]] = 0
            stamps.spelling = "Unix times"


def _set_moments(stamps: Stamps, rows: np.ndarray, unix_seconds: np.ndarray) -> None:
    days, stamps.seconds[rows] = np.divmod(np.rint(unix_seconds).astype(np.int64), DAY_SECONDS)
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    stamps.year[rows] = months.astype(int) // 12 + 1970
    stamps.month[rows] = months.astype(int) % 12 + 1
    stamps.day[rows] = days - months.astype("datetime64[D]").astype(int) + 1
