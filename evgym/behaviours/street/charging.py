"""How the street's plugged-in drivers answer a price."""

import random
from typing import Any, ClassVar, Literal

import numpy as np
from numpy import float32
from numpy.typing import NDArray
from pydantic import SerializerFunctionWrapHandler, model_serializer

from evgym.behaviours.base import CopySettings, Households
from evgym.behaviours.street.sessions import arrivals
from evgym.behaviours.street.settings import StreetSessions
from evgym.behaviours.world import World
from evgym.core.draws import columns, within
from evgym.core.noise import draw_noise
from evgym.core.settings import NonNegativeRange
from evgym.core.state import NEEDED, SLOTS_LEFT, State, want
from evgym.core.structs import method_kernel
from evgym.errors import InputError

_FILE_ORDER = ("threshold_spread", "correlation", "model", "low_price", "high_price")


class Street(StreetSessions):
    """A plugged-in driver charges under `low + (high − low)·urgency² + noise`.

    Urgency is the charging time needed over the time left. At price 0 a car always charges.

    Attributes:
        low_price: The range of what drivers pay when in no hurry. An assumption.
        high_price: The range of what charging elsewhere would cost them. An assumption.
    """

    by_copy: ClassVar[frozenset[str]] = frozenset({"threshold_spread", "low_price", "high_price"})

    model: Literal["street"] = "street"
    low_price: NonNegativeRange
    high_price: NonNegativeRange

    @model_serializer(mode="wrap")
    def _in_file_order(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Stored fingerprints depend on the order of the keys."""
        table = dump(self)
        return {key: table[key] for key in _FILE_ORDER if key in table} | table

    def willingness(self, world: World) -> NDArray[np.float64]:
        """Each household's `low` and `high`: even steps over the ranges, in a seeded order."""
        ranges = np.array([self.low_price, self.high_price])
        return ranges[:, :1] + _places(world) * np.diff(ranges)

    def check(self, world: World) -> None:
        super().check(world)
        if self.low_price[1] > self.high_price[0]:
            raise InputError("behaviour.high_price: must not start below the end of low_price")

    def populate(self, world: World, state: State) -> Households:
        return StreetHouseholds(self, world, state)


def _places(world: World) -> NDArray[np.float64]:
    """How far up each of the two ranges each household stands."""
    generator, count = random.Random(world.seed), world.households
    ranks = np.argsort([[generator.random() for _ in range(count)] for _ in range(2)])
    return (ranks + 0.5) / count


class StreetHouseholds(Households):
    """The street's drivers."""

    def __init__(self, behaviour: Street, world: World, state: State) -> None:
        self.state, self.noise = state, behaviour.noise(world, state)
        self.low_place, self.high_place = _places(world)
        self.low_range, self.high_range = np.zeros((2, 2, state.copies))
        self.spread = np.zeros(state.copies, np.float32)
        self._arrivals = arrivals(behaviour, world, state)

    def configure(self, settings: CopySettings) -> None:
        self.spread[:] = settings["threshold_spread"]
        self.low_range[:], self.high_range[:] = settings["low_price"], settings["high_price"]

    def begin(self) -> None:
        self._arrivals.begin()

    @method_kernel
    def decide(self, slot: int, prices: NDArray[np.float64], start: int, stop: int) -> None:
        cars, groups, noise = self.state.cars, self.state.groups, self.noise.draws
        draw_noise(self.noise, self.state.keys, slot, start, stop)
        for household in range(len(groups)):
            group = groups[household]
            low_place, high_place = self.low_place[household], self.high_place[household]
            for j in columns(start, stop):
                low = float32(within(self.low_range, j, low_place))
                high = float32(within(self.high_range, j, high_place))
                needed, left = cars[NEEDED, household, j], cars[SLOTS_LEFT, household, j]
                urgency = needed / max(left, float32(1))
                threshold = low + (high - low) * urgency * urgency
                threshold = max(threshold + self.spread[j] * noise[household, j], float32(0))
                want(cars, household, j, prices[group, j] <= threshold)

    def advance(self, slot: int, prices: NDArray[np.float64], start: int, stop: int) -> None:
        self._arrivals.admit(slot + 1, start, stop)
