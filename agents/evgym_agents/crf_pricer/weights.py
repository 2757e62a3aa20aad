"""The learner's state, and the kernels that read a CRF off it."""

import math
from typing import NamedTuple

import numpy as np

from evgym.core.jit import inlined, lean_kernel
from evgym.crf.graph import Floats
from evgym.crf.messages import sigmoid
from evgym_agents.crf_pricer.objective import Demand, demand_of

ABSENT_FIELD = -60.0
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(11)
_ALL_WEIGHT = math.sqrt(2.0 * math.pi)
_USUAL_MISFIT = 0.01
_USUAL_MISFIT_WEIGHT = 5000.0

OtherRates = tuple[float, ...] | None
"""None for yes or no, so that numba compiles none of the code for other rates."""


class Weights(NamedTuple):
    """The learner's state, which the kernels change in place.

    Features are numbered with the price first. A household's weight on a feature is the shared
    one, plus its own if the feature is among the first `own.shape[1]`.

    Attributes:
        shared: One weight a feature, and last the weight of an edge.
        shared_covariance: Of `shared`.
        own: A row for each household.
        own_covariance: Of each row.
        edge: Each edge's departure from the shared weight.
        edge_variance: Of each.
        surprise: For each household, the fading sum of its errors, and that sum's variance.
        last_price: The price feature in each household's last decision.
        misfit: The fading sums behind `common_error`.
    """

    shared: Floats
    shared_covariance: Floats
    own: Floats
    own_covariance: Floats
    edge: Floats
    edge_variance: Floats
    surprise: Floats
    last_price: Floats
    misfit: Floats


@inlined
def of_copy(weights: Weights, copy: int) -> Weights:
    """One copy's weights, out of a batch whose arrays have a first axis for the copies."""
    return Weights(
        weights.shared[copy],
        weights.shared_covariance[copy],
        weights.own[copy],
        weights.own_covariance[copy],
        weights.edge[copy],
        weights.edge_variance[copy],
        weights.surprise[copy],
        weights.last_price[copy],
        weights.misfit[copy],
    )


@lean_kernel
def describe(
    kinds: tuple[bool, bool, int], pivot: float, times: Floats, urgency: Floats, features: Floats
) -> None:
    """Write each household's features at price 0: price, intercept, urgency, waves and edge."""
    has_intercept, has_urgency, harmonics = kinds
    column, first_wave = 1 + has_intercept, features.shape[2] - 1 - 2 * harmonics
    for copy, time_of_day in enumerate(times):
        rows = features[copy]
        for i in range(len(rows)):
            rows[i, 0], rows[i, -1] = -pivot, 0.0
            if has_intercept:
                rows[i, 1] = 1.0
            if has_urgency:
                rows[i, column] = min(max(urgency[copy, i], 0.0), 1.0)
                rows[i, column + 1] = rows[i, column] ** 2
        for wave in range(2 * harmonics):
            value = math.sin(2 * np.pi * (1 + wave // 2) * time_of_day + wave % 2 * np.pi / 2)
            for i in range(len(rows)):
                rows[i, first_wave + wave] = value


@inlined
def multiply(matrix: Floats, vector: Floats, product: Floats) -> float:
    """Write matrix·vector to `product`, and return vector·matrix·vector."""
    form = 0.0
    for a in range(len(matrix)):
        total = 0.0
        for b in range(len(matrix)):
            total += matrix[a, b] * vector[b]
        product[a] = total
        form += total * vector[a]
    return form


@inlined
def field(weights: Weights, household: int, features: Floats) -> float:
    total = 0.0
    for a in range(len(features)):
        total += weights.shared[a] * features[a]
    for a in range(weights.own.shape[1]):
        total += weights.own[household, a] * features[a]
    return total


@inlined
def _choice(log_odds: float, rate: float, rates: tuple[float, ...]) -> tuple[float, float, float]:
    """A lone household's chance of taking `rate`, and the mean of its rate and of the square."""
    highest, total, first, second = max(log_odds, 0.0) * rates[-1], 0.0, 0.0, 0.0
    for each in rates:
        odds = math.exp(log_odds * each - highest)
        total, first, second = total + odds, first + odds * each, second + odds * each * each
    return math.exp(log_odds * rate - highest) / total, first / total, second / total


@inlined
def absorb(
    mean: float, variance: float, charged: float, rates: OtherRates
) -> tuple[float, float, float, float]:
    """Condition Gaussian log-odds on a decision, by matching the posterior's two moments.

    Unlike a Newton step this cannot overshoot when a confident prediction fails.

    Returns:
        The mean's move and the variance's fall, per unit of variance and of its square; and the
        mean and variance that were predicted for the decision.
    """
    sign, deviation = 2.0 * charged - 1.0, math.sqrt(variance)
    mass, first, second, expected, square = 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(len(_NODES)):
        if rates is None:
            part = sigmoid(max(sign * mean, -300.0) + sign * deviation * _NODES[k])
        else:
            log_odds = min(max(mean, -300.0), 300.0) + deviation * _NODES[k]
            part, rate, rate_square = _choice(log_odds, charged, rates)
            expected += _NODE_WEIGHTS[k] * rate / _ALL_WEIGHT
            square += _NODE_WEIGHTS[k] * rate_square / _ALL_WEIGHT
        part *= _NODE_WEIGHTS[k]
        mass += part
        first += part * _NODES[k]
        second += part * _NODES[k] * _NODES[k]
    shift, spread = first / mass, max(square - expected * expected, 0.0)
    # The quadrature is coarse under a wide prior, so bound what one decision can teach.
    kept = min(max(second / mass - shift * shift, 1.0 / (1.0 + 0.25 * variance), 0.2), 1.0)
    if rates is None:
        expected = mass / _ALL_WEIGHT if charged else 1.0 - mass / _ALL_WEIGHT
        spread = expected * (1.0 - expected)
    return shift / deviation, (1.0 - kept) / variance, expected, spread


@inlined
def _moderation(mean: float, variance: float, rates: OtherRates) -> float:
    """How far the log-odds of the mean decision lie above the mean of Gaussian log-odds."""
    if rates is None:
        rare = max(-abs(mean), -300.0)
        chance = absorb(rare, max(variance, 1e-9), 1.0, rates)[2]
        lift = math.log(chance / (1.0 - chance)) - rare
        return lift if mean < 0.0 else -lift
    # One Newton step on the logit of the mean rate, which is nearly straight in the log-odds.
    top, mean = rates[-1], min(max(mean, -300.0), 15.0)
    wanted = absorb(mean, max(variance, 1e-9), 0.0, rates)[2]
    _, now, square = _choice(mean, 0.0, rates)
    gap = math.log(wanted / now * (top - now) / (top - wanted))
    return gap * now * (1.0 - now / top) / (square - now * now)


@inlined
def common_error(misfit: Floats) -> float:
    """The variance of an error that the features miss and all households' log-odds share.

    If a slot's count should have variance V, such an error τ adds τ²V². A small street cannot
    tell that from chance, so the estimate is shrunk towards a usual value.
    """
    excess = max(misfit[0], 0.0) + _USUAL_MISFIT * _USUAL_MISFIT_WEIGHT
    return excess / (misfit[1] + _USUAL_MISFIT_WEIGHT)


@lean_kernel
def predict_copies(
    batch: Weights,
    kalman: bool,
    rates: OtherRates,
    features: Floats,
    present: Floats,
    parts: Floats,
    demands: Demand,
) -> None:
    """Write each copy's CRF for a slot, into blank `demands`. Two rows of `parts` are scratch."""
    shared_part, own_part = parts[0], parts[1]
    absent = ABSENT_FIELD if rates is None else ABSENT_FIELD / rates[1]
    for copy in range(len(present)):
        weights, count = of_copy(batch, copy), 0.0
        offsets, slopes, couplings, doubt = demand_of(demands, copy)
        for i in range(len(offsets)):
            count += present[copy, i]
        for i in range(len(offsets)):
            row = features[copy, i]
            offsets[i] = field(weights, i, row) if present[copy, i] else absent
            slopes[i] = (weights.shared[0] + weights.own[i, 0]) * present[copy, i]
            if not (present[copy, i] and kalman):
                continue
            # Errors in the shared weights move all households together; their own average out.
            doubt[i, 0] = multiply(weights.shared_covariance, row, shared_part)
            own_variance = multiply(weights.own_covariance[i], row, own_part)
            own_slope_variance = weights.own_covariance[i, 0, 0]
            doubt[i, 0] += own_variance / count + common_error(weights.misfit)
            doubt[i, 1] = shared_part[0] + own_part[0] / count
            doubt[i, 2] = weights.shared_covariance[0, 0] + own_slope_variance / count
            # They do not average out of a small chance, which is convex in them. On a large street
            # that bias outweighs the margin, so match the mean chance, near the last price.
            price = weights.last_price[i] - row[0]
            own_variance += price * (2.0 * own_part[0] + price * own_slope_variance)
            offsets[i] += _moderation(offsets[i] + slopes[i] * price, own_variance, rates)
        for e in range(len(couplings)):
            couplings[e] = weights.edge[e] + weights.shared[-1]
