"""The time from a new interpreter to the first step."""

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


def _python(*arguments: str, **variables: str) -> None:
    command = [sys.executable, *arguments]
    subprocess.run(command, env=os.environ | variables, check=True, stdout=subprocess.DEVNULL)


def measure() -> Iterator[Figure]:
    """Start-up with a warm cache and with none, and the command's help."""
    ours = functools.partial(_python, "-c", _FIRST_STEP.format("evgym:EVPricing-v0"))
    cartpole = functools.partial(_python, "-c", _FIRST_STEP.format("CartPole-v1"))
    helping = functools.partial(_python, "-m", "evgym_experiments", "--help")
    warm, theirs, help_ = best_seconds(ours, cartpole, helping, rounds=5)
    detail = f"{warm:.2f} and {theirs:.2f} s"
    yield Figure("Time to a first step / CartPole's", warm / theirs, at_most=5, detail=detail)
    yield Figure("evgym --help, seconds", help_)
    with tempfile.TemporaryDirectory() as empty:
        (cold,) = best_seconds(lambda: ours(NUMBA_CACHE_DIR=empty), rounds=1)
    yield Figure("First compilation, seconds", cold, at_most=15)
