"""The bound that no pricer may beat."""

import itertools

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import evgym
from evgym import hidden
from evgym_agents import make_agent
from evgym_agents.hindsight import plan_in_hindsight

SMALL = {"days": 1, "slot_minutes": 60, "visibility": "connected", "pricing": "household"}


def best_return(scenario, seed):
    """The most that flat prices, random tariffs, free exports or the planner earn."""
    envs = evgym.EVPricingVectorEnv(21, scenario)
    flat = np.linspace(-1, 1, 21)[:, None].repeat(scenario.households, axis=1)
    generator = np.random.default_rng(0)

    def free_exports(observations):
        return np.where(envs.facts.layout.read(observations, "base_load_kw") < 0, -1, flat)

    def at_random(_):
        return generator.uniform(-1, np.linspace(-1, 1, 21)[:, None], flat.shape)

    returns = []
    for act in (lambda _: flat, at_random, free_exports, make_agent("planner", envs).act_batch):
        observations, total = envs.reset(seed=[seed] * 21)[0], 0
        for _ in range(scenario.slots):
            observations, rewards, *_ = envs.step(act(observations))
            total += rewards
        returns.append(total.max())
    return max(returns)


@given(
    st.integers(0, 2**32),
    st.sampled_from(["street", "deadline", "suburb"]),
    st.fixed_dictionaries(
        {
            "limit_kw": st.floats(2, 20),
            "base_load_kw": st.lists(st.floats(-40, 25), min_size=1, max_size=3),
            "wholesale_price": st.lists(st.floats(-0.5, 0.5), min_size=1, max_size=3),
            "cost_linear": st.floats(-0.2, 0.3),
            "bill_base_load": st.booleans(),
            "revenue_cap": st.none() | st.floats(0.05, 3),
            "unmet_per_kwh": st.floats(0, 2),
            "overload_per_kwh": st.floats(0, 2),
        }
    ),
)
@example(0, "deadline", {"base_load_kw": -30})
@example(0, "deadline", {"base_load_kw": [-30, 20], "revenue_cap": 2.5})
@example(0, "street", {"base_load_kw": [9, -30], "bill_base_load": True, "revenue_cap": None})
@example(0, "suburb", {"base_load_kw": [9, -30], "bill_base_load": True})
def test_no_pricer_beats_hindsight(seed, name, settings):
    scenario = evgym.load_scenario(name, households=6, **SMALL, **settings)
    bound = plan_in_hindsight(scenario, seed)["reward"].sum()
    assert best_return(scenario, seed) <= bound + 1e-4


def test_with_no_cars_the_bound_under_exports_is_reached():
    scenario = evgym.load_scenario("deadline", energy_kwh=(0, 0), base_load_kw=[-30, 5], **SMALL)
    assert plan_in_hindsight(scenario, 0)["reward"].sum() == pytest.approx(best_return(scenario, 0))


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


@pytest.mark.parametrize(
    "settings",
    [
        {"head_cable_a": 50},
        {"source_pu": 0.93},
        {"base_load_kw": [20, -150, 20], "max_voltage_v": 240},
        {"base_load_kw": [20, 2000, 20]},
    ],
    ids=["cable", "floor", "ceiling", "collapse"],
)
def test_on_a_feeder_the_plan_answers_to_the_ac_flow_and_is_not_beaten(settings):
    scenario = evgym.load_scenario("feeder", **SMALL, **settings)
    plan, feeder = plan_in_hindsight(scenario, 3), evgym.PublicFacts(scenario).feeder
    base_kw = hidden.sessions(scenario, 3).home_base_load_kw
    flow = feeder.solve(base_kw + plan["household_kw"], base_kw.clip(0) * feeder.kvar_per_kw)
    assert plan["overload_kwh"].sum() == pytest.approx(flow.excess_kw.sum(), rel=0.03, abs=3)
    free = plan_in_hindsight(scenario.override({"overload_per_kwh": 0}), 3)
    assert best_return(scenario, 3) < plan["reward"].sum() < free["reward"].sum()


def test_a_network_that_never_binds_costs_nothing():
    on_it = evgym.load_scenario("feeder", feeder="european-lv", **SMALL)
    without = on_it.override({"feeder": None, "overload_per_kwh": 0})
    returns = [plan_in_hindsight(each, 0)["reward"].sum() for each in (on_it, without)]
    assert returns[0] == pytest.approx(returns[1])


@pytest.mark.parametrize("name", ["town", "town-booking"])
@pytest.mark.parametrize("settings", [{}, {"inflexible_share": 1, "unmet_per_kwh": 0}])
def test_hindsight_counts_waiting_and_stays_a_bound(name, settings):
    scenario = evgym.load_scenario(name, days=3, slot_minutes=60, limit_kw=22, **settings)
    envs, generator = evgym.EVPricingVectorEnv(64, scenario), np.random.default_rng(0)
    envs.reset(seed=[5] * 64)
    spreads = np.linspace(0, 0.1, 64)[:, None]
    returns = sum(
        envs.step(envs.facts.to_action(generator.normal(0.25, spreads, envs.action_space.shape)))[1]
        for _ in range(scenario.slots)
    )
    plan, careless = (
        plan_in_hindsight(x, 5) for x in (scenario, scenario.override({"delay_weight": 0}))
    )
    assert returns.max() <= plan["reward"].sum() < careless["reward"].sum()
    assert 0 <= plan["delay_cost"].sum() < careless["delay_cost"].sum()


def test_hindsight_gains_nothing_by_dropping_an_impatient_drivers_energy():
    settings = {"inflexible_share": 1, "ignoring_share": 0, "unmet_per_kwh": 0, "limit_kw": 999}
    env = evgym.EVPricingEnv("town", days=3, cost_quadratic=0, **settings)
    env.reset(seed=0)
    on_arrival = sum(env.step(env.facts.to_action(0.22))[1] for _ in range(env.facts.slots))
    plan = plan_in_hindsight(env.scenario, 0)
    assert plan["reward"].sum() == pytest.approx(on_arrival, abs=1e-3)
    assert plan["unmet_kwh"].sum() == 0
