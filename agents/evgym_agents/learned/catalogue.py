"""The trained policies that come with evgym: `shipped/MODEL-PRICING[-RULE][-safe]/seed-N.npz`."""

import functools
from pathlib import Path

from evgym import InputError, PublicFacts
from evgym_agents.base import UnfitAgentError
from evgym_agents.learned.loading import TrainedPolicy, make_policy
from evgym_agents.learned.weights import Weights

_FOLDER = Path(__file__).parent / "shipped"


def shipped_policy(facts: PublicFacts, training_seed: int | None = None) -> TrainedPolicy:
    """The shipped PPO policy for this behaviour model.

    Where none was trained for the pricing mode, it is the one that posts one price for all.

    Args:
        facts: The public facts of the street to price.
        training_seed: Which training run to take; by default the best on the validation seeds.

    Raises:
        UnfitAgentError: None was trained for such a street.
        InputError: There is no such training seed.
    """
    return make_policy(facts, _choose(_runs(facts, safe=False), training_seed))


def shipped_safe_policy(facts: PublicFacts, training_seed: int | None = None) -> TrainedPolicy:
    """As `shipped_policy`, but trained to keep ε. It refuses any other ε than its own."""
    return make_policy(facts, _choose(_runs(facts, safe=True), training_seed))


def shipped_seeds(facts: PublicFacts, safe: bool = False) -> list[int]:
    """The training seeds that `shipped_policy`, or `shipped_safe_policy`, has for this street."""
    return list(_runs(facts, safe))


def _choose(runs: dict[int, Weights], training_seed: int | None) -> Weights:
    if training_seed is None:
        training_seed = max(runs, key=lambda seed: runs[seed].header.training["validation_return"])
    if training_seed not in runs:
        raise InputError(
            f"training_seed: {training_seed!r} is not one of {', '.join(map(str, runs))}."
        )
    return runs[training_seed]


def _runs(facts: PublicFacts, safe: bool) -> dict[int, Weights]:
    on_feeder = safe and facts.feeder is not None
    rule = "booking" if facts.booking_hours else "notice" if facts.notice_slots else ""
    suffix = "-feeder" * on_feeder + f"-{rule}" * bool(rule) + "-safe" * safe
    runs = _load(f"{facts.model}-{facts.pricing}{suffix}") or _load(
        f"{facts.model}-uniform{suffix}"
    )
    if not runs:
        where = f" on a feeder with {facts.pricing} pricing" * on_feeder
        where += f" under {rule}" * bool(rule)
        raise UnfitAgentError(
            f"No {'safe ' * safe}policy is shipped for {facts.model} households{where}. "
            f"Train one with `evgym train{' --safe' * safe}`."
        )
    return runs


@functools.cache
def _load(name: str) -> dict[int, Weights]:
    runs = map(Weights.load, sorted((_FOLDER / name).glob("*.npz")))
    return {int(run.header.training["seed"]): run for run in runs}
