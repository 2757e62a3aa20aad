"""The cost of waiting, drivers who ignore prices, and the price floor."""

import numpy as np
import pytest

import evgym
from evgym.multi.game import Game


def play(envs, actions, key):
    envs.reset(seed=0)
    steps = [envs.step(action) for action in actions]
    return np.array([step[1] if key == "reward" else step[4][key] for step in steps])


def random_actions(envs):
    shape = (envs.facts.slots, *envs.action_space.shape)
    return np.random.default_rng(0).uniform(-0.6, 0.5, shape).astype(np.float32)


@pytest.mark.parametrize(
    ("name", "settings"),
    [("suburb", {"inflexible_share": 0.2, "pricing": "household"}), ("town", {"limit_kw": 15})],
)
def test_delay_cost_is_what_players_who_follow_the_rule_are_charged(name, settings):
    envs = evgym.EVPricingVectorEnv(3, name, days=3, **settings)
    actions, game = random_actions(envs), Game(envs, None)
    reported = play(envs, actions, "delay_cost")
    game.reset(0)
    charged = [game.answer(game.post(action).rule)[1].waiting.sum(axis=1) for action in actions]
    np.testing.assert_allclose(reported, charged, rtol=1e-6)
    assert reported.sum(axis=0).min() > 1


def test_a_dimmed_car_pays_for_the_kwh_hours_by_which_it_falls_behind():
    record = {"weeks": 1, "household": [0], "arrival_hour": [1], "stay_hours": [20]}
    envs = evgym.EVPricingVectorEnv(
        1, "suburb", households=1, days=1, replay=record | {"energy_kwh": [23]}, limit_kw=4,
        drivers=[{"plug_ins_per_week": 1, "charger_kw": 11}], base_load_kw=0, dimming_floor_kw=0,
        ignoring_share=1, inflexible_share=1, waiting_cost=0.01, waiting_cost_spread=0,
    )  # fmt: skip
    hours = np.arange(1, 80) / 4
    behind_kwh = (11 * hours).clip(max=23) - (4 * hours).clip(max=23)
    delay_cost = play(envs, random_actions(envs), "delay_cost").sum()
    assert delay_cost == pytest.approx(0.01 * behind_kwh.sum() / 4, rel=1e-4)


def test_the_reward_loses_the_weighted_delay_and_so_does_the_settlement():
    free, weighed = (
        evgym.EVPricingVectorEnv(8, "suburb", days=2, delay_weight=x) for x in (0, 0.5)
    )
    actions = random_actions(free)
    lost = play(free, actions, "reward") - play(weighed, actions, "reward")
    beyond = lost - 0.5 * play(free, actions, "delay_cost")
    np.testing.assert_allclose(beyond[:-1], 0, atol=1e-12)
    assert beyond[-1].min() >= -1e-12 and beyond[-1].max() > 0.01


@pytest.mark.parametrize("name", ["suburb", "town", "town-booking"])
def test_if_all_ignore_prices_any_tariff_gives_the_load_of_charging_on_arrival(name):
    envs = evgym.EVPricingVectorEnv(4, name, days=3, ignoring_share=1, high_price=(0.3, 0.3))
    heeding = evgym.EVPricingVectorEnv(4, name, days=3, threshold_spread=0)
    actions = random_actions(envs)
    flat = heeding.facts.to_action(np.full(actions.shape, 0.22))
    on_arrival = play(heeding, flat, "ev_load_kw")
    np.testing.assert_array_equal(play(envs, actions, "ev_load_kw"), on_arrival)
    assert not play(envs, actions, "priced_out_cars").any()


def test_above_every_highest_price_all_are_priced_out_but_those_who_ignore_it():
    envs = evgym.EVPricingVectorEnv(300, "suburb", days=1, ignoring_share=0.3)
    ceiling = np.ones((1, 300, 1), np.float32)
    needing, priced_out = (play(envs, ceiling, x) for x in ("needing_cars", "priced_out_cars"))
    np.testing.assert_array_equal(needing - priced_out, play(envs, ceiling, "charging").sum(-1))
    assert priced_out.sum() / needing.sum() == pytest.approx(0.7, abs=0.05)


def test_actions_run_from_the_floor_to_the_ceiling():
    env = evgym.EVPricingEnv("street", price_floor=0.1)
    env.reset(seed=0)
    for action, price in [(-2, 0.1), (-1, 0.1), (0, 0.4), (1, 0.7)]:
        observation, *_, info = env.step([action])
        seen = env.facts.layout.read(observation, "last_prices")[0]
        assert [info["prices"][0], seen, *env.facts.to_prices([action])] == pytest.approx(
            [price] * 3
        )
        assert env.facts.to_action(price) == pytest.approx(max(action, -1), abs=1e-7)


def test_settings_that_are_off_leave_no_trace_and_those_that_are_on_are_saved(tmp_path):
    off = {"price_floor": 0, "dimming_floor_kw": None, "delay_weight": 0, "ignoring_share": 0}
    off["booking_hours"] = 0
    text = evgym.load_scenario("suburb", **off).to_toml()
    assert not [name for name in off if name in text]
    town = evgym.load_scenario("town-booking", dimming_floor_kw=0)
    town.save(tmp_path / "town.toml")
    assert evgym.load_scenario(tmp_path / "town.toml") == town


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("suburb", {"price_floor": 0.3}),
        ("suburb", {"price_floor": 0.7, "reference_price": 0.7}),
        ("suburb", {"ignoring_share": 1.5}),
        ("suburb", {"dimming_floor_kw": -1}),
        ("street", {"delay_weight": 1}),
    ],
)
def test_a_rule_that_cannot_hold_is_refused(name, settings):
    with pytest.raises(evgym.InputError, match=next(iter(settings))):
        evgym.load_scenario(name, **settings)
