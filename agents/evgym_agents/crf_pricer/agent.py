"""The pricer as an agent: it reads observations and posts actions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from evgym import PublicFacts
from evgym.crf.graph import Floats
from evgym_agents.base import BatchedAgent, finite_rows, require_real_time
from evgym_agents.crf_pricer.learner import Learner
from evgym_agents.crf_pricer.price_setter import PriceSetter
from evgym_agents.crf_pricer.settings import LOGISTIC, PAPER, PLUS, PricerSettings
from evgym_agents.reading import pack_facts, read_needs


class CRFPricer(BatchedAgent):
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
        require_real_time(facts, "the CRF pricers", knows_rates=True)
        street = facts.households, facts.edges, facts.tariff.price_ceiling
        self.learner = Learner(*street, preset.replace(**settings), facts.rates)
        self.price_setter = PriceSetter(
            self.learner, facts.grid, facts.charger_kw, facts.price_groups
        )
        self._packed = pack_facts(facts)
        self._payers = np.unique(facts.price_groups, return_index=True)[1]
        self.reset()

    def _begin(self, seeds: list[int | None]) -> None:
        self.learner.reset(len(seeds))
        self.price_setter.reset_copies(seeds)
        self.infeasible_by_copy = self.price_setter.infeasible_by_copy
        self._last_slot: tuple[Floats, Floats, Floats] | None = None

    def _act(self, observations: NDArray[np.float32]) -> NDArray[np.float32]:
        """Learn from the last slot's decisions, and price the coming slot."""
        facts, read, rows = self.facts, self.facts.layout.read, finite_rows(observations)
        if self._last_slot is not None:
            posted = read(rows, "last_prices").take(facts.price_groups, axis=1)
            learning, charging = read(rows, "has_last")[:, 0] != 0, read(rows, "last_charging")
            self.learner.update_copies(learning, posted, charging, *self._last_slot)
        self._last_slot = times, present, urgency = (
            read(rows, "time_of_day")[:, 0] / 24,
            *self._cars(rows),
        )
        base_kw, wholesale = read(rows, "base_load_kw")[:, 0], read(rows, "wholesale_price")[:, 0]
        prices = self.price_setter.price_copies(times, base_kw, wholesale, present, urgency)
        self.infeasible_by_copy = self.price_setter.infeasible_by_copy.copy()
        return facts.to_action(prices.take(self._payers, axis=1))

    def _cars(self, rows: NDArray[np.float32]) -> tuple[Floats, Floats]:
        """Who can charge, and how urgent it is, where the observation shows them."""
        if self.facts.visibility != "connected":
            shape = (len(rows), self.facts.households)
            return np.ones(shape), np.zeros(shape)
        needs = read_needs(rows, self._packed, self.facts.charger_kw)
        # A car that is plugged in with no time of leaving has no target, and can always charge.
        timed = needs.hours_left > 0
        present = self.facts.layout.read(rows, "connected") * ((needs.hours > 0) | ~timed)
        return present, timed * needs.hours / np.where(timed, needs.hours_left, 1.0)


def paper_pricer(facts: PublicFacts, **settings: Any) -> CRFPricer:
    """`crf`: the method as published."""
    return CRFPricer(facts, PAPER, **settings)


def logistic_pricer(facts: PublicFacts, **settings: Any) -> CRFPricer:
    """`logistic`: the same without edges."""
    return CRFPricer(facts, LOGISTIC, **settings)


def plus_pricer(facts: PublicFacts, **settings: Any) -> CRFPricer:
    """`crf-plus`: every mend."""
    return CRFPricer(facts, PLUS, **settings)
