"""The planner, and the bound that no pricer may beat."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evgym
from evgym_agents import make_agent, make_reference
from evgym_agents.hindsight import plan_in_hindsight
from evgym_agents.planner import beliefs


def play(envs, act, seed):
    """Each copy's return and overload energy."""
    observations, totals = envs.reset(seed=seed)[0], 0
    for _ in range(envs.facts.slots):
        observations, rewards, *_, info = envs.step(act(observations))
        totals += np.array([rewards, info["overload_kwh"]])
    return totals


@given(
    st.integers(0, 2**32),
    st.sampled_from(["street", "deadline"]),
    st.fixed_dictionaries(
        {
            "limit_kw": st.floats(2, 20),
            "wholesale_price": st.lists(st.floats(-0.5, 0.5), min_size=1, max_size=3),
            "bill_base_load": st.booleans(),
            "revenue_cap": st.none() | st.floats(0.05, 1),
            "unmet_per_kwh": st.floats(0, 2),
        }
    ),
)
def test_no_pricer_beats_hindsight(seed, name, settings):
    small = {"households": 6, "days": 1, "slot_minutes": 60, "visibility": "connected"}
    envs = evgym.EVPricingVectorEnv(21, name, pricing="household", **small, **settings)
    bound = plan_in_hindsight(envs.scenario, seed)["reward"].sum()
    flat = np.linspace(-1, 1, 21)[:, None].repeat(6, axis=1)
    for act in (lambda _: flat, make_agent("planner", envs).act):
        assert play(envs, act, [seed] * 21)[0].max() <= bound + 1e-6


def test_hindsight_equals_the_best_of_all_schedules():
    wholesale, sessions = [0.3, -0.1, 0.05, 0.4], [(0, 3, 2), (1, 3, 2)]  # arrival, stay, need
    scenario = evgym.load_scenario(
        "street",
        **{"households": 2, "days": 1, "slot_minutes": 360, "limit_kw": 1, "cost_quadratic": 0},
        **{"base_load_kw": 0, "wholesale_price": wholesale, "wholesale_daily_std": 0},
        overload_per_kwh=0.2,
        drivers=[{"plug_ins_per_week": 1, "charger_kw": 1}] * 2,
        replay={"weeks": 1, "household": [0, 1], "arrival_hour": [0, 6]}
        | {"stay_hours": [18, 18], "energy_kwh": [12, 12]},
    )
    returns = []
    for choice in itertools.product([0, 1], repeat=6):
        load, unmet = np.zeros(4), []
        for (arrival, stay, need), kw in zip(sessions, (choice[:3], choice[3:]), strict=True):
            load[arrival : arrival + stay] += kw
            unmet.append(need - sum(kw))
        if min(unmet) >= 0:
            margin = load @ (0.22 - 0.08 - np.array(wholesale))
            returns.append(6 * (margin - 0.2 * (load - 1).clip(0).sum() - 0.5 * sum(unmet)))
    assert plan_in_hindsight(scenario, 0)["reward"].sum() == pytest.approx(max(returns))


def test_the_planner_closes_most_of_the_gap_and_cuts_overload():
    envs = evgym.EVPricingVectorEnv(12, "street", pricing="household")
    flat = envs.facts.to_action(np.full((12, 1), make_reference("best-flat", envs).prices))
    base, base_overload = play(envs, lambda _: flat, 0).mean(axis=1)
    planned, overload = play(envs, make_agent("planner", envs).act, 0).mean(axis=1)
    bound = np.mean([plan_in_hindsight(envs.scenario, seed)["reward"].sum() for seed in range(12)])
    assert base < 0.6 * bound
    assert planned - base > 0.7 * (bound - base) and overload < 0.1 * base_overload


def test_a_batch_is_priced_as_each_copy_alone():
    settings = {"scenario": "street", "pricing": "zone", "days": 1}
    envs, one = evgym.EVPricingVectorEnv(3, **settings), evgym.EVPricingVectorEnv(1, **settings)
    together = play(envs, make_agent("planner", envs).act, 5)[0]
    alone = [play(one, make_agent("planner", one).act, seed)[0, 0] for seed in (5, 6, 7)]
    assert together == pytest.approx(alone)


def test_beliefs_converge_on_what_a_driver_pays():
    generator = np.random.default_rng(0)
    belief, noise = beliefs.prior(1, 1, 0.3), np.array([beliefs.FIRST_NOISE])
    for urgency, price in generator.uniform(0.01, 1, (4000, 2, 1, 1)):
        charged = price < 0.2 + 0.6 * urgency**2 + generator.normal(0, 0.03)
        beliefs.learn(belief, noise, urgency, price, charged.astype(float))
    assert belief[0, 0, :2] == pytest.approx([0.2, 0.6], abs=0.03)
    assert noise == pytest.approx(0.03, abs=0.012)
