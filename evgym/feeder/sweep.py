"""The unbalanced backward/forward sweep on a `Circuit`, for one set of loads at a time.

Each home draws constant power between its phase and the neutral. Indices are unsigned throughout,
because a test for negative ones would cost as much as the arithmetic.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from evgym.core.accounts import ROUNDING_KW
from evgym.core.draws import columns
from evgym.core.jit import inlined
from evgym.core.structs import Struct, method_kernel
from evgym.feeder import circuit as at
from evgym.feeder.circuit import Circuit

TOLERANCE_V = 0.01
MOST_SWEEPS = 30

_Table = NDArray[np.float64]


@inlined
def _backward(circuit: Circuit, work: _Table) -> None:
    """Add up the currents that the homes draw at their present voltages."""
    homes, nodes = circuit.homes, circuit.nodes
    kw, kvar, v_re, v_im = work[at.KW], work[at.KVAR], work[at.V_RE], work[at.V_IM]
    i_re, i_im = work[at.I_RE], work[at.I_IM]
    for h in columns(0, homes):
        scale = 1000 / (v_re[h] * v_re[h] + v_im[h] * v_im[h])
        re, im = kw[h] * v_re[h] + kvar[h] * v_im[h], kw[h] * v_im[h] - kvar[h] * v_re[h]
        i_re[h], i_im[h] = re * scale, im * scale
    for fork in columns(homes, nodes):
        left, right = circuit.left[fork], circuit.right[fork]
        i_re[fork], i_im[fork] = i_re[left] + i_re[right], i_im[left] + i_im[right]


@inlined
def _forward(circuit: Circuit, work: _Table, tolerance_v: float) -> bool:
    """Add up the drops toward the homes. True if no voltage moved by more than the tolerance."""
    homes, nodes = uint64(circuit.homes), uint64(circuit.nodes)
    r, x, i_re, i_im = circuit.ohm_re, circuit.ohm_im, work[at.I_RE], work[at.I_IM]
    d_re, d_im, v_re, v_im = work[at.DROP_RE], work[at.DROP_IM], work[at.V_RE], work[at.V_IM]
    for node in range(nodes):
        re, im = i_re[node], i_im[node]
        d_re[node], d_im[node] = r[node] * re - x[node] * im, r[node] * im + x[node] * re
    for step in range(nodes - homes):
        fork = nodes - uint64(1) - step
        above = circuit.above[fork]
        d_re[fork], d_im[fork] = d_re[fork] + d_re[above], d_im[fork] + d_im[above]
    for h in range(homes):
        out, back = circuit.above[h], circuit.return_above[h]
        d_re[h], d_im[h] = d_re[h] + d_re[out] + d_re[back], d_im[h] + d_im[out] + d_im[back]
    settled = True
    for h in range(homes):
        re, im = circuit.idle_re[h] - d_re[h], circuit.idle_im[h] - d_im[h]
        moved = (re - v_re[h]) * (re - v_re[h]) + (im - v_im[h]) * (im - v_im[h])
        settled &= moved <= tolerance_v * tolerance_v  # false for NaN too
        v_re[h], v_im[h] = re, im
    return settled


@inlined
def sweep(circuit: Circuit, work: _Table, tolerance_v: float, most_sweeps: int) -> bool:
    """Solve for the loads in `work`, from a flat start. True if the voltage has collapsed.

    The iterates of a sweep that does not settle can look healthy, so they are thrown away: the
    homes then get 0 V, and the currents are those that the loads ask for at the source's voltage.
    """
    homes, collapsed = circuit.homes, True
    volts, v_re, v_im = work[at.VOLTS], work[at.V_RE], work[at.V_IM]
    for count in range(most_sweeps + 1):
        if count == 0 or count == most_sweeps:
            for h in columns(0, homes):
                v_re[h], v_im[h] = circuit.idle_re[h], circuit.idle_im[h]
        _backward(circuit, work)
        if count < most_sweeps and _forward(circuit, work, tolerance_v):
            collapsed = False
            break
    for h in columns(0, homes):
        volts[h] = 0.0 if collapsed else np.sqrt(v_re[h] * v_re[h] + v_im[h] * v_im[h])
    return collapsed


@inlined
def _squared_amperes(circuit: Circuit, work: _Table, wire: int | uint64) -> float:
    """Of phase `wire % 3` of branch `wire // 3`."""
    node = circuit.carrier[wire]
    re = work[at.I_RE, node] + circuit.charging_re[wire]
    im = work[at.I_IM, node] + circuit.charging_im[wire]
    return re * re + im * im


@inlined
def judge(circuit: Circuit, work: _Table, collapsed: bool, loading: _Table) -> float:
    """After a `sweep`, write the rated branches' `loading` by phase, and give the excess in kW.

    Shedding load on a phase eases all of that phase's limits, so only its worst one counts. The
    excess is never more than the whole load, which is what a collapse counts as.
    """
    homes, volts = circuit.homes, work[at.VOLTS]
    low, high = circuit.lowest_v, circuit.highest_v
    within = True
    for h in columns(0, homes):
        within &= (low <= volts[h]) & (volts[h] <= high)
    excess_kw = 0.0
    for phase in columns(0, 3):
        worst_kw = 0.0
        for row in columns(0, len(circuit.rated)):
            wire = uint64(3) * uint64(circuit.rated[row]) + phase
            share = circuit.per_ampere[row] * np.sqrt(_squared_amperes(circuit, work, wire))
            loading[row, phase] = share
            worst_kw = max(worst_kw, (share - 1) * circuit.rated_kw[row])
        for h in columns(0, 0 if within else homes):
            if circuit.phase[h] == phase:
                beyond_v = max(low - volts[h], volts[h] - high)
                worst_kw = max(worst_kw, beyond_v * circuit.kw_per_v[h])
        excess_kw += worst_kw
    if excess_kw <= ROUNDING_KW:
        return 0.0
    whole = 0.0
    for h in columns(0, homes):
        whole += np.sqrt(work[at.KW, h] * work[at.KW, h] + work[at.KVAR, h] * work[at.KVAR, h])
    return whole if collapsed else min(excess_kw, whole)


class Solutions(NamedTuple):
    """The fields of `evgym.feeder.Flow`, with a row for each set of loads."""

    voltage_v: _Table
    current_a: _Table
    loading: _Table
    collapsed: NDArray[np.bool_]
    excess_kw: _Table


class Solver(Struct):
    """Solves many sets of loads, to one precision."""

    def __init__(self, circuit: Circuit, tolerance_v: float, most_sweeps: int) -> None:
        self.circuit, self.tolerance_v, self.most_sweeps = circuit, tolerance_v, most_sweeps

    @method_kernel
    def solve_rows(self, work: _Table, kw: _Table, kvar: _Table, out: Solutions) -> None:
        """Solve each row of `kw` and `kvar`."""
        circuit = self.circuit
        for j in range(len(kw)):
            for h in columns(0, circuit.homes):
                work[at.KW, h], work[at.KVAR, h] = kw[j, h], kvar[j, h]
            out.collapsed[j] = sweep(circuit, work, self.tolerance_v, self.most_sweeps)
            out.excess_kw[j] = judge(circuit, work, out.collapsed[j], out.loading[j])
            for h in columns(0, circuit.homes):
                out.voltage_v[j, h] = work[at.VOLTS, h]
            amperes = out.current_a[j]
            for wire in columns(0, len(amperes)):
                amperes[wire] = _squared_amperes(circuit, work, wire)
            for wire in columns(0, len(amperes)):  # apart, so that it is vectorised
                amperes[wire] = np.sqrt(amperes[wire])
