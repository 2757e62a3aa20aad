"""`crf-ahead`: its parts against plain twins, and the whole against its promise."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import evgym
from evgym import seeds
from evgym.core.graph import street_tree
from evgym.crf.graph import arrange, edge_array, restrict, seat
from evgym.crf.messages import propagate
from evgym_agents import UnfitAgentError, make_agent
from evgym_agents.crf_ahead.memory import marginal
from evgym_agents.crf_ahead.outlook import _pour
from evgym_agents.crf_ahead.threats import blank_threats, chance_of_breaking, find_threats
from evgym_agents.limits import Limits

SEEDS = st.integers(0, 10**6)


def play(name, scenario, episodes=8, agent_settings=None, **settings):
    """The mean return, the share of slots that broke a limit, and the agent."""
    envs = evgym.EVPricingVectorEnv(episodes, scenario, **settings)
    agent = make_agent(name, envs, **agent_settings or {})
    observations, total, broken = envs.reset(seed=seeds.validation())[0], 0.0, 0.0
    for _ in range(envs.facts.slots):
        actions = agent.act_batch(observations)
        assert np.abs(actions).max() <= 1
        observations, rewards, _, _, info = envs.step(actions)
        total, broken = total + rewards.mean(), broken + info["cost"].mean()
    return total, broken / envs.facts.slots, agent


@given(SEEDS, st.booleans())
def test_leaving_cars_out_is_the_same_as_holding_them_idle(seed, loop):
    rng = np.random.default_rng(seed)
    edges = edge_array(12, [*street_tree(12, seed), *[(0, 11), (1, 9)] * loop])
    graph, present, places = arrange(12, edges), rng.random(12) < 0.75, np.zeros(12, np.int64)
    fields, couplings = rng.normal(size=12), rng.uniform(-1, 1, len(edges))
    count = seat(present, places)
    among = restrict(graph, places, count, arrange(12, edges))
    if count:
        found = propagate(among, fields[present], couplings).node
        whole = propagate(graph, np.where(present, fields, -80), couplings).node
        assert found == pytest.approx(whole[present], abs=1e-8)


@given(SEEDS, st.integers(1, 4))
def test_the_risk_is_never_below_that_by_enumeration_and_close_to_it(seed, limits):
    rng = np.random.default_rng(seed)
    edges = edge_array(8, street_tree(8, seed))
    fields, couplings = rng.normal(-1, 2, 8), rng.uniform(-0.5, 1, 7)
    kw, rooms = rng.uniform(2, 11, 8), rng.uniform(12, 30, limits)
    per_kw = rng.uniform(0.7, 1, (limits, 8))
    patterns = np.array(list(itertools.product([0, 1], repeat=8)))
    chances = np.exp(patterns @ fields + patterns[:, edges].prod(axis=2) @ couplings)
    chances, shares = chances / chances.sum(), (patterns * kw) @ per_kw.T / rooms

    graph, threats = arrange(8, edges), blank_threats(limits, 8)
    found = find_threats(per_kw, rooms, np.arange(8), kw, threats)
    sheet = propagate(graph, fields, couplings).sheet
    risk = chance_of_breaking(graph, sheet, fields, threats, found, np.inf, True)
    rounded_up = shares + patterns.sum(axis=1, keepdims=True) / 95
    assert chances @ (shares > 1).any(axis=1) - 1e-12 <= risk
    assert risk <= chances @ (rounded_up > 1).sum(axis=1) + 1e-12


def test_loads_that_fit_the_feeders_linear_limits_fit_its_power_flow():
    envs = evgym.EVPricingVectorEnv(3000, "feeder")
    facts, rng = envs.facts, np.random.default_rng(0)
    rows, limits, feeder = envs.reset(seed=0)[0], Limits(facts), facts.feeder
    # Each copy has its own share of cars on each phase, so that some are far out of balance.
    shares = rng.uniform(0, 0.5, (3000, 3))[:, feeder.phase]
    cars_kw = facts.charger_kw * (rng.random(shares.shape) < shares)
    base_kw = facts.layout.read(rows, "home_base_load_kw")
    fits = feeder.solve(base_kw + cars_kw, base_kw * feeder.kvar_per_kw).excess_kw <= 0
    allowed = (cars_kw @ limits.per_kw.T <= limits.rooms(rows)).all(axis=1)
    assert fits[allowed].all()
    assert 0.2 < fits.mean() < 0.9 and allowed.sum() > 0.5 * fits.sum()


@pytest.mark.parametrize("scenario", ["suburb", "feeder"])
def test_it_knows_from_the_observation_whether_a_limit_broke(scenario):
    envs = evgym.EVPricingVectorEnv(40, scenario)
    limits, broken = Limits(envs.facts), 0
    envs.reset(seed=0)
    for _ in range(96):
        rows, _, _, _, info = envs.step(envs.facts.to_action(np.full((40, 1), 0.2)))
        assert (limits.were_broken(rows) == info["cost"]).all()
        broken += info["cost"].sum()
    assert broken > 10


@given(SEEDS, st.integers(0, 96), st.integers(1, 300))
def test_the_marginal_price_is_the_nth_cheapest_slots(seed, start, stay):
    rng = np.random.default_rng(seed)
    prices, needed = rng.integers(0, 12, 24) / 10, rng.integers(1, stay + 1)
    by_slot = np.sort(prices[(start + np.arange(stay)) // 4 % 24])
    assert marginal(prices, start / 4, stay / 4, needed / 4) == by_slot[needed - 1]


def test_energy_is_poured_where_a_quadratic_program_puts_it():
    rng = np.random.default_rng(0)
    costs, most_kw = rng.uniform(0.02, 0.06, 12), np.full(12, 7.0)
    best = minimize(
        lambda kw: 1e3 * (costs @ kw + 0.001 * kw @ kw),
        np.zeros(12),
        bounds=[(0, 7)] * 12,
        constraints={"type": "eq", "fun": lambda kw: kw.sum() - 30},
    )
    raised = costs.copy()
    _pour(raised, most_kw, 30.0, 0.002)
    assert (raised - costs) / 0.002 == pytest.approx(best.x, abs=0.05)


@pytest.mark.parametrize("scenario", ["street", "suburb", "feeder"])
def test_with_a_price_each_it_keeps_the_promise_and_earns_what_the_planner_does(scenario):
    settings = {"pricing": "household", "days": 7}
    earned, risk, _ = play("crf-ahead", scenario, **settings)
    rival, rival_risk, _ = play("planner", scenario, **settings)
    assert risk <= 0.001 < rival_risk
    assert earned > rival - 1


@pytest.mark.parametrize("scenario", ["street", "suburb"])
def test_with_one_price_it_beats_crf_plus(scenario):
    earned, risk, _ = play("crf-ahead", scenario, days=7)
    assert risk < 0.002
    assert earned > play("crf-plus", scenario, days=7)[0] + 15


@pytest.mark.parametrize(
    "settings",
    [
        {"households": 1, "limit_kw": 6, "cost_quadratic": 0.001, "days": 14},
        {"households": 1500, "pricing": "household", "days": 1},
        {"slot_minutes": 120, "pricing": "zone"},
        {"cost_quadratic": 0, "revenue_cap": None, "bill_base_load": True},
        {"edges": [(i, (i + 1) % 25) for i in range(25)], "pricing": "household"},
    ],
)
def test_other_streets_are_priced_safely(settings):
    earned, risk, _ = play("crf-ahead", "street", 2, **{"days": 2} | settings)
    assert earned > 0 and risk < 0.006


def test_where_the_base_load_breaks_the_limit_it_says_so():
    *_, agent = play("crf-ahead", "street", 2, days=1, limit_kw=1)
    assert agent.infeasible_by_copy.tolist() == [96, 96]


@pytest.mark.parametrize(
    ("world", "settings", "error", "cause"),
    [
        ({"scenario": "threshold"}, {}, UnfitAgentError, "deadlines"),
        ({"scenario": "street", "visibility": "meter"}, {}, UnfitAgentError, "see the cars"),
        ({"scenario": "street"}, {"margin": -1}, evgym.InputError, "margin"),
        ({"scenario": "street"}, {"zones": [0]}, evgym.InputError, "no setting 'zones'"),
    ],
)
def test_a_refusal_names_its_cause(world, settings, error, cause):
    with pytest.raises(error, match=cause):
        make_agent("crf-ahead", evgym.EVPricingEnv(**world), **settings)
