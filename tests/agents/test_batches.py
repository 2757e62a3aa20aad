"""A batch of copies acts as that many single agents do."""

import numpy as np
import pytest

import evgym
from evgym_agents import Agent, UnfitAgentError, make_agent, make_reference
from evgym_agents.crf_pricer import CRFPricer
from evgym_agents.tariffs import DailyTariff, RandomPrices

SEEDS = [7, 3, 11]


def play_batch(agent, envs, slots):
    observations, actions = envs.reset(seed=SEEDS)[0], []
    for _ in range(slots):
        actions.append(agent.act_batch(observations))
        observations = envs.step(actions[-1])[0]
    return np.array(actions)


def play_one(agent, env, seed, slots):
    agent.reset(seed=seed)
    observation, actions = env.reset(seed=seed)[0], []
    for _ in range(slots):
        actions.append(agent.act(observation))
        observation = env.step(actions[-1])[0]
    return np.array(actions)


def assert_batch_equals_singles(make, slots=60, **settings):
    envs, env = evgym.EVPricingVectorEnv(3, **settings), evgym.EVPricingEnv(**settings)
    agent, single = make(envs), make(env)
    agent.reset_batch([1, 2, 3])
    play_batch(agent, envs, 3)
    agent.reset_batch(SEEDS)
    actions = play_batch(agent, envs, slots)
    assert actions.dtype == np.float32
    for copy, seed in enumerate(SEEDS):
        assert (actions[:, copy] == play_one(single, env, seed, slots)).all()
        counts = agent.infeasible_by_copy
        assert getattr(single, "infeasible_slots", None) == (
            None if counts is None else counts[copy]
        )


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("tou", {}),
        ("tou", {"scenario": "town-booking"}),
        ("day-ahead", {"scenario": "town"}),
        ("day-ahead", {"scenario": "town-booking"}),
        ("booking", {"scenario": "town-booking"}),
        ("random", {"pricing": "household"}),
        ("logistic", {}),
        ("crf", {"scenario": "crf", "pricing": "zone"}),
        ("crf-plus", {"scenario": "street", "pricing": "household"}),
        ("crf-plus", {"limit_kw": 0.5}),
        ("planner", {"scenario": "street", "pricing": "household"}),
        ("crf-ahead", {"scenario": "suburb", "limit_kw": 16}),
        ("crf-ahead", {"scenario": "feeder", "pricing": "household"}),
    ],
)
def test_each_copy_equals_a_single_agent(name, settings):
    assert_batch_equals_singles(lambda env: make_agent(name, env), **settings)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("oracle", {"correlation": 0, "base_load_kw": 1.0, "base_load_daily_std": 0.3}),
        ("oracle-safe", {"correlation": 0, "vary": {"threshold_spread": (0.3, 1.2)}}),
        ("oracle-safe", {"scenario": "crf", "hours_between_jumps": 3}),
    ],
)
def test_each_copy_of_an_oracle_equals_a_single_one(name, settings):
    assert_batch_equals_singles(lambda env: make_reference(name, env), **settings)


class Counter(Agent):
    def reset(self, seed=None):
        self.infeasible_slots = seed

    def act(self, observation):
        self.infeasible_slots += 1
        return self.facts.to_action(self.infeasible_slots / 100)


class Halving:
    def act(self, observation):
        return super().act(observation) / 2


class Mixed(Halving, RandomPrices):
    pass


class Negated(DailyTariff):
    def act(self, observation):
        return -super().act(observation)


class Reseeded(RandomPrices):
    def reset(self, seed=None):
        super().reset(5)


class Dearer(CRFPricer):
    def act(self, observation):
        return np.minimum(super().act(observation) + 0.1, 1)


@pytest.mark.parametrize(
    "make", [Counter, Mixed, Reseeded, Dearer, lambda facts: Negated(facts, [0.2, 0.4])]
)
def test_a_subclass_is_not_passed_by(make):
    assert_batch_equals_singles(lambda env: make(env.facts), slots=5)


def test_without_reset_batch_the_copies_follow_the_last_seed():
    envs = evgym.EVPricingVectorEnv(3)
    first, second = make_agent("random", envs), make_agent("random", envs)
    first.reset(seed=4)
    second.reset_batch([4, 5, 6])
    assert (play_batch(first, envs, 3) == play_batch(second, envs, 3)).all()


@pytest.mark.parametrize("make", [RandomPrices, Counter])
def test_a_wrong_number_of_rows_is_refused(make):
    envs = evgym.EVPricingVectorEnv(3)
    agent, observations = make(envs.facts), envs.reset(seed=0)[0]
    agent.reset_batch([0, 1])
    with pytest.raises(evgym.InputError, match="3 rows, but reset_batch started 2"):
        agent.act_batch(observations)
    with pytest.raises(evgym.InputError, match="a row for each copy"):
        agent.act_batch(observations[0])
    with pytest.raises(evgym.InputError, match="one for each copy"):
        agent.reset_batch(3)


@pytest.mark.parametrize("name", ["logistic", "crf", "crf-plus", "planner", "crf-ahead"])
def test_learners_require_real_time_and_nan(name):
    with pytest.raises(UnfitAgentError, match="notice_hours=0"):
        make_agent(name, evgym.EVPricingEnv("street", notice_hours=1))
    env = evgym.EVPricingEnv("street")
    with pytest.raises(evgym.InputError, match="NaN"):
        make_agent(name, env).act(env.reset(seed=0)[0] * np.nan)
