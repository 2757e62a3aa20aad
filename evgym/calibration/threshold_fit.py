"""The paper's fit of the threshold model to a demand envelope (eq. 23 to 26)."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from evgym.calibration.sample import busiest_days, typical_drivers
from evgym.calibration.timeline import DAY_HOURS, Floats, Timeline, hours_in_bins

ENVELOPE_DAYS = 28
"""Eq. 26 takes a quarter of the range for the standard deviation, which suits about 28 days."""

# Any of these keeps eq. 25 positive definite on a tree of degree 3, and each distinct value costs
# the simulator one factorisation.
_CORRELATIONS = np.round(np.arange(0.0, 0.351, 0.05), 2)
# A share of exactly 0 or 1 would put the mean threshold at infinity.
_SMALLEST_SHARE = 1e-4


@dataclass(frozen=True)
class Envelope:
    """The lowest and highest total demand of some drivers in each slot of the day (Fig. 6)."""

    low_kw: Floats
    high_kw: Floats
    drivers: int
    days: range

    @property
    def midline_kw(self) -> Floats:
        """The demand that the model's mean must match (eq. 23)."""
        return (self.low_kw + self.high_kw) / 2

    @property
    def std_kw(self) -> Floats:
        """The standard deviation that the model should have (eq. 26)."""
        return (self.high_kw - self.low_kw) / 4


@dataclass(frozen=True)
class ThresholdFit:
    """The model's parameters for each slot of the day, and how near its spread comes.

    Attributes:
        charging_share: The chance that a household charges at the reference price.
        correlation: The correlation of neighbours' thresholds (r in eq. 25).
        too_wide: Slots where the envelope is wider than the largest correlation can make it.
        too_narrow: Slots where it is narrower than independent households would make it.
    """

    charging_share: Floats
    correlation: Floats
    too_wide: int
    too_narrow: int


def demand_envelope(
    timeline: Timeline, drivers: int, charger_kw: float, slots_per_day: int
) -> Envelope:
    """The envelope of typical drivers over the busiest 28 days, charging on arrival.

    A car draws `charger_kw` until it has its session's energy or leaves.
    """
    days = busiest_days(timeline, ENVELOPE_DAYS)
    chosen = typical_drivers(timeline, days, drivers)
    rows = np.isin(timeline.driver, chosen)
    start = timeline.plug_in[rows]
    end = np.minimum(start + timeline.energy_kwh[rows] / charger_kw, timeline.plug_out[rows])
    start, end = np.clip(np.array([start, end]) - days.start * DAY_HOURS, 0, len(days) * DAY_HOURS)
    slot_hours = DAY_HOURS / slots_per_day
    energy_kwh = hours_in_bins(start, end, charger_kw, slot_hours, len(days) * slots_per_day)
    demand_kw = energy_kwh.reshape(len(days), slots_per_day) / slot_hours
    return Envelope(demand_kw.min(axis=0), demand_kw.max(axis=0), len(chosen), days)


def fit_threshold(envelope: Envelope, charger_kw: float) -> ThresholdFit:
    """Match eq. 26: the mean exactly, and the variance as nearly as a tree's correlation can."""
    share = envelope.midline_kw / (envelope.drivers * charger_kw)
    share = np.clip(share, _SMALLEST_SHARE, 1 - _SMALLEST_SHARE)
    wanted = (envelope.std_kw / charger_kw) ** 2
    reachable = count_variance(share, _CORRELATIONS[:, None], envelope.drivers)
    nearest = np.abs(reachable - wanted).argmin(axis=0)
    return ThresholdFit(
        charging_share=np.round(share, 4),
        correlation=_CORRELATIONS[nearest],
        too_wide=int((wanted > reachable[-1]).sum()),
        too_narrow=int((wanted < reachable[0]).sum()),
    )


def count_variance(share: Floats, correlation: Floats, households: int) -> Floats:
    """The variance of the number charging, when thresholds correlate along a tree's edges."""
    slope = np.sqrt((1 - correlation) / (1 + correlation))
    both_charge = share - 2 * special.owens_t(special.ndtri(share), slope)
    return households * share * (1 - share) + 2 * (households - 1) * (both_charge - share**2)
