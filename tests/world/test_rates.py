"""Several charging rates: the CRF against enumeration, and the worlds that have them."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import evgym
from evgym import InputError, hidden
from evgym.behaviours import CustomBehaviour
from evgym.core.rates import ANY_SHARE
from evgym.core.settings import per_slot
from evgym.crf import CRF
from evgym.multi.game import Game

THREE, FOUR, NO_FULL = (0, 0.5, 1), (0, 0.2, 0.7, 1), (0, 0.3, 0.6)


def enumerated(model, prices):
    """Every pattern, its chance, and its products along the edges."""
    patterns = np.array(list(itertools.product(model.rates, repeat=model.households)))
    products = patterns[:, model.edges[:, 0]] * patterns[:, model.edges[:, 1]]
    scores = patterns @ (model.bias + model.price_weights * prices) + products @ model.edge_weights
    return patterns, special.softmax(scores), products


@pytest.mark.parametrize("rates", [THREE, FOUR, NO_FULL])
@pytest.mark.parametrize("seed", range(8))
def test_the_crf_matches_enumeration_on_forests(rates, seed):
    rng, size = np.random.default_rng(seed), 1 + seed % 6
    names = rng.permutation(size)
    edges = [names[[i, rng.integers(i)]] for i in range(1, size) if rng.random() < 0.8]
    weights = rng.uniform(-4, 1, size), rng.uniform(-3, 3, len(edges)), rng.normal(size=size)
    model, prices = CRF(size, edges, *weights, rates=rates), rng.uniform(0, 2, size)
    patterns, chances, products = enumerated(model, prices)
    node, edge, total = chances @ patterns, chances @ products, patterns.sum(axis=1)
    seen, step = rng.integers(len(patterns)), {THREE: 0.5, FOUR: 0.1, NO_FULL: 0.3}[rates]
    pairs = [
        (model.rate_chances(prices), np.transpose([chances @ (patterns == x) for x in rates])),
        (np.concatenate(model.marginals(prices)), [*node, *edge]),
        (model.count_moments(prices), [node.sum(), chances @ total**2 - node.sum() ** 2]),
        (model.count_pmf(prices), np.bincount(np.rint(total / step).astype(int), chances)),
        (model.log_likelihood(prices, patterns[seen]), np.log(chances[seen])),
        (
            model.loss_gradient(prices, patterns[seen].astype(np.float32)),
            [*prices * (node - patterns[seen]), *edge - products[seen]],
        ),
    ]
    for ours, exact in pairs:
        np.testing.assert_allclose(ours, exact, rtol=0, atol=1e-10)


def test_the_crf_is_close_on_a_loop_and_right_at_extreme_weights():
    ring = CRF(6, [(i, (i + 1) % 6) for i in range(6)], -2, 1, rates=THREE)
    sure = CRF(3, [(0, 1), (1, 2)], [2000, -2000, -90], [40, 200], rates=THREE)
    for model in (ring, sure):
        patterns, chances, _ = enumerated(model, 1.0)
        total, likeliest = patterns.sum(axis=1), chances.argmax()
        moments = chances @ total, chances @ total**2 - (chances @ total) ** 2
        assert model.count_moments(1) == pytest.approx(moments, abs=1e-4)
        assert model.count_pmf(1) @ np.arange(2 * model.households + 1) / 2 == pytest.approx(
            moments[0], abs=1e-4
        )
        ours = model.log_likelihood(1, patterns[likeliest])
        assert ours == pytest.approx(np.log(chances[likeliest]), abs=1e-4)
    with pytest.raises(InputError, match="at most 600"):
        CRF(2, [(0, 1)], -1, 800, rates=THREE)
    with pytest.raises(InputError, match=r"one of \[0, 0.5, 1\]"):
        ring.log_likelihood(1, 0.4)


def shares_at(envs, price, slots):
    """What `last_charging` shows, by slot, copy and household, once checked against `info`."""
    facts, shown = envs.facts, []
    for _ in range(slots):
        seen, *_, info = envs.step(facts.to_action(np.full((envs.num_envs, 1), price)))
        shown.append(facts.layout.read(seen, "last_charging"))
        np.testing.assert_array_equal(info["charging"], shown[-1] > 0, strict=True)
        np.testing.assert_allclose(info["ev_load_kw"], shown[-1] @ facts.charger_kw, rtol=1e-6)
    return np.array(shown)


@pytest.mark.parametrize("rates", [THREE, NO_FULL])
def test_crf_households_are_exact_samples(rates):
    edges = [(0, 2), (2, 1)]
    envs = evgym.EVPricingVectorEnv(
        50, "crf", households=4, edges=edges, rates=rates, hours_between_jumps=1e9
    )
    envs.reset(seed=0)
    digits = np.searchsorted(rates, shares_at(envs, 0.5, 600) - 1e-6)
    patterns, statistic = digits @ 3 ** np.arange(4)[::-1], 0
    for copy, weights in enumerate(zip(*hidden.crf_weights(envs), strict=True)):
        expected = 600 * enumerated(CRF(4, edges, *weights, rates=rates), 0.5)[1]
        statistic += stats.chisquare(np.bincount(patterns[:, copy], minlength=81), expected)[0]
    assert 0.001 < stats.chi2.sf(statistic, 50 * 80) < 0.999


@pytest.mark.parametrize("rates", [THREE, FOUR, NO_FULL, (0, 0.5)])
def test_threshold_households_keep_the_fitted_load_and_take_more_when_it_is_cheaper(rates):
    envs, shares = evgym.EVPricingVectorEnv(400, "threshold", rates=rates), {}
    for price in (0.6, 1.0):
        envs.reset(seed=0)
        shares[price] = shares_at(envs, price, 144)
    fitted = per_slot(envs.scenario.behaviour.charging_share, 144)
    np.testing.assert_allclose(shares[1].mean(axis=(1, 2)), fitted, atol=0.016)
    assert shares[1].mean() == pytest.approx(fitted.mean(), rel=0.01)
    np.testing.assert_array_equal(np.unique(shares[1]), np.float32(rates))
    assert (shares[0.6] >= shares[1]).all()


@pytest.mark.parametrize("name", ["threshold", "crf"])
def test_yes_or_no_is_the_world_without_the_setting_and_others_are_stored(name, tmp_path):
    usual, three = evgym.load_scenario(name), evgym.load_scenario(name, rates=THREE)
    assert three.override({"rates": [0, 1]}).fingerprint() == usual.fingerprint()
    assert "rates" not in usual.to_toml()
    three.save(tmp_path / "three.toml")
    assert evgym.load_scenario(tmp_path / "three.toml") == three
    assert three.fingerprint() != usual.fingerprint()


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ([0, 1, 0.5], "rising order"),
        ([0, 0.5, 0.5, 1], "repeat"),
        ([0, 1.5], "between 0 and 1"),
        ([-0.5, 0, 1], "between 0 and 1"),
        ([0, np.nan], "between 0 and 1"),
        ([0.5, 1], "include 0"),
        ([0], "from 2 to 8"),
        (np.linspace(0, 1, 9), "from 2 to 8"),
        (0.5, "a list of shares"),
        ([0, 0.2], "too low for the mean load"),
    ],
)
def test_bad_rates_are_refused(rates, message):
    with pytest.raises(InputError, match=f"rates.*{message}"):
        evgym.load_scenario("threshold", rates=rates)


def test_rates_are_the_same_in_every_episode():
    with pytest.raises(InputError, match="public facts"):
        evgym.load_scenario("crf", vary={"rates": (THREE, (0, 0.7, 1))})
    envs = evgym.EVPricingVectorEnv(4, "threshold")
    with pytest.warns(UserWarning, match="ignores the options 'rates'"):
        envs.reset(seed=0, options={"rates": THREE})
    assert set(shares_at(envs, 1, 5).flat) == {0, 1}


class Fixed(CustomBehaviour):
    share: float = 0.3
    allowed: tuple[float, ...] = ANY_SHARE

    def charging_rates(self):
        return self.allowed

    def decide(self, cars, price):
        return self.share


class Stays(Fixed):
    def arrive(self, cars):
        cars.plug_in(cars.slot == 0, 0.7 * self.charger_kw * cars.slot_hours, 5)


@pytest.mark.parametrize(
    ("allowed", "share", "shown"),
    [(ANY_SHARE, 0.5, [0.5, 0.2, 0]), (THREE, 0.5, [0.5, 0.5, 0]), ((0, 1), 1, [1, 0, 0])],
)
def test_a_users_cars_take_their_share_until_they_are_full(allowed, share, shown):
    env = evgym.EVPricingEnv("threshold", behaviour=Stays(allowed=allowed, share=share))
    env.reset(seed=0)
    steps = [env.step([0]) for _ in shown]
    assert [env.facts.layout.read(x[0], "last_charging")[0] for x in steps] == pytest.approx(shown)
    assert sum(x[4]["ev_load_kw"] for x in steps) == pytest.approx(0.7 * 7.4 * 25)


def test_a_class_that_just_returns_shares_is_known_to_do_so(tmp_path):
    class Gentle(CustomBehaviour):
        def decide(self, cars, price):
            return np.where(price < 1, 0.25, 0.0)

    env = evgym.EVPricingEnv("threshold", behaviour=Gentle)
    env.reset(seed=0)
    observation, *_, info = env.step([-1])
    assert info["ev_load_kw"] == pytest.approx(0.25 * 7.4 * 25) and info["charging"].all()
    assert (env.facts.layout.read(observation, "last_charging") == 0.25).all()
    env.scenario.save(tmp_path / "own.toml")
    stored = evgym.PublicFacts(evgym.load_scenario(tmp_path / "own.toml"))
    assert env.facts.rates == stored.rates == ANY_SHARE


@pytest.mark.parametrize("allowed", [ANY_SHARE, NO_FULL])
def test_a_users_rates_are_stored_and_players_are_refused(allowed, tmp_path):
    scenario = evgym.load_scenario("threshold", behaviour=Stays(allowed=allowed))
    scenario.save(tmp_path / "own.toml")
    stored = evgym.load_scenario(tmp_path / "own.toml")
    assert evgym.PublicFacts(stored).rates == allowed
    assert stored.fingerprint() == scenario.fingerprint()
    with pytest.raises(InputError, match="yes or no"):
        Game(evgym.EVPricingVectorEnv(1, scenario), None)


@pytest.mark.parametrize(
    ("allowed", "share"),
    [(ANY_SHARE, np.nan), (ANY_SHARE, 1.5), (ANY_SHARE, -0.1), (NO_FULL, True), ((0, 1), 0.5)],
)
def test_what_is_no_rate_is_refused(allowed, share):
    class Wrong(Fixed):
        def decide(self, cars, price):
            return np.full(cars.shape, share)

    with pytest.raises(InputError, match=f"but has {float(share):g}.*charging_rates"):
        env = evgym.EVPricingEnv("threshold", behaviour=Wrong(allowed=allowed))
        env.reset(seed=0)
        env.step([0])


def test_a_load_that_just_fits_is_no_overload_and_a_dimmed_car_shows_a_rate():
    for limit_kw, floor_kw in ((0.3 * 7.4 * 25, None), (20, 0)):
        grid = {"limit_kw": limit_kw, "dimming_floor_kw": floor_kw}
        env = evgym.EVPricingEnv("threshold", behaviour=Fixed(allowed=NO_FULL), grid=grid)
        env.reset(seed=0)
        seen, *_, info = env.step([0])
        assert (info["cost"], info["ev_load_kw"]) == (0, pytest.approx(limit_kw))
        assert (env.facts.layout.read(seen, "last_charging") == np.float32(0.3)).all()
