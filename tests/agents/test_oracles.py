"""The oracles against closed forms and enumeration."""

import itertools

import numpy as np
import pytest
from scipy import stats

import evgym
from evgym import hidden
from evgym_agents import UnfitAgentError, make_reference

PRICES = np.linspace(0, 2, 2001)


def best_prices(pmfs, grid, fine):
    """The best price for reward and the best safe one for profit, from a pmf for each price."""
    kw = 1.4 * np.arange(pmfs.shape[1])
    profit = PRICES * (pmfs @ kw) - pmfs @ (grid.cost_quadratic * kw**2 + grid.cost_linear * kw)
    reward = profit - fine * pmfs @ (kw - grid.limit_kw).clip(0)
    safe = pmfs @ (kw > grid.limit_kw) <= grid.risk
    return PRICES[[reward.argmax(), np.where(safe, profit, -np.inf).argmax()]]


def first_prices(env):
    observation, _ = env.reset(seed=0)
    oracles = [make_reference(name, env) for name in ("oracle", "oracle-safe")]
    return [env.facts.to_prices(oracle.act(observation)).item() for oracle in oracles]


@pytest.mark.parametrize("share", [0.05, 0.25])
def test_with_independent_thresholds_they_equal_the_binomial(share):
    env = evgym.EVPricingEnv(charging_share=share, correlation=0)
    chance = stats.norm.sf(PRICES, 1 + 0.5 * stats.norm.ppf(share), 0.5)
    pmfs = stats.binom.pmf(np.arange(26), 25, chance[:, None])
    assert first_prices(env) == pytest.approx(best_prices(pmfs, env.facts.grid, 5), abs=0.015)


def test_on_a_true_crf_they_equal_enumeration():
    env = evgym.EVPricingEnv("crf", households=7, limit_kw=5.0, risk=0.01)
    posted = first_prices(env)
    price_weights, edge_weights = hidden.crf_weights(env)
    states = np.array(list(itertools.product([0, 1], repeat=7)))
    pairs = states[:, env.facts.edges].prod(axis=2)
    weights = np.exp(PRICES[:, None] * (states @ price_weights) + pairs @ edge_weights)
    pmfs = weights @ np.eye(8)[states.sum(axis=1)] / weights.sum(axis=1, keepdims=True)
    assert posted == pytest.approx(best_prices(pmfs, env.facts.grid, 5), abs=0.006)


def test_the_safe_price_overloads_at_its_risk_with_correlated_thresholds():
    settings = {"charging_share": 0.25, "correlation": 0.35, "risk": 0.01}
    price = first_prices(evgym.EVPricingEnv(**settings))[1]
    envs = evgym.EVPricingVectorEnv(1000, **settings)
    envs.reset(seed=0)
    actions = envs.facts.to_action(np.full((1000, 1), price))
    rate = np.mean([envs.step(actions)[4]["overload_kwh"] > 0 for _ in range(300)])
    assert 0.0085 < rate < 0.0105


def test_where_no_price_is_safe_it_posts_the_ceiling_and_counts():
    env = evgym.EVPricingEnv(charging_share=0.9, correlation=0)
    oracle = make_reference("oracle-safe", env)
    assert oracle.act(env.reset(seed=0)[0]) == 1 and oracle.infeasible_slots == 1


def test_they_refuse_worlds_with_memory():
    with pytest.raises(UnfitAgentError, match="threshold and crf"):
        make_reference("oracle", evgym.EVPricingEnv("street"))


def test_they_follow_what_an_episode_draws_or_is_given():
    def first_price(env, **options):
        oracle = make_reference("oracle-safe", env)
        return oracle.act(env.reset(seed=0, options=options)[0])

    varied = evgym.EVPricingEnv(correlation=0, vary={"threshold_spread": (0.1, 0.3)})
    price, spread = first_price(varied), hidden.behaviours(varied)[0].threshold_spread
    assert price == first_price(evgym.EVPricingEnv(correlation=0, threshold_spread=spread))
    assert price == first_price(evgym.EVPricingEnv(correlation=0), threshold_spread=spread)
    assert price != first_price(evgym.EVPricingEnv(correlation=0))


def test_they_require_real_time_and_a_batch_on_a_single_environment():
    with pytest.raises(UnfitAgentError, match="notice"):
        make_reference("oracle", evgym.EVPricingEnv(notice_hours=1))
    env = evgym.EVPricingEnv("crf")
    with pytest.raises(evgym.InputError, match="as many"):
        make_reference("oracle", env).act_batch(np.stack([env.reset(seed=0)[0]] * 2))
