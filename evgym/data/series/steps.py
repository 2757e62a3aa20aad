"""The length of a series' steps, and bringing the series onto one step."""

import numpy as np
import pandas as pd

from evgym.data.cells.stamps import DAY_SECONDS
from evgym.data.reading import Reading
from evgym.data.series.axis import Axis
from evgym.data.tables.quantities import Quantity, median_size, read_quantity
from evgym.data.tables.table import Column, Table
from evgym.data.zones import as_datetimes

_ROUND_STEPS = 60 * np.array([1, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720, 1440])


def stacked(table: Table, columns: list[Column]) -> Quantity:
    """The values of several columns, one column after another."""
    together = Column(columns[0].name, [chunk for column in columns for chunk in column.chunks])
    lines = np.tile(table.lines, len(columns))
    others = [column for column in table.columns if column not in columns]
    return read_quantity(Table(others, lines, table.reading, table.separator), together)


def without_placeholders(reading: Reading, values: np.ndarray) -> np.ndarray:
    """The values, with NaN for the likes of 99999 and -999, which meters write for none."""
    sizes = np.abs(values)
    nines = np.isin(np.floor(sizes), 10.0 ** np.arange(4, 10) - 1) | (np.ceil(values) == -999)
    stand_ins = nines & (sizes > 10 * median_size(values[~nines]))
    if stand_ins.any():
        reading.warn(
            f"{stand_ins.sum():,} values like {values[stand_ins][0]:.0f} were taken to stand for "
            "no value, and left out."
        )
    return np.where(stand_ins, np.nan, values)


def ordered_points(table: Table, axis: Axis, values: np.ndarray, homes: np.ndarray) -> pd.DataFrame:
    """Each dated value as a point (see `checks`), by home and time."""
    copies = len(values) // len(axis.times.local)
    points = pd.DataFrame(
        {
            "home": homes,
            "instant": np.tile(axis.times.instant, copies),
            "local": np.tile(axis.times.local, copies),
            "value": values,
            "line": np.resize(table.lines, len(values)),
            "seconds": np.nan if axis.seconds is None else np.tile(axis.seconds, copies),
        }
    ).dropna(subset="instant")
    if points["value"].isna().all():
        raise table.reading.error("no row has both a time and a value.")
    points = points.sort_values(["home", "instant"], kind="stable", ignore_index=True)
    if usual_step(points) >= 240:
        # Meters that report a few seconds late are still on their step.
        points[["instant", "local"]] = (points[["instant", "local"]] / 60).round() * 60
    return points


def gaps_to_next(points: pd.DataFrame) -> pd.Series:
    """The seconds from each point to its home's next one."""
    return -points["instant"].diff(-1).where(points["home"].diff(-1) == 0)


def usual_step(points: pd.DataFrame) -> float:
    """The median time between a home's points, in seconds; NaN if there is no second point."""
    gaps = gaps_to_next(points)
    return float(gaps[gaps > 0].quantile(0.5, "lower"))


def step_lengths(points: pd.DataFrame) -> pd.Series | None:
    """Each point's step in seconds, which may change on the way; None if they are irregular.

    A step counts once it comes three times running, so a missing row does not lengthen one.
    """
    gaps = gaps_to_next(points)
    gaps = gaps[gaps > 0]
    third = (gaps == gaps.shift(1)) & (gaps == gaps.shift(2))
    steady = third | third.shift(-1, fill_value=False) | third.shift(-2, fill_value=False)
    usual = usual_step(points)
    if steady.mean() < 0.5:
        regular = (gaps == usual).mean() > 0.6
        return pd.Series(usual, points.index) if regular else None
    lengths = gaps.where(steady).reindex(points.index)
    by_home = lengths.groupby(points["home"]).ffill().groupby(points["home"]).bfill()
    return by_home.fillna(usual)


def common_step(reading: Reading, points: pd.DataFrame, lengths: pd.Series | None) -> float:
    """The step, in seconds, that every part of the series can be averaged onto."""
    step = usual_step(points)
    if np.isnan(step):
        raise reading.error("it has only one time; a series needs at least two.")
    if step > DAY_SECONDS + 3600:
        raise reading.error(
            f"its times are {step / DAY_SECONDS:.3g} days apart; at most one day will do. If day "
            f"and month were mixed up, give {reading.layout_flag('date_order', 'ORDER')}."
        )
    if step > 6 * 3600:
        reading.warn(f"its times are {step / 3600:.3g} h apart, so it shows no daily shape.")
    if lengths is None:
        return float(_ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / step)).argmin()])
    shares = lengths.value_counts(normalize=True)
    return max(60.0, min(float(shares[shares >= min(0.02, shares.max())].index.max()), DAY_SECONDS))


def marks_end(reading: Reading, axis: Axis, points: pd.DataFrame) -> bool:
    """Whether each time is the end of its step: by the option, the layout, or the days' limits."""
    if given := reading.setting("time_marks", ("start", "end")):
        return given == "end"
    step, first, last = usual_step(points), points["local"].min(), points["local"].max()
    # Where an hour 0 held the total and is gone, the hours are left that run from 1 to 24.
    opened_by_total = first - step == np.nanmin(axis.times.local)
    from_one = opened_by_total and (first - step) % DAY_SECONDS == last % DAY_SECONDS == 0
    marks = "end" if from_one else axis.marks or _marks_by_days(reading, axis, step)
    if marks == "end":
        reading.note(f"a time is its step's end (see {reading.layout_flag('time_marks', 'start')})")
    return marks == "end"


def _marks_by_days(reading: Reading, axis: Axis, step: float) -> str:
    """Days from 00:15 to 00:00 list ends. Days from 01:00 to 00:00 may be another zone's days."""

    def runs_from(first: float, times: np.ndarray) -> bool:
        limits = np.rint(np.array([np.nanmin(times), np.nanmax(times) + step]) / 60) * 60
        return bool((limits % DAY_SECONDS == first).all())

    assert axis.written is not None
    late_as_written = runs_from(step, axis.written)
    if runs_from(0, axis.written) or not (late_as_written or runs_from(step, axis.times.local)):
        return "start"
    utc_days = axis.times.zoned and runs_from(0, axis.times.instant)
    if step != 3600 and not utc_days:
        return "end"
    marks, other = ("end", "start") if late_as_written and not utc_days else ("start", "end")
    reading.warn(
        "its days run from one step after midnight, so either a time is its step's end or they "
        f"are another zone's days. A time was taken as the {marks}; if that is wrong, give "
        f"{reading.layout_flag('time_marks', other)}."
    )
    return marks


def at_starts(points: pd.DataFrame, lengths: pd.Series) -> pd.DataFrame:
    """Points that are timed by the ends of their steps, moved to the starts."""
    # Where a step follows on from the one before, that one's end is right across a clock change.
    follows = gaps_to_next(points).shift(1) == lengths
    return points.assign(local=points["local"].shift(1).where(follows, points["local"] - lengths))


def on_step(points: pd.DataFrame, step: float) -> pd.Series:
    """The mean over homes of each home's mean in each step of the local clock."""
    known = points.dropna(subset="value")
    start = (known["local"] // step * step).rename("start")
    means = known.groupby([start, "home"])["value"].mean().groupby("start").mean()
    return pd.Series(means.to_numpy(), as_datetimes(means.index.to_numpy()))


def describe(series: pd.Series, step: float) -> str:
    """The step and the period, for the headline."""
    every = f"{step / 3600:g} h" if step >= 3600 else f"{step / 60:g} min"
    return f"every {every} from {series.index[0]:%Y-%m-%d} to {series.index[-1]:%Y-%m-%d}"


def period(series: pd.Series) -> dict[str, str]:
    """The starts of the first and last steps, for the summary."""
    return {"first": series.index[0].isoformat(), "last": series.index[-1].isoformat()}


def repeats(times: np.ndarray, *labels: np.ndarray) -> float:
    """The share of dated rows that repeat an earlier row's time and labels."""
    rows = pd.DataFrame(dict(enumerate([times, *labels])))[np.isfinite(times)]
    return float(rows.duplicated().mean()) if len(rows) else 0.0
