"""Choosing the rows of one series, where a file holds several."""

import re

import numpy as np
import pandas as pd

from evgym.data import vocabulary
from evgym.data.reading import flag, listed, quoted
from evgym.data.series.axis import Axis, read_axis
from evgym.data.series.steps import repeats
from evgym.data.tables.table import Column, Table, labels

# A reading may have been "received", and a home may be called Max.
_NO_CHANNEL = re.compile(r"status|qualit|^(home|house(hold)?|customer)( id| name)?$")
_KIND_OF_READING = re.compile(r"\b(type?|kind|category|measure|measurand|quantity|phase)$")
_IMPORT_CHANNEL = re.compile(r"e1|gc|in|ht|t1|l1|1\.8\.\d|.*(consum|import|usage).*", re.IGNORECASE)


def chosen_rows(table: Table, option: str) -> Table:
    """The rows that have the option's value in some column; `A+B` asks for both."""
    given = getattr(table.reading.options, option) or ""
    whole = "+" in given and _rows_with(table, given) is not None
    for wanted in filter(None, [given] if whole else given.split("+")):
        rows = _rows_with(table, wanted)
        if rows is None:
            texts = (c.sample for c in categories(table) if c.kind == "text")
            known = listed((quoted(cell) for cells in texts for cell in pd.unique(cells)), "or")
            raise table.reading.error(
                f"no row is for {flag(option)} {quoted(wanted)}." + f" Try {known}." * bool(known)
            )
        table.reading.note(f"only the rows for {quoted(wanted)}")
        table = table.subset(rows)
    return table


def _rows_with(table: Table, wanted: str) -> np.ndarray | None:
    found = (pd.Series(labels(c)).str.lower() == wanted.strip().lower() for c in categories(table))
    return next((match.to_numpy() for match in found if match.any()), None)


def consumption_rows(table: Table) -> Table:
    """The rows but for those of export, generation or reactive power."""
    rows = np.ones(len(table), bool)
    for column in table.of_kind("text"):
        if not 1 < len(set(column.sample)) <= 12 or column.matches(_NO_CHANNEL):
            continue
        names = sorted(filter(_is_not_consumed, set(column.sample)))
        kept = rows & ~np.isin(column.cells(), names) if names else rows
        if 0 < kept.sum() < rows.sum():
            left_out = listed(map(quoted, names))
            table.reading.note(f"rows of {left_out} are left out (see --base-load-rows)")
            rows = kept
    return table if rows.all() else table.subset(rows)


def one_channel(table: Table, axis: Axis) -> tuple[Table, Axis]:
    """The table and its times. Where a meter's channels share the times, the user is asked."""
    times = axis.times.instant[: len(table)]
    if repeats(times) <= 0.05 or table.reading.options.base_load_home_column:
        return table, axis
    for column in categories(table):
        if column in axis.used or column in axis.across or not _names_channels(column):
            continue
        names = labels(column)
        others = [labels(c) for c in categories(table) if c.matches(vocabulary.HOME)]
        others = [other for other in others if not np.array_equal(other, names)]
        if repeats(times, names, *others) < repeats(times, *others) - 0.2:
            before = table.reading.options.base_load_rows
            channels = sorted(
                pd.unique(names), key=lambda name: not _IMPORT_CHANNEL.fullmatch(name)
            )
            table.reading.ask(
                f"{column} has several channels of a meter: {listed(map(quoted, channels))}. "
                "Give --base-load-rows with that of consumption; if they are homes, give "
                "--base-load-home-column.",
                "base_load_rows",
                *(f"{before}+{channel}" if before else channel for channel in channels),
            )
            table = table.subset(names == channels[0])
            return table, read_axis(table, "base_load_time_column")
    return table, axis


def _names_channels(column: Column) -> bool:
    kinds = set(column.sample)
    if not 1 < len(kinds) <= 8 or not (column.kind == "text" or column.is_whole):
        return False
    if column.matches(_NO_CHANNEL):
        return False
    by_name = column.matches(vocabulary.CHANNEL) or (
        column.matches(_KIND_OF_READING) and not column.matches(vocabulary.DWELLING)
    )
    return by_name or any(map(_IMPORT_CHANNEL.fullmatch, kinds))


def categories(table: Table) -> list[Column]:
    """The columns with few distinct values, those of text first."""
    columns = table.of_kind("text") + table.of_kind("number")
    return [column for column in columns if len(set(column.sample)) <= 100]


def _is_not_consumed(name: str) -> bool:
    plain = vocabulary.words(name[:200])
    return bool(vocabulary.NOT_CONSUMED.search(plain) or vocabulary.NOT_ELECTRICITY.search(plain))
