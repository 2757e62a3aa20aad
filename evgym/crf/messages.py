"""Belief propagation in log-odds (Table I), and its derivatives.

The model is p(b) ∝ exp(Σ field_i·b_i + Σ coupling_ij·b_i·b_j). A message's *cavity* is its
sender's log-odds without what the receiver told it.

The kernels make no arrays. They work on a *sheet*, whose rows have an entry for each household or
for each link: `couple` it, write its `FIELD` row, and `pass_messages`. The arithmetic here is
for decisions of yes or no; a graph with other rates is handed on to `labels`.

Users' pins depend on the order of floating-point operations here and in `tails`: with several
prices, a pricer's solver can turn a change in the last bit into another episode.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from evgym.core.jit import inlined, lean_kernel
from evgym.crf import labels
from evgym.crf.graph import DIVERGED, WITH_RATES, Floats, Graph, damping, rates_of

# A sheet's rows for households. NODE is the mean of b, and SLOPE is left to the caller.
FIELD, SLOPE, NODE, RATE, MEAN_GRADIENT, VARIANCE_GRADIENT = range(6)
PLAIN_FIELD, PLAIN_NODE, _LOG_ODDS = range(6, 9)
# Its rows for links. IF_IDLE is the chance that the sender charges if the receiver does not.
IF_IDLE, IF_CHARGING, _COUPLING, _BOOST, _CAVITY, _MESSAGE, _CAVITY_RATE, _DRIVE = range(9, 17)
PAGE = _DRIVE + 1
"""The first of the rows that `labels` keeps."""


class Beliefs(NamedTuple):
    """What belief propagation found.

    Attributes:
        node: Each household's mean rate; with yes or no, its chance of charging.
        sheet: The sheet as the messages left it.
        sweeps: Passes made over the links.
        residual: The largest change that the last pass asked for; 0 on a forest.
    """

    node: Floats
    sheet: Floats
    sweeps: int
    residual: float


def blank_sheet(graph: Graph) -> Floats:
    """A sheet that is large enough for `graph` and for any part of it."""
    rows = PAGE + (labels.page_rows(len(rates_of(graph))) if len(graph) == WITH_RATES else 0)
    return np.zeros((rows, max(len(graph.branches), len(graph.links))))


def propagate(graph: Graph, fields: Floats, couplings: Floats) -> Beliefs:
    """Pass messages on a new sheet."""
    sheet = blank_sheet(graph)
    sheet[FIELD, : len(fields)] = fields
    couple(graph, couplings, sheet)
    return Beliefs(sheet[NODE, : len(fields)], sheet, *pass_messages(graph, sheet))


def load_moments(
    graph: Graph, beliefs: Beliefs, power: Floats
) -> tuple[float, float, Floats, Floats]:
    """The mean and variance of Σ power_i·b_i, and their gradients in the fields."""
    mean, variance = moments(graph, beliefs.sheet, power, True)
    gradients = beliefs.sheet[[MEAN_GRADIENT, VARIANCE_GRADIENT], : len(power)]
    return mean, variance, gradients[0], gradients[1]


def edge_marginals(graph: Graph, beliefs: Beliefs) -> Floats:
    """The mean product of the rates at each edge's ends: the chance that both charge (eq. 11)."""
    both = np.zeros(len(graph.links) // 2)
    both[graph.links[: len(both), 2]] = mean_product(graph, beliefs.sheet, np.arange(len(both)))
    return both


@inlined
def mean_product(graph: Graph, sheet: Floats, link: Any) -> Any:
    """One of `edge_marginals`, by its link; in plain Python, also an array of them."""
    if len(graph) == WITH_RATES:
        return labels.mean_product(graph, sheet[PAGE:], link)
    return sheet[NODE, graph.links[link, 1]] * sheet[IF_CHARGING, link]


@inlined
def chance(graph: Graph, sheet: Floats, child: int, link: int, heard: int, label: int) -> float:
    """That a household has `label`, if its parent's is `heard`. A root's link is -1."""
    if len(graph) == WITH_RATES:
        count = len(rates_of(graph))
        if link < 0:
            return sheet[PAGE + labels.belief(count, label), child]
        return sheet[PAGE + labels.given(count, heard, label), link]
    charges = sheet[NODE, child] if link < 0 else sheet[IF_CHARGING if heard else IF_IDLE, link]
    return charges if label else 1.0 - charges


@inlined
def sigmoid(log_odds: float) -> float:
    """The probability with these log-odds."""
    small = math.exp(-abs(log_odds))
    return (1.0 if log_odds > 0.0 else small) / (1.0 + small)


@lean_kernel
def couple(graph: Graph, couplings: Floats, sheet: Floats) -> None:
    """Put one coupling an edge on the sheet."""
    if len(graph) == WITH_RATES:
        labels.couple(graph, couplings, sheet[PAGE:])
        return
    count = len(graph.links)
    for k in range(count // 2):
        coupling = couplings[graph.links[k, 2]]
        sheet[_COUPLING, k] = sheet[_COUPLING, count - 1 - k] = coupling
        sheet[_BOOST, k] = sheet[_BOOST, count - 1 - k] = math.exp(coupling)


@lean_kernel
def pass_messages(graph: Graph, sheet: Floats) -> tuple[int, float]:
    """Find NODE, IF_IDLE and IF_CHARGING. Returns the sweeps made, and the last one's residual.

    Messages pass once on a forest; on loops until they settle, damped if they are slow to.
    """
    if len(graph) == WITH_RATES:
        return labels.pass_messages(graph, sheet[FIELD], sheet[NODE], sheet[PAGE:])
    links, count, households = graph.links, len(graph.links), len(graph.branches)
    log_odds, messages = sheet[_LOG_ODDS], sheet[_MESSAGE]
    for i in range(households):
        log_odds[i] = sheet[FIELD, i]
    for k in range(count):
        messages[k] = 0.0
    sweeps, residual = 0, math.inf
    while residual > graph.tolerance and sweeps < graph.max_sweeps:
        share, sweeps, residual = damping(sweeps), sweeps + 1, 0.0
        for k in range(count):
            idle = log_odds[uint64(links[k, 0])] - messages[uint64(count - 1 - k)]
            charging = idle + sheet[_COUPLING, k]
            # softplus(charging) - softplus(idle), sharing its exponentials with the sigmoids.
            small_idle, small_charging = math.exp(-abs(idle)), math.exp(-abs(charging))
            message = math.log((1.0 + small_charging) / (1.0 + small_idle))
            message += max(charging, 0.0) - max(idle, 0.0)
            sheet[_CAVITY, k] = idle
            sheet[IF_IDLE, k] = (1.0 if idle > 0.0 else small_idle) / (1.0 + small_idle)
            odds = 1.0 if charging > 0.0 else small_charging
            sheet[IF_CHARGING, k] = odds / (1.0 + small_charging)
            change = message - messages[k]
            messages[k] += share * change
            log_odds[uint64(links[k, 1])] += share * change
            if graph.has_loops:
                residual = max(residual, abs(change))
    for i in range(households):
        sheet[NODE, i] = sigmoid(log_odds[i])
    return sweeps, residual


@inlined
def pass_odds(graph: Graph, sheet: Floats) -> bool:
    """`pass_messages` on a forest in plain odds, which is quicker but rounds otherwise.

    Returns False if the odds overflowed, or if there are other rates and so no quicker way. It
    leaves nothing for `log_partition`.
    """
    if len(graph) == WITH_RATES:
        return False
    links, count, households = graph.links, len(graph.links), len(graph.branches)
    odds, undo = sheet[NODE], sheet[_MESSAGE]
    for i in range(households):
        odds[i] = math.exp(sheet[FIELD, i])
    for k in range(count):
        idle = odds[uint64(links[k, 0])]
        if 2 * k >= count:
            idle *= undo[uint64(count - 1 - k)]
        charging = idle * sheet[_BOOST, k]
        per_idle, per_charging = 1.0 / (1.0 + idle), 1.0 / (1.0 + charging)
        sheet[IF_IDLE, k], sheet[IF_CHARGING, k] = idle * per_idle, charging * per_charging
        undo[k] = (1.0 + idle) * per_charging
        odds[uint64(links[k, 1])] *= (1.0 + charging) * per_idle
    total = 0.0
    for i in range(households):
        odds[i] /= 1.0 + odds[i]
        total += odds[i]
    return total >= 0.0


@inlined
def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@lean_kernel
def log_partition(graph: Graph, sheet: Floats) -> float:
    """The logarithm of Z (eq. 1b) after `pass_messages`; on loops, Bethe's approximation of it."""
    if len(graph) == WITH_RATES:
        return labels.log_partition(graph, sheet[FIELD], sheet[NODE], sheet[PAGE:])
    log_odds, total = sheet[_LOG_ODDS], 0.0
    for i in range(len(graph.branches)):
        total += _softplus(log_odds[i])
    for k in range(len(graph.links) // 2):
        total += _softplus(sheet[_CAVITY, k]) - _softplus(log_odds[graph.links[k, 0]])
    return total


@lean_kernel
def respond(graph: Graph, sheet: Floats, driven: bool | np.bool_) -> None:
    """Differentiate the messages: turn the fields' rates, in RATE, into those of the log-odds.

    For a second derivative, `driven` adds a rate to each message.
    """
    links, count = graph.links, len(graph.links)
    rates, message_rates = sheet[RATE], sheet[_MESSAGE]
    for k in range(count):
        message_rates[k] = 0.0
    for sweep in range(graph.max_sweeps):
        share, residual = damping(sweep), 0.0
        for k in range(count):
            cavity_rate = rates[uint64(links[k, 0])] - message_rates[uint64(count - 1 - k)]
            sheet[_CAVITY_RATE, k] = cavity_rate
            change = (sheet[IF_CHARGING, k] - sheet[IF_IDLE, k]) * cavity_rate
            if driven:
                change += sheet[_DRIVE, k]
            if graph.has_loops:
                change -= message_rates[k]
                residual = max(residual, abs(change))
                change *= share
            message_rates[k] += change
            rates[uint64(links[k, 1])] += change
        if not graph.tolerance < residual < DIVERGED:
            break


@inlined
def covary(graph: Graph, sheet: Floats) -> None:
    """Turn weights w, in RATE, into each household's covariance with Σ w_i·b_i."""
    if len(graph) == WITH_RATES:
        labels.covary(graph, sheet[RATE], sheet[NODE], sheet[RATE], sheet[PAGE:])
        return
    respond(graph, sheet, np.bool_(False))
    for i in range(len(graph.branches)):
        sheet[RATE, i] *= sheet[NODE, i] * (1.0 - sheet[NODE, i])


@lean_kernel
def moments(
    graph: Graph, sheet: Floats, power: Floats, with_gradient: bool | np.bool_
) -> tuple[float, float]:
    """The mean and variance of Σ power_i·b_i; MEAN_GRADIENT, and if asked VARIANCE_GRADIENT.

    Eq. 19 sums over every pair of households. All four results are also derivatives of log Z,
    which is symmetric in them, so moving the fields along `power` twice gives them in O(edges).
    """
    households, node, rates = len(graph.branches), sheet[NODE], sheet[RATE]
    mean, variance = 0.0, 0.0
    if len(graph) == WITH_RATES:
        labels.covary(graph, power, node, sheet[MEAN_GRADIENT], sheet[PAGE:])
        if with_gradient:
            labels.differentiate_variance(graph, node, sheet[VARIANCE_GRADIENT], sheet[PAGE:])
        for i in range(households):
            mean += power[i] * node[i]
            variance += power[i] * sheet[MEAN_GRADIENT, i]
        return mean, max(variance, 0.0)
    for i in range(households):
        rates[i] = power[i]
    respond(graph, sheet, np.bool_(False))  # a literal would compile a second copy of the kernel
    for i in range(households):
        sheet[MEAN_GRADIENT, i] = node[i] * (1.0 - node[i]) * rates[i]
        mean += power[i] * node[i]
        variance += power[i] * sheet[MEAN_GRADIENT, i]
    if with_gradient:
        for k in range(len(graph.links)):
            on, off, rate = sheet[IF_CHARGING, k], sheet[IF_IDLE, k], sheet[_CAVITY_RATE, k]
            sheet[_DRIVE, k] = (on * (1.0 - on) - off * (1.0 - off)) * rate * rate
        for i in range(households):
            sheet[VARIANCE_GRADIENT, i] = (1.0 - 2.0 * node[i]) * rates[i] * rates[i]
            rates[i] = 0.0
        respond(graph, sheet, np.bool_(True))
        for i in range(households):
            spread = node[i] * (1.0 - node[i])
            sheet[VARIANCE_GRADIENT, i] = spread * (rates[i] + sheet[VARIANCE_GRADIENT, i])
    return mean, max(variance, 0.0)
