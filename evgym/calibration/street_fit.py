"""The street model's fit: when drivers plug in, for how long, and how much they take."""

from typing import Any

import numpy as np
from scipy import optimize, special, stats

from evgym.calibration import hazards, quantiles
from evgym.calibration.timeline import WEEK_HOURS, Floats, Indices, Timeline

_MOST_TYPES = 25
_FEWEST_SESSIONS_IN_A_TYPE = 8
_ENERGY_SCALES = (0.01, 20.0)


def fit_street(timeline: Timeline, households: int) -> dict[str, Any]:
    """The measured settings of a street scenario's `[behaviour]` table."""
    kind = driver_types(timeline, households)
    row = quantiles.row_of(timeline.plug_in)
    weights = hazards.hourly_weights(timeline, kind)
    stay_table = quantiles.quantile_table(timeline.stay_hours, row)
    mean_kwh = _mean_by(kind, timeline.energy_kwh)
    usual_kwh = timeline.energy_kwh / mean_kwh[kind] * timeline.energy_kwh.mean()
    energy_table = quantiles.quantile_table(usual_kwh, row)
    correlation = quantiles.rank_correlation(timeline.stay_hours, usual_kwh, row)
    stay_hours, energy_kwh = _typical_sessions(stay_table, energy_table, correlation)
    row_share = np.bincount(row, minlength=quantiles.ROWS) / len(row)
    stay_scales = _mean_by(kind, timeline.stay_hours) / (row_share @ stay_hours.mean(axis=1))
    # Weighting by energy keeps the time spent charging, which shapes the load, as it was.
    powers_kw = mean_kwh / _mean_by(kind, timeline.energy_kwh / timeline.charger_kw)
    plug_ins = WEEK_HOURS / np.maximum(_mean_by(kind, timeline.active_hours), 1e-9)
    drivers = []
    for per_week, power_kw, stay_scale, wanted_kwh in zip(
        plug_ins, powers_kw, stay_scales, mean_kwh, strict=True
    ):
        rate = hazards.rate_while_away(per_week, weights, stay_scale * stay_hours)
        room_kwh = power_kw * stay_scale * stay_hours
        drivers.append(
            {
                "plug_ins_per_week": _significant(rate),
                "charger_kw": _significant(power_kw),
                "stay_scale": _significant(stay_scale),
                "energy_scale": _energy_scale(energy_kwh, room_kwh, row_share, wanted_kwh),
            }
        )
    return {
        "plug_in_weights": weights.round(3).tolist(),
        "stay_hours": stay_table.tolist(),
        "energy_kwh": energy_table.tolist(),
        "stay_energy_correlation": correlation,
        "drivers": drivers,
    }


def driver_types(timeline: Timeline, households: int) -> Indices:
    """Each session's type of driver: by charger power, then by how often the driver plugs in.

    Types hold equal shares of the drivers' active time, so one household of each has the file's
    mean demand. A driver at a boundary is split between two types.
    """
    types = min(_MOST_TYPES, households, len(timeline.driver) // _FEWEST_SESSIONS_IN_A_TYPE)
    if types <= 1 or timeline.drivers == 1:
        return np.zeros_like(timeline.driver)
    hours = timeline.active_hours
    rate = (np.bincount(timeline.driver) / timeline.sum_by_driver(hours))[timeline.driver]
    kind = _equal_parts(timeline.charger_kw, hours, types)
    for like_powers in np.array_split(np.arange(types), round(types**0.5)):
        here = np.isin(kind, like_powers)
        kind[here] = like_powers[_equal_parts(rate[here], hours[here], len(like_powers))]
    return np.unique(kind, return_inverse=True)[1]


def _equal_parts(key: Floats, hours: Floats, parts: int) -> Indices:
    """Cut sessions, in the order of `key`, into parts with equal sums of `hours`."""
    order = np.argsort(key, kind="stable")
    middle = np.cumsum(hours[order]) - hours[order] / 2
    part = np.empty(len(key), dtype=np.intp)
    part[order] = np.minimum(middle / max(hours.sum(), 1e-9) * parts, parts - 1)
    return part


def _typical_sessions(
    stay_table: Floats, energy_table: Floats, correlation: float
) -> tuple[Floats, Floats]:
    """Stays and energies that cover the copula evenly, for each row of the tables."""
    points = stats.qmc.Sobol(2, scramble=False).random(512) + 1 / 1024
    first, second = special.ndtri(points).T
    mixed = correlation * first + np.sqrt(1 - correlation**2) * second
    return (
        quantiles.values_at(stay_table, points[:, 0]),
        quantiles.values_at(energy_table, special.ndtr(mixed)),
    )


def _energy_scale(
    energy_kwh: Floats, room_kwh: Floats, row_share: Floats, wanted_kwh: float
) -> float:
    """The scale that gives the real mean energy once sessions are cut to what stays allow."""

    def surplus_kwh(scale: float) -> float:
        return float(row_share @ np.minimum(scale * energy_kwh, room_kwh).mean(axis=1)) - wanted_kwh

    smallest, largest = _ENERGY_SCALES
    if surplus_kwh(smallest) >= 0:
        return smallest
    if surplus_kwh(largest) <= 0:
        return largest
    return _significant(optimize.brentq(surplus_kwh, smallest, largest))


def _mean_by(group: Indices, values: Floats) -> Floats:
    return np.bincount(group, values) / np.bincount(group)


def _significant(value: float) -> float:
    return float(f"{value:.3g}")
