"""A network packed for the sweep.

A branch drops `z1·I[phase] + (z0 − z1)/3 · ΣI`. The first term involves only the homes of one
phase, and the second treats all homes alike. So the network is four trees with the homes as
leaves: one for each phase, and one for the return. In each, branches that feed the same homes
merge, and what is left is made binary. That gives about two nodes a home, however many buses
there are, and each node carries a single current.
"""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from evgym.core.structs import Struct
from evgym.feeder.network import Network

# The rows of the scratch array, by node. The caller fills the first two.
KW, KVAR, VOLTS, V_RE, V_IM, I_RE, I_IM, DROP_RE, DROP_IM = range(9)

_TURNS = np.exp(-2j * np.pi / 3 * np.arange(3))
_RETURN, _NONE = 3, -1
_ABOVE, _RETURN_ABOVE = 2, 3  # in a node's links, after its two children


class Circuit(Struct):
    """What the kernels need. Complex numbers are in two arrays, `_re` and `_im`.

    Branch 0 is the supply and ends at bus 0; branch `b` ends at bus `b`, and its phases are the
    wires from `3 * b`. Nodes are the homes, then the forks, and last an empty one.

    Attributes:
        left: Each fork's first child; `right` is the other.
        above: Each node's parent; `return_above` is a home's second, in the return's tree.
        ohm_re: Each node's impedance.
        idle_re: Each home's voltage with no load.
        carrier: The node whose current each wire carries, beside its `charging_re`.
        branches: The number of branches.
        rated: The branches that have a rating.
        loop_ohm: The impedance from the source to each home and back.
        kw_per_v: For each home, the load there that moves its voltage by a volt.
        rated_kw: For each rated branch, the load that fills one of its phases.
    """

    def __init__(
        self,
        network: Network,
        source_v: float,
        ratings_a: NDArray[np.float64],
        bounds_v: tuple[float, float],
    ) -> None:
        def column(name: str) -> NDArray[np.float64]:
            return np.array([getattr(network.supply, name), *getattr(network.cables, name)])

        z1 = column("r1_ohm") + 1j * column("x1_ohm")
        mutual = (column("r0_ohm") + 1j * column("x0_ohm") - z1) / 3
        parents = [0, *network.cables.from_bus]
        bus, phase = list(network.homes.bus), np.array(network.homes.phase)
        # Charging currents are tiny, so they are held at what the source's voltage drives.
        charging_a = 1e-6j * source_v * column("charging_us")
        for branch in range(len(parents) - 1, 0, -1):
            charging_a[parents[branch]] += charging_a[branch]
        loop_ohm, idle_drop_v = z1 + mutual, z1 * charging_a
        for branch in range(1, len(parents)):
            loop_ohm[branch] += loop_ohm[parents[branch]]
            idle_drop_v[branch] += idle_drop_v[parents[branch]]
        self.branches, self.loop_ohm = len(parents), loop_ohm[bus]
        self.kw_per_v = network.nominal_v / 1000 / np.maximum(abs(self.loop_ohm), 1e-6)
        self.rated = np.flatnonzero(ratings_a)
        self.rated_kw = ratings_a[self.rated] * network.nominal_v / 1000
        forest = _Forest(network, parents, z1.tolist(), mutual.tolist())
        links, ohms, carriers = forest.by_height()
        self.homes, self.nodes = len(bus), len(ohms)
        self.left, self.right, self.above, self.return_above = links.astype(np.uint32, "C")
        self.phase, self.carrier = phase.astype(np.uint32), carriers.astype(np.uint32)
        self.ohm_re, self.ohm_im = _parts(ohms)
        self.idle_re, self.idle_im = _parts((source_v - idle_drop_v[bus]) * _TURNS[phase])
        self.charging_re, self.charging_im = _parts(np.outer(charging_a, _TURNS).ravel())
        self.per_ampere = 1 / ratings_a[self.rated]
        self.lowest_v, self.highest_v = map(float, bounds_v)

    def scratch(self) -> NDArray[np.float64]:
        """Room for one thread."""
        return np.zeros((DROP_IM + 1, self.nodes + 1))


def _parts(values: NDArray[np.complex128]) -> NDArray[np.float64]:
    return np.array([values.real, values.imag])


class _Forest:
    """The four binary trees, grown from the homes toward the source."""

    def __init__(
        self, network: Network, parents: list[int], z1: list[complex], mutual: list[complex]
    ) -> None:
        homes = network.homes
        self._links = [[_NONE] * 4 for _ in homes.bus]
        self._ohms, self._heights = [0j] * len(homes.bus), [0] * len(homes.bus)
        self._carriers = np.full((len(parents), 3), _NONE)
        for tree in range(4):
            fed: list[list[int]] = [[] for _ in parents]
            for home, (bus, phase) in enumerate(zip(homes.bus, homes.phase, strict=True)):
                if tree in (phase, _RETURN):
                    fed[bus].append(home)
            for branch in reversed(range(len(parents))):
                if fed[branch]:
                    node = self._join(deque(fed[branch]), tree)
                    self._ohms[node] += (mutual if tree == _RETURN else z1)[branch]
                    fed[parents[branch]].append(node)
                    if tree != _RETURN:
                        self._carriers[branch, tree] = node

    def _join(self, nodes: deque[int], tree: int) -> int:
        while len(nodes) > 1:
            pair, fork = [nodes.popleft(), nodes.popleft()], len(self._ohms)
            for node in pair:
                is_home = not self._heights[node]
                self._links[node][_RETURN_ABOVE if is_home and tree == _RETURN else _ABOVE] = fork
            self._links.append([*pair, _NONE, _NONE])
            self._ohms.append(0j)
            self._heights.append(1 + max(self._heights[node] for node in pair))
            nodes.append(fork)
        return nodes[0]

    def by_height(self) -> tuple[NDArray[np.intp], NDArray[np.complex128], NDArray[np.intp]]:
        """The links, impedances and carriers, so ordered that a node seldom waits for the last."""
        order = np.argsort(self._heights, kind="stable")
        number = np.append(np.argsort(order), len(order))  # _NONE picks the empty node
        links = number[np.array(self._links)[order].T]
        return links, np.array(self._ohms)[order], number[self._carriers.ravel()]
