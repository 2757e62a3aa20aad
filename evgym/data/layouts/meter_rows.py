"""Files with many rows of meter readings for each session, with or without a summary row.

ChargePoint's "meter with summary" export is one. The summary rows are the sessions. Where there
are none, each session is put together from its meter rows.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from evgym.data import vocabulary as words
from evgym.data.cells.kinds import as_text
from evgym.data.tables.contents import is_energy, measure_of
from evgym.data.tables.label_columns import named_labels, session_label
from evgym.data.tables.quantities import read_quantity, unit_in
from evgym.data.tables.table import Column, Table, labels
from evgym.data.timing.time_columns import TimeSource, session_times
from evgym.data.timing.times import read_written

_METER_ROW = re.compile(r"meter|interval|sample|detail|reading|measure|mess|zahler")
_SUMMARY_ROW = re.compile(r"summ|sessi|total|transa|header|cdr|vorgang")
_LEAST_SHARE = 0.3


def sessions_from_meter_rows(table: Table) -> Table | None:
    """A table with a row for each session, if this one has many."""
    sources = session_times(table)
    energies = [c for c in table.columns if is_energy(c) and not c.matches(words.NOT_DELIVERED)]
    if not sources:
        return None
    trial = replace(table, reading=table.reading.quiet())
    sessions = _session_numbers(table, sources)
    for summary in _possible_summaries(trial, sources, energies, sessions):
        if _sums_up(trial, summary, sessions, energies):
            return _from_summaries(table, summary, sessions, energies)
    if sessions is None or not energies:
        return None
    return _put_together(table, sessions, sources, energies)


def _session_numbers(table: Table, sources: list[TimeSource]) -> np.ndarray | None:
    """Each row's session, if a column of ids repeats them; -1 where there is no id."""
    free = table.of_kind("text", "number", besides=[c for s in sources for c in s.columns])
    if (column := session_label(free)) is None:
        return None
    ids = pd.Series(column.cells(), dtype=object)
    if ids[ids != ""].duplicated().mean() < _LEAST_SHARE:
        return None
    # Each charger, or each driver, may number their own sessions from 1.
    for label in _owners(free):
        ids = ids.where(ids == "", ids + "\0" + labels(label))
    numbers = pd.factorize(ids.where(ids != ""))[0]
    return numbers if numbers.max() + 1 <= (1 - _LEAST_SHARE) * (numbers >= 0).sum() else None


def _owners(free: list[Column]) -> list[Column]:
    """The columns that say, in every row, where a session was and whose."""
    patterns = words.STATION, words.CONNECTOR, words.PERSON, words.DRIVER
    named = (label for pattern in patterns for label in named_labels(free, (pattern,))[:1])
    return [label for label in named if (label.probe != "").all()]


def _possible_summaries(
    table: Table, sources: list[TimeSource], energies: list[Column], sessions: np.ndarray | None
) -> Iterator[np.ndarray]:
    """Rows that a column calls summaries, that alone fill a column, or that span the others."""
    for column in table.of_kind("text"):
        kinds = {cell: words.words(cell[:60]) for cell in set(column.sample)}
        if len(kinds) <= 3 and any(map(_METER_ROW.search, kinds.values())):
            names = [cell for cell, name in kinds.items() if not _METER_ROW.search(name)]
            yield np.isin(column.cells(), [n for n in names if _SUMMARY_ROW.search(kinds[n])])
    by_name = sorted(sources, key=lambda source: not source.lead.matches(words.PLUG_IN))
    for column in [source.lead for source in by_name] + energies:
        if (column.probe == "").mean() >= _LEAST_SHARE:
            yield column.cells() != ""
    sides = [[source for source in sources if source.side == side] for side in ("start", "end")]
    if sessions is not None and all(sides):
        start, end = (pd.Series(w.clock) for w in read_written(table, [s[0] for s in sides]))
        first, last = (
            start.groupby(sessions).transform("min"),
            end.groupby(sessions).transform("max"),
        )
        spans = (start == first) & (end == last)
        # A session of one interval has two such rows.
        if spans.mean() < 0.8:
            yield (spans & ~pd.Series(sessions).where(spans).duplicated()).to_numpy()
    elif all(sides):
        yield _sharing_both_ends(table, sides[0][0], sides[1][0])


def _sharing_both_ends(table: Table, start: TimeSource, end: TimeSource) -> np.ndarray:
    """With no ids, a summary is a row that starts with one of its parts and ends with another."""
    owners = _owners(table.of_kind("text", "number", besides=[*start.columns, *end.columns]))

    def keys(*columns: Column) -> pd.DataFrame:
        return pd.DataFrame(dict(enumerate(column.cells() for column in (*owners, *columns))))

    shared = keys(*start.columns).duplicated(keep=False).to_numpy()
    if shared.mean() < 0.01:
        return np.zeros(len(table), bool)
    shared = shared & keys(*end.columns).duplicated(keep=False).to_numpy()
    summary = shared & ~keys(*start.columns, *end.columns).duplicated().to_numpy()
    # A file that was pasted in twice has as many repeats as sessions, and no parts.
    return summary & (shared.mean() < 0.8)


def _sums_up(
    table: Table, summary: np.ndarray, sessions: np.ndarray | None, energies: list[Column]
) -> bool:
    """Whether the other rows are parts of these: by their ids, or by adding up to the same."""
    if not summary.any() or (~summary).mean() < _LEAST_SHARE:
        return False
    if sessions is not None:
        own = sessions[summary]
        return bool(
            len(set(own)) > 0.9 * len(own) and np.isin(sessions[~summary], own).mean() > 0.8
        )
    values = [read_quantity(table, column).values for column in energies]
    wholes, parts = ([np.nansum(v[rows]) for v in values] for rows in (summary, ~summary))
    return any(abs(whole - part) < 0.01 * whole for whole in wholes for part in parts)


def _from_summaries(
    table: Table, summary: np.ndarray, sessions: np.ndarray | None, energies: list[Column]
) -> Table:
    reading, kept = table.reading, table.subset(summary)
    reading.note(f"{summary.sum():,} summary rows are the sessions, not their meter rows")
    # Beside a session's total, a column of the meter rows holds one interval at most.
    filled = [column for column in energies if _filled(column, summary) > 0.5]
    totals = [c for c in filled if _filled(c, ~summary) < 0.5 and not c.matches(words.METER)]
    wanted = energies if reading.options.energy_column else totals or filled
    for place, column in enumerate(table.columns):
        if column in energies and column not in wanted:
            kept.columns[place] = Column.of(column.name, [""] * len(kept))
        elif column.kind == "date" and sessions is not None and _filled(column, summary) < 0.5:
            # The plug-out may stand in a session's last row.
            cells = pd.Series(column.cells()).replace("", None).groupby(sessions)
            if cells.nunique().max() == 1:
                own = cells.transform("first")[summary].fillna("")
                kept.columns[place] = Column.of(column.name, own.tolist())
    if sessions is None:
        return kept
    if lost := len(np.setdiff1d(sessions[sessions >= 0], sessions[summary])):
        reading.warn(f"{lost:,} sessions have meter rows but no summary row, and are left out.")
    if not any(map(is_energy, kept.columns)):
        for column in energies:
            values = pd.Series(read_quantity(table, column).values)[~summary]
            sums = _energy(table, column, values, sessions[~summary])
            kept.columns.append(_as_column(table, column, sums.reindex(sessions[summary])))
    return kept


def _filled(column: Column, rows: np.ndarray) -> float:
    """The share of these rows in which a column has something other than zero."""
    return float(pd.Series(column.cells()[rows]).str.contains("[1-9]").mean())


def _put_together(
    table: Table, sessions: np.ndarray, sources: list[TimeSource], energies: list[Column]
) -> Table | None:
    trial = replace(table, reading=table.reading.quiet())
    clocks = {w.source: pd.Series(w.clock)[sessions >= 0] for w in read_written(trial, sources)}
    spans = {source: _spread(clock, sessions[clock.index]) for source, clock in clocks.items()}
    moving = [source for source in sources if (spans[source] > 0).mean() > _LEAST_SHARE]
    if not moving or spans[moving[0]].median() > 2 * 86_400:
        return None
    order = clocks[moving[0]].dropna().sort_values(kind="stable").index.to_numpy()
    rows = pd.Series(order).groupby(sessions[order])
    first, last = rows.first().to_numpy(), rows.last().to_numpy()
    table.reading.note(f"{len(first):,} sessions, each put together from its meter rows")
    timed = [column for source in sources for column in source.columns]
    steady = [
        column
        for column in table.columns
        if (column not in timed and column not in energies and measure_of(column) != "power")
        and _is_steady(column.cells()[order], sessions[order])
    ]
    columns = [_first_filled(column, order, sessions) for column in steady]
    for side, edge in (("start", first), ("end", last)):
        own = [s for s in sources if s.side == side and s not in moving]
        for source in own or [s for s in moving if s.side == side] or moving[:1]:
            columns += source.at(edge, side)
    has_own_times = len(moving) < len(sources)
    whole = [
        c
        for c in energies
        if (has_own_times or c.side) and _is_steady(c.cells()[order], sessions[order])
    ]
    columns += [_first_filled(column, order, sessions) for column in whole]
    if len(whole) == len(energies) and has_own_times:
        table.reading.warn(f"{whole[0]} is alike in a session's rows, and was taken as its total.")
    for column in [] if whole else energies:
        values = pd.Series(read_quantity(table, column).values)[order]
        columns.append(_as_column(table, column, _energy(table, column, values, sessions[order])))
    return replace(table, columns=columns, lines=table.lines[first])


def _spread(values: pd.Series, sessions: np.ndarray) -> pd.Series:
    return values.groupby(sessions).max() - values.groupby(sessions).min()


def _is_steady(cells: np.ndarray, sessions: np.ndarray) -> bool:
    """Whether a column says the same in all the rows of a session."""
    kinds = pd.Series(cells).where(cells != "").groupby(sessions).nunique()
    return bool((kinds > 1).mean() < 0.05)


def _first_filled(column: Column, order: np.ndarray, sessions: np.ndarray) -> Column:
    cells = pd.Series(column.cells()[order])
    filled = cells.where(cells != "").groupby(sessions[order]).first()
    return Column.of(column.name, filled.fillna("").tolist())


def _energy(table: Table, column: Column, values: pd.Series, sessions: np.ndarray) -> pd.Series:
    """Each session's energy, from its intervals, its running total, or a meter's readings."""
    by_session = values.groupby(sessions)
    changes, rise = by_session.diff().dropna(), _spread(values, sessions)
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    by_name = re.search(r"interval|delta|period", column.words)
    if (
        by_name
        or min(rises, falls) > 0.02 * len(changes)
        or rises <= max(falls, 0.1 * len(changes))
    ):
        how, totals = "sum", by_session.sum(min_count=1)
    elif by_session.min().median() > 2 * rise.median():
        how, totals = "rise", rise
    else:
        how, totals = "last", by_session.max()
    # Intervals of rising size look like a running total that does not start from zero.
    doubtful = how == "last" and by_session.min().median() > 0.1 * totals.median()
    tell = table.reading.warn if doubtful else table.reading.note
    tell(f"a session's energy was taken as the {how} of {column} in its meter rows")
    return totals


def _as_column(table: Table, like: Column, totals: pd.Series) -> Column:
    unit = unit_in(read_quantity(table, like).written_unit) or unit_in(like.name)
    # Under the name of a meter, it would be taken for a running reading.
    name = f"energy ({unit or 'total'})" if like.matches(words.METER) or like.side else like.name
    return Column.of(name, [f"{as_text(round(v, 9))} {unit}" if v == v else "" for v in totals])
