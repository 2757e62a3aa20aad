"""Reading times, and putting them on the street's clock."""

import datetime
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from evgym.data import vocabulary, zones
from evgym.data.cells.numbers import parse_numbers
from evgym.data.cells.stamps import DAY_SECONDS, Stamps, parse_stamps
from evgym.data.tables.table import Column, Table, carried_down
from evgym.data.timing.date_order import settle_date_order
from evgym.data.timing.swapped_dates import true_days
from evgym.data.timing.time_columns import TimeSource, clock_spelling
from evgym.errors import InputError

# Where a file has only times of day, they are dated on this Monday, 2024-01-01.
UNDATED_DAY = 19_723

_SECONDS_PER = {"days": DAY_SECONDS, "hours": 3600}
_TO_SIX_DIGITS = {"hh.mm": 10_000, "hhmm": 100, "hhmmss": 1}


@dataclass(frozen=True)
class Written:
    """Times as the file has them, in seconds: the clock since 1970, and its offset or NaN."""

    source: TimeSource
    clock: np.ndarray
    offset: np.ndarray

    def iso(self, row: int) -> str:
        """One time in ISO 8601."""
        moment = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=self.clock[row])
        if abs(self.offset[row]) < DAY_SECONDS:
            offset = datetime.timedelta(seconds=self.offset[row])
            moment = moment.replace(tzinfo=datetime.timezone(offset))
        return moment.isoformat()


@dataclass(frozen=True)
class Times:
    """Times in seconds since 1970; NaN where there is none.

    Attributes:
        local: On the street's clock.
        instant: In UTC if the zone is known, so that differences are right across clock changes.
        second_pass: The same, if the hour that autumn repeats is taken at its second pass.
        zone: The name of the street's zone, if known.
        zoned: Whether the file says what clock its times are on.
    """

    local: np.ndarray
    instant: np.ndarray
    second_pass: np.ndarray
    zone: str | None
    zoned: bool = False


def read_written(table: Table, sources: list[TimeSource]) -> list[Written]:
    """The times of each source, with one order of day and month for all."""
    dates = {source.date: parse_stamps(source.date.cells()) for source in sources if source.date}
    order = settle_date_order(table, dates)
    for column, stamps in dates.items():
        _report_dates(table, column, stamps, order)
    days_of = true_days(table, dates, order)
    written = []
    for source in sources:
        own = dates[source.date] if source.date else None
        days = days_of[source.date] if source.date else np.full(len(table), UNDATED_DAY)
        if source.date and source.clock:
            days = carried_down(table, source.date, days)
        seconds, offset = _time_of_day(source, own)
        written.append(Written(source, days * DAY_SECONDS + seconds, offset))
    return written


def clocks_on_trial(table: Table, sources: list[TimeSource]) -> list[np.ndarray]:
    """The same times' clocks, read with no remark or refusal; NaN where they cannot be."""
    trial = replace(table, reading=table.reading.quiet())
    try:
        return [written.clock for written in read_written(trial, sources)]
    except InputError:
        return [np.full(len(table), np.nan) for _ in sources]


def _time_of_day(source: TimeSource, stamps: Stamps | None) -> tuple[np.ndarray, np.ndarray]:
    if source.clock is None:
        assert stamps is not None
        return np.nan_to_num(stamps.seconds), stamps.offset_seconds
    cells = source.clock.cells()
    spelling = clock_spelling(source.clock.sample) if source.clock.kind == "number" else ""
    if not spelling:
        clock = parse_stamps(cells)
        # A workbook's 24:00 is saved as text as the first day of 1900.
        day_one = (clock.year == 1900) & (clock.day == 1) & ~(clock.seconds > 0)
        day_one &= (clock.year == 1900).mean() < 0.5
        return np.where(day_one, DAY_SECONDS, clock.seconds), clock.offset_seconds
    values = parse_numbers(cells).values("," if "," in "".join(source.clock.sample) else ".")
    if spelling in _SECONDS_PER:
        seconds = values * _SECONDS_PER[spelling]
    else:
        digits = np.rint(values * _TO_SIX_DIGITS[spelling])
        seconds = digits // 10_000 * 3600 + digits // 100 % 100 * 60 + digits % 100
    return np.rint(seconds), np.full(len(cells), np.nan)


def _report_dates(table: Table, column: Column, stamps: Stamps, order: str) -> None:
    reading = table.reading
    filled = column.cells() != ""
    unreadable = filled & np.isnan(stamps.days(order))
    if unreadable.sum() > filled.sum() / 2:
        raise reading.error(
            f"column {column} should hold dates, but has {table.cite(column, unreadable)}. "
            "Choose another column, or write them like 2024-01-31 18:30."
        )
    if unreadable.any():
        reading.warn(
            f"column {column} has no real date in {unreadable.sum():,} of its cells, such as "
            f"{table.cite(column, unreadable)}. They are left out."
        )
    if stamps.spelling:
        reading.note(f"times are {stamps.spelling}")
    if ((stamps.year >= 0) & (stamps.year < 100)).any():
        reading.note("years below 100 count from 2000 (14 is 2014)")


def localise(table: Table, written: Written) -> Times:
    """Put times on the street's clock: that of `timezone`, of a column of zones, or the file's."""
    reading = table.reading
    street = zones.given_zone(reading.options.timezone, "--timezone")
    row_zones = _zones_by_row(table, written.source)
    own_zone = _own_zone(table, written.source)
    offset, repeat_offset = written.offset.copy(), written.offset.copy()
    everywhere = np.ones(len(offset), bool)
    for zone, rows in ((own_zone, everywhere), *row_zones, (street, everywhere)):
        naive = rows & np.isnan(offset)
        if zone and naive.any():
            offset[naive] = zones.offsets_on_clock(zone, written.clock[naive])
            repeat_offset[naive] = zones.offsets_on_clock(zone, written.clock[naive], repeat=True)
    known = offset[np.isfinite(offset) & np.isfinite(written.clock)]
    usual = float(np.median(known)) if len(known) else 0.0
    instant = written.clock - np.nan_to_num(offset, nan=usual)
    local = written.clock.copy()
    targets = [(street, everywhere)] if street else row_zones
    for zone, rows in targets:
        local[rows] = instant[rows] + zones.offsets_at_instants(zone, instant[rows])
    _report_clock(table, known, [zone for zone, _ in targets], written.clock - local)
    only_zone = targets[0][0] if len(targets) == 1 else None
    second_pass = instant + np.nan_to_num(offset - repeat_offset)
    zoned = bool(own_zone or row_zones or np.isfinite(written.offset).any())
    return Times(local, instant, second_pass, str(only_zone) if only_zone else None, zoned)


def _own_zone(table: Table, source: TimeSource) -> datetime.tzinfo | None:
    """The zone of the times that have no offset, by the option, the name or the title."""
    given = zones.given_zone(table.reading.setting("file_timezone"), "--file-timezone")
    name = " ".join(column.name for column in source.columns)
    return given or zones.zone_in_name(name) or zones.zone_in_title(table.preamble[:2000])


def _zones_by_row(table: Table, source: TimeSource) -> list[tuple[datetime.tzinfo, np.ndarray]]:
    """Each zone that a column of zones names, and its rows."""
    candidates = [
        column
        for column in table.of_kind("text", "number")
        if column.matches(vocabulary.ZONE) and column.side in ("", source.side)
    ]
    if not candidates:
        return []
    column = max(candidates, key=lambda column: column.side == source.side)
    codes, names = pd.factorize(column.cells())
    found = {code: zones.find_zone(name) for code, name in enumerate(names[:100]) if name}
    known = [(zone, codes == code) for code, zone in found.items() if zone]
    if len(known) < len(found):
        unknown = np.isin(codes, [code for code, zone in found.items() if not zone])
        table.reading.warn(f"{table.cite(column, unknown)} is no known time zone. Give --timezone.")
    if len(known) == 1:
        return [(known[0][0], np.ones(len(codes), bool))]
    return known


def _report_clock(
    table: Table, offsets: np.ndarray, targets: list[datetime.tzinfo], shift: np.ndarray
) -> None:
    reading = table.reading
    in_utc = len(offsets) > 0 and not offsets.any()
    if targets:
        names = ", ".join(sorted({str(zone) for zone in targets})[:4])
        origin = "--timezone" if reading.options.timezone else "the file's column of zones"
        moved = "converted from UTC to" if in_utc else "converted to"
        verb = moved if (np.abs(shift) > 0).any() else "taken as"
        reading.note(f"times are {verb} local time ({names}, by {origin})")
        if in_utc and not reading.options.timezone and all(z is datetime.UTC for z in targets):
            _warn_of_utc(table)
    elif in_utc:
        _warn_of_utc(table)
    elif len(offsets) and np.ptp(offsets) > 3600:
        reading.warn(
            "the times have offsets more than an hour apart, and each was kept on its own clock. "
            "To put all on one, give --timezone, such as Europe/Oslo."
        )
    elif len(offsets):
        clocks = "/".join(f"{offset / 3600:+g}" for offset in np.unique(offsets)[:4])
        reading.note(f"times are taken as local time, on the file's UTC{clocks} (see --timezone)")
    else:
        reading.note("times are taken as local time")


def _warn_of_utc(table: Table) -> None:
    table.reading.warn(
        "the times are in UTC and were kept so, which shifts the daily shape unless that is local "
        "time. Give --timezone, such as Europe/Oslo."
    )
