"""The `waiting` behaviour: its settings, and a slot in the life of its drivers."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from evgym.behaviours.base import CopySettings, Households
from evgym.behaviours.street.sessions import arrivals
from evgym.behaviours.street.settings import StreetSessions
from evgym.behaviours.waiting.booking import BookingHouseholds
from evgym.behaviours.waiting.drivers import Drivers
from evgym.behaviours.waiting.memory import Memory
from evgym.behaviours.waiting.rule import Rule
from evgym.behaviours.world import World
from evgym.core.settings import GrownTable, NonNegative, NonNegativeRange, Number, Positive
from evgym.core.state import State


class Waiting(StreetSessions, GrownTable):
    """A car that needs n slots charges unless n later ones look cheaper, the wait counted in.

    A driver expects the published price where there is one, and else what that hour of the day has
    lately cost. Drivers are drawn anew in each episode.

    Attributes:
        threshold_spread: The deviation of the noise on how dear the present slot seems.
        waiting_cost: The median over drivers of what an hour's delay of a kWh costs them.
        waiting_cost_spread: The standard deviation of that cost's logarithm.
        inflexible_share: The share of drivers who never wait for a lower price.
        high_price: The range, over drivers, of the most that they ever pay.
        memory_days: Each day moves an hour's expected price one part in this many to its last.
        days_between_changes: The mean time until a driver's cost of waiting is drawn anew.
        ignoring_share: The share of drivers who charge on arrival at any price. They have an
            ordinary cost of waiting, for when they are dimmed.
    """

    added = ("ignoring_share",)
    has_stakes: ClassVar[bool] = True
    settles: ClassVar[bool] = True
    by_copy: ClassVar[frozenset[str]] = frozenset(
        {
            "threshold_spread",
            "waiting_cost",
            "waiting_cost_spread",
            "inflexible_share",
            "high_price",
            "memory_days",
            "days_between_changes",
            "ignoring_share",
        }
    )

    threshold_spread: NonNegative
    model: Literal["waiting"] = "waiting"
    waiting_cost: Positive
    waiting_cost_spread: Annotated[Number, Field(ge=0, le=10)] = 1.5
    inflexible_share: Annotated[Number, Field(ge=0, le=1)] = 0.0
    high_price: NonNegativeRange
    memory_days: Annotated[Number, Field(ge=1)] = 5.0
    days_between_changes: Positive = 28.0
    ignoring_share: Annotated[Number, Field(ge=0, le=1)] = 0.0

    def populate(self, world: World, state: State) -> Households:
        kind = BookingHouseholds if world.booking_hours else WaitingHouseholds
        return kind(self, world, state)


class WaitingHouseholds(Households):
    """Drivers who wait."""

    def __init__(self, behaviour: Waiting, world: World, state: State) -> None:
        groups = state.published.shape[1]
        self._state, self._world = state, world
        self._drivers, self._arrivals = Drivers(world, state), arrivals(behaviour, world, state)
        self._memory = Memory(groups, state.copies, world.slots_per_day, world.notice_slots)
        self._rule = Rule(state, behaviour.noise(world, state), self._memory)
        self._levels = np.zeros(state.copies)  # the sum of the memory's level at each day's end

    def configure(self, settings: CopySettings) -> None:
        self._rule.spread[:] = settings["threshold_spread"]
        self._memory.days[:] = settings["memory_days"]
        self._drivers.configure(settings)

    def begin(self) -> None:
        self._drivers.begin()
        self._memory.forget(self._world.tariff.reference_price)
        self._levels[:] = 0
        self._arrivals.begin()

    def decide(self, slot: int, prices: NDArray[np.float64], start: int, stop: int) -> None:
        self._rule.decide(slot, prices, start, stop)

    def advance(self, slot: int, prices: NDArray[np.float64], start: int, stop: int) -> None:
        coming, memory = slot + 1, self._memory
        self._arrivals.admit(coming, start, stop)
        if coming % memory.hour_slots == 0:
            self._drivers.change(coming, start, stop)
            if coming % len(memory.began) == 0:
                self._levels[start:stop] += memory.level(start, stop)

    def expected_prices(self, slot: int) -> NDArray[np.floating]:
        expected = self._memory.expected
        return expected[..., slot // self._memory.hour_slots % expected.shape[2]]

    def raised_expectations(self) -> NDArray[np.float64]:
        rise = self._memory.level(0, self._state.copies) - self._levels / self._world.days
        return np.maximum(rise, 0) * np.minimum(self._memory.days, self._world.days)
