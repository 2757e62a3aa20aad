"""What a utility knows of its world before the first price."""

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike, NDArray

from evgym.core.rates import YES_OR_NO
from evgym.feeder import Feeder
from evgym.scenario.layout import ObservationLayout
from evgym.scenario.model import Scenario


class PublicFacts:
    """The part of a scenario that agents are given. It says nothing of what households will do.

    Attributes:
        model: The name of the behaviour model, without its settings.
        has_sessions: Whether cars need energy by a deadline.
        households: The number of households.
        edges: The graph, shape (edges, 2).
        charger_kw: Each household's charger power.
        rates: The shares of that power that a household may choose; empty if it may take any.
        pricing: "uniform", "zone" or "household".
        price_groups: For each household, the entry of the action that it pays.
        action_size: The number of prices in an action.
        visibility: "meter" or "connected".
        slot_hours: A slot's length.
        slots_per_day: The number of slots in a day.
        slots: The number of slots in an episode.
        notice_slots: How many slots after it is posted a price takes effect.
        booking_hours: If above 0, an action is a list of this many hourly prices, from the running
            clock hour on.
        tariff: The scenario's `[tariff]` table.
        grid: Its `[grid]` table.
        penalties: Its `[penalties]` table.
        feeder: The network with its limits, which can be solved; None where there is none.
        layout: The observation's named blocks.
        action_space: A single environment's action space.
        observation_space: Its observation space.
    """

    # For facts that an earlier release pickled.
    booking_hours = 0
    rates: tuple[float, ...] = YES_OR_NO

    def __init__(self, scenario: Scenario) -> None:
        self.model: str = scenario.behaviour.model
        self.has_sessions = scenario.behaviour.has_sessions
        self.households = scenario.households
        self.edges = np.array(scenario.graph(), np.int64).reshape(-1, 2)
        self.charger_kw = np.asarray(scenario.behaviour.charger_powers_kw(self.households), float)
        self.rates = scenario.behaviour._rates_in(scenario.world())
        self.pricing = scenario.pricing
        self.price_groups = scenario.price_groups()
        self.action_size = scenario.booking_hours or int(self.price_groups.max()) + 1
        self.visibility = scenario.visibility
        self.slot_hours = scenario.slot_hours
        self.slots_per_day = scenario.slots_per_day
        self.slots = scenario.slots
        self.notice_slots = scenario.notice_slots
        self.booking_hours = scenario.booking_hours
        self.tariff = scenario.tariff
        self.grid = scenario.grid
        self.penalties = scenario.penalties
        self.feeder = Feeder(scenario.feeder) if scenario.feeder else None
        self.layout = ObservationLayout(scenario)
        self.action_space: Box[np.float32] = Box(-1.0, 1.0, (self.action_size,), np.float32)
        self.observation_space = self.layout.space()
        # Stable-Baselines3 saves the space with a model, which so records what its numbers mean.
        self.observation_space.evgym_setting = {  # type: ignore[attr-defined]
            "scenario": scenario.name,
            "price_ceiling": self.tariff.price_ceiling,
            "price_floor": self.tariff.price_floor,
            "households": self.households,
            "pricing": self.pricing,
            "visibility": self.visibility,
            "notice_slots": self.notice_slots,
            "booking_hours": self.booking_hours,
            "rates": list(self.rates),
            "dimming": self.grid.dimming_floor_kw is not None,
        }

    def priced_slots(self, slot: ArrayLike) -> NDArray[np.int64]:
        """The slot that each entry of an action is for, if it is posted in `slot`.

        Under booking it is the first slot of that entry's hour. The entries are a new last axis.
        """
        slots = np.asarray(slot, np.int64)[..., None]
        if self.booking_hours:
            hour_slots = self.slots_per_day // 24
            return (slots // hour_slots + np.arange(self.booking_hours)) * hour_slots
        return slots + np.full(self.action_size, self.notice_slots)

    def to_action(self, prices: ArrayLike) -> NDArray[np.float32]:
        """The action that posts `prices` (one for all, or one for each entry), within the range."""
        floor, ceiling = self.tariff.price_floor, self.tariff.price_ceiling
        scaled = (np.asarray(prices, np.float64) - floor) * (2 / (ceiling - floor)) - 1
        action = np.empty((*scaled.shape[:-1], self.action_size), np.float32)
        action[...] = np.minimum(np.maximum(scaled, -1.0), 1.0)
        return action

    def to_prices(self, action: ArrayLike) -> NDArray[np.float64]:
        """The prices that an action posts, one for each of its entries."""
        floor, ceiling = self.tariff.price_floor, self.tariff.price_ceiling
        return floor + (np.clip(np.asarray(action, np.float64), -1, 1) + 1) * (ceiling - floor) / 2
