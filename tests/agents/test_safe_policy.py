"""`ppo-safe` as it is shipped, and the adaptive policy's file."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import evgym
from evgym import InputError
from evgym_agents import UnfitAgentError, make_agent
from evgym_agents.learned import load_policy, shipped_safe_policy, shipped_seeds
from evgym_agents.learned.weights import Weights

SAMPLE = Path(__file__).parents[1] / "formats" / "policy-v2.npz"
SHIPPED = [
    ("threshold", "uniform"),
    ("crf", "uniform"),
    ("street", "uniform"),
    ("street", "household"),
    ("suburb", "uniform"),
    ("suburb", "household"),
    ("feeder", "household"),
]


def play(world, act, episodes):
    """The mean return, and the overload rate over ε."""
    envs = evgym.EVPricingVectorEnv(episodes, world)
    observations, totals = envs.reset(seed=0)[0], np.zeros(2)
    for _ in range(world.slots):
        observations, rewards, _, _, info = envs.step(act(observations))
        totals += rewards.mean(), info["cost"].mean() / world.slots / world.grid.risk
    return totals


@pytest.mark.parametrize(("name", "pricing"), SHIPPED)
def test_each_was_trained_on_its_scenario_as_it_is_and_kept_epsilon(name, pricing):
    world = evgym.load_scenario(name, pricing=pricing)
    facts = evgym.PublicFacts(world)
    for seed in shipped_seeds(facts, safe=True):
        notes = shipped_safe_policy(facts, seed).training
        assert notes["verdict"] == "kept" and f"--scenario {name}" in notes["command"]
        assert notes["scenario_fingerprint"] == world.fingerprint(), "retrain: the scenario changed"


@pytest.mark.parametrize(
    ("name", "overrides"),
    [("threshold", {"threshold_spread": 0.25}), ("crf", {"price_weights": (-2.8, -0.8)})],
)
def test_from_meters_alone_it_finds_the_safe_price_of_other_drivers(name, overrides):
    world = evgym.load_scenario(name, **overrides)
    policy = shipped_safe_policy(evgym.PublicFacts(world))
    assert 0.6 < play(world, policy.act_batch, 128)[1] < 1.3


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("street", {"low_price": (0.096, 0.176), "high_price": (0.28, 0.52)}),
        ("street", {"households": 100, "days": 3}),
        ("suburb", {"days": 5}),
        ("feeder", {"days": 3}),
    ],
)
def test_with_a_price_each_it_earns_more_than_the_flat_price_and_seldom_overloads(name, overrides):
    world = evgym.load_scenario(name, pricing="household", **overrides)
    env = evgym.EVPricingEnv(world)
    safe, flat = (play(world, make_agent(x, env).act_batch, 16) for x in ("ppo-safe", "flat"))
    assert safe[0] > flat[0] and safe[1] < 1


@pytest.mark.parametrize(("name", "pricing"), SHIPPED[1:4] + SHIPPED[-1:])
def test_a_copy_acts_as_a_single_agent_and_each_episode_starts_afresh(name, pricing):
    envs = evgym.EVPricingVectorEnv(5, name, pricing=pricing, days=1)
    batched, single = make_agent("ppo-safe", envs), make_agent("ppo-safe", envs)
    for episode in range(2):
        observations = envs.reset(seed=episode)[0]
        single.reset()
        for _ in range(envs.facts.slots):
            actions = batched.act_batch(observations)
            np.testing.assert_array_equal(single.act(observations[3]), actions[3])
            observations = envs.step(actions)[0]


@pytest.mark.parametrize(
    ("name", "overrides", "cause"),
    [
        ("threshold", {"risk": 0.0001}, "risk = 0.001.*train --safe"),
        ("suburb", {"notice_hours": 24}, "price_ceiling = 0.45"),
        ("street", {"visibility": "meter"}, "visibility = connected"),
        ("street", {"price_ceiling": 0.5}, "price_ceiling = 0.7"),
        ("feeder", {"pricing": "zone"}, "on a feeder"),
        ("deadline", {}, "No safe policy"),
    ],
)
def test_where_it_cannot_be_right_it_says_so(name, overrides, cause):
    with pytest.raises(UnfitAgentError, match=cause):
        make_agent("ppo-safe", evgym.EVPricingEnv(name, **overrides))


def test_an_observation_that_is_not_finite_is_refused():
    env = evgym.EVPricingEnv("street")
    with pytest.raises(InputError, match="finite"):
        make_agent("ppo-safe", env).act(env.reset(seed=0)[0] * np.nan)


def test_the_second_format_gives_the_actions_that_it_gave_when_it_was_written():
    facts = evgym.EVPricingEnv("suburb", pricing="household", households=8).facts
    policy = load_policy(SAMPLE, facts)
    with np.load(SAMPLE.with_name("policy-v2-actions.npz")) as expected:
        actions = [policy.act(observation) for observation in expected["observations"]]
        np.testing.assert_allclose(actions, expected["actions"], atol=1e-4)


@pytest.mark.parametrize("name", ["prior", "encoder.weight", "direct.weight", "context.bias"])
def test_an_array_of_the_wrong_shape_is_an_error_that_names_the_file(name, tmp_path):
    facts = evgym.EVPricingEnv("suburb", pricing="household").facts
    weights = Weights.load(SAMPLE)
    arrays = weights.arrays | {name: weights.arrays[name][1:]}
    dataclasses.replace(weights, arrays=arrays).save(tmp_path / "bad.npz")
    with pytest.raises(InputError, match=r"bad\.npz do not fit"):
        load_policy(tmp_path / "bad.npz", facts)
