"""What a kWh would bring later: the waiting cars' energy, poured into the cheapest hours ahead."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evgym import PublicFacts
from evgym.core.jit import inlined, lean_kernel
from evgym.crf.graph import Floats
from evgym_agents.crf_ahead.drivers import DriverModel, usual_price
from evgym_agents.crf_ahead.settings import AheadSettings
from evgym_agents.planner import PlannerSettings
from evgym_agents.planner.appraisal import Appraisal, Appraiser, Moment
from evgym_agents.reading import Need
from evgym_agents.supply import marginal_cost

# Tuned on `street`. Money is in shares of the revenue cap, or else of the reference price.
_WORTH = PlannerSettings(
    level=0.0,  # what waiting fetches is found car by car
    shared_level=0.0,
    price_worth=0.18,
    surplus_hours=1.6,
    crowding=0.65,
    pressure_gain=0.0,
    hurry_slots=0.15,
)
_PRECEDENCE = 5.0
_SHORTFALL = 0.25  # how far below its threshold a car's later price is expected to be
_CONGESTION = 0.02  # how much dearer a kWh counts at the limit, beyond its cost
_LAST_MOMENT = 1.2  # the cost of planning on the last hours, for a car that fills the headroom
# This many hours before the accounts close, the cap's balance counts twice.
_CLOSING_HOURS = 6.0

_PERIODS = 32
_LEVEL_STEPS = 12


class _Planning(NamedTuple):
    period_slots: int
    cost_quadratic: float
    steepness: float
    shortfall: float
    last_moment: float
    haste: float


class Outlook(Appraiser):
    """The planner's appraisal, with a plan for the hours ahead in place of their mean cost.

    Attributes:
        crowding: The cost of the square of the cars' load in the coming slot.
    """

    _precedence = _PRECEDENCE

    def __init__(
        self, facts: PublicFacts, settings: AheadSettings, model: DriverModel, copies: int
    ) -> None:
        super().__init__(facts, _WORTH, copies)
        self._ahead, self._model, grid = settings, model, facts.grid
        aim = facts.tariff.revenue_cap or usual_price(facts)
        steepness = 2 * grid.cost_quadratic + _CONGESTION * aim / grid.limit_kw
        self.crowding = _WORTH.crowding * steepness / 2
        if not settings.look_ahead:
            self.crowding = float(grid.cost_quadratic)
        sharing = (facts.households / facts.action_size - 1) / max(facts.households - 1, 1)
        money = aim * np.array([_SHORTFALL, _LAST_MOMENT, settings.haste * sharing**0.5])
        period_slots = max(round(1 / facts.slot_hours), 1)
        self._plan = _Planning(period_slots, float(grid.cost_quadratic), steepness, *money.tolist())
        self._periods = np.zeros((2, _PERIODS))

    def appraise(self, rows: NDArray[np.float32]) -> tuple[Need, Appraisal]:
        """Read the next observation of each street, and describe its cars to the model."""
        needs, cars = super().appraise(rows)
        grid, read = self._facts.grid, self._facts.layout.read
        if not (self._ahead.look_ahead and self._ahead.plugged_in):
            linear = grid.cost_linear + read(rows, "wholesale_price")
            cost = marginal_cost(read(rows, "base_load_kw"), grid.cost_quadratic, linear)
            np.copyto(cars.reserves, cost, where=(needs.slots <= 0) | (not self._ahead.look_ahead))
        if not self._ahead.look_ahead:
            cars.worths[:] = 1.0
        return needs, cars

    def _price_worth(self, balance: Floats, now: Moment) -> Floats:
        """The less time is left to make up a deficit or to spend a surplus, the more it counts."""
        hours = now.slots_to_go * self._facts.slot_hours
        weight = 1 + 2 * _CLOSING_HOURS / (hours + _CLOSING_HOURS)
        return super()._price_worth(balance * weight, now)

    def _compare_costs(self, now: Moment, needs: Need, cars: Appraisal) -> None:
        facts = self._facts
        if not self._ahead.plugged_in:
            np.copyto(needs.draw_kw, facts.charger_kw, where=needs.slots <= 0)
        hours = (now.slots % facts.slots_per_day).astype(np.float64) * facts.slot_hours
        prices = self._model.describe(hours, needs) * facts.tariff.price_ceiling
        street = self._cost_sums, facts.charger_kw
        _plan(needs, cars, prices, now, self._plan, *street, self._periods)


@lean_kernel
def _plan(
    needs: Need,
    cars: Appraisal,
    prices: Floats,
    now: Moment,
    plan: _Planning,
    sums: Floats,
    charger_kw: Floats,
    periods: Floats,
) -> None:
    """Write, as each car's reserve, the cost of a kWh now plus the best that waiting nets.

    It can wait for its cheapest hours and pay what it would now, or for its last hours and pay
    what it would then: these are the two planes of `prices`.
    """
    costs, most_kw, width, steepness = periods[0], periods[1], plan.period_slots, plan.steepness
    for copy, slot in enumerate(now.slots):
        cost_now = marginal_cost(now.base_kw[copy], plan.cost_quadratic, now.wholesale[copy])
        _forecast(sums, slot, width, cost_now, costs)
        horizon = now.slots_to_go[copy]
        # First every car's energy is spread evenly over its stay. Then each in turn moves it.
        for moving in range(2):
            for i in cars.order[copy]:
                needed, left, kw = needs.slots[copy, i], needs.slots_left[copy, i], charger_kw[i]
                later = (min(left, horizon) - 1) / width
                if later <= 0:
                    continue
                count = min(math.ceil(later), _PERIODS)
                even_kw = kw * min(max(needed - 0.5, 0.01) / (width * later), 1.0)
                for p in range(count):
                    costs[p] += (1 - 2 * moving) * steepness * even_kw * min(later - p, 1.0)
                    most_kw[p] = kw * min(later - p, 1.0)
                if not moving:
                    continue
                span = min(max(math.ceil(needed / width + 0.5), 2), count)
                last_cost = steepness * kw
                for p in range(count - span, count):
                    last_cost += costs[p] / span
                level = _pour(costs[:count], most_kw, even_kw * min(later, _PERIODS), steepness)
                worth = cars.worths[copy]
                net = worth * prices[0, copy, i] - level
                if left <= horizon:
                    # Large chargers that run out of slack together do not fit under the limit.
                    bulk = min(kw / max(cars.headrooms_kw[copy], 1e-9), 1.0)
                    last_cost += plan.last_moment * bulk * bulk
                    net = max(net, worth * prices[1, copy, i] - last_cost)
                cars.reserves[copy, i] = cost_now + net - worth * plan.shortfall - plan.haste


@inlined
def _forecast(sums: Floats, slot: int, width: int, cost_now: float, costs: Floats) -> None:
    """Write each coming period's usual cost of a first kWh, plus today's departure from it."""
    week = len(sums) // 2
    unusual, today = cost_now - (sums[slot + 1] - sums[slot]), week // 7 - 1 - slot % (week // 7)
    for p in range(len(costs)):
        first = (slot + 1 + p * width) % week
        costs[p] = (sums[first + width] - sums[first]) / width
        costs[p] += unusual * min(max(today / width - p, 0.0), 1.0)


@inlined
def _pour(costs: Floats, most_kw: Floats, amount: float, steepness: float) -> float:
    """Spread `amount` of load over the cheapest periods, raising their costs. Returns the level."""
    low, high = math.inf, -math.inf
    for p in range(len(costs)):
        low, high = min(low, costs[p]), max(high, costs[p] + steepness * most_kw[p])
    for _ in range(_LEVEL_STEPS):
        level, rise = 0.5 * (low + high), 0.0
        for p in range(len(costs)):
            rise += min(max(level - costs[p], 0.0), steepness * most_kw[p])
        low, high = (level, high) if rise < steepness * amount else (low, level)
    for p in range(len(costs)):
        costs[p] += min(max(level - costs[p], 0.0), steepness * most_kw[p])
    return level
