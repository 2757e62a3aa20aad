"""Drivers who wait, against a plain twin and against enumeration."""

import itertools

import numpy as np
import pytest
from scipy import stats

import evgym
from evgym import hidden
from evgym.core.state import NEEDED, SLOTS_LEFT


def drivers(env):
    state = env._simulator.state
    return np.array([state.waiting_cost, state.highest_price])


def twins_expectation(posted, first_slot, hour_slots, hours, memory_days, standing):
    """Each hour's expected price, from all the prices that were posted for `first_slot` on."""
    prices = [standing] * (first_slot % hour_slots) + posted
    means = [
        np.mean(prices[i * hour_slots :][:hour_slots]) for i in range(len(prices) // hour_slots)
    ]
    expected = np.full(hours, np.mean(means) if means else standing)
    for i, mean in enumerate(means):
        hour = (first_slot // hour_slots + i) % hours
        expected[hour] += (mean - expected[hour]) / min(i // hours + 1, memory_days)
    return expected


@pytest.mark.parametrize(
    ("slot_minutes", "hour_slots", "notice_hours", "pricing"),
    [(30, 2, 0, "household"), (30, 2, 2.5, "zone"), (45, 1, 30, "uniform"), (120, 1, 0, "uniform")],
)
def test_the_rule_equals_a_plain_twin(slot_minutes, hour_slots, notice_hours, pricing):
    env = evgym.EVPricingEnv(
        "suburb", days=5, households=10, slot_minutes=slot_minutes, notice_hours=notice_hours,
        pricing=pricing, memory_days=2.5, days_between_changes=1,
    )  # fmt: skip
    facts, generator = env.facts, np.random.default_rng(0)
    notice, per_day, hours = facts.notice_slots, facts.slots_per_day, 1440 // slot_minutes
    hours //= hour_slots
    env.reset(seed=3)
    prices, decisions = np.full((notice, 10), 0.22), []
    for slot in range(facts.slots - 1):  # the settlement draws noise of its own
        wave = 0.3 + 0.1 * np.sin(2 * np.pi * slot / per_day)
        action = facts.to_action(wave + generator.normal(0, 0.05, facts.action_size))
        prices = np.vstack([prices, facts.to_prices(action)[facts.price_groups]])
        needed, left = hidden.cars(env)[[NEEDED, SLOTS_LEFT], :, 0]
        cost, high = drivers(env)[..., 0]
        charging = env.step(action)[4]["charging"]
        noise = 0.005 * env._simulator.households._rule.noise.draws[:, 0]
        assert not charging[needed == 0].any()
        for h in np.flatnonzero(needed):
            seen = prices[notice:-1, h].tolist()
            expected = twins_expectation(seen, notice, hour_slots, hours, 2.5, 0.22)
            later = [
                (prices[slot + k, h] if k <= notice else expected[(slot + k) // hour_slots % hours])
                + cost[h] * k
                for k in range(1, int(left[h]))
            ]
            cheaper = sum(price < prices[slot, h] - noise[h] for price in later)
            assert charging[h] == (cheaper < np.ceil(needed[h]) and prices[slot, h] <= high[h])
            decisions.append(charging[h])
    assert min(sum(decisions), len(decisions) - sum(decisions)) > 15


def test_with_prices_known_each_car_takes_the_cheapest_schedule():
    scenario = evgym.load_scenario(
        "suburb", days=8, slot_minutes=60, notice_hours=12, threshold_spread=0,
        days_between_changes=1e9,
    )  # fmt: skip
    env = evgym.EVPricingEnv(scenario)
    env.reset(seed=1)
    cost, high = drivers(env)[..., 0].astype(float)
    actions = env.facts.to_action(np.random.default_rng(0).uniform(0.1, 0.55, (8 * 24, 1)))
    infos = [env.step(action)[4] for action in actions]
    prices, charging = (np.array([x[key] for x in infos]) for key in ("prices", "charging"))
    sessions, checked, delayed = hidden.sessions(scenario, 1), 0, 0
    for h, start, end, kwh in zip(
        sessions.household, sessions.arrival, sessions.departure, sessions.energy_kwh, strict=True
    ):
        if end - start > 13 or end > len(infos):
            continue
        allowed = [slot for slot in range(start, end) if prices[slot, h] <= high[h]]
        slots = min(int(np.ceil(kwh / env.facts.charger_kw[h] - 1e-6)), len(allowed))
        totals = {
            plan: sum(prices[slot, h] + cost[h] * slot for slot in plan)
            for plan in itertools.combinations(allowed, slots)
        }
        best = min(totals, key=totals.get)
        assert tuple(start + np.flatnonzero(charging[start:end, h])) == best
        checked, delayed = checked + 1, delayed + (best != tuple(allowed[:slots]))
    assert checked > 30 and delayed > 15


def test_drivers_are_drawn_for_each_episode_as_set_and_change_whatever_the_prices():
    envs = evgym.EVPricingVectorEnv(
        200, "suburb", days=2, slot_minutes=60, inflexible_share=0.25, days_between_changes=4
    )

    def traits(price):
        envs.reset(seed=0)
        first = drivers(envs)
        for _ in range(48):
            envs.step(envs.facts.to_action(np.full((200, 1), price)))
        return first, drivers(envs)

    first, last = traits(0.1)
    np.testing.assert_array_equal(traits(0.5)[1], last)
    for cost, high in (first.reshape(2, -1), last.reshape(2, -1)):
        assert np.mean(cost > 1e6) == pytest.approx(0.25, abs=0.02)
        assert stats.kstest(np.log(cost[cost < 1e6] / 0.0074) / 1.5, "norm").pvalue > 0.01
        assert stats.kstest((high - 0.35) / 0.3, "uniform").pvalue > 0.01
    changed = (first[0] != last[0])[first[0] < 1e6]
    assert changed.mean() == pytest.approx(1 - np.exp(-2 / 4), abs=0.025)
    envs.reset()
    assert not (drivers(envs)[1] == first[1]).any()


def test_the_sessions_are_the_streets():
    ours, theirs = (
        hidden.sessions(evgym.load_scenario(x, days=3), 5) for x in ("suburb", "street")
    )
    for name, values in vars(theirs).items():
        assert name == "waiting_cost" or np.array_equal(getattr(ours, name), values)


@pytest.mark.parametrize("also", [{}, {"correlation": (0.1, 0.3)}], ids=["by copy", "separate"])
def test_each_copy_equals_a_single_env_to_the_settlement(also):
    vary = {"waiting_cost": (0.002, 0.02), "memory_days": (1, 4), **also}
    settings = {"days": 2, "slot_minutes": 60, "notice_hours": 3, "pricing": "zone", "vary": vary}
    envs = evgym.EVPricingVectorEnv(3, "suburb", threads=2, **settings)
    actions = np.random.default_rng(0).uniform(-0.7, 0.2, (48, 3, 5)).astype(np.float32)
    envs.reset(seed=7)
    rewards = np.array([envs.step(action)[1] for action in actions])
    envs.close()
    env = evgym.EVPricingEnv("suburb", **settings)
    for copy in range(3):
        env.reset(seed=7 + copy)
        assert [env.step(action)[1] for action in actions[:, copy]] == rewards[:, copy].tolist()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("waiting_cost", 0),
        ("waiting_cost_spread", -1),
        ("inflexible_share", 1.1),
        ("memory_days", 0.5),
        ("days_between_changes", 0),
        ("high_price", (0.5, 0.4)),
    ],
)
def test_a_setting_out_of_range_is_refused(name, value):
    with pytest.raises(evgym.InputError, match=name):
        evgym.load_scenario("suburb", **{name: value})
