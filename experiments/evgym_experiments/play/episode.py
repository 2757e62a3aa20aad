"""One agent through one episode, slot by slot."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

import evgym
from evgym_agents.hindsight import plan_in_hindsight
from evgym_experiments.play.recording import COLUMNS, Recording
from evgym_experiments.results.records import NEGLIGIBLE_KWH, OPTIONAL_COLUMNS, Trace


def run_episode(
    env: gym.Env,
    agent: Any,
    seed: int,
    *,
    per_household: bool = False,
    after_step: Callable[[dict[str, Any]], object] | None = None,
) -> Trace:
    """Play the world of `seed`. The agent is not reset, so it keeps what it has learned.

    Args:
        env: An `EVPricingEnv`.
        agent: Anything with `act(observation)`.
        seed: The world's seed.
        per_household: Keep every household's prices and decisions too.
        after_step: Called with each slot's info, before the agent has seen its outcome.
    """
    before = getattr(agent, "infeasible_slots", None) or 0
    observation, info = env.reset(seed=seed)
    recording, over = Recording(env, info, 1, per_household), False
    while not over:
        observation, reward, terminated, truncated, info = env.step(agent.act(observation))
        over = terminated or truncated
        recording.add(reward, info)
        if after_step is not None:
            after_step(info)
    after = getattr(agent, "infeasible_slots", None)
    return recording.finish(None if after is None else np.array([after - before]))[1][0]


def trace_hindsight(scenario: evgym.Scenario, seed: int) -> Trace:
    """The episode under direct control. No price is posted: `price` is what a kWh is billed at."""
    plan = plan_in_hindsight(scenario, seed)
    price, delivered_kwh = plan["prices"].mean(axis=1), plan["household_kwh"]
    broken = 1.0 * (plan["overload_kwh"] > NEGLIGIBLE_KWH)
    known = {"price": price, "cost": broken, "settlement": np.zeros_like(price), **plan}
    slots = {key: known[key] for key in (*COLUMNS, *OPTIONAL_COLUMNS) if key in known}
    paid = price @ plan["household_kw"] * scenario.slot_hours
    lost = plan.get("lost_past_the_cut", 0.0)
    return Trace(slots, delivered_kwh, plan["household_unmet_kwh"], paid, lost_past_the_cut=lost)
