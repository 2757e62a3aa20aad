"""The limits that a slot's cars could break, and the chance that they do."""

import math
from typing import NamedTuple

import numpy as np

from evgym.core.jit import inlined, subroutine
from evgym.crf.graph import Floats, Graph, Ints
from evgym.crf.messages import FIELD, moments, pass_messages
from evgym.crf.tails import Tables, blank_tables, convolve, saddlepoint
from evgym_agents.planner.beliefs import normal_cdf

# Loads are rounded up to units, which errs on the safe side by half a unit a car.
_UNITS_A_CAR = 24
_FEWEST_UNITS = 96
_MOST_UNITS = 1024
_MOST_CONVOLVED = 160

ALWAYS_CONVOLVED = _MOST_UNITS // _UNITS_A_CAR
"""No limit on a street of this many households is too fine to convolve."""


class Threats(NamedTuple):
    """The limits that a slot's cars could break, and room to judge them in.

    Attributes:
        shares: For each such limit, the share of its room that each car would take.
        units: The same in whole units.
        tops: The fewest units that break it, or 0 where the street is too large to convolve.
        tables: For the convolution.
    """

    shares: Floats
    units: Ints
    tops: Ints
    tables: Tables


def blank_threats(limits: int, households: int) -> Threats:
    """Room for this many limits and households."""
    cars = min(households, _MOST_CONVOLVED)
    top = min(max(_UNITS_A_CAR * cars, _FEWEST_UNITS), _MOST_UNITS)
    units = np.zeros((limits, households), np.int64)
    tables = blank_tables(cars, top, with_gradient=False)
    return Threats(np.zeros(units.shape), units, np.zeros(limits, np.int64), tables)


@inlined
def find_threats(
    per_kw: Floats, rooms: Floats, homes: Ints, draws_kw: Floats, threats: Threats
) -> int:
    """List the limits that the cars at `homes` could break, less any that breaks only with another.

    Returns how many there are, or -1 if the base load alone breaks one that the cars would strain.
    """
    shares, found, count = threats.shares, 0, len(homes)
    for limit in range(len(rooms)):
        taken = 0.0
        for car in range(count):
            shares[found, car] = per_kw[limit, homes[car]] * draws_kw[homes[car]]
            taken += shares[found, car]
        if taken <= max(rooms[limit], 0.0):
            continue
        if rooms[limit] <= 0.0:
            return -1
        for car in range(count):
            shares[found, car] /= rooms[limit]
        found = _admit(shares, found, count)
    for threat in range(found):
        total = 0.0
        for car in range(count):
            total += shares[threat, car]
        top = max(int(_UNITS_A_CAR * count / total), _FEWEST_UNITS)
        threats.tops[threat] = top if top <= _MOST_UNITS and count <= _MOST_CONVOLVED else 0
        for car in range(count):
            threats.units[threat, car] = math.ceil(min(shares[threat, car], 2.0) * (top - 1))
    return found


@inlined
def _admit(shares: Floats, new: int, count: int) -> int:
    """Add row `new` to those before it, keeping only rows that no other row covers."""
    kept = 0
    for old in range(new):
        above = below = False
        for car in range(count):
            above |= shares[new, car] > shares[old, car]
            below |= shares[new, car] < shares[old, car]
        if not above:
            return new  # and nothing was dropped, since no old row covers another
        if below:
            for car in range(count):
                shares[kept, car] = shares[old, car]
            kept += 1
    for car in range(count):
        shares[kept, car] = shares[new, car]
    return kept + 1


@subroutine
def chance_of_breaking(
    graph: Graph,
    sheet: Floats,
    fields: Floats,
    threats: Threats,
    found: int,
    enough: float,
    exact: bool | None,
) -> float:
    """The sum of each limit's chance of breaking, on a coupled sheet. It stops past `enough`.

    `exact` is None if every limit can be convolved: the approximations are then not compiled.
    """
    tilted, risk = True, 0.0
    for threat in range(found):
        if tilted:
            for car in range(len(graph.branches)):
                sheet[FIELD, car] = fields[car]
            pass_messages(graph, sheet)
        shares, top = threats.shares[threat], threats.tops[threat]
        tilted = False
        if exact is not None:
            tilted = exact and not top
            if tilted:
                risk += normal_cdf(-saddlepoint(graph, sheet, shares, 1.0, 0.0))
            elif not exact:
                mean, variance = moments(graph, sheet, shares, np.bool_(False))
                risk += normal_cdf((mean - 1.0) / math.sqrt(variance + 1e-100))
        if top and (exact is None or exact):
            risk += convolve(graph, sheet, threats.units[threat], top, threats.tables)
        if risk > enough:
            break
    return risk
