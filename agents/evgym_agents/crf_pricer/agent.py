"""The pricer as an agent: it reads observations and posts actions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from evgym import PublicFacts
from evgym.crf.graph import Floats
from evgym_agents.base import Agent
from evgym_agents.crf_pricer.learner import Learner
from evgym_agents.crf_pricer.price_setter import PriceSetter
from evgym_agents.crf_pricer.settings import LOGISTIC, PAPER, PLUS, PricerSettings


class CRFPricer(Agent):
    """Learns a CRF online and prices by (P2), as in the paper's Table II.

    Args:
        facts: The scenario's public facts.
        preset: The settings to start from.
        **settings: Changes to them; see `PricerSettings`.

    Attributes:
        learner: What it has learned.
        price_setter: What turns that into prices.
    """

    def __init__(self, facts: PublicFacts, preset: PricerSettings = PLUS, **settings: Any) -> None:
        super().__init__(facts)
        self.learner = Learner(
            facts.households, facts.edges, facts.tariff.price_ceiling, preset.replace(**settings)
        )
        self.price_setter = PriceSetter(
            self.learner, facts.grid, facts.charger_kw, facts.price_groups
        )
        self._payers = np.unique(facts.price_groups, return_index=True)[1]
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        """Forget everything, and seed the exploration."""
        self.learner.reset()
        self.price_setter.reset(seed)
        self.infeasible_slots = 0
        self._last_slot: tuple[float, Floats | None, Floats | None] | None = None

    def act(self, observation: NDArray[np.float32]) -> NDArray[np.float32]:
        """Learn from the last slot's decisions, and price the coming slot."""
        read = self.facts.layout.read
        if self._last_slot is not None and read(observation, "has_last")[0]:
            posted = read(observation, "last_prices")[self.facts.price_groups]
            self.learner.update(posted, read(observation, "last_charging"), *self._last_slot)
        time_of_day = read(observation, "time_of_day").item() / 24
        present, urgency = self._cars(observation)
        self._last_slot = (time_of_day, present, urgency)
        prices = self.price_setter.next_prices(
            time_of_day,
            read(observation, "base_load_kw").item(),
            read(observation, "wholesale_price").item(),
            present,
            urgency,
        )
        self.infeasible_slots = self.price_setter.infeasible_slots
        return self.facts.to_action(prices[self._payers])

    def _cars(self, observation: NDArray[np.float32]) -> tuple[Floats | None, Floats | None]:
        """Who can charge, and how urgent it is, where the observation shows them."""
        if self.facts.visibility != "connected":
            return None, None
        read = self.facts.layout.read
        hours_needed = read(observation, "energy_needed_kwh") / self.facts.charger_kw
        hours_left = read(observation, "time_left_hours")
        # A car that is plugged in with no time of leaving has no target, and can always charge.
        timed = hours_left > 0
        present = read(observation, "connected") * ((hours_needed > 0) | ~timed)
        return present, timed * hours_needed / np.where(timed, hours_left, 1.0)


def paper_pricer(facts: PublicFacts, **settings: Any) -> CRFPricer:
    """`crf`: the method as published."""
    return CRFPricer(facts, PAPER, **settings)


def logistic_pricer(facts: PublicFacts, **settings: Any) -> CRFPricer:
    """`logistic`: the same without edges."""
    return CRFPricer(facts, LOGISTIC, **settings)


def plus_pricer(facts: PublicFacts, **settings: Any) -> CRFPricer:
    """`crf-plus`: every mend."""
    return CRFPricer(facts, PLUS, **settings)
