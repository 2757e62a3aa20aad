"""Each behaviour model against a closed form, enumeration or a plain twin."""

import itertools

import numpy as np
import pytest
from scipy import stats

import evgym
from evgym import hidden

ALWAYS_HOME = {"drivers": [{"plug_ins_per_week": 1, "charger_kw": 4}], "days": 1}


def first_slot(prices, copies=40_000, **settings):
    envs = evgym.EVPricingVectorEnv(copies, pricing="household", **settings)
    envs.reset(seed=0)
    return envs.step(np.tile(envs.facts.to_action(prices), (copies, 1)))[4]["charging"]


def replayed(sessions, **settings):
    """A street of one driver with a 4 kW charger, and (arrival, stay, energy) in hours and kWh."""
    arrival, stay, energy = zip(*sessions, strict=True)
    replay = {"arrival_hour": arrival, "stay_hours": stay, "energy_kwh": energy}
    replay |= {"weeks": 1, "household": [0] * len(sessions)}
    fixed = {"households": 1, "slot_minutes": 60, "threshold_spread": 1e-9}
    return evgym.EVPricingEnv("street", replay=replay, **fixed | ALWAYS_HOME | settings)


def at_price(env, price, key):
    env.reset(seed=0)
    return np.array([env.step(env.facts.to_action(price))[4][key] for _ in range(env.facts.slots)])


def test_threshold_households_charge_as_the_normal_distribution_says():
    prices = np.array([0.2, 0.7, 1.0, 1.3, 1.8])
    charging = first_slot(prices, households=5, charging_share=0.3, correlation=0.3)
    expected = stats.norm.sf(prices, 1 + 0.5 * stats.norm.ppf(0.3), 0.5)
    np.testing.assert_allclose(charging.mean(axis=0), expected, atol=0.008)


def test_thresholds_are_correlated_along_the_edges_alone():
    edges = [(0, 1), (1, 2), (2, 0), (2, 3)]
    charging = first_slot(1.0, households=5, charging_share=0.5, correlation=0.4, edges=edges)
    expected = np.eye(5)
    for a, b in edges:  # Sheppard's formula for the signs of two normals
        expected[a, b] = expected[b, a] = 2 / np.pi * np.arcsin(0.4)
    np.testing.assert_allclose(np.corrcoef(charging.T), expected, atol=0.02)


def test_crf_households_follow_the_enumerated_distribution():
    edges, prices = [(0, 1), (1, 2), (1, 3)], np.array([0.2, 0.9, 0.5, 1.4, 0.1])
    weights = {"price_weights": [-1.5, -1.5], "edge_weights": [1.1, 1.1]}
    charging = first_slot(prices, scenario="crf", households=5, edges=edges, **weights)
    states = np.array(list(itertools.product([0, 1], repeat=5)))
    pairs = sum(states[:, a] * states[:, b] for a, b in edges)
    expected = np.exp(-1.5 * states @ prices + 1.1 * pairs)
    counts = np.bincount(charging @ 2 ** np.arange(5)[::-1], minlength=32)
    assert stats.chisquare(counts, expected / expected.sum() * counts.sum()).pvalue > 0.01


def test_crf_weights_jump_at_their_rate_within_their_ranges():
    env = evgym.EVPricingEnv("crf", hours_between_jumps=1.0)
    env.reset(seed=0)
    path = np.array([env.step([0]) and hidden.crf_weights(env)[0] for _ in range(840)])
    assert np.diff(path, axis=0).any(axis=1).mean() == pytest.approx(1 - np.exp(-0.2), abs=0.04)
    assert -3.5 <= path.min() < -3.4 and -1.1 < path.max() <= -1


def test_deadline_cars_charge_when_the_power_still_needed_passes_the_price():
    settings = {"urgency_weight": [1, 1], "threshold_spread": 1e-9, "visibility": "connected"}
    env = evgym.EVPricingEnv("deadline", **settings)
    observation, _ = env.reset(seed=3)
    needed, hours = (
        env.facts.layout.read(observation, x) for x in ("energy_needed_kwh", "time_left_hours")
    )
    assert needed.min() >= 6 and needed.max() <= 10 and hours.min() >= 6 and hours.max() <= 24
    for left in np.rint(6 * hours) - np.arange(144)[:, None]:
        info = env.step([0])[4]
        charging = (left > 0) & (needed > left / 6)
        needed = needed - charging * np.minimum(needed, 1.4 / 6)
        np.testing.assert_array_equal(info["charging"], charging)
        assert info["unmet_kwh"] == pytest.approx(needed[left == 1].sum(), abs=1e-4)


def test_a_street_driver_waits_until_urgent_enough():
    env = replayed([(2, 10, 10)], low_price=[0.1, 0.1], high_price=[0.5, 0.5])
    # 2.5 hours of charging: 0.1 + 0.4·urgency² passes 0.3 at 2.5/3, at 1.5/2, but not at 0.5/1.
    assert at_price(env, 0.3, "ev_load_kw")[:13].tolist() == [0] * 9 + [4, 4, 0, 0]
    assert at_price(env, 0.3, "unmet_kwh")[:13].tolist() == [0] * 11 + [2, 0]
    assert at_price(env, 0.0, "ev_load_kw")[:6].tolist() == [0, 0, 4, 4, 2, 0]


def test_at_the_cut_only_energy_out_of_reach_is_unmet():
    env = replayed([(20, 7, 20)])
    # The three hours after midnight can still bring 12 of the 20 kWh.
    assert at_price(env, 0.7, "unmet_kwh").tolist() == [0] * 22 + [4, 4]


def test_a_replay_repeats_and_cuts_what_cannot_be():
    env = replayed([(1, 2, 100), (2, 4, 4), (167, 2, 8)], days=8)
    load = at_price(env, 0.0, "ev_load_kw")
    assert np.flatnonzero(load).tolist() == [1, 2, 3, 167, 168, 169, 170, 171]


def test_drawn_sessions_have_their_rate_hours_stays_and_energies():
    scenario = evgym.load_scenario(
        "street",
        households=3000,
        slot_minutes=60,
        drivers=[{"plug_ins_per_week": 2, "charger_kw": 20}],
        plug_in_weights=([0] * 18 + [1] + [0] * 5) * 7,
        stay_hours=[[2, 10]],
        energy_kwh=[[0, 4, 20]],
        stay_energy_correlation=0.6,
    )
    sessions = hidden.sessions(scenario, 0)
    new = sessions.arrival > 0
    stays, energies = (sessions.departure - sessions.arrival)[new], sessions.energy_kwh[new]
    assert set(sessions.arrival[new] % 24) == {18}
    assert new.sum() == pytest.approx(3000 * 7 * (1 - np.exp(-2 / 7)), rel=0.04)
    assert stays.mean() == pytest.approx(6, rel=0.02)
    assert np.quantile(energies, [0.25, 0.75]) == pytest.approx([2, 12], rel=0.06)
    spearman = 6 / np.pi * np.arcsin(0.6 / 2)
    assert stats.spearmanr(stays, energies).statistic == pytest.approx(spearman, abs=0.04)


def test_a_week_starts_as_full_as_it_ends():
    envs = evgym.EVPricingVectorEnv(400, "street", slot_minutes=60)
    first, _ = envs.reset(seed=0)
    for _ in range(168):
        last = envs.step(np.full((400, 1), -1.0))[0]
    start, end = (envs.facts.layout.read(x, "connected").mean() for x in (first, last))
    assert start == pytest.approx(end, rel=0.08)


def test_days_vary_about_their_profiles():
    envs = evgym.EVPricingVectorEnv(5000, "street", base_load_kw=10, wholesale_price=-0.01)
    observations, _ = envs.reset(seed=0)
    base, price = (
        envs.facts.layout.read(observations, x) for x in ("base_load_kw", "wholesale_price")
    )
    grid = envs.facts.grid
    assert (base.mean(), price.mean()) == pytest.approx((10, -0.01), rel=0.05)
    expected = (10 * grid.base_load_daily_std, grid.wholesale_daily_std)
    assert (base.std(), price.std()) == pytest.approx(expected, rel=0.05)
