"""The distribution of the load: exact by convolution, or its tail by a saddle point.

The kernels read a sheet of `messages`, and leave their gradient in the fields in its RATE row.
"""

import math
from typing import NamedTuple, cast

import numpy as np
from numpy import uint64

from evgym.core.jit import kernel, lean_kernel
from evgym.crf.graph import WITH_RATES, Floats, Graph, Ints, rates_of
from evgym.crf.messages import (
    FIELD,
    MEAN_GRADIENT,
    NODE,
    PLAIN_FIELD,
    PLAIN_NODE,
    RATE,
    VARIANCE_GRADIENT,
    Beliefs,
    chance,
    couple,
    log_partition,
    moments,
    pass_messages,
)

# As plain ints these labels would be literals, for each of which numba compiles `chance` anew.
_IDLE, _FIRST_RATE = cast(list[int], np.arange(2))


class Tables(NamedTuple):
    """Room for a convolution. The entry after the last household's joins the forest's roots.

    Attributes:
        below: `below[i, b]` is the distribution of the load of i's subtree, given i's label b.
        before: For each branch, the parent's `below` before that branch was joined to it.
        worth: The derivative of the tail in each entry of `below`.
        reach: The largest load in each `below`, and in each `before`.
    """

    below: Floats
    before: Floats
    worth: Floats
    reach: Ints


def blank_tables(households: int, top: int, with_gradient: bool = True, labels: int = 2) -> Tables:
    """Tables for at most this many households and units of load."""
    shape = (households + 1, labels, top + 1)
    spare = shape if with_gradient else (1, *shape[1:])
    reach = np.zeros((2, households + 1), np.int64)
    return Tables(np.zeros(shape), np.zeros(spare), np.zeros(spare), reach)


def convolve_load(
    graph: Graph, beliefs: Beliefs, units: Ints, top: int, with_gradient: bool
) -> tuple[Floats, Floats]:
    """The distribution of min(load, top), and its last entry's gradient (or zeros)."""
    households = len(graph.branches)
    tables = blank_tables(households, top, with_gradient, len(rates_of(graph)))
    convolve(graph, beliefs.sheet, units, top, tables)
    gradient = np.zeros(households)
    if with_gradient:
        differentiate_tail(graph, beliefs.sheet, top, tables)
        gradient[:] = beliefs.sheet[RATE, :households]
    return tables.below[households, 0].copy(), gradient


@kernel
def count_pmfs(
    graph: Graph, fields: Floats, couplings: Floats, units: Ints, sheet: Floats, tables: Tables
) -> Floats:
    """For each row of fields on a forest, the chance of each load that the `tables` can hold."""
    (rows, households), top = fields.shape, tables.below.shape[2] - 1
    pmfs = np.empty((rows, top + 1))
    couple(graph, couplings, sheet)
    for row in range(rows):
        for i in range(households):
            sheet[FIELD, i] = fields[row, i]
        pass_messages(graph, sheet)
        convolve(graph, sheet, units, top, tables)
        for count in range(top + 1):
            pmfs[row, count] = tables.below[households, 0, count]
    return pmfs


@lean_kernel
def convolve(graph: Graph, sheet: Floats, units: Ints, top: int, tables: Tables) -> float:
    """The chance that the load reaches `top`, by convolution up the spanning forest.

    `units` has each household's load at label 1, then each one's at label 2, and so on. Every term
    is a probability, so nothing overflows and a small tail keeps its digits.
    """
    households, below, reach = len(graph.branches), tables.below, tables.reach[0]
    labels = len(rates_of(graph))
    for i in range(households + 1):
        reach[i] = min(units[(labels - 2) * households + i], top) if i < households else 0
        for j in range(reach[i] + 1):
            for label in range(labels):
                below[i, label, j] = 0.0
        below[i, 0, 0] = 1.0
        for label in range(1, labels if i < households else 0):
            below[i, label, min(units[(label - 1) * households + i], top)] = 1.0
    for row in range(households):
        child, parent, link = graph.branches[row, 0], graph.branches[row, 1], graph.branches[row, 2]
        old = tables.reach[1, row] = reach[parent]
        reach[parent] = min(old + reach[child], top)
        idle, charging = below[child, 0], below[child, 1]
        for state in range(1 if link < 0 else labels):
            off = chance(graph, sheet, child, link, state, _IDLE)
            on = chance(graph, sheet, child, link, state, _FIRST_RATE)
            joined = below[parent, state]
            before = tables.before[min(row, len(tables.before) - 1), state]
            for j in range(reach[parent] + 1):
                before[j], joined[j] = joined[j], 0.0
            for k in range(reach[child] + 1):
                part = off * idle[k] + on * charging[k]
                for label in range(2, labels):
                    part += chance(graph, sheet, child, link, state, label) * below[child, label, k]
                if part > 0.0:
                    for j in range(old + 1):
                        joined[uint64(min(j + k, top))] += part * before[j]
    return float(below[households, 0, top]) if reach[households] == top else 0.0


@lean_kernel
def differentiate_tail(graph: Graph, sheet: Floats, top: int, tables: Tables) -> None:
    """The gradient of what `convolve` has just returned, by reverse mode."""
    households, below, worth, reach = len(graph.branches), tables.below, tables.worth, tables.reach
    rates = rates_of(graph)
    for j in range(top + 1):
        worth[households, 0, j] = j == top
    tail = below[households, 0, top] if reach[0, households] == top else 0.0
    earlier = worth[households, 1]  # the roots' joint has one state, so this row is free
    for row in range(households - 1, -1, -1):
        child, parent, link = graph.branches[row, 0], graph.branches[row, 1], graph.branches[row, 2]
        old, idle, charging = reach[1, row], below[child, 0], below[child, 1]
        for k in range(reach[0, child] + 1):
            for label in range(len(rates)):
                worth[child, label, k] = 0.0
        for state in range(1 if link < 0 else len(rates)):
            off = chance(graph, sheet, child, link, state, _IDLE)
            on = chance(graph, sheet, child, link, state, _FIRST_RATE)
            before, later = tables.before[row, state], worth[parent, state]
            for j in range(old + 1):
                earlier[j] = 0.0
            # Labels 0 and 1 share a loop, which is then all that yes or no takes.
            for k in range(reach[0, child] + 1):
                # Unequal chargers reach few of the loads, and the others' worth is never used.
                if idle[k] > 0.0 or charging[k] > 0.0:
                    part = off * idle[k] + on * charging[k]
                    if_idle, if_charging = worth[child, 0, k], worth[child, 1, k]
                    for j in range(old + 1):
                        joint = later[uint64(min(j + k, top))]
                        # Taking the chance out of these sums would round otherwise, and move pins.
                        if_idle += off * before[j] * joint
                        if_charging += on * before[j] * joint
                        earlier[j] += part * joint
                    worth[child, 0, k], worth[child, 1, k] = if_idle, if_charging
            if len(graph) == WITH_RATES:
                for label in range(2, len(rates)):
                    on = chance(graph, sheet, child, link, state, label)
                    for k in range(reach[0, child] + 1):
                        for j in range(old + 1 if below[child, label, k] > 0.0 else 0):
                            joint = on * later[uint64(min(j + k, top))]
                            worth[child, label, k] += before[j] * joint
                            earlier[j] += below[child, label, k] * joint
            for j in range(old + 1):
                later[j] = earlier[j]
        rate = -tail * sheet[NODE, child]
        for label in range(1, len(rates)):
            for k in range(reach[0, child] + 1):
                rate += rates[label] * worth[child, label, k] * below[child, label, k]
        sheet[RATE, child] = rate


@lean_kernel
def saddlepoint(graph: Graph, sheet: Floats, power: Floats, level: float, lattice: float) -> float:
    """The normal score z with P(Σ power_i·b_i > level) ≈ Q(z), and its gradient.

    This is Barndorff-Nielsen's r*. Tilting the fields along `power` until the mean load is
    `level` gives the cumulants that it needs, so it costs a few propagations on any graph.

    Args:
        graph: The schedule.
        sheet: After `pass_messages`. It is left tilted.
        power: One a household.
        level: Strictly between 0 and the most load; on a lattice, midway between two of its points.
        lattice: The spacing of the possible loads, or 0 if they have none.
    """
    households, largest = len(graph.branches), 0.0
    mean_gradient, variance_gradient = sheet[MEAN_GRADIENT], sheet[VARIANCE_GRADIENT]
    mean, variance = moments(graph, sheet, power, np.bool_(False))
    deviation = math.sqrt(variance) + 1e-9
    if level - mean < 0.1 * deviation:
        # r* is 0/0 at the mean, and no useful risk lies beyond it.
        for i in range(households):
            sheet[RATE, i] = -mean_gradient[i] / deviation
        return (level - mean) / deviation

    for i in range(households):
        largest = max(largest, power[i] * rates_of(graph)[-1])
        sheet[PLAIN_FIELD, i], sheet[PLAIN_NODE, i] = sheet[FIELD, i], sheet[NODE, i]
    plain_log_partition = log_partition(graph, sheet)
    tilt, low, high = 0.0, 0.0, math.inf
    for _ in range(30):
        # Newton's method on log(mean), which is nearly straight while charging is rare.
        step = math.log(level / (mean + 1e-300)) * (mean + 1e-300) / (variance + 1e-300)
        tilt += min(step, 10.0 / largest)
        if not low < tilt < high:
            tilt = 0.5 * (low + high)
        for i in range(households):
            sheet[FIELD, i] = sheet[PLAIN_FIELD, i] + tilt * power[i]
        pass_messages(graph, sheet)
        mean, variance = moments(graph, sheet, power, np.bool_(False))
        low, high = (tilt, high) if mean < level else (low, tilt)
        # Strong loops can make the mean jump past the level, and then only the bracket closes.
        closed = graph.has_loops and high - low < 0.02 * tilt and abs(mean - level) > 0.1 * level
        if closed or abs(mean - level) < 1e-6 * math.sqrt(variance):
            break

    moments(graph, sheet, power, np.bool_(True))
    variance += 1e-12
    cumulant = log_partition(graph, sheet) - plain_log_partition
    root = math.sqrt(2.0 * max(tilt * level - cumulant, 1e-12))
    half = min(max(0.5 * tilt * lattice, 1e-8), 300.0)
    correction = math.log(tilt * math.sinh(half) / half * math.sqrt(variance) / root)
    skew, tanh = 0.0, math.tanh(half)
    for i in range(households):
        skew += power[i] * variance_gradient[i]
    for i in range(households):
        root_rate = (sheet[PLAIN_NODE, i] - sheet[NODE, i]) / root
        tilt_rate = -mean_gradient[i] / variance
        correction_rate = tilt_rate / tilt * half / tanh - root_rate / root
        correction_rate += 0.5 * (variance_gradient[i] + skew * tilt_rate) / variance
        sheet[RATE, i] = root_rate + (correction_rate - correction * root_rate / root) / root
    return root + correction / root
