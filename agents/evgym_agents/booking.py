"""A price list that moves as the hours fill. It is plain NumPy, and made to be copied."""

import numpy as np
from numpy.typing import NDArray

from evgym import PublicFacts
from evgym_agents.base import BatchedAgent, UnfitAgentError
from evgym_agents.meter import Meter, over_a_week
from evgym_agents.supply import marginal_cost

# Prices are in reference prices, and power in mean chargers. These were tuned on `town-booking`,
# as built in and with half of its drivers ignoring prices.
_LEVEL = 1.15  # the list's mean: drivers pick the cheaper hours, and pay about the reference
_COST_SHARE = 0.4  # passing on more of it gains the utility about what its drivers lose by waiting
_FULL = 1.2  # the surcharge on an hour that is sure to be full
_NOTICE_HOURS = 1.0  # how long before it runs an hour's load is booked: many cars charge at once
_IN_THE_WAY = 0.6  # the share of the load yet to be booked that would not step aside
_RESERVE, _RESERVE_STEP, _MOST_RESERVE = 0.55, 0.05, 3.0
_DOUBT, _DOUBT_AHEAD = 0.45, 0.25  # of an hour's load now, and how much more far ahead
_AIM = 0.6  # of ε


class BookingPricer(BatchedAgent):
    """Prices each hour by its cost of supply, and by how likely one more car is to fill it.

    An hour's load is the base load, what is booked, and a share of what the cars usually draw then
    that grows with the time ahead. A reserve is added to it, which rises with every overload.
    """

    def __init__(self, facts: PublicFacts) -> None:
        if not facts.booking_hours:
            raise UnfitAgentError("booking posts a list for cars to book; try town-booking")
        super().__init__(facts)
        self._usual_base_kw = over_a_week(facts.grid.base_load_kw, facts.slots_per_day)
        self._usual_wholesale = over_a_week(facts.grid.wholesale_price, facts.slots_per_day)
        self.reset()

    def _begin(self, seeds: list[int | None]) -> None:
        self._meter = Meter(self.facts, len(seeds))
        self._reserve = np.full(len(seeds), _RESERVE)

    def _act(self, observations: NDArray[np.float32]) -> NDArray[np.float32]:
        facts, grid, meter = self.facts, self.facts.grid, self._meter
        meter.read(observations)
        excess = meter.overloaded - _AIM * grid.risk
        self._reserve = (self._reserve + _RESERVE_STEP * excess).clip(0, _MOST_RESERVE)
        hours = facts.priced_slots(meter.slot) * 24 // facts.slots_per_day
        ahead = np.maximum(hours + 0.5 - facts.slot_hours * meter.slot[:, None], 0.25)
        open_share = 1 - np.exp(-ahead / _NOTICE_HOURS)
        to_come_kw = open_share * np.take_along_axis(meter.cars_kw(), hours % 24, axis=1)
        base_kw, wholesale = self._conditions(hours)
        known_kw = base_kw + self._booked_kw(observations)
        cost = marginal_cost(known_kw + to_come_kw, grid.cost_quadratic, wholesale)
        cars_over = (known_kw + _IN_THE_WAY * to_come_kw - grid.limit_kw) / facts.charger_kw.mean()
        score = (cars_over + self._reserve[:, None]) / (_DOUBT + _DOUBT_AHEAD * open_share)
        reference = facts.tariff.reference_price
        prices = _COST_SHARE * cost + _FULL * reference * (1 + np.tanh(score / 2)) / 2
        return facts.to_action(_LEVEL * reference + prices - prices.mean(axis=1, keepdims=True))

    def _conditions(self, hours: NDArray[np.int64]) -> tuple[np.ndarray, np.ndarray]:
        """Each hour's base load and wholesale price. Until midnight, they stray as they do now."""
        meter, of_week = self._meter, hours % (7 * 24)
        today, usual_kw = hours // 24 == hours[:, :1] // 24, self._usual_base_kw[meter.slot]
        stray = np.divide(meter["base_load_kw"], usual_kw, np.ones(len(hours)), where=usual_kw != 0)
        shift = meter["wholesale_price"] - self._usual_wholesale[meter.slot]
        base_kw = meter.base_kw[of_week] * np.where(today, stray[:, None], 1)
        return base_kw, meter.wholesale[of_week] + today * shift[:, None]

    def _booked_kw(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        """The mean booked load in each hour of the list. The coming slot stands for past ones."""
        by_slot = self.facts.layout.read(observations, "booked_load_kw")
        hour_slots = self.facts.slots_per_day // 24
        places = np.arange(by_slot.shape[1]) - self._meter.slot[:, None] % hour_slots
        by_slot = np.take_along_axis(by_slot, places.clip(0), axis=1)
        return by_slot.reshape(len(by_slot), -1, hour_slots).mean(axis=2)
