"""EV2Gym beside evgym, where it is installed. It is no dependency."""

import contextlib
import io
import logging
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import gymnasium as gym

from evgym_experiments.benchmark.steps import stepper
from evgym_experiments.benchmark.timing import Figure, best_seconds

_CONFIG = "ev2gym/example_config_files/V2GProfitMax.yaml"  # 25 chargers
_STEPS = 448  # four of its episodes


def measure() -> Iterator[Figure]:
    """EV2Gym's steps a second against CartPole's and ours, resets included."""
    log = logging.getLogger("evgym")
    spec = find_spec("ev2gym")
    if spec is None or not spec.submodule_search_locations:
        log.info("EV2Gym is not installed, so it is left out.")
        return
    # EV2Gym opens its data by paths relative to the folder above its package, and it prints.
    above = Path(next(iter(spec.submodule_search_locations))).parent
    with contextlib.chdir(above), contextlib.redirect_stdout(io.StringIO()):
        try:
            from ev2gym.models.ev2gym_env import EV2Gym
        except ImportError as error:
            log.info("EV2Gym is left out: it needs a package that is missing (%s).", error)
            return
        envs = [EV2Gym(config_file=_CONFIG), gym.make("CartPole-v1"), gym.make("EVPricing-v0")]
        peer, cartpole, ours = best_seconds(*(stepper(env, _STEPS) for env in envs), rounds=3)
    yield Figure(
        "One env, EV2Gym / CartPole", cartpole / peer, detail=f"{_STEPS / peer:.0f} steps/s"
    )
    yield Figure("One env, threshold / EV2Gym", peer / ours)
