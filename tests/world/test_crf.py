import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from scipy.special import logsumexp
from scipy.stats import norm

from evgym import InputError
from evgym.crf import CRF
from evgym.crf.graph import arrange
from evgym.crf.messages import RATE, load_moments, propagate
from evgym.crf.tails import convolve_load, saddlepoint

RING = [(i, (i + 1) % 8) for i in range(8)]
GRID = [(i, i + 1) for i in range(12) if i % 4 < 3] + [(i, i + 4) for i in range(8)]
SEEDS = st.integers(0, 10**6)


def saddlepoint_score(graph, fields, couplings, *load):
    sheet = propagate(graph, fields, couplings).sheet
    return saddlepoint(graph, sheet, *load), sheet[RATE, : len(fields)]


def patterns_and_chances(model, prices):
    patterns = np.array(list(itertools.product([0.0, 1.0], repeat=model.households)))
    both = patterns[:, model.edges[:, 0]] * patterns[:, model.edges[:, 1]]
    scores = patterns @ (model.bias + model.price_weights * prices) + both @ model.edge_weights
    return patterns, both, scores - logsumexp(scores)


def enumerate_model(model, prices, charging):
    patterns, both, log_chances = patterns_and_chances(model, prices)
    chances, counts = np.exp(log_chances), patterns.sum(axis=1)
    seen = np.flatnonzero((patterns == charging).all(axis=1))[0]
    node, edge = chances @ patterns, chances @ both
    return {
        "node_marginals": node,
        "edge_marginals": edge,
        "log_likelihood": log_chances[seen],
        "loss_gradient": np.concatenate([prices * (node - charging), edge - both[seen]]),
        "count_mean": chances @ counts,
        "count_variance": chances @ (counts - chances @ counts) ** 2,
        "count_pmf": np.bincount(counts.astype(int), chances),
    }


def errors(model, prices, charging, expected):
    found = dict(zip(["node_marginals", "edge_marginals"], model.marginals(prices), strict=True))
    found["count_mean"], found["count_variance"] = model.count_moments(prices)
    found["count_pmf"] = model.count_pmf(prices)
    found["log_likelihood"] = model.log_likelihood(prices, charging)
    found["loss_gradient"] = model.loss_gradient(prices, charging)
    return {key: np.abs(np.subtract(found[key], expected[key])).max(initial=0) for key in found}


def random_forest(seed, households, scale=1.0):
    rng = np.random.default_rng(seed)
    names = rng.permutation(households)
    edges = [
        rng.permutation([names[i], names[rng.integers(i)]])
        for i in rng.permutation(np.arange(1, households))
        if rng.random() < 0.85
    ]
    weights = scale * rng.normal(size=(2, households))
    model = CRF(households, edges, weights[0], scale * rng.normal(size=len(edges)), weights[1])
    return model, rng.uniform(0, 2, households), rng.integers(2, size=households)


@given(SEEDS, st.integers(1, 10), st.sampled_from([1.0, 5.0, 300.0]))
def test_forests_match_enumeration(seed, households, scale):
    case = random_forest(seed, households, scale)
    assert max(errors(*case, enumerate_model(*case)).values()) < 1e-9
    assert case[0].convergence(case[1]) == (True, True, 1, 0.0)


def test_each_shape_of_graph_matches_enumeration(small_crf):
    crf = small_crf
    model = CRF(crf.households, crf.edges, crf.price_weights, crf.edge_weights)
    case = model, crf.prices, np.arange(crf.households) % 2
    assert max(errors(*case, enumerate_model(*case)).values()) < crf.tolerance


@pytest.mark.parametrize(("households", "edges"), [(8, RING), (12, GRID)])
def test_error_on_loops_is_as_the_manual_states(households, edges):
    rng = np.random.default_rng(0)
    found = []
    for _ in range(100):
        weights = rng.uniform(-2.5, 0.3, households), rng.uniform(-0.5, 1.5, len(edges))
        model, prices = CRF(households, edges, *weights), rng.uniform(0.2, 2, households)
        case = model, prices, rng.integers(2, size=households)
        found.append(errors(*case, enumerate_model(*case)))
        report = model.convergence(prices)
        assert report.converged and not report.exact
    worst = {key: max(row[key] for row in found) for key in found[0]}
    print({key: f"{error:.2g}" for key, error in worst.items()})  # the manual's table
    assert max(worst["node_marginals"], worst["edge_marginals"]) < 0.006
    assert worst["count_pmf"] < 0.02
    assert worst["count_variance"] < 0.03
    assert worst["log_likelihood"] < 0.006


def test_messages_that_do_not_settle_are_reported():
    edges = list(itertools.combinations(range(8), 2))
    rng = np.random.default_rng(0)
    couplings = rng.choice([-12.0, 12.0], len(edges))
    bias = -np.bincount(np.ravel(edges), np.repeat(couplings, 2)) / 2 + rng.normal(size=8)
    model = CRF(8, edges, 0.0, couplings, bias)
    assert not model.convergence(1.0).converged
    with pytest.warns(RuntimeWarning, match="did not settle"):
        assert model.count_pmf(1.0).sum() == pytest.approx(1.0)


@given(SEEDS, st.integers(1, 9), st.integers(1, 12))
def test_weighted_load_and_its_gradients_match_enumeration(seed, households, top):
    model, prices, _ = random_forest(seed, households)
    units = np.random.default_rng(seed).integers(0, 5, households)
    patterns, _, log_chances = patterns_and_chances(model, prices)
    chances, loads = np.exp(log_chances), patterns @ units
    centred = patterns - chances @ patterns
    graph = arrange(households, model.edges)
    beliefs = propagate(graph, model.bias + model.price_weights * prices, model.edge_weights)

    pmf, gradient = convolve_load(graph, beliefs, units, top, True)
    capped = np.minimum(loads, top).astype(int)
    assert pmf == pytest.approx(np.bincount(capped, chances, top + 1), abs=1e-12)
    assert gradient == pytest.approx((chances * (loads >= top)) @ centred, abs=1e-12)

    _, variance, mean_gradient, variance_gradient = load_moments(graph, beliefs, 1.0 * units)
    squares = (loads - chances @ loads) ** 2
    assert variance == pytest.approx(chances @ squares, abs=1e-10)
    assert mean_gradient == pytest.approx((chances * loads) @ centred, abs=1e-10)
    assert variance_gradient == pytest.approx((chances * squares) @ centred, abs=1e-10)


@pytest.mark.parametrize(("households", "fit"), [(25, 3), (100, 10), (400, 25)])
def test_saddlepoint_is_accurate_in_the_tail(households, fit):
    edges = np.array([(i, (i - 1) // 2) for i in range(1, households)])
    graph, couplings = arrange(households, edges), np.ones(len(edges))
    fields = np.random.default_rng(0).normal(-4.0, 0.3, households)
    exact = CRF(households, edges, 0.0, couplings, fields).count_pmf(0.0)[fit + 1 :].sum()

    def score(at):
        return saddlepoint_score(graph, at, couplings, np.ones(households), fit + 0.5, 1.0)

    assert exact < 0.01
    assert norm.sf(score(fields)[0]) == pytest.approx(exact, rel=0.05)
    numeric = approx_fprime(fields, lambda at: score(at)[0], 1e-4)
    assert score(fields)[1] == pytest.approx(numeric, rel=0.01)


def test_saddlepoint_tail_on_a_grid():
    model = CRF(12, GRID, 0.0, 0.8, -3.5)
    exact = enumerate_model(model, np.zeros(12), np.zeros(12))["count_pmf"][5:].sum()
    graph = arrange(12, model.edges)
    score, _ = saddlepoint_score(graph, model.bias, model.edge_weights, np.ones(12), 4.5, 1.0)
    assert norm.sf(score) == pytest.approx(exact, rel=0.15)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, [], [], []), "households"),
        ((2, [[0, 2]], -1, 0), "missing household"),
        ((2, [[1, 1]], -1, 0), "itself"),
        ((2, [[0, 1], [1, 0]], -1, 0), "twice"),
        ((2, [0, 1], -1, 0), "pairs"),
        ((2, [[0, 1]], [-1, -1, -1], 0), "price_weights"),
        ((2, [[0, 1]], -1, [np.nan]), "edge_weights"),
    ],
)
def test_bad_models_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        CRF(*arguments)


def test_bad_observations_are_named():
    model = CRF(2, [[0, 1]], -1, 0)
    with pytest.raises(InputError, match="prices"):
        model.marginals([1, 2, 3])
    with pytest.raises(InputError, match="0 or 1"):
        model.log_likelihood([1, 1], [0, 2])
