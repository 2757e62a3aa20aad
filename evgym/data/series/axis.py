"""The time axis of a series: down a column, or across the column names."""

import re
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
import pandas as pd

from evgym.data import limits, vocabulary
from evgym.data.cells.kinds import cell_kind
from evgym.data.cells.stamps import DAY_SECONDS, parse_stamps
from evgym.data.tables.quantities import read_quantity
from evgym.data.tables.table import Column, Table, carried_down
from evgym.data.timing.time_columns import TimeSource, given_source, has_time_of_day, time_sources
from evgym.data.timing.times import (
    UNDATED_DAY,
    Times,
    Written,
    clocks_on_trial,
    localise,
    read_written,
)

_STEPS_A_DAY = (24, 48, 96, 144, 288)
_CLOCK_IN_NAME = re.compile(r"(?<![\d.:])(\d\d?[:.]\d\d(?::\d\d)?(?: ?[ap]m)?)(?![\d.])", re.I)
_END_OF_DAY = re.compile(r"24:00(?<![\d:+-]24:00)")
# Autumn's repeated hour may be numbered 3A and 3B.
_STEP_NUMBER = re.compile(r"(?:h|hour|sp)? ?([0-9]{1,4})(?:[.,]0)? ?(?:[abh]|uhr)?", re.IGNORECASE)
_NUMBERED_NAME = re.compile(r"(\D*)(\d{1,4})a?(?: ?- ?\d\d?)?(\D*)", re.IGNORECASE)


@dataclass(frozen=True)
class Axis:
    """The time of every value.

    Attributes:
        times: One for each row; in a wide table, for each row of each of `across` in turn.
        used: The columns that hold the times.
        across: The columns of values, if their names are times.
        marks: `start` or `end`, if the layout shows which end of its step a time is.
        written: The times on the file's own clock, where it does not.
        seconds: The time to each row's end, where it has one beside the start that is its time.
    """

    times: Times
    used: list[Column]
    across: list[Column] = field(default_factory=list)
    marks: str = ""
    written: np.ndarray | None = None
    seconds: np.ndarray | None = None


def series_suitability(table: Table, *patterns: re.Pattern[str]) -> float:
    """How much a sheet looks like a series of what `patterns` name."""
    texts = [vocabulary.words(table.preamble), *(column.words for column in table.columns)]
    named = any(pattern.search(text) for pattern in patterns for text in texts)
    timed = bool(time_sources(table) or _hour_column(table))
    return 2 * timed + (len(table) > 20) + named


def read_axis(table: Table, option: str) -> Axis:
    """The times of a series. `option` is the one that names its time column."""
    source = given_source(table, option) or _time_source(table, option)
    if source and source.date and not has_time_of_day(source.date):
        slots, seconds = _slots_in_names(table.of_kind("number", besides=source.columns))
        # Beside a whole day's columns, what looks like a time of day may be their total.
        if slots and (not source.clock or (len(slots) >= 24 and ":" in slots[0].name)):
            return _day_a_row(table, replace(source, clock=None), slots, seconds)
    dated = [c for c in table.of_kind("number") if cell_kind(c.name) == "date"]
    if dated and not source and not _hour_column(table):
        return _date_a_column(table, _midnights(table, None), [], dated, "")
    written, used, marks = _down_the_rows(table, source, option)
    if dated and not (source and source.date):
        return _date_a_column(table, written, used, dated, marks)
    if not (source and source.date):
        table.reading.note("there are no dates, so this is one day's profile")
    ends = [s for s in time_sources(table) if s.side == "end" and marks != "end"]
    lengths = _seconds_until(table, written, ends[0]) if ends else None
    marks = "start" if ends else marks
    return Axis(localise(table, written), used, [], marks, written.clock, lengths)


def _seconds_until(table: Table, start: Written, end: TimeSource) -> np.ndarray:
    """The time that each row covers, on the file's clock; NaN where that is unknown."""
    clock = clocks_on_trial(table, [start.source, end] if start.source.date else [end])[-1]
    seconds = clock - start.clock
    if end.date in (None, start.source.date):
        seconds += DAY_SECONDS * ((seconds <= 0) & (clock % DAY_SECONDS == 0))
    # An end that many times share is that of a bill or a day, and not of a row.
    is_own = 2 * pd.Series(clock).nunique() >= pd.Series(start.clock[seconds > 0]).nunique()
    return np.where((seconds > 0) & is_own, seconds, np.nan)


def _time_source(table: Table, option: str) -> TimeSource | None:
    def score(source: TimeSource) -> float:
        lead = source.lead
        timed = bool(source.clock) or has_time_of_day(lead)
        side = {"start": 2, "": 1, "end": 0}[source.side]
        local = lead.matches(vocabulary.LOCAL) - bool(re.search(r"\b(utc|gmt)\b", lead.words))
        aside = lead.matches(vocabulary.NOT_A_SESSION_TIME) or len(set(lead.sample)) == 1
        borrowed_date = bool(source.date and source.clock and has_time_of_day(source.date))
        exact = 0.1 * (lead.kind != "number") - 0.2 * borrowed_date
        return 30 + 8 * bool(source.date) + 4 * timed + side + 0.4 * local - 10 * aside + exact

    by_lead = {source.lead: source for source in time_sources(table)}
    lead = table.best({lead: score(source) for lead, source in by_lead.items()}, "the time", option)
    return by_lead[lead] if lead else None


def _down_the_rows(
    table: Table, source: TimeSource | None, option: str
) -> tuple[Written, list[Column], str]:
    """The times, the columns that hold them, and which end of a step they are, if that shows."""
    timed = source and (source.clock or has_time_of_day(source.lead))
    hours = None if timed else _hour_column(table)
    if source is None and hours is None:
        first_row = [replace(c, name=c.cells()[0]) for c in table.of_kind("number")]
        if any(_slots_in_names(names)[0] for names in (table.of_kind("number"), first_row)):
            raise table.reading.error(
                "its hours run across the columns, and no column has the date. Add a column of "
                "dates, or export a row for each time."
            )
        raise table.lacks("the time", option, table.of_kind("number", "text"))
    used = [column for s in time_sources(table) for column in s.columns] + [hours] * bool(hours)
    written = read_written(table, [source])[0] if source else _midnights(table, hours)
    marks = "start" if hours else written.source.side
    if source and source.clock:
        clock = _with_late_midnights(written.clock)
        marks = marks or ("end" if (clock > written.clock).any() else "")
        written = replace(written, clock=clock)
    # Where days have a 00:00 as well, their 24:00 is a total or a last reading.
    closing = sum(len(_END_OF_DAY.findall(chunk)) for chunk in written.source.lead.chunks)
    if not marks and closing and (written.clock % DAY_SECONDS == 0).sum() < 2 * closing:
        marks = "end"
    if hours and source:
        written = replace(written, clock=carried_down(table, source.lead, written.clock))
    if hours:
        written = replace(written, clock=written.clock + _numbered_steps(hours, written))
    minutes = [c for c in table.of_kind("number") if vocabulary.MINUTE.fullmatch(c.words)]
    if hours and minutes:
        seconds = 60 * read_quantity(table, minutes[0]).values
        written, used = replace(written, clock=written.clock + seconds), [*used, minutes[0]]
    table.reading.note(f"time: {written.source}" + (f" + {hours}" if hours and source else ""))
    return written, [column for column in [*used, *written.source.columns] if column], marks


def _midnights(table: Table, column: Column | None) -> Written:
    midnight = np.full(len(table), UNDATED_DAY * DAY_SECONDS, float)
    return Written(TimeSource(None, column), midnight, np.full(len(table), np.nan))


def _hour_column(table: Table) -> Column | None:
    """The column that numbers the steps of a day, by its name or by counting through them."""
    columns = table.of_kind("number", "text")
    numbered = [c for c in columns if all(map(_STEP_NUMBER.fullmatch, c.sample))]
    named = (c for c in numbered if c.matches(vocabulary.HOUR) or c.words == "time")
    labels = (vocabulary.HOME, vocabulary.DRIVER, vocabulary.IDENTIFIER)
    unknown = (c for c in numbered if not any(map(c.matches, labels)))
    return next(chain(named, filter(_counts_through_days, unknown)), None)


def _counts_through_days(column: Column) -> bool:
    cells = column.cells()[:600]
    return column.is_whole and any(
        list(cells[: count + 1]) == [*map(str, range(first, first + count)), str(first)]
        for count in _STEPS_A_DAY
        for first in (0, 1)
    )


def _with_late_midnights(clock: np.ndarray) -> np.ndarray:
    """The times, with the 00:00 that closes a day's rows under that day's date moved to 24:00."""
    midnights = clock % DAY_SECONDS == 0
    back = -np.diff(clock, prepend=clock[:1])[midnights]
    return clock + DAY_SECONDS * midnights * ((back > DAY_SECONDS / 2) & (back < DAY_SECONDS)).all()


def _numbered_steps(column: Column, days: Written) -> np.ndarray:
    """Seconds after midnight from the numbers of a day's hours or periods, from 0 or from 1."""
    matches = map(_STEP_NUMBER.fullmatch, column.cells())
    steps = np.array([float(match[1]) if match else np.nan for match in matches])
    steps = steps - (np.nanmin(steps) > 0)
    in_day = pd.Series(steps).groupby(days.clock).transform("max").to_numpy() + 1
    per_day = min(_STEPS_A_DAY, key=lambda count: abs(count - np.nanmedian(in_day)))
    hours = steps * 24 / per_day
    if np.nanmedian(in_day) > 1.1 * per_day:
        return steps * 3600  # The hours of a week or a year.
    # The days on which clocks change have 23 or 25 numbered hours.
    sunday = days.clock // DAY_SECONDS % 7 == 3
    extra = np.where(sunday, (in_day - per_day) * 24 / per_day, 0)
    hours = hours + ((extra == -1) & (hours >= 2)) - ((extra == 1) & (hours >= 3))
    return np.rint(hours * 3600)


def _slots_in_names(columns: list[Column]) -> tuple[list[Column], np.ndarray]:
    """The columns that are named for the times of a day, and those times in seconds."""
    clocks = {c: match[1] for c in columns if (match := _CLOCK_IN_NAME.search(c.name))}
    if len(clocks) >= 4:
        texts = [clock.replace(".", ":") for clock in clocks.values()]
        return _in_order(list(clocks), parse_stamps(np.array(texts, dtype=object)).seconds)
    by_stem: dict[tuple[str, str], dict[Column, int]] = {}
    for column in columns:
        if match := _NUMBERED_NAME.fullmatch(column.name):
            by_stem.setdefault((match[1], match[3]), {})[column] = int(match[2])
    for (stem, _), numbers in by_stem.items():
        ordered = np.array(list(numbers.values()))
        per_day = min(_STEPS_A_DAY, key=lambda count: abs(count - len(numbers)))
        homes = vocabulary.HOME.fullmatch(vocabulary.words(stem)) and "hh" not in stem.lower()
        if homes or not per_day <= len(numbers) <= per_day * 25 // 24:
            continue
        if ordered.max() >= 2300:
            return _in_order(list(numbers), ordered // 100 * 3600.0 + ordered % 100 * 60)
        firsts = np.unique(ordered, return_index=True)[1][:per_day]
        if len(firsts) == per_day:
            return [list(numbers)[i] for i in firsts], np.arange(per_day) * DAY_SECONDS / per_day
    return [], np.zeros(0)


def _in_order(slots: list[Column], seconds: np.ndarray) -> tuple[list[Column], np.ndarray]:
    """The columns by their times. A 00:00 that comes after all the others is 24:00."""
    closes = seconds[-1] == 0 and seconds[0] < seconds[-2]
    seconds = np.append(seconds[:-1], DAY_SECONDS if closes else seconds[-1])
    order = np.argsort(seconds, kind="stable")
    return [slots[i] for i in order], seconds[order]


def _day_a_row(table: Table, source: TimeSource, slots: list[Column], seconds: np.ndarray) -> Axis:
    limits.check(table.reading, len(table) * len(slots), limits.SERIES_VALUES, "values")
    table.reading.note(f"time: a row a day ({source}), in columns {slots[0]} to {slots[-1]}")
    marks_end = seconds[0] > 0 and seconds[-1] == DAY_SECONDS
    days = read_written(table, [source])[0]
    return Axis(
        _crossed(table, days, seconds)[0], source.columns, slots, "end" if marks_end else "start"
    )


def _date_a_column(
    table: Table, clock: Written, used: list[Column], dated: list[Column], marks: str
) -> Axis:
    table.reading.note(f"time: in columns {dated[0]} to {dated[-1]}")
    names = [Column.of("names", [column.name for column in dated])]
    header = Table(names, np.ones(len(dated), int), table.reading)
    days = read_written(header, [TimeSource(names[0])])[0]
    times, written = _crossed(table, clock, days.clock - UNDATED_DAY * DAY_SECONDS)
    return Axis(times, used, dated, marks, written)


def _crossed(table: Table, rows: Written, column_seconds: np.ndarray) -> tuple[Times, np.ndarray]:
    """The times of every row in every column, and the same on the file's own clock."""
    clock = np.add.outer(column_seconds, rows.clock).ravel()
    offset = np.tile(rows.offset, len(column_seconds))
    return localise(replace(table, columns=[]), Written(rows.source, clock, offset)), clock
