"""The adaptive policy's running statistics and guards, with no network."""

import itertools

import numpy as np
import pytest
from scipy import special

import evgym
from evgym_agents.learned.adaptive import drivers
from evgym_agents.learned.adaptive.guards import OnePrice, PriceEach
from evgym_agents.learned.adaptive.meters import Meters

VAGUE = drivers.vague_prior(0.22 / 0.7)


def play(envs, harness, moves, margin=0.0):
    """Each slot's info, with `moves` made from the view."""
    observations = envs.reset(seed=0)[0]
    for _ in range(envs.facts.slots):
        actions = harness.post(moves(harness.read(observations)), margin)
        observations, *_, info = envs.step(actions)
        yield info


@pytest.mark.parametrize(("households", "spread"), [(25, 0.3), (60, 0.6)])
def test_unmoved_the_meters_find_the_price_that_overloads_with_chance_epsilon(households, spread):
    world = {"charging_share": 0.15, "correlation": 0, "risk": 0.02, "threshold_spread": spread}
    envs = evgym.EVPricingVectorEnv(64, "threshold", households=households, days=4, **world)
    harness = Meters(envs.facts, np.array([-5.0, 7.0, 300.0]), 64)
    costs = [info["cost"] for info in play(envs, harness, lambda _: np.zeros((64, 1)))]
    assert np.mean(costs[144:]) == pytest.approx(0.02, rel=0.2)


def test_one_price_is_raised_until_the_enumerated_chance_of_an_overload_is_allowed():
    envs = evgym.EVPricingVectorEnv(8, "street", days=2, limit_kw=22, risk=0.005)
    harness, chances = OnePrice(envs.facts, VAGUE, 8), []
    for info in play(envs, harness, lambda _: np.tile([-10.0, 0.0], (8, 1))):
        for copy, price in enumerate(info["prices"][:, 0] / 0.7):
            cars = harness.waiting[harness.firsts[copy] : harness.firsts[copy + 1]]
            if 0.1 < price < 0.99 and len(cars) <= 9:
                yes = special.expit(1.7 * (cars["limit"] - price) / cars["deviation"])
                answers = np.array(list(itertools.product((0, 1), repeat=len(cars))))
                over = answers @ cars["power_kw"] > 22 - info["base_load_kw"][copy]
                chances.append(np.where(answers, yes, 1 - yes).prod(axis=1) @ over)
    # A street may take four times ε in a slot that could overload. The load is counted in bins.
    assert len(chances) > 200 and 0.7 < np.median(chances) / 0.02 <= 1
    assert np.quantile(chances, 0.95) < 0.022


@pytest.mark.parametrize(("name", "margin"), [("street", 0.0), ("feeder", 3.0)])
def test_with_a_price_each_no_move_breaks_a_limit(name, margin):
    world = evgym.load_scenario(name, pricing="household", days=2, high_price=(0.35, 0.55))
    envs, rng = evgym.EVPricingVectorEnv(8, world), np.random.default_rng(0)
    infos = list(
        play(
            envs,
            PriceEach(envs.facts, VAGUE, 8),
            lambda view: rng.normal(-3, 3, (len(view.cars), 1)),
            margin,
        )
    )
    envs.reset(seed=0)
    cheap = [envs.step(-np.ones((8, world.households)))[4] for _ in range(world.slots)]
    assert sum(x["cost"].sum() for x in infos) == 0 < sum(x["cost"].sum() for x in cheap)
    assert sum(x["ev_load_kw"].sum() for x in infos) > 0.9 * sum(
        x["ev_load_kw"].sum() for x in cheap
    )


def test_the_beliefs_find_what_each_driver_pays():
    world = evgym.load_scenario("street", pricing="household", days=14)
    envs, rng = evgym.EVPricingVectorEnv(8, world), np.random.default_rng(0)
    harness = PriceEach(envs.facts, VAGUE, 8)
    list(play(envs, harness, lambda view: rng.normal(1, 1.5, (len(view.cars), 1))))
    levels = 0.7 * np.median(harness.beliefs[:, :, drivers.MEAN, 0], axis=0)
    low = world.behaviour.willingness(world)[0]
    assert np.quantile(np.abs(levels - low), 0.75) < 0.012  # a few hardly ever plug in


def test_the_price_of_waiting_is_that_of_the_dearest_slot_needed():
    rng, scratch = np.random.default_rng(0), (np.empty(24, np.float32), np.empty(24, np.int32))
    for _ in range(50):
        usual, start, left = rng.random(24), rng.integers(96), rng.integers(1, 90)
        needed, hours = rng.integers(1, left + 1), np.arange(start, start + left) // 4
        by_slot = usual[hours % 24] + 0.025 * 0.3 * (hours - hours[0])
        found = drivers.price_of_waiting(usual, start / 4, left / 4, needed / 4, 0.3, *scratch)
        assert found == pytest.approx(min(np.sort(by_slot)[needed - 1], 1), abs=1e-6)
