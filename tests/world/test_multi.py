"""Households as players."""

import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest

import evgym
from evgym import hidden
from evgym.multi import parallel_env
from evgym_agents.registry import make_pricer

checks = pytest.importorskip("pettingzoo.test")
Commuters = runpy.run_path(str(Path(__file__).parents[2] / "examples/my_households.py"))[
    "Commuters"
]
SHORT = {"days": 2, "slot_minutes": 60}


def play(env, choose, seed=3):
    """Each step's rewards and infos, with `choose(name, observation, info)` as every player."""
    (observations, infos), steps = env.reset(seed=seed), []
    while env.agents:
        actions = {name: choose(name, observations[name], infos[name]) for name in env.agents}
        observations, rewards, _, _, infos = env.step(actions)
        assert all(observations[name] in env.observation_space(name) for name in observations)
        steps.append((rewards, infos))
    return steps


def gymnasium_episode(utility, settings, seed=3):
    env = evgym.EVPricingEnv(**settings)
    agent, (observation, _), steps = make_pricer(utility, env), env.reset(seed=seed), []
    agent.reset(seed)
    for _ in range(env.facts.slots):
        action = agent.act(observation)
        observation, reward, _, _, info = env.step(action)
        steps.append((action, info | {"reward": reward}))
    return steps


@pytest.mark.filterwarnings("ignore:reset ignores")
@pytest.mark.parametrize("utility", ["random", "player"])
def test_pettingzoos_own_tests_pass(utility):
    def make():
        return parallel_env(scenario="suburb", players=[0, 3], utility=utility, **SHORT)

    checks.parallel_api_test(make(), num_cycles=200)
    checks.parallel_seed_test(make, num_cycles=200)


@pytest.mark.parametrize(
    ("utility", "settings"),
    [
        ("random", {"scenario": "suburb", "pricing": "household"}),
        ("random", {"scenario": "suburb", "notice_hours": 5, "vary": {"memory_days": (1, 9)}}),
        ("crf-plus", {"scenario": "street", "pricing": "zone"}),
        ("random", {"scenario": "deadline"}),
        ("tou", {"scenario": "street", "behaviour": Commuters()}),
    ],
)
def test_players_who_follow_the_rule_give_the_gymnasium_episode(utility, settings):
    expected = gymnasium_episode(utility, settings | SHORT)
    steps = play(parallel_env(utility=utility, **settings, **SHORT), lambda *x: x[2]["rule"])
    grids = [infos["household_0"]["grid"] for _, infos in steps]
    np.testing.assert_equal(grids, [info for _, info in expected])

    actions = iter([action for action, _ in expected])

    def choose(name, observation, info):
        return info["rule"] if name != "utility" else next(actions) if observation[-1] else None

    steps = play(parallel_env(utility="player", **settings, **SHORT), choose)
    assert [x["utility"] for x, _ in steps[1::2]] == [info["reward"] for _, info in expected]


@pytest.mark.parametrize("scenario", ["street", "deadline"])
def test_a_player_pays_for_what_it_takes_or_goes_without(scenario):
    env = parallel_env(scenario, waiting_per_kwh_hour=0.01, revenue_cap=None, **SHORT)
    sessions, facts = hidden.sessions(env.scenario, 3), env.facts

    def totals(action):
        steps = play(env, lambda *_: action)
        parts = [
            sum(info[part] for _, infos in steps for info in infos.values())
            for part in ("bill", "waiting", "unmet")
        ]
        assert sum(sum(rewards.values()) for rewards, _ in steps) == pytest.approx(-sum(parts))
        return parts

    price, fine = facts.tariff.reference_price, facts.penalties.unmet_per_kwh
    for action in (1, 0):
        bill, waiting, unmet = totals(action)
        assert bill / price + unmet / fine == pytest.approx(sessions.energy_kwh.sum(), rel=1e-5)
        assert (waiting == 0) if action else (waiting > 0 and unmet > bill)


def test_under_a_cap_the_players_bills_are_the_utilitys_revenue():
    env = parallel_env("deadline", utility="random", revenue_cap=0.3, **SHORT)
    steps = play(env, lambda *_: 1)
    revenue = sum(infos["household_0"]["grid"]["revenue"] for _, infos in steps)
    assert sum(x["bill"] for _, infos in steps for x in infos.values()) == pytest.approx(revenue)


def test_billed_base_load_takes_its_share_of_the_refund():
    env = parallel_env("street", utility="player", bill_base_load=True, **SHORT)
    dear, cap = env.facts.to_action(0.3), env.facts.tariff.revenue_cap
    steps = play(env, lambda name, *_: dear if name == "utility" else 1)
    slots = [infos["household_0"]["grid"] for _, infos in steps if infos["household_0"]["grid"]]
    left = env._game.view().energy_needed_kwh.sum()
    bills = sum(x.get("bill", 0) for _, infos in steps for x in infos.values())
    assert cap < 0.3 and bills > 0
    assert bills == pytest.approx(cap * sum(x["ev_load_kw"] for x in slots) + 0.22 * left)


@pytest.mark.filterwarnings("ignore:PettingZoo in TorchRL")
@pytest.mark.parametrize("utility", ["tou", "player"])
def test_torchrl_rolls_out_an_episode_and_gets_the_grids_numbers(utility):
    pytest.importorskip("torch", "2.13")
    envs = pytest.importorskip("torchrl.envs")
    env = parallel_env(players=[0, 3], utility=utility, days=1, slot_minutes=120)
    wrapped = envs.PettingZooWrapper(env, return_state=True)
    envs.check_env_specs(wrapped)
    after = wrapped.rollout(99)["next"]
    grid = dict(
        zip(env.grid_names, after["household", "info", "grid"][:, 0].numpy().T, strict=True)
    )
    assert np.count_nonzero(grid["base_load_kw"]) == 12 and after["done"][-1]
    assert grid["load_kw"] == pytest.approx(grid["base_load_kw"] + grid["ev_load_kw"])
    if utility == "player":
        assert grid["reward"] == pytest.approx(after["utility", "reward"].numpy().ravel())


def test_the_grids_info_is_a_dict_that_pickles_and_a_tensor_of_all_its_numbers():
    env = parallel_env("town", players=[0], **SHORT)
    assert env.reset(seed=0)[1]["household_0"]["grid"] == {}
    grid = pickle.loads(pickle.dumps(env.step({"household_0": 1})[4]))["household_0"]["grid"]
    assert isinstance(grid, dict) and grid["prices"].shape == (25,)
    numbers = {name: value for name, value in grid.items() if not np.ndim(value)}
    assert dict(zip(env.grid_names, np.from_dlpack(grid), strict=True)) == numbers


@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
def test_the_state_and_the_picture_are_the_gymnasium_envs(mode):
    env = parallel_env(players=[3, 0], utility="player", render_mode=mode, **SHORT)
    with pytest.raises(evgym.InputError, match="reset"):
        env.state()
    single = evgym.EVPricingEnv("suburb", render_mode=mode, **SHORT)
    (_, infos), _ = env.reset(seed=3), single.reset(seed=3)
    for _ in range(2 * 20):
        actions = {name: info.get("rule", [-0.4]) for name, info in infos.items()}
        seen, *_, infos = env.step(actions)
        assert env.state() in env.state_space
    last = [single.step([-0.4])[0] for _ in range(20)][-1]
    np.testing.assert_array_equal(env.state(), [*last, *seen["household_3"], *seen["household_0"]])
    np.testing.assert_array_equal(env.render(), single.render())
    env.close()


def test_a_player_sees_its_own_car_and_price():
    env = parallel_env("deadline", players=[4], utility="tou", **SHORT)
    seen = env.reset(seed=3)[0]["household_4"]
    sessions = hidden.sessions(env.scenario, 3)
    price = env.step({"household_4": 1})[4]["household_4"]["grid"]["prices"][4]
    expected = [1, 1, sessions.energy_kwh[4] / 32, sessions.departure[4] / 24, 1.4 / 8, price / 2]
    assert seen[4:] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"players": [25]}, "from 0 to 24"),
        ({"players": []}, "players"),
        ({"players": [1, 1]}, "twice"),
        ({"scenario": "threshold"}, "nothing to gain"),
        ({"utility": "tuo"}, "no agent 'tuo'"),
        ({"utility": 3}, "utility"),
        ({"render_mode": "film"}, "rgb_array"),
        ({"waiting_per_kwh_hour": -1}, "0 or more"),
    ],
)
def test_a_mistake_is_named(keywords, cause):
    with pytest.raises(evgym.InputError, match=cause):
        parallel_env(**keywords)


def test_the_utility_may_reuse_its_buffer_between_the_two_moves():
    env = parallel_env("suburb", players=[0], utility="player", days=1)
    env.reset(seed=0)
    buffer = env.facts.to_action(0.175)
    shown = env.step({"utility": buffer, "household_0": 0})[0]["household_0"][9]
    buffer[:] = env.facts.to_action(0.665)
    billed = env.step({"utility": buffer, "household_0": 0})[4]["utility"]["grid"]["prices"][0]
    assert (shown * 0.7, billed) == pytest.approx((0.175, 0.175))
