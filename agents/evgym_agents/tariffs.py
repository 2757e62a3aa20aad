"""Prices that pay no heed to what households do."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evgym import InputError, PublicFacts
from evgym_agents.base import BatchedAgent, UnfitAgentError
from evgym_agents.draws import Draws

PAPER_HOURLY_PRICES = np.repeat([0.508, 0.880, 0.722, 0.508], [14, 6, 3, 1])
"""Eq. 22, for each hour from midnight."""


class DailyTariff(BatchedAgent):
    """The same prices every day, for every household.

    Attributes:
        prices: One price for each of equal parts of the day.
    """

    def __init__(self, facts: PublicFacts, prices: ArrayLike) -> None:
        super().__init__(facts)
        self.prices = np.atleast_1d(np.asarray(prices, np.float64))
        if self.prices.ndim > 1 or not self.prices.size or not np.isfinite(self.prices).all():
            raise InputError(f"price: must be finite, one for each part of the day: {prices!r}.")
        per_day = facts.slots_per_day
        by_slot = self.prices[np.arange(per_day) * len(self.prices) // per_day]
        if facts.booking_hours and np.ptp(by_slot.reshape(24, -1), axis=1).any():
            raise UnfitAgentError("a list of booked prices cannot change within a clock hour")
        self._actions = facts.to_action(by_slot[facts.priced_slots(np.arange(per_day)) % per_day])
        self._clock = facts.layout.slices["time_of_day"].start

    def _act(self, observations: NDArray[np.float32]) -> NDArray[np.float32]:
        slots = (observations[:, self._clock] * len(self._actions) + 0.5).astype(np.intp)
        return self._actions.take(slots, axis=0)


def flat(facts: PublicFacts, price: float | None = None) -> DailyTariff:
    """One price all day: by default, the scenario's reference price."""
    return DailyTariff(facts, facts.tariff.reference_price if price is None else price)


def time_of_use(facts: PublicFacts, prices: ArrayLike | None = None) -> DailyTariff:
    """A daily tariff: by default eq. 22, scaled so that its mean is the reference price."""
    if prices is None:
        prices = PAPER_HOURLY_PRICES * facts.tariff.reference_price / PAPER_HOURLY_PRICES.mean()
    return DailyTariff(facts, prices)


class RandomPrices(BatchedAgent):
    """Independent uniform prices between the floor and the ceiling."""

    def __init__(self, facts: PublicFacts) -> None:
        super().__init__(facts)
        self.reset()

    def _begin(self, seeds: list[int | None]) -> None:
        self._draws = Draws(seeds, "random", self.facts.action_size)

    def _act(self, observations: NDArray[np.float32]) -> NDArray[np.float32]:
        return (2 * self._draws.next() - 1).astype(np.float32)
