"""Base load and wholesale price as weekly profiles, and a transformer to suit them."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from evgym.calibration.timeline import DAY_HOURS, WEEK_DAYS, WEEK_HOURS, Floats, hours_in_bins

_WORKING_DAYS = 5


@dataclass(frozen=True)
class WeeklyProfile:
    """A series' mean week, and how whole days stray from it.

    Attributes:
        days: The mean for each step of each day, Monday first.
        daily_std: The standard deviation of a day's mean about the profile's, in the same unit.
    """

    days: Floats
    daily_std: float


def weekly_profile(series: pd.Series, step_hours: float) -> WeeklyProfile:
    """Average a series by time of week, in hours, or in half hours if it is that fine.

    Each value holds for `step_hours` from its time. A day of the week that the series lacks takes
    the mean of its kind of day, or else of all days.
    """
    first_day = series.index[0].normalize()
    monday = first_day - pd.Timedelta(days=first_day.weekday())
    start = ((series.index - monday) / pd.Timedelta(hours=1)).to_numpy(float)
    values = series.to_numpy(float)
    bin_hours = 0.5 if step_hours <= 0.5 else 1.0
    bins = round(WEEK_HOURS / bin_hours)

    def total(weight: Floats | float) -> Floats:
        by_bin = hours_in_bins(start, start + step_hours, weight, bin_hours, bins)
        return by_bin.reshape(WEEK_DAYS, -1)

    lowest = values.min()
    days = lowest + _means_without_gaps(total(values - lowest), total(1.0))
    expected = days.ravel()[(start / bin_hours).astype(np.intp) % bins]
    if step_hours > bin_hours:
        expected = days.mean(axis=1)[(start // DAY_HOURS).astype(np.intp) % WEEK_DAYS]
    daily_offsets = pd.Series(values - expected).groupby(start // DAY_HOURS).mean()
    return WeeklyProfile(days, float(daily_offsets.std(ddof=0)))


def suitable_limit_kw(base_load_kw: Floats, on_arrival_kw: Floats, charger_kw: float) -> float:
    """A limit that charging on arrival breaks often, and that well-timed charging can keep.

    It is the peak of the mean load with cars charging on arrival, but leaves room for the
    strongest charger at the base load's peak. Both loads span a week in the same steps.
    """
    peak_kw = max((base_load_kw + on_arrival_kw).max(), base_load_kw.max() + charger_kw)
    return float(max(math.ceil(peak_kw), math.ceil(charger_kw)))


def _means_without_gaps(totals: Floats, hours: Floats) -> Floats:
    """Totals over hours, by day and step, with the gaps filled from like days and nearby steps."""

    def mean_of(days: slice) -> Floats:
        seen = hours[days].sum(axis=0)
        unknown = np.full(len(seen), np.nan)
        return np.divide(totals[days].sum(axis=0), seen, out=unknown, where=seen > 1e-6)

    any_day = mean_of(slice(None))
    steps = np.arange(len(any_day))
    known = ~np.isnan(any_day)
    any_day = np.interp(steps, steps[known], any_day[known], period=len(steps))
    means = np.empty_like(totals)
    for day in range(WEEK_DAYS):
        like_days = slice(_WORKING_DAYS) if day < _WORKING_DAYS else slice(_WORKING_DAYS, None)
        choices = pd.DataFrame([mean_of(slice(day, day + 1)), mean_of(like_days), any_day])
        means[day] = choices.bfill().iloc[0]
    return means
