"""Taking a figure in a way that survives a busy machine."""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """A measured value, with its target if it has one.

    Attributes:
        name: What was measured, and against what.
        value: A ratio, unless the name gives a unit.
        at_least: A lower target.
        at_most: An upper target.
        detail: The absolute figures behind the ratio.
    """

    name: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def met(self) -> bool:
        """Whether the value reaches its target."""
        low_enough = self.at_most is None or self.value <= self.at_most
        return bool(low_enough and (self.at_least is None or self.value >= self.at_least))


def best_seconds(*tasks: Callable[[], object], rounds: int = 7) -> list[float]:
    """Each task's shortest time. They take turns, so all meet the same disturbances."""
    times: list[list[float]] = [[] for _ in tasks]
    for _ in range(rounds):
        for task, taken in zip(tasks, times, strict=True):
            start = time.perf_counter()
            task()
            taken.append(time.perf_counter() - start)
    return [min(taken) for taken in times]


def peak_bytes(task: Callable[[], object]) -> int:
    """The most memory that Python and NumPy hold for a task."""
    tracemalloc.start()
    try:
        task()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
