"""What a utility can tell of a street's day from its public profiles and its one meter."""

import math

import numpy as np
from numpy.typing import NDArray

from evgym import PublicFacts
from evgym.core.settings import Profile, per_slot
from evgym_agents.base import UnfitAgentError, finite_rows
from evgym_agents.limits import Limits

_PRIOR_DAYS = 4  # for about so long, the cars are taken to draw as the base load does
_NEIGHBOUR = 0.3  # the weight of the hour before, and of the hour after


class Meter:
    """Reads observations, with a row for each copy.

    Attributes:
        base_kw: The usual base load in each hour of the week.
        wholesale: The usual wholesale price in each.
        slot: Each copy's coming slot, counted from Monday.
        overloaded: Whether its last slot overloaded the transformer.
    """

    def __init__(self, facts: PublicFacts, copies: int) -> None:
        if not facts.has_sessions:
            raise UnfitAgentError("this pricer moves load, so it needs cars that can wait")
        if facts.feeder:
            raise UnfitAgentError("this pricer reads one meter, and a feeder has no single limit")
        self._facts, self._limits = facts, Limits(facts)
        self.base_kw = over_a_week(facts.grid.base_load_kw, 24)
        self.wholesale = over_a_week(facts.grid.wholesale_price, 24)
        self._hours = np.full((copies, 24), float(_PRIOR_DAYS))
        self._kwh = self._hours * self.base_kw.reshape(7, 24).mean(axis=0).clip(0)

    def read(self, observations: NDArray[np.float32]) -> None:
        """Take in the last slot."""
        facts, self._rows = self._facts, finite_rows(observations)
        hour = 24 * self["day_of_week"] + self["time_of_day"]
        self.slot = np.rint(hour / facts.slot_hours).astype(np.int64)
        last = (np.arange(len(hour)), (self.slot - 1) * 24 // facts.slots_per_day % 24)
        self._hours[last] += facts.slot_hours * self["has_last"]
        self._kwh[last] += facts.slot_hours * self["last_ev_load_kw"]
        self.overloaded = self._limits.were_broken(self._rows)

    def __getitem__(self, name: str) -> NDArray[np.float64]:
        """A reading in the last observations, in its real units."""
        return self._facts.layout.read(self._rows, name)[:, 0]

    def cars_kw(self) -> NDArray[np.float64]:
        """The cars' mean load so far in each hour of the day, smoothed."""
        mean_kw = self._kwh / self._hours
        beside_kw = np.roll(mean_kw, 1, axis=1) + np.roll(mean_kw, -1, axis=1)
        return (1 - 2 * _NEIGHBOUR) * mean_kw + _NEIGHBOUR * beside_kw


def over_a_week(profile: Profile, steps_per_day: int) -> NDArray[np.float64]:
    """A profile's mean in each step of the week, from Monday."""
    values, week = per_slot(profile, steps_per_day), 7 * steps_per_day
    return np.resize(values, math.lcm(len(values), week)).reshape(-1, week).mean(axis=0)
