"""NEM12, in which Australian households are given their meter data.

A record 200 opens a channel of one connection (NMI). Each record 300 below it is a day of
intervals, and records 400 may then mark some of those as having no value.
"""

import re
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd

from evgym.data import limits, zones
from evgym.data.cells.kinds import cell_kind
from evgym.data.formats.grid import Grid, Row
from evgym.data.layouts.metered import Metered
from evgym.data.reading import Reading, listed, quoted
from evgym.data.tables.quantities import KW_PER, KWH_PER, read_quantity
from evgym.data.tables.table import Column, Table
from evgym.data.timing.time_columns import TimeSource
from evgym.data.timing.times import Written, localise, read_written

_MINUTES = {str(minutes): minutes for minutes in (1, 5, 10, 15, 30, 60)}
_UNITS = {unit.lower(): unit for unit in KWH_PER | KW_PER}
_QUALITY = re.compile(r"[AEFNSV]\d{0,2}", re.IGNORECASE)
_MARKET_OFFSET_SECONDS = 10 * 3600
_OUTSIDE_THE_MARKET = [
    f"Australia/{name}" for name in ("Perth", "West", "Eucla", "Darwin", "North")
]


@dataclass(frozen=True)
class _Channel:
    nmi: str
    suffix: str
    unit: str
    minutes: int


@dataclass(frozen=True)
class _Day:
    channel: _Channel
    line: int
    date: str
    values: list[str]
    updated: str


def read_nem12(grids: list[Grid], reading: Reading) -> Metered | None:
    """The energy taken from the grid, if this is NEM12."""
    sheets = [grid for grid in grids if _is_nem(grid, reading)]
    if not sheets:
        return None
    days = _days([row for grid in sheets for row in _records(grid)], reading)
    wanted = _consumption(days, reading)
    limits.check(reading, sum(len(day.values) for day in wanted), limits.SERIES_VALUES, "values")
    values = _values(wanted, reading, sheets[0].separator)
    # Channels may differ in their interval, so a home's day is summed on its longest.
    longest = values.groupby(["home", "day"])["seconds"].transform("max")
    values = values.assign(clock=values["clock"] // longest * longest, seconds=longest)
    by_interval = values.groupby(["home", "clock", "seconds"])["kwh"]
    sums = by_interval.sum().where(by_interval.count() == by_interval.size()).reset_index()
    instant, local = _on_the_clock(sums["clock"].to_numpy(), reading)
    return Metered("NEM12", len(days), sums.assign(instant=instant, local=local))


def _trimmed(cells: list[str]) -> list[str]:
    if cells and not any(cells[1:]):  # A spreadsheet has held the whole line in one cell.
        cells = cells[0].split(",")
    cells = [cell.strip() for cell in cells] + [""] * (9 - len(cells))
    return [_whole(cells[0]), *cells[1:]]


def _whole(cell: str) -> str:
    """A code or a count, of which a spreadsheet may have made 300.0 or 3.0E+02."""
    spoilt = re.fullmatch(r"\d{1,9}\.(0+|\d+E\+0?\d)", cell)
    return f"{float(cell):.0f}" if spoilt else cell


def _records(grid: Grid) -> list[Row]:
    # Whoever saved it as a table may have made its first record the column names.
    return [(line, _trimmed(cells)) for line, cells in chain([(0, grid.names or [])], grid.rows)]


def _is_nem(grid: Grid, reading: Reading) -> bool:
    head = [_trimmed(cells) for cells in (grid.names or [], *(row[1] for row in grid.head()))]
    versions = {cells[1].upper() for cells in head if cells[0] == "100"}
    if "NEM13" in versions:
        raise reading.error("it is NEM13, which has no intervals. Ask your retailer for NEM12.")
    days = [cells for cells in head if cells[0] == "300" and len(cells) > 26]
    return "NEM12" in versions or any(_QUALITY.fullmatch(cell) for day in days for cell in day)


def _days(records: list[Row], reading: Reading) -> list[_Day]:
    days: list[_Day] = []
    channel = None
    for line, cells in records:
        if cells[0] == "200":
            if (minutes := _MINUTES.get(_whole(cells[8]))) is None:
                raise reading.error(f"line {line}: {quoted(cells[8])} is no NEM12 interval length.")
            channel = _Channel(cells[1].upper(), cells[4].upper(), cells[7], minutes)
        elif cells[0] == "300":
            if channel is None:
                raise reading.error(f"line {line}: no record 200 says what this day measures.")
            days.append(_day(channel, line, cells, reading))
        elif cells[0] == "400" and days and cells[3].upper().startswith("N"):
            values = days[-1].values
            first, last = (int(cell) if cell.isdecimal() else 0 for cell in map(_whole, cells[1:3]))
            if not 1 <= first <= last <= len(values):
                raise reading.error(f"line {line}: this record 400 names no intervals of its day.")
            values[first - 1 : last] = [""] * (last - first + 1)
    return days


def _day(channel: _Channel, line: int, cells: list[str], reading: Reading) -> _Day:
    count = 1440 // channel.minutes
    values, (quality, _, _, updated) = cells[2 : 2 + count], [*cells[2 + count :], *[""] * 4][:4]
    if len(values) < count or cell_kind(quality) == "number" or _has_quality(values, quality):
        raise reading.error(
            f"line {line} does not have the {count} values of a day in steps of {channel.minutes} "
            "min, which its record 200 promises. Mend or remove it."
        )
    return _Day(
        channel, line, _whole(cells[1]), [""] * count if quality == "N" else values, updated
    )


def _has_quality(values: list[str], quality: str) -> bool:
    return not _QUALITY.fullmatch(quality) and any(map(_QUALITY.fullmatch, values))


def _consumption(days: list[_Day], reading: Reading) -> list[_Day]:
    """The days of the channels E1, E2 and so on. B is export, and K and Q are reactive."""
    given = (reading.options.base_load_rows or "").upper().split("+")
    suffixes = sorted({day.channel.suffix for day in days})
    nmis = {day.channel.nmi for day in days}
    named = [part for part in given if part and part not in nmis]
    taken = named or [suffix for suffix in suffixes if suffix.startswith("E")]
    homes = nmis.intersection(given) or nmis
    wanted = [d for d in days if d.channel.suffix in taken and d.channel.nmi in homes]
    if not days:
        raise reading.error("it is NEM12, but has no days of data.")
    if not wanted or not set(taken) <= set(suffixes):
        raise reading.error(
            f"it has no channel {listed(map(quoted, named)) or 'of consumption (E1)'}, only "
            f"{listed(map(quoted, suffixes))}. Choose among them with --base-load-rows."
        )
    others = listed(suffix for suffix in suffixes if suffix not in taken)
    reading.note(
        f"NEM12, channel {' + '.join(taken)}"
        + f"; {others} left out (see --base-load-rows)" * bool(others)
    )
    return wanted


def _values(days: list[_Day], reading: Reading, separator: str) -> pd.DataFrame:
    """`home`, `day`, `clock`, `seconds` and `kwh` of every value that is still in force."""
    lines, dates = np.array([day.line for day in days]), Column.of("date", [d.date for d in days])
    midnights = read_written(Table([dates], lines, reading), [TimeSource(dates)])[0].clock
    # A day that is sent again, with actual values for estimates, replaces the earlier one.
    dated = np.flatnonzero(np.isfinite(midnights)).tolist()
    latest: dict[tuple[str, str, float], int] = {}
    for n in dated:
        key = days[n].channel.nmi, days[n].channel.suffix, midnights[n]
        earlier = days[latest.setdefault(key, n)]
        if earlier is not days[n] and (joined := _joined(earlier, days[n])):
            earlier.values[:] = joined
        elif not "" < days[n].updated < earlier.updated:
            latest[key] = n
    if len(latest) < len(dated):
        reading.note(f"{len(dated) - len(latest):,} days are repeated; the latest of each is used")
    kept = list(latest.values())
    days, lines, midnights = [days[n] for n in kept], lines[kept], midnights[kept]
    counts = [len(day.values) for day in days]
    cells = Column.of("interval values", [value for day in days for value in day.values])
    numbers = read_quantity(Table([cells], lines.repeat(counts), reading, separator), cells).values
    seconds = np.repeat([60 * day.channel.minutes for day in days], counts)
    return pd.DataFrame(
        {
            "home": np.unique([d.channel.nmi for d in days], return_inverse=True)[1].repeat(counts),
            "day": midnights.repeat(counts),
            "clock": midnights.repeat(counts) + seconds * np.concatenate([*map(np.arange, counts)]),
            "seconds": seconds,
            "kwh": numbers * np.repeat([_kwh_per_value(day, reading) for day in days], counts),
        }
    )


def _joined(old: _Day, new: _Day) -> list[str]:
    """The day's values if each has the part that the other lacks, as when a meter is changed."""
    before, after = ({n for n, v in enumerate(d.values) if v.strip("0.,")} for d in (old, new))
    if old.channel != new.channel or not before or not after or before & after:
        return []
    return [old.values[n] if n in before else v or old.values[n] for n, v in enumerate(new.values)]


def _kwh_per_value(day: _Day, reading: Reading) -> float:
    unit = _UNITS.get((reading.setting("base_load_unit") or day.channel.unit).lower())
    if unit is None:
        raise reading.error(
            f"channel {quoted(day.channel.suffix)} is in {quoted(day.channel.unit)}, which is no "
            "active energy or power. Give --base-load-unit, or another --base-load-rows."
        )
    return KWH_PER.get(unit) or KW_PER[unit] * day.channel.minutes / 60


def _on_the_clock(clock: np.ndarray, reading: Reading) -> tuple[np.ndarray, np.ndarray]:
    street = zones.given_zone(reading.options.timezone, "--timezone")
    by_market = not reading.setting("file_timezone") and str(street) not in _OUTSIDE_THE_MARKET
    if by_market and street is None:
        reading.note("times are kept in market time, which has no summer time (see --timezone)")
        return clock, clock
    offsets = np.full(len(clock), _MARKET_OFFSET_SECONDS if by_market else np.nan)
    times = localise(Table([], np.zeros(0), reading), Written(TimeSource(None), clock, offsets))
    return times.instant, times.local
