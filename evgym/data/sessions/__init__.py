"""Reading charging sessions."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from evgym.data import checks, vocabulary
from evgym.data.cells.stamps import DAY_SECONDS
from evgym.data.formats import Source
from evgym.data.layouts import load_table
from evgym.data.options import ReadOptions
from evgym.data.reading import Reading, listed
from evgym.data.results import Sessions
from evgym.data.sessions.assumed_stays import with_assumed_stays
from evgym.data.sessions.cleaning import clean
from evgym.data.sessions.columns import SessionColumns, find_columns
from evgym.data.sessions.energy import read_energy_kwh, read_power_kw
from evgym.data.sessions.intervals import with_intervals_joined
from evgym.data.sessions.stays import Stays, read_stays
from evgym.data.suggestions import with_tried_flags
from evgym.data.tables.table import Column, Table, carried_down, labels
from evgym.data.timing.time_columns import time_sources
from evgym.data.zones import as_datetimes
from evgym.errors import InputError

_FRAME_COLUMNS = ["driver", "plug_in", "plug_out", "stay_hours", "energy_kwh", "charger_kw"]


@with_tried_flags("a row for each session, with its plug-in's date and time of day, and its kWh")
def read_sessions(source: Source, options: ReadOptions | None = None) -> Sessions:
    """Read and clean charging sessions.

    Args:
        source: A file or DataFrame of sessions: the plug-in time, the plug-out time or a duration,
            the energy, and a driver or station. It may also be a log of starts and stops.
        options: Overrides for what would otherwise be worked out.

    Raises:
        InputError: The source is unreadable or ambiguous, or has no usable session.
    """
    with Reading("sessions", source, options) as reading:
        table = load_table(source, reading, _suitability)
        columns = find_columns(table)
        stays = read_stays(table, columns)
        rows = _rows(table, columns, stays)
        rows = with_intervals_joined(reading, rows if table.known else _without_footer(table, rows))
        checks.check_sessions(reading, rows)
        rows, assumed = with_assumed_stays(reading, rows, bool(columns.end or columns.duration))
    kept, dropped = clean(rows, reading.options.max_stay_hours)
    _report_drops(reading, len(rows), dropped, guessed=not table.known)
    if further := kept["driver"].nunique() - kept["listed_as"].nunique():
        reading.note(
            f"sessions at the same time under one name make {further:,} more drivers, 'NAME #2'"
        )
    summary = _summary(rows, stays)
    summary |= {"used": len(kept), "dropped": dropped, "assumed_stays": assumed}
    headline = (
        f"{summary['rows']:,} rows, {summary['drivers']:,} drivers, "
        f"{summary['energy_kwh']:,.2f} kWh, {summary['first'][:10]} to {summary['last'][:10]}"
    )
    return Sessions(
        frame=kept[_FRAME_COLUMNS],
        timezone=stays.start.zone,
        summary=summary,
        **reading.remarks(headline),
    )


def _suitability(table: Table) -> float:
    """A sheet of sessions has times of day and an energy; a summary beside it has not both."""
    numbers = table.of_kind("number")
    energy = any(c.matches(vocabulary.ENERGY) or c.matches(vocabulary.METER) for c in numbers)
    times = len(time_sources(table)) + any(c.matches(vocabulary.DURATION) for c in table.columns)
    return min(times, 2) + energy + 0.5 * (len(table) > 3)


def _rows(table: Table, columns: SessionColumns, stays: Stays) -> pd.DataFrame:
    drivers, shared = _drivers(table, columns)
    meters = labels(columns.station) if columns.station else drivers
    clocks = [stays.start.local, stays.written.clock, stays.end_local]
    return pd.DataFrame(
        {
            "line": table.lines,
            "meter": meters,
            "at_midnight": (np.array(clocks) % DAY_SECONDS == 0).any(axis=0),
            "driver": drivers,
            "listed_as": drivers,
            "shared": shared,
            "instant": stays.start.instant,
            "plug_in": as_datetimes(stays.start.local),
            # A stay of centuries is dropped later, but must fit in a timestamp until then.
            "plug_out": as_datetimes(np.clip(stays.end_local, -2e9, 9e9)),
            "stay_hours": stays.hours,
            "energy_kwh": read_energy_kwh(table, columns.energy, meters, stays.start.instant),
            "charger_kw": _power_kw(table, columns.power),
            "malformed": np.isin(table.lines, table.overlong_lines),
        }
    )


def _power_kw(table: Table, column: Column | None) -> np.ndarray | float:
    """The chargers' powers. A fit can do without, so an unclear column is no reason to stop."""
    if column is None:
        return np.nan
    options = table.reading.options
    if not (options.power_column or options.power_unit):
        try:
            with table.reading.quiet() as trial:
                read_power_kw(replace(table, reading=trial), column)
        except InputError:
            table.reading.warn(f"{column} is not used: its unit is unclear. See --power-unit.")
            return np.nan
    return read_power_kw(table, column)


def _drivers(table: Table, columns: SessionColumns) -> tuple[np.ndarray, np.ndarray]:
    """Each row's driver, and whether that is really a station."""
    reading = table.reading
    if columns.driver is None:
        everywhere = np.ones(len(table), bool)
        if columns.station:
            reading.note(f"driver: the station {columns.station} stands in (see --driver-column)")
            return labels(columns.station), everywhere
        reading.warn(
            "no column names a driver or station, so all sessions count as one charger's. "
            "If there is one, give --driver-column."
        )
        return np.full(len(table), "charger", dtype=object), everywhere
    drivers = labels(columns.driver)
    if not columns.station:
        drivers = carried_down(table, columns.driver, drivers)
    unnamed = drivers == ""
    reading.note(f"driver: {columns.driver}")
    if columns.station and unnamed.any():
        stations = labels(columns.station)
        at_station = unnamed & (stations != "")
        drivers[at_station] = "station " + stations[at_station]
        reading.note(f"the station {columns.station} stands in for {at_station.sum():,} of them")
    return drivers, unnamed


def _without_footer(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows but for sums of the others, and the remarks below the last session."""
    undated = rows["instant"].isna()
    total = rows.loc[~undated, "energy_kwh"].sum()
    sums = undated & np.isclose(rows["energy_kwh"], total, rtol=2e-3)
    sums |= checks.sum_up_days(rows, pd.factorize(rows["driver"])[0]) | checks.sum_up_days(rows, 0)
    is_session = rows[["instant", "stay_hours", "energy_kwh"]].count(axis=1) > 1
    # A session that is still going on has only its start and its driver.
    is_session |= ~undated & rows["driver"].isin(rows.loc[is_session, "driver"].unique())
    below = ~(is_session | rows["malformed"])[::-1].cummax()[::-1] & is_session.any()
    footer = (sums | below).to_numpy()
    if footer.any():
        lines = listed(map(str, table.lines[footer]), most=5)
        table.reading.note(f"left out as totals or notes: line {lines}")
    return rows[~footer]


def _report_drops(reading: Reading, rows: int, dropped: dict[str, int], guessed: bool) -> None:
    count = sum(dropped.values())
    reasons = listed((f"{reason} ({number:,})" for reason, number in dropped.items()), most=20)
    advice = guessed * (
        " Check that the columns are the right ones; --start-column, --end-column, "
        "--energy-column and --driver-column set them."
    )
    if count == rows:
        raise reading.error(f"no session can be used: {reasons}.{advice}")
    if count > rows / 3:
        reading.warn(f"{count / rows:.0%} of the rows were dropped: {reasons}.{advice}")
    reading.note(f"used {rows - count:,}" + (f"; dropped {count:,}: {reasons}" if count else ""))


def _summary(rows: pd.DataFrame, stays: Stays) -> dict[str, Any]:
    return {
        "rows": len(rows),
        "energy_kwh": round(float(rows["energy_kwh"].sum()), 6),
        "first": stays.written.iso(int(rows["instant"].idxmin())),
        "last": stays.written.iso(int(rows["instant"].idxmax())),
        "drivers": int(rows.loc[rows["driver"] != "", "driver"].nunique()),
    }
