"""Who the drivers are: drawn for each episode of each copy, and now and then drawn anew."""

import math

import numpy as np

from evgym.behaviours.base import CopySettings
from evgym.behaviours.world import World
from evgym.core.draws import JUMPS, TRAITS, columns, normal_pair, uniform_pair, within
from evgym.core.jit import inlined
from evgym.core.state import State
from evgym.core.structs import Struct, method_kernel

_NEVER = 2**31 - 1
_LEAST_COST, _MOST_COST = 1e-12, 1e12  # so that float32 can divide by it


class Drivers(Struct):
    """Draws the state's drivers from each copy's settings.

    Attributes:
        changes: The slot in which each driver's cost of waiting will next be drawn.
    """

    def __init__(self, world: World, state: State) -> None:
        self.state, self._world = state, world
        self.changes = np.zeros((world.households, state.copies), np.int32)
        self.median_cost, self.log_spread = np.zeros((2, state.copies))
        self.inflexible_share, self.slots_between_changes = np.zeros((2, state.copies))
        self.ignoring_share, self.high_range = np.zeros(state.copies), np.zeros((2, state.copies))

    def configure(self, settings: CopySettings) -> None:
        """Take each copy's settings."""
        self.median_cost[:] = settings["waiting_cost"] * self._world.slot_hours
        self.log_spread[:] = settings["waiting_cost_spread"]
        self.inflexible_share[:] = settings["inflexible_share"]
        self.ignoring_share[:] = settings["ignoring_share"]
        self.high_range[:] = settings["high_price"]
        self.slots_between_changes[:] = settings["days_between_changes"] * self._world.slots_per_day

    @method_kernel
    def begin(self) -> None:
        """Draw an episode's drivers."""
        state, keys = self.state, self.state.keys
        for household in range(len(self.changes)):
            for j in range(state.copies):
                rank, heed = uniform_pair(keys[0, j], keys[1, j], -1, TRAITS + household)
                state.highest_price[household, j] = within(self.high_range, j, rank)
                state.heeds_prices[household, j] = heed >= self.ignoring_share[j]
                _draw_waiting_cost(self, household, j, 0)

    @method_kernel
    def change(self, slot: int, start: int, stop: int) -> None:
        """Give a new cost of waiting to the drivers whose time has come by `slot`."""
        for household in range(len(self.changes)):
            due = False
            for j in columns(start, stop):  # seldom is anyone due, and this loop vectorises
                due |= self.changes[household, j] <= slot
            if due:
                for j in range(start, stop):
                    if self.changes[household, j] <= slot:
                        _draw_waiting_cost(self, household, j, slot)


@inlined
def _draw_waiting_cost(drivers: Drivers, household: int, j: int, slot: int) -> None:
    """Draw a driver's cost of waiting, and the slot in which it will next change."""
    keys = drivers.state.keys
    score, _ = normal_pair(keys[0, j], keys[1, j], slot, TRAITS + household)
    kind, lifetime = uniform_pair(keys[0, j], keys[1, j], slot, JUMPS + household)
    cost = drivers.median_cost[j] * math.exp(drivers.log_spread[j] * score)
    if kind < drivers.inflexible_share[j] and drivers.state.heeds_prices[household, j]:
        cost = _MOST_COST
    drivers.state.waiting_cost[household, j] = min(max(cost, _LEAST_COST), _MOST_COST)
    change = slot + 1 - math.log(lifetime) * drivers.slots_between_changes[j]
    drivers.changes[household, j] = int(min(change, _NEVER))
