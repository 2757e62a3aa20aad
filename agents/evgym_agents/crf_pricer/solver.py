"""Solving (P2) by sequential quadratic programming with a diagonal Hessian.

A step costs O(households + edges), and the number of steps does not grow with the street.
"""

import math
from typing import NamedTuple

import numpy as np

from evgym.core.jit import inlined, lean_kernel, subroutine
from evgym.crf.graph import Floats
from evgym.crf.tails import Tables
from evgym_agents.crf_pricer.objective import Problem, excess_at, prepare, profit_at, profit_bound

_MAX_STEPS = 60
_MAX_REJECTED_STEPS = 15
_SLACK = 1e-4  # Steps aim this far inside the constraint, so that they end on its safe side.
_SCAN_LEVELS = 6
_MAX_MULTIPLIER = 1e9

VECTORS = 12
"""How many rows of scratch `search` needs, each with an entry for each price."""


class Bounds(NamedTuple):
    """The prices allowed. `low` is at most `high`, and each is within `max_spread` itself."""

    low: Floats
    high: Floats
    max_spread: float


def solve(
    problem: Problem, start: Floats, low: Floats, high: Floats, max_spread: float
) -> tuple[Floats, bool]:
    """`search` from `start`, on new scratch. Returns the prices, and whether they meet the risk."""
    prices, vectors = np.array(start, np.float64), np.zeros((VECTORS, len(start)))
    bounds = Bounds(low, high, float(max_spread))
    return prices, _search_alone(problem, prices, bounds, *prepare(problem), vectors)


@inlined
def _project(prices: Floats, weights: Floats, bounds: Bounds) -> None:
    """Move `prices` to the nearest point, by `weights`, within the bounds and the spread."""
    (low, high, max_spread), bottom, top = bounds, -math.inf, math.inf
    if max_spread < math.inf:
        # Bisect for the bottom of the best window that is `max_spread` wide.
        left, right = -math.inf, math.inf
        for g in range(len(prices)):
            left, right = max(left, low[g] - max_spread), min(right, high[g])
        for _ in range(36):
            bottom = 0.5 * (left + right)
            top, pull = bottom + max_spread, 0.0
            for g in range(len(prices)):
                if high[g] > top and prices[g] > top:
                    pull += weights[g] * (prices[g] - top)
                elif low[g] < bottom and prices[g] < bottom:
                    pull += weights[g] * (prices[g] - bottom)
            left, right = (bottom, right) if pull > 0.0 else (left, bottom)
    for g in range(len(prices)):
        prices[g] = min(max(min(max(prices[g], bottom), top), low[g]), high[g])


@inlined
def _step(
    prices: Floats,
    gradient: Floats,
    curvature: Floats,
    excess: float,
    excess_gradient: Floats,
    bounds: Bounds,
    target: Floats,
) -> float:
    """Maximise the quadratic model under the linearised constraint, and return its multiplier.

    The linearised excess falls, piecewise linearly, as the multiplier grows. Its root is
    bracketed and then found by the Illinois method.
    """
    multiplier, left, right, at_left, at_right, last_side = 0.0, 0.0, math.inf, 0.0, 0.0, 0
    for _ in range(100):
        for g in range(len(prices)):
            target[g] = prices[g] + (gradient[g] - multiplier * excess_gradient[g]) / curvature[g]
        _project(target, curvature, bounds)
        missed = excess + _SLACK
        for g in range(len(prices)):
            missed += excess_gradient[g] * (target[g] - prices[g])
        if abs(missed) < 0.1 * _SLACK or (missed < 0.0 and multiplier == 0.0):
            break
        if missed > 0.0:
            if multiplier >= _MAX_MULTIPLIER:
                break
            at_right *= 0.5 if last_side > 0 else 1.0
            left, at_left, last_side = multiplier, missed, 1
        else:
            at_left *= 0.5 if last_side < 0 else 1.0
            right, at_right, last_side = multiplier, missed, -1
        if right < math.inf:
            multiplier = left + (right - left) * at_left / (at_left - at_right)
        else:
            multiplier = max(10.0 * multiplier, 1e-3)
    return multiplier


@subroutine
def _climb(
    problem: Problem, best: Floats, bounds: Bounds, sheet: Floats, tables: Tables, vectors: Floats
) -> float:
    """Move `best` to the best feasible prices met on the way up. Returns their profit, or -inf."""
    size, near_low, near_high, weights = len(best), vectors[0], vectors[1], vectors[2]
    prices, gradient, curvature, excess_gradient = vectors[3], vectors[4], vectors[5], vectors[6]
    trial, new_gradient, new_curvature = vectors[7], vectors[8], vectors[9]
    new_excess_gradient, near = vectors[10], Bounds(near_low, near_high, bounds.max_spread)
    _copy(best, prices)
    profit = profit_at(problem, prices, sheet, gradient, curvature)
    excess = excess_at(problem, prices, sheet, tables, excess_gradient, np.bool_(True))
    best_profit = profit if excess <= 0.0 else -math.inf
    width = 0.0
    for g in range(size):
        width = max(width, bounds.high[g])
    radius, stiffness, rejected = 0.25 * width, 1.0, 0
    for _ in range(_MAX_STEPS):
        for g in range(size):
            near_low[g] = max(bounds.low[g], prices[g] - radius)
            near_high[g] = min(bounds.high[g], prices[g] + radius)
            weights[g] = stiffness * curvature[g] + 1e-100
        multiplier = _step(prices, gradient, weights, excess, excess_gradient, near, trial)
        longest, gain, size_of_sales, bend = 0.0, 0.0, 0.0, 1e-100
        for g in range(size):
            move = trial[g] - prices[g]
            longest = max(longest, abs(move))
            gain += gradient[g] * move
            size_of_sales += curvature[g] * width * width
            bend += curvature[g] * move * move
        settled = longest < 2e-3 * width and gain < 1e-7 * size_of_sales and excess <= 0.0
        if settled or longest <= 1e-9 * width or rejected == _MAX_REJECTED_STEPS:
            break

        new_profit = profit_at(problem, trial, sheet, new_gradient, new_curvature)
        new_excess = excess_at(problem, trial, sheet, tables, new_excess_gradient, np.bool_(True))
        if new_excess <= 0.0 and new_profit >= best_profit:
            best_profit = new_profit
            _copy(trial, best)
        # Barzilai and Borwein's scale: how fast the Lagrangian's slope fell along the step.
        fall = 0.0
        for g in range(size):
            change = new_gradient[g] - gradient[g]
            change -= multiplier * (new_excess_gradient[g] - excess_gradient[g])
            fall -= change * (trial[g] - prices[g])
        stiffness = min(max(fall / bend, 0.25 * stiffness, 0.01), 100.0)
        # The Lagrangian, unlike a penalty, accepts long steps along a curved constraint.
        if new_profit - profit >= multiplier * (new_excess - excess) - 1e-12:
            profit, excess = new_profit, new_excess
            for g in range(size):
                prices[g], gradient[g], curvature[g] = trial[g], new_gradient[g], new_curvature[g]
                excess_gradient[g] = new_excess_gradient[g]
            radius = max(radius, 1.5 * longest)
        else:
            radius, rejected = 0.4 * longest, rejected + 1
    return best_profit


@subroutine
def search(
    problem: Problem, prices: Floats, bounds: Bounds, sheet: Floats, tables: Tables, vectors: Floats
) -> bool:
    """Maximise expected profit within the risk, the bounds and the spread.

    (P2) is not convex. The search climbs from `prices`, then tries a few price levels across the
    range, and climbs again from the best one if that is better.

    Args:
        problem: (P2).
        prices: Usually the last slot's. The answer replaces them.
        bounds: The prices allowed.
        sheet: Coupled for the problem.
        tables: Large enough for its limit.
        vectors: Scratch.

    Returns:
        Whether any prices were found that meet the risk. If not, the answer is the highest.
    """
    trial, none, low, high = vectors[-1], vectors[-1, :0], bounds.low, bounds.high
    for g in range(len(prices)):
        trial[g] = 1.0
    _project(prices, trial, bounds)
    for levels in (_SCAN_LEVELS, 0):  # one loop for both climbs, so that it is compiled once
        best_profit = climbed = _climb(problem, prices, bounds, sheet, tables, vectors)
        for level in range(levels):
            for g in range(len(prices)):
                trial[g] = high[g] - (high[g] - low[g]) * level / (_SCAN_LEVELS - 1)
            if profit_bound(problem, trial, sheet) < best_profit:
                continue
            profit = profit_at(problem, trial, sheet, none, none)
            if profit > best_profit and (
                excess_at(problem, trial, sheet, tables, none, np.bool_(True)) <= 0.0
            ):
                best_profit = profit
                _copy(trial, prices)
        if best_profit == climbed:
            break
    if best_profit == -math.inf:
        _copy(high, prices)
    return best_profit > -math.inf


_search_alone = lean_kernel(search)  # for Python's own calls


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for g in range(len(source)):
        target[g] = source[g]
