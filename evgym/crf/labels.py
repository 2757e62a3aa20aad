"""Belief propagation over several labels, one for each charging rate (the paper's footnote 1).

`messages` hands a graph with rates to these kernels, and the rows of its sheet that are theirs: a
*page*. That has blocks with a row for each label. A message is a plain ratio to label 0, whose rate
is 0, so its own entry is always 1 and that of its derivatives always 0.
"""

import math

import numpy as np
from numpy import uint64

from evgym.core.jit import inlined, subroutine
from evgym.crf.graph import DIVERGED, Floats, Graph, damping, rates_of

STRONGEST_PULL = 600.0
"""The most that a household's edge weights may add up to in size, lest the ratios overflow."""

# Blocks for households, and for links. A tangent is a derivative along a move of the fields.
_BELIEF, _TANGENT, _MESSAGE, _MESSAGE_TANGENT, _CAVITY_TANGENT, _DRIVE, _TABLES = range(7)


def page_rows(labels: int) -> int:
    """The height of a page."""
    return (_TABLES + 2 * labels) * labels


@inlined
def belief(labels: int, label: int) -> int:
    """The row with each household's chance of a label."""
    return _BELIEF * labels + label


@inlined
def given(labels: int, heard: int, label: int) -> int:
    """The row with the chance of each link's sender's `label`, if its receiver's is `heard`."""
    return (_TABLES + heard) * labels + label


@inlined
def _boost(labels: int, first: int, second: int) -> int:
    return (_TABLES + labels + first) * labels + second


@inlined
def _normalise(page: Floats, first_row: int, labels: int, column: int) -> None:
    total = 0.0
    for a in range(labels):
        total += page[first_row + a, uint64(column)]
    for a in range(labels):
        page[first_row + a, uint64(column)] *= 1.0 / total


@subroutine
def couple(graph: Graph, couplings: Floats, page: Floats) -> None:
    """Write each link's factor for each pair of labels."""
    rates, count = rates_of(graph), len(graph.links)
    for k in range(count // 2):
        for a in range(len(rates)):
            for b in range(a + 1):
                boost = math.exp(couplings[graph.links[k, 2]] * rates[a] * rates[b]) if b else 1.0
                for row in (_boost(len(rates), a, b), _boost(len(rates), b, a)):
                    page[row, k] = page[row, count - 1 - k] = boost


@subroutine
def pass_messages(graph: Graph, fields: Floats, means: Floats, page: Floats) -> tuple[int, float]:
    """Find the `belief` and `given` rows, and each household's mean rate."""
    rates, links, count = rates_of(graph), graph.links, len(graph.links)
    n, households = len(rates), len(graph.branches)
    for i in range(households):
        for a in range(n):
            page[belief(n, a), i] = math.exp(fields[i] * rates[a] - max(fields[i], 0.0) * rates[-1])
    for b in range(n):
        for k in range(count):
            page[_MESSAGE * n + b, k] = 1.0
    sweeps, residual = 0, math.inf
    while residual > graph.tolerance and sweeps < graph.max_sweeps:
        share, sweeps, residual = damping(sweeps), sweeps + 1, 0.0
        for k in range(count):
            sender, receiver, back = uint64(links[k, 0]), uint64(links[k, 1]), uint64(count - 1 - k)
            for a in range(n):
                page[given(n, 0, a), k] = page[belief(n, a), sender] / page[_MESSAGE * n + a, back]
            _normalise(page, given(n, 0, 0), n, k)
            for b in range(1, n):
                message = 0.0
                for a in range(n):
                    page[given(n, b, a), k] = page[given(n, 0, a), k] * page[_boost(n, a, b), k]
                    message += page[given(n, b, a), k]
                _normalise(page, given(n, b, 0), n, k)
                change = message / page[_MESSAGE * n + b, k]
                if graph.has_loops:
                    residual, change = max(residual, abs(math.log(change))), change**share
                page[_MESSAGE * n + b, k] *= change
                page[belief(n, b), receiver] *= change
            _normalise(page, belief(n, 0), n, links[k, 1])
    for i in range(households):
        _normalise(page, belief(n, 0), n, i)
        means[i] = 0.0
        for a in range(1, n):
            means[i] += rates[a] * page[belief(n, a), i]
    return sweeps, residual


@inlined
def mean_product(graph: Graph, page: Floats, link: int) -> float:
    """The mean product of the rates at a link's two ends (eq. 9)."""
    rates, total = rates_of(graph), 0.0
    for b in range(1, len(rates)):
        for a in range(1, len(rates)):
            chance = page[belief(len(rates), b), graph.links[link, 1]]
            total += rates[a] * rates[b] * chance * page[given(len(rates), b, a), link]
    return total


@inlined
def _log(chance: float) -> float:
    return math.log(max(chance, 1e-300))


@subroutine
def log_partition(graph: Graph, fields: Floats, means: Floats, page: Floats) -> float:
    """Log Z as mean energy plus entropy, in which a chance that underflows does no harm."""
    n, total = len(rates_of(graph)), 0.0
    for i in range(len(graph.branches)):
        total += fields[i] * means[i]
        for a in range(n):
            total -= page[belief(n, a), i] * _log(page[belief(n, a), i])
    for k in range(len(graph.links) // 2):
        for b in range(n):
            for a in range(n):
                chance, alone = page[given(n, b, a), k], page[belief(n, a), graph.links[k, 0]]
                gain = math.log(page[_boost(n, a, b), k]) - _log(chance) + _log(alone)
                total += page[belief(n, b), graph.links[k, 1]] * chance * gain
    return total


@subroutine
def _respond(graph: Graph, page: Floats, driven: bool | np.bool_) -> None:
    """Add the messages' tangents to the households', and if `driven` the `_DRIVE` block."""
    n, links, count = len(rates_of(graph)), graph.links, len(graph.links)
    for b in range(1, n):
        for k in range(count):
            page[_MESSAGE_TANGENT * n + b, k] = 0.0
    for sweep in range(graph.max_sweeps):
        residual = 0.0
        for k in range(count):
            sender, receiver, back = uint64(links[k, 0]), uint64(links[k, 1]), uint64(count - 1 - k)
            for a in range(1, n):
                told = page[_MESSAGE_TANGENT * n + a, back]
                page[_CAVITY_TANGENT * n + a, k] = page[_TANGENT * n + a, sender] - told
            for b in range(1, n):
                change = page[_DRIVE * n + b, k] if driven else 0.0
                for a in range(1, n):
                    sway = page[given(n, b, a), k] - page[given(n, 0, a), k]
                    change += sway * page[_CAVITY_TANGENT * n + a, k]
                if graph.has_loops:
                    change -= page[_MESSAGE_TANGENT * n + b, k]
                    residual, change = max(residual, abs(change)), change * damping(sweep)
                page[_MESSAGE_TANGENT * n + b, k] += change
                page[_TANGENT * n + b, receiver] += change
        if not graph.tolerance < residual < DIVERGED:
            break


@inlined
def _mean(page: Floats, chances: int, values: int, labels: int, column: int) -> float:
    total = 0.0
    for a in range(1, labels):
        total += page[chances + a, column] * page[values + a, column]
    return total


@inlined
def _covariance(graph: Graph, page: Floats, i: int, mean: float) -> float:
    """Of a household's rate and its tangent."""
    rates, total = rates_of(graph), 0.0
    n = len(rates)
    for a in range(1, n):
        total += page[belief(n, a), i] * (rates[a] - mean) * page[_TANGENT * n + a, i]
    return total


@subroutine
def covary(graph: Graph, weights: Floats, means: Floats, out: Floats, page: Floats) -> None:
    """Write each household's covariance with Σ weights_i·b_i. `out` may be `weights`."""
    rates = rates_of(graph)
    for a in range(len(rates)):
        for i in range(len(graph.branches)):
            page[_TANGENT * len(rates) + a, i] = weights[i] * rates[a]
    _respond(graph, page, np.bool_(False))
    for i in range(len(graph.branches)):
        out[i] = _covariance(graph, page, i, means[i])


@subroutine
def differentiate_variance(graph: Graph, means: Floats, out: Floats, page: Floats) -> None:
    """Straight after `covary`, write the gradient of that sum's variance in the fields."""
    rates = rates_of(graph)
    n, cavity, tangent = len(rates), _CAVITY_TANGENT * len(rates), _TANGENT * len(rates)
    for k in range(len(graph.links)):
        for b in range(n):
            variance = -(_mean(page, given(n, b, 0), cavity, n, k) ** 2)
            for a in range(1, n):
                variance += page[given(n, b, a), k] * page[cavity + a, k] ** 2
            page[_DRIVE * n + b, k] = variance - page[_DRIVE * n, k] if b else variance
    for i in range(len(graph.branches)):
        centre, skew = _mean(page, belief(n, 0), tangent, n, i), 0.0
        for a in range(n):
            square = (page[tangent + a, i] - centre) ** 2
            skew += page[belief(n, a), i] * (rates[a] - means[i]) * square
            page[tangent + a, i] = 0.0
        out[i] = skew
    _respond(graph, page, np.bool_(True))
    for i in range(len(graph.branches)):
        out[i] += _covariance(graph, page, i, means[i])
