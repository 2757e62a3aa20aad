"""A stretch of the recorded sessions, in the form that a street scenario replays."""

from typing import Any

import numpy as np

from evgym.calibration.sample import busiest_days, typical_drivers
from evgym.calibration.timeline import DAY_HOURS, WEEK_DAYS, WEEK_HOURS, Timeline


def replayable_drivers(timeline: Timeline, households: int, weeks: int) -> int:
    """How many of `households` a replay can give a driver of their own."""
    return len(typical_drivers(timeline, _replayed_days(timeline, weeks), households))


def record_replay(timeline: Timeline, households: int, weeks: int) -> tuple[dict[str, Any], range]:
    """The `drivers` and `replay` settings for up to `households` drivers, and the days taken."""
    days = _replayed_days(timeline, weeks)
    chosen = typical_drivers(timeline, days, households)
    arrival_hour = (timeline.plug_in - days.start * DAY_HOURS).round(3)
    rows = np.isin(timeline.driver, chosen)
    rows &= (arrival_hour >= 0) & (arrival_hour < len(days) * DAY_HOURS)
    weeks_away = timeline.sum_by_driver(timeline.active_hours - timeline.stay_hours) / WEEK_HOURS
    rates = np.bincount(timeline.driver) / np.maximum(weeks_away, 1 / WEEK_DAYS)
    powers_kw = timeline.charger_kw[np.searchsorted(timeline.driver, chosen)]
    settings = {
        "drivers": [
            {"plug_ins_per_week": round(rate, 2), "charger_kw": max(round(power_kw, 2), 0.01)}
            for rate, power_kw in zip(rates[chosen].tolist(), powers_kw.tolist(), strict=True)
        ],
        "replay": {
            "weeks": len(days) // WEEK_DAYS,
            "household": np.searchsorted(chosen, timeline.driver[rows]).tolist(),
            "arrival_hour": arrival_hour[rows].tolist(),
            "stay_hours": timeline.stay_hours[rows].round(3).tolist(),
            "energy_kwh": timeline.energy_kwh[rows].round(3).tolist(),
        },
    }
    return settings, days


def _replayed_days(timeline: Timeline, weeks: int) -> range:
    return busiest_days(timeline, weeks * WEEK_DAYS, from_monday=True)
