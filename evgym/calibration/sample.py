"""Choosing a stretch of a file, and a street's worth of its drivers."""

import numpy as np

from evgym.calibration.timeline import DAY_HOURS, Indices, Timeline

_OFFSETS = (np.arange(32) + 0.5) / 32


def busiest_days(timeline: Timeline, length: int, *, from_monday: bool = False) -> range:
    """The `length` days in a row with the most plug-ins; all the days, if there are fewer."""
    step = 7 if from_monday else 1
    first = 0 if from_monday else timeline.days.start
    plug_ins = np.bincount((timeline.plug_in // DAY_HOURS).astype(np.intp))[first:]
    plug_ins = np.pad(plug_ins, (0, -len(plug_ins) % step))
    length = min(length, len(plug_ins))
    totals = np.convolve(plug_ins, np.ones(length, dtype=np.intp), mode="valid")
    start = first + step * int(totals[::step].argmax())
    return range(start, start + length)


def typical_drivers(timeline: Timeline, days: range, count: int) -> Indices:
    """Up to `count` drivers who were active on `days`, and who together are like all of those.

    They are evenly spaced from light users to heavy. Of the ways to space them, this takes the one
    whose energy by hour of plug-in is nearest to that of all; a random 25 are often far from it.
    """
    start, end = days.start * DAY_HOURS, days.stop * DAY_HOURS
    inside = (start <= timeline.plug_in) & (timeline.plug_in < end)
    cell = timeline.driver * DAY_HOURS + (timeline.plug_in % DAY_HOURS).astype(np.intp)
    hourly_kwh = np.bincount(cell, timeline.energy_kwh * inside, timeline.drivers * DAY_HOURS)
    # Running totals make plug-ins an hour apart count as nearly alike.
    running_kwh = hourly_kwh.reshape(-1, DAY_HOURS).cumsum(axis=1)
    present = np.flatnonzero(running_kwh[:, -1] > 0)
    count = min(count, len(present))
    overlap = np.clip(timeline.away_until, start, end) - np.clip(timeline.away_from, start, end)
    coverage = np.round(timeline.sum_by_driver(overlap)[present] / (end - start), 6)
    # Those who were there throughout, or failing that the `count` who were there longest.
    eligible = present[coverage >= np.sort(coverage)[-count]]
    by_energy = eligible[np.argsort(running_kwh[eligible, -1], kind="stable")]
    ranks = ((np.arange(count) + _OFFSETS[:, None]) * len(eligible) / count).astype(np.intp)
    typical_kwh = running_kwh[eligible].mean(axis=0)
    misses = [np.abs(running_kwh[by_energy[row]].mean(axis=0) - typical_kwh).sum() for row in ranks]
    return np.sort(by_energy[ranks[np.argmin(misses)]])
