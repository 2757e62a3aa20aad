"""Learning what each driver will pay, before the policy is trained."""

import numpy as np

from evgym import EVPricingVectorEnv, Scenario, seeds
from evgym_agents.learned.drivers import DriverEstimates

_COPIES = 16
# Training worlds count up from 0, and there are far fewer than this.
_FIRST_WORLD = 2**20
# Offers lean high, so that cars also wait until they are in a hurry.
_OFFERS_ABOVE_GUESS = (-0.08, 0.16)


def survey(scenario: Scenario, run: int, days: int) -> np.ndarray:
    """Each driver's `willingness`, from answers to random offers in this run's training worlds."""
    world = scenario.override({"pricing": "household", "days": days})
    envs = EVPricingVectorEnv(_COPIES, world)
    estimates, generator = DriverEstimates(envs.facts, _COPIES), np.random.default_rng(run)
    observations, _ = envs.reset(seed=seeds.training(run, _FIRST_WORLD))
    for _ in range(world.slots):
        estimates.observe(observations)
        level, rise = np.moveaxis(estimates.willingness, -1, 0)
        shares = level + rise * estimates.urgencies**2
        shares += generator.uniform(*_OFFERS_ABOVE_GUESS, shares.shape)
        observations = envs.step(envs.facts.to_action(shares * world.tariff.price_ceiling))[0]
    return np.median(estimates.willingness, axis=0).astype(np.float32)
