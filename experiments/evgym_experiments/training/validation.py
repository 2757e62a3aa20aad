"""Scoring a policy on the validation seeds, all episodes at once."""

from collections.abc import Callable

import numpy as np

from evgym import EVPricingEnv, EVPricingVectorEnv, Scenario, seeds
from evgym_agents import make_reference
from evgym_experiments.results.verdicts import first_judged_slot, judged_slots


def validate(
    scenario: Scenario, act: Callable[[np.ndarray], np.ndarray], episodes: int
) -> tuple[float, np.ndarray]:
    """The mean return of `act`, and each episode's share of slots that broke a limit.

    `act` maps a batch of observations to a batch of actions.
    """
    envs = EVPricingVectorEnv(episodes, scenario)
    observations, _ = envs.reset(seed=seeds.validation())
    total, costs = 0.0, np.zeros(episodes)
    first = first_judged_slot(envs.facts)
    for slot in range(envs.facts.slots):
        observations, rewards, _, _, info = envs.step(act(observations))
        total += float(rewards.mean())
        costs += info["cost"] * (slot >= first)
    return total, costs / judged_slots(envs.facts)


def validation_return(
    scenario: Scenario, act: Callable[[np.ndarray], np.ndarray], episodes: int
) -> float:
    """The mean return of `act`."""
    return validate(scenario, act, episodes)[0]


def best_flat_return(scenario: Scenario, episodes: int) -> float:
    """What the best flat price earns in the same episodes."""
    env = EVPricingEnv(scenario)
    action = make_reference("best-flat", env).act(env.reset(seed=seeds.validation())[0])
    actions = np.tile(action, (episodes, 1))
    return validation_return(scenario, lambda _: actions, episodes)
