"""The paper's households with an energy target and a deadline."""

from typing import ClassVar, Literal

import numpy as np
from numpy import float32
from numpy.typing import NDArray

from evgym.behaviours.base import CopySettings, Households
from evgym.behaviours.noisy import NoisyThresholds
from evgym.behaviours.world import World
from evgym.core.draws import TRAITS, columns, uniform_pair, within
from evgym.core.noise import draw_noise
from evgym.core.settings import NonNegativeRange, Positive
from evgym.core.state import NEEDED, SLOTS_LEFT, State, want
from evgym.core.structs import method_kernel
from evgym.errors import InputError


class Deadline(NoisyThresholds):
    """Eq. 28. Every car is plugged in at midnight; what it lacks at its deadline is unmet.

    Attributes:
        charger_kw: Every charger's power (P_EV).
        urgency_weight: The range of ζ, by which kW still needed raise the threshold.
        energy_kwh: The range of the energy targets.
        deadline_hours: The range of the deadlines, which are rounded to slots.
    """

    terminates: ClassVar[bool] = True
    has_sessions: ClassVar[bool] = True
    unmet_at_departure: ClassVar[bool] = True
    by_copy: ClassVar[frozenset[str]] = frozenset(
        {"threshold_spread", "urgency_weight", "energy_kwh", "deadline_hours"}
    )

    model: Literal["deadline"] = "deadline"
    charger_kw: Positive = 1.4
    urgency_weight: NonNegativeRange = (0.0, 1.0)
    energy_kwh: NonNegativeRange = (6.0, 10.0)
    deadline_hours: NonNegativeRange = (6.0, 24.0)

    def charger_powers_kw(self, households: int) -> NDArray[np.float64]:
        return np.full(households, self.charger_kw)

    def check(self, world: World) -> None:
        super().check(world)
        if self.deadline_hours[1] > 24 * world.days:
            raise InputError(
                f"behaviour.deadline_hours: {self.deadline_hours[1]:g} is after the episode's end; "
                "lower it or raise days"
            )

    def populate(self, world: World, state: State) -> Households:
        return _DeadlineHouseholds(self, world, state)


class _DeadlineHouseholds(Households):
    def __init__(self, behaviour: Deadline, world: World, state: State) -> None:
        self.state, self.noise = state, behaviour.noise(world, state)
        self.weights = np.zeros((world.households, state.copies), np.float32)
        self.spread, self.lowest_noise = np.zeros((2, state.copies), np.float32)
        # Each copy's lowest and highest values, with energy and time in slots.
        self.weight_range, self.energy_range, self.stay_range = np.zeros((3, 2, state.copies))
        self._charger_kw, self._slot_hours = behaviour.charger_kw, world.slot_hours

    def configure(self, settings: CopySettings) -> None:
        self.spread[:] = settings["threshold_spread"]
        self.weight_range[:] = settings["urgency_weight"] * self._charger_kw
        self.energy_range[:] = settings["energy_kwh"] / (self._charger_kw * self._slot_hours)
        self.stay_range[:] = settings["deadline_hours"] / self._slot_hours

    @method_kernel
    def begin(self) -> None:
        cars, keys = self.state.cars, self.state.keys
        for household in range(len(self.weights)):
            for j in range(self.state.copies):
                weight, energy = uniform_pair(keys[0, j], keys[1, j], 0, TRAITS + household)
                deadline, _ = uniform_pair(keys[0, j], keys[1, j], 1, TRAITS + household)
                self.weights[household, j] = within(self.weight_range, j, weight)
                cars[NEEDED, household, j] = within(self.energy_range, j, energy)
                slots = within(self.stay_range, j, deadline)
                cars[SLOTS_LEFT, household, j] = max(np.rint(slots), 1.0)

    @method_kernel
    def decide(self, slot: int, prices: NDArray[np.float64], start: int, stop: int) -> None:
        cars, groups = self.state.cars, self.state.groups
        noise, lowest = self.noise.draws, self.lowest_noise
        draw_noise(self.noise, self.state.keys, slot, start, stop)
        for j in columns(start, stop):
            lowest[j] = np.inf
        for household in range(len(groups)):
            for j in columns(start, stop):
                lowest[j] = min(lowest[j], noise[household, j])
        for household in range(len(groups)):
            group = groups[household]
            for j in columns(start, stop):
                needed, left = cars[NEEDED, household, j], cars[SLOTS_LEFT, household, j]
                threshold = self.weights[household, j] * needed / max(left, float32(1))
                threshold += self.spread[j] * (noise[household, j] + abs(lowest[j]))
                want(cars, household, j, prices[group, j] < threshold)
