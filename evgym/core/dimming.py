"""The grid operator's backstop: chargers are turned down rather than overload the transformer."""

import numpy as np
from numpy import float32
from numpy.typing import NDArray

from evgym.core.accounts import DIMMED, EV_LOAD, ROUNDING_KW, Books
from evgym.core.draws import columns
from evgym.core.jit import inlined
from evgym.core.state import DRAWN, LOST, NEEDED
from evgym.core.structs import Struct, method_kernel

_STEP = 2.0**-23  # float32's


class Backstop(Struct):
    """Holds all cars to one common power, the highest that fits, but not below `floor_kw`."""

    def __init__(self, books: Books, floor_kw: float, has_sessions: bool) -> None:
        self.books, self.floor_kw, self.has_sessions = books, floor_kw, has_sessions

    @method_kernel
    def dim(self, accounts: NDArray[np.float64], start: int, stop: int) -> None:
        """Cut what the cars ask for to what they get.

        A car with a session goes on needing the rest. One without has no later to charge in, so
        what it is denied is unmet.
        """
        books, cars, asked_kw = self.books, self.books.state.cars, accounts[EV_LOAD]
        for j in columns(start, stop):
            asked_kw[j] = accounts[DIMMED, j] = 0.0
        for household, charger_kw in enumerate(books.chargers_kw):
            for j in columns(start, stop):
                asked_kw[j] += charger_kw * cars[DRAWN, household, j]
                cars[LOST, household, j] = 0
        for j in range(start, stop):
            room_kw = books.limit_kw - books.ledger.base_load_kw[j]
            if asked_kw[j] - room_kw <= ROUNDING_KW:
                continue
            level_kw = max(_highest_that_fits(books, j, room_kw), self.floor_kw)
            for household, charger_kw in enumerate(books.chargers_kw):
                asked = cars[DRAWN, household, j]
                if charger_kw * asked > level_kw + ROUNDING_KW:
                    drawn = _at_most(level_kw / charger_kw, max(cars[NEEDED, household, j], asked))
                    cars[DRAWN, household, j], accounts[DIMMED, j] = drawn, 1.0
                    if not self.has_sessions:
                        cars[LOST, household, j] = asked - drawn


@inlined
def _highest_that_fits(books: Books, j: int, room_kw: float) -> float:
    """Share out the room evenly, and again among those who can use more, until none is left."""
    level_kw = 0.0
    while True:
        left_kw, held = room_kw, 0
        for household, charger_kw in enumerate(books.chargers_kw):
            asked_kw = charger_kw * books.state.cars[DRAWN, household, j]
            if asked_kw > level_kw:
                held += 1
            else:
                left_kw -= asked_kw
        if not held or left_kw / held <= level_kw:
            return level_kw
        level_kw = left_kw / held


@inlined
def _at_most(share: float, needed: float32) -> float32:
    """`share`, rounded down so that float32 takes it off `needed` exactly, and it still fits."""
    rest = float32((needed - share * (1 - _STEP)) * (1 + _STEP))
    return max(needed - rest, float32(0))
