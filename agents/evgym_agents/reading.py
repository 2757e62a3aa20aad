"""Reading observations in kernels, and the one decoder of their cars."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evgym import PublicFacts
from evgym.core.jit import inlined, lean_kernel
from evgym.crf.graph import Floats

Record = Any
"""An element of a record array. Its fields are attributes, and a kernel passes it as a pointer."""

_BLOCK = np.dtype((np.record, [("start", np.int64), ("scale", np.float64)]))
_BLOCKS = (
    *("time_of_day", "day_of_week", "has_last", "base_load_kw", "wholesale_price", "cap_balance"),
    *("last_ev_load_kw", "last_prices", "last_charging", "energy_needed_kwh", "time_left_hours"),
)
_NUMBERS = ("limit_kw", "ceiling", "reference", "slot_hours", "slots", "mean_charger_kw")
_STREET = np.dtype((np.record, [(x, float) for x in _NUMBERS] + [(x, _BLOCK) for x in _BLOCKS]))


def pack_facts(facts: PublicFacts, least_reference: float = 0.0) -> np.ndarray:
    """An array of one record, with the street's constants and its observation's blocks.

    Its `reference` is the reference price as a share of the ceiling.
    """
    layout, ceiling = facts.layout, facts.tariff.price_ceiling
    reference = max(facts.tariff.reference_price / ceiling, least_reference)
    numbers = facts.grid.limit_kw, ceiling, reference, facts.slot_hours, facts.slots
    blocks = [(layout.slices.get(x, slice(0, 0)).start, layout.scales.get(x, 0)) for x in _BLOCKS]
    return np.array([(*numbers, facts.charger_kw.mean(), *blocks)], _STREET)


@inlined
def entry(seen: NDArray[np.float32], block: Record, index: int = 0) -> Any:
    """An entry of one of an observation's blocks, in its real units."""
    return seen[block.start + index] * block.scale


class Need(NamedTuple):
    """What a car needs: numbers for one car, or arrays of copies by households.

    Attributes:
        hours: The hours of charging that it still needs.
        hours_left: The hours until it leaves; 0 if it is away or has no deadline.
        slots: `hours` in slots.
        slots_left: `hours_left` in whole slots: at least 1, but 0 if it needs nothing.
        urgency: `slots` over `slots_left`, at most 1.
        draw_kw: What it would draw in the coming slot.
    """

    hours: Any
    hours_left: Any
    slots: Any
    slots_left: Any
    urgency: Any
    draw_kw: Any


@inlined
def read_need(seen: NDArray[np.float32], here: Record, home: int, charger_kw: float) -> Need:
    """The need of one household's car."""
    kwh, hours = entry(seen, here.energy_needed_kwh, home), entry(seen, here.time_left_hours, home)
    if kwh <= 0:
        return Need(0.0, hours, 0.0, 0.0, 0.0, 0.0)
    slots, left = kwh / (charger_kw * here.slot_hours), max(np.rint(hours / here.slot_hours), 1.0)
    draw_kw = charger_kw * min(slots, 1.0)
    return Need(kwh / charger_kw, hours, slots, left, min(slots / left, 1.0), draw_kw)


def read_needs(rows: NDArray[np.float32], packed: np.ndarray, charger_kw: Floats) -> Need:
    """The needs of all cars, from observations in C order that show them, and `pack_facts`."""
    planes = np.empty((len(Need._fields), len(rows), len(charger_kw)))
    _read_needs(rows, packed, charger_kw, planes)
    return Need._make(planes)


@lean_kernel
def _read_needs(rows: np.ndarray, packed: np.ndarray, charger_kw: Floats, planes: Floats) -> None:
    for copy in range(len(rows)):
        for home in range(len(charger_kw)):
            for plane, value in enumerate(read_need(rows[copy], packed[0], home, charger_kw[home])):
                planes[plane, copy, home] = value
