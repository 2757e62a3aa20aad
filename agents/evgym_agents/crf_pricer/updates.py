"""Kernels that update the learner's weights from a slot's decisions."""

import math
from typing import NamedTuple

import numpy as np

from evgym.core.jit import inlined, lean_kernel
from evgym.crf.graph import Floats, Graph, Ints, rates_of
from evgym.crf.messages import FIELD, NODE, SLOPE, couple, mean_product, pass_messages
from evgym_agents.crf_pricer.weights import (
    ABSENT_FIELD,
    OtherRates,
    Weights,
    absorb,
    common_error,
    field,
    multiply,
    of_copy,
)

_SURPRISE_MEMORY_SLOTS = 50.0
_MISFIT_MEMORY_SLOTS = 500.0
_SURPRISE_DEVIATIONS = 4.0


class Answers(NamedTuple):
    """A slot's decisions, with a row a copy.

    Attributes:
        copies: Those that learn from it.
        features: Each household's, at the price that it had. The last is scratch.
        present: Who could have charged.
        charging: The rate that each of those took.
    """

    copies: Ints
    features: Floats
    present: Floats
    charging: Floats


def forget(batch: Weights, prior: Weights, rate: float, copies: Ints) -> None:
    """Let these copies' covariances grow back towards the prior's, and never past it.

    This is no kernel, as pins depend on the last bits of NumPy's own matrix product.
    """
    for covariances, widest in (
        (batch.shared_covariance, prior.shared_covariance),
        (batch.own_covariance, prior.own_covariance),
        (batch.edge_variance[..., None, None], prior.edge_variance[:, None, None]),
    ):
        covariance = covariances[copies]
        scaled = covariance / np.sqrt(widest.diagonal(0, -2, -1)[..., None, :] + 1e-300)
        covariances[copies] = covariance + rate * (covariance - scaled @ scaled.swapaxes(-1, -2))


@lean_kernel
def gradient_steps(
    batch: Weights, graph: Graph, answers: Answers, step_size: float, pooling: bool, sheet: Floats
) -> None:
    """One step of online gradient descent (eq. 7 to 9).

    With pooling, the shared weights take the mean step and the own weights the rest.
    """
    households, couplings, node = len(graph.branches), sheet[SLOPE], sheet[NODE]
    absent = ABSENT_FIELD / rates_of(graph)[1]
    for copy in answers.copies:
        weights, features = of_copy(batch, copy), answers.features[copy]
        present, charging = answers.present[copy], answers.charging[copy]
        for i in range(households):
            sheet[FIELD, i] = field(weights, i, features[i]) if present[i] else absent
        for e in range(len(weights.edge)):
            couplings[e] = weights.edge[e] + weights.shared[-1]
        couple(graph, couplings, sheet)
        pass_messages(graph, sheet)
        for a in range(features.shape[1]):
            mean = 0.0
            for i in range(households):
                step = step_size * present[i] * (charging[i] - node[i]) * features[i, a]
                mean += step / households
                if a < weights.own.shape[1]:
                    weights.own[i, a] += step
            if pooling:
                weights.shared[a] += mean
                for i in range(households if a < weights.own.shape[1] else 0):
                    weights.own[i, a] -= mean
        for k in range(len(weights.edge)):
            first, second, e = graph.links[k, 0], graph.links[k, 1], graph.links[k, 2]
            expected = mean_product(graph, sheet, k)
            weights.edge[e] += step_size * (charging[first] * charging[second] - expected)


@lean_kernel
def kalman_steps(
    batch: Weights, links: Ints, rates: OtherRates, answers: Answers, rows: Floats, gains: Floats
) -> None:
    """Update the weights and their covariances, by one household's decision after another.

    Given its neighbours' decisions, a household's is a logistic regression in the CRF's weights.
    That gives the curvature in closed form, and stays exact on loops. Seven `rows` by households
    and two of `gains` by features are scratch.
    """
    neighbours, edge_mean, edge_variance, spreads = rows[0], rows[1], rows[2], rows[6]
    moves, falls, chances, shared_gain, own_gain = rows[3], rows[4], rows[5], gains[0], gains[1]
    for copy in answers.copies:
        weights, charging = of_copy(batch, copy), answers.charging[copy]
        for i in range(len(charging)):
            neighbours[i] = edge_mean[i] = edge_variance[i] = moves[i] = falls[i] = chances[i] = 0.0
            spreads[i] = 0.0
        for k in range(len(links)):
            rate = charging[links[k, 0]]
            if rate:
                neighbours[links[k, 1]] += rate
                edge_mean[links[k, 1]] += rate * weights.edge[links[k, 2]]
                edge_variance[links[k, 1]] += rate * rate * weights.edge_variance[links[k, 2]]

        for i in range(len(charging)):
            if not answers.present[copy, i]:
                continue
            row = answers.features[copy, i]
            row[-1], weights.last_price[i] = neighbours[i], row[0]
            variance = multiply(weights.shared_covariance, row, shared_gain) + edge_variance[i]
            variance += multiply(weights.own_covariance[i], row, own_gain)
            mean = field(weights, i, row) + edge_mean[i]
            lesson = absorb(mean, max(variance, 1e-9), charging[i], rates)
            moves[i], falls[i], chances[i], spreads[i] = lesson
            _correct(weights.shared, weights.shared_covariance, shared_gain, moves[i], falls[i])
            _correct(weights.own[i], weights.own_covariance[i], own_gain, moves[i], falls[i])

        for k in range(len(links)):
            rate = charging[links[k, 0]]
            if rate:
                e, i = links[k, 2], links[k, 1]
                gain = rate * weights.edge_variance[e]
                weights.edge[e] += moves[i] * gain
                weights.edge_variance[e] *= max(1.0 - falls[i] * rate * gain, 0.2)
        _record_errors(weights.surprise, weights.misfit, chances, spreads, charging)


@inlined
def _record_errors(
    surprise: Floats, misfit: Floats, chances: Floats, spreads: Floats, charging: Floats
) -> None:
    error, variance = 0.0, 0.0
    fade = 1.0 - 1.0 / _SURPRISE_MEMORY_SLOTS
    for i in range(len(chances)):
        surprise[i, 0] = fade * surprise[i, 0] + charging[i] - chances[i]
        surprise[i, 1] = fade * fade * surprise[i, 1] + spreads[i]
        error += charging[i] - chances[i]
        variance += spreads[i]
    fade = 1.0 - 1.0 / _MISFIT_MEMORY_SLOTS
    misfit[0] = fade * misfit[0] + error * error - variance
    misfit[1] = fade * misfit[1] + variance * variance


@inlined
def _correct(mean: Floats, covariance: Floats, gain: Floats, move: float, fall: float) -> None:
    for a in range(len(mean)):
        mean[a] += move * gain[a]
        for b in range(len(mean)):
            covariance[a, b] -= fall * (gain[a] * gain[b])


@inlined
def _is_surprised(surprise: Floats, misfit: Floats) -> bool:
    """Whether recent errors, summed or squared, are too large for chance."""
    errors = variances = squares = by_chance = 0.0
    for i in range(len(surprise)):
        error, variance = surprise[i, 0], surprise[i, 1]
        errors, variances = errors + error, variances + variance
        # The added ones stop a single rare decision from counting as a change.
        squares += (error * error - variance) / (variance + 1)
        by_chance += variance / (variance + 1)
    together = abs(errors) / math.sqrt(variances + common_error(misfit) * variances**2 + 1)
    return max(together, squares / math.sqrt(2 * by_chance + 1)) >= _SURPRISE_DEVIATIONS


@lean_kernel
def reopen(batch: Weights, shared_prior: Floats, own_prior: Floats, copies: Ints) -> None:
    """Where the households seem to have changed, go back towards these prior covariances."""
    for copy in copies:
        if not _is_surprised(batch.surprise[copy], batch.misfit[copy]):
            continue
        for i in range(batch.own.shape[1]):
            batch.surprise[copy, i, 0] = batch.surprise[copy, i, 1] = 0.0
            for a in range(len(own_prior)):
                for b in range(len(own_prior)):
                    batch.own_covariance[copy, i, a, b] = own_prior[a, b]
        # All households may have moved together, by about as much as one may alone.
        for a in range(len(own_prior)):
            room = shared_prior[a, a] - batch.shared_covariance[copy, a, a]
            batch.shared_covariance[copy, a, a] += min(max(room, 0.0), own_prior[a, a])


@lean_kernel
def keep_slopes_below(batch: Weights, flattest: float, pooling: bool, copies: Ints) -> None:
    """Project the weights, in their covariance's metric, to where dearer means less."""
    for copy in copies:
        shared, own = batch.shared[copy], batch.own[copy]
        if pooling:
            _project(shared, batch.shared_covariance[copy, 0], shared[0] - flattest)
        for i in range(len(own)):
            _project(own[i], batch.own_covariance[copy, i, 0], shared[0] + own[i, 0] - flattest)


@inlined
def _project(mean: Floats, along: Floats, excess: float) -> None:
    for a in range(len(mean) if excess > 0.0 else 0):
        mean[a] -= along[a] / along[0] * excess
