"""Reading a utility's log of prices and charging decisions, and its list of neighbours."""

import re

import numpy as np
import pandas as pd

from evgym.data import vocabulary as words
from evgym.data.cells.calendar_words import folded
from evgym.data.cells.numbers import parse_numbers
from evgym.data.formats import Source
from evgym.data.layouts import load_table
from evgym.data.options import ReadOptions
from evgym.data.reading import Reading, listed
from evgym.data.registers import keep_rising
from evgym.data.results import Records
from evgym.data.series.axis import read_axis
from evgym.data.suggestions import with_tried_flags
from evgym.data.tables.contents import measure_of
from evgym.data.tables.label_columns import named_labels, one_label
from evgym.data.tables.quantities import read_quantity, unit_in
from evgym.data.tables.table import Column, Table, labels
from evgym.data.zones import as_datetimes

_YES = "1 true t yes y on charging ja j wahr oui vrai si sim waar sant vero verdadero"
_NO = "0 false f no n off idle nein falsch non faux nee onwaar nei nej falskt falso"
_OCPP_NO = "available preparing suspendedev suspendedevse finishing"
_DECISIONS = dict.fromkeys([*_NO.split(), *_OCPP_NO.split(), "not charging"], 0.0)
_DECISIONS |= dict.fromkeys(_YES.split(), 1.0)
# A charger on standby draws a little too.
_STANDBY = {"kW": 0.2, "W": 200.0, "kWh": 0.02, "Wh": 20.0}
_EDGE_END = re.compile(r"source|target|src|dst|from|to|von|nach|first|second|neighbou?r|household")


@with_tried_flags("a row for each time and household, with its price and whether it charged")
def read_log(source: Source, options: ReadOptions | None = None) -> Records:
    """Read a log with a row for each time and household: its price, and whether it charged.

    Times are rounded to the minute, since meters' clocks differ by seconds.

    Args:
        source: A file or DataFrame. Charging is 1 and 0, 1 and -1, yes and no, or a power.
        options: Overrides for what would otherwise be worked out.

    Raises:
        InputError: The source is unreadable or ambiguous, or has no usable row.
    """
    with Reading("log", source, options) as reading:
        rows = _log_rows(load_table(source, reading, lambda sheet: min(len(sheet.columns), 4)))
        frame, dropped = _usable(reading, rows)
    summary = {
        "rows": len(rows),
        "households": frame["household"].nunique(),
        "first": frame["time"].iloc[0].isoformat(),
        "last": frame["time"].iloc[-1].isoformat(),
        "used": len(frame),
        "dropped": dropped,
    }
    headline = "{rows:,} rows, {households:,} households, {first} to {last}".format(**summary)
    return Records(frame=frame, summary=summary, **reading.remarks(headline))


@with_tried_flags("a row for each pair of neighbours")
def read_edges(source: Source, options: ReadOptions | None = None) -> Records:
    """Read pairs of neighbouring households: one pair a row, in two columns.

    Raises:
        InputError: The source is unreadable, or it is unclear which two columns are meant.
    """
    with Reading("edges", source, options) as reading:
        table = load_table(source, reading, lambda sheet: len(sheet.columns) == 2)
    columns = table.of_kind("text", "number")
    if len(columns) > 2:
        named = [c for c in columns if c.matches(words.HOME) or _EDGE_END.fullmatch(c.words)]
        columns = [c for c in named if c.words != "id"] if len(named) > 1 else columns
    if len(columns) > 2:
        columns = [c for c in columns if not re.search(r"weight|dist|length|^column|edge", c.words)]
    if len(columns) != 2:
        raise reading.error(
            f"it needs two columns, named household_a and household_b. {table.listing()}"
        )
    a, b = map(labels, columns)
    complete = (a != "") & (b != "") & (a != b)
    # Above names that are words too, a header looks like a pair.
    complete[0] &= not all(_EDGE_END.fullmatch(words.words(cell)) for cell in (a[0], b[0]))
    pairs = {"household_a": np.minimum(a, b), "household_b": np.maximum(a, b)}
    frame = pd.DataFrame(pairs)[complete].drop_duplicates(ignore_index=True)
    if left_out := len(table) - len(frame):
        reading.note(f"{left_out:,} rows repeat a pair or do not name two households")
    summary = {"rows": len(table), "edges": len(frame)}
    headline = f"{len(frame):,} edges, from {columns[0]} and {columns[1]}"
    return Records(frame=frame, summary=summary, **reading.remarks(headline))


def _log_rows(table: Table) -> pd.DataFrame:
    reading = table.reading
    axis = read_axis(table, "time_column")
    if axis.across:
        raise reading.error("a log needs a row for each time and household, not a column a time.")
    household, price, charging = _log_columns(table, axis.used)
    reading.note(f"household: {household}; price: {price}; charging: {charging}")
    names, times = labels(household), axis.times
    # A household's second row in the hour that autumn repeats belongs to the second pass.
    again = pd.DataFrame({"name": names, "instant": _minutes(times.instant)}).duplicated()
    rows = pd.DataFrame(
        {
            "time": _minutes(times.local),
            "instant": _minutes(np.where(again, times.second_pass, times.instant)),
            "household": names,
            "price": read_quantity(table, price).values,
            "charging": _decisions(table, charging),
        }
    )
    if not reading.options.price_column and _is_a_bill(rows):
        others = table.of_kind("number", besides=[*axis.used, household, price, charging])
        what = f"the price: {price} is what was paid, as it is 0 unless charging"
        table.ask_for(what, "price_column", others)
    if charging.kind == "number" and rows["charging"].mean() > 0.5:
        readings = rows.assign(home=names, value=read_quantity(table, charging).values)
        if readings["value"].nunique() > 10 and keep_rising(readings.sort_values("instant")):
            reading.doubt(
                f"{charging} only rises, as a meter's reading does. Export each slot's own energy "
                "or power, or yes and no; --charging-column names the column."
            )
    return rows


def _is_a_bill(rows: pd.DataFrame) -> bool:
    """Whether the price is zero just when nobody charges, which would pass for a response."""
    free = (rows["price"].fillna(0) == 0).groupby(rows["charging"]).mean()
    return bool(free.get(0.0, 0) > 0.95 and free.get(1.0, 1) < 0.5)


def _minutes(seconds: np.ndarray) -> pd.DatetimeIndex:
    return as_datetimes((seconds + 30) // 60 * 60)


def _log_columns(table: Table, used: list[Column]) -> tuple[Column, Column, Column]:
    given = [table.given(f"{name}_column") for name in ("household", "price", "charging")]
    free = table.of_kind("text", "number", besides=[*used, *(c for cs in given for c in cs)])
    priced = {c: 1.0 + c.matches(words.PRICE) for c in free if c.kind == "number" and _is_price(c)}
    price = _required(table, given[1], priced, "price", [c for c in free if not _is_yes_or_no(c)])
    free = [column for column in free if column not in priced]
    patterns = (words.HOME, words.PERSON, words.DRIVER, words.NAME, words.STATION)
    named = [] if given[0] else named_labels(free, patterns)
    label = one_label(table, named, "the household", "household_column")
    texts = {c: 1.0 for c in free if c.kind == "text" and not (_is_yes_or_no(c) or measure_of(c))}
    household = _required(table, given[0], {label: 1.0} if label else texts, "household", free)
    scores = {
        column: _decision_score(column)
        for column in free
        if column is not household
        and (column.kind == "number" or _is_yes_or_no(column))
        and measure_of(column) != "other"
    }
    others = [column for column in free if column is not household]
    charging = _required(table, given[2], scores, "charging", others)
    if household is None or price is None or charging is None:
        raise table.reading.refusal()
    if len({household, price, charging}) < 3:
        raise table.reading.error("the household, the price and the charging need a column each.")
    return household, price, charging


def _required(
    table: Table, given: list[Column], scores: dict[Column, float], name: str, free: list[Column]
) -> Column | None:
    column = given[0] if given else table.best(scores, f"the {name}", f"{name}_column")
    if column is None:
        table.ask_for(f"the {name}", f"{name}_column", free)
    return column


def _is_price(column: Column) -> bool:
    counts = column.is_whole and column.matches(words.IDENTIFIER)
    return not counts and (column.matches(words.PRICE) or measure_of(column) == "money")


def _decision_score(column: Column) -> float:
    """Yes and no under a fitting name come first, and a power or an energy last."""
    measured = column.matches(words.POWER) or column.matches(words.ENERGY)
    named = column.matches(words.IS_CHARGING)
    score = 2.0 * named + 1.5 * _is_yes_or_no(column) + 0.5 * (measured or named)
    return score if _is_yes_or_no(column) or _is_often_idle(column) else score / 10


def _is_often_idle(column: Column) -> bool:
    """A charger mostly rests, as a state of charge or a standing charge does not."""
    numbers = parse_numbers(column.sample)
    values = np.fmin(numbers.values("."), numbers.values(","))
    return bool((values <= _standby_level(values, unit_in(column.name))).mean() > 0.2)


def _standby_level(values: np.ndarray, unit: str) -> float:
    # A level that does not depend on the values is the same in every file of a series.
    return _STANDBY.get(unit) or 0.1 * float(np.quantile(np.append(values[values > 0], 0), 0.99))


def _is_yes_or_no(column: Column) -> bool:
    known = [folded(cell) in _DECISIONS or cell == "-1" for cell in column.sample]
    return sum(known) > 0.95 * len(known)


def _decisions(table: Table, column: Column) -> np.ndarray:
    """1 where the household charged, 0 where it did not, and NaN where that is unknown."""
    if column.kind == "text":
        codes, cells = pd.factorize(column.cells())
        return np.array([_DECISIONS.get(folded(cell), np.nan) for cell in cells])[codes]
    quantity = read_quantity(table, column)
    unit = unit_in(quantity.written_unit) or unit_in(column.name)
    values, level = quantity.values, 0.0
    if not np.isin(values[np.isfinite(values)], (-1, 0, 1)).all():
        level = _standby_level(values, unit)
        table.reading.warn(
            f"{column} is not yes or no; values above {level:.3g} were taken as charging. "
            "If another column says so, give --charging-column."
        )
    return np.where(np.isnan(values), np.nan, values > level)


def _usable(reading: Reading, rows: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, int]]:
    faults = {
        "no time": rows["instant"].isna(),
        "no household": rows["household"] == "",
        "no price": rows["price"].isna(),
        "no decision": rows["charging"].isna(),
    }
    dropped = {}
    for reason, fault in faults.items():
        dropped[reason] = int(fault[rows.index].sum())
        rows = rows[~fault[rows.index]]
    repeated = rows.duplicated(["instant", "household"])
    dropped["repeats a time and household"] = int(repeated.sum())
    if differing := int(repeated.sum() - rows.duplicated().sum()):
        reading.warn(
            f"{differing:,} rows repeat a time and household with other values; the first row of "
            "each was kept. If that is the hour that autumn repeats, give --timezone."
        )
    dropped = {reason: count for reason, count in dropped.items() if count}
    reasons = listed(f"{reason} ({count:,})" for reason, count in dropped.items())
    if rows.empty:
        raise reading.error(f"no row can be used: {reasons}.")
    if dropped:
        reading.note(f"dropped: {reasons}")
    frame = rows[~repeated].sort_values("instant", kind="stable", ignore_index=True)
    return frame.astype({"charging": bool}), dropped
