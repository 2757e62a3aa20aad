"""Kernels that state (P2) for a slot, and the loop that prices every copy."""

import math
from typing import NamedTuple

import numpy as np

from evgym.core.accounts import ROUNDING_KW, cost_per_hour
from evgym.core.jit import inlined, lean_kernel
from evgym.crf.graph import Floats, Graph, Ints, rates_of
from evgym.crf.messages import blank_sheet, couple
from evgym.crf.tails import Tables, blank_tables
from evgym_agents.crf_pricer import objective
from evgym_agents.crf_pricer.objective import Costs, Demand, Limit, Problem, demand_of
from evgym_agents.crf_pricer.solver import VECTORS, Bounds, search
from evgym_agents.supply import marginal_cost

_MAX_UNITS = 96
_MAX_CONVOLUTION_CELLS = 4000


class Rules(NamedTuple):
    """What is the same in every slot. Those not listed are the grid's or the pricer's settings.

    Attributes:
        graph: The learner's.
        charger_kw: One a household.
        groups: Each household's price group.
        ceilings: Each group's highest price.
        lowest_price: No price is set below it.
        score: Q⁻¹(ε).
        mean_kw: Of the chargers, at the highest rate.
        lattice_kw: The spacing of the loads that they can add up to, or 0.
        exact_tail: Whether to judge the risk by the load's own tail.
    """

    graph: Graph
    charger_kw: Floats
    groups: Ints
    ceilings: Floats
    lowest_price: float
    score: float
    mean_kw: float
    lattice_kw: float
    exact_tail: bool
    margin: float
    max_change: float
    max_spread: float
    limit_kw: float
    risk: float
    cost_quadratic: float
    cost_linear: float
    cost_fixed: float
    bill_base_load: bool


class Draft(NamedTuple):
    """The arrays in which a slot's `Problem` is written and solved."""

    units: Ints
    power_kw: Floats
    billed_kw: Floats
    sheet: Floats
    tables: Tables
    vectors: Floats


def blank_draft(graph: Graph, prices: int) -> Draft:
    """A draft for this graph and this many prices."""
    households, labels = len(graph.branches), len(rates_of(graph))
    top = min(_MAX_UNITS, _MAX_CONVOLUTION_CELLS // households)
    return Draft(
        np.zeros(households * (labels - 1), np.int64),
        np.zeros(households),
        np.zeros(households),
        blank_sheet(graph),
        blank_tables(households if top else 0, top, labels=labels),
        np.zeros((3 + VECTORS, prices)),
    )


@lean_kernel
def price_copies(
    rules: Rules,
    draft: Draft,
    demands: Demand,
    hopes: Demand,
    conditions: tuple[Floats, Floats],
    present: Floats,
    last_prices: Floats,
    infeasible: Ints,
) -> None:
    """Replace each copy's last prices, one a household and NaN at first, by those of (P2).

    `conditions` are each copy's base load and wholesale price.
    """
    groups, households, (base_kw, wholesale) = rules.groups, len(rules.groups), conditions
    prices, low, high = draft.vectors[0], draft.vectors[1], draft.vectors[2]
    bounds, scratch = Bounds(low, high, rules.max_spread), draft.vectors[3:]
    for copy in range(len(present)):
        demand, hoped, last = demand_of(demands, copy), demand_of(hopes, copy), last_prices[copy]
        problem = pose(rules, draft, demand, hoped, present[copy], base_kw[copy], wholesale[copy])
        first = math.isnan(last[0])
        for i in range(households - 1, -1, -1):
            prices[groups[i]] = rules.ceilings[groups[i]] if first else last[i]
        bound(rules, problem.costs.linear, prices[: 0 if first else len(prices)], low, high)
        couple(rules.graph, demand.couplings, draft.sheet)
        infeasible[copy] += not search(problem, prices, bounds, draft.sheet, draft.tables, scratch)
        for i in range(households):
            last[i] = prices[groups[i]]


@inlined
def pose(
    rules: Rules,
    draft: Draft,
    demand: Demand,
    hoped: Demand,
    present: Floats,
    base_kw: float,
    wholesale: float,
) -> Problem:
    """State (P2). It runs as plain Python too.

    The absent stay in the graph, with no power: without them sums round otherwise, and pins move.
    """
    billed_kw = base_kw if rules.bill_base_load else 0.0
    for i in range(len(present)):
        draft.power_kw[i] = rules.charger_kw[i] * present[i]
        draft.billed_kw[i] = billed_kw / len(present)
    per_kwh = rules.cost_linear + wholesale
    costs = Costs(
        rules.cost_quadratic,
        marginal_cost(base_kw, rules.cost_quadratic, per_kwh),
        rules.cost_fixed + cost_per_hour(billed_kw, rules.cost_quadratic, per_kwh),
    )
    limit = _limit(rules, draft.power_kw, rules.limit_kw - base_kw, draft.units)
    return Problem(
        rules.graph, rules.groups, draft.power_kw, draft.billed_kw, demand, hoped, costs, limit
    )


@inlined
def _limit(rules: Rules, power_kw: Floats, headroom_kw: float, units: Ints) -> Limit:
    """Choose how to judge the risk."""
    top, method, lattice_kw = 0, objective.SADDLEPOINT, rules.lattice_kw
    room_kw, most_kw, least_kw = headroom_kw + ROUNDING_KW, 0.0, math.inf
    for i in range(len(power_kw)):
        most_kw, least_kw = most_kw + power_kw[i], min(least_kw, rules.charger_kw[i])
    rates = rates_of(rules.graph)
    most_kw, least_kw = most_kw * rates[-1], least_kw * rates[1]
    if not rules.exact_tail:
        method = objective.GAUSSIAN
    elif room_kw <= 0:
        method = objective.NO_ROOM
    elif most_kw <= room_kw:
        method = objective.NO_RISK
    else:
        # Powers with no coarse common divisor are rounded up, which errs on the safe side.
        unit_kw = max(lattice_kw, room_kw / (_MAX_UNITS - 0.5))
        top = int(room_kw / unit_kw) + 1
        fine_enough = unit_kw <= max(lattice_kw, 0.1 * rules.mean_kw)
        small = top * len(power_kw) <= _MAX_CONVOLUTION_CELLS
        if fine_enough and small and not rules.graph.has_loops:
            method = objective.CONVOLUTION
            for label in range(1, len(rates)):
                for i in range(len(power_kw)):
                    whole = math.ceil(rates[label] * power_kw[i] / unit_kw - 1e-9)
                    units[(label - 1) * len(power_kw) + i] = whole
        elif lattice_kw:
            headroom_kw = (int(room_kw / lattice_kw) + 0.5) * lattice_kw
        else:
            headroom_kw = max(headroom_kw, 0.5 * least_kw)
    # A count near n varies by about 1/√n of itself, and grows in step with the odds.
    noise = max(headroom_kw / rules.mean_kw, 1.0) ** -0.5
    risk, score = rules.risk, rules.score
    return Limit(method, headroom_kw, risk, score, rules.margin, noise, units, top, lattice_kw)


@inlined
def bound(rules: Rules, cost: float, last: Floats, low: Floats, high: Floats) -> None:
    """Write each group's lowest and highest price. The user's constraints overrule the floor."""
    lowest_high, highest_low = math.inf, -math.inf
    for g in range(len(high)):
        high[g] = rules.ceilings[g]
        low[g] = min(max(cost, rules.lowest_price), high[g])
        if len(last):
            high[g] = min(high[g], last[g] + rules.max_change)
            low[g] = min(max(low[g], last[g] - rules.max_change), high[g])
        lowest_high = min(lowest_high, high[g])
    for g in range(len(high)):
        high[g] = min(high[g], lowest_high + rules.max_spread)
        low[g] = min(low[g], high[g])
        highest_low = max(highest_low, low[g])
    for g in range(len(high)):
        low[g] = max(low[g], highest_low - rules.max_spread)
