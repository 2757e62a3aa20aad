"""A column's numbers, with the decimal mark settled, and their unit."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from evgym.data import vocabulary
from evgym.data.cells.numbers import Numbers, parse_numbers
from evgym.data.tables.table import Column, Table

KWH_PER = {"Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}
KW_PER = {"W": 1e-3, "kW": 1.0, "MW": 1e3}

_UNIT_WORDS = {
    "kWh": r"kwh|\bkw h\b|kilo ?watt? ?(h|st|u|t)",
    "MWh": r"mwh|mega ?watt? ?(h|st|u|t)",
    "Wh": r"\bwh\b|\bwatt? ?(h|st|u|ti)",
    "kW": r"\bkw\b|\bkva\b|kilo ?watt",
    "MW": r"\bmw\b|mega ?watt",
    "W": r"\bw\b|\bwatts?\b",
}


@dataclass(frozen=True)
class Quantity:
    """A column's values (NaN where there is none), and the unit that most rows write, if any."""

    values: np.ndarray
    written_unit: str = ""


def read_quantity(
    table: Table, column: Column, typical: tuple[float, float] | None = None
) -> Quantity:
    """A column's numbers.

    Args:
        table: The column's table.
        column: The column.
        typical: A range for the median, by which to tell 1.234 from 1,234 if nothing else does.
    """
    cells = column.cells()
    numbers = parse_numbers(cells)
    mark = table.reading.setting("decimal", (".", ","))
    if mark and numbers.proven_marks - {mark} and mark not in numbers.proven_marks:
        raise table.reading.error(
            f"column {column} has numbers like {table.cite(column, _proving(numbers))}, which "
            f"--decimal {mark} does not fit. Give FILE=VALUE to set it for one file only."
        )
    if mark is None:
        mark = _decimal_mark(table, column, numbers, typical)
    if mark == "," and (numbers.proven_marks or numbers.ambiguous.any()):
        table.reading.note("decimal comma")
    values = numbers.values(mark)
    _report_unreadable(table, column, cells != "", np.isnan(values))
    return _in_one_unit(values, _row_units(table, column, numbers.units))


def median_size(values: np.ndarray) -> float:
    """The median size of the values that are not zero; NaN if there are none."""
    sizes = np.abs(values[np.abs(values) > 0])
    return float(np.median(sizes)) if len(sizes) else np.nan


def sum_of(parts: list[np.ndarray]) -> np.ndarray:
    """The sum of columns, which is NaN only where all of them are."""
    return np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))


def unit_in(text: str) -> str:
    """The unit of energy or power that a text names, or an empty text."""
    plain = re.sub(r"wh / h$", "w", vocabulary.words(text))
    return next((unit for unit, words in _UNIT_WORDS.items() if re.search(words, plain)), "")


def unit_texts(table: Table, column: Column, quantity: Quantity) -> list[str]:
    """The texts that may name a column's unit, the most trusted first."""
    constant = [c for c in table.of_kind("text") if len(set(c.sample)) == 1]
    units = " ".join(c.sample[0] for c in constant if c.matches(vocabulary.UNIT))
    in_brackets = re.findall(r"[(\[].*?[)\]]", " ".join(c.sample[0][:200] for c in constant))
    # The top left cell of a wide table often titles it.
    corner = table.columns[0].name if table.columns[0].kind != "number" else ""
    title = f"{corner} {table.preamble[:2000]}"
    return [quantity.written_unit, column.name, units, title, " ".join(in_brackets)]


def stated_unit(table: Table, column: Column, quantity: Quantity, units: dict[str, float]) -> str:
    """The one of `units` that the cells, the name, a column of units or the title state."""
    found = map(unit_in, unit_texts(table, column, quantity))
    return next((unit for unit in found if unit in units), "")


def _row_units(table: Table, column: Column, in_cells: np.ndarray) -> np.ndarray:
    """The unit written in each cell, or else in a column of units that differ from row to row."""
    if not unit_in(column.name):
        for units in table.of_kind("text"):
            named = (
                {unit_in(cell) for cell in set(units.sample)}
                if units.matches(vocabulary.UNIT)
                else set()
            )
            if len(named - {""}) > 1 and len(cells := units.cells()) == len(in_cells):
                return np.where(in_cells == "", cells, in_cells)
    return in_cells


def _in_one_unit(values: np.ndarray, units: np.ndarray) -> Quantity:
    """The values, with those in another multiple (Wh among kWh) brought to the commonest."""
    written = list(pd.Series(units[units != ""]).value_counts().index)
    if not written:
        return Quantity(values)
    usual = unit_in(written[0])
    factors = KWH_PER if usual in KWH_PER else KW_PER
    for other in written[1:]:
        if usual and (own := unit_in(other)) in factors:
            # A price per MWh is a thousand times that per kWh.
            values[units == other] *= (factors[own] / factors[usual]) ** (-1 if "/" in other else 1)
    return Quantity(values, written[0])


def _proving(numbers: Numbers) -> np.ndarray:
    return np.isnan(numbers.by_mark["."]) != np.isnan(numbers.by_mark[","])


def _decimal_mark(
    table: Table, column: Column, numbers: Numbers, typical: tuple[float, float] | None
) -> str:
    marks = numbers.proven_marks
    if len(marks) == 1 or not numbers.ambiguous.any():
        return max(marks, default=".")
    if not marks:
        others = table.of_kind("number", besides=[column])[:50]
        marks = set().union(*(parse_numbers(other.sample).proven_marks for other in others))
        marks = marks or _likely_marks(table, numbers, typical)
    if len(marks) == 1:
        return marks.pop()
    table.reading.ask(
        f"in column {column}, the mark in {table.cite(column, numbers.ambiguous)} could be a "
        f"decimal mark or stand between thousands. Give "
        f"{table.reading.layout_flag('decimal', '.')} or "
        f"{table.reading.layout_flag('decimal', ',')} for the decimal mark.",
        "decimal",
        ".",
        ",",
    )
    return "."


def _likely_marks(table: Table, numbers: Numbers, typical: tuple[float, float] | None) -> set[str]:
    """The marks that convention or the values' size speak for, where every value is like 1.234."""
    fraction = (
        "." if np.nansum(np.abs(numbers.by_mark["."]) - np.abs(numbers.by_mark[","])) < 0 else ","
    )
    if (table.separator, fraction) in ((",", "."), ("", ".")):
        return {"."}
    low, high = typical or (np.inf, 0)
    marks = {mark for mark in ".," if low <= median_size(numbers.values(mark)) <= high}
    if len(marks) != 1 and (table.separator, fraction) in ((";", ","), ("\t", ".")):
        marks = {fraction}
    if len(marks) == 1:
        table.reading.warn(
            f"numbers like 1{fraction}234 were read with '{max(marks)}' as the decimal mark. "
            f"If that is wrong, give {table.reading.layout_flag('decimal', 'CHAR')}."
        )
    return marks


def _report_unreadable(table: Table, column: Column, filled: np.ndarray, nan: np.ndarray) -> None:
    unreadable = filled & nan
    if unreadable.sum() > filled.sum() / 2:
        example = table.cite(column, unreadable)
        raise table.reading.error(f"column {column} should hold numbers, but has {example}.")
    if unreadable.any():
        table.reading.warn(
            f"column {column} has no number in {unreadable.sum():,} of its cells, such as "
            f"{table.cite(column, unreadable)}. They are left out."
        )
