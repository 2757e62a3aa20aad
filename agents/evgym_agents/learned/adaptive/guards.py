"""From the network's moves to prices, raised where the grid has no room for the cars."""

import math

import numpy as np

from evgym import PublicFacts
from evgym.core.jit import inlined, kernel, lean_kernel, subroutine
from evgym_agents.learned.adaptive.cars import CarHarness
from evgym_agents.learned.adaptive.drivers import chance
from evgym_agents.sorting import sort_by

_RESERVE_PER_MARGIN = 0.01  # of `limit_kw`
_WISH_STEP = 0.12  # of log price, for each unit of the move
_FIRST_ALLOWANCE = 4.0  # times ε, since few slots have cars enough to overload
_BINS = 96
_HALVINGS = 7
_OBSERVED_SHARE = 0.25

_LEAST_STEP = 0.03  # of the reference price
_IDLE_PRICE = 1.15  # times the reference. It is steady, since drivers learn from it too
_LIKELY = 0.15
_PRESSED_HOURS = 0.6


class OnePrice(CarHarness):
    """The harness for one price where the cars are seen.

    The first move wishes for a price, and the second allows a chance of an overload. The price is
    raised until the beliefs put the chance no higher.
    """

    street_moves = 2

    def __init__(self, facts: PublicFacts, prior: np.ndarray, copies: int) -> None:
        super().__init__(facts, prior, copies)
        self._risks = np.zeros(copies)

    def post(self, moves: np.ndarray, margin: float) -> np.ndarray:
        actions = _raise_price(
            np.ascontiguousarray(moves, np.float32),
            self.waiting,
            self.firsts,
            self.uses,
            self.rooms - np.float32(_RESERVE_PER_MARGIN * max(margin, 0.0)),
            self.reference,
            _FIRST_ALLOWANCE * self.facts.grid.risk * math.exp(-margin),
            self._risks,
        )
        return actions.repeat(self.facts.action_size, axis=1)

    def near_misses(self, costs: np.ndarray, load_kw: np.ndarray) -> np.ndarray:
        """Mostly the chance that the beliefs gave, and a little of what happened."""
        return self._risks + _OBSERVED_SHARE * (costs - self._risks)


class PriceEach(CarHarness):
    """The harness for a price each.

    A car's move is its price, in deviations from what its driver is thought to pay. The cars are
    then admitted in turn while they would all fit, and the rest are offered the ceiling.
    """

    street_moves = 0

    def post(self, moves: np.ndarray, margin: float) -> np.ndarray:
        facts = self.facts
        paid_when_idle = facts.grid.bill_base_load and facts.tariff.revenue_cap is None
        idle_price = 1.0 if paid_when_idle else min(_IDLE_PRICE * self.reference, 1.0)
        rooms, cars = self.rooms - np.float32(_RESERVE_PER_MARGIN * margin), len(self.waiting)
        actions = np.full((len(rooms), facts.households), 2 * idle_price - 1, np.float32)
        moves = np.ascontiguousarray(moves, np.float32)
        scratch = np.empty(cars), np.empty(cars), np.arange(cars)
        _admit(moves, self.waiting, self.firsts, self.uses, rooms, self.reference, scratch, actions)
        return actions


@kernel
def _raise_price(
    moves: np.ndarray,
    waiting: np.ndarray,
    firsts: np.ndarray,
    uses: np.ndarray,
    rooms: np.ndarray,
    reference: float,
    allowance: float,
    risks: np.ndarray,
) -> np.ndarray:
    actions = np.empty((len(moves), 1), np.float32)
    bins, masses = np.empty(len(uses), np.int64), np.empty((2, _BINS + 1), np.float32)
    for copy in range(len(moves)):
        cars = waiting[firsts[copy] : firsts[copy + 1]]
        price, risk = min(reference * math.exp(_WISH_STEP * moves[copy, 0]), 1.0), 0.0
        if _could_overload(cars, uses, rooms[copy], bins):
            allowed = allowance * math.exp(-moves[copy, 1])
            risk = _overload_chance(cars, bins, price, masses)
            if risk > allowed:
                low, price, risk = price, 1.0, -1.0
                for _ in range(_HALVINGS):
                    middle = (low + price) / 2
                    found = _overload_chance(cars, bins, middle, masses)
                    if found > allowed:
                        low = middle
                    else:
                        price, risk = middle, found
                if risk < 0:
                    risk = _overload_chance(cars, bins, price, masses)
        actions[copy, 0], risks[copy] = 2 * price - 1, risk
    return actions


@inlined
def _could_overload(
    cars: np.ndarray, uses: np.ndarray, rooms: np.ndarray, bins: np.ndarray
) -> bool:
    """Whether all cars together break a constraint. If so, `bins` gets their parts of the worst."""
    worst, most = -1, 1.0
    for k in range(len(rooms)):
        total = 0.0
        for car in cars:
            total += uses[int(car.home), k] * car.power_kw / max(rooms[k], 1e-6)
        if total > most:
            worst, most = k, total
    if worst >= 0:
        for index, car in enumerate(cars):
            part = uses[int(car.home), worst] * car.power_kw / max(rooms[worst], 1e-6)
            # Rounded up on average, and then without bias over many small cars.
            rounded = int(min(part, 2.0) * _BINS + 0.5 + min(2 * part, 0.5))
            bins[index] = max(rounded, 1 if part > 0 else 0)
    return worst >= 0


@subroutine
def _overload_chance(cars: np.ndarray, bins: np.ndarray, price: float, masses: np.ndarray) -> float:
    """That independent cars take more than all the bins. `masses` is scratch."""
    before, after = masses[0], masses[1]
    before[:] = 0  # the chance of taking more than each number of bins
    for index, car in enumerate(cars):
        yes = np.float32(chance(car.limit, car.deviation, price))
        if yes < 1e-7:
            continue
        step, no = min(bins[index], _BINS + 1), np.float32(1) - yes
        for i in range(step):
            after[i] = no * before[i] + yes
        same, out = before[step:], after[step:]
        for i in range(len(out)):
            out[i] = no * same[i] + yes * before[i]
        before, after = after, before
    return float(before[_BINS])


@lean_kernel
def _admit(
    moves: np.ndarray,
    waiting: np.ndarray,
    firsts: np.ndarray,
    uses: np.ndarray,
    rooms: np.ndarray,
    reference: float,
    scratch: tuple[np.ndarray, ...],
    actions: np.ndarray,
) -> None:
    prices, turns, queue = scratch
    for index, car in enumerate(waiting):
        step = car.deviation + _LEAST_STEP * reference
        price = prices[index] = max(car.limit + step * (moves[index, 0] - 3 * car.hurry), 0.0)
        # First those whom no price stops, then real offers, then long shots; each by their slack.
        turns[index] = car.slack_hours
        if chance(car.limit, car.deviation, 1.0) > _LIKELY:
            turns[index] -= 1e4
        elif turns[index] > _PRESSED_HOURS and chance(car.limit, car.deviation, price) < _LIKELY:
            turns[index] += 1e4
    for copy in range(len(rooms)):
        room, own = rooms[copy], queue[firsts[copy] : firsts[copy + 1]]
        sort_by(turns, own)
        for index in own:
            home, power_kw = int(waiting[index].home), np.float32(waiting[index].power_kw)
            use, broken = uses[home], 0
            for k in range(len(room)):
                broken += (use[k] * power_kw > room[k]) & (use[k] > 0)
            admitted = broken == 0 and prices[index] < 1
            actions[copy, home] = 2 * prices[index] - 1 if admitted else 1
            if admitted or turns[index] < 0:
                for k in range(len(room)):
                    room[k] -= use[k] * power_kw
