"""Steps a second, against CartPole-v1."""

import functools
from collections.abc import Callable, Iterator
from itertools import cycle, islice
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from evgym.core.jit import kernel
from evgym.core.noise import draw_normals
from evgym_experiments.benchmark.timing import Figure, best_seconds

_COPIES = 1024
_LARGE_BATCH = 32_768
_LARGE_STEPS = 10
_STEPS = 2018  # two resets of threshold, or three of street


def stepper(env: gym.Env | VectorEnv, steps: int) -> Callable[[], None]:
    """A task that takes random actions, drawn beforehand, and resets as a user's loop would."""
    env.action_space.seed(0)
    actions: list[Any] = [env.action_space.sample() for _ in range(min(steps, 64))]
    env.reset(seed=0)
    env.step(actions[0])

    def step_batch() -> None:
        for action in islice(cycle(actions), steps):
            env.step(action)

    def step_one() -> None:
        for action in islice(cycle(actions), steps):
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return step_batch if isinstance(env, VectorEnv) else step_one


def _rates(steps: int, ours: float, theirs: float) -> str:
    return f"{steps / ours:,.0f} and {steps / theirs:,.0f} steps/s"


def measure() -> Iterator[Figure]:
    """Single and vector environments of 25 households, and two threads against one."""
    alone = {"threshold": 1.25, "street": None, "suburb": 0.85, "town": 0.6, "town-booking": None}
    yield from _against_cartpole("One env", gym.make, 1, alone)
    make_batch = functools.partial(gym.make_vec, num_envs=_COPIES)
    targets = {"threshold": 0.8, "street": 0.5, "suburb": 0.3, "town": 0.3, "town-booking": 0.2}
    yield from _against_cartpole(f"{_COPIES:,} copies", make_batch, _COPIES, targets)
    yield _random_numbers_alone()
    envs = [gym.make_vec("EVPricing-v0", _LARGE_BATCH, threads=threads) for threads in (2, 1)]
    two, one = best_seconds(*(stepper(env, _LARGE_STEPS) for env in envs), rounds=100)
    detail = _rates(_LARGE_STEPS * _LARGE_BATCH, two, one)
    yield Figure(f"{_LARGE_BATCH:,} copies, 2 threads / 1", one / two, at_least=1.6, detail=detail)
    for env in envs:
        env.close()


def _against_cartpole(
    label: str, make: Callable[..., Any], copies: int, targets: dict[str, Any]
) -> Iterator[Figure]:
    envs = [make("CartPole-v1"), *(make("EVPricing-v0", scenario=name) for name in targets)]
    rounds = 80 if copies == 1 else 8
    cartpole, *ours = best_seconds(*(stepper(env, _STEPS) for env in envs), rounds=rounds)
    for (name, target), seconds in zip(targets.items(), ours, strict=True):
        detail = _rates(_STEPS * copies, seconds, cartpole)
        yield Figure(f"{label}, {name} / CartPole", cartpole / seconds, target, detail=detail)


def _random_numbers_alone() -> Figure:
    keys = np.arange(2 * _COPIES, dtype=np.uint32).reshape(2, -1)
    noise = np.empty((26, _COPIES + 48), np.float32)
    cartpole, draws = best_seconds(
        stepper(gym.make_vec("CartPole-v1", _COPIES), _STEPS),
        lambda: _draw(keys, noise, _STEPS),
        rounds=3,
    )
    detail = _rates(_STEPS * _COPIES, draws, cartpole)
    return Figure("Random numbers alone / CartPole", cartpole / draws, detail=detail)


@kernel
def _draw(keys: NDArray[np.uint32], noise: NDArray[np.float32], slots: int) -> None:
    for slot in range(slots):
        draw_normals(keys, slot, noise, 0, keys.shape[1])
