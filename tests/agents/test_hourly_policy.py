"""The hourly policy, which is `ppo-safe` in the towns."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import evgym
from evgym_agents import UnfitAgentError, make_agent
from evgym_agents.learned import load_policy, shipped_safe_policy, shipped_seeds
from evgym_agents.learned.hourly import HourlyPolicy, HourlyScales
from evgym_agents.learned.weights import Setting, Weights

FORMATS = Path(__file__).parents[1] / "formats"
TOWNS = ["town", "town-booking"]


def episode(env, agent):
    """Each slot's observation, action and info."""
    observation, steps = env.reset(seed=0)[0], []
    for _ in range(env.facts.slots):
        seen, action = observation, agent.act(observation)
        observation, *_, info = env.step(action)
        steps.append((seen, action, info))
    return steps


@pytest.mark.parametrize("name", TOWNS)
def test_each_seed_was_trained_on_the_town_as_it_is_and_kept_epsilon(name):
    world = evgym.load_scenario(name)
    facts = evgym.PublicFacts(world)
    assert shipped_seeds(facts, safe=True) == [0, 1, 2]
    for seed in range(3):
        notes = shipped_safe_policy(facts, seed).training
        assert notes["verdict"] == "kept"
        assert notes["scenario_fingerprint"] == world.fingerprint(), "retrain: the scenario changed"


@pytest.mark.parametrize(
    "overrides", [{}, {"notice_hours": 6}, {"notice_hours": 0, "booking_hours": 12}]
)
def test_an_hours_row_sets_that_hours_price(overrides):
    wholesale = np.random.default_rng(0).uniform(0.03, 0.05, (7, 24))
    world = {"days": 8, "slot_minutes": 30, "wholesale_price": wholesale.tolist()} | overrides
    env = evgym.EVPricingEnv("town", **world)
    facts, sample = env.facts, Weights.load(FORMATS / "policy-v3.npz")
    passing_on = np.zeros((HourlyScales(facts).inputs(env.reset()[0][None]).shape[2], 1))
    passing_on[12] = 1 / 3  # the hour's usual wholesale price, less the mean
    header = sample.header.model_copy(update={"trained_on": Setting.of(facts)})
    weights = Weights(header, {"action.weight": passing_on, "action.bias": np.zeros(1)})
    posted = [facts.to_prices(x[1]) for x in episode(env, HourlyPolicy(facts, weights))]
    hours = facts.priced_slots(np.arange(facts.slots)) // 2 % 168
    np.testing.assert_allclose(
        posted, 0.22 + wholesale.ravel()[hours] - wholesale.mean(), atol=1e-6
    )


def test_under_booking_a_full_hour_gets_dearer_than_the_others():
    env = evgym.EVPricingEnv("town-booking")
    layout, observation = env.facts.layout, env.reset(seed=0)[0]
    full = observation.copy()
    full[layout.slices["booked_load_kw"]][12:16] = 25 / layout.scales["booked_load_kw"]
    before, after = make_agent("ppo-safe", env).act_batch(np.stack([observation, full]))
    assert (after - before).argmax() == 3 and after[3] > before[3]


@pytest.mark.parametrize("name", TOWNS)
def test_a_copy_acts_as_a_single_agent_in_other_towns_and_each_episode_starts_afresh(name):
    other = {"households": 40, "limit_kw": 50, "ignoring_share": 0.5, "waiting_cost": 0.015}
    envs = evgym.EVPricingVectorEnv(3, name, days=2, max_episode_steps=130, **other)
    batched, single = make_agent("ppo-safe", envs), make_agent("ppo-safe", envs)
    for seed in range(2):
        observations = envs.reset(seed=seed)[0]
        single.reset()
        for _ in range(130):
            actions = batched.act_batch(observations)
            np.testing.assert_array_equal(single.act(observations[1]), actions[1])
            observations = envs.step(actions)[0]


@pytest.mark.parametrize(
    ("agent", "name", "overrides", "cause"),
    [
        ("ppo", "town", {}, "No policy is shipped for waiting households under notice"),
        ("ppo", "town-booking", {}, "under booking"),
        ("ppo-safe", "town", {"price_floor": 0.05}, "price_floor = 0.1"),
        ("ppo-safe", "town", {"dimming_floor_kw": None}, "dimming = True"),
        ("ppo-safe", "town", {"notice_hours": 12}, "notice_hours = 24"),
        ("ppo-safe", "town-booking", {"booking_hours": 12}, "booking_hours = 24"),
        ("ppo-safe", "suburb", {"price_floor": 0.1}, "price_floor = 0.0"),
        ("ppo", "street", {"dimming_floor_kw": 4.2}, "dimming = False"),
        ("ppo-safe", "threshold", {"rates": [0, 0.5, 1]}, "rates = "),
    ],
)
def test_a_setting_that_it_would_misread_is_refused(agent, name, overrides, cause):
    with pytest.raises(UnfitAgentError, match=cause):
        make_agent(agent, evgym.EVPricingEnv(name, **overrides))


def test_the_third_format_gives_the_actions_that_it_gave_when_it_was_written():
    policy = load_policy(FORMATS / "policy-v3.npz", evgym.EVPricingEnv("town-booking").facts)
    with np.load(FORMATS / "policy-v3-actions.npz") as expected:
        actions = [policy.act(observation) for observation in expected["observations"]]
        np.testing.assert_allclose(actions, expected["actions"], atol=1e-5)


@pytest.mark.parametrize("rule", [{"price_floor": 0.1}, {"booking_hours": 24}, {"dimming": True}])
def test_a_rule_that_earlier_releases_would_overlook_needs_the_third_format(rule):
    old = Weights.load(FORMATS / "policy-v1.npz")
    setting = old.header.trained_on.model_copy(update=rule)
    new = dataclasses.replace(old, header=old.header.model_copy(update={"trained_on": setting}))
    assert (old.version, new.version) == (1, 3)
