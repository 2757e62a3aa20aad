"""Following a street's cars and drivers from slot to slot."""

import math
from typing import NamedTuple

import numpy as np

from evgym import PublicFacts
from evgym.core.jit import inlined, lean_kernel
from evgym_agents.learned.adaptive import drivers, inputs
from evgym_agents.learned.adaptive.drivers import LAST_CHANCE, LEVEL, TERMS, URGENCY, WAITING
from evgym_agents.learned.adaptive.harness import Harness, View, squash
from evgym_agents.learned.columns import HOURS, as_records, describe_clock, width
from evgym_agents.limits import Limits
from evgym_agents.reading import entry, pack_facts, read_need
from evgym_agents.sorting import sort_by
from evgym_agents.supply import usual_costs

_GAIN = 3.0
_STRESSED_KW = 1.5  # at every home, for a feeder's slopes
_ROUNDING = 1e-5  # of the room is kept back, since an observation is float32


class _Tables(NamedTuple):
    packed: np.ndarray
    prior: np.ndarray
    charger_kw: np.ndarray
    uses: np.ndarray
    costs: np.ndarray
    cost_sums: np.ndarray


class _Memory(NamedTuple):
    beliefs: np.ndarray
    noises: np.ndarray
    terms: np.ndarray  # of each driver's last offer; a LEVEL of 0 is no offer
    usual: np.ndarray  # each hour's price
    slots: np.ndarray  # of the episode; -1 before the first observation
    levels: np.ndarray  # the sum so far of the one price's `usual_mean`


class CarHarness(Harness):
    """The part of a harness that follows the cars and their drivers.

    Attributes:
        beliefs: For each copy and household, as in `drivers`.
        noises: Each copy's estimate of how far a driver's limit strays from slot to slot.
        waiting: A `WAITING_CAR` for each car of the last `View`.
        firsts: Where each copy's cars start, and where the last one's end.
        uses: What a kW at each household takes of each of the grid's limits, over `limit_kw`.
        rooms: For each copy, what each limit leaves for the cars, over `limit_kw`.
    """

    street_inputs = width(inputs.STREET)
    car_inputs = width(inputs.CAR)
    prior_shape = (TERMS + 2, TERMS)

    def __init__(self, facts: PublicFacts, prior: np.ndarray, copies: int) -> None:
        super().__init__(facts, prior, copies)
        size, packed = facts.households, pack_facts(facts, least_reference=0.05)
        self._limits, self.reference = Limits(facts, _STRESSED_KW), float(packed[0].reference)
        self.uses = np.ascontiguousarray(self._limits.per_kw.T / facts.grid.limit_kw, np.float32)
        costs = usual_costs(facts) / facts.tariff.price_ceiling
        supply = costs.astype(np.float32), np.append(0, costs.cumsum())
        self._tables = _Tables(packed, self._prior, facts.charger_kw, self.uses, *supply)
        self.beliefs, self.noises = np.zeros((copies, size, TERMS + 1, TERMS)), np.zeros(copies)
        self._memory = _Memory(
            self.beliefs,
            self.noises,
            terms=np.zeros((copies, size, TERMS)),
            usual=np.zeros((copies, 1 if self.street_moves else size, HOURS), np.float32),
            slots=np.full(copies, -1),
            levels=np.zeros(copies),
        )
        queue, taken = np.empty(copies * size, np.int64), np.empty(self.uses.shape[1], np.float32)
        by_hour = np.empty(HOURS, np.float32), np.empty(HOURS, np.int32)
        self._scratch = queue, taken, np.empty(TERMS), *by_hour

    def read(self, observations: np.ndarray) -> View:
        facts, rows = self.facts, np.ascontiguousarray(observations, np.float32)
        rooms_kw = self._limits.rooms(rows, strict=False)
        self.rooms = (rooms_kw / facts.grid.limit_kw - _ROUNDING).astype(np.float32)
        count = np.count_nonzero(rows[:, facts.layout.slices["energy_needed_kwh"]] > 0)
        street = np.zeros((len(rows), self.street_inputs), np.float32)
        cars = np.empty((count, self.car_inputs), np.float32)
        self.waiting = np.empty(count, inputs.WAITING_CAR)
        self.firsts, owner = np.zeros(len(rows) + 1, np.int64), np.empty(count, np.int64)
        records = as_records(street, inputs.STREET), as_records(cars, inputs.CAR)
        blanks = *records, self.waiting, self.firsts, owner
        _read(rows, self.rooms, self._tables, self._memory, self._scratch, blanks)
        return View(street, np.full(len(rows), _GAIN, np.float32), cars, owner)


@lean_kernel
def _read(
    observations: np.ndarray,
    rooms: np.ndarray,
    tables: _Tables,
    memory: _Memory,
    scratch: tuple[np.ndarray, ...],
    blanks: tuple[np.ndarray, ...],
) -> None:
    """Learn from the answers, and fill in the `blanks`."""
    street, rows, waiting, firsts, owner = blanks
    queue, taken, gains, prices, minutes = scratch
    packed, prior, charger_kw, uses, costs, cost_sums = tables
    beliefs, noises, terms, usual, slots, levels = memory
    here, groups, week, count = packed[0], usual.shape[1], len(costs) // 2, 0
    reference, slot_hours = here.reference, here.slot_hours
    for copy in range(len(street)):
        seen, out, first = observations[copy], street[copy], count
        hour, day = entry(seen, here.time_of_day), entry(seen, here.day_of_week)
        now = round((HOURS * day + hour) / slot_hours) % week
        if entry(seen, here.has_last) and slots[copy] >= 0:
            for group in range(groups):
                price = entry(seen, here.last_prices, group) / here.ceiling
                drivers.remember(usual[copy, group], slots[copy], slot_hours, price)
            slots[copy] += 1
        else:
            slots[copy], noises[copy] = now, prior[drivers.NOISE, 0]
            _forget(beliefs[copy], terms[copy], usual[copy], prior, reference)
        to_end = here.slots - slots[copy] if slots[copy] < here.slots else math.inf
        for home in range(len(charger_kw)):
            if entry(seen, here.energy_needed_kwh, home) <= 0 and terms[copy, home, LEVEL] == 0:
                continue
            belief, own, group = beliefs[copy, home], terms[copy, home], min(home, groups - 1)
            price = entry(seen, here.last_prices, group) / here.ceiling
            charged = entry(seen, here.last_charging, home) > 0
            if own[LEVEL]:
                noise = noises[copy]
                noises[copy] = drivers.learn(belief, prior, own, noise, price, charged, gains)
            need = read_need(seen, here, home, charger_kw[home])
            own[LEVEL] = need.slots > 0
            if not own[LEVEL]:
                continue
            row, car, top = rows[count], waiting[count], drivers.top_price(belief)
            later = drivers.price_of_waiting(
                usual[copy, group], hour + slot_hours, (need.slots_left - 1) * slot_hours,
                math.ceil(need.slots - 1e-4) * slot_hours, reference, prices, minutes,
            )  # fmt: skip
            own[URGENCY] = need.urgency**2
            own[LAST_CHANCE] = need.slots > need.slots_left - 1 + 1e-4
            own[WAITING] = (min(later, top) - reference) * (1 - own[LAST_CHANCE])
            car.limit, car.deviation = drivers.predict(belief, own, noises[copy])
            car.home, row.charged, owner[count], queue[count] = home, charged, copy, count
            inputs.describe_need(row, car, need, hour, to_end, slot_hours)
            inputs.describe_driver(row, car, own, top, price, reference)
            stay = costs[now : now + min(int(min(need.slots_left, to_end)), week)]
            inputs.describe_timing(row, stay, cost_sums[now:], need.slots, reference)
            count += 1
        describe_clock(out, hour, day)
        inputs.describe_accounts(out, seen, here, slots[copy], to_end, noises[copy])
        if groups == 1:
            inputs.describe_usual(out, usual[copy, 0], int(hour + 1e-3), reference)
            levels[copy] = out.usual_mean + levels[copy] * (slots[copy] > 0)
            out.usual_rise = 2 * squash(5 * (out.usual_mean - levels[copy] / (slots[copy] + 1)))
            last_price = entry(seen, here.last_prices) / here.ceiling
            out.last_price = entry(seen, here.has_last) * (last_price / reference - 1)
        sort_by(waiting["slack_hours"], queue[first:count])
        firsts[copy + 1], taken[:], most = count, 0, 0.0
        for index in queue[first:count]:
            row, car = rows[index], waiting[index]
            inputs.describe_crowd(row, car, waiting[first:count], charger_kw, here.limit_kw)
            queued = inputs.describe_place(row, car, uses[int(car.home)], rooms[copy], taken)
            most = max(most, queued)
            inputs.add_demand(out, row, car, reference)
        out.queued_load = 2 * squash(most / 2)


@inlined
def _forget(
    beliefs: np.ndarray, terms: np.ndarray, usual: np.ndarray, prior: np.ndarray, reference: float
) -> None:
    for home in range(len(beliefs)):
        terms[home, LEVEL] = 0
        for i in range(drivers.MEAN + 1):
            for j in range(TERMS):
                beliefs[home, i, j] = prior[i, j]
    usual[:] = reference
