"""(P2): its objective, its constraint and its solver."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime, minimize
from scipy.special import softmax
from scipy.stats import norm

from evgym import InputError
from evgym.core.graph import street_tree
from evgym.core.jit import lean_kernel
from evgym.core.settings import Grid
from evgym.crf import CRF
from evgym_agents.crf_pricer import PAPER, PLUS, Learner, PriceSetter
from evgym_agents.crf_pricer.objective import (
    Demand,
    excess_risk,
    expected_profit,
    prepare,
    profit_bound,
)
from evgym_agents.crf_pricer.solver import solve

PROFIT_BOUND = lean_kernel(profit_bound)

SEEDS = st.integers(0, 10**6)
GRID = Grid(limit_kw=5, cost_quadratic=0.15, cost_linear=0.4, cost_fixed=0.25)
EXACT = PAPER.replace(tail="exact")


def random_slot(seed, settings=PAPER, households=8, grid=GRID, loop=False, **options):
    """A price setter, and a problem under random weights."""
    rng = np.random.default_rng(seed)
    edges = [*street_tree(households, seed), *[(0, households - 1)] * loop]
    options = {"charger_kw": 1.4, "groups": np.arange(households)} | options
    base_kw = options.pop("base_load_kw", 0.0)
    setter = PriceSetter(Learner(households, edges, 2.0, settings), grid, **options)
    demand = Demand(
        rng.uniform(0, 2, households),
        rng.uniform(-5, -3, households),
        rng.uniform(-0.3, 1, len(edges)),
        np.tile([0.3, -0.1, 0.1], (households, 1)),
    )
    return setter, setter.problem(demand, base_kw, 0.05)


def best_prices(setter, problem):
    low, high = setter.bounds(problem)
    return solve(problem, high, low, high, setter.learner.settings.max_spread)


def test_eq_17_and_20_match_their_definitions(small_crf):
    """The reference is the load and the revenue of eq. 15 in every pattern of charging."""
    crf, count = small_crf, small_crf.households
    base_kw = np.linspace(0.2, 0.9, count)
    patterns = np.array(list(itertools.product([0, 1], repeat=count)))
    scores = patterns @ (crf.price_weights * crf.prices)
    for (one, other), weight in zip(crf.edges, crf.edge_weights, strict=True):
        scores += weight * patterns[:, one] * patterns[:, other]
    chances, homes_kw = softmax(scores), 1.4 * patterns + base_kw
    load_kw = homes_kw.sum(axis=1)
    profit = chances @ (homes_kw @ crf.prices - 0.15 * load_kw**2 - 0.4 * load_kw - 0.25)
    deviation = np.sqrt(chances @ (load_kw - chances @ load_kw) ** 2)
    excess = chances @ load_kw - GRID.limit_kw + norm.isf(GRID.risk) * deviation

    setter = PriceSetter(Learner(count, crf.edges, 2.0, PAPER), GRID, 1.4, np.arange(count))
    demand = Demand(np.zeros(count), crf.price_weights, crf.edge_weights, np.zeros((count, 3)))
    problem = setter.problem(demand, base_kw.sum())._replace(billed_kw=base_kw)
    found = expected_profit(problem, crf.prices)[0], excess_risk(problem, crf.prices)[0]
    assert found == pytest.approx((profit, excess), abs=crf.tolerance)


@given(SEEDS, st.booleans(), st.sampled_from([1, 30, 1000]))
def test_the_quick_bound_is_never_below_the_profit(seed, loop, strength):
    problem = random_slot(seed, loop=loop)[1]
    demand = Demand(*(strength * array for array in problem.demand))
    problem = problem._replace(demand=demand, hoped=demand)
    prices = np.random.default_rng(seed).uniform(0, 2, 8)
    bound = PROFIT_BOUND(problem, prices, prepare(problem)[0])
    profit = expected_profit(problem, prices)[0]
    assert bound >= profit
    if strength == 1 and not loop:
        assert bound == pytest.approx(profit, abs=1e-4)


@given(SEEDS, st.booleans())
def test_profit_and_risk_match_enumeration(seed, billed):
    rng = np.random.default_rng(seed)
    power_kw, prices = rng.choice([1.5, 2.0, 3.5], 7), rng.uniform(0, 2, 7)
    options = {"charger_kw": power_kw, "base_load_kw": 0.9}
    grid = Grid(**dict(GRID) | {"bill_base_load": billed})
    setter, problem = random_slot(seed, PAPER, 7, grid, **options)
    demand, ends = problem.demand, setter.learner.edges.T
    patterns = np.array(list(itertools.product([0, 1], repeat=7)))
    both = patterns[:, ends[0]] * patterns[:, ends[1]]
    chances = np.exp(patterns @ (demand.offsets + demand.slopes * prices) + both @ demand.couplings)
    chances /= chances.sum()
    load_kw = patterns @ power_kw + 0.9
    profit = patterns @ (power_kw * prices) - 0.15 * load_kw**2 - 0.45 * load_kw - 0.25
    profit += 0.9 * prices.mean() if billed else 0.15 * 0.9**2 + 0.45 * 0.9
    assert expected_profit(problem, prices)[0] == pytest.approx(chances @ profit, abs=1e-9)

    deviation = np.sqrt(chances @ load_kw**2 - (chances @ load_kw) ** 2)
    gaussian = chances @ load_kw - 5 + 3.090232306167813 * deviation
    assert excess_risk(problem, prices)[0] == pytest.approx(gaussian, abs=1e-9)
    risk = chances @ (load_kw > 5)
    exact = random_slot(seed, EXACT, 7, grid, **options)[1]
    assert excess_risk(exact, prices)[0] == pytest.approx(np.log(999 * risk / (1 - risk)))


@pytest.mark.parametrize("loop", [False, True])
@pytest.mark.parametrize("settings", [PAPER, EXACT.replace(margin=1.0)])
def test_gradients_match_finite_differences(settings, loop):
    _, problem = random_slot(1, settings, loop=loop, groups=np.arange(8) // 2, base_load_kw=0.5)
    prices = np.array([1.1, 1.5, 0.9, 1.3])
    for function in (expected_profit, excess_risk):
        numeric = approx_fprime(prices, lambda at, f=function: f(problem, at)[0], 1e-5)
        assert function(problem, prices)[1] == pytest.approx(numeric, rel=2e-3, abs=1e-5)


@given(SEEDS, st.sampled_from([PAPER, EXACT]), st.sampled_from([5, 30]))
def test_one_price_is_the_best_on_a_fine_grid(seed, settings, limit_kw):
    grid = Grid(**dict(GRID) | {"limit_kw": limit_kw})
    setter, problem = random_slot(seed, settings, 25, grid, groups=0)
    prices, feasible = best_prices(setter, problem)
    tried = [at for at in np.linspace([0], [2], 401) if excess_risk(problem, at)[0] <= 0]
    assert feasible and excess_risk(problem, prices)[0] <= 0
    best = max(expected_profit(problem, at)[0] for at in tried)
    assert expected_profit(problem, prices)[0] >= best - 1e-4


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "settings",
    [PAPER, EXACT, PAPER.replace(max_spread=0.05), EXACT.replace(ceilings=[1.1, 2] * 6)],
)
def test_household_prices_are_as_good_as_slsqp(settings, seed):
    setter, problem = random_slot(seed, settings, 12)
    prices, feasible = best_prices(setter, problem)
    low, high = setter.bounds(problem)
    spread = min(settings.max_spread, 2)
    rival = minimize(
        lambda at: -expected_profit(problem, at)[0],
        high,
        method="SLSQP",
        bounds=np.column_stack([low, high]),
        constraints=[
            {"type": "ineq", "fun": lambda at: -excess_risk(problem, at)[0]},
            {"type": "ineq", "fun": lambda at: spread - np.subtract.outer(at, at).ravel()},
        ],
    )
    assert feasible == rival.success
    assert (low <= prices).all() and (prices <= high).all() and np.ptp(prices) <= spread + 1e-9
    if feasible:
        assert excess_risk(problem, prices)[0] <= 0
        assert expected_profit(problem, prices)[0] >= -rival.fun - 1e-3 * abs(rival.fun)


@pytest.mark.parametrize("households", [60, 400])
def test_the_exact_tail_spends_its_risk_and_no_more(households):
    """The larger street is judged by the saddle point."""
    grid = Grid(limit_kw=households / 16, cost_quadratic=0, cost_linear=0)
    setter, problem = random_slot(0, EXACT, households, grid, groups=0)
    price = best_prices(setter, problem)[0][0]
    offsets, slopes, couplings, _ = problem.demand
    pmf = CRF(households, setter.learner.edges, slopes, couplings, offsets).count_pmf(price)
    assert pmf[int(households / 16 / 1.4) + 1 :].sum() == pytest.approx(0.001, rel=0.02)


@pytest.mark.parametrize("settings", [PAPER, PLUS])
def test_with_no_room_the_highest_prices_are_posted_and_counted(settings):
    learner = Learner(3, [], 2.0, settings.replace(ceilings=[1.0, 1.5, 9.0]))
    setter = PriceSetter(learner, GRID, 1.4, np.arange(3))
    assert setter.next_prices(base_load_kw=6.0).tolist() == [1.0, 1.5, 2.0]
    assert setter.infeasible_slots == 1


def test_prices_may_have_another_ceiling_than_the_learner():
    learner = Learner(3, [], 2.0, PAPER)
    setter = PriceSetter(learner, GRID, 1.4, price_ceiling=3.0)
    assert setter.next_prices(base_load_kw=6.0).tolist() == [3.0] * 3
    with pytest.raises(InputError, match="price_ceiling"):
        PriceSetter(learner, GRID, 1.4, price_ceiling=0)


def test_zones_join_the_groups_that_they_straddle():
    learner = Learner(6, [], 2.0, PAPER.replace(zones=[0, 1, 1, 2, 3, 4]))
    setter = PriceSetter(learner, GRID, [1, 1, 1, 1, 3, 3], groups=[0, 0, 1, 1, 2, 2])
    prices = setter.next_prices()
    assert np.ptp(prices[:4]) == np.ptp(prices[4:]) == 0
    assert prices[4] > prices[0]


@pytest.mark.parametrize(
    "change",
    [{"stepsize": 1}, {"step_size": -1}, {"tail": "fat"}, {"ceilings": [1]}, {"margin": np.nan}],
)
def test_bad_settings_are_named(change):
    with pytest.raises(InputError, match=next(iter(change))):
        PriceSetter(Learner(3, [], 2.0, PAPER.replace(**change)), GRID, 1.4)
