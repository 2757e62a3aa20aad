"""Prices booked at plug-in, against enumeration and against notice."""

import itertools

import numpy as np
import pytest

import evgym
from evgym import hidden
from evgym.multi.game import Game
from evgym_agents.tariffs import DailyTariff


def play(env, seed, actions):
    """Each slot's prices and kWh by household, and the booked load that was seen before it."""
    observation, rows = env.reset(seed=seed)[0], []
    for action in actions:
        booked_kw = env.facts.layout.read(observation, "booked_load_kw")
        observation, *_, info = env.step(action)
        rows.append((info["prices"], env.household_energy()[0], booked_kw))
    return (np.array(x) for x in zip(*rows, strict=True))


def stays(scenario, seed):
    found = hidden.sessions(scenario, seed)
    columns = (found.household, found.arrival, found.departure, found.energy_kwh)
    return list(zip(*columns, found.waiting_cost, strict=True))


def random_lists(env):
    shape = (env.facts.slots, env.facts.action_size)
    return np.random.default_rng(0).uniform(-1, 1, shape).astype(np.float32)


@pytest.mark.parametrize(("slot_minutes", "hours"), [(60, 24), (30, 3)])
def test_each_booking_is_the_cheapest_that_the_driver_would_pay(slot_minutes, hours):
    env = evgym.EVPricingEnv(
        "town-booking", days=10, slot_minutes=slot_minutes, booking_hours=hours, ignoring_share=0,
        dimming_floor_kw=None, days_between_changes=1e9, high_price=(0.4, 0.4),
    )  # fmt: skip
    facts, actions, per_hour = env.facts, random_lists(env), 60 // slot_minutes
    (_, kwh, _), checked, delayed = play(env, 1, actions), 0, 0
    for h, start, end, energy, cost in stays(env.scenario, 1):
        if start == 0 or end - start > 14 or end > facts.slots:
            continue
        listed = facts.to_prices(actions[start])
        price = {
            s: listed[min(s // per_hour - start // per_hour, hours - 1)] for s in range(start, end)
        }
        allowed = [slot for slot in price if price[slot] <= 0.4]
        count = min(int(np.ceil(energy * per_hour / facts.charger_kw[h] - 1e-6)), len(allowed))
        plans = itertools.combinations(allowed, count)
        best = min(plans, key=lambda plan: sum(price[s] + cost * s / per_hour for s in plan))
        assert tuple(start + np.flatnonzero(kwh[start:end, h])) == best
        checked, delayed = checked + 1, delayed + (best != tuple(allowed[:count]))
    assert checked > 25 and delayed > 5


def test_a_car_pays_the_list_that_it_saw_even_when_dimmed():
    env = evgym.EVPricingEnv("town-booking", days=4, limit_kw=18)
    actions = random_lists(env)
    prices, kwh, _ = play(env, 2, actions)
    for h, start, end, *_ in stays(env.scenario, 2):
        slots = start + np.flatnonzero(kwh[start:end, h])
        listed = env.facts.to_prices(actions[start]) if start else np.full(24, 0.22)
        np.testing.assert_array_equal(
            prices[slots, h], listed[(slots // 4 - start // 4).clip(0, 23)]
        )
    env.reset(seed=2)
    billed = [env.step(action)[4] for action in actions]
    np.testing.assert_allclose([x["revenue"] + x["refund"] for x in billed], (prices * kwh).sum(1))


@pytest.mark.parametrize("hours", [2, 24])
def test_the_booked_load_is_what_the_cars_that_have_booked_go_on_to_draw(hours):
    env = evgym.EVPricingEnv("town-booking", days=5, booking_hours=hours, dimming_floor_kw=None)
    _, kwh, booked_kw = play(env, 3, random_lists(env))
    booked_in = np.zeros(kwh.shape)
    for h, start, end, *_ in stays(env.scenario, 3):
        booked_in[start:end, h] = start or -1
    for slot in range(env.facts.slots - 4 * hours):
        window = slice(slot, slot + 4 * hours)
        drawn_kw = 4 * (kwh[window] * (booked_in[window] < slot)).sum(axis=1)
        np.testing.assert_allclose(booked_kw[slot], drawn_kw, atol=1e-4)
    assert booked_kw[0].any() and booked_kw[:, 7].any()  # the last in view, of a list of 2 hours


def test_a_daily_tariff_gives_the_same_load_booked_as_announced():
    settings = {"days": 6, "threshold_spread": 0, "dimming_floor_kw": None}
    tariff, loads = np.random.default_rng(0).uniform(0.18, 0.3, 24), []
    for name in ("town", "town-booking"):
        env = evgym.EVPricingEnv(name, days_between_changes=1e9, **settings)
        agent, observation = DailyTariff(env.facts, tariff), env.reset(seed=4)[0]
        loads.append([])
        for _ in range(env.facts.slots):
            observation = env.step(agent.act(observation))[0]
            loads[-1].append(env.household_energy()[0])
    announced, booked = np.array(loads)
    within = [x[:3] for x in stays(env.scenario, 4) if x[1] >= 96 and x[2] <= x[1] // 4 * 4 + 96]
    for h, start, end in within:
        np.testing.assert_array_equal(booked[start:end, h], announced[start:end, h])
    assert len(within) > 40


@pytest.mark.parametrize("also", [{}, {"correlation": (0.1, 0.3)}], ids=["by copy", "separate"])
@pytest.mark.parametrize("name", ["town", "town-booking"])
def test_each_copy_equals_a_single_env_to_the_settlement(name, also):
    vary = {"ignoring_share": (0, 0.6), **also}
    settings = {"days": 2, "slot_minutes": 30, "limit_kw": 18, "vary": vary}
    envs = evgym.EVPricingVectorEnv(3, name, threads=2, **settings)
    env = evgym.EVPricingEnv(name, **settings)
    actions = random_lists(env)
    envs.reset(seed=7)
    steps = [envs.step(np.tile(action, (3, 1))) for action in actions]
    envs.close()
    for copy in range(3):
        env.reset(seed=7 + copy)
        for action, (observations, rewards, *_, infos) in zip(actions, steps, strict=True):
            observation, reward, *_, info = env.step(action)
            assert reward == rewards[copy] and (observation == observations[copy]).all()
            assert all(np.all(value == infos[key][copy]) for key, value in info.items())
    assert any(step[4]["dimmed"].any() for step in steps) and steps[-1][4]["settlement"].any()


@pytest.mark.parametrize(
    ("name", "settings", "reason"),
    [
        ("street", {}, "waiting"),
        ("feeder", {}, "feeder"),
        ("town", {}, "notice_hours=0"),
        ("suburb", {"pricing": "zone"}, "pricing=uniform"),
        ("suburb", {"bill_base_load": True}, "base load"),
        ("suburb", {"slot_minutes": 45}, "divide an hour"),
    ],
)
def test_a_world_that_cannot_book_says_why(name, settings, reason):
    with pytest.raises(evgym.InputError, match=f"booking_hours: .*{reason}"):
        evgym.load_scenario(name, booking_hours=24, **settings)


def test_players_and_a_tariff_that_is_finer_than_the_list_are_refused():
    envs = evgym.EVPricingVectorEnv(1, "town-booking")
    with pytest.raises(evgym.InputError, match="booking_hours"):
        Game(envs, None)
    with pytest.raises(evgym.InputError, match="within a clock hour"):
        DailyTariff(envs.facts, np.linspace(0.2, 0.3, 48))
