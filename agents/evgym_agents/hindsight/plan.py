"""The best plan for an episode, and its accounts."""

import dataclasses
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from evgym import Scenario, hidden
from evgym.core.accounts import cost_per_hour
from evgym_agents.base import UnfitAgentError
from evgym_agents.hindsight.program import Program

_MOST_HOUSEHOLD_SLOTS = 2_000_000
_NEGLIGIBLE_KW = 1e-6

Plan = dict[str, NDArray[np.float64]]


def check_fit(scenario: Scenario) -> None:
    """Raise `UnfitAgentError` unless the bound can be had for this scenario."""
    if not scenario.behaviour.has_sessions:
        raise UnfitAgentError(
            "hindsight is for cars with sessions, as in the street and deadline behaviours"
        )
    if scenario.households * scenario.slots > _MOST_HOUSEHOLD_SLOTS:
        raise UnfitAgentError(
            f"hindsight takes at most {_MOST_HOUSEHOLD_SLOTS:,} households times slots"
        )


def not_a_pricer(scenario: Scenario) -> NoReturn:
    """What `make_reference("hindsight", env)` has to say."""
    raise UnfitAgentError(
        "hindsight posts no prices; name it in a comparison, or call "
        "evgym_agents.hindsight.plan_in_hindsight(scenario, seed)"
    )


def plan_in_hindsight(scenario: Scenario, seed: int) -> Plan:
    """Solve the linear program for the episode that `reset(seed=seed)` starts.

    Every kWh earns the most that the tariff lets the utility keep, chargers take any power up to
    their rating, and the quadratic cost is replaced by tangents from below. Each of these can only
    raise the return, so no pricer can beat the plan. A feeder's limits are replaced by tangents
    too, but AC power flow is not convex everywhere, so there the bound is not proven.

    Returns:
        One value for each slot under `reward` and the names of the scalar `info` entries;
        `prices`, `charging` and `household_kw` for each slot and household; and each household's
        episode totals under `household_kwh` and `household_unmet_kwh`. Where waiting has a
        cost, also `delay_cost` by slot, and `lost_past_the_cut` as in `evgym.hidden`.
    """
    check_fit(scenario)
    sessions = _sessions(scenario, seed)
    plans = [
        _accounts(Program(scenario, sessions, price), export_price)
        for price, export_price in _best_prices(scenario, sessions)
    ]
    return min(plans, key=lambda plan: plan["reward"].sum())


def _sessions(scenario: Scenario, seed: int) -> hidden.Sessions:
    """The episode's sessions, with conditions for as long as the open ones are played out."""
    sessions = hidden.sessions(scenario, seed)
    if not scenario.behaviour.settles:
        return sessions
    longer = hidden.sessions(scenario.model_copy(update={"days": scenario.days + 1}), seed)
    conditions = ("base_load_kw", "wholesale_price", "home_base_load_kw")
    changes = {name: getattr(longer, name) for name in conditions}
    if longer.waiting_cost is not None:
        changes["waiting_cost"] = longer.waiting_cost[: len(sessions.household)]
    return dataclasses.replace(sessions, **changes)


def _best_prices(scenario: Scenario, sessions: hidden.Sessions) -> list[tuple[float, float]]:
    """Ways to bound revenue: what a kWh earns, and what a kWh of billed export is paid.

    A cap holds the mean price of the net energy, so exports count at the cap. The ceiling holds
    each price, but a pricer may post 0 while the homes export.
    """
    ceiling, cap = scenario.tariff.price_ceiling, scenario.tariff.revenue_cap
    if cap and cap <= ceiling:
        return [(cap, cap)]
    exports = scenario.grid.bill_base_load and sessions.base_load_kw.min() < 0
    return [(ceiling, 0.0), (cap, cap)] if cap and exports else [(ceiling, 0.0)]


def _accounts(program: Program, export_price: float) -> Plan:
    """The plan's accounts, slot by slot. What the cars add after the cut is the settlement."""
    scenario, sessions, price = program.scenario, program.sessions, program.price
    grid, penalties, hours = scenario.grid, scenario.penalties, scenario.slot_hours
    household_kw, unmet_kwh, excess_kw = program.solve()
    ev_kw, base_kw, cut = household_kw.sum(axis=1), sessions.base_load_kw, scenario.slots
    overload_kwh = hours * np.where(excess_kw > _NEGLIGIBLE_KW, excess_kw, 0)
    unmet_by_slot = np.bincount(program.ends - 1, unmet_kwh, len(ev_kw))
    fines = penalties.overload_per_kwh * overload_kwh + penalties.unmet_per_kwh * unmet_by_slot
    delay_cost = program.delay_cost(household_kw)
    fines += penalties.delay_weight * delay_cost
    revenue, cost = hours * price * ev_kw, hours * program.cost_per_hour(ev_kw)
    fined_anyway = hours * penalties.overload_per_kwh * program.excess_without_cars_kw
    settlement = np.zeros(len(ev_kw))
    settlement[cut - 1] = (revenue - cost - fines + fined_anyway)[cut:].sum()
    cost += hours * grid.cost_fixed
    if grid.bill_base_load:
        revenue += hours * base_kw * np.where(base_kw < 0, export_price, price)
        cost += hours * cost_per_hour(base_kw, grid.cost_quadratic, program.linear)
    by_slot: dict[str, NDArray] = {
        "reward": revenue - cost + settlement - fines,
        "prices": np.full_like(household_kw, price),
        "household_kw": household_kw,
        "charging": household_kw > _NEGLIGIBLE_KW,
        "ev_load_kw": ev_kw,
        "base_load_kw": base_kw,
        "load_kw": ev_kw + base_kw,
        "revenue": revenue,
        "refund": np.zeros(len(ev_kw)),
        "generation_cost": cost,
        "profit": revenue - cost + settlement,
        "overload_kwh": overload_kwh,
        "unmet_kwh": unmet_by_slot,
        "cost": 1.0 * (overload_kwh > 0),
        "settlement": settlement,
    }
    at_the_cut = {}
    if sessions.waiting_cost is not None:
        by_slot["delay_cost"] = delay_cost
        dearer = (price - scenario.tariff.reference_price) * hours * ev_kw
        lost = dearer + (1 - penalties.delay_weight) * delay_cost
        at_the_cut["lost_past_the_cut"] = lost[cut:].sum()
    unmet_before_cut = np.where(program.ends <= cut, unmet_kwh, 0)
    return {name: values[:cut] for name, values in by_slot.items()} | {
        **at_the_cut,
        "household_kwh": hours * household_kw[:cut].sum(axis=0),
        "household_unmet_kwh": np.bincount(
            sessions.household, unmet_before_cut, scenario.households
        ),
    }
