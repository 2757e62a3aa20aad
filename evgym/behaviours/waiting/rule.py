"""When a driver who can wait charges."""

import numpy as np
from numpy import float32, uint64
from numpy.typing import NDArray

from evgym.behaviours.waiting.memory import (
    Memory,
    count_expected,
    count_published,
    remember,
    remember_published,
)
from evgym.core.draws import columns
from evgym.core.jit import inlined
from evgym.core.noise import Noise, draw_noise
from evgym.core.state import DRAWN, NEEDED, SLOTS_LEFT, State, want
from evgym.core.structs import Struct, method_kernel


class Rule(Struct):
    """A car that needs energy charges, unless enough later slots look cheaper than this one.

    Attributes:
        spread: Each copy's deviation of the noise on how dear the present slot seems.
    """

    def __init__(self, state: State, noise: Noise, memory: Memory) -> None:
        self.state, self.noise, self.memory = state, noise, memory
        self.spread = np.zeros(state.copies, np.float32)
        self.undecided = np.zeros(state.copies, np.bool_)
        self.queue = np.zeros(state.copies, np.uint32)

    @method_kernel
    def decide(self, slot: int, prices: NDArray[np.float64], start: int, stop: int) -> None:
        """Enter what each car asks for, and then remember the prices that were just posted."""
        state, cars, published = self.state, self.state.cars, self.state.published
        memory, notice = self.memory, len(published) - 1
        time, now = slot % len(memory.began), slot % len(published)
        remember_published(memory, published, slot, start, stop)
        draw_noise(self.noise, state.keys, slot, start, stop)
        for household, group in enumerate(state.groups):
            heeds, highest = state.heeds_prices[household], state.highest_price[household]
            too_dear = state.too_dear[household]
            for j in columns(start, stop):
                too_dear[j] = heeds[j] & (float32(prices[group, j]) > highest[j])
            for j in columns(start, stop):
                want(cars, household, j, not too_dear[j])
                self.undecided[j] = heeds[j] & (cars[DRAWN, household, j] > 0)
            for j in self.queue[start : line_up(self.undecided, self.queue, start, stop)]:
                needed, left = cars[NEEDED, household, j], cars[SLOTS_LEFT, household, j]
                cost = state.waiting_cost[household, j]
                bar = float32(prices[group, j]) - self.spread[j] * self.noise.draws[household, j]
                cheaper = count_published(memory, group, j, now, bar, cost, left) if notice else 0
                if not notice or (cheaper < needed and left > notice + 1):
                    cheaper += count_expected(memory, group, j, time, bar, cost, left)
                cars[DRAWN, household, j] *= float32(cheaper < needed)
        posted = published[(slot + notice) % len(published)] if notice else prices
        remember(memory, slot, posted, start, stop)


@inlined
def line_up(chosen: NDArray[np.bool_], queue: NDArray[np.uint32], start: int, stop: int) -> int:
    """List the copies that are `chosen` in `queue[start:end]`, and return `end`.

    Few are, and in no pattern, so a branch for each would cost more than their decisions.
    """
    end = start
    for j in columns(start, stop):
        queue[uint64(end)] = j
        end += chosen[j]
    return end
