"""The trained policies that come with evgym: `shipped/MODEL-PRICING/seed-N.npz`."""

import functools
from pathlib import Path

from evgym import InputError, PublicFacts
from evgym_agents.base import UnfitAgentError
from evgym_agents.learned.policy import LearnedPolicy
from evgym_agents.learned.weights import Weights

_FOLDER = Path(__file__).parent / "shipped"


def shipped_policy(facts: PublicFacts, training_seed: int | None = None) -> LearnedPolicy:
    """The shipped PPO policy for this behaviour model.

    Where none was trained for the pricing mode, it is the one that posts one price for all.

    Args:
        facts: The public facts of the street to price.
        training_seed: Which training run to take; by default the best on the validation seeds.

    Raises:
        UnfitAgentError: None was trained for such a street.
        InputError: There is no such training seed.
    """
    runs = _runs(facts)
    if training_seed is None:
        training_seed = max(runs, key=lambda seed: runs[seed].header.training["validation_return"])
    if training_seed not in runs:
        raise InputError(
            f"training_seed: {training_seed!r} is not one of {', '.join(map(str, runs))}."
        )
    return LearnedPolicy(facts, runs[training_seed])


def shipped_seeds(facts: PublicFacts) -> list[int]:
    """The training seeds that `shipped_policy` has for this street."""
    return list(_runs(facts))


def _runs(facts: PublicFacts) -> dict[int, Weights]:
    runs = _load(f"{facts.model}-{facts.pricing}") or _load(f"{facts.model}-uniform")
    if not runs:
        raise UnfitAgentError(
            f"No policy is shipped for {facts.model} households. Train one with `evgym train`."
        )
    return runs


@functools.cache
def _load(name: str) -> dict[int, Weights]:
    runs = map(Weights.load, sorted((_FOLDER / name).glob("*.npz")))
    return {int(run.header.training["seed"]): run for run in runs}
