"""What a kWh sold to a car now is worth, against the same kWh later or never."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evgym import PublicFacts
from evgym.core.jit import lean_kernel
from evgym.crf.graph import Floats, Ints
from evgym_agents.planner.settings import PlannerSettings
from evgym_agents.reading import Need, pack_facts, read_needs
from evgym_agents.sorting import sort_by
from evgym_agents.supply import marginal_cost, usual_costs


class Appraisal(NamedTuple):
    """The cars before a slot, with a row a copy.

    Attributes:
        draws_kw: What each would draw; 0 if it wants nothing.
        reserves: What a kWh sold now must bring to beat waiting.
        order: The households, a group's together, the most pressed group first.
        worths: The share of a higher price that the utility will keep, rather than refund.
        headrooms_kw: The limit less the base load.
    """

    draws_kw: Floats
    reserves: Floats
    order: Ints
    worths: Floats
    headrooms_kw: Floats


class Moment(NamedTuple):
    """Each copy's slot of the week, its slots to go (∞ past the horizon), and its conditions."""

    slots: Ints
    slots_to_go: Floats
    base_kw: Floats
    wholesale: Floats


class _Stakes(NamedTuple):
    aim: float
    level: float
    pressure_gain: float
    hurry_slots: float
    cost_linear: float
    cost_quadratic: float
    unmet_fine: float


class Appraiser:
    """Follows a batch of streets, and values their cars' energy.

    Args:
        facts: Of a scenario with sessions, whose observations show the cars.
        settings: How to weigh waiting.
        copies: The number of streets.
    """

    _precedence = 0.0  # the slots of slack that a car makes up for by filling the headroom

    def __init__(self, facts: PublicFacts, settings: PlannerSettings, copies: int) -> None:
        self._facts, self._settings, self._packed = facts, settings, pack_facts(facts)
        self._cost_sums = np.append(0, usual_costs(facts).cumsum())
        shared = facts.action_size == 1 < facts.households
        stakes = (
            facts.tariff.revenue_cap or facts.tariff.reference_price,
            settings.shared_level if shared else settings.level,
            settings.pressure_gain,
            settings.hurry_slots,
            facts.grid.cost_linear,
            facts.grid.cost_quadratic,
            facts.penalties.unmet_per_kwh,
        )
        self._stakes = _Stakes(*map(float, stakes))
        self._members = np.argsort(facts.price_groups, kind="stable")
        self._firsts = np.append(0, np.bincount(facts.price_groups).cumsum())
        self._scratch = np.empty(facts.action_size), np.empty(facts.action_size, np.int64)
        self._slots = np.zeros(copies)

    def appraise(self, rows: NDArray[np.float32]) -> tuple[Need, Appraisal]:
        """Read the next observation of each street, in C order."""
        facts, read = self._facts, self._facts.layout.read
        self._slots = (self._slots + 1) * read(rows, "has_last")[:, 0]
        hour = 24 * read(rows, "day_of_week")[:, 0] + read(rows, "time_of_day")[:, 0]
        now = Moment(
            np.rint(hour / facts.slot_hours).astype(np.int64) % (7 * facts.slots_per_day),
            np.where(self._slots < facts.slots, facts.slots - self._slots, np.inf),
            read(rows, "base_load_kw")[:, 0],
            read(rows, "wholesale_price")[:, 0],
        )
        needs = read_needs(rows, self._packed, facts.charger_kw)
        worths = self._price_worth(read(rows, "cap_balance")[:, 0], now)
        reserves, order = np.zeros(needs.slots.shape), np.empty(needs.slots.shape, np.int64)
        cars = Appraisal(needs.draw_kw, reserves, order, worths, facts.grid.limit_kw - now.base_kw)
        _rank(needs, cars, self._members, self._firsts, self._precedence, *self._scratch)
        self._compare_costs(now, needs, cars)
        _reserve(needs, cars, now, self._stakes, facts.charger_kw)
        return needs, cars

    def _compare_costs(self, now: Moment, needs: Need, cars: Appraisal) -> None:
        """Write, as each car's reserve, how much dearer a kWh is to supply now than later."""
        _against_the_mean(needs.slots_left, now.slots, self._cost_sums, cars.reserves)

    def _price_worth(self, balance: Floats, now: Moment) -> Floats:
        cap, settings = self._facts.tariff.revenue_cap, self._settings
        if cap is None:
            return np.ones_like(balance)
        surplus = balance / (settings.surplus_hours * cap * self._facts.grid.limit_kw)
        worths = settings.price_worth * np.exp(np.minimum(-surplus, 50))
        return np.minimum(np.maximum(worths, 0.02), 1)


@lean_kernel
def _against_the_mean(slots_left: Floats, slots: Ints, sums: Floats, reserves: Floats) -> None:
    for copy, slot in enumerate(slots):
        for i in range(slots_left.shape[1]):
            if slots_left[copy, i] > 0:
                ahead = int(min(slots_left[copy, i], len(sums) // 2))
                mean = (sums[slot + ahead] - sums[slot]) / ahead
                reserves[copy, i] = sums[slot + 1] - sums[slot] - mean


@lean_kernel
def _reserve(
    needs: Need, cars: Appraisal, now: Moment, stakes: _Stakes, charger_kw: Floats
) -> None:
    """Add to the reserves what waiting would fetch, and what it risks."""
    for copy in range(len(now.slots)):
        steady_kw, worth = 0.0, cars.worths[copy]
        for i in range(len(charger_kw)):
            steady_kw += needs.urgency[copy, i] * charger_kw[i]
        pressure = min(steady_kw / max(cars.headrooms_kw[copy], 1e-9), 2.0)
        later = stakes.aim * (worth * stakes.level - stakes.pressure_gain * pressure**2)
        linear = stakes.cost_linear + now.wholesale[copy]
        cost = marginal_cost(now.base_kw[copy], stakes.cost_quadratic, linear)
        cost -= (1 - worth) * stakes.aim
        for i in range(len(charger_kw)):
            needed, left = needs.slots[copy, i], needs.slots_left[copy, i]
            if needed <= 0:
                continue
            waiting = later + cars.reserves[copy, i]
            # The accounts close with the episode, so a car that stays past its end should not wait.
            if left > now.slots_to_go[copy]:
                waiting = min(cost, waiting)
            # Without slack, energy that is not sold now is never sold, and is fined.
            last_chance = min(cost - stakes.unmet_fine, waiting)
            hurry = math.exp(-max(left - needed - 1, 0.0) / stakes.hurry_slots)
            cars.reserves[copy, i] = waiting + hurry * (last_chance - waiting)


@lean_kernel
def _rank(
    needs: Need,
    cars: Appraisal,
    members: Ints,
    firsts: Ints,
    precedence: float,
    slacks: Floats,
    queue: Ints,
) -> None:
    """Fill in the order. Group g's households are `members[firsts[g]:firsts[g + 1]]`."""
    for copy in range(len(cars.order)):
        waiting, rank, back = 0, 0, len(members)
        per_kw = precedence / max(cars.headrooms_kw[copy], 1e-9)
        for group in range(len(slacks)):
            least = math.inf
            for k in range(firsts[group], firsts[group + 1]):
                i = members[k]
                if needs.slots[copy, i] > 0:
                    slack = needs.slots_left[copy, i] - needs.slots[copy, i]
                    least = min(least, slack - per_kw * cars.draws_kw[copy, i])
            if least < math.inf:
                slacks[group], queue[waiting], waiting = least, group, waiting + 1
                continue
            for k in range(firsts[group], firsts[group + 1]):
                back -= 1
                cars.order[copy, back] = members[k]
        sort_by(slacks, queue[:waiting])
        for group in queue[:waiting]:
            for k in range(firsts[group], firsts[group + 1]):
                cars.order[copy, rank], rank = members[k], rank + 1
