"""The arrays that the households and the accounts share."""

from typing import Any

import numpy as np
from numpy import float32
from numpy.typing import NDArray

from evgym.core.draws import columns
from evgym.core.jit import inlined
from evgym.core.structs import Struct, method_kernel

# The planes of `State.cars`. Energy is counted in slots at the charger's full power, so taking
# a slot off it is exact in float32, and energy adds up.
DRAWN = 0  # energy taken in the last slot, 0 to 1
LOST = 1  # energy given up in the last slot
NEEDED = 2  # energy still wanted
SLOTS_LEFT = 3  # until the car leaves: 0 when it is away, ALWAYS if it never does

ALWAYS = -1.0


class State(Struct):
    """Every copy's cars and random key. Each array has the copies along its last axis.

    Attributes:
        copies: The number of worlds.
        width: The length of a row of `cars`: the copies, and perhaps unused padding.
        cars: Shape (planes, households, width).
        waiting_cost: What a slot's delay of a kWh costs each driver, if the behaviour `has_stakes`.
        highest_price: The most that each pays, which is what charging elsewhere would cost them.
        heeds_prices: False for a driver who charges on arrival at any price.
        too_dear: Whether a driver who needed energy refused the last slot's price outright.
        keys: Shape (2, copies); all of an episode's randomness comes from its key.
        groups: The row of the prices that each household pays.
        published: Shape (notice + 1, groups, copies), and only kept up under notice. During slot
            t, row `s % len(published)` has the price of slot s, for s from t to t + notice.
        booked_kw: Under booking, row `s % len(booked_kw)` has the load booked for a coming slot s.
    """

    def __init__(
        self,
        groups: NDArray[np.integer],
        copies: int,
        notice_slots: int = 0,
        booking_slots: int = 0,
    ) -> None:
        # Rows that lie a multiple of 4 KiB apart would evict one another from the cache.
        self.width = copies + 48 if copies % 128 == 0 else copies
        self.cars = np.zeros((4, len(groups), self.width), np.float32)
        self.waiting_cost = np.zeros((len(groups), self.width), np.float32)
        self.highest_price = np.zeros((len(groups), self.width), np.float32)
        self.heeds_prices = np.ones((len(groups), self.width), np.bool_)
        self.too_dear = np.zeros((len(groups), self.width), np.bool_)
        self.keys = np.zeros((2, copies), np.uint32)
        self.groups = groups.astype(np.uint32)
        self.published = np.zeros((notice_slots + 1, int(groups.max()) + 1, copies))
        self.booked_kw = np.zeros((booking_slots, copies), np.float32)
        self.copies = copies

    def clear(self, keys: NDArray[np.uint32], standing_price: float = 0.0) -> None:
        """Forget the last episode. `standing_price` holds until the first notice has run out."""
        self.keys[:] = keys
        self.cars[:] = 0
        self.published[:] = standing_price

    def arrays(self) -> list[NDArray[Any]]:
        """All that changes within an episode."""
        drivers = [self.waiting_cost, self.highest_price, self.heeds_prices, self.too_dear]
        return [self.cars, *drivers, self.published, self.booked_kw]

    def take_copy(self, own: int, other: "State", theirs: int) -> None:
        """Make copy `own` of this state the same as copy `theirs` of the other."""
        for array, values in zip(self.arrays(), other.arrays(), strict=True):
            array[..., own] = values[..., theirs]

    @method_kernel
    def pass_a_slot(self, unmet_at_departure: bool, start: int, stop: int) -> None:
        """Where cars have sessions, take what each drew off its need, and a slot off its stay.

        Unless `unmet_at_departure`, energy is unmet as soon as the stay is too short for it, so
        that nothing is owed when an episode is cut off.
        """
        cars = self.cars
        for household in range(len(self.groups)):
            for j in columns(start, stop):
                needed = cars[NEEDED, household, j] - cars[DRAWN, household, j]
                left = max(cars[SLOTS_LEFT, household, j] - float32(1), float32(0))
                kept = needed if unmet_at_departure & (left > 0) else min(needed, left)
                cars[LOST, household, j] = needed - kept
                cars[NEEDED, household, j] = kept
                cars[SLOTS_LEFT, household, j] = left


@inlined
def want(cars: NDArray[np.float32], household: int, j: int, willing: bool) -> None:
    """Enter what a car with a session asks for in this slot: full power until it has enough."""
    most = min(cars[NEEDED, household, j], float32(1))
    cars[DRAWN, household, j] = most if willing else float32(0)


@inlined
def put_off(needed: Any, drawn: Any) -> Any:
    """By how much a slot delayed a car's charge, as energy times slots; of numbers or arrays.

    A slot without charging delays all that is still `needed`, and one at full power nothing. In
    between, each later slot's energy is delayed by the share that this one left unused.
    """
    unused, whole = float32(1) - drawn, np.floor(needed)
    return whole * unused + np.minimum(needed - whole, unused)
