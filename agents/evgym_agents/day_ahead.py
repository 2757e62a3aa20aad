"""An hourly tariff that learns the street's day. It is plain NumPy, and made to be copied."""

import numpy as np
from numpy.typing import NDArray

from evgym import PublicFacts
from evgym_agents.base import BatchedAgent
from evgym_agents.meter import Meter
from evgym_agents.supply import marginal_cost

# Prices are in reference prices. These were tuned on `town`. A third of this gain earns 1.5% more
# there, but does not keep ε once drivers are twice as impatient.
_LEVEL = 1.16  # a day's mean price: drivers pick the cheaper hours, and pay about the reference
_GAIN = 0.65  # the first surcharge on an hour whose usual load fills the transformer
_STEP = 0.1  # an overloaded slot raises the gain's logarithm by this
_LEAST, _MOST = -1.0, 1.5  # how far that logarithm may move
_AIM = 0.6  # of ε
_DIMMED_PER_OVERLOAD = 10


class DayAhead(BatchedAgent):
    """Prices each hour at its cost of supply, plus a gain times its usual load.

    The gain rises with every slot that is overloaded or dimmed, and eases off between them.
    """

    def __init__(self, facts: PublicFacts) -> None:
        super().__init__(facts)
        self.reset()

    def _begin(self, seeds: list[int | None]) -> None:
        self._meter = Meter(self.facts, len(seeds))
        self._steepness = np.zeros(len(seeds))
        self._week = np.zeros((len(seeds), 7 * 24))
        self._hour = np.full(len(seeds), -1)

    def _act(self, observations: NDArray[np.float32]) -> NDArray[np.float32]:
        facts, meter = self.facts, self._meter
        meter.read(observations)
        excess = meter.overloaded - _AIM * facts.grid.risk
        if facts.grid.dimming_floor_kw is not None:  # it warns of overloads, and is less rare
            excess += meter["last_dimmed"] / _DIMMED_PER_OVERLOAD - facts.grid.risk
        self._steepness = (self._steepness + _STEP * excess).clip(_LEAST, _MOST)
        hours = facts.priced_slots(meter.slot) * 24 // facts.slots_per_day % (7 * 24)
        turned = hours[:, 0] != self._hour  # within an hour, its price stands
        if turned.any():
            self._week[turned], self._hour = self._tariff()[turned], hours[:, 0]
        return facts.to_action(np.take_along_axis(self._week, hours, axis=1))

    def _tariff(self) -> NDArray[np.float64]:
        """Each copy's price for each hour of the week."""
        grid, reference, meter = self.facts.grid, self.facts.tariff.reference_price, self._meter
        load_kw = meter.base_kw + np.tile(meter.cars_kw(), 7)
        gain = _GAIN * reference * np.exp(self._steepness[:, None])
        prices = marginal_cost(load_kw, grid.cost_quadratic, meter.wholesale)
        by_day = (prices + gain * load_kw / grid.limit_kw).reshape(-1, 7, 24)
        by_day += _LEVEL * reference - by_day.mean(axis=2, keepdims=True)
        return by_day.reshape(load_kw.shape)
