"""Real demand beside the fitted scenario's: the check on every fit."""

from dataclasses import dataclass

import numpy as np

from evgym import seeds
from evgym.behaviours.waiting import Waiting
from evgym.calibration.timeline import Floats
from evgym.scenario import Scenario
from evgym.vector import EVPricingVectorEnv

# Enough for the simulated mean's own noise to be about 1% of it.
_HOUSEHOLD_DAYS = 70_000
_MOST_COPIES = 2048
_TUNING_SEED = seeds.tuning()


@dataclass(frozen=True, eq=False)
class Demand:
    """The cars' mean demand by slot: over a week for `street`, over a day for `threshold`.

    Attributes:
        slots_per_day: The number of slots in a day.
        real_kw: From the sessions; NaN in a part of the week that they do not reach.
        simulated_kw: From the scenario.
        envelope_kw: For `threshold`, the lowest and the highest real demand.
    """

    slots_per_day: int
    real_kw: Floats
    simulated_kw: Floats
    envelope_kw: tuple[Floats, Floats] | None = None

    def daily_kw(self) -> tuple[Floats, Floats]:
        """The real and the simulated mean day, over the slots that have real demand."""
        seen = ~np.isnan(self.real_kw)
        both = np.where(seen, [self.real_kw, self.simulated_kw], 0.0)
        days_seen = seen.reshape(-1, self.slots_per_day).sum(axis=0)
        totals = both.reshape(2, -1, self.slots_per_day).sum(axis=1)
        real, simulated = totals / np.maximum(days_seen, 1)
        return real, simulated

    def agreement(self) -> dict[str, float | None]:
        """The mean days' correlation, their RMS gap over the real mean, and the energy's error."""
        real, simulated = self.daily_kw()
        varies = np.ptp(real) > 0 and np.ptp(simulated) > 0
        mean_kw = max(float(real.mean()), 1e-12)
        return {
            "shape_correlation": float(np.corrcoef(real, simulated)[0, 1]) if varies else None,
            "rms_error": float(np.sqrt(np.mean((simulated - real) ** 2)) / mean_kw),
            "energy_error": float(simulated.mean() / mean_kw - 1),
        }


def simulate(
    scenario: Scenario,
    prices: float | Floats,
    days: int,
    seed: int = _TUNING_SEED,
    household_days: int = _HOUSEHOLD_DAYS,
) -> tuple[Floats, Floats]:
    """The cars' mean load and the chance of overload in each slot, under prices that repeat.

    Args:
        scenario: The world, but for its length.
        prices: One price, or one for each slot of some days.
        days: The number of days to play.
        seed: The first episode's seed.
        household_days: How much to play in all, which sets the number of episodes.
    """
    copies = min(max(household_days // (scenario.households * days), 1), _MOST_COPIES)
    envs = EVPricingVectorEnv(copies, scenario, days=days, pricing="uniform", visibility="meter")
    facts, means = envs.facts, []
    posted = np.take(prices, facts.priced_slots(np.arange(facts.slots)), mode="wrap")
    envs.reset(seed=seed)
    for action in facts.to_action(posted):
        info = envs.step(np.tile(action, (copies, 1)))[4]
        means.append((info["ev_load_kw"].mean(), info["cost"].mean()))
    envs.close()
    load_kw, overloads = np.array(means).T
    return load_kw, overloads


def demand_on_arrival(
    scenario: Scenario, days: int, seed: int = _TUNING_SEED, household_days: int = _HOUSEHOLD_DAYS
) -> Floats:
    """The cars' mean load with no reason to wait: all energy is free from the first slot on."""
    changes: dict[str, float | None] = {"notice_hours": 0, "dimming_floor_kw": None}
    if isinstance(scenario.behaviour, Waiting):  # or their noise would make a few of them wait
        changes["inflexible_share"] = 1
    return simulate(scenario.override(changes), 0.0, days, seed, household_days)[0]
