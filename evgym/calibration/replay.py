"""A stretch of the recorded sessions, in the form that a street scenario replays."""

from typing import Any

import numpy as np

from evgym.calibration.sample import busiest_days, typical_drivers
from evgym.calibration.timeline import DAY_HOURS, WEEK_DAYS, WEEK_HOURS, Floats, Timeline


class Stretch:
    """The sessions of up to `households` typical drivers in the busiest `weeks` whole weeks.

    Attributes:
        days: The days taken.
        drivers: The drivers taken.
        rows: For each session, whether it is taken.
    """

    def __init__(self, timeline: Timeline, households: int, weeks: int) -> None:
        self._timeline = timeline
        self.days = busiest_days(timeline, weeks * WEEK_DAYS, from_monday=True)
        self.drivers = typical_drivers(timeline, self.days, households)
        self._arrival_hour = (timeline.plug_in - self.days.start * DAY_HOURS).round(3)
        inside = (self._arrival_hour >= 0) & (self._arrival_hour < len(self.days) * DAY_HOURS)
        self.rows = np.isin(timeline.driver, self.drivers) & inside

    def on_arrival_kw(self, slots_per_day: int) -> Floats:
        """One driver's mean demand through the week, had every car charged on arrival."""
        energy_kwh = self._timeline.on_arrival_kwh(slots_per_day, self.rows.astype(float))
        driver_weeks = len(self.drivers) * len(self.days) / WEEK_DAYS
        return energy_kwh / driver_weeks / (DAY_HOURS / slots_per_day)

    def settings(self) -> dict[str, Any]:
        """The `drivers` and `replay` of a street scenario's `[behaviour]` table."""
        timeline, drivers, rows = self._timeline, self.drivers, self.rows
        hours_away = timeline.sum_by_driver(timeline.active_hours - timeline.stay_hours)
        rates = np.bincount(timeline.driver) * WEEK_HOURS / np.maximum(hours_away, DAY_HOURS)
        powers_kw = timeline.charger_kw[np.searchsorted(timeline.driver, drivers)]
        return {
            "drivers": [
                {"plug_ins_per_week": round(rate, 2), "charger_kw": max(round(power_kw, 2), 0.01)}
                for rate, power_kw in zip(rates[drivers].tolist(), powers_kw.tolist(), strict=True)
            ],
            "replay": {
                "weeks": len(self.days) // WEEK_DAYS,
                "household": np.searchsorted(drivers, timeline.driver[rows]).tolist(),
                "arrival_hour": self._arrival_hour[rows].tolist(),
                "stay_hours": timeline.stay_hours[rows].round(3).tolist(),
                "energy_kwh": timeline.energy_kwh[rows].round(3).tolist(),
            },
        }
