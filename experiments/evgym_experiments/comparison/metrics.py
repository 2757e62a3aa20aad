"""From an episode's trace to its record, and from many records to intervals."""

import math
from typing import Any

import numpy as np

import evgym
from evgym_experiments.comparison.episode import Trace
from evgym_experiments.comparison.intervals import (
    BURST_HOURS,
    Interval,
    mean_interval,
    rare_interval,
    rate_interval,
)

METRICS = (
    "return",
    "profit",
    "overload_rate",
    "overload_kwh",
    "unmet_share",
    "peak_kw",
    "mean_price",
    "price_paid",
    "delivered_kwh",
    "unmet_kwh",
    "worst_tenth_unmet_share",
    "worst_tenth_price_paid",
    "infeasible_share",
)
"""Each is measured in every episode, and is NaN where it does not apply."""

# A plan that sits exactly on the limit can be over it by a solver's rounding.
_NEGLIGIBLE_KWH = 1e-9


def slots_per_period(facts: evgym.PublicFacts) -> int:
    """The step in which learning is shown: a day, or about an hour of a one-day episode."""
    if facts.slots > facts.slots_per_day:
        return facts.slots_per_day
    return next(x for x in range(math.ceil(1 / facts.slot_hours), 1441) if facts.slots % x == 0)


def record_episode(trace: Trace, facts: evgym.PublicFacts) -> dict[str, Any]:
    """What is kept of an episode: its metrics, and a few short series for the report."""
    slots = trace.slots
    overloaded = slots["overload_kwh"] > _NEGLIGIBLE_KWH
    days, periods = (-1, facts.slots_per_day), (-1, slots_per_period(facts))
    series = {
        "day_price": slots["price"].reshape(days).mean(axis=0),
        "day_bill": (slots["revenue"] + slots["refund"]).reshape(days).mean(axis=0),
        "day_load_kw": slots["load_kw"].reshape(days).mean(axis=0),
        "day_peak_kw": _hourly_highest(slots["load_kw"].reshape(days).max(axis=0)),
        "day_base_load_kw": slots["base_load_kw"].reshape(days).mean(axis=0),
        "period_return": slots["reward"].reshape(periods).sum(axis=1),
        "period_overload_rate": overloaded.reshape(periods).mean(axis=1),
        "daily_profit": slots["profit"].reshape(days).sum(axis=1),
    }
    infeasible = math.nan if trace.infeasible_slots is None else trace.infeasible_slots
    metrics = {
        "return": slots["reward"].sum(),
        "profit": slots["profit"].sum(),
        "overload_rate": overloaded.mean(),
        "overload_kwh": slots["overload_kwh"][overloaded].sum(),
        "peak_kw": slots["load_kw"].max(),
        "mean_price": slots["price"].mean(),
        "infeasible_share": infeasible / facts.slots,
        **_drivers_side(trace),
    }
    return {
        "metrics": {key: float(metrics[key]) for key in METRICS},
        "series": {key: values.tolist() for key, values in series.items()},
    }


def summarise(episodes: dict[str, np.ndarray], facts: evgym.PublicFacts) -> dict[str, Interval]:
    """Each metric's mean over the episodes, with the interval that suits its kind."""
    intervals = {key: mean_interval(values).clip(0, math.inf) for key, values in episodes.items()}
    for key in ("return", "profit"):
        intervals[key] = mean_interval(episodes[key])
    for key in ("overload_rate", "infeasible_share"):
        if not np.isnan(episodes[key]).any():
            intervals[key] = rate_interval(episodes[key], facts.slots, facts.slot_hours)
    burst_kwh = BURST_HOURS * float(np.mean(facts.charger_kw))
    intervals["overload_kwh"] = rare_interval(episodes["overload_kwh"], burst_kwh)
    if facts.has_sessions:
        intervals["unmet_kwh"] = rare_interval(episodes["unmet_kwh"], burst_kwh)
        needed_kwh = intervals["delivered_kwh"].mean + intervals["unmet_kwh"].mean
        for key, part in (("unmet_share", 1.0), ("worst_tenth_unmet_share", 0.1)):
            burst = burst_kwh / max(part * needed_kwh, burst_kwh)
            intervals[key] = rare_interval(episodes[key], burst).clip(0, 1)
    return intervals


def _hourly_highest(day: np.ndarray) -> np.ndarray:
    hour = np.arange(len(day)) * 24 // len(day)
    highest = np.full(24, -np.inf)
    np.maximum.at(highest, hour, day)
    return highest[hour]


def _drivers_side(trace: Trace) -> dict[str, float]:
    needed_kwh = trace.delivered_kwh + trace.unmet_kwh
    return {
        "delivered_kwh": trace.delivered_kwh.sum(),
        "unmet_kwh": trace.unmet_kwh.sum(),
        "unmet_share": _share(trace.unmet_kwh, needed_kwh, 0.0),
        "price_paid": _share(trace.paid, trace.delivered_kwh, math.nan),
        "worst_tenth_unmet_share": _worst_tenth(trace.unmet_kwh, needed_kwh, 0.0),
        "worst_tenth_price_paid": _worst_tenth(trace.paid, trace.delivered_kwh, math.nan),
    }


def _share(amounts: np.ndarray, energy_kwh: np.ndarray, without_energy: float) -> float:
    return amounts.sum() / energy_kwh.sum() if energy_kwh.sum() > 0 else without_energy


def _worst_tenth(amounts: np.ndarray, energy_kwh: np.ndarray, without_energy: float) -> float:
    """The amount per kWh over the tenth of households, of those with energy, where it is most."""
    active = energy_kwh > _NEGLIGIBLE_KWH
    amounts, energy_kwh = amounts[active], energy_kwh[active]
    worst = np.argsort(-amounts / energy_kwh, kind="stable")[: math.ceil(amounts.size / 10)]
    return _share(amounts[worst], energy_kwh[worst], without_energy)
