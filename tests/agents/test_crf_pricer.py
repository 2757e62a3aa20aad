"""The three presets as agents."""

import itertools
import pickle

import numpy as np
import pytest

from evgym import EVPricingEnv, seeds
from evgym_agents import make_agent, make_reference

PRESETS = ["crf", "logistic", "crf-plus"]


def play(env, agent, episode=0):
    """Each info key over an episode from a cold start."""
    agent.reset(seed=episode)
    observation, _ = env.reset(seed=seeds.validation(episode))
    infos = []
    for _ in range(env.facts.slots):
        action = agent.act(observation)
        assert action in env.action_space
        observation, _, _, _, info = env.step(action)
        infos.append(info)
    return {key: np.array([info[key] for info in infos]) for key in infos[0]}


@pytest.mark.parametrize("pricing", ["uniform", "zone", "household"])
@pytest.mark.parametrize("scenario", ["threshold", "crf", "deadline", "street"])
def test_every_preset_earns_in_every_scenario_and_mode(scenario, pricing):
    env = EVPricingEnv(scenario, pricing=pricing, days=1)
    for name in PRESETS:
        slots = play(env, make_agent(name, env))
        assert slots["profit"].sum() > 0, name
        assert slots["prices"].min() > 0, name


def test_crf_earns_more_than_the_fixed_tariffs():
    env = EVPricingEnv("threshold")
    crf, flat, tou = (play(env, make_agent(name, env))["profit"] for name in ("crf", "flat", "tou"))
    assert crf.sum() > max(flat.sum(), tou.sum())


def test_crf_plus_keeps_the_promise_that_crf_breaks():
    env = EVPricingEnv("threshold", days=28)
    plus, safe = (
        [play(env, agent, episode) for episode in range(3)]
        for agent in (make_agent("crf-plus", env), make_reference("oracle-safe", env))
    )
    # 12,096 slots at ε = 0.1% bring 12 overloads on average, and over 24 once in a thousand runs.
    assert sum(np.count_nonzero(slots["overload_kwh"]) for slots in plus) <= 24
    earned, possible = (sum(slots["profit"].sum() for slots in runs) for runs in (plus, safe))
    assert earned > 0.9 * possible
    assert np.mean(play(env, make_agent("crf", env))["overload_kwh"] > 0) > 0.005


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.parametrize(("share", "limit_kw"), [(0, 5), (1, 5), (1, 30)])
def test_nobody_or_everybody_charging_is_no_trap(name, share, limit_kw):
    env = EVPricingEnv("threshold", charging_share=share, limit_kw=limit_kw)
    agent = make_agent(name, env)
    prices = play(env, agent)["prices"]
    assert prices.min() >= 0.4 - 1e-6
    assert all(np.isfinite(array).all() for array in agent.learner.state().values())
    if share:
        assert (prices[-100:] == 2).all()
        assert agent.infeasible_slots > 0.9 * len(prices)


@pytest.mark.parametrize("name", ["crf", "crf-plus"])
def test_constraints_hold_in_every_slot(name):
    env = EVPricingEnv("crf", pricing="household", days=2)
    ceilings, zones = np.linspace(1.5, 2.0, 13), np.arange(13) // 2
    rules = {"ceilings": ceilings, "zones": zones, "max_change": 0.05, "max_spread": 0.2}
    prices = play(env, make_agent(name, env, **rules))["prices"]
    assert (prices <= ceilings + 1e-6).all()
    assert (prices[:, 0:12:2] == prices[:, 1::2]).all()
    assert np.abs(np.diff(prices, axis=0)).max() == pytest.approx(0.05, abs=1e-6)
    assert np.ptp(prices, axis=1).max() == pytest.approx(0.2, abs=1e-6)


def test_seeing_the_cars_helps():
    seeing, blind = (
        play(env, make_agent("crf-plus", env))
        for env in (
            EVPricingEnv("street", pricing="household", visibility=visibility)
            for visibility in ("connected", "meter")
        )
    )
    assert seeing["profit"].sum() > blind["profit"].sum()
    assert np.mean(seeing["overload_kwh"] > 0) < 0.005


def test_crf_plus_runs_on_loops():
    grid = [(i, i + 1) for i in range(25) if i % 5 < 4] + [(i, i + 5) for i in range(20)]
    env = EVPricingEnv("threshold", edges=grid, correlation=0.2)
    slots = play(env, make_agent("crf-plus", env))
    assert np.mean(slots["overload_kwh"] > 0) < 0.005
    assert slots["profit"].sum() > 50


def test_a_clique_is_priced_safely():
    """Its messages may not settle, so this ends only because a decision's sweeps are bounded."""
    clique = list(itertools.combinations(range(8), 2))
    env = EVPricingEnv("threshold", households=8, edges=clique, correlation=0.3, limit_kw=6, days=1)
    assert np.count_nonzero(play(env, make_agent("crf-plus", env))["overload_kwh"]) <= 1


@pytest.mark.parametrize(("name", "share"), [("crf", 0.5), ("crf-plus", 0.85)])
def test_a_lone_household_is_priced_for_profit(name, share):
    """Without an intercept, `crf` cannot fit both the level of demand and its slope."""
    settings = {"households": 1, "limit_kw": 5, "cost_quadratic": 0, "charging_share": 0.3}
    env = EVPricingEnv("threshold", **settings)
    agent = make_agent(name, env)
    earned = play(env, agent)["profit"].sum()
    assert earned > share * play(env, make_reference("oracle-safe", env))["profit"].sum()
    assert agent.infeasible_slots == 0


def test_crf_plus_finds_demand_under_a_ceiling_far_above_it():
    env = EVPricingEnv("threshold", price_ceiling=10, days=14)
    earned, possible = (
        play(env, agent)["profit"][-1008:].sum()
        for agent in (make_agent("crf-plus", env), make_reference("oracle-safe", env))
    )
    assert earned > 0.8 * possible


def test_reset_and_pickling_repeat_a_run():
    env = EVPricingEnv("crf", pricing="household", days=1)
    agent = make_agent("crf-plus", env)
    first = play(env, agent)
    np.testing.assert_equal(play(env, pickle.loads(pickle.dumps(agent))), first)
