"""When drivers plug in: a rate for each type, times a weight for each hour of the week."""

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from evgym.calibration.quantiles import row_of
from evgym.calibration.timeline import (
    DAY_HOURS,
    WEEK_DAYS,
    WEEK_HOURS,
    Floats,
    Indices,
    Timeline,
    hours_in_bins,
)

_PRIOR_PLUG_INS = 0.5
_MOST_PLUG_INS_PER_WEEK = 500.0
_SURE_HAZARD = 6.0
_SCALING_ROUNDS = 25


def hourly_weights(timeline: Timeline, kind: Indices) -> Floats:
    """The relative rates of plugging in while away, with mean 1.

    This is a Poisson regression on hour and type, solved by scaling the two in turn. Without the
    types, the night would look too quiet, because mostly rare users are still away by then.
    """
    hours_away = np.array([_hours_away(timeline, kind == k) for k in range(kind.max() + 1)])
    by_hour = np.bincount((timeline.plug_in % WEEK_HOURS).astype(np.intp), minlength=WEEK_HOURS)
    by_type = np.bincount(kind)
    fewest_hours = by_type * WEEK_HOURS / _MOST_PLUG_INS_PER_WEEK
    weights = np.ones(WEEK_HOURS)
    for _ in range(_SCALING_ROUNDS):
        rates = by_type / np.maximum(hours_away @ weights, fewest_hours)
        weights = _smoothed_ratio(by_hour, rates @ hours_away)
    return weights


def rate_while_away(plug_ins_per_week: float, weights: Floats, stay_hours: Floats) -> float:
    """The rate per week away at which a driver plugs in `plug_ins_per_week` times a calendar week.

    In the steady state, an hour's plug-ins are its rate times the chance of being away, which
    earlier hours' plug-ins and stays fix: a linear system.

    Args:
        plug_ins_per_week: The count to match.
        weights: The hourly weights.
        stay_hours: Typical stays for each row of the quantile tables.
    """
    occupancy = _occupancy(stay_hours)

    def surplus(rate: float) -> float:
        hazard = _saturated(rate * weights / WEEK_HOURS, occupancy.diagonal())
        plug_ins = np.linalg.solve(np.eye(WEEK_HOURS) + hazard[:, None] * occupancy, hazard)
        return float(plug_ins.sum()) - plug_ins_per_week

    # Once the usual hour is all but certain, a higher rate only adds plug-ins at unusual ones.
    most = min(_MOST_PLUG_INS_PER_WEEK, _SURE_HAZARD * WEEK_HOURS / float(weights.max()))
    if surplus(most) <= 0:
        return most
    return float(optimize.brentq(surplus, 0.0, _MOST_PLUG_INS_PER_WEEK, rtol=1e-6))


def _saturated(hazard: Floats, own_hour: Floats) -> Floats:
    """Hazards that keep the linear system true where a driver is nearly sure to come in an hour.

    With long stays, an hour has 1 - exp(-hazard) plug-ins. The system gives hazard / (1 + hazard
    / 2), which is as good for a small hazard, but tends to 2.
    """
    pressure = np.maximum(hazard * own_hour, 1e-9)
    return np.where(pressure > 0.2, hazard * np.tanh(pressure) / pressure, hazard)


def _occupancy(stay_hours: Floats) -> Floats:
    """The share of hour i that a car spends plugged in because it arrived in hour j."""
    count = stay_hours.shape[1]
    minute = np.arange(count) % 7 / 7 + 1 / 14
    by_lag = [hours_in_bins(minute, minute + row, 1 / count, 1.0, WEEK_HOURS) for row in stay_hours]
    rows = row_of(np.arange(WEEK_HOURS, dtype=float))
    return np.column_stack([np.roll(by_lag[row], hour) for hour, row in enumerate(rows)])


def _smoothed_ratio(plug_ins: Indices, expected: Floats) -> Floats:
    """Plug-ins over those expected at a flat rate; a barely seen hour follows its time of day."""
    daily_plug_ins = plug_ins.reshape(-1, DAY_HOURS).sum(axis=0)
    daily_expected = expected.reshape(-1, DAY_HOURS).sum(axis=0)
    daily = np.tile(daily_plug_ins / np.maximum(daily_expected, 0.1), WEEK_DAYS)
    weights = (plug_ins + _PRIOR_PLUG_INS * daily) / (expected + _PRIOR_PLUG_INS)
    return weights / weights.mean()


def _hours_away(timeline: Timeline, rows: NDArray[np.bool_]) -> Floats:
    """The hours that the sessions in `rows` own and spend unplugged, by hour of the week."""
    before, after = timeline.away_from[rows], timeline.away_until[rows]
    plug_in = np.maximum(timeline.plug_in[rows], before)
    plug_out = np.maximum(timeline.plug_out[rows], before)
    return hours_in_bins(np.r_[before, plug_out], np.r_[plug_in, after], 1.0, 1.0, WEEK_HOURS)
