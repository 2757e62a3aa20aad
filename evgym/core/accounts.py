"""Prices going out, and the grid's accounts for a slot (eq. 15 and 16a)."""

from typing import Any

import numpy as np
from numpy import float32
from numpy.typing import NDArray

from evgym.core.draws import columns
from evgym.core.jit import inlined
from evgym.core.settings import Facts
from evgym.core.state import DRAWN, LOST, NEEDED, State, put_off
from evgym.core.structs import Struct, method_kernel

# The rows of a slot's accounts: these amounts, whether a grid limit was broken, what was settled at
# the episode's cut, and the reward.
NAMES = (
    "ev_load_kw",
    "base_load_kw",
    "load_kw",
    "revenue",
    "refund",
    "generation_cost",
    "profit",
    "overload_kwh",
    "unmet_kwh",
)
INFO_NAMES = (*NAMES, "cost", "settlement")
EV_LOAD, BASE_LOAD, LOAD, REVENUE, REFUND, COST, PROFIT, OVERLOAD, UNMET = range(len(NAMES))
BROKEN, SETTLEMENT, REWARD = range(len(NAMES), len(INFO_NAMES) + 1)
# These rows follow. Each is written, and is in `info`, only in a world that has such a thing.
DELAY, NEEDING, PRICED_OUT, DIMMED = range(REWARD + 1, REWARD + 5)
WAITING_INFO = {"delay_cost": DELAY, "needing_cars": NEEDING, "priced_out_cars": PRICED_OUT}
DIMMING_INFO = {"dimmed": DIMMED}
ROWS = DIMMED + 1

ROUNDING_KW = 1e-9  # so that three 1.4 kW cars do not overload a 4.2 kW limit


@inlined
def cost_per_hour(load_kw: Any, quadratic: float, linear: Any) -> Any:
    """The part of the generation cost that varies with load; it takes numbers or arrays."""
    return quadratic * load_kw * load_kw + linear * load_kw


class Ledger(Struct):
    """What each copy's accounts carry from slot to slot.

    Attributes:
        base_load_kw: That of the coming slot.
        wholesale_price: That of the coming slot.
        cap_balance: What was billed above the revenue cap so far; its positive part is refunded.
        sold_kwh: What the cars have drawn so far.
        uneven_bill: What billing each home for its own base load adds to billing equal parts.
    """

    def __init__(self, copies: int) -> None:
        self.base_load_kw, self.wholesale_price = np.zeros(copies), np.zeros(copies)
        self.cap_balance, self.sold_kwh = np.zeros(copies), np.zeros(copies)
        self.uneven_bill = np.zeros(copies)

    def clear(self) -> None:
        """Forget the last episode."""
        self.cap_balance[:] = self.sold_kwh[:] = self.uneven_bill[:] = 0


class Books(Struct):
    """Keeps the accounts of every copy, by a scenario's rules."""

    def __init__(self, state: State, facts: Facts) -> None:
        tariff, grid, penalties = facts.tariff, facts.grid, facts.penalties
        self.state, self.ledger = state, Ledger(state.copies)
        self.chargers_kw, self.hours = np.array(facts.charger_kw), facts.slot_hours
        self.floor, self.span = tariff.price_floor, tariff.price_ceiling - tariff.price_floor
        self.cap, self.delay_weight = tariff.revenue_cap or 0.0, penalties.delay_weight
        self.limit_kw = np.inf if facts.feeder else grid.limit_kw  # a feeder has limits of its own
        self.cost_quadratic, self.cost_linear = grid.cost_quadratic, grid.cost_linear
        self.cost_fixed, self.billed = grid.cost_fixed, float(grid.bill_base_load)
        self.overload_fine, self.unmet_fine = penalties.overload_per_kwh, penalties.unmet_per_kwh
        # Sums over the households, in float32 so that twice as many copies go at once.
        self.delay, self.needing, self.priced_out = np.zeros((3, state.copies), np.float32)

    @method_kernel
    def post(self, actions: NDArray[np.float32], prices: NDArray[np.float64]) -> bool:
        """Turn actions (copies, groups) into prices (groups, copies). False unless all finite."""
        finite = True
        for group in range(actions.shape[1]):
            for j in columns(0, len(actions)):
                action = np.float64(actions[j, group])
                finite &= bool(abs(action) < np.inf)
                prices[group, j] = self.floor + (min(max(action, -1.0), 1.0) + 1.0) * self.span / 2
        return finite

    @method_kernel
    def publish(self, slot: int, prices: NDArray[np.float64]) -> None:
        """Under notice, enter the `prices` posted in `slot`, and put those due in their place."""
        published = self.state.published
        ahead, now = (slot + len(published) - 1) % len(published), slot % len(published)
        for group in range(prices.shape[0]):
            for j in columns(0, prices.shape[1]):
                published[ahead, group, j] = prices[group, j]
                prices[group, j] = published[now, group, j]

    @method_kernel
    def settle(
        self,
        prices: NDArray[np.float64],
        accounts: NDArray[np.float64],
        cars_only: bool,
        start: int,
        stop: int,
    ) -> None:
        """Write a slot's `accounts` from what the cars drew, and carry the ledger forward.

        With `cars_only`, base load is not billed, and what it and the fixed costs take is left out.
        """
        cars, groups, ledger = self.state.cars, self.state.groups, self.ledger
        ev_load, bill, unmet = accounts[EV_LOAD], accounts[REVENUE], accounts[UNMET]
        for j in columns(start, stop):
            ev_load[j] = unmet[j] = 0.0
            bill[j] = 0.0 if cars_only else ledger.uneven_bill[j]
        base_share = 0.0 if cars_only else self.billed / len(groups)
        for household in range(len(groups)):
            group, charger_kw = groups[household], self.chargers_kw[household]
            for j in columns(start, stop):
                load_kw = charger_kw * cars[DRAWN, household, j]
                ev_load[j] += load_kw
                bill[j] += prices[group, j] * (load_kw + base_share * ledger.base_load_kw[j])
                unmet[j] += charger_kw * cars[LOST, household, j]
        _balance(self, accounts, cars_only, start, stop)

    @method_kernel
    def count_waiting(self, accounts: NDArray[np.float64], start: int, stop: int) -> None:
        """After `settle`, add the drivers' side to `accounts`, and its weight to the reward."""
        state, cars = self.state, self.state.cars
        delay, needing, priced_out = self.delay, self.needing, self.priced_out
        for j in columns(start, stop):
            delay[j] = needing[j] = priced_out[j] = 0
        for household, charger_kw in enumerate(self.chargers_kw):
            slot_kwh = float32(charger_kw * self.hours)
            for j in columns(start, stop):
                drawn, needed = cars[DRAWN, household, j], cars[NEEDED, household, j]
                # No wait costs more than going without, or an inflexible driver's is endless.
                cost = min(state.waiting_cost[household, j], state.highest_price[household, j])
                delay[j] += slot_kwh * cost * put_off(needed, drawn)
                needs = drawn + needed + cars[LOST, household, j] > 0
                needing[j] += float32(needs)
                priced_out[j] += float32(needs & state.too_dear[household, j])
        for j in columns(start, stop):
            accounts[NEEDING, j], accounts[PRICED_OUT, j] = needing[j], priced_out[j]
            accounts[DELAY, j] = delay[j]
            accounts[REWARD, j] -= self.delay_weight * delay[j]

    def added_by_cars(self, accounts: NDArray[np.float64]) -> NDArray[np.float64]:
        """The part of a slot's reward that is due to cars, from accounts of `cars_only`."""
        anyway_kwh = self.hours * np.maximum(accounts[BASE_LOAD] - self.limit_kw, 0)
        added = accounts[REWARD] + self.overload_fine * anyway_kwh
        idle = self.unmet_fine * accounts[UNMET] + self.delay_weight * accounts[DELAY]
        return np.where(accounts[EV_LOAD] > 0, added, -idle)


@inlined
def _balance(
    books: Books, accounts: NDArray[np.float64], cars_only: bool, start: int, stop: int
) -> None:
    """Complete `accounts`, which have the cars' load, and the bill and unmet energy by the hour."""
    hours, cap, ledger = books.hours, books.cap, books.ledger
    billed, cost_fixed = (0.0, 0.0) if cars_only else (books.billed, books.cost_fixed)
    for j in columns(start, stop):
        ev_kw, bill, base_kw = accounts[EV_LOAD, j], accounts[REVENUE, j], ledger.base_load_kw[j]
        load_kw = ev_kw + base_kw
        before = ledger.cap_balance[j]
        after = before + hours * (bill - cap * (ev_kw + billed * base_kw)) if cap else 0.0
        refund = max(after, 0.0) - max(before, 0.0)
        linear = books.cost_linear + ledger.wholesale_price[j]
        cost = cost_per_hour(load_kw, books.cost_quadratic, linear) + cost_fixed
        cost = hours * (cost - (1 - billed) * cost_per_hour(base_kw, books.cost_quadratic, linear))
        excess_kw = load_kw - books.limit_kw
        overload = hours * excess_kw if excess_kw > ROUNDING_KW else 0.0
        revenue, unmet_kwh = hours * bill - refund, hours * accounts[UNMET, j]
        fines = books.overload_fine * overload + books.unmet_fine * unmet_kwh
        ledger.cap_balance[j] = after
        ledger.sold_kwh[j] += hours * ev_kw
        accounts[BASE_LOAD, j] = base_kw
        accounts[LOAD, j] = load_kw
        accounts[REVENUE, j] = revenue
        accounts[REFUND, j] = refund
        accounts[COST, j] = cost
        accounts[PROFIT, j] = revenue - cost
        accounts[OVERLOAD, j] = overload
        accounts[UNMET, j] = unmet_kwh
        accounts[BROKEN, j] = excess_kw > ROUNDING_KW
        accounts[SETTLEMENT, j] = 0.0
        accounts[REWARD, j] = revenue - cost - fines
