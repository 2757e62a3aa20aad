"""The objective (eq. 17) and the constraint of (P2), with their gradients in the prices.

The solver can amplify their last bits, so users' pins depend on the order of operations here.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64

from evgym.core.jit import inlined, lean_kernel, subroutine
from evgym.crf.graph import Floats, Graph, Ints, rates_of
from evgym.crf.messages import (
    FIELD,
    MEAN_GRADIENT,
    NODE,
    RATE,
    SLOPE,
    VARIANCE_GRADIENT,
    blank_sheet,
    couple,
    covary,
    moments,
    pass_messages,
    pass_odds,
)
from evgym.crf.tails import Tables, blank_tables, convolve, differentiate_tail, saddlepoint

GAUSSIAN, CONVOLUTION, SADDLEPOINT, NO_RISK, NO_ROOM = range(5)
"""Ways to judge the risk. With NO_RISK every charger fits; with NO_ROOM not even the base load."""

_ROUNDING_SHARE = 1e-6  # far more than two ways of passing messages differ by


class Demand(NamedTuple):
    """A CRF for one slot: household i's field is offsets[i] + slopes[i] × its price.

    `doubt[i]` is (a, b, c), where a + 2b·price + c·price² is the variance of that estimate.
    """

    offsets: Floats
    slopes: Floats
    couplings: Floats
    doubt: Floats


def blank_demands(copies: int, households: int, edges: int) -> Demand:
    """Demands to write in, with a first axis for the copies."""
    offsets, slopes = np.zeros((copies, households)), np.zeros((copies, households))
    return Demand(offsets, slopes, np.zeros((copies, edges)), np.zeros((copies, households, 3)))


@inlined
def demand_of(demands: Demand, copy: int) -> Demand:
    """One copy's demand, out of a batch."""
    offsets, slopes, couplings, doubt = demands
    return Demand(offsets[copy], slopes[copy], couplings[copy], doubt[copy])


class Costs(NamedTuple):
    """An hour's cost, as quadratic·L² + linear·L + constant in the EV load L."""

    quadratic: float
    linear: float
    constant: float


class Limit(NamedTuple):
    """The chance constraint (eq. 16b).

    Attributes:
        method: How to judge it.
        headroom_kw: The limit less the base load.
        risk: ε.
        score: Q⁻¹(ε).
        margin: The factor on the doubt's standard deviation.
        noise: The load's own standard deviation, as a shift of every field.
        units: For CONVOLUTION, each charger's power at each rate, in whole units.
        top: For CONVOLUTION, the fewest units that overload.
        lattice_kw: For SADDLEPOINT, the spacing of the possible loads, or 0.
    """

    method: int
    headroom_kw: float
    risk: float
    score: float
    margin: float
    noise: float
    units: Ints
    top: int
    lattice_kw: float


class Problem(NamedTuple):
    """(P2) for one slot. Its variables are one price a group.

    Attributes:
        graph: The households' graph.
        groups: Each household's group.
        power_kw: What each household draws at full power; 0 if it cannot.
        billed_kw: The base load that each household pays this price for (η).
        demand: The model under which risk is judged.
        hoped: The model under which profit is sought: `demand`, unless exploring.
        costs: The cost of supply.
        limit: The chance constraint.
    """

    graph: Graph
    groups: Ints
    power_kw: Floats
    billed_kw: Floats
    demand: Demand
    hoped: Demand
    costs: Costs
    limit: Limit


def prepare(problem: Problem) -> tuple[Floats, Tables]:
    """A coupled sheet, and tables, on which to evaluate one problem."""
    sheet, limit = blank_sheet(problem.graph), problem.limit
    couple(problem.graph, problem.demand.couplings, sheet)
    top, labels = limit.top * (limit.method == CONVOLUTION), len(rates_of(problem.graph))
    return sheet, blank_tables(len(problem.groups), top, labels=labels)


def expected_profit(problem: Problem, prices: Floats) -> tuple[float, Floats, Floats]:
    """`profit_at` with its gradient and curvature, in new arrays."""
    gradient, curvature = np.zeros((2, len(prices)))
    return (
        _profit_at(problem, prices, prepare(problem)[0], gradient, curvature),
        gradient,
        curvature,
    )


def excess_risk(problem: Problem, prices: Floats) -> tuple[float, Floats]:
    """`excess_at` with its gradient, in a new array."""
    gradient = np.zeros(len(prices))
    return _excess_at(problem, prices, *prepare(problem), gradient, False), gradient


@inlined
def _write_hoped_fields(problem: Problem, prices: Floats, sheet: Floats) -> None:
    groups, hoped = problem.groups, problem.hoped
    for i in range(len(groups)):
        sheet[FIELD, i] = hoped.offsets[i] + hoped.slopes[i] * prices[uint64(groups[i])]


@subroutine
def _profit_and_load(
    problem: Problem, prices: Floats, sheet: Floats, with_gradient: bool | np.bool_
) -> tuple[float, float]:
    """Eq. 17 and the mean load, once the messages have passed."""
    groups, power, node = problem.groups, problem.power_kw, sheet[NODE]
    quadratic, linear, constant = problem.costs
    mean, variance = moments(problem.graph, sheet, power, with_gradient)
    profit = -quadratic * (mean * mean + variance) - linear * mean - constant
    for i in range(len(groups)):
        profit += prices[uint64(groups[i])] * (power[i] * node[i] + problem.billed_kw[i])
    return profit, mean


@subroutine
def profit_at(
    problem: Problem, prices: Floats, sheet: Floats, gradient: Floats, curvature: Floats
) -> float:
    """Expected profit an hour (eq. 17).

    Its gradient and a diagonal guess at its curvature are written too, unless they are empty.
    """
    graph, groups, power = problem.graph, problem.groups, problem.power_kw
    count, slopes, node = len(graph.branches), problem.hoped.slopes, sheet[NODE]
    quadratic, linear, _ = problem.costs
    _write_hoped_fields(problem, prices, sheet)
    pass_messages(graph, sheet)
    profit, mean = _profit_and_load(problem, prices, sheet, len(gradient) > 0)
    if not len(gradient):
        return profit

    for i in range(count):
        sheet[RATE, i] = power[i] * (prices[uint64(groups[i])] - linear - 2.0 * quadratic * mean)
    covary(graph, sheet)
    for g in range(len(prices)):
        gradient[g] = curvature[g] = 0.0
    for i in range(count):
        group, chance = uint64(groups[i]), node[i]
        through_demand = sheet[RATE, i] - quadratic * sheet[VARIANCE_GRADIENT, i]
        gradient[group] += power[i] * chance + problem.billed_kw[i] + slopes[i] * through_demand
        # Exact at the best price for a lone household, and positive everywhere.
        curvature[group] += power[i] * abs(slopes[i]) * chance
    return profit


@subroutine
def profit_bound(problem: Problem, prices: Floats, sheet: Floats) -> float:
    """A quick value that `profit_at` does not exceed: just above it on a forest, else infinite."""
    _write_hoped_fields(problem, prices, sheet)
    if problem.graph.has_loops or not pass_odds(problem.graph, sheet):
        return math.inf
    profit, mean = _profit_and_load(problem, prices, sheet, np.bool_(False))
    size = abs(profit) + abs(problem.costs.linear) * mean + abs(problem.costs.constant)
    return profit + _ROUNDING_SHARE * size


@subroutine
def excess_at(
    problem: Problem,
    prices: Floats,
    sheet: Floats,
    tables: Tables,
    gradient: Floats,
    after_profit: bool | np.bool_,
) -> float:
    """A value that is at most 0 where the risk is at most ε; and its gradient, unless empty.

    It is the left side of eq. 20 for GAUSSIAN, in log-odds for CONVOLUTION, and in normal scores
    for SADDLEPOINT. Each is close to linear in the prices, as the solver wants. `after_profit`
    says that `profit_at` has just used the sheet, so its messages serve if the fields are the same.
    """
    graph, groups, demand, limit = problem.graph, problem.groups, problem.demand, problem.limit
    count, inflation, passed = len(graph.branches), limit.margin * limit.margin, after_profit
    for g in range(len(gradient)):
        gradient[g] = 0.0
    if limit.method >= NO_RISK:
        return -1.0 if limit.method == NO_RISK else 1.0
    for i in range(count):
        price = prices[uint64(groups[i])]
        field, sheet[SLOPE, i] = demand.offsets[i] + demand.slopes[i] * price, demand.slopes[i]
        if inflation:
            half_rate = demand.doubt[i, 1] + demand.doubt[i, 2] * price
            variance = demand.doubt[i, 0] + (demand.doubt[i, 1] + half_rate) * price
            # Doubt and chance add as variances. The tail covers chance, and this shift the rest.
            both = math.sqrt(limit.noise * limit.noise + inflation * max(variance, 0.0))
            field += limit.score * (both - limit.noise)
            sheet[SLOPE, i] += limit.score * inflation * half_rate / both
        passed &= field == sheet[FIELD, i]
        sheet[FIELD, i] = field
    if not passed:
        pass_messages(graph, sheet)

    if limit.method == SADDLEPOINT:
        score = saddlepoint(graph, sheet, problem.power_kw, limit.headroom_kw, limit.lattice_kw)
        excess, scale = limit.score - score, -1.0
    elif limit.method == CONVOLUTION:
        tail = convolve(graph, sheet, limit.units, limit.top, tables)
        if len(gradient):
            differentiate_tail(graph, sheet, limit.top, tables)
        over, under = tail + 1e-100, max(1.0 - tail, 1e-9)
        excess = math.log(over / under * (1.0 - limit.risk) / limit.risk)
        scale = 1.0 / (over * under)
    else:
        mean, variance = moments(graph, sheet, problem.power_kw, len(gradient) > 0 and not passed)
        deviation = math.sqrt(variance + 1e-100)
        excess, scale = mean - limit.headroom_kw + limit.score * deviation, 1.0
        for i in range(count):
            through_variance = limit.score * sheet[VARIANCE_GRADIENT, i] / (2.0 * deviation)
            sheet[RATE, i] = sheet[MEAN_GRADIENT, i] + through_variance
    for i in range(count if len(gradient) else 0):
        gradient[uint64(groups[i])] += scale * sheet[RATE, i] * sheet[SLOPE, i]
    return excess


_profit_at, _excess_at = lean_kernel(profit_at), lean_kernel(excess_at)  # for Python's own calls
