"""The households' graph, arranged for message passing."""

from collections import deque
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evgym.core.graph import check_edges
from evgym.core.jit import inlined
from evgym.core.rates import YES_OR_NO
from evgym.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

DIVERGED = 1e12
# Weak loops settle in a few plain sweeps, which damping would only slow down.
_UNDAMPED_SWEEPS = 12
_DAMPING = 0.3


class Graph(NamedTuple):
    """A message schedule, as arrays that kernels can take.

    Attributes:
        links: A row (sender, receiver, edge) for each message: inwards from the leaves, then
            outwards. Rows `k` and `-1 - k` are the two directions of one edge.
        branches: A spanning forest, leaves first, as a row (household, parent, link to the
            parent) for each household. A root's parent is `households` and its link is -1.
        has_loops: Whether one pass over `links` falls short of the exact answer.
        tolerance: On loops, sweeps stop once no message would change by more than this.
        max_sweeps: Or after this many.
    """

    links: Ints
    branches: Ints
    has_loops: bool
    tolerance: float
    max_sweeps: int


class _RatedGraph(NamedTuple):
    links: Ints
    branches: Ints
    has_loops: bool
    tolerance: float
    max_sweeps: int
    rates: tuple[float, ...]


WITH_RATES = len(_RatedGraph._fields)
"""Numba settles `len(graph) == WITH_RATES` for an argument, and compiles only the branch taken."""


def with_rates(graph: Graph, rates: tuple[float, ...]) -> Graph:
    """The graph of households that choose among `rates`."""
    return graph if rates == YES_OR_NO else cast(Graph, _RatedGraph(*graph, rates))


@inlined
def rates_of(graph: Graph) -> tuple[float, ...]:
    """The rate of each label. To a kernel, their number is a constant."""
    if len(graph) == WITH_RATES:
        return graph.rates  # type: ignore[attr-defined]
    return YES_OR_NO


@inlined
def damping(sweep: int) -> float:
    """The share of its change that a message takes in a sweep."""
    return 1.0 if sweep < _UNDAMPED_SWEEPS else 1.0 - _DAMPING


def edge_array(households: int, edges: ArrayLike) -> Ints:
    """Return `edges` as an (E, 2) array of distinct pairs of existing households."""
    if not isinstance(households, int | np.integer) or households < 1:
        raise InputError(f"households must be a whole number of at least 1, not {households!r}.")
    wrong_form = InputError("edges must be pairs of household numbers, such as [[0, 1], [1, 2]].")
    try:
        pairs = np.array(edges, dtype=np.float64)
    except (TypeError, ValueError):
        raise wrong_form from None
    if pairs.size == 0:
        return np.empty((0, 2), dtype=np.int64)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not np.isfinite(pairs).all() or (pairs % 1).any():
        raise wrong_form
    numbers = np.ascontiguousarray(pairs, dtype=np.int64)
    check_edges(households, numbers.tolist())
    return numbers


def arrange(households: int, edges: Ints, tolerance: float = 1e-10, max_sweeps: int = 500) -> Graph:
    """Order the messages so that one pass is exact on a forest."""
    visits, parents = _breadth_first(households, edges)
    rank = np.argsort(visits)
    outer_first = rank[edges[:, 0]] > rank[edges[:, 1]]
    oriented = np.where(outer_first[:, None], edges, edges[:, ::-1])
    order = np.argsort(-rank[oriented[:, 0]], kind="stable")
    inwards = np.column_stack([oriented[order], order])
    links = np.concatenate([inwards, inwards[::-1][:, [1, 0, 2]]])

    in_forest = np.flatnonzero(parents[inwards[:, 0]] == inwards[:, 1])
    link_to_parent = np.full(households, -1)
    link_to_parent[inwards[in_forest, 0]] = in_forest
    branches = np.column_stack([visits, parents[visits], link_to_parent[visits]])[::-1]
    return Graph(
        np.array(links, dtype=np.int64, order="C"),
        np.array(branches, dtype=np.int64, order="C"),
        len(in_forest) < len(edges),
        tolerance,
        max_sweeps,
    )


@inlined
def seat(present: Floats, places: Ints) -> int:
    """Number the households for `restrict`, with the absent last. Returns how many are present."""
    count, back = 0, len(present)
    for i in range(len(present)):
        if present[i]:
            places[i], count = count, count + 1
        else:
            back -= 1
            places[i] = back
    return count


@inlined
def restrict(graph: Graph, places: Ints, count: int, room: Graph) -> Graph:
    """The graph among some households, renumbered, in the arrays of `room`.

    Args:
        graph: The whole.
        places: Each household's new number. Those below `count` are kept.
        count: How many are kept.
        room: A copy of the whole, to write in.
    """
    links, branches, half = room.links, room.branches, len(graph.links) // 2
    kept = 0
    for k in range(half):
        kept += max(places[graph.links[k, 0]], places[graph.links[k, 1]]) < count
    # Branches and inward links are both ordered by their sender, so one walk renumbers both.
    row = link = k = 0
    for branch in range(len(graph.branches)):
        child, place = graph.branches[branch, 0], places[graph.branches[branch, 0]]
        if place < count:
            branches[row, 0], branches[row, 1], branches[row, 2] = place, count, -1
            row += 1
        while k < half and graph.links[k, 0] == child:
            other, back = places[graph.links[k, 1]], 2 * kept - 1 - link
            if max(place, other) < count:
                links[link, 0] = links[back, 1] = place
                links[link, 1] = links[back, 0] = other
                links[link, 2] = links[back, 2] = graph.links[k, 2]
                if k == graph.branches[branch, 2]:
                    branches[row - 1, 1], branches[row - 1, 2] = other, link
                link += 1
            k += 1
    has_loops = False
    if graph.has_loops:
        for branch in range(count):
            link -= branches[branch, 2] >= 0
        has_loops = link > 0
    return Graph(links[: 2 * kept], branches[:count], has_loops, graph.tolerance, graph.max_sweeps)


def _breadth_first(households: int, edges: Ints) -> tuple[Ints, Ints]:
    """The households in the order visited, and each one's parent."""
    neighbours: list[list[int]] = [[] for _ in range(households)]
    for first, second in edges.tolist():
        neighbours[first].append(second)
        neighbours[second].append(first)
    parents = [-1] * households
    visits = []
    for root in range(households):
        if parents[root] >= 0:
            continue
        parents[root] = households
        queue = deque([root])
        while queue:
            household = queue.popleft()
            visits.append(household)
            for neighbour in neighbours[household]:
                if parents[neighbour] < 0:
                    parents[neighbour] = household
                    queue.append(neighbour)
    return np.array(visits), np.array(parents)
