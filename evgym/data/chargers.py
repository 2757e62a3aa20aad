"""Reading each driver's charger power."""

import pandas as pd

from evgym.data import vocabulary as words
from evgym.data.formats import Source
from evgym.data.layouts import load_table
from evgym.data.options import ReadOptions
from evgym.data.reading import Reading
from evgym.data.results import Values
from evgym.data.sessions.energy import read_power_kw
from evgym.data.suggestions import with_tried_flags
from evgym.data.tables.contents import measure_of
from evgym.data.tables.label_columns import is_label, named_labels, one_label
from evgym.data.tables.table import Column, Table, labels


@with_tried_flags("a row for each driver, with the charger's power in kW")
def read_chargers(source: Source, options: ReadOptions | None = None) -> Values:
    """Read charger powers, in kW by driver.

    Args:
        source: A file or DataFrame with a row for each driver (or station, or household).
        options: Overrides for what would otherwise be worked out.

    Raises:
        InputError: The source is unreadable or ambiguous.
    """
    with Reading("chargers", source, options) as reading:
        table = load_table(source, reading, _suitability)
        power = _power_column(table)
        driver = _driver_column(table, power)
        if power is None or driver is None:
            raise reading.refusal()
        reading.note(f"driver: {driver}")
        rows = pd.Series(read_power_kw(table, power), labels(driver)).drop("", errors="ignore")
    by_driver = rows.dropna().groupby(level=0)
    series = by_driver.max().rename("charger_kw")
    if series.empty:
        raise reading.error(f"{power} has no power above zero. Give --charger-column NAME.")
    if several := int((by_driver.nunique() > 1).sum()):
        reading.warn(f"{several:,} drivers have several powers; the highest of each was taken.")
    summary = {"rows": len(table), "drivers": rows.index.nunique(), "with_power": len(series)}
    summary |= {f"{name}_kw": float(series.agg(name)) for name in ("min", "median", "max")}
    headline = (
        f"{summary['drivers']:,} drivers, {len(series):,} with a power: "
        f"{series.min():.3g} to {series.max():.3g} kW, median {series.median():.3g}"
    )
    return Values(series=series, summary=summary, **reading.remarks(headline))


def _suitability(table: Table) -> float:
    return any(c.matches(words.POWER) for c in table.columns) - bool(table.of_kind("date"))


def _power_column(table: Table) -> Column | None:
    if given := table.given("charger_column"):
        return given[0]
    numbers = [c for c in table.of_kind("number") if not c.matches(words.ENERGY)]
    numbers = [c for c in numbers if measure_of(c) in ("", "power")]
    scores = {c: 2.0 - c.matches(words.AVERAGE) for c in numbers if c.matches(words.POWER)}
    other = (
        words.DRIVER,
        words.HOME,
        words.IDENTIFIER,
        words.OTHER_QUANTITY,
        words.NOT_DELIVERED,
        words.METER_PART,
        words.DURATION,
    )
    # With no text to name the drivers, the first column does.
    unnamed = (
        numbers if table.of_kind("text") else [c for c in numbers if c is not table.columns[0]]
    )
    scores = scores or {c: 1.0 for c in unnamed if not any(map(c.matches, other))}
    column = table.best(scores, "the power", "charger_column")
    if column is None:
        table.ask_for("the power", "charger_column", table.of_kind("number"))
    elif not column.matches(words.POWER):
        table.reading.warn(
            f"{column} was taken as the power by its content. If it is not, give --charger-column."
        )
    return column


def _driver_column(table: Table, power: Column | None) -> Column | None:
    if given := table.given("charger_driver_column"):
        return given[0]
    free = table.of_kind("text", "number", besides=[power])
    named = named_labels(free, (words.PERSON, words.DRIVER, words.NAME, words.STATION, words.HOME))
    distinct = [c for c in free if len(set(c.sample)) > 0.9 * len(c.sample) and is_label(c)]
    column = one_label(table, named or distinct[:1], "the driver", "charger_driver_column")
    if column is None:
        table.ask_for("the driver", "charger_driver_column", free)
    return column
