"""Reading wholesale prices."""

import re

import numpy as np
import pandas as pd

from evgym.data import checks
from evgym.data import vocabulary as words
from evgym.data.cells.numbers import parse_numbers
from evgym.data.cells.stamps import DAY_SECONDS
from evgym.data.formats import Source
from evgym.data.layouts import load_table
from evgym.data.options import ReadOptions
from evgym.data.reading import Reading, listed, quoted
from evgym.data.results import Values
from evgym.data.series import money, steps
from evgym.data.series.axis import Axis, read_axis, series_suitability
from evgym.data.series.rows import categories, chosen_rows
from evgym.data.suggestions import with_tried_flags
from evgym.data.tables.contents import measure_of
from evgym.data.tables.quantities import median_size, read_quantity, unit_in, unit_texts
from evgym.data.tables.table import Column, Table, labels

_NO_PRICE = re.compile(r"%|exchange rate|wechsel|\bfx\b")
_CODE = re.compile(rf"\b(area|zone|level|rank)$|{words.IDENTIFIER.pattern}")


@with_tried_flags("a row for each time, with its price as a number")
def read_prices(
    source: Source, options: ReadOptions | None = None, currency: str | None = None
) -> Values:
    """Read wholesale prices, per kWh in the file's currency.

    Args:
        source: A file or DataFrame with a row for each time, or a column for each time of day.
        options: Overrides for what would otherwise be worked out.
        currency: Refuse a file that names another currency than this.

    Raises:
        InputError: The source is unreadable, or its unit, column or area is unclear.
    """
    with Reading("prices", source, options) as reading:
        whole = load_table(source, reading, lambda sheet: series_suitability(sheet, words.PRICE))
        table, axis = _one_area(chosen_rows(whole, "price_area"))
        columns = axis.across or [_price_column(table, axis)]
        quantity = (
            steps.stacked(table, columns) if axis.across else read_quantity(table, columns[0])
        )
        texts = unit_texts(table, columns[0], quantity)
        named = _currency(table, texts, currency)
        unit = money.price_unit(reading, columns[0], texts, median_size(quantity.values), named)
        prices = steps.without_placeholders(reading, quantity.values) * money.PER_KWH[unit]
        points = steps.ordered_points(table, axis, prices, np.zeros(len(prices), int))
        points = checks.without_totals(reading, points, add_up=False)
        checks.check_daily_peak(reading, points.dropna(subset="value"), is_load=False)
        series, step = _regular(reading, axis, points)
    currency = "USD" if named == "$" else named
    known = points["value"].dropna()
    if empty := len(points) - len(known):
        reading.note(f"{empty:,} empty prices are left out")
    summary = {"rows": len(whole), "prices": len(known), "negative": int((known < 0).sum())}
    figures = {f"{name}_per_kwh": float(known.agg(name)) for name in ("mean", "min", "max")}
    headline = (
        f"{len(known):,} prices, mean {known.mean():.4g} {currency + ' ' if currency else ''}a kWh "
        f"({known.min():.4g} to {known.max():.4g}), {steps.describe(series, step)}"
    )
    return Values(
        series=series.rename("price_per_kwh"),
        step_hours=step / 3600,
        currency=currency,
        summary=summary | figures | steps.period(series) | {"currency": currency},
        **reading.remarks(headline),
    )


def _price_column(table: Table, axis: Axis) -> Column:
    candidates = table.given("price_column") or [
        column for column in table.of_kind("number", besides=axis.used) if _may_be_a_price(column)
    ]
    named = list(filter(_is_named_as_price, candidates)) or candidates
    if not named:
        unmeasured = [c for c in table.of_kind("number", besides=axis.used) if not measure_of(c)]
        raise table.lacks("the price", "price_column", unmeasured)
    # Beside "System price", Oslo and Bergen are prices too.
    rivals = [c for c in candidates if c in named or _moves_like(c, named[0])]
    column = table.best(dict.fromkeys(rivals, 1.0), "the price", "price_column") or named[0]
    if others := [str(other) for other in candidates if other not in rivals]:
        table.reading.warn(
            f"{column} was taken as the price, and not {listed(others, 'or', most=4)}. "
            "If that is wrong, give --price-column."
        )
    table.reading.note(f"price: {column}")
    return column


def _is_named_as_price(column: Column) -> bool:
    per_energy = "/" in column.words and unit_in(column.name) in ("kWh", "MWh")
    return column.matches(words.PRICE) or measure_of(column) == "money" or per_energy


def _may_be_a_price(column: Column) -> bool:
    if column.matches(_NO_PRICE) or (_is_a_code(column) and not unit_in(column.name)):
        return False
    other = (words.ENERGY, words.POWER, words.OTHER_QUANTITY)
    return _is_named_as_price(column) or not (measure_of(column) or any(map(column.matches, other)))


def _is_a_code(column: Column) -> bool:
    return column.is_whole and (column.matches(_CODE) or column.name == "column 1")


def _moves_like(column: Column, price: Column) -> bool:
    """Whether a column is of the price's size, and rises and falls with it."""
    numbers = (parse_numbers(c.probe) for c in (column, price))
    own, other = (pd.Series(np.fmin(n.values("."), n.values(","))) for n in numbers)
    if not 0.1 < median_size(own.to_numpy()) / median_size(other.to_numpy()) < 10:
        return False
    both = own.notna() & other.notna()
    return min(own[both].nunique(), other[both].nunique()) > 1 and own.corr(other, "spearman") > 0.5


def _currency(table: Table, texts: list[str], wanted: str | None) -> str | None:
    reading, named = table.reading, money.currency_in(texts)
    for column in [] if money.currency_in(texts[:2]) else table.of_kind("text"):
        cells = set(column.sample) if column.matches(words.UNIT) else set()
        if len(several := sorted(filter(None, {money.currency_in([c]) for c in cells}))) > 1:
            problem = f"{column} has several currencies: {listed(several)}. Give --price-area."
            reading.ask(problem, "price_area", column.sample[0])
    if wanted and named and not money.is_same_currency(named, wanted):
        reading.ask(
            f"the prices are in {named}, and the scenario's tariff and costs in {quoted(wanted)}. "
            f"Give --exchange-rate with what 1 {named} is worth in that currency.",
            "exchange_rate",
            placeholder="RATE",
        )
    elif wanted and not named:
        reading.note(f"no currency is named, so it is taken as {wanted} (see --exchange-rate)")
    return named


def _one_area(table: Table) -> tuple[Table, Axis]:
    """The table and its times. Where a column lists several areas, the user is asked for one."""
    axis = read_axis(table, "price_time_column")
    filters = [table.reading.options.price_area or ""]
    problems, rows = [], np.ones(len(table), bool)
    times = axis.times.instant[: len(table)]
    for column in categories(table) if steps.repeats(times) > 0.05 else []:
        names, repeats = labels(column), steps.repeats(times[rows])
        areas = pd.unique(names[rows])
        coded = column.kind == "text" or _is_a_code(column)
        if coded and repeats > 0.05 and steps.repeats(times[rows], names[rows]) < repeats / 1.5:
            problems.append(f"{listed(map(quoted, areas), 'or', most=100)} in {column}")
            filters.append(areas[0])
            rows &= names == areas[0]
    if not problems:
        return table, axis
    table.reading.ask(
        f"it has prices for several areas. Give --price-area with {', and with '.join(problems)} "
        "(two filters as A+B).",
        "price_area",
        "+".join(filter(None, filters)),
    )
    table = table.subset(rows)
    return table, read_axis(table, "price_time_column")


def _regular(reading: Reading, axis: Axis, points: pd.DataFrame) -> tuple[pd.Series, float]:
    """The prices on one step, and that step in seconds."""
    lengths = steps.step_lengths(points)
    step = steps.common_step(reading, points, lengths)
    if lengths is not None:
        at_end = steps.marks_end(reading, axis, points)
        return steps.on_step(steps.at_starts(points, lengths) if at_end else points, step), step
    reading.note("the times are irregular, so each price holds until the next, for a day at most")
    step = min(step, 900.0)
    changes = steps.on_step(points, step)
    end = changes.index[-1].normalize() + pd.Timedelta(days=1)
    grid = pd.date_range(changes.index[0], end, freq=f"{step:.0f}s", inclusive="left")
    return changes.reindex(grid).ffill(limit=int(DAY_SECONDS / step)).dropna(), step
