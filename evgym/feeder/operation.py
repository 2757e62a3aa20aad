"""A feeder through an episode, for any number of copies: flows, fines and readings."""

from typing import Any

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from evgym.core.accounts import BROKEN, OVERLOAD, REWARD, Books
from evgym.core.draws import columns
from evgym.core.jit import inlined
from evgym.core.observation import BOUND, Block
from evgym.core.settings import Facts
from evgym.core.state import DRAWN
from evgym.core.structs import Struct, method_kernel
from evgym.feeder.base_load import Shares, share_out
from evgym.feeder.circuit import KVAR, KW, VOLTS
from evgym.feeder.model import Feeder
from evgym.feeder.sweep import MOST_SWEEPS, TOLERANCE_V, judge, sweep

INFO_NAMES = ("voltage_v", "loading", "collapsed")
_BLOCKS = ("home_base_load_kw", "last_voltage_v", "last_loading")


def observation_blocks(
    feeder: Feeder, most_base_kw: float
) -> list[tuple[str, int, float, float, float]]:
    """Name, size, scale and bounds of the blocks that a feeder adds at the observation's end."""
    return [
        (_BLOCKS[0], feeder.homes, max(8, most_base_kw / BOUND), -BOUND, BOUND),
        (_BLOCKS[1], feeder.homes, feeder.network.nominal_v, 0, BOUND),
        (_BLOCKS[2], 3 * len(feeder.rated), 1, 0, BOUND),
    ]


class Operation(Struct):
    """Solves each copy's flow once its slot is settled, and holds it to the network's limits.

    Attributes:
        base_kw: Each home's base load in the coming slot, one row a copy.
        voltage_v: Each home's voltage in the last slot.
        loading: The three phases of each rated branch in the last slot.
    """

    def __init__(self, books: Books, facts: Facts) -> None:
        feeder, copies = facts.feeder, books.state.copies
        self.books, self.circuit, self.kvar_per_kw = books, feeder.circuit, feeder.kvar_per_kw
        self.shares = Shares(feeder.settings, facts.slot_hours, copies, feeder.homes)
        self.base_block, self.voltage_block, self.loading_block = (Block(facts, x) for x in _BLOCKS)
        self.base_kw, self.voltage_v = np.zeros((2, copies, feeder.homes))
        self.loading = np.zeros((copies, len(feeder.rated), 3))
        self.collapsed = np.zeros(copies, np.bool_)
        self._scratch: dict[int, NDArray[np.float64]] = {}  # by first copy, so one a thread

    @method_kernel
    def bill_homes(self, prices: NDArray[np.float64], start: int, stop: int) -> None:
        """Before a slot is settled, enter what each home's own base load does to the bill."""
        groups, ledger = self.books.state.groups, self.books.ledger
        for j in range(start, stop):
            even_kw, uneven = ledger.base_load_kw[j] / len(groups), 0.0
            for home in range(len(groups)):
                uneven += prices[groups[home], j] * (self.base_kw[j, home] - even_kw)
            ledger.uneven_bill[j] = uneven

    def close(
        self,
        observations: NDArray[np.float32],
        accounts: NDArray[np.float64],
        coming: int,
        start: int,
        stop: int,
    ) -> None:
        """Add the network to the outcome of the slot before `coming`, if there is one."""
        if start not in self._scratch:
            self._scratch[start] = self.circuit.scratch()
        self._close(self._scratch[start], observations, accounts, coming, start, stop)

    @method_kernel
    def _close(
        self,
        work: NDArray[np.float64],
        observations: NDArray[np.float32],
        accounts: NDArray[np.float64],
        coming: int,
        start: int,
        stop: int,
    ) -> None:
        books, circuit = self.books, self.circuit
        cars, keys = books.state.cars, books.state.keys
        for j in range(start, stop):
            base, voltage_v, loading = self.base_kw[j], self.voltage_v[j], self.loading[j]
            if coming == 0:
                voltage_v[:] = 0.0
                loading[:] = 0.0
                self.collapsed[j] = False
            else:
                for h in columns(0, circuit.homes):
                    work[KW, h] = base[h] + books.chargers_kw[h] * cars[DRAWN, h, uint64(j)]
                    work[KVAR, h] = max(base[h], 0.0) * self.kvar_per_kw
                self.collapsed[j] = collapsed = sweep(circuit, work, TOLERANCE_V, MOST_SWEEPS)
                excess_kw = judge(circuit, work, collapsed, loading)
                for h in columns(0, circuit.homes):
                    voltage_v[h] = work[VOLTS, h]
                accounts[OVERLOAD, j] = books.hours * excess_kw
                accounts[BROKEN, j] = excess_kw > 0
                accounts[REWARD, j] -= books.overload_fine * accounts[OVERLOAD, j]
            share_out(self.shares, keys, j, coming, books.ledger.base_load_kw[j], base)
            _observe(observations, self.base_block, j, base)
            _observe(observations, self.voltage_block, j, voltage_v)
            _observe(observations, self.loading_block, j, loading.flat)

    def readings(self) -> list[NDArray[Any]]:
        """The arrays that `info` is made from."""
        return [self.voltage_v, self.loading, self.collapsed]

    def add_single(self, info: dict[str, Any]) -> None:
        """Put the only copy's last readings into `info`."""
        info["voltage_v"] = self.voltage_v[0].copy()
        info["loading"] = self.loading[0].copy()
        info["collapsed"] = self.collapsed.item()

    def add_batch(self, info: dict[str, Any]) -> None:
        """Put every copy's last readings into `info`."""
        info["voltage_v"] = self.voltage_v.copy()
        info["loading"] = self.loading.copy()
        info["collapsed"] = self.collapsed.copy()


@inlined
def _observe(observations: NDArray[np.float32], block: Block, j: int, values: Any) -> None:
    for k in range(uint64(block.rows)):
        value = values[k] * block.factor
        observations[uint64(block.row) + k, uint64(j)] = min(max(value, -BOUND), BOUND)
