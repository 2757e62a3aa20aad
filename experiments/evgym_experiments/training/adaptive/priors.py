"""What a harness starts from: figures of the whole population, found by trying prices on it."""

import numpy as np
from scipy import special

from evgym import EVPricingVectorEnv, Scenario, seeds
from evgym_agents.learned.adaptive import drivers
from evgym_agents.learned.adaptive.guards import PriceEach
from evgym_agents.learned.adaptive.meters import safe_shares
from evgym_experiments.training.adaptive.worlds import another_street

# The streets in training count their worlds up from 0, and stay below this.
FIRST_WORLD = 2**23
_PRICES = np.geomspace(0.02, 1, 64)
_WORLDS_A_PRICE = 4
_SLOPES = (1.0, 30.0)
_HOUSEHOLDS = 1000
_ROUNDS = 2
_DAYS = 14


def prior_of_meters(scenario: Scenario, run: int, memory_hours: float) -> np.ndarray:
    """The line of the log-odds of charging against the log price, near the price that is safe."""
    world = scenario.override({"vary": {}})
    envs = EVPricingVectorEnv(_WORLDS_A_PRICE * len(_PRICES), world)
    facts, worlds = envs.facts, np.arange(envs.num_envs) % _WORLDS_A_PRICE
    envs.reset(seed=[seeds.training(run, FIRST_WORLD + int(index)) for index in worlds])
    lowest = world.tariff.price_floor / world.tariff.price_ceiling
    prices = lowest + (1 - lowest) * _PRICES
    actions = facts.to_action(prices.repeat(_WORLDS_A_PRICE)[:, None] * world.tariff.price_ceiling)
    slots, charged = min(facts.slots, 7 * facts.slots_per_day), np.zeros(envs.num_envs)
    for _ in range(slots):
        charged += facts.layout.read(envs.step(actions)[0], "last_charging").sum(axis=1)
    offers = slots * facts.households * _WORLDS_A_PRICE
    odds = special.logit((charged.reshape(len(_PRICES), -1).sum(axis=1) + 0.5) / (offers + 1))
    room_kw = world.grid.limit_kw - np.mean(world.grid.base_load_kw)
    fitting = int(np.clip(room_kw / facts.charger_kw.mean(), 0, facts.households))
    misses = np.abs(odds - special.logit(safe_shares(facts)[fitting]))
    near, log_prices = np.argsort(misses, kind="stable")[:4], np.log(prices)
    slope = np.clip(-np.polyfit(log_prices[near], odds[near], 1)[0], *_SLOPES)
    return np.array([odds[near].mean() + slope * log_prices[near].mean(), slope, memory_hours])


def prior_of_drivers(scenario: Scenario, run: int, one_price: bool) -> np.ndarray:
    """The mean and covariance of drivers' weights over many streets, by rounds of random offers.

    Each round starts from the last one's result, as in expectation-maximisation.
    """
    world = another_street(scenario, 1, seeds.training(run, FIRST_WORLD))
    world = world.override({"pricing": "household"})
    copies = max(_HOUSEHOLDS // world.households, 2)
    envs, generator = EVPricingVectorEnv(copies, world), np.random.default_rng(run)
    facts = envs.facts
    prior = drivers.vague_prior(facts.tariff.reference_price / facts.tariff.price_ceiling)
    for turn in range(_ROUNDS):
        harness = PriceEach(facts, prior, copies)
        observations, _ = envs.reset(seed=seeds.training(run, FIRST_WORLD + turn * copies))
        habits = harness.reference * generator.uniform(0.7, 2, (24, copies, facts.households))
        for slot in range(min(facts.slots, _DAYS * facts.slots_per_day)):
            cars = len(harness.read(observations).cars)
            actions = harness.post(generator.normal(1.5, 1.5, (cars, 1)), 0.0)
            if one_price:  # under which drivers do not come to expect the ceiling
                idle = facts.layout.read(observations, "energy_needed_kwh") <= 0
                usual = 2 * habits[int(slot * facts.slot_hours) % 24] - 1
                actions = np.where(idle, usual, actions)
            observations = envs.step(actions)[0]
        beliefs = harness.beliefs.reshape(-1, drivers.TERMS + 1, drivers.TERMS)
        means, doubts = beliefs[:, drivers.MEAN], beliefs[:, : drivers.MEAN]
        covariance = np.cov(means.T) + doubts.mean(axis=0)
        prior = np.vstack([covariance, means.mean(axis=0), [harness.noises.mean()] * drivers.TERMS])
    return prior
