"""The pricers under several charging rates: those that model them, and those that refuse."""

import itertools

import numpy as np
import pytest
from scipy import special, stats
from scipy.optimize import approx_fprime

import evgym
from evgym import hidden
from evgym.behaviours import CustomBehaviour
from evgym.core.rates import ANY_SHARE
from evgym.core.settings import Grid
from evgym_agents import UnfitAgentError, make_agent, make_reference
from evgym_agents.crf_pricer import PAPER, PLUS, Learner, PriceSetter
from evgym_agents.crf_pricer.objective import Demand, excess_risk, expected_profit
from evgym_experiments import compare

THREE, NO_FULL = (0, 0.5, 1), (0, 0.25, 0.75)
EDGES = [(0, 1), (1, 2), (4, 1), (3, 5)]


@pytest.mark.parametrize("rates", [THREE, NO_FULL])
@pytest.mark.parametrize("tail", ["gaussian", "exact"])
def test_profit_and_risk_match_enumeration(rates, tail):
    rng, power_kw = np.random.default_rng(0), np.array([2, 1, 2, 3, 1, 2.0])
    grid = Grid(limit_kw=6.1, cost_quadratic=0.15, cost_linear=0.4, cost_fixed=0.25)
    learner = Learner(6, EDGES, 2.0, PAPER.replace(tail=tail), rates)
    offsets, slopes, couplings = rng.random(6), rng.uniform(-5, -3, 6), rng.uniform(-1, 2, 4)
    demand = Demand(offsets, slopes, couplings, np.zeros((6, 3)))
    problem = PriceSetter(learner, grid, power_kw, np.arange(6)).problem(demand, base_load_kw=0.6)
    patterns, (first, second) = (
        np.array(list(itertools.product(rates, repeat=6))),
        np.array(EDGES).T,
    )
    load_kw, products = patterns @ power_kw + 0.6, patterns[:, first] * patterns[:, second]

    def exact(prices):
        chances = special.softmax(patterns @ (offsets + slopes * prices) + products @ couplings)
        profit = (patterns * power_kw + 0.1) @ prices - 0.15 * load_kw**2 - 0.4 * load_kw - 0.25
        mean = chances @ load_kw
        excess = mean - 6.1 + stats.norm.isf(0.001) * np.sqrt(chances @ (load_kw - mean) ** 2)
        if tail == "exact":
            excess = special.logit(chances @ (load_kw > 6.1)) - special.logit(0.001)
        return np.array([chances @ profit, excess])

    prices = rng.uniform(0.5, 1.5, 6)
    ours = expected_profit(problem, prices), excess_risk(problem, prices)
    np.testing.assert_allclose([x[0] for x in ours], exact(prices), rtol=0, atol=1e-10)
    np.testing.assert_allclose([x[1] for x in ours], approx_fprime(prices, exact), atol=1e-5)


def test_the_saddle_point_is_near_the_tail_of_a_large_street():
    learner = Learner(200, [], 2.0, PAPER.replace(tail="exact"), NO_FULL)
    demand = Demand(np.zeros(200), np.full(200, -4.0), np.zeros(0), np.zeros((200, 3)))
    problem = PriceSetter(learner, Grid(limit_kw=26), 1.0).problem(demand)
    one, pmf = np.insert(special.softmax(-4 * np.array(NO_FULL)), 2, 0), np.ones(1)
    for _ in range(200):
        pmf = np.convolve(pmf, one)
    score = stats.norm.isf(0.001) - excess_risk(problem, np.ones(1))[0]
    assert stats.norm.sf(score) == pytest.approx(pmf[26 * 4 + 1 :].sum(), rel=0.02)


def play(envs, agent, slots):
    """The mean profit and the share of overloads."""
    seen, _ = envs.reset(seed=0)
    agent.reset_batch(range(envs.num_envs))
    totals = np.zeros(2)
    for _ in range(slots):
        seen, *_, info = envs.step(agent.act_batch(seen))
        totals += info["profit"].mean(), info["cost"].mean()
    return totals / slots


@pytest.mark.parametrize("settings", [PAPER.replace(step_size=0.05), PLUS.replace(harmonics=0)])
def test_the_learner_finds_the_true_weights(settings):
    changes = {"households": 6, "edges": EDGES, "hours_between_jumps": 1e9, "days": 50}
    env = evgym.EVPricingEnv("crf", rates=THREE, pricing="household", **changes)
    learner, rng = Learner(6, EDGES, 2.0, settings, THREE), np.random.default_rng(0)
    env.reset(seed=0)
    for prices in rng.uniform(0, 1.5, (6000, 6)):
        seen = env.step(env.facts.to_action(prices))[0]
        learner.update(prices, env.facts.layout.read(seen, "last_charging"))
    learned = np.concatenate([learner.price_weights, learner.edge_weights])
    assert np.sqrt(np.mean((learned - np.concatenate(hidden.crf_weights(env))) ** 2)) < 0.25


def test_the_pricers_earn_more_than_the_tariffs():
    envs = evgym.EVPricingVectorEnv(2, "threshold", rates=THREE)
    names = ("flat", "tou", "logistic", "crf", "crf-plus")
    flat, tou, *ours = (play(envs, make_agent(name, envs), 600)[0] for name in names)
    assert min(ours) > max(flat, tou, 0)


@pytest.mark.parametrize(
    ("name", "changes"),
    [("threshold", {"correlation": 0.2}), ("crf", {"limit_kw": 3.3, "hours_between_jumps": 1e9})],
)
def test_the_safe_oracle_takes_the_risk_that_it_may(name, changes):
    cheap = {"cost_quadratic": 0, "cost_linear": 0, "price_ceiling": 4, "risk": 0.05}
    envs = evgym.EVPricingVectorEnv(20, name, rates=NO_FULL, **cheap, **changes)
    assert play(envs, make_reference("oracle-safe", envs), 800)[1] == pytest.approx(
        0.048, abs=0.006
    )


class Slow(CustomBehaviour):
    allowed: tuple[float, ...] = THREE

    def charging_rates(self):
        return self.allowed

    def arrive(self, cars):
        cars.plug_in(True, 10, 8)

    def decide(self, cars, price):
        return 0.5 * (price < 1)


@pytest.mark.parametrize(
    ("name", "allowed", "message"),
    [
        ("crf-ahead", THREE, "yes or no"),
        ("planner", THREE, "yes or no"),
        ("crf", ANY_SHARE, "list"),
    ],
)
def test_agents_that_would_misread_the_rates_refuse(name, allowed, message):
    env = evgym.EVPricingEnv("street", behaviour=Slow(allowed=allowed))
    with pytest.raises(UnfitAgentError, match=message):
        make_agent(name, env)


@pytest.mark.parametrize("name", ["ppo", "ppo-safe"])
def test_the_shipped_policies_refuse_other_rates(name):
    with pytest.raises(UnfitAgentError, match="trained with rates"):
        make_agent(name, evgym.EVPricingEnv("threshold", rates=THREE))


def test_no_log_of_yes_or_no_is_written_for_other_rates(tmp_path):
    with pytest.raises(evgym.InputError, match="other rates"):
        compare("crf", ["flat"], rates=THREE, out=tmp_path, log=True, jobs=1)


def test_the_oracles_refuse_rates_with_no_common_step():
    with pytest.raises(UnfitAgentError, match="rounder rates"):
        make_reference("oracle", evgym.EVPricingEnv("crf", rates=[0, 0.5**0.5, 1]))
