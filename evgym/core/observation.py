"""Writing observations, in the blocks that `evgym.scenario.layout` names."""

import numpy as np
from numpy import float32
from numpy.typing import NDArray

from evgym.core.accounts import COST, DIMMED, EV_LOAD, LOAD, PROFIT, Books
from evgym.core.calendar import CLOCK_COLUMNS, Calendar, draw_conditions
from evgym.core.draws import columns
from evgym.core.jit import inlined
from evgym.core.rates import YES_OR_NO
from evgym.core.settings import Facts
from evgym.core.state import DRAWN, NEEDED, SLOTS_LEFT
from evgym.core.structs import Struct, method_kernel

BOUND = 10.0
"""No entry of an observation is larger than this."""


class Block(Struct):
    """The place of a named block. One that the layout lacks has no rows.

    Attributes:
        row: Its first row.
        rows: How many it has.
        factor: From the simulator's `unit` to the observation's.
    """

    def __init__(self, facts: Facts, name: str, unit: float = 1.0) -> None:
        place = facts.layout.slices.get(name, slice(0, 0))
        self.row, self.rows = place.start, place.stop - place.start
        self.factor = 1 / facts.layout.scales.get(name, 1.0) * unit


class Observer(Struct):
    """Opens each slot, and writes what the utility then sees, with a column a copy.

    Attributes:
        factors: Those of the first blocks, which have one row each: the clock, whether there was a
            last slot, and the readings of `_observe_meters`.
        shown_prices: The state's `published` in the observation's units, which is quicker to copy.
    """

    def __init__(self, books: Books, facts: Facts) -> None:
        self.books, self.calendar = books, Calendar(facts)
        self.last_prices = Block(facts, "last_prices")
        self.factors = 1 / np.array(list(facts.layout.scales.values())[: self.last_prices.row])
        self.last_charging = Block(facts, "last_charging")
        self.has_rates, self.rates = facts.rates != YES_OR_NO, np.array(facts.rates, np.float32)
        self.connected = Block(facts, "connected")
        self.energy_needed = Block(facts, "energy_needed_kwh", facts.slot_hours)
        self.time_left = Block(facts, "time_left_hours", facts.slot_hours)
        self.charger = Block(facts, "charger_kw")
        self.posted_prices = Block(facts, "posted_prices")
        self.shown_prices = np.zeros(books.state.published.shape, np.float32)
        self.booked_load = Block(facts, "booked_load_kw")
        self.last_dimmed = Block(facts, "last_dimmed")

    @method_kernel
    def show_rates(self, observations: NDArray[np.float32], start: int, stop: int) -> None:
        """After `observe`, put in place of yes or no the lowest rate that covers what was drawn.

        So a car that was dimmed, or filled up within the slot, still shows one of the rates.
        """
        cars = self.books.state.cars
        for household in range(self.last_charging.rows):
            for j in columns(start, stop):
                shown = drawn = cars[DRAWN, household, j]
                for rate in self.rates[::-1]:
                    shown = rate if rate >= drawn else shown
                observations[self.last_charging.row + household, j] = shown

    @method_kernel
    def observe(
        self,
        observations: NDArray[np.float32],
        prices: NDArray[np.float64],
        charging: NDArray[np.bool_],
        accounts: NDArray[np.float64],
        coming: int,
        start: int,
        stop: int,
    ) -> None:
        """Given the last slot's `prices` and `accounts`, write `observations` and `charging`."""
        state, last = self.books.state, self.last_prices
        draw_conditions(self.calendar, state.keys, coming, self.books.ledger, start, stop)
        _observe_meters(self, observations, accounts, coming, start, stop)
        for group in range(last.rows):
            _write(observations[last.row + group], prices[group], last.factor, start, stop)
        for household in range(len(state.groups)):
            row = self.last_charging.row + household
            for j in columns(start, stop):
                charged = state.cars[DRAWN, household, j] > 0
                charging[household, j] = charged
                observations[row, j] = charged
        _observe_cars(self, observations, start, stop)
        if self.last_dimmed.rows:
            _write(observations[self.last_dimmed.row], accounts[DIMMED], 1.0, start, stop)
        booked = self.booked_load
        for ahead in range(booked.rows):
            row, place = booked.row + ahead, (coming + ahead) % booked.rows
            for j in columns(start, stop):
                load = state.booked_kw[place, j] * float32(booked.factor)
                observations[row, j] = min(load, float32(BOUND))
        if self.posted_prices.rows:
            _observe_notice(self, observations, coming, start, stop)


@inlined
def _observe_notice(
    observer: Observer, observations: NDArray[np.float32], coming: int, start: int, stop: int
) -> None:
    """Write the prices that are already fixed, slot by slot from the `coming` one."""
    published, shown = observer.books.state.published, observer.shown_prices
    block, (slots, groups, _) = observer.posted_prices, published.shape
    for ahead in range(slots - 1):
        place, is_new = (coming + ahead) % slots, coming == 0 or ahead == slots - 2
        for group in range(groups):
            row = shown[place, group]
            if is_new:
                _write(row, published[place, group], block.factor, start, stop)
            for j in columns(start, stop):
                observations[block.row + ahead * groups + group, j] = row[j]


@inlined
def _write(
    row: NDArray[np.float32], values: NDArray[np.float64], factor: float, start: int, stop: int
) -> None:
    for j in columns(start, stop):
        row[j] = min(max(values[j] * factor, -BOUND), BOUND)


@inlined
def _observe_meters(
    observer: Observer,
    observations: NDArray[np.float32],
    accounts: NDArray[np.float64],
    coming: int,
    start: int,
    stop: int,
) -> None:
    """Write the clock and the utility's own accounts."""
    ledger, factors, clock = observer.books.ledger, observer.factors, observer.calendar.clock
    now = clock[coming % len(clock)]
    for row in range(CLOCK_COLUMNS + 1):
        value = now[row] * factors[row] if row < CLOCK_COLUMNS else np.float64(coming > 0)
        for j in columns(start, stop):
            observations[row, j] = value
    readings = (
        ledger.base_load_kw,
        ledger.wholesale_price,
        accounts[EV_LOAD],
        accounts[LOAD],
        accounts[COST],
        accounts[PROFIT],
        ledger.cap_balance,
    )
    for row in range(CLOCK_COLUMNS + 1, len(factors)):
        _write(observations[row], readings[row - CLOCK_COLUMNS - 1], factors[row], start, stop)


@inlined
def _observe_cars(
    observer: Observer, observations: NDArray[np.float32], start: int, stop: int
) -> None:
    """Write the state of each car, if the layout has room for it."""
    cars, chargers_kw, bound = observer.books.state.cars, observer.books.chargers_kw, float32(BOUND)
    energy, time, charger = observer.energy_needed, observer.time_left, observer.charger
    for household in range(observer.connected.rows):
        per_energy, per_time = float32(energy.factor * chargers_kw[household]), float32(time.factor)
        power = charger.factor * chargers_kw[household]
        for j in columns(start, stop):
            left, needed = cars[SLOTS_LEFT, household, j], cars[NEEDED, household, j]
            observations[observer.connected.row + household, j] = left != 0
            observations[energy.row + household, j] = min(needed * per_energy, bound)
            observations[time.row + household, j] = min(max(left, float32(0)) * per_time, bound)
            observations[charger.row + household, j] = power
