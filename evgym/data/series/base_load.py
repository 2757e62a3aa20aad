"""Reading the homes' load apart from their cars."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from evgym.data import checks, registers, vocabulary
from evgym.data.formats import Source
from evgym.data.layouts import load
from evgym.data.layouts.metered import Metered
from evgym.data.options import ReadOptions
from evgym.data.reading import Reading
from evgym.data.results import Values
from evgym.data.series import steps
from evgym.data.series.axis import Axis, read_axis, series_suitability
from evgym.data.series.load_columns import LoadValues, check_homes, read_load_values
from evgym.data.series.rows import chosen_rows, consumption_rows, one_channel
from evgym.data.suggestions import with_tried_flags
from evgym.data.tables.quantities import KW_PER, KWH_PER, median_size, stated_unit
from evgym.data.tables.table import Table

_UNITS = KW_PER | KWH_PER
_GIVE_UNIT = "Give --base-load-unit: kW or W for power, kWh or Wh for energy."
_LEAST_KW_A_HOME = 0.01
_MOST_KW_A_HOME = 5.0
# Unnamed values between this and the line above may be a street's kW as well as a home's W.
_LEAST_W_A_HOME = 100


@dataclass(frozen=True)
class _Load:
    """Each home's kW from the start of each step, and figures of the file as read."""

    points: pd.DataFrame
    step: float
    energy_kwh: float
    empty: int
    rows: int
    what: str
    called_a_reading: bool = False


@with_tried_flags("a row for each time and home, with the consumption in kWh or kW")
def read_base_load(
    source: Source, options: ReadOptions | None = None, households: int = 25
) -> Values:
    """Read base load as the mean kW of a home.

    Args:
        source: A file or DataFrame of power, energy per step or running meter readings: with a
            row for each time (and home), a column for each home, or a column for each time of day.
            Or NEM12, or Green Button XML.
        options: Overrides for what would otherwise be worked out.
        households: The street's size. A lone series that is too large for one home is taken as
            the total of this many, unless `base_load_homes` says otherwise.

    Raises:
        InputError: The source is unreadable or ambiguous.
    """
    names = (vocabulary.ENERGY, vocabulary.POWER, vocabulary.METER)
    with Reading("base-load", source, options) as reading:
        loaded = load(source, reading, lambda sheet: series_suitability(sheet, *names))
        found = (
            _from_table(loaded) if isinstance(loaded, Table) else _from_standard(loaded, reading)
        )
        points, step, energy_kwh, empty = found.points, found.step, found.energy_kwh, found.empty
        meters = points.loc[points["value"].notna(), "home"].nunique()
        if not meters:
            raise reading.error("no step has a usable value. Check --base-load-column.")
        checks.check_load(reading, points, found.called_a_reading)
        series = steps.on_step(points, step)
        homes_each = _homes_a_meter(reading, float(series.mean()), meters, households)
        series = (series / homes_each).rename("base_load_kw")
        if 0 < series.abs().mean() < _LEAST_KW_A_HOME and not reading.options.base_load_unit:
            problem = f"a mean of {series.mean():.2g} kW is too little for a home. {_GIVE_UNIT}"
            problem = f"the unit of {found.what} is unclear: {problem}"
            reading.ask(problem, "base_load_unit", "kWh", placeholder="UNIT")
    if series.mean() < 0:
        reading.warn(
            "the load is negative on average, as if the homes fed the grid. If consumption is "
            "written with a minus sign, remove it; or give another --base-load-column."
        )
    if empty:
        reading.note(f"{empty:,} empty values are left out")
    summary = {"rows": found.rows, "homes": meters * homes_each, "energy_kwh": round(energy_kwh, 6)}
    summary |= {"empty": empty, "mean_kw": float(series.mean())} | steps.period(series)
    headline = (
        f"{summary['homes']:,} homes, {energy_kwh:,.2f} kWh, {series.mean():.3g} kW a home, "
        + steps.describe(series, step)
    )
    return Values(
        series=series, step_hours=step / 3600, summary=summary, **reading.remarks(headline)
    )


def _from_standard(metered: Metered, reading: Reading) -> _Load:
    intervals = metered.intervals.sort_values(["home", "instant"], ignore_index=True)
    kwh, seconds = intervals["kwh"], intervals["seconds"].astype(float)
    points = intervals.assign(value=kwh / seconds * 3600)
    step = steps.common_step(reading, points, seconds)
    return _Load(points, step, float(kwh.sum()), int(kwh.isna().sum()), metered.rows, "its values")


def _from_table(whole: Table) -> _Load:
    reading = whole.reading
    chosen = reading.options.base_load_rows
    table = consumption_rows(chosen_rows(whole, "base_load_rows") if chosen else whole)
    table, axis = one_channel(table, read_axis(table, "base_load_time_column"))
    values = read_load_values(table, axis)
    stated = stated_unit(table, values.column, values.quantity, _UNITS)
    unit = reading.setting("base_load_unit", tuple(_UNITS)) or stated
    numbers = steps.without_placeholders(reading, values.quantity.values)
    points = steps.ordered_points(table, axis, numbers, values.homes)
    empty = int(points["value"].isna().sum())
    points, step, energy_kwh = _as_power(table, axis, values, points, unit)
    check_homes(table, values, points)
    # A register's rises keep their `hours`, and may well grow.
    called = values.column.matches(vocabulary.METER) and "hours" not in points
    return _Load(points, step, energy_kwh, empty, len(whole), str(values.column), called)


def _as_power(
    table: Table, axis: Axis, values: LoadValues, points: pd.DataFrame, unit: str
) -> tuple[pd.DataFrame, float, float]:
    """The points in kW at the start of their steps, the common step, and the energy in kWh."""
    reading = table.reading
    cumulative = _is_cumulative(reading, points, unit)
    if not cumulative:
        points = checks.without_totals(reading, points, add_up=unit not in KW_PER)
    lengths = steps.step_lengths(points)
    step = steps.common_step(reading, points, lengths)
    if cumulative:
        if axis.seconds is not None and values.column.side != "start":
            # A period's reading is the one at its end.
            later = step if lengths is None else lengths
            points = points.assign(instant=points["instant"] + later, local=points["local"] + later)
        points = _from_readings(reading, points, lengths, step)
        unit = unit or _unit_of_readings(reading, points["value"].to_numpy())
        reading.note(f"running meter readings in {unit} (see --no-base-load-cumulative)")
        power = points["value"] * KWH_PER[unit]
        return points.assign(value=power), step, float((power * points["hours"]).sum())
    if lengths is None and axis.seconds is not None:
        raise reading.error(
            "its rows start at irregular times, as sessions do. Base load needs a value for every "
            "step; check the file given as --base-load."
        )
    unit = unit or _unstated_unit(reading, axis, values, step)
    reading.note(f"values are {unit}" + " in each step" * (unit in KWH_PER))
    at_end = steps.marks_end(reading, axis, points)
    if lengths is None:
        gaps = steps.gaps_to_next(points).shift(int(at_end))
        lengths = gaps.where(gaps > 0).fillna(step)
    hours = lengths / 3600
    power = points["value"] * _UNITS[unit] / (hours if unit in KWH_PER else 1)
    points = (steps.at_starts(points, lengths) if at_end else points).assign(value=power)
    return points, step, float((power * hours).sum())


def _is_cumulative(reading: Reading, points: pd.DataFrame, unit: str) -> bool:
    given = reading.options.base_load_cumulative
    if given and unit in KW_PER:
        raise reading.error(f"running readings cannot be in {unit}. Give --base-load-unit kWh.")
    rising = given is None and unit not in KW_PER and registers.keep_rising(points)
    if rising and points["value"].count() < 12:
        reading.warn("its few values rise, and were read as a meter's (--no-base-load-cumulative).")
    return given or rising


def _from_readings(
    reading: Reading, points: pd.DataFrame, lengths: pd.Series | None, step: float
) -> pd.DataFrame:
    """The rise per hour from each reading to the next, as `value`, and the `hours` between."""
    known = points.assign(length=lengths).dropna(subset="value")
    known = known.drop_duplicates(["home", "instant", "value"])
    # The two passes of autumn's repeated hour cannot be told apart without offsets.
    known = known[~known.duplicated(["home", "instant"], keep=False)]
    gaps = steps.gaps_to_next(known)
    rises = registers.rises_to_next(reading, known, known["length"].astype(float))
    rates = known.assign(value=rises / gaps * 3600, hours=gaps / 3600)
    return rates if lengths is not None else _spread_evenly(rates.dropna(subset="value"), step)


def _spread_evenly(rates: pd.DataFrame, step: float) -> pd.DataFrame:
    """Irregular intervals, cut where steps begin and weighted to give each step's mean."""
    rates = rates[rates["hours"] * 3600 <= 100 * step]
    ends = rates["local"] + rates["hours"] * 3600
    pieces = rates.assign(end=ends).loc[
        rates.index.repeat((np.ceil(ends / step) - rates["local"] // step).astype(int))
    ]
    start = (pieces["local"] // step + pieces.groupby(level=0).cumcount()) * step
    seconds = np.minimum(pieces["end"], start + step) - np.maximum(pieces["local"], start)
    parts = pieces.assign(local=start, hours=seconds / 3600, value=pieces["value"] * seconds / 3600)
    sums = parts.groupby(["home", "local"], as_index=False)[["value", "hours"]].sum()
    return sums.assign(value=sums["value"] / sums["hours"])


def _unit_of_readings(reading: Reading, rises_per_hour: np.ndarray) -> str:
    size = median_size(rises_per_hour)
    if not size <= _MOST_KW_A_HOME:
        problem = f"the readings' unit is unclear ({size:.4g} an hour). {_GIVE_UNIT}"
        reading.ask(problem, "base_load_unit", "Wh", placeholder="UNIT" * (size < _LEAST_W_A_HOME))
        return "Wh"
    reading.warn(f"the readings name no unit, and were read as kWh. {_GIVE_UNIT}")
    return "kWh"


def _unstated_unit(reading: Reading, axis: Axis, values: LoadValues, step: float) -> str:
    """The unit where only one is reasonable: for a home, and for this step or layout."""
    size = median_size(values.quantity.values)
    column = values.column
    if not size > _MOST_KW_A_HOME:
        if step == 3600:
            reading.note("no unit is named; values of this size are kW, or kWh an hour")
            return "kW"
        power = column.matches(vocabulary.POWER)
        if power or axis.across or "energ" in column.words:
            unit, why = ("kW", "its name") if power else ("kWh", "meter exports of this layout")
            reading.warn(
                f"no unit is named. Going by {why}, the values were read as "
                f"{unit}{' per step' * (not power)}. If that is wrong, give --base-load-unit."
            )
            return unit
    likeliest = "W" if column.matches(vocabulary.POWER) else "Wh"
    likeliest = likeliest if size > _MOST_KW_A_HOME else f"k{likeliest}"
    problem = f"the unit of {column} is unclear (median {size:.4g}, every {step / 60:g} min). "
    named = any(map(column.matches, (vocabulary.POWER, vocabulary.ENERGY, vocabulary.METER)))
    either = step != 3600 and (not named or re.search(r"\b(load|last|demand)\b", column.words))
    unclear = bool(either or _MOST_KW_A_HOME < size * 3600 / step < _LEAST_W_A_HOME)
    reading.ask(problem + _GIVE_UNIT, "base_load_unit", likeliest, placeholder="UNIT" * unclear)
    return likeliest


def _homes_a_meter(reading: Reading, mean_kw: float, meters: int, households: int) -> int:
    given = reading.options.base_load_homes
    if given or mean_kw <= _MOST_KW_A_HOME:
        if not given and meters == 1:
            reading.note("the series is taken as one home's (see --base-load-homes)")
        return given or 1
    if mean_kw > 2 * _MOST_KW_A_HOME * (households if meters == 1 else 1):
        reading.ask(
            f"a mean of {mean_kw:,.4g} kW is too much for a home or this street. Give "
            "--base-load-homes N for the homes that it covers, or --base-load-unit.",
            "base_load_homes",
            str(round(mean_kw)),
            placeholder="N",
        )
    elif meters == 1:
        reading.warn(
            f"a mean of {mean_kw:.3g} kW is too much for one home, so it was taken as the total "
            f"of the street's {households}. If it covers another number, give --base-load-homes."
        )
    return households if meters == 1 else 1
