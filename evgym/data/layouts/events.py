"""Logs with one row when a session starts and another when it stops, as OCPP back ends keep."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from evgym.data import vocabulary as words
from evgym.data.cells.kinds import as_text
from evgym.data.layouts.pairing import paired
from evgym.data.tables.contents import is_energy, measure_of
from evgym.data.tables.label_columns import driver_and_station, named_labels, session_label
from evgym.data.tables.quantities import read_quantity, unit_in
from evgym.data.tables.table import Column, Table, labels
from evgym.data.timing.time_columns import TimeSource, given_source, is_duration_name, session_times
from evgym.data.timing.times import localise, read_written

# "Connected" may be the charger's link to its back end, and so is not among these.
_CABLE = (
    re.compile(r"plug(ged)? ?in|eingesteckt"),
    re.compile(r"unplug|plug(ged)? ?out|[sb]gesteckt"),
)
# In order of trust: a transaction's events carry the readings, and a cable outstays the current.
_EVENT_WORDS = (
    (re.compile("start ?transaction"), re.compile("stop ?transaction")),
    _CABLE,
    (words.START, words.END),
    (words.PLUG_IN, words.PLUG_OUT),
)
_NO_EVENT = re.compile(r"remote|request st|response|\bconf\b|confirm|result|reply|reject|fail")
_WHEN_LOGGED = re.compile(r"receiv|server|log|insert|creat|process")


_Found = tuple[list[TimeSource], np.ndarray, np.ndarray]


def sessions_from_events(table: Table) -> Table | None:
    """A table with a row for each session, if this one has a row for each start and each stop."""
    sources = session_times(table)
    trial = replace(table, reading=table.reading.quiet())
    found = _by_two_times(sources) or _by_event_column(trial, sources)
    if found is None:
        return None
    times, is_start, is_stop = found
    timed = [column for source in sources for column in source.columns]
    meters = _meters(trial, is_start, is_stop, timed)
    free = table.of_kind("text", "number", besides=[*timed, *meters])
    events = _events(trial, found, meters, free)[is_start | is_stop]
    starts, stops, unmatched = paired(events)
    # Any number of starts may lack a stop, or stops a start, but then the others are joined.
    if (stops >= 0).sum() < 0.5 * max(min(len(starts), is_stop.sum()), 1):
        return None
    table.reading.take_questions(trial.reading)
    table.reading.note(
        f"a log of events: {len(starts):,} starts, of which {(stops >= 0).sum():,} ended"
    )
    if unmatched:
        table.reading.warn(f"{unmatched:,} stops have no start, and are left out.")
    given = {option: table.given(option) for option in ("driver_column", "power_column")}
    # A power or a duration in such a log is that of a moment, and not of the session.
    kept = {
        column: _from_either(column, starts, stops)
        for column in free
        if column in given["power_column"]
        or not (measure_of(column) or column.matches(words.POWER))
    }
    known = {option: [kept[c] for c in columns if c in kept] for option, columns in given.items()}
    made = {
        "start_column": times[0].at(starts, "start"),
        "end_column": times[-1].at(stops, "end"),
        "energy_column": [_energy(table, meters, events.loc[starts], stops)] if meters else [],
    }
    columns = [*kept.values(), *(column for columns in made.values() for column in columns)]
    return replace(table, columns=columns, lines=table.lines[starts], known=known | made)


def _events(table: Table, found: _Found, meters: list[Column], free: list[Column]) -> pd.DataFrame:
    times, is_start, _ = found
    table = replace(table, reading=table.reading.quiet())
    driver, station = driver_and_station(table, [c for c in table.columns if c not in free])
    connector = next(iter(named_labels(free, (words.CONNECTOR,))), None)
    named = {"station": station, "connector": connector, "card": driver}
    instants = [localise(table, written).instant for written in read_written(table, times)]
    readings = [read_quantity(table, meter).values for meter in meters]
    readings = readings or [np.full(len(table), np.nan)]
    return pd.DataFrame(
        {
            key: labels(column) if column else ""
            for key, column in (named | {"transaction": session_label(free)}).items()
        }
        | {"start": is_start, "instant": np.where(is_start, instants[0], instants[-1])}
        | {"meter": np.where(is_start, readings[0], readings[-1])}
    )


def _by_two_times(sources: list[TimeSource]) -> _Found | None:
    """A start time and a stop time that are never in the same row."""
    pair = [[source for source in sources if source.side == side] for side in ("start", "end")]
    if list(map(len, pair)) != [1, 1]:
        return None
    start, end = pair[0][0], pair[1][0]
    if ((start.lead.probe != "") & (end.lead.probe != "")).any():
        return None
    return [start, end], start.lead.cells() != "", end.lead.cells() != ""


def _by_event_column(table: Table, sources: list[TimeSource]) -> _Found | None:
    if not sources or {"start", "end"} <= {source.side for source in sources}:
        return None
    kinds = [c for c in table.of_kind("text") if len(set(c.sample)) <= 40]
    cells = [pd.factorize(column.cells()) for column in kinds]
    for start_words, stop_words in _EVENT_WORDS:
        for codes, names in cells:
            plain = [words.words(name[:60]) for name in names[:200]]
            usable = [(code, name) for code, name in enumerate(plain) if not _NO_EVENT.search(name)]
            is_stop = np.isin(codes, [code for code, name in usable if stop_words.search(name)])
            is_start = np.isin(codes, [code for code, name in usable if start_words.search(name)])
            is_start &= ~is_stop
            if (start_words, stop_words) == _CABLE and not _has_energy(table, is_stop):
                continue
            # Sessions with a duration may have a status too, of which most will be alike.
            lasting = any(map(is_duration_name, table.columns))
            fewer, more = sorted([is_start.sum(), is_stop.sum()])
            if fewer and (more <= 3 * fewer or (not lasting and _has_energy(table, is_stop))):
                return [_event_time(table, sources, is_start | is_stop)], is_start, is_stop
    return None


def _has_energy(table: Table, rows: np.ndarray) -> bool:
    filled = (column.cells()[rows] != "" for column in table.columns if is_energy(column))
    return any(cells.sum() > 0.4 * len(cells) for cells in filled)


def _event_time(table: Table, sources: list[TimeSource], rows: np.ndarray) -> TimeSource:
    """The time by the charger's clock, in preference to when the back end heard of it."""
    by_lead = {source.lead: source for source in sources}
    scores = {
        lead: 2
        + 4 * ((lead.cells()[rows] != "").mean() > 0.4)
        - lead.matches(_WHEN_LOGGED)
        + 0.5 * lead.matches(words.LOCAL)
        - 0.25 * bool(re.search(r"\b(utc|gmt)\b", lead.words))
        for lead in by_lead
    }
    given = given_source(table, "start_column")
    return given or by_lead[table.best(scores, "the time", "start_column") or sources[0].lead]


def _meters(
    table: Table, is_start: np.ndarray, is_stop: np.ndarray, used: list[Column]
) -> list[Column]:
    """The readings at the start and at the stop, or the one column that has both or the energy."""
    if given := table.given("energy_column", "-"):
        return given[::-1]
    numbers = table.of_kind("number", besides=used)
    bare = [
        c for c in numbers if re.fullmatch(r"(.* )?(meter|value)", c.words) and not measure_of(c)
    ]
    meters = [c for c in numbers if is_energy(c) and not c.matches(words.NOT_DELIVERED)] or bare
    by_side = {column.side: column for column in meters}
    if "start" in by_side and "end" in by_side:
        return [by_side["start"], by_side["end"]]

    def score(column: Column) -> float:
        at_stops, at_starts = ((column.cells()[r] != "").mean() > 0.4 for r in (is_stop, is_start))
        return at_stops * (2 + at_starts + 0.5 * column.matches(words.METER))

    best = table.best({column: score(column) for column in meters}, "the energy", "energy_column")
    return [best] if best else []


def _energy(table: Table, meters: list[Column], starts: pd.DataFrame, stops: np.ndarray) -> Column:
    """The rise of the meter, or the value at the stop where that is the session's own."""
    last = read_quantity(table, meters[-1])
    before = pd.Series(read_quantity(table, meters[0]).values[starts.index])
    after = pd.Series(np.append(last.values, np.nan)[stops])
    registers = [starts[key].to_numpy() for key in ("station", "connector")]
    previous = after.groupby(registers).shift()
    if before.notna()[stops >= 0].mean() < 0.5 or (before == after)[stops >= 0].mean() > 0.9:
        restarts = (after <= previous).sum() > 0.25 * (after - previous).count()
        if restarts or not (meters[-1].matches(words.METER) or "meter" in meters[-1].words.split()):
            return Column.of(meters[-1].name, np.append(meters[-1].cells(), "")[stops].tolist())
        before = before.mask(before == after)
    before = before.mask(before.isna() & (before.groupby(registers).transform("max") == 0), 0)
    # A meter that runs on from session to session does not start one at zero.
    runs_on = (before > 0).groupby(registers).transform("mean") > 0.5
    false_zero = (before == 0) & runs_on & (after > 1.5 * (after - before)[before > 0].max())
    ran_on = (before.groupby(registers).shift() > previous / 1000) & (after >= previous)
    lacking = before.isna() | false_zero | (ran_on & (before <= after / 1000))
    if count := (lacking & after.notna()).sum():
        table.reading.warn(
            f"{count:,} sessions have no true reading at their start, so the last one of the "
            "session before stands in, where there is one."
        )
    before = before.mask(lacking, previous.where(previous > 0))
    unit = unit_in(last.written_unit) or unit_in(meters[-1].name)
    table.reading.note(
        f"a session's energy is {meters[-1]} at its stop less {meters[0]} at its start"
    )
    rises = [as_text(rise) for rise in np.round(after - before, 9)]
    return Column.of(f"energy ({unit})" if unit else "energy", rises)


def _from_either(column: Column, starts: np.ndarray, stops: np.ndarray) -> Column:
    cells = np.append(column.cells(), "")
    return Column.of(
        column.name, np.where(cells[starts] != "", cells[starts], cells[stops]).tolist()
    )
