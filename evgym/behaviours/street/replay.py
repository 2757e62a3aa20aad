"""Charging sessions replayed from a record."""

import numpy as np

from evgym.behaviours.street.arrivals import plug_in
from evgym.behaviours.street.settings import Replay, StreetSessions
from evgym.behaviours.world import World
from evgym.core.state import SLOTS_LEFT, State
from evgym.core.structs import Struct, method_kernel


class ReplayedArrivals(Struct):
    """Plugs cars in as recorded. One that arrives before its last stay is over waits for that.

    Attributes:
        arrival: Each session's first slot. Its `stay` and `energy` are in slots too.
        first: Each household's first session; it has `count` in a row.
        offset: The slot of the record at which each copy's episode starts.
        played: How many sessions each car has begun.
    """

    def __init__(
        self, behaviour: StreetSessions, replay: Replay, world: World, state: State
    ) -> None:
        order = np.lexsort((replay.arrival_hour, replay.household))
        drivers = np.array(replay.household)[order]
        chargers_kw = np.array([driver.charger_kw for driver in behaviour.drivers])[drivers]
        hours = np.array([replay.arrival_hour, replay.stay_hours, replay.energy_kwh])[:, order]
        arrivals, stays, energies = hours * 60 / world.slot_minutes
        kinds = behaviour.kinds(world.households)
        self.state = state
        self._week = 7 * world.slots_per_day
        self._first_weeks = max(replay.weeks - (world.days - 1) // 7, 1)
        self.period = replay.weeks * self._week
        self.arrival = np.floor(arrivals + 1e-6).astype(np.int64)
        self.stay, self.energy = np.maximum(np.rint(stays), 1), energies / chargers_kw
        self.first = np.searchsorted(drivers, kinds)
        self.count = np.searchsorted(drivers, kinds + 1) - self.first
        self.offset = np.zeros(state.copies, np.int64)
        self.played = np.zeros((world.households, state.copies), np.int64)

    def begin(self) -> None:
        """Pick each copy's first week, and play the record up to it."""
        self.offset[:] = self.state.keys[0].astype(np.int64) % self._first_weeks * self._week
        self.played[:] = 0
        self.admit(0, 0, self.state.copies)

    @method_kernel
    def admit(self, slot: int, start: int, stop: int) -> None:
        """Plug in the cars that have arrived by `slot`."""
        cars = self.state.cars
        for household in range(len(self.played)):
            for j in range(start, stop):
                while self.count[household] > 0 and cars[SLOTS_LEFT, household, j] == 0:
                    lap, index = divmod(self.played[household, j], self.count[household])
                    row = self.first[household] + index
                    late = self.offset[j] + slot - lap * self.period - self.arrival[row]
                    if late < 0:
                        break
                    stay, energy = self.stay[row], self.energy[row]
                    if slot == 0:
                        plug_in(cars, household, j, stay, energy, late)
                    else:  # a car that had to wait has not charged meanwhile
                        plug_in(cars, household, j, stay - late, energy, 0)
                    self.played[household, j] += 1
