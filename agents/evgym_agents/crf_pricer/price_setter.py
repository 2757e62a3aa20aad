"""Turning a learner's model and the grid's terms into (P2), and (P2) into prices (Section IV)."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from evgym import InputError
from evgym.core.rates import in_steps
from evgym.core.settings import Grid
from evgym.crf.graph import Floats, Ints
from evgym.crf.model import finite_vector
from evgym_agents.crf_pricer.learner import Learner, check_ceiling
from evgym_agents.crf_pricer.objective import Demand, Problem
from evgym_agents.crf_pricer.slot_problem import Rules, blank_draft, bound, pose, price_copies
from evgym_agents.draws import Draws

_LOWEST_SHARE_OF_CEILING = 0.02


class PriceSetter:
    """Sets prices by (P2) under a learner's current model. It needs no environment.

    No price is set below the cost of a first kWh, nor below 2% of the ceiling: such a price loses
    money, and near 0 a decision says nothing about the price weight (eq. 8). Where no price meets
    the risk, the highest allowed prices are posted.

    Args:
        learner: The model, the price ceiling and the settings.
        grid: The limit, the risk and the costs. Its profiles are not used.
        charger_kw: One a household, or one for all.
        groups: A label for each household; those with one label get one price. By default all do.
        price_ceiling: The highest price, if not the learner's.

    Attributes:
        infeasible_by_copy: `infeasible_slots` for each of the learner's copies.
    """

    def __init__(
        self,
        learner: Learner,
        grid: Grid,
        charger_kw: ArrayLike,
        groups: ArrayLike = 0,
        price_ceiling: float | None = None,
    ) -> None:
        households, settings = learner.households, learner.settings
        self.learner = learner
        power_kw = finite_vector("charger_kw", charger_kw, households)
        if power_kw.min() <= 0:
            raise InputError("charger_kw must be above 0 for every household.")
        labels = finite_vector("groups", groups, households)
        if settings.zones is not None:
            labels = _join(labels, finite_vector("zones", settings.zones, households))
        distinct, numbers = np.unique(labels, return_inverse=True)
        ceiling = learner.price_ceiling if price_ceiling is None else check_ceiling(price_ceiling)
        ceilings = np.full(len(distinct), ceiling)
        if settings.ceilings is not None:
            np.minimum.at(
                ceilings, numbers, finite_vector("ceilings", settings.ceilings, households)
            )
        self._rules = Rules(
            learner.graph,
            power_kw,
            numbers,
            ceilings,
            lowest_price=_LOWEST_SHARE_OF_CEILING * ceiling,
            score=-NormalDist().inv_cdf(grid.risk),
            mean_kw=float(power_kw.mean()) * learner.rates[-1],
            lattice_kw=_common_divisor_kw(power_kw) * in_steps(learner.rates)[0],
            exact_tail=settings.tail == "exact",
            margin=float(settings.margin),
            max_change=float(settings.max_change),
            max_spread=float(settings.max_spread),
            limit_kw=float(grid.limit_kw),
            risk=float(grid.risk),
            cost_quadratic=float(grid.cost_quadratic),
            cost_linear=float(grid.cost_linear),
            cost_fixed=float(grid.cost_fixed),
            bill_base_load=bool(grid.bill_base_load),
        )
        self._draft = blank_draft(learner.graph, len(distinct))
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        """Forget the last prices, and seed the exploration."""
        self.reset_copies([seed])

    def reset_copies(self, seeds: Sequence[int | None]) -> None:
        """`reset` for a learner with one copy for each seed."""
        self._draws = Draws([seed or 0 for seed in seeds], "standard_normal")
        self._last_prices = np.full((len(seeds), self.learner.households), np.nan)
        self.infeasible_by_copy = np.zeros(len(seeds), np.int64)

    @property
    def infeasible_slots(self) -> int:
        """How many times since `reset` no price met the risk."""
        return int(self.infeasible_by_copy[0])

    @infeasible_slots.setter
    def infeasible_slots(self, count: int) -> None:
        self.infeasible_by_copy[0] = count

    @property
    def last_prices(self) -> Floats | None:
        """One a household, or None. Set it if other prices were posted.

        The search starts there, and `max_change` counts from there.
        """
        return None if np.isnan(self._last_prices[0, 0]) else self._last_prices[0].copy()

    @last_prices.setter
    def last_prices(self, prices: ArrayLike | None) -> None:
        count = self.learner.households
        checked = np.nan if prices is None else finite_vector("last_prices", prices, count)
        self._last_prices[0] = checked

    def next_prices(
        self,
        time_of_day: float = 0.0,
        base_load_kw: float = 0.0,
        wholesale_price: float = 0.0,
        present: ArrayLike | None = None,
        urgency: ArrayLike | None = None,
    ) -> Floats:
        """Each household's price for the coming slot. See `Learner.update` for the arguments."""
        if not math.isfinite(base_load_kw + wholesale_price):
            raise InputError("base_load_kw and wholesale_price must be finite numbers.")
        times, mask, urgencies = self.learner.one_row(time_of_day, present, urgency)
        base_kw, wholesale = np.array([[base_load_kw], [wholesale_price]], np.float64)
        prices: Floats = self.price_copies(times, base_kw, wholesale, mask, urgencies)[0].copy()
        return prices

    def price_copies(
        self, times: Floats, base_kw: Floats, wholesale: Floats, present: Floats, urgency: Floats
    ) -> Floats:
        """`next_prices` from unchecked arrays with a row a copy, into an array that is reused."""
        demands = self.learner.demands(times, present, urgency)
        if len(times) > len(self._last_prices):
            raise InputError(f"The price setter was reset to fewer copies than {len(times)}.")
        hopes = self._explore(demands, self._draws.next()[: len(times)])
        slot = demands, hopes, (base_kw, wholesale), present
        price_copies(self._rules, self._draft, *slot, self._last_prices, self.infeasible_by_copy)
        return self._last_prices

    def problem(
        self,
        demand: Demand,
        base_load_kw: float = 0.0,
        wholesale_price: float = 0.0,
        present: ArrayLike | None = None,
    ) -> Problem:
        """State (P2) for a slot."""
        mask = self.learner.one_row(0.0, present, None)[1][0]
        draft = blank_draft(self.learner.graph, len(self._rules.ceilings))
        hoped = self._explore(demand, self._draws.next()[0])
        conditions = float(base_load_kw), float(wholesale_price)
        return pose(self._rules, draft, demand, hoped, mask, *conditions)

    def bounds(self, problem: Problem, last: Floats | None = None) -> tuple[Floats, Floats]:
        """The lowest and highest price of each group. The user's constraints overrule the floor."""
        low, high = np.empty((2, len(self._rules.ceilings)))
        before = np.empty(0) if last is None else finite_vector("last", last, len(low))
        bound(self._rules, problem.costs.linear, before, low, high)
        return low, high

    def _explore(self, demand: Demand, draws: Floats) -> Demand:
        """Draw the price weights, turning each field about the price where it is best known.

        This is no kernel, as pins depend on the last bits of NumPy's own `log1p` and `expm1`.
        """
        settings = self.learner.settings
        if not settings.exploration or settings.steps != "kalman":
            return demand
        variance = demand.doubt[..., 2] + 1e-300
        # Log-normal, so that a weight keeps its sign.
        relative = np.log1p(np.sqrt(variance) / (np.abs(demand.slopes) + 1e-9))
        change = demand.slopes * np.expm1(settings.exploration * draws * relative)
        offsets = demand.offsets + change * demand.doubt[..., 1] / variance
        return Demand(offsets, demand.slopes + change, demand.couplings, demand.doubt)


def _common_divisor_kw(power_kw: Floats) -> float:
    """The spacing of the loads that these chargers can add up to, or 0 if it is under a watt."""
    if np.ptp(power_kw) == 0:
        return float(power_kw[0])
    watts = np.round(1000 * power_kw)
    if np.abs(watts - 1000 * power_kw).max() > 1e-6:
        return 0.0
    return float(np.gcd.reduce(watts.astype(np.int64))) / 1000


def _join(first: Floats, second: Floats) -> Floats:
    """Labels under which households are together if either labelling has them together."""
    partitions: list[Ints] = [np.unique(one, return_inverse=True)[1] for one in (first, second)]
    labels = np.arange(len(first), dtype=np.float64)
    while True:
        before = labels
        for partition in partitions:
            lowest = np.full(len(labels), np.inf)
            np.minimum.at(lowest, partition, labels)
            labels = lowest[partition]
        if np.array_equal(labels, before):
            return labels
