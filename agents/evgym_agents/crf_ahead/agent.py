"""The pricer as an agent: it reads observations and posts actions."""

from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evgym import PublicFacts
from evgym_agents.base import BatchedAgent, finite_rows, require_cars
from evgym_agents.crf_ahead.drivers import DriverModel, usual_price
from evgym_agents.crf_ahead.offers import Conditions, OfferRules, blank_book, choose_prices
from evgym_agents.crf_ahead.outlook import Outlook
from evgym_agents.crf_ahead.settings import AheadSettings
from evgym_agents.crf_ahead.threats import ALWAYS_CONVOLVED, blank_threats
from evgym_agents.limits import Limits

_REPAID_SHARE = 0.5  # of ε in each slot, so that the overloads' long-run rate stays under it
_MOST_DEBT = 3.0


class AheadPricer(BatchedAgent):
    """Learns a CRF of the waiting cars online, and serves them within the chance constraint.

    It needs no training. It sees observations and public facts only.

    Args:
        facts: The scenario's public facts.
        **settings: Those of `AheadSettings`.

    Raises:
        UnfitAgentError: The cars have no deadlines or are not shown, or prices need notice.
    """

    def __init__(self, facts: PublicFacts, **settings: Any) -> None:
        super().__init__(facts)
        require_cars(facts, "crf-ahead")
        self.settings = AheadSettings().replace(**settings)
        self._model, self._limits = DriverModel(facts, self.settings), Limits(facts)
        self._book = blank_book(self._model.graph, facts.action_size, len(self._limits.per_kw))
        self._threats = blank_threats(*self._limits.per_kw.shape)
        # A driver who expects this price takes a lower one at once, and waits at the ceiling.
        usual = usual_price(facts) / facts.tariff.price_ceiling
        self._idle_price = min(self.settings.idle_price * usual, (1 + usual) / 2)
        self.reset()

    def _begin(self, seeds: list[int | None]) -> None:
        facts, settings, copies = self.facts, self.settings, len(seeds)
        self._model.reset(copies)
        self._outlook = Outlook(facts, settings, self._model, copies)
        convolves = settings.exact_tail and facts.households <= ALWAYS_CONVOLVED
        self._rules = OfferRules(
            self._model.graph,
            facts.price_groups,
            self._limits.per_kw,
            facts.grid.risk,
            -NormalDist().inv_cdf(facts.grid.risk),
            settings.margin,
            None if convolves else settings.exact_tail,
            self._outlook.crowding / facts.tariff.price_ceiling,
        )
        self._met, self._debts = np.zeros(copies, np.bool_), np.zeros(copies)
        self.infeasible_by_copy = self._infeasible = np.zeros(copies, np.int64)

    def _act(self, observations: NDArray[np.float32]) -> NDArray[np.float32]:
        facts, read, rows = self.facts, self.facts.layout.read, finite_rows(observations)
        ceiling, model, grid = facts.tariff.price_ceiling, self._model, facts.grid
        has_last = read(rows, "has_last")[:, 0] != 0
        model.observe(has_last, read(rows, "last_prices") / ceiling, read(rows, "last_charging"))
        # No model's tail is right, so overloads that it did not foresee are owed back in caution.
        unforeseen = has_last & self._met & self._limits.were_broken(rows)
        debts = self._debts + unforeseen - _REPAID_SHARE * grid.risk
        self._debts = np.minimum(np.maximum(debts, 0), _MOST_DEBT)
        # With a price each, the first is one driver's surprise, which the model has now learned.
        owed = np.maximum(self._debts - (facts.action_size == facts.households), 0)
        risks = grid.risk * np.exp(-owed * np.log(self.settings.tightening))

        _, cars = self._outlook.appraise(rows)
        cars.reserves[:] /= ceiling
        billed_kw = read(rows, "base_load_kw")[:, 0] * grid.bill_base_load / facts.households
        prices = np.full((len(rows), facts.action_size), self._idle_price)
        if facts.tariff.revenue_cap is None:
            prices[billed_kw > 0] = 1.0
        now = Conditions(billed_kw, self._limits.rooms(rows), risks)
        scratch = self._book, self._threats
        choose_prices(model.coming, cars, now, self._rules, *scratch, prices, self._met)
        self.infeasible_by_copy = self._infeasible = self._infeasible + ~self._met
        return facts.to_action(ceiling * prices)
