"""Real demand beside the fitted scenario's: the check on every fit."""

from dataclasses import dataclass

import numpy as np

from evgym import seeds
from evgym.calibration.timeline import Floats
from evgym.scenario import Scenario
from evgym.vector import EVPricingVectorEnv

# Enough for the simulated mean's own noise to be about 1% of it.
_HOUSEHOLD_DAYS = 70_000
_MOST_COPIES = 2048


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


def simulate_demand(scenario: Scenario, price: float, days: int) -> Floats:
    """The cars' mean load in each slot of `days` days at one flat price."""
    copies = min(max(_HOUSEHOLD_DAYS // (scenario.households * days), 1), _MOST_COPIES)
    envs = EVPricingVectorEnv(copies, scenario, days=days, pricing="uniform", visibility="meter")
    actions = np.full((copies, 1), envs.facts.to_action(np.array([price]))[0], np.float32)
    envs.reset(seed=seeds.tuning())
    load_kw = np.array(
        [envs.step(actions)[4]["ev_load_kw"].mean() for _ in range(envs.facts.slots)]
    )
    envs.close()
    return load_kw
