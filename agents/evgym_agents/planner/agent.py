"""The planner: the loop of offering and learning."""

from dataclasses import fields

import numpy as np
from numpy.typing import NDArray

from evgym import InputError, PublicFacts
from evgym_agents.base import BatchedAgent, finite_rows, require_cars
from evgym_agents.planner import beliefs
from evgym_agents.planner.appraisal import Appraiser
from evgym_agents.planner.offers import choose_prices
from evgym_agents.planner.settings import PlannerSettings


class Planner(BatchedAgent):
    """Serves the cars with the least slack first, at the most that each is likely to pay.

    It is made for `pricing="household"`. With fewer prices it weighs each group's cars together.
    """

    def __init__(self, facts: PublicFacts, **settings: float) -> None:
        super().__init__(facts)
        require_cars(facts, "planner")
        known = [field.name for field in fields(PlannerSettings)]
        if unknown := settings.keys() - known:
            raise InputError(
                f"planner has no setting {unknown.pop()!r}; it has {', '.join(known)}."
            )
        self.settings = PlannerSettings(**settings)
        self.reset()

    def _begin(self, seeds: list[int | None]) -> None:
        facts, copies = self.facts, len(seeds)
        reference = facts.tariff.reference_price / facts.tariff.price_ceiling
        self._appraiser = Appraiser(facts, self.settings, copies)
        self._beliefs = beliefs.prior(copies, facts.households, reference)
        self._noises = np.full(copies, beliefs.FIRST_NOISE)
        self._urgencies = np.zeros((copies, facts.households))

    def _act(self, observations: NDArray[np.float32]) -> NDArray[np.float32]:
        facts, rows = self.facts, finite_rows(observations)
        ceiling, prices = facts.tariff.price_ceiling, np.ones((len(rows), facts.action_size))
        beliefs.observe(facts, rows, self._urgencies, self._beliefs, self._noises)
        needs, cars = self._appraiser.appraise(rows)
        self._urgencies = needs.urgency
        cars.reserves[:] /= ceiling
        crowding = self.settings.crowding * facts.grid.cost_quadratic / ceiling
        fine = self.settings.caution * max(facts.penalties.overload_per_kwh / ceiling, 1.0)
        drivers = self._beliefs, self._noises, needs.urgency
        choose_prices(*drivers, cars, facts.price_groups, crowding, fine, prices)
        return facts.to_action(ceiling * prices)
