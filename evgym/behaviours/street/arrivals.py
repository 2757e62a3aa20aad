"""Charging sessions drawn from the street's fitted habits."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evgym.behaviours.street.settings import StreetSessions
from evgym.behaviours.world import World
from evgym.core.draws import PLUG_INS, VISITS, columns, normal_pair, uniform_pair
from evgym.core.jit import inlined
from evgym.core.settings import per_slot
from evgym.core.state import NEEDED, SLOTS_LEFT, State
from evgym.core.structs import Struct, method_kernel

_LEAD_IN_DAYS = 3
_NEVER = 2**31 - 1


class DrawnArrivals(Struct):
    """Plugs cars in at a rate that follows the week; a car that is plugged in cannot arrive.

    Attributes:
        hazard: The cumulative hazard of plugging in, which rises from 0 to 1 over a week's slots.
        rate: Each household's plug-ins per week away.
        stays: Quantiles of a stay in slots, with a row for each hour of the week.
        energies: The same for a session's energy, in kW times slots.
        due: The slot in which each car next arrives.
    """

    def __init__(self, behaviour: StreetSessions, world: World, state: State) -> None:
        days = np.reshape(behaviour.plug_in_weights, (7, 24))
        hazard = np.cumsum([0.0, *per_slot(days.tolist(), world.slots_per_day)])
        habits = [
            (kind.plug_ins_per_week, kind.stay_scale, kind.energy_scale / kind.charger_kw)
            for kind in behaviour.drivers
        ]
        by_household = np.array(habits)[behaviour.kinds(world.households)]
        self.state, self.hazard = state, hazard / hazard[-1]
        self.rate, self.stay_scale, self.energy_scale = by_household.T.copy()
        self.stays = _by_hour_of_week(behaviour.stay_hours) / world.slot_hours
        self.energies = _by_hour_of_week(behaviour.energy_kwh) / world.slot_hours
        self.correlation = behaviour.stay_energy_correlation
        self.due = np.zeros((world.households, state.copies), np.int32)
        self._lead_in = _LEAD_IN_DAYS * world.slots_per_day

    def begin(self) -> None:
        """Live through the days before the episode, so that it does not open on an empty street."""
        self._send_all_away(-self._lead_in)
        self.admit(0, 0, self.state.copies)

    @method_kernel
    def _send_all_away(self, slot: int) -> None:
        for household in range(len(self.due)):
            for j in range(self.state.copies):
                self.due[household, j] = _next_arrival(self, household, j, slot)

    @method_kernel
    def admit(self, slot: int, start: int, stop: int) -> None:
        """Plug in the cars that have arrived by `slot`."""
        keys, due, week = self.state.keys, self.due, len(self.hazard) - 1
        own_part = math.sqrt(1 - self.correlation * self.correlation)
        for household in range(len(due)):
            j = _next_due(due, household, slot, start, stop)
            while j < stop:
                arrival: Any = np.int64(due[household, j])
                hour = arrival % week * 168 // week
                score, own = normal_pair(keys[0, j], keys[1, j], arrival, VISITS + household)
                stay = _quantile(self.stays, hour, np.float64(score)) * self.stay_scale[household]
                stay = max(np.rint(stay), 1.0)
                paired = self.correlation * score + own_part * own
                energy = (
                    _quantile(self.energies, hour, float(paired)) * self.energy_scale[household]
                )
                plug_in(self.state.cars, household, j, stay, energy, slot - arrival)
                gone = arrival + int(min(stay, _NEVER))
                due[household, j] = _next_arrival(self, household, j, gone)
                j = _next_due(due, household, slot, j, stop)


def _by_hour_of_week(rows: tuple[tuple[float, ...], ...]) -> NDArray[np.float64]:
    hours = np.arange(168)
    index = hours % 24 + 24 * (hours >= 120) if len(rows) == 48 else hours % len(rows)
    return np.array(rows)[index]


@inlined
def plug_in(
    cars: NDArray[np.float32], household: int, j: int, stay: float, energy: float, elapsed: int
) -> None:
    """Connect a car that arrived `elapsed` slots ago, and has charged at full power since."""
    cars[SLOTS_LEFT, household, j] = max(stay - elapsed, 0.0)
    cars[NEEDED, household, j] = max(min(energy, stay) - elapsed, 0.0)


@inlined
def _next_arrival(arrivals: DrawnArrivals, household: int, j: int, away_from: int) -> int:
    """Draw when a car comes back, by inverting the cumulative hazard."""
    keys, hazard, week = arrivals.state.keys, arrivals.hazard, len(arrivals.hazard) - 1
    draw, _ = uniform_pair(keys[0, j], keys[1, j], away_from, PLUG_INS + household)
    weeks = away_from // week + hazard[away_from % week] - math.log(draw) / arrivals.rate[household]
    if not weeks * week < _NEVER - week:
        return _NEVER
    whole = math.floor(weeks)
    low, width = 0, week
    while width > 1:
        half = width // 2
        low += half if hazard[low + half] <= weeks - whole else 0
        width -= half
    return max(whole * week + low, away_from)


@inlined
def _quantile(table: NDArray[np.float64], hour: int, score: float) -> float:
    position = 0.5 * math.erfc(-score * 0.5**0.5) * (table.shape[1] - 1)
    below = min(int(position), table.shape[1] - 2)
    return table[hour, below] + (position - below) * (table[hour, below + 1] - table[hour, below])


@inlined
def _next_due(due: NDArray[np.int32], household: int, slot: int, start: int, stop: int) -> int:
    """The first copy whose car is due, or `stop`. Few are, so the search has a loop of its own."""
    for j in columns(start, stop):
        if due[household, j] <= slot:
            return int(np.intp(j))
    return stop
