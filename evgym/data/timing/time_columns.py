"""Which columns hold times, and which dates and times of day belong together."""

import re
from dataclasses import dataclass

import numpy as np

from evgym.data import vocabulary
from evgym.data.cells.numbers import parse_numbers
from evgym.data.cells.stamps import parse_stamps
from evgym.data.tables.table import Column, Table


@dataclass(frozen=True)
class TimeSource:
    """A time in one column, or in a column of dates and one of times of day."""

    date: Column | None
    clock: Column | None = None

    def __str__(self) -> str:
        return " + ".join(map(str, self.columns))

    @property
    def columns(self) -> list[Column]:
        """The one or two columns."""
        return [column for column in (self.date, self.clock) if column]

    @property
    def lead(self) -> Column:
        """The column whose name says most about what the time is."""
        return self.columns[-1]

    @property
    def side(self) -> str:
        """`start`, `end`, or empty if the names do not say."""
        return self.lead.side or self.columns[0].side

    def at(self, rows: np.ndarray, side: str) -> list[Column]:
        """Its columns at these rows (none where the row is -1), as the times of one side."""
        columns = []
        for old in self.columns:
            name = old.name if self.side == side else f"{side} by {old.name}"
            columns.append(Column.of(name, np.append(old.cells(), "")[rows].tolist()))
            columns[-1].side = side
        return columns


def time_sources(table: Table) -> list[TimeSource]:
    """Every time that the table holds; times of day are paired with their dates."""
    dates = [column for column in table.columns if _holds_dates(column)] or _unnamed_counts(table)
    bare_dates = [column for column in dates if not has_time_of_day(column)]
    clocks = _clocks(table, bool(bare_dates) and bare_dates == dates)
    paired = [TimeSource(_date_for(clock, bare_dates or dates, table), clock) for clock in clocks]
    used = [source.date for source in paired if source.date in bare_dates]
    return [TimeSource(date) for date in dates if date not in used] + paired


def given_source(table: Table, option: str) -> TimeSource | None:
    """The time that an option names, completed with its date or time of day if it has one."""
    columns = table.given(option, "+")
    if len(columns) > 1:
        return TimeSource(*sorted(columns[:2], key=lambda column: column.kind == "clock"))
    if not columns:
        return None
    sources = [source for source in time_sources(table) if columns[0] in source.columns]
    return sources[0] if sources else TimeSource(columns[0])


def session_times(table: Table) -> list[TimeSource]:
    """The times that have both a date and a time of day, and could be a session's."""
    dated = [source for source in time_sources(table) if source.date]
    timed = [source for source in dated if source.clock or has_time_of_day(source.lead)]
    return [source for source in timed if not source.lead.matches(vocabulary.NOT_A_SESSION_TIME)]


def has_time_of_day(column: Column) -> bool:
    """Whether a column of dates has times other than midnight."""
    return bool((parse_stamps(column.sample).seconds > 0).any())


def is_duration_name(column: Column) -> bool:
    """Whether the name is that of a duration, as `Connection time` is and `Start time` is not."""
    edge = column.matches(vocabulary.START) or column.matches(vocabulary.END)
    return column.matches(vocabulary.DURATION) and not edge


def _named_as_time(column: Column) -> bool:
    amounts = (vocabulary.METER, vocabulary.ENERGY, vocabulary.POWER, vocabulary.PRICE)
    other = (*amounts, vocabulary.MONEY, vocabulary.IDENTIFIER, vocabulary.NOT_DELIVERED)
    named = bool(column.side) or column.matches(vocabulary.TIME) or column.words == "hour"
    return named and not any(map(column.matches, other))


def _holds_dates(column: Column) -> bool:
    if column.kind == "number":
        return _named_as_time(column) and _date_share(column) > 0.8 and not _is_seconds(column)
    return column.kind == "date"


def _is_seconds(column: Column) -> bool:
    """A stay of 43,000 seconds is not the serial number of a day in 2017."""
    return is_duration_name(column) and len(column.sample[0]) < 9


def _date_share(column: Column) -> float:
    return float(np.isfinite(parse_stamps(column.sample).days("dmy")).mean())


def _unnamed_counts(table: Table) -> list[Column]:
    """Columns of Unix times or serial dates that only their content gives away."""
    unnamed = (c for c in table.of_kind("number") if not vocabulary.is_known(c.name))
    return [c for c in unnamed if not c.matches(vocabulary.IDENTIFIER) and _date_share(c) > 0.95]


def _clocks(table: Table, beside_bare_dates: bool) -> list[Column]:
    """The columns of times of day: those that look it, or else numbers that are named so."""
    # Only sessions last; in a series, "Hours" is the time of day.
    lasting = table.reading.role == "sessions"
    columns = [column for column in table.columns if not (lasting and is_duration_name(column))]
    clocks = [column for column in columns if column.kind == "clock"]
    if clocks or not beside_bare_dates:
        return clocks
    # Where nothing else gives the time of day, a "connection time" does.
    if clocks := [column for column in table.of_kind("clock") if column.side]:
        return clocks
    numbers = [c for c in columns if c.kind == "number" and not _holds_dates(c)]
    return [c for c in numbers if _named_as_time(c) and clock_spelling(c.sample)]


def clock_spelling(sample: np.ndarray) -> str:
    """How numbers spell 18:30: `days` (0.77), `hours` (18.5), `hh.mm`, `hhmm` or `hhmmss`."""
    values = parse_numbers(sample).values("," if "," in "".join(sample) else ".")
    values = values[np.isfinite(values)]
    if not len(values) or values.min() < 0:
        return ""
    hundredths = np.round(values % 1 * 100, 6)
    if not hundredths.any():
        minutes_fit = (values % 100 < 60).all()
        if minutes_fit and 200 <= values.max() <= 2400:
            return "hhmm"
        if minutes_fit and (values % 10_000 < 6000).all() and 20_000 <= values.max() <= 240_000:
            return "hhmmss"
        return "hh.mm" if all(re.fullmatch(r"[012]?\d\.00", cell) for cell in sample) else ""
    if values.max() <= 1:
        return "days"
    if values.max() > 24:
        return ""
    only_halves = np.isin(hundredths, (0, 50)).all()
    return "hh.mm" if np.isin(hundredths, range(60)).all() and not only_halves else "hours"


def _date_for(clock: Column, dates: list[Column], table: Table) -> Column | None:
    """The date on the same side by name, or else the nearest one, by preference to the left."""
    place = table.columns.index(clock)

    def remoteness(date: Column) -> tuple[bool, bool, float]:
        opposed = bool(date.side) and date.side != clock.side and bool(clock.side)
        distance = abs(table.columns.index(date) + 0.25 - place)
        return opposed, not (clock.side and date.side == clock.side), distance

    return min(dates, key=remoteness, default=None)
