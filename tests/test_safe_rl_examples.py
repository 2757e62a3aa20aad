"""The manual's adapters for safe-RL libraries hand on the env's own numbers."""

import sys
from types import SimpleNamespace
from unittest.mock import Mock

import gymnasium as gym
import numpy as np
import pytest
from test_docs import ROOT, blocks

import evgym
from evgym import seeds

SETTINGS = {"scenario": "suburb", "days": 1, "slot_minutes": 60, "limit_kw": 12}


def example(language, name):
    (code,) = [x for x in blocks(ROOT / "docs" / "environment.md", language) if name in x]
    exec(code, names := {"gym": gym})
    return names[name]


def assert_six_values(step, seed):
    env, costs = evgym.EVPricingEnv(**SETTINGS), set()
    env.reset(seed=seed)
    for action in np.linspace([-1], [0], 24, dtype=np.float32):
        observation, reward, terminated, truncated, info = env.step(action)
        wanted = observation, reward, info["cost"], terminated, truncated
        for got, value in zip(step(action)[:-1], wanted, strict=True):
            np.testing.assert_allclose(got, value, rtol=1e-6)
        costs.add(info["cost"])
    assert costs == {0, 1} and truncated


def test_the_wrapper_gives_safety_gymnasiums_six_values():
    env = example("python", "SixValueStep")(gym.make("EVPricing-v0", **SETTINGS))
    env.reset(seed=0)
    assert_six_values(env.step, 0)


def test_the_omnisafe_adapter_gives_them_as_tensors(monkeypatch):
    """OmniSafe's pins keep it out of the test environment, so a bare base class stands in."""
    torch = pytest.importorskip("torch")
    core = SimpleNamespace(CMDP=object, env_register=lambda adapter: adapter)
    modules = {"omnisafe": Mock(), "omnisafe.envs.core": core, "safety_gymnasium": None}
    for name, module in modules.items():
        monkeypatch.setitem(sys.modules, name, module)
    env = example("py", "EVPricing")("EVPricing-v0", num_envs=1, device="cpu", **SETTINGS)
    env.set_seed(2)
    assert_six_values(lambda action: env.step(torch.as_tensor(action)), seeds.training(2))
    assert env.reset()[0].dtype == torch.float32
