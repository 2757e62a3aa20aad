"""Recognising the columns of a file of sessions, by name and by content."""

import re
from dataclasses import dataclass

import numpy as np

from evgym.data import vocabulary as words
from evgym.data.cells.numbers import parse_numbers
from evgym.data.cells.stamps import parse_stamps
from evgym.data.reading import listed
from evgym.data.sessions.energy import USUAL_KWH
from evgym.data.tables.contents import is_energy, measure_of, unit_in_cells
from evgym.data.tables.label_columns import driver_and_station
from evgym.data.tables.quantities import KWH_PER, median_size, unit_in
from evgym.data.tables.table import Column, Table, plainest
from evgym.data.timing.time_columns import (
    TimeSource,
    given_source,
    is_duration_name,
    session_times,
    time_sources,
)


@dataclass(frozen=True)
class SessionColumns:
    """The columns in use.

    Attributes:
        start: The plug-in time; without it, there is an end and a duration.
        end: The plug-out time; without it and a duration, the stay is assumed.
        duration: The stay; beside an end, it only serves to check and complete that.
        idle: The time plugged in without charging, where the duration leaves that out.
        energy: The columns that add up to it, with their signs: one, its parts, or two readings.
        power: The charger's power.
        driver: Who charged.
        station: Where; it stands in for a missing driver.
    """

    start: TimeSource | None
    end: TimeSource | None
    duration: Column | None
    idle: Column | None
    energy: dict[Column, int]
    power: Column | None
    driver: Column | None
    station: Column | None


def find_columns(table: Table) -> SessionColumns:
    """The columns of a table of sessions.

    Raises:
        InputError: One that is needed is missing.
    """
    start, end = _start_and_end(table)
    used = [column for source in (start, end) if source for column in source.columns]
    duration = _duration(table, used, needed=not (start and end))
    if end is None and duration is None:
        _ask_about_unread_end(table, used)
    timeless = start is None and (end is None or duration is None)
    if timeless:
        dated = any(source.date for source in time_sources(table))
        what = "with its time of day" if dated else "like 2024-01-31 18:30"
        among = table.of_kind(*["date", "clock"] if dated else ["number"], besides=used)
        table.ask_for(f"the plug-in time {what}", "start_column", among)
    idle = _idle(table, duration)
    used += [column for column in (duration, idle) if column]
    power = _power(table, used)
    energy = _energy(table, [*used, power])
    driver, station = driver_and_station(table, [*used, *energy, power])
    if timeless or not energy:
        raise table.reading.refusal()
    return SessionColumns(start, end, duration, idle, energy, power, driver, station)


def _start_and_end(table: Table) -> tuple[TimeSource | None, TimeSource | None]:
    start, end = given_source(table, "start_column"), given_source(table, "end_column")
    wanted = [source for source in session_times(table) if source not in (start, end)]
    options = table.reading.options
    by_duration = options.duration_column is not None
    start = start or _named(table, wanted, "start")
    end = end or (None if by_duration else _named(table, wanted, "end"))
    unnamed = sorted((source for source in wanted if not source.side), key=_typical_time)
    unnamed = [source for source in unnamed if source != start]
    if start is None and unnamed:
        if len(unnamed) > (1 if end else 2):
            table.best({s.lead: 1 for s in unnamed}, "the plug-in time", "start_column")
        start = unnamed.pop(0)
    has_duration = any(map(is_duration_name, table.columns))
    if (
        end is None
        and len(unnamed) == 1
        and not (by_duration or has_duration or options.stay_hours)
    ):
        end = unnamed[0]
        table.reading.warn(
            f"{start} and {end} were taken as plug-in and plug-out by their content. "
            "If that is wrong, give --start-column and --end-column or --duration-column."
        )
    return start, end


def _ask_about_unread_end(table: Table, used: list[Column]) -> None:
    """A stay is assumed only if nothing in the file looks like its own."""
    ends = [c for c in table.of_kind("date", "number", "text", besides=used) if c.side == "end"]
    spelt = [c for c in ends if c.kind == "date" or len(re.findall(r"\d+", c.sample[0])) > 2]
    ends = spelt + [c for c in ends if c.kind == "number" and c.matches(words.TIME)]
    unread = ends + table.of_kind("clock", besides=used)
    if unread and not table.reading.options.stay_hours:
        table.reading.ask(
            f"no column clearly holds the plug-out time or a duration, but "
            f"{listed(map(str, unread), 'or')} may. Give --end-column NAME or --duration-column "
            "NAME. Otherwise, --stay-hours N assumes a stay.",
            "end_column" if ends else "duration_column",
            *map(table.as_flag, ends or unread),
        )


def _named(table: Table, sources: list[TimeSource], side: str) -> TimeSource | None:
    plug = words.PLUG_IN if side == "start" else words.PLUG_OUT

    def score(source: TimeSource) -> float:
        name = " ".join(column.words for column in source.columns)
        # The cable is in for longer than the current flows.
        hints = ((plug, 4), (words.WHOLE_STAY, 2), (words.CHARGING, -2), (words.LOCAL, 1))
        total = 10 + sum(weight for pattern, weight in hints if pattern.search(name))
        borrowed_date = source.date is not None and source.date.side not in ("", side)
        return (
            total
            - 0.5 * bool(re.search(r"\b(utc|gmt)\b", name))
            - 0.25 * bool(source.clock)
            - borrowed_date
        )

    by_lead = {source.lead: source for source in sources if source.side == side}
    what = "the plug-in time" if side == "start" else "the plug-out time"
    lead = table.best(
        plainest({lead: score(s) for lead, s in by_lead.items()}), what, f"{side}_column"
    )
    return by_lead[lead] if lead else None


def _typical_time(source: TimeSource) -> float:
    """A figure by which an earlier column sorts before a later one."""
    assert source.date is not None
    stamps = parse_stamps(source.date.probe)
    moments = (
        np.fmin(stamps.days("dmy"), stamps.days("mdy")) + np.nan_to_num(stamps.seconds) / 86400
    )
    return 0.0 if source.clock else float(np.nanmedian(np.append(moments, 0)))


def _duration(table: Table, used: list[Column], needed: bool) -> Column | None:
    if given := table.given("duration_column", "+"):
        return given[0]
    scores: dict[Column, float] = {}
    for column in table.of_kind("number", "clock", "text", besides=used):
        measure = measure_of(column)
        # A time of day is spelt like a duration, so only its name can make it one.
        by_content = measure == "duration" and column.kind != "clock"
        readable = measure == "duration" or (column.kind == "number" and not measure)
        other = any(map(column.matches, (words.IDLE, words.MONEY, words.PRICE)))
        if (is_duration_name(column) or by_content) and readable and not other:
            whole, charging = column.matches(words.WHOLE_STAY), column.matches(words.CHARGING)
            scores[column] = 3 + 2 * whole - charging
    if not needed:
        return max(scores, key=lambda column: scores[column], default=None)
    return table.best(scores, "the duration", "duration_column")


def _idle(table: Table, duration: Column | None) -> Column | None:
    if given := table.given("duration_column", "+"):
        return given[1] if len(given) > 1 else None
    if duration is None or not counts_only_charging(duration):
        return None
    other = (words.MONEY, words.PRICE, words.ENERGY)
    like = (c for c in table.of_kind(duration.kind) if not any(map(c.matches, other)))
    return next((c for c in like if re.search(r"\bidle\b|inactiv", c.words)), None)


def counts_only_charging(duration: Column) -> bool:
    """Whether a duration's name speaks of charging, and not of the whole stay."""
    return duration.matches(words.CHARGING) and not duration.matches(words.WHOLE_STAY)


def _cell_unit(column: Column) -> str:
    return unit_in(unit_in_cells(column))


def _power(table: Table, used: list[Column]) -> Column | None:
    if given := table.given("power_column"):
        return given[0]
    candidates = [
        column
        for column in table.of_kind("number", besides=used)
        if (column.matches(words.POWER) or measure_of(column) == "power")
        and measure_of(column) in ("", "power")
        and not any(map(column.matches, (words.AVERAGE, words.ENERGY)))
        and not re.search(r"\b(min|minimum|factor|type|level|id|per|price)\b|/", column.words)
    ]
    if len(candidates) > 1:
        table.reading.warn("several columns hold a power, so none is used. Give --power-column.")
    return candidates[0] if len(candidates) == 1 else None


def _energy(table: Table, used: list[Column | None]) -> dict[Column, int]:
    joint = "+" if "+" in (table.reading.options.energy_column or "") else "-"
    if given := table.given("energy_column", joint):
        return {given[0]: 1} | dict.fromkeys(given[1:], 1 if joint == "+" else -1)
    numbers = table.of_kind("number", besides=used)
    energies = list(filter(is_energy, numbers))
    readings = [c for c in energies if c.matches(words.METER) or c.side]
    readings = [c for c in readings if not re.search(r"\bsoc\b|%|batter", c.words)]
    by_side = {column.side: column for column in reversed(readings)}
    pair = [by_side[side] for side in ("end", "start") if side in by_side]
    if len(pair) < 2:
        readings = [column for column in readings if column.matches(words.METER)]
        pair = sorted(readings, key=_size, reverse=True) if len(readings) == 2 else []
    energies = [c for c in energies if c.matches(words.ENERGY) or measure_of(c) == "energy"]
    scores = {column: _energy_score(column) for column in energies if column not in readings}
    delivered = [column for column, score in scores.items() if score > 0]
    parts = [c for c in delivered if c.matches(words.TIME_OF_USE) or c.matches(words.METER_PART)]
    if len(parts) > 1 and parts == delivered:
        return dict.fromkeys(parts, 1)
    if best := table.best(plainest(scores), "the energy", "energy_column"):
        if len(parts) > 1 and best in parts:
            table.ask_which(delivered, "the energy (or several, as A+B)", "energy_column")
        return {best: 1}
    if len(pair) == 2:
        return {pair[0]: 1, pair[1]: -1}
    column = readings[0] if len(readings) == 1 else _energy_by_content(table, numbers)
    return {column: 1} if column else {}


def _energy_score(column: Column) -> float:
    if column.matches(words.NOT_DELIVERED) and not re.search(r"\b(grid|netz)\b", column.words):
        return 0.0
    unit = _cell_unit(column) or unit_in(column.name)
    part = column.matches(words.NOT_DELIVERED)
    whole = column.matches(words.WHOLE_ENERGY)
    # A "total" may be the meter's, over all sessions.
    too_large = _size(column) * KWH_PER.get(unit, 0) > USUAL_KWH[1]
    return 7 + 2 * (unit in KWH_PER) + whole + 0.5 * (unit == "kWh") - 4 * part - 2 * too_large


def _size(column: Column) -> float:
    numbers = parse_numbers(column.probe)
    return median_size(np.fmin(numbers.values("."), numbers.values(",")))


def _energy_by_content(table: Table, numbers: list[Column]) -> Column | None:
    """The one column of amounts, or of fractions, whose name says nothing else."""
    other = (words.NOT_DELIVERED, words.OTHER_QUANTITY, words.DURATION, words.POWER, words.DRIVER)
    plain = [c for c in numbers if not (measure_of(c) or c.matches(words.PRICE))]
    unnamed = [c for c in plain if not any(map(c.matches, (*other, words.IDENTIFIER)))]
    fractional = [c for c in unnamed if (parse_numbers(c.sample).values(".") % 1 > 0).any()]
    scores = {c: 2.0 * c.matches(words.AMOUNT) + (c in fractional) for c in unnamed}
    column = table.best(scores, "the energy", "energy_column")
    if column is None:
        labels = (words.IDENTIFIER, words.PLACE, words.ATTRIBUTE, words.NOT_DELIVERED)
        among = [c for c in plain if not any(map(c.matches, labels))]
        table.ask_for("the energy", "energy_column", among)
        return None
    table.reading.warn(
        f"{column} was taken as the energy by its content. If it is not, give --energy-column."
    )
    return column
