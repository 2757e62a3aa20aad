"""How the neighbourhood's base load falls to its homes.

A home's share goes by exp(`home_spread`·a + `slot_spread`·z). The standard normal `a` is drawn for
the episode, and `z` wanders from slot to slot. The shares add up to 1, so the total is the grid's.
"""

import math

import numpy as np
from numpy import float32, uint64
from numpy.typing import NDArray

from evgym.core.draws import CONDITIONS, normal_pair
from evgym.core.jit import inlined
from evgym.core.structs import Struct
from evgym.feeder.settings import FeederSettings

_HOMES = CONDITIONS + 1  # the stream's first counter is the whole day's
_CUTOFF = 3.0  # deviations; a lognormal tail is heavier than any meter shows


class Shares(Struct):
    """Every copy's homes, with a row a copy.

    Attributes:
        kept: How much of its wandering a home keeps from one slot to the next.
        size: Each home's `a`.
        wander: Each home's `z`.
        weight: Each home's share, before the shares are made to add up.
    """

    def __init__(
        self, settings: FeederSettings, slot_hours: float, copies: int, homes: int
    ) -> None:
        memory = settings.slot_memory_hours
        self.home_spread, self.slot_spread = settings.home_spread, settings.slot_spread
        self.kept = math.exp(-slot_hours / memory) if memory else 0.0
        even = homes + homes % 2  # draws come in pairs
        self.size, self.wander, self.weight = np.zeros((3, copies, even), np.float32)


@inlined
def share_out(
    shares: Shares,
    keys: NDArray[np.uint32],
    j: int,
    slot: int,
    total_kw: float,
    base_kw: NDArray[np.float64],
) -> None:
    """Move copy `j` on to `slot`, and write each home's `base_kw` in it."""
    size, wander, weight = shares.size[j], shares.wander[j], shares.weight[j]
    home_spread, slot_spread = float32(shares.home_spread), float32(shares.slot_spread)
    key0, key1, kept = keys[0, j], keys[1, j], float32(shares.kept)
    half = len(size) // 2
    for h in range(half):
        weight[h], weight[uint64(half + h)] = normal_pair(key0, key1, slot, _HOMES + h)
    if slot == 0:
        for h in range(half):
            size[h], size[half + h] = normal_pair(key0, key1, 0, _HOMES + half + h)
        kept = float32(0)
    fresh = np.sqrt(float32(1) - kept * kept)
    most = float32(_CUTOFF) * np.sqrt(home_spread * home_spread + slot_spread * slot_spread)
    for h in range(uint64(len(size))):
        wander[h] = kept * wander[h] + fresh * weight[h]
        weight[h] = _exp(min(home_spread * size[h] + slot_spread * wander[h], most))
    whole = 0.0
    for h in range(uint64(len(base_kw))):
        whole += weight[h]
    factor = total_kw / whole
    for h in range(uint64(len(base_kw))):
        base_kw[h] = factor * weight[h]


@inlined
def _exp(value: float32) -> float32:
    """Near enough, as (1 + x/256)^256: libm's does not vectorise, and differs between systems."""
    power = float32(1) + value * float32(1 / 256)
    for _ in range(8):
        power *= power
    return power
