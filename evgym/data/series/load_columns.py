"""Which columns of a base-load file hold the load, and which home each value is for."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from evgym.data import limits
from evgym.data import vocabulary as words
from evgym.data.cells.numbers import parse_numbers
from evgym.data.reading import listed, quoted
from evgym.data.series.axis import Axis
from evgym.data.series.rows import categories
from evgym.data.series.steps import repeats, stacked
from evgym.data.tables.contents import measure_of
from evgym.data.tables.quantities import KWH_PER, Quantity, read_quantity, sum_of, unit_in
from evgym.data.tables.table import Column, Table, labels

# Autumn's repeated hour is 4% of that one day.
_FEW_REPEATS = 0.05


@dataclass(frozen=True)
class LoadValues:
    """The values of a base-load file.

    Attributes:
        quantity: The values as written.
        homes: The number of each one's home.
        column: A column that names their unit.
        by_home: The columns that were taken for one home each.
        home_column: The column that was taken to say which home a row is for.
    """

    quantity: Quantity
    homes: np.ndarray
    column: Column
    by_home: tuple[Column, ...] = ()
    home_column: Column | None = None


def read_load_values(table: Table, axis: Axis) -> LoadValues:
    """The values of a long table, of one with a column a home, or of one with a column a time."""
    home_column = _home_column(table, axis)
    homes = pd.factorize(labels(home_column))[0] if home_column else np.zeros(len(table), int)
    if axis.across:
        homes = np.tile(homes, len(axis.across))
        return LoadValues(stacked(table, axis.across), homes, axis.across[0], (), home_column)
    columns, are_homes = _value_columns(table, [*axis.used, home_column], long=bool(home_column))
    limits.check(table.reading, len(table) * len(columns), limits.SERIES_VALUES, "values")
    names = listed(map(str, columns), most=4)
    if rest := table.of_kind("number", besides=[*axis.used, home_column, *columns]):
        names += f"; not {listed(map(str, rest), 'or', most=4)}"
    if are_homes:
        table.reading.note(f"load: a column for each home, {names}")
        homes = np.add.outer(np.arange(len(columns)) * (homes.max() + 1), homes).ravel()
        return LoadValues(stacked(table, columns), homes, columns[0], tuple(columns))
    table.reading.note(f"load: {'the sum of ' * (len(columns) > 1)}{names}")
    parts = [read_quantity(table, column) for column in columns]
    total = Quantity(sum_of([part.values for part in parts]), parts[0].written_unit)
    return LoadValues(total, homes, columns[0], (), home_column)


def check_homes(table: Table, values: LoadValues, points: pd.DataFrame) -> None:
    """Ask about what was taken for homes, though neither so named nor with a home's values."""
    guessed = values.by_home or [values.home_column] * bool(values.home_column)
    named = (words.HOME, words.DRIVER, words.IDENTIFIER)
    if table.reading.options.base_load_home_column or all(
        column and any(map(column.matches, named)) for column in guessed
    ):
        return
    by_day = (points["local"] % 86_400 / 3600).between(4.5, 21.5)
    day, night = (points["value"].abs().where(r).groupby(points["home"]) for r in (by_day, ~by_day))
    # A home always draws something, and panels give nothing at night.
    dark = night.mean() <= 0.02 * day.mean()
    if not 0.25 <= dark.mean() < 1:
        return
    order = dark.sort_values(kind="stable").index
    if values.by_home:
        each = (values.homes.max() + 1) // len(values.by_home)
        columns = [values.by_home[number // each] for number in order]
        table.ask_which(
            [*dict.fromkeys(columns)], "the load (not all are homes)", "base_load_column"
        )
    elif values.home_column:
        names = pd.unique(labels(values.home_column))[order]
        table.reading.ask(
            f"{values.home_column} has {listed(map(quoted, names))}, and not all draw power at "
            "night, as homes do. Give --base-load-rows with the value that marks consumption; if "
            "they are homes, give --base-load-home-column.",
            "base_load_rows",
            *names,
        )


def _home_column(table: Table, axis: Axis) -> Column | None:
    """The column that tells apart the rows of one time."""
    reading = table.reading
    times = axis.times.instant[: len(table)]
    given = table.given("base_load_home_column")
    free = table.of_kind("text", "number", besides=[*axis.used, *axis.across])
    loads = table.given("base_load_column", "+") or _possible_loads(
        [column for column in free if column.kind == "number"]
    )
    if loads and not axis.across:  # A row with no load repeats nothing.
        fullest = max(loads, key=lambda column: (column.probe != "").sum())
        times = np.where(fullest.cells() == "", np.nan, times)
    named = [c for c in free if any(map(c.matches, (words.HOME, words.DRIVER, words.IDENTIFIER)))]
    named = [column for column in named if _could_name_homes(column)]
    if not given and repeats(times) <= _FEW_REPEATS:
        # Homes may also follow one another in time.
        return next((c for c in named if c.kind == "text" and _is_in_blocks(c)), None)
    unnamed = [column for column in free if column not in named and _could_name_homes(column)]
    for column in given or named + unnamed:
        if given or repeats(times, labels(column)) <= _FEW_REPEATS:
            reading.note(f"home: {column}")
            if not given and column in unnamed and not axis.across:
                reading.warn(
                    f"{column} was taken to tell homes apart. If it does not, give "
                    "--base-load-rows with the value that marks consumption, or "
                    "--base-load-home-column."
                )
            return column
    if repeats(times) > 0.4 and any(len(set(c.sample)) > 1 for c in named + unnamed):
        reading.ask(
            "times repeat, and no one column tells the rows apart. Give --base-load-rows VALUE to "
            f"take only some rows, or --base-load-home-column NAME. {table.listing()}",
            "base_load_rows",
            *(cell for column in categories(table) for cell in pd.unique(column.sample)[:2]),
            placeholder="VALUE",
        )
    return None


def _is_in_blocks(column: Column) -> bool:
    blocks = 1 + np.count_nonzero(column.sample[1:] != column.sample[:-1])
    return bool(blocks == len(set(column.sample)) <= len(column.sample) / 4)


def _could_name_homes(column: Column) -> bool:
    if column.kind == "text":
        return True
    measured = column.matches(words.ENERGY) or column.matches(words.POWER) or measure_of(column)
    few = len(set(column.sample)) < 0.9 * len(column.sample)
    return column.is_whole and not measured and (few or column.matches(words.HOME))


def _value_columns(
    table: Table, used: list[Column | None], long: bool
) -> tuple[list[Column], bool]:
    """The columns of load, and whether each is a home or they add up to one.

    In a `long` table the rows tell the homes apart, so the columns do not.
    """
    if given := table.given("base_load_column", "+"):
        return given, False
    numbers = _possible_loads(table.of_kind("number", besides=used))
    # A column that is filled in other rows than the time belongs to another table.
    timed = used[0].probe != "" if used[0] else True
    numbers.sort(key=lambda column: bool(((column.probe != "") != timed).mean() > 0.3))
    totals = [column for column in numbers if column.matches(words.TOTAL)]
    rest = [column for column in numbers if column not in totals]
    periods = [column for column in rest if column.matches(words.TIME_OF_USE)]
    family = periods if len(periods) > 1 else _largest_family(rest)
    are_parts = len(family) > 1 and (family is periods or family[0].matches(words.METER_PART))
    channels = not are_parts and sum(map(_is_a_channel, rest)) >= max(1, len(rest) / 2)
    if (channels or any(column.matches(words.APPLIANCE) for column in rest)) and len(numbers) > 1:
        return [_one_of(table, dict.fromkeys(totals or numbers, 1.0))], False
    if len(family) > 1 and (not totals if are_parts else not long):
        if not are_parts and len(family) < len(rest) and not family[0].matches(words.HOME):
            others = listed((str(column) for column in rest if column not in family), most=4)
            table.reading.warn(f"{others} was not taken for a home. See --base-load-column.")
        return family, not are_parts
    measured = (words.ENERGY, words.POWER, words.METER)
    named = [column for column in numbers if any(map(column.matches, measured))]
    homes = [column for column in named or numbers if column not in totals]
    if len(homes) > 1 and not long and not are_parts and all(map(_may_be_a_home, homes)):
        if len(homes) == 2:  # More often import and export than two homes.
            return [_one_of(table, dict.fromkeys(homes, 1.0))], False
        table.reading.warn(
            "each column of numbers was taken as one home. If not, give --base-load-column."
        )
        return homes, True
    return [_one_of(table, {c: _load_score(c) for c in named or numbers})], False


def _possible_loads(numbers: list[Column]) -> list[Column]:
    """The columns but for prices, exports, volts and meter numbers."""

    def is_other(column: Column) -> bool:
        if column.matches(words.NOT_CONSUMED) or column.matches(words.NOT_ELECTRICITY):
            return True
        if measure_of(column) in ("money", "other", "duration"):
            return True
        if column.matches(words.PRICE) and "/" in column.words:
            return True
        if unit_in(column.name) or words.AMOUNT.fullmatch(column.words):
            return False
        aside = [words.PRICE, words.OTHER_QUANTITY] + [words.IDENTIFIER] * column.is_whole
        measured = (words.ENERGY, words.POWER, words.METER)
        return any(map(column.matches, aside)) and not any(map(column.matches, measured))

    possible = [column for column in numbers if not is_other(column)]
    # A total that few rows have is a day's or a month's.
    fullest = max(((column.probe != "").mean() for column in possible), default=0)
    rare = [c for c in possible if c.matches(words.TOTAL) and (c.probe != "").mean() < fullest / 3]
    possible = [c for c in possible if c not in rare and not c.matches(words.PERIOD)] or possible
    return [column for column in possible if len(set(column.sample)) > 1] or possible


def _is_a_channel(column: Column) -> bool:
    """Whether the name is of one of a meter's channels: `Channel 2`, `E1`, `P (kW)`, `kWh in`."""
    rest = re.sub(r"\b[km]?wh?\b", "", column.words).strip()
    coded = re.fullmatch(r"[ekpqr] ?\d?|a[ie]|(energy |power )?(in|out|inn|ut|net)", rest)
    return bool(coded) or (column.matches(words.CHANNEL) and not column.matches(words.METER))


def _one_of(table: Table, scores: dict[Column, float]) -> Column:
    # A refusal offers the first, and export is zero for half of the day.
    unlikely = {c: (c.matches(words.APPLIANCE), _share_of_zeros(c) > 0.2) for c in scores}
    scores = dict(sorted(scores.items(), key=lambda item: unlikely[item[0]]))
    column = table.best(scores, "the load", "base_load_column")
    if column is None:
        raise table.lacks("the load", "base_load_column", _possible_loads(table.of_kind("number")))
    return column


def _share_of_zeros(column: Column) -> float:
    return float((parse_numbers(column.sample).values(".") == 0).mean())


def _load_score(column: Column) -> float:
    """Of columns that say the same, a total beats a part, and energy a reading or a power."""
    in_kwh = unit_in(column.name) in KWH_PER
    reading = column.matches(words.METER)
    return (
        3
        + 4 * column.matches(words.TOTAL)
        + in_kwh
        - 2 * reading
        + 0.5 * (reading and column.side == "start")
    )


def _largest_family(columns: list[Column]) -> list[Column]:
    """The most columns whose names differ only by a number or letter, as `Home 1` and `Home 2`."""
    families: dict[str, list[Column]] = {}
    for column in columns:
        stem = re.sub(r"\b(\d+|[a-v]|[hn]t|h[pc])\b", "#", column.words)
        if "#" in stem and not column.name.startswith("column "):
            families.setdefault(stem, []).append(column)
    return max(families.values(), key=len, default=[])


def _may_be_a_home(column: Column) -> bool:
    """Whether the name, but for a unit, means nothing to us: `Smith (kW)`."""
    rest = re.sub(r"\b[km]?wh?\b", "", column.words).strip()
    known = (words.ENERGY, words.POWER, words.METER, words.WHOLE_ENERGY, words.AVERAGE)
    return bool(rest) and not any(
        p.search(rest) for p in (*known, words.NOT_DELIVERED, words.AMOUNT)
    )
