"""The hourly policy: one small network prices each hour of a list, for notice and for booking."""

import numpy as np

from evgym import PublicFacts
from evgym_agents.base import BatchedAgent, finite_rows
from evgym_agents.holding import HeldLists
from evgym_agents.learned.layers import Layers
from evgym_agents.learned.weights import Weights
from evgym_agents.meter import over_a_week

_WEEK_HOURS = 168
_HARMONICS = 4
_MOVE = 0.1  # of the range of prices: a few cents are what moves a driver who can wait


class HourlyScales:
    """From observations to a row of inputs for each hour of a list, and from moves to actions.

    Loads are shares of the transformer's limit, so no input depends on the street's size. The
    revenue cap's balance is left out: a critic takes it for a clock, and so misjudges prices.

    Attributes:
        hours: The length of a list: a calendar day, or `booking_hours` from the running hour.
    """

    def __init__(self, facts: PublicFacts) -> None:
        self._facts, self.hours = facts, facts.booking_hours or 24
        grid, tariff = facts.grid, facts.tariff
        self._move = _MOVE * (tariff.price_ceiling - tariff.price_floor)
        base_kw, wholesale = (
            over_a_week(grid.base_load_kw, 24),
            over_a_week(grid.wholesale_price, 24),
        )
        hours = np.arange(_WEEK_HOURS)
        angles = 2 * np.pi * hours[:, None] * [1 / _WEEK_HOURS, *np.arange(1, _HARMONICS + 1) / 24]
        usual = 4 * base_kw / grid.limit_kw - 1, 3 * (wholesale - wholesale.mean()) / self._move
        week = np.column_stack([np.sin(angles), np.cos(angles), hours >= 5 * 24, *usual])
        self._week = week.astype(np.float32)[(hours[:, None] + np.arange(self.hours)) % _WEEK_HOURS]

    def inputs(self, observations: np.ndarray) -> np.ndarray:
        """Shape (copies, hours, inputs)."""
        facts, read = self._facts, self._facts.layout.read
        hours = 24 * np.rint(read(observations, "day_of_week")) + read(observations, "time_of_day")
        slots = np.rint(hours[:, 0] / facts.slot_hours).astype(np.intp) + facts.notice_slots
        first = slots * 24 // facts.slots_per_day % _WEEK_HOURS
        if not facts.booking_hours:
            return self._week[first - first % 24]
        per_kw, ahead = 4 / facts.grid.limit_kw, np.arange(self.hours)
        by_slot = per_kw * read(observations, "booked_load_kw").reshape(len(first), self.hours, -1)
        booked = np.pad(by_slot.mean(axis=2), [(0, 0), (1, 1)], "edge")
        columns = [booked[:, :-2], booked[:, 1:-1], booked[:, 2:], by_slot[..., 0]]
        columns += [per_kw * read(observations, "base_load_kw") - 1, ahead / 12 - 1, 0.6**ahead]
        now = np.stack(np.broadcast_arrays(*columns), axis=2, dtype=np.float32)
        return np.concatenate([self._week[first], now], axis=2)

    def actions(self, moves: np.ndarray) -> np.ndarray:
        """Shape (copies, parts of a `Timetable`, action). A move of 0 is the reference price."""
        prices = self._facts.tariff.reference_price + self._move * moves.astype(np.float64)
        return self._facts.to_action(np.expand_dims(prices, 1 if self._facts.booking_hours else 2))


class HourlyPolicy(BatchedAgent):
    """A trained hourly network, without torch. It acts once a day or, under booking, once an hour.

    Attributes:
        training: Notes on the training run, such as `steps` and the `command` that repeats it.
    """

    learns_online = False

    def __init__(self, facts: PublicFacts, weights: Weights) -> None:
        super().__init__(facts)
        weights.header.require_fit(facts)
        self.training = weights.header.training
        self._scales, self._layer = HourlyScales(facts), Layers(weights.arrays)
        self.reset()

    def _begin(self, seeds: list[int | None]) -> None:
        self._lists = HeldLists(self.facts)

    def _act(self, observations: np.ndarray) -> np.ndarray:
        return self._lists.post(observations, self._draw_up)

    def _draw_up(self, observations: np.ndarray) -> np.ndarray:
        inputs = self._scales.inputs(finite_rows(observations))
        moves = self._layer("action", self._layer.trunk(inputs.reshape(-1, inputs.shape[2])))
        return self._scales.actions(moves.reshape(inputs.shape[:2]))
