"""An agent that runs past the episode length that it was made for sees no end."""

import numpy as np
import pytest

import evgym
from evgym_agents import make_agent

AGENTS = [
    ("planner", "suburb", "household"),
    ("crf-ahead", "suburb", "household"),
    ("ppo-safe", "suburb", "household"),
    ("ppo", "suburb", "uniform"),
    ("ppo", "street", "household"),
]


class Endless:
    """Stands in for an env whose episodes are so long that their end has no weight."""

    def __init__(self, scenario, pricing):
        self.facts = evgym.PublicFacts(evgym.load_scenario(scenario, pricing=pricing))
        self.facts.slots = 10**18


def record(world, slots):
    envs = evgym.EVPricingVectorEnv(2, **world)
    rows, rng = [envs.reset(seed=0)[0]], np.random.default_rng(0)
    while len(rows) < slots:
        rows.append(envs.step(rng.uniform(-0.6, 0.2, envs.action_space.shape))[0])
    return rows


@pytest.mark.parametrize(("name", "scenario", "pricing"), AGENTS)
@pytest.mark.parametrize("days", [1, 7])
def test_past_its_horizon_it_acts_as_if_there_were_no_end(name, scenario, pricing, days):
    world = {"scenario": scenario, "pricing": pricing}
    rows, env = record(world | {"days": 9}, 9 * 96), evgym.EVPricingEnv(**world, days=days)
    agents = make_agent(name, env), make_agent(name, Endless(**world))
    short, endless = (np.array([agent.act_batch(row) for row in rows]) for agent in agents)
    alone, end = make_agent(name, env), env.facts.slots
    assert (np.array([alone.act(row[0]) for row in rows]) == short[:, 0]).all()
    assert np.abs(short - endless)[:end].max() > 0.01
    if name == "crf-ahead":  # its caution depends on whether its own last prices met ε
        assert (short == endless)[end:].mean() > 0.99
    else:
        np.testing.assert_allclose(short[end:], endless[end:], atol=1e-5)


@pytest.mark.parametrize(("name", "scenario", "pricing"), AGENTS)
def test_a_new_episode_has_its_end_again_without_a_reset(name, scenario, pricing):
    world = {"scenario": scenario, "pricing": pricing}
    rows, env = record(world | {"days": 2}, 2 * 96), evgym.EVPricingEnv(**world, days=1)
    agents = make_agent(name, env), make_agent(name, Endless(**world))
    for _ in range(2):
        short, endless = (np.array([agent.act_batch(row) for row in rows]) for agent in agents)
    assert np.abs(short - endless)[72:96].max() > 0.01


def test_a_saved_pooled_model_sees_no_end_when_the_week_comes_round():
    sb3 = pytest.importorskip("stable_baselines3")
    from evgym_agents.sb3 import EVPricingVecEnv, PooledPolicy
    from evgym_agents.sb3.saved import SavedModel

    env = EVPricingVecEnv(1, "street", days=1)
    models = (
        sb3.A2C(PooledPolicy, env, seed=0, policy_kwargs={"facts": facts})
        for facts in (env.facts, Endless("street", "uniform").facts)
    )
    agents = [SavedModel.of(model, "model").agent(env.facts) for model in models]
    rows = record({"scenario": "street", "days": 8}, 768)[::8]
    short, endless = (np.array([agent.act_batch(row) for row in rows]) for agent in agents)
    assert (short != endless)[:12].any() and (short == endless)[12:].all()
