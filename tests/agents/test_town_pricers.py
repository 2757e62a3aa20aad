"""The pricers for day-ahead and booked prices, and who refuses the towns' rules."""

import numpy as np
import pytest

import evgym
from evgym import seeds
from evgym_agents import UnfitAgentError, make_agent
from evgym_agents.registry import make_pricer


def play(scenario, name, episodes=256, **settings):
    envs = evgym.EVPricingVectorEnv(episodes, scenario, **settings)
    agent, observations = make_pricer(name, envs), envs.reset(seed=seeds.tuning(10**7))[0]
    totals = np.zeros(3)
    for _ in range(envs.facts.slots):
        observations, rewards, *_, info = envs.step(agent.act_batch(observations))
        totals += rewards.mean(), info["cost"].mean(), info["delay_cost"].mean()
    return totals


@pytest.mark.parametrize(("scenario", "name"), [("town", "day-ahead"), ("town-booking", "booking")])
def test_it_earns_more_than_a_flat_price_with_half_the_overloads(scenario, name):
    ours, flat = (play(scenario, agent, days=7) for agent in (name, "flat"))
    assert ours[0] > flat[0] + 1 and ours[1] < flat[1] / 2


def test_the_safe_tariff_gives_up_return_for_fewer_overloads():
    settings = {"days": 3, "slot_minutes": 60, "limit_kw": 30, "overload_per_kwh": 0, "risk": 0.003}
    best, safe = (play("town", x, 2048, **settings) for x in ("best-tou", "best-tou-safe"))
    assert safe[1] < 0.9 * best[1] and safe[0] < best[0]


def test_the_safe_tariff_is_the_best_one_where_that_keeps_the_risk():
    env = evgym.EVPricingEnv("threshold", days=1, slot_minutes=60, limit_kw=99)
    best, safe = (make_pricer(x, env).prices for x in ("best-tou", "best-tou-safe"))
    np.testing.assert_array_equal(best, safe)


def test_the_safe_tariff_keeps_the_risk_where_only_prices_near_the_ceiling_do():
    settings = {"days": 2, "slot_minutes": 60, "risk": 0.003}
    best, safe = (
        play("suburb", x, 2048, **settings)[1] / 48 for x in ("best-tou", "best-tou-safe")
    )
    assert 0 < safe < 0.003 < best / 5


def posted_day(readings):
    """What `day-ahead` posts on its second day, if the meter shows these all the time."""
    env = evgym.EVPricingEnv("town", days=2)
    layout, agent, observation = (
        env.facts.layout,
        make_agent("day-ahead", env),
        env.reset(seed=0)[0],
    )
    prices = []
    for _ in range(env.facts.slots):
        hour = layout.read(observation, "time_of_day")[0]
        shown = {"last_ev_load_kw": 5, "last_load_kw": 10, "last_dimmed": 0} | readings(hour)
        for name, value in shown.items():
            observation[layout.slices[name]] = value / layout.scales[name]
        action = agent.act(observation)
        prices.append(env.facts.to_prices(action)[0])
        observation = env.step(action)[0]
    return np.reshape(prices[96:], (24, 4))


def test_day_ahead_posts_hourly_prices_that_follow_the_meter_and_steepen_under_stress():
    calm = posted_day(lambda hour: {})
    assert not np.ptp(calm, axis=1).any()
    busy = posted_day(lambda hour: {"last_ev_load_kw": 25 if 2 < hour <= 3 else 5})
    assert (busy - calm)[:, 0].argmax() == 2
    for stress in ({"last_load_kw": 36}, {"last_dimmed": 1}):
        assert np.ptp(posted_day(lambda hour, stress=stress: stress)) > 1.3 * np.ptp(calm)


def test_booking_raises_the_hour_that_fills_and_tightens_after_overloads():
    env = evgym.EVPricingEnv("town-booking")
    layout, empty = env.facts.layout, env.reset(seed=0)[0]
    empty[layout.slices["booked_load_kw"]] = 0
    filled = empty.copy()
    filled[layout.slices["booked_load_kw"]][12:16] = 22 / layout.scales["booked_load_kw"]
    overloaded = filled.copy()
    overloaded[layout.slices["last_load_kw"]] = 36 / layout.scales["last_load_kw"]
    agent = make_agent("booking", env)
    before, after = agent.act(empty), agent.act(filled)
    assert np.flatnonzero(after > before).tolist() == [3]
    assert [agent.act(overloaded) for _ in range(10)][-1][3] > after[3] + 0.05


@pytest.mark.parametrize("name", ["logistic", "crf", "crf-plus", "crf-ahead", "planner", "oracle"])
@pytest.mark.parametrize(
    "rule", [{"price_floor": 0.1}, {"dimming_floor_kw": 0}, {"booking_hours": 24}], ids=str
)
def test_a_pricer_that_would_misread_a_rule_refuses_it(name, rule):
    plain = name == "oracle" and "booking_hours" not in rule
    env = evgym.EVPricingEnv("threshold" if plain else "suburb", **rule)
    with pytest.raises(UnfitAgentError, match=None if name == "oracle" else next(iter(rule))):
        make_pricer(name, env)


@pytest.mark.parametrize(
    ("name", "scenario"), [("day-ahead", "threshold"), ("day-ahead", "feeder"), ("booking", "town")]
)
def test_the_towns_pricers_refuse_what_they_cannot_price(name, scenario):
    with pytest.raises(UnfitAgentError):
        make_agent(name, evgym.EVPricingEnv(scenario))
