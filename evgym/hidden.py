"""The explicit route to what agents must not see: for references, bounds and analysis."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evgym.behaviours.base import Behaviour
from evgym.behaviours.true_crf import CRFHouseholds
from evgym.core.state import NEEDED, SLOTS_LEFT
from evgym.env import EVPricingEnv
from evgym.errors import InputError
from evgym.scenario import Scenario
from evgym.scenario.facts import PublicFacts
from evgym.simulator import Simulator
from evgym.vector import EVPricingVectorEnv

__all__ = ["Sessions", "behaviours", "crf_weights", "sessions"]


@dataclass(frozen=True)
class Sessions:
    """All that an episode will bring, whatever the prices.

    Attributes:
        household: Each session's household.
        arrival: Its first slot. A car that is already there when the episode starts has 0.
        departure: The slot after its last, which may lie beyond the episode.
        energy_kwh: What it needs at `arrival`.
        base_load_kw: The base load in each slot.
        wholesale_price: The wholesale price in each slot.
        home_base_load_kw: On a feeder, each home's part of the base load, one row a slot.
        waiting_cost: Where drivers have one, what an hour's delay of a kWh costs in each session.
            If it changes during the stay, this is the lowest.
    """

    household: NDArray[np.int64]
    arrival: NDArray[np.int64]
    departure: NDArray[np.int64]
    energy_kwh: NDArray[np.float64]
    base_load_kw: NDArray[np.float64]
    wholesale_price: NDArray[np.float64]
    home_base_load_kw: NDArray[np.float64] | None = None
    waiting_cost: NDArray[np.float64] | None = None


def sessions(scenario: Scenario, seed: int) -> Sessions:
    """The sessions of the episode that `reset(seed=seed)` starts."""
    simulator = Simulator(scenario, 1)
    simulator.reset([seed])
    state = simulator.state
    needed, left = state.cars[NEEDED, :, 0], state.cars[SLOTS_LEFT, :, 0]
    action = np.ones((1, PublicFacts(scenario).action_size), np.float32)
    was_away = np.ones(scenario.households, np.bool_)
    outcome, ledger = simulator.allocate(), simulator.books.ledger
    found, conditions, by_home, costs = [], [], [], []
    for slot in range(scenario.slots):
        arrived = np.flatnonzero(was_away & (left > 0)).tolist()
        found += [
            (household, slot, slot + left[household], needed[household]) for household in arrived
        ]
        conditions.append((ledger.base_load_kw[0], ledger.wholesale_price[0]))
        if simulator.feeder is not None:
            by_home.append(simulator.feeder.base_kw[0].copy())
        costs.append(np.minimum(state.waiting_cost, state.highest_price)[:, 0])
        was_away = left <= 1
        simulator.step(action, outcome)
    table = np.array(found, np.float64).reshape(-1, 4).T
    base_kw, wholesale = np.array(conditions).T
    household, arrival, departure = table[:3].astype(np.int64)
    slot_kwh = scenario.behaviour.charger_powers_kw(scenario.households) * scenario.slot_hours
    energy_kwh = table[3] * slot_kwh[household]
    homes_kw = np.array(by_home) if by_home else None
    waiting_cost = None
    if scenario.behaviour.has_stakes:
        per_hour = np.array(costs, np.float64).T / scenario.slot_hours
        stays = zip(household, arrival, departure, strict=True)
        waiting_cost = np.array([per_hour[h, start:end].min() for h, start, end in stays])
    return Sessions(
        household, arrival, departure, energy_kwh, base_kw, wholesale, homes_kw, waiting_cost
    )


def crf_weights(env: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The true price weights and edge weights in the coming slot of a `crf` world.

    For a vector environment, each has a row a copy.
    """
    households = _simulator(env).households
    if not isinstance(households, CRFHouseholds):
        raise InputError("Only an environment with the crf behaviour has true weights.")
    weights = households.weights.copy()
    weights = weights[0] if isinstance(env.unwrapped, EVPricingEnv) else weights
    return weights[..., : households.count], weights[..., households.count :]


def behaviours(env: Any) -> list[Behaviour]:
    """Each copy's behaviour in the current episode, with what `vary` and `options` made of it."""
    simulator = _simulator(env)
    if not simulator.seeded:
        raise InputError("No episode is running; call reset() first.")
    return [simulator.settings.of_copy(copy) for copy in range(simulator.state.copies)]


def cars(env: Any) -> NDArray[np.float32]:
    """The live `State.cars`, for compiled code. Columns past the last copy are padding."""
    return _simulator(env).state.cars


def lost_past_the_cut(env: Any) -> NDArray[np.float64]:
    """What each copy's settled sessions cost their drivers, beyond what the reward holds.

    That is their bills above the reference price, and their waiting. It is 0 until the end.
    """
    return _simulator(env).lost_past_the_cut


def _simulator(env: Any) -> Simulator:
    inner = getattr(env, "unwrapped", None)
    if not isinstance(inner, EVPricingEnv | EVPricingVectorEnv):
        raise InputError(f"env: expected a single or native vector EVPricing-v0, but got {env!r}.")
    return inner._simulator
