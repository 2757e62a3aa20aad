"""Which columns of a base-load file hold the load, and which home each value is for."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from evgym.data import limits
from evgym.data import vocabulary as words
from evgym.data.quantities import Quantity, read_quantity, unit_in
from evgym.data.reading import listed
from evgym.data.series.axis import Axis
from evgym.data.series.steps import repeats, stacked
from evgym.data.table import Column, Table, labels

# Autumn's repeated hour is 4% of that one day.
_FEW_REPEATS = 0.05


@dataclass(frozen=True)
class LoadValues:
    """The values as written, the number of each one's home, and a column that names their unit."""

    quantity: Quantity
    homes: np.ndarray
    column: Column


def read_load_values(table: Table, axis: Axis) -> LoadValues:
    """The values of a long table, of one with a column a home, or of one with a column a time."""
    home_column = _home_column(table, axis)
    homes = pd.factorize(labels(home_column))[0] if home_column else np.zeros(len(table), int)
    if axis.across:
        homes = np.tile(homes, len(axis.across))
        return LoadValues(stacked(table, axis.across), homes, axis.across[0])
    columns, are_homes = _value_columns(table, [*axis.used, home_column])
    limits.check(table.reading, len(table) * len(columns), limits.SERIES_VALUES, "values")
    names = listed(map(str, columns), most=4)
    if are_homes:
        table.reading.note(f"load: a column for each home, {names}")
        homes = np.add.outer(np.arange(len(columns)) * (homes.max() + 1), homes).ravel()
        return LoadValues(stacked(table, columns), homes, columns[0])
    table.reading.note(f"load: {'the sum of ' * (len(columns) > 1)}{names}")
    parts = [read_quantity(table, column) for column in columns]
    total = pd.DataFrame(np.array([part.values for part in parts])).sum(min_count=1).to_numpy()
    return LoadValues(Quantity(total, parts[0].cell_units), homes, columns[0])


def _home_column(table: Table, axis: Axis) -> Column | None:
    """The column that tells apart the rows of one time."""
    reading = table.reading
    times = axis.times.instant[: len(table)]
    given = table.given("base_load_home_column")
    free = table.of_kind("text", "number", besides=[*axis.used, *axis.across])
    named = [c for c in free if any(map(c.matches, (words.HOME, words.DRIVER, words.IDENTIFIER)))]
    named = [column for column in named if _could_name_homes(column)]
    if not given and repeats(times) <= _FEW_REPEATS:
        # Homes may also follow one another in time.
        given = [c for c in named if c.kind == "text" and len(set(c.sample)) <= len(c.sample) / 4]
        return given[0] if given else None
    unnamed = [column for column in free if column not in named and _could_name_homes(column)]
    for column in given or named + unnamed:
        if given or repeats(times, labels(column)) <= _FEW_REPEATS:
            reading.note(f"home: {column}")
            if not given and column in unnamed and not axis.across:
                reading.warn(
                    f"{column} was taken to tell homes apart. If it does not, keep only the rows "
                    "of consumption, or give --base-load-home-column."
                )
            return column
    if free and repeats(times) > 0.4 and len(free) > (not axis.across):
        raise table.lacks("the home, though times repeat", "base_load_home_column")
    reading.warn("times repeat, and their values were averaged. See --base-load-home-column.")
    return None


def _could_name_homes(column: Column) -> bool:
    if column.kind == "text":
        return True
    whole = all(re.fullmatch(r"\d+(\.0)?", cell) for cell in column.sample)
    measured = column.matches(words.ENERGY) or column.matches(words.POWER)
    few = len(set(column.sample)) < 0.9 * len(column.sample)
    return whole and not measured and (few or column.matches(words.HOME))


def _value_columns(table: Table, used: list[Column | None]) -> tuple[list[Column], bool]:
    """The columns of load, and whether each is a home or they add up to one."""
    if given := table.given("base_load_column", "+"):
        return given, False
    numbers = table.of_kind("number", besides=used)
    other = (words.PRICE, words.MONEY, words.NOT_CONSUMED)
    numbers = [c for c in numbers if c.matches(words.METER_PART) or not any(map(c.matches, other))]
    numbers = [column for column in numbers if not column.matches(words.NOT_CONSUMED)]
    family = _largest_family(numbers)
    if len(family) > 1:
        return family, not any(column.matches(words.METER_PART) for column in family)
    measured = (words.ENERGY, words.POWER, words.METER)
    named = [column for column in numbers if any(map(column.matches, measured))]
    aside = (words.OTHER_QUANTITY, words.IDENTIFIER)
    unnamed = [c for c in numbers if c not in named and not any(map(c.matches, aside))]
    if len(named) > 1 and len(set(map(_unit_of, named))) == 1 and all(map(_is_a_home, named)):
        return named, True
    if not named and len(unnamed) > 1:
        table.reading.warn(
            "each column of numbers was taken as one home. If not, give --base-load-column."
        )
        return unnamed, True
    column = table.best(dict.fromkeys(named or unnamed, 1), "the load", "base_load_column")
    if column is None:
        raise table.lacks("the load", "base_load_column")
    return [column], False


def _largest_family(columns: list[Column]) -> list[Column]:
    """The most columns whose names differ only by a number or letter, as `Home 1` and `Home 2`."""
    families: dict[str, list[Column]] = {}
    for column in columns:
        stem = re.sub(r"\b(\d+|[a-v]|[hn]t|h[pc])\b", "#", column.words)
        if not column.name.startswith("column ") and "temp" not in stem:
            families.setdefault(stem, []).append(column)
    return max(families.values(), key=len, default=[])


def _unit_of(column: Column) -> str:
    return unit_in(column.name)


def _is_a_home(column: Column) -> bool:
    """Whether the name is only a unit beside some word that means nothing to us: `Smith (kW)`."""
    rest = re.sub(r"\b[km]?wh?\b", "", column.words).strip()
    known = (words.ENERGY, words.POWER, words.METER, words.WHOLE_ENERGY, words.AVERAGE)
    return bool(rest) and not any(p.search(rest) for p in (*known, words.NOT_DELIVERED))
