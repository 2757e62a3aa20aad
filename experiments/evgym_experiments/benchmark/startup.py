"""The time from a new interpreter to the first step, and what compiling adds to a first run."""

import functools
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from evgym_experiments.benchmark.timing import Figure, best_seconds

_FIRST_STEP = (
    "import gymnasium as gym; env = gym.make({!r}); env.reset(); "
    "env.step(env.action_space.sample())"
)

_EXAMPLE = """
import gymnasium as gym
from evgym_agents import make_agent

env = gym.make("evgym:EVPricing-v0", scenario="suburb", pricing="household")
agent = make_agent("crf-ahead", env)
observation, _ = env.reset(seed=0)
for _ in range(env.unwrapped.facts.slots):
    observation, *_ = env.step(agent.act(observation))
"""
# Few episodes, since they take the same time cold and warm, and add only noise to the difference.
_COMPARE = (
    "from evgym_experiments import compare; "
    "assert not compare('suburb', pricing='household', episodes=2).failed"
)


def _python(*arguments: str, **variables: str) -> None:
    command = [sys.executable, *arguments]
    subprocess.run(command, env=os.environ | variables, check=True, stdout=subprocess.DEVNULL)


def _cold_and_warm(program: str) -> tuple[float, float]:
    """The seconds of a first run with an empty cache, and of a second with what that left."""
    with tempfile.TemporaryDirectory() as empty:
        run = functools.partial(_python, "-c", program, NUMBA_CACHE_DIR=empty)
        cold, warm = best_seconds(run, run, rounds=1)
    return cold, warm


def measure() -> Iterator[Figure]:
    """Start-up with a warm cache and with none, and the command's help."""
    ours = functools.partial(_python, "-c", _FIRST_STEP.format("evgym:EVPricing-v0"))
    cartpole = functools.partial(_python, "-c", _FIRST_STEP.format("CartPole-v1"))
    helping = functools.partial(_python, "-m", "evgym_experiments", "--help")
    warm, theirs, help_ = best_seconds(ours, cartpole, helping, rounds=5)
    detail = f"{warm:.2f} and {theirs:.2f} s"
    yield Figure("Time to a first step / CartPole's", warm / theirs, at_most=5, detail=detail)
    yield Figure("evgym --help, seconds", help_)
    cold, _ = _cold_and_warm(_FIRST_STEP.format("evgym:EVPricing-v0"))
    yield Figure("First compilation, seconds", cold, at_most=15)
    cold, warm = _cold_and_warm(_EXAMPLE)
    yield Figure(
        "crf-ahead on suburb, cold / warm", cold / warm, detail=f"{cold:.1f} and {warm:.1f} s"
    )
    cold, warm = _cold_and_warm(_COMPARE)
    detail = f"{cold - warm:.1f} s more than {warm:.1f}"
    yield Figure("compare on suburb, extra when cold / warm", cold / warm - 1, detail=detail)
