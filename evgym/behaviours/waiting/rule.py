"""When a driver who can wait charges."""

import numpy as np
from numpy import float32, uint64
from numpy.typing import NDArray

from evgym.behaviours.waiting.memory import Memory, count_expected, remember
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
        self.queue = np.zeros(state.copies, np.uint32)

    @method_kernel
    def decide(self, slot: int, prices: NDArray[np.float64], start: int, stop: int) -> None:
        """Enter what each car asks for, and then remember the prices that were just posted."""
        state, cars, published = self.state, self.state.cars, self.state.published
        notice, time = len(published) - 1, slot % len(self.memory.began)
        draw_noise(self.noise, state.keys, slot, start, stop)
        for household in range(len(state.groups)):
            group = state.groups[household]
            for place in columns(start, line_up(cars, household, self.queue, start, stop)):
                j = self.queue[place]
                if not state.heeds_prices[household, j]:
                    want(cars, household, j, True)
                    continue
                needed, left = cars[NEEDED, household, j], cars[SLOTS_LEFT, household, j]
                cost, price = state.waiting_cost[household, j], float32(prices[group, j])
                bar = price - self.spread[j] * self.noise.draws[household, j]
                cheaper = count_expected(self.memory, group, j, time, bar, cost, left)
                if notice and cheaper < needed:
                    cheaper += _count_published(published, group, j, slot, bar, cost, left)
                affordable = price <= state.highest_price[household, j]
                want(cars, household, j, affordable & (cheaper < needed))
        posted = published[(slot + notice) % len(published)] if notice else prices
        remember(self.memory, slot, posted, start, stop)


@inlined
def line_up(
    cars: NDArray[np.float32], household: int, queue: NDArray[np.uint32], start: int, stop: int
) -> int:
    """List the copies whose car needs energy in `queue[start:end]`, and return `end`.

    Few do, and in no pattern, so a branch for each would cost more than their decisions. So far,
    no car asks for anything.
    """
    end = start
    for j in columns(start, stop):
        cars[DRAWN, household, j] = 0
    for j in columns(start, stop):
        queue[uint64(end)] = j
        end += cars[NEEDED, household, j] > 0
    return end


@inlined
def _count_published(
    published: NDArray[np.float64],
    group: int,
    j: int,
    slot: int,
    bar: float32,
    waiting_cost: float32,
    slots_left: float32,
) -> int:
    """The published slots before leaving that are cheaper than `bar`, waiting included."""
    rows = len(published)
    count, row = 0, slot % rows
    # No price is below 0, so the search ends where waiting alone costs too much.
    reach = min(float(slots_left), float(rows), max(float(bar / waiting_cost), 0.0) + 1)
    for ahead in range(1, int(reach)):
        row = row + 1 if row + 1 < rows else 0
        count += bool(float32(published[uint64(row), group, j]) + waiting_cost * ahead < bar)
    return count
