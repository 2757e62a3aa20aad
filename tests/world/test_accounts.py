"""Money and energy add up, and the world does not depend on the prices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evgym
from evgym import hidden

seeds = st.integers(0, 2**32)
pricings = st.sampled_from(["uniform", "zone", "household"])


def episode(env, seed, lowest=-1.0, highest=1.0):
    """By slot: the info, the reward, what was seen before, and each household's energy."""
    generator, rows = np.random.default_rng(seed), []
    observation, _ = env.reset(seed=seed)
    for _ in range(env.facts.slots):
        seen = {name: env.facts.layout.read(observation, name) for name in env.facts.layout.slices}
        action = generator.uniform(lowest, highest, env.facts.action_size)
        observation, reward, _, _, info = env.step(action)
        delivered, unmet = env.household_energy()
        rows.append(seen | info | {"reward": reward, "delivered": delivered, "unmet": unmet})
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}, observation


@given(
    seeds,
    st.sampled_from(["crf", "deadline", "street", "suburb", "threshold"]),
    pricings,
    st.fixed_dictionaries(
        {
            "base_load_kw": st.lists(st.floats(-2, 9), min_size=1, max_size=3),
            "wholesale_price": st.floats(-0.3, 0.3),
            "cost_fixed": st.floats(0, 2),
            "bill_base_load": st.booleans(),
            "revenue_cap": st.none() | st.floats(0.1, 1.5),
            "limit_kw": st.floats(1, 20),
        }
    ),
)
def test_the_accounts_equal_a_plain_twin(seed, name, pricing, settings):
    env = evgym.EVPricingEnv(name, days=1, slot_minutes=30, pricing=pricing, **settings)
    grid, penalties, cap = env.scenario.grid, env.scenario.penalties, settings["revenue_cap"]
    slots, _ = episode(env, seed)
    base, ev = slots["base_load_kw"], slots["delivered"].sum(axis=1) / 0.5

    def cost(kw):
        linear = grid.cost_linear + slots["wholesale_price"][:, 0]
        return 0.5 * (grid.cost_quadratic * kw**2 + linear * kw)

    kwh = slots["delivered"] + grid.bill_base_load * 0.5 * base[:, None] / env.facts.households
    bills = (slots["prices"] * kwh).sum(axis=1).cumsum()
    kept = np.minimum(bills, cap * kwh.sum(axis=1).cumsum()) if cap else bills
    overload = 0.5 * (ev + base - grid.limit_kw).clip(0)
    fines = penalties.overload_per_kwh * overload + penalties.unmet_per_kwh * slots["unmet_kwh"]
    expected = {
        "ev_load_kw": ev,
        "load_kw": ev + base,
        "charging": slots["delivered"] > 0,
        "revenue": np.diff(kept, prepend=0),
        "refund": np.diff(bills - kept, prepend=0),
        "generation_cost": cost(ev + base)
        + 0.5 * grid.cost_fixed
        - (not grid.bill_base_load) * cost(base),
        "profit": slots["revenue"] - slots["generation_cost"] + slots["settlement"],
        "overload_kwh": overload,
        "unmet_kwh": slots["unmet"].sum(axis=1),
        "reward": slots["profit"] - fines,
    }
    for key, values in expected.items():
        np.testing.assert_allclose(slots[key], values, atol=1e-5, err_msg=key)


@given(seeds, st.sampled_from(["street", "deadline"]), pricings, st.floats(-1, 1))
def test_energy_is_delivered_unmet_or_still_needed(seed, name, pricing, lowest):
    env = evgym.EVPricingEnv(name, days=2, households=8, pricing=pricing, visibility="connected")
    slots, last = episode(env, seed, lowest)
    sessions = hidden.sessions(env.scenario, seed)
    # A car that arrives as the episode ends shows in the last observation, but is no session.
    stayed = slots["time_left_hours"][-1] > 1.5 * env.facts.slot_hours
    needed = env.facts.layout.read(last, "energy_needed_kwh") * stayed
    np.testing.assert_allclose(
        slots["delivered"].sum(axis=0) + slots["unmet"].sum(axis=0) + needed,
        np.bincount(sessions.household, sessions.energy_kwh, 8),
        atol=1e-4,
    )
    assert (slots["delivered"] <= env.facts.charger_kw * env.facts.slot_hours + 1e-12).all()
    assert not (slots["charging"] & (slots["connected"] == 0)).any()


@given(seeds)
def test_prices_do_not_change_who_comes_or_what_the_grid_brings(seed):
    env = evgym.EVPricingEnv("street", days=1, slot_minutes=60)
    (cheap, _), (dear, _) = episode(env, seed, highest=-0.8), episode(env, seed, lowest=0.5)
    for key in ("connected", "time_left_hours", "base_load_kw", "wholesale_price"):
        np.testing.assert_array_equal(cheap[key], dear[key])


@given(seeds)
def test_prices_do_not_change_the_thresholds(seed):
    env = evgym.EVPricingEnv("threshold", days=1, slot_minutes=60)
    (cheap, _), (dear, _) = episode(env, seed, highest=0), episode(env, seed, lowest=0)
    assert (cheap["charging"] >= dear["charging"]).all()


@pytest.mark.parametrize("name", evgym.scenario_names())
def test_a_seed_names_one_world_whatever_came_before(name):
    env = evgym.EVPricingEnv(name, days=2)
    first, other, again = (episode(env, seed)[0]["reward"] for seed in (1, 2, 1))
    assert (first == again).all() and (first != other).any()


def test_unseeded_envs_and_later_episodes_differ():
    env, other = evgym.EVPricingEnv("street"), evgym.EVPricingEnv("street")
    starts = [env.reset()[0], other.reset()[0], env.reset(seed=0)[0], env.reset()[0]]
    assert len({start.tobytes() for start in [*starts, env.reset(seed=1)[0]]}) == 5


def test_a_load_exactly_at_the_limit_is_no_overload():
    env = evgym.EVPricingEnv(households=7, limit_kw=9.8, charging_share=1.0)
    env.reset(seed=0)
    info = env.step([-1])[4]
    assert info["charging"].all() and info["overload_kwh"] == 0
