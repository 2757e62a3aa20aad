"""The backstop, against a plain twin."""

import numpy as np
import pytest
from scipy.optimize import brentq

import evgym
from evgym import hidden
from evgym.core.state import NEEDED


class Commuters(evgym.CustomBehaviour):
    def arrive(self, cars):
        cars.plug_in(cars.uniform("comes") < 0.02, 25 * cars.uniform("kwh"), 6)

    def decide(self, cars, price):
        return price < 1e9

    def charger_powers_kw(self, households):
        return np.resize([3.0, 7.4, 11.0], households)


class Coins(evgym.CustomBehaviour):
    def decide(self, cars, price):
        return cars.uniform("coin") < 0.3


def dimmed(asked_kw, room_kw, floor_kw):
    if asked_kw.sum() <= room_kw:
        return asked_kw
    fits = room_kw > 0 and brentq(lambda x: asked_kw.clip(max=x).sum() - room_kw, 0, 99)
    return asked_kw.clip(max=max(fits, floor_kw))


@pytest.mark.parametrize("floor_kw", [0, 4.2])
@pytest.mark.parametrize(
    "settings",
    [
        {"scenario": "town", "ignoring_share": 1, "limit_kw": 12},
        {"scenario": "town-booking", "ignoring_share": 1, "limit_kw": 12},
        {"scenario": "street", "limit_kw": 12},
        {"scenario": "town", "behaviour": Commuters},
    ],
    ids=["town", "booking", "street", "own"],
)
def test_cars_that_charge_at_once_get_what_a_twin_gives_them(settings, floor_kw):
    env = evgym.EVPricingEnv(days=3, dimming_floor_kw=floor_kw, **settings)
    facts, sessions = env.facts, hidden.sessions(env.scenario, 2)
    chargers_kw, (needed, left), seen = facts.charger_kw, np.zeros((2, 25)), []
    env.reset(seed=2)
    for slot in range(facts.slots):
        new = sessions.arrival == slot
        needed[sessions.household[new]] = sessions.energy_kwh[new]
        left[sessions.household[new]] = sessions.departure[new] - slot
        asked_kw = np.minimum(needed * 4, chargers_kw)
        room_kw = facts.grid.limit_kw - sessions.base_load_kw[slot]
        kw, left = dimmed(asked_kw, room_kw, floor_kw), (left - 1).clip(0)
        rest = needed - kw / 4
        needed = np.minimum(rest, left * chargers_kw / 4)
        observation, _, _, _, info = env.step(-np.ones(facts.action_size))
        np.testing.assert_allclose(env.household_energy(), [kw / 4, rest - needed], atol=1e-3)
        assert info["cost"] == (kw.sum() > room_kw + 1e-6)
        assert floor_kw or info["cost"] == (room_kw < 0)
        assert info["dimmed"] == facts.layout.read(observation, "last_dimmed")
        assert info["dimmed"] == (kw < asked_kw).any() or (asked_kw - kw).max() < 1e-3
        seen.append(info["dimmed"])
    assert 0.05 < np.mean(seen) < 0.95


@pytest.mark.parametrize("name", ["town", "town-booking", "street", "deadline"])
def test_energy_is_conserved(name):
    env = evgym.EVPricingEnv(name, days=3, dimming_floor_kw=0.5, limit_kw=14)
    env.reset(seed=1)
    env.action_space.seed(0)
    sessions, kwh = hidden.sessions(env.scenario, 1), 0
    for _ in range(env.facts.slots):
        env.step(env.action_space.sample() - 0.5)
        kwh += np.sum(env.household_energy(), axis=0)
    staying = np.bincount(sessions.household, sessions.departure > env.facts.slots, 25)
    kwh += staying * hidden.cars(env)[NEEDED, :, 0] * env.facts.charger_kw * env.facts.slot_hours
    wanted = np.bincount(sessions.household, sessions.energy_kwh, 25)
    np.testing.assert_allclose(kwh, wanted, atol=1e-6)


@pytest.mark.parametrize(
    "settings", [{"scenario": "threshold"}, {"scenario": "crf"}, {"behaviour": Coins}]
)
def test_without_sessions_what_is_denied_is_unmet(settings):
    free, held = (
        evgym.EVPricingEnv(days=1, limit_kw=3, dimming_floor_kw=x, **settings) for x in (None, 0)
    )
    free.reset(seed=0), held.reset(seed=0)
    for _ in range(100):
        asked, given = (env.step([-0.8])[4] for env in (free, held))
        assert given["load_kw"] == pytest.approx(min(asked["load_kw"], 3), abs=1e-4)
        assert given["unmet_kwh"] == pytest.approx(asked["overload_kwh"], abs=1e-4)
        assert not given["cost"] and "dimmed" not in asked
    assert asked["overload_kwh"] > 0


def test_a_feeder_refuses_the_backstop():
    with pytest.raises(evgym.InputError, match=r"dimming_floor_kw.*feeder"):
        evgym.load_scenario("feeder", dimming_floor_kw=4.2)
