"""From many episodes' records to intervals."""

import math

import numpy as np

import evgym
from evgym_experiments.results.intervals import (
    BURST_HOURS,
    Interval,
    mean_interval,
    rare_interval,
    rate_interval,
)
from evgym_experiments.results.verdicts import judged_slots


def summarise(episodes: dict[str, np.ndarray], facts: evgym.PublicFacts) -> dict[str, Interval]:
    """Each metric's mean over the episodes, with the interval that suits its kind."""
    intervals = {key: mean_interval(values).clip(0, math.inf) for key, values in episodes.items()}
    for key in ("return", "profit", "welfare"):
        intervals[key] = mean_interval(episodes[key])
    intervals["priced_out_share"] = intervals["priced_out_share"].clip(0, 1)
    for key in ("overload_rate", "infeasible_share", "dimmed_share"):
        if not np.isnan(episodes[key]).any():
            slots = judged_slots(facts) if key == "overload_rate" else facts.slots
            intervals[key] = rate_interval(episodes[key], slots, facts.slot_hours)
    burst_kwh = BURST_HOURS * float(np.mean(facts.charger_kw))
    intervals["overload_kwh"] = rare_interval(episodes["overload_kwh"], burst_kwh)
    if facts.has_sessions:
        intervals["unmet_kwh"] = rare_interval(episodes["unmet_kwh"], burst_kwh)
        needed_kwh = intervals["delivered_kwh"].mean + intervals["unmet_kwh"].mean
        for key, part in (("unmet_share", 1.0), ("worst_tenth_unmet_share", 0.1)):
            burst = burst_kwh / max(part * needed_kwh, burst_kwh)
            intervals[key] = rare_interval(episodes[key], burst).clip(0, 1)
    return intervals
