"""The wrappers in which a step is a day."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import evgym
from evgym import DailyPrices, InputError, VectorDailyPrices

SMALL = {"scenario": "town", "days": 3, "slot_minutes": 30}


class Recorder(gym.Wrapper):
    def reset(self, **options):
        self.slots = []
        return self.env.reset(**options)

    def step(self, action):
        self.slots.append(self.env.step(action))
        observation, *rest, info = self.slots[-1]
        return observation, *rest, dict(info)


@pytest.mark.parametrize(
    ("notice", "first_day", "steps_end_at"),
    [
        (0, 0, [24, 48, 72]),
        (6, 0, [18, 42, 66, 72]),
        (24, 1, [24, 48, 72]),
        (30, 1, [18, 42, 66, 72]),
    ],
)
@pytest.mark.parametrize("pricing", ["uniform", "zone"])
def test_an_action_is_one_calendar_days_prices(notice, first_day, steps_end_at, pricing):
    inner = Recorder(gym.make("EVPricing-v0", **SMALL, notice_hours=notice, pricing=pricing))
    env, facts = DailyPrices(inner), inner.unwrapped.facts
    env.reset(seed=0)
    days = np.random.default_rng(0).uniform(-1, 1, (5, 24, facts.action_size)).astype(np.float32)
    for step, hour in enumerate(steps_end_at):
        before = len(inner.slots)
        observation, reward, terminated, truncated, info = env.step(days[first_day + step].ravel())
        lived = inner.slots[before:]
        assert len(inner.slots) == 2 * hour and (terminated, truncated) == (False, hour == 72)
        assert observation is lived[-1][0] and reward == pytest.approx(sum(x[1] for x in lived))
        for key in ("cost", "profit", "dimmed", "delay_cost", "settlement", "unmet_kwh"):
            assert info[key] == pytest.approx(sum(x[4][key] for x in lived))
        assert info["load_kw"] == pytest.approx(np.mean([x[4]["load_kw"] for x in lived]))
    expected = facts.to_prices(days).reshape(5 * 24, -1)[:72, facts.price_groups]
    expected[:notice] = facts.tariff.reference_price
    np.testing.assert_allclose([x[4]["prices"] for x in inner.slots], expected.repeat(2, axis=0))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("more", [{}, {"notice_hours": 6}, {"max_episode_steps": 60}])
def test_copies_equal_single_envs_through_autoresets(mode, more):
    native = gym.make_vec("EVPricing-v0", 2, autoreset_mode=mode, **SMALL, **more, limit_kw=20)
    singles = 2 * [lambda: DailyPrices(gym.make("EVPricing-v0", **SMALL, **more, limit_kw=20), 12)]
    both = VectorDailyPrices(native, 12), gym.vector.SyncVectorEnv(singles, autoreset_mode=mode)
    np.testing.assert_equal(*(envs.reset(seed=3)[0] for envs in both))
    assert both[0].action_space == both[1].action_space
    ends = costs = 0
    for actions in np.random.default_rng(0).uniform(-1, 1, (10, 2, 12)).astype(np.float32):
        (*ours, info), (*theirs, expected) = (envs.step(actions) for envs in both)
        np.testing.assert_equal(ours, theirs)
        info, expected = (x.get("final_info", x) for x in (info, expected))
        for key in ("cost", "profit", "load_kw", "prices"):
            np.testing.assert_equal(info[key], expected[key])
        ends, costs = ends + ours[3][0], costs + info["cost"].sum()
    assert ends >= 2 and costs > 2


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_the_checkers_pass_and_it_can_be_made_again():
    env = DailyPrices(gym.make("EVPricing-v0", **SMALL), prices_per_day=48)
    check_env(env, skip_render_check=True)
    assert gym.make(env.spec).action_space == pickle.loads(pickle.dumps(env)).action_space
    assert "prices_per_day" not in env.unwrapped.observation_space.evgym_setting
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(env)


def test_what_it_cannot_wrap_is_refused():
    env = evgym.EVPricingEnv(**SMALL)
    for wrap, reason in [
        (lambda: DailyPrices(evgym.EVPricingEnv("town-booking")), "booking_hours=0"),
        (lambda: DailyPrices(env, 7), "divide the day's 48 slots"),
        (lambda: DailyPrices(env, 0), "divide"),
        (lambda: DailyPrices(DailyPrices(env, 1)), "changed its actions"),
        (lambda: DailyPrices(gym.wrappers.ClipAction(env)), "changed its actions"),
        (lambda: DailyPrices(evgym.EVPricingVectorEnv(2)), "use VectorDailyPrices"),
        (lambda: VectorDailyPrices(env), "in DailyPrices"),
    ]:
        with pytest.raises(InputError, match=reason):
            wrap()


def test_a_bad_action_leaves_the_day_unlived():
    env, twin = (DailyPrices(evgym.EVPricingEnv(**SMALL)) for _ in range(2))
    good = np.zeros(24, np.float32)
    with pytest.raises(InputError, match="reset"):
        env.step(good)
    env.reset(seed=0), twin.reset(seed=0)
    for bad in (np.r_[good[1:], np.nan], good[1:]):
        with pytest.raises(InputError, match="action"):
            env.step(bad)
    np.testing.assert_equal(env.step(good), twin.step(good))
