"""Drivers who book their charging as they plug in, and keep the prices that they saw."""

import numpy as np
from numpy import float32
from numpy.typing import NDArray

from evgym.behaviours.base import CopySettings, Households
from evgym.behaviours.street.sessions import arrivals
from evgym.behaviours.street.settings import StreetSessions
from evgym.behaviours.waiting.drivers import Drivers
from evgym.behaviours.waiting.rule import line_up
from evgym.behaviours.world import World
from evgym.core.draws import columns
from evgym.core.jit import inlined
from evgym.core.state import DRAWN, NEEDED, SLOTS_LEFT, State
from evgym.core.structs import method_kernel


class BookingHouseholds(Households):
    """Each car's booking. A slot's prices are the list's hours, and then what each household pays.

    An hour has one price and waiting costs, so a car books the first slots of an hour or none. The
    list's last hour goes on for as long as the car stays.

    Attributes:
        kept: The list that each car took; shape (households, copies, hours).
        until: For each of those hours, the slot after the last that the car booked in it.
        first_hour: The list's running hour, counted from the episode's start.
        leaves: The slot after each booked car's last.
        ahead: The energy that each has booked for later slots.
    """

    def __init__(self, behaviour: StreetSessions, world: World, state: State) -> None:
        cars = (world.households, state.copies)
        self.state, self.hour_slots = state, world.slots_per_day // 24
        self.chargers_kw = behaviour.charger_powers_kw(world.households)
        self.kept = np.zeros((*cars, world.booking_hours))
        self.until = np.zeros((*cars, world.booking_hours), np.int32)
        self.first_hour, self.leaves = np.zeros((2, *cars), np.int32)
        self.ahead = np.zeros(cars, np.float32)
        self.needing = np.zeros(state.copies, np.bool_)
        self.queue = np.zeros(state.copies, np.uint32)
        self._drivers, self._arrivals = Drivers(world, state), arrivals(behaviour, world, state)
        self._reference_price = world.tariff.reference_price

    def configure(self, settings: CopySettings) -> None:
        self._drivers.configure(settings)

    def begin(self) -> None:
        """Let the cars that are already there go on charging, at the reference price."""
        self._drivers.begin()
        self._arrivals.begin()
        needed, self.leaves[:] = self.state.cars[[NEEDED, SLOTS_LEFT], :, : self.state.copies]
        self.kept[:], self.first_hour[:], self.ahead[:] = self._reference_price, 0, needed
        self.until[:] = np.ceil(needed)[..., None]
        booked_kw, (household, copy) = self.state.booked_kw, np.nonzero(needed)
        shares = (needed[household, copy, None] - np.arange(len(booked_kw))).clip(0, 1)
        booked_kw[:] = 0
        np.add.at(booked_kw.T, copy, self.chargers_kw[household, None] * shares)

    @method_kernel
    def decide(self, slot: int, prices: NDArray[np.float64], start: int, stop: int) -> None:
        state, cars, last = self.state, self.state.cars, self.kept.shape[2] - 1
        running, in_view = slot // self.hour_slots, len(state.booked_kw)
        newest_kw = state.booked_kw[slot % in_view]  # this slot's row goes to the one now in view
        for j in columns(start, stop):
            newest_kw[j] = 0
        for household, own_row in enumerate(state.groups):
            for j in columns(start, stop):
                prices[own_row, j] = prices[0, j]
                cars[DRAWN, household, j] = 0
                self.needing[j] = cars[NEEDED, household, j] > 0
            for j in self.queue[start : line_up(self.needing, self.queue, start, stop)]:
                if slot >= self.leaves[household, j]:
                    _book(self, household, j, slot, prices)
                hour = min(running - self.first_hour[household, j], last)
                prices[own_row, j] = price = self.kept[household, j, hour]
                booked = slot < self.until[household, j, hour]
                ahead = max(self.ahead[household, j] - float32(booked), float32(0))
                self.ahead[household, j] = ahead
                too_dear = not (booked or _affordable(state, household, j, price))
                state.too_dear[household, j] = too_dear
                if not too_dear:
                    # More than it booked for this slot, if it has been dimmed.
                    due = cars[NEEDED, household, j] - ahead
                    cars[DRAWN, household, j] = min(max(due, float32(0)), float32(1))
                beyond = self.until[household, j, last] - slot - in_view
                if beyond > 0:
                    share = _last_share(ahead) if beyond == 1 else 1.0
                    newest_kw[j] += self.chargers_kw[household] * share

    def advance(self, slot: int, prices: NDArray[np.float64], start: int, stop: int) -> None:
        self._arrivals.admit(slot + 1, start, stop)
        if (slot + 1) % self.hour_slots == 0:
            self._drivers.change(slot + 1, start, stop)

    def expected_prices(self, slot: int) -> NDArray[np.floating]:
        return np.full((1, self.state.copies), self._reference_price)  # no booked car looks

    def raised_expectations(self) -> NDArray[np.float64]:
        return np.zeros(self.state.copies)


@inlined
def _affordable(state: State, household: int, j: int, price: float) -> bool:
    too_dear = float32(price) > state.highest_price[household, j]
    return not (too_dear and state.heeds_prices[household, j])


@inlined
def _last_share(energy: float32) -> float:
    """The share of full power in the last of the slots that take this `energy`."""
    return float(energy - np.ceil(energy)) + 1.0


@inlined
def _book(
    households: BookingHouseholds, household: int, j: int, slot: int, prices: NDArray[np.float64]
) -> None:
    """Take the list, and book the cheapest slot that is left until there are enough."""
    state, hour_slots = households.state, households.hour_slots
    kept, until = households.kept[household, j], households.until[household, j]
    needed, first = state.cars[NEEDED, household, j], slot // hour_slots
    leaves = slot + int(min(state.cars[SLOTS_LEFT, household, j], 2.0**30))
    for hour in range(len(kept)):
        kept[hour], until[hour] = prices[hour, j], max((first + hour) * hour_slots, slot)
    heeds, cost = state.heeds_prices[household, j], state.waiting_cost[household, j]
    count = 0
    while count < needed:
        best, lowest = -1, np.inf
        for hour in range(min(len(kept), (leaves - 1) // hour_slots - first + 1)):
            end = min((first + hour + 1) * hour_slots, leaves) if hour < len(kept) - 1 else leaves
            total = (kept[hour] if heeds else 0.0) + cost * (until[hour] - slot)
            if (
                total < lowest
                and until[hour] < end
                and _affordable(state, household, j, kept[hour])
            ):
                best, lowest = hour, total
        if best < 0:
            break
        until[best] += 1
        count += 1
    households.first_hour[household, j], households.leaves[household, j] = first, leaves
    households.ahead[household, j] = energy = min(needed, float32(count))
    in_view = len(state.booked_kw)
    for hour in range(len(kept)):
        for booked in range(max((first + hour) * hour_slots, slot), until[hour]):
            if slot < booked < slot + in_view:
                kw = households.chargers_kw[household] * min(energy, float32(1))
                state.booked_kw[booked % in_view, j] += kw
            energy -= float32(1)
