"""How a step's time and the environment's memory grow with the households."""

import functools
from collections.abc import Iterator
from itertools import pairwise

import gymnasium as gym

from evgym_experiments.benchmark.steps import stepper
from evgym_experiments.benchmark.timing import Figure, best_seconds, peak_bytes

_SIZES = (1_000, 10_000, 100_000)
_STEPS = (500, 50, 5)  # tasks of about one length suffer alike on a busy machine


def _make_and_step(scenario: str, households: int) -> None:
    stepper(gym.make("EVPricing-v0", scenario=scenario, households=households), 1)


def measure() -> Iterator[Figure]:
    """Growth for each tenfold of households. Memory is the peak, building included."""
    for scenario in ("threshold", "street", "suburb", "town"):
        envs = [gym.make("EVPricing-v0", scenario=scenario, households=size) for size in _SIZES]
        seconds = best_seconds(*map(stepper, envs, _STEPS), rounds=60)
        held = [peak_bytes(functools.partial(_make_and_step, scenario, size)) for size in _SIZES]
        for what, unit, values in (
            ("step time", "µs", [1e6 * each / n for each, n in zip(seconds, _STEPS, strict=True)]),
            ("memory", "kB", [each / 1e3 for each in held]),
        ):
            for size, (small, large) in zip(_SIZES[1:], pairwise(values), strict=True):
                name = f"{scenario} {what}, {size:,} / {size // 10:,}"
                detail = f"{large:,.0f} and {small:,.0f} {unit}"
                yield Figure(name, large / small, at_most=12, detail=detail)
