"""What the clock brings: the time, the base load and the wholesale price."""

import math

import numpy as np
from numpy.typing import NDArray

from evgym.core.accounts import Ledger
from evgym.core.draws import CONDITIONS, columns, normal_pair
from evgym.core.jit import inlined
from evgym.core.settings import Facts, per_slot
from evgym.core.structs import Struct

CONDITION_CUTOFF = 3.0
"""A day's base load and wholesale price stay within this many deviations of their profiles."""

CLOCK_COLUMNS = 4


class Calendar(Struct):
    """The profiles slot by slot, until all of them repeat.

    Attributes:
        clock: The hour, the weekday, and the day's sine and cosine, with a row a slot.
    """

    def __init__(self, facts: Facts) -> None:
        grid, per_day = facts.grid, facts.slots_per_day
        base_kw, wholesale = (
            per_slot(x, per_day) for x in (grid.base_load_kw, grid.wholesale_price)
        )
        slots = min(math.lcm(7 * per_day, len(base_kw), len(wholesale)), facts.slots + per_day)
        day, slot = np.divmod(np.arange(slots), per_day)
        angle = 2 * np.pi * slot / per_day
        self.slots_per_day = per_day
        self.clock = np.column_stack([24 * slot / per_day, day % 7, np.sin(angle), np.cos(angle)])
        self.base_load_kw, self.base_load_std = np.resize(base_kw, slots), grid.base_load_daily_std
        self.wholesale, self.wholesale_std = np.resize(wholesale, slots), grid.wholesale_daily_std


@inlined
def draw_conditions(
    calendar: Calendar, keys: NDArray[np.uint32], slot: int, ledger: Ledger, start: int, stop: int
) -> None:
    """Enter a slot's base load and wholesale price."""
    day, place = slot // calendar.slots_per_day, slot % len(calendar.clock)
    base_kw, wholesale = calendar.base_load_kw[place], calendar.wholesale[place]
    for j in columns(start, stop):
        base_score, wholesale_score = normal_pair(keys[0, j], keys[1, j], day, CONDITIONS)
        ledger.base_load_kw[j] = base_kw * max(1 + calendar.base_load_std * _cut(base_score), 0.0)
        ledger.wholesale_price[j] = wholesale + calendar.wholesale_std * _cut(wholesale_score)


@inlined
def _cut(score: np.float32) -> float:
    return min(max(np.float64(score), -CONDITION_CUTOFF), CONDITION_CUTOFF)
