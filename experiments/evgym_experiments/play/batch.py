"""One agent through many episodes at once, on the native vector env."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import evgym
from evgym_experiments.play.recording import Recording
from evgym_experiments.play.serving import note_progress
from evgym_experiments.results import evening
from evgym_experiments.results.records import Record, Trace

MOST_EPISODES = 256
# A learner's own arithmetic outweighs the cost of a call, so smaller batches lose nothing, and
# they share out better over the cores.
MOST_EPISODES_OF_A_LEARNER = 64
_MOST_CARS = 16_384
_MOST_KEPT_SLOTS = 65_536


def batch_size(facts: evgym.PublicFacts, *, learns: bool, traces: bool = False) -> int:
    """How many episodes to play at once, so that memory is bounded in any scenario."""
    kept_slots = facts.slots if traces else max(facts.slots_per_day, facts.slots // 100)
    most = MOST_EPISODES_OF_A_LEARNER if learns else MOST_EPISODES
    return max(1, min(most, _MOST_CARS // facts.households, _MOST_KEPT_SLOTS // kept_slots))


def warm_up(env: evgym.EVPricingVectorEnv, agent: Any, seeds: Sequence[int]) -> None:
    """Play one unscored episode in each copy."""
    observations, _ = env.reset(seed=seeds)
    for _ in range(env.facts.slots):
        observations = env.step(agent.act_batch(observations))[0]
        note_progress()


def play_batch(
    env: evgym.EVPricingVectorEnv,
    agent: Any,
    seeds: Sequence[int],
    *,
    traced: int = 0,
    per_household: int = 0,
) -> tuple[list[Record], list[Trace]]:
    """Play the worlds of `seeds`, one in each copy. The agent is not reset.

    Args:
        env: It has a copy for each seed.
        agent: Anything with `act_batch` and `infeasible_by_copy`.
        seeds: The worlds' seeds.
        traced: Also give the traces of this many episodes, from the first.
        per_household: How many of those keep every household's prices and decisions too.

    Returns:
        A record for each episode, which does not depend on the other episodes, and the traces.
    """
    before = 0 if agent.infeasible_by_copy is None else agent.infeasible_by_copy.copy()
    observations, info = env.reset(seed=seeds)
    recording = Recording(env, info, traced, per_household)
    moments, seen = evening.slots(env.facts), []
    for slot in range(env.facts.slots):
        observations, rewards, _, _, info = env.step(agent.act_batch(observations))
        recording.add(rewards, info)
        if slot in moments:
            seen.append(observations.copy())
        note_progress()
    after = agent.infeasible_by_copy
    records, traces = recording.finish(None if after is None else after - before)
    for copy, record in enumerate(records if seen else []):
        record["series"] |= evening.read(env.facts, np.array([x[copy] for x in seen]))
    return records, traces
