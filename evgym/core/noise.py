"""Gaussian noise that is correlated along the graph (eq. 25), through a sparse Cholesky factor."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from evgym.core.draws import NOISE, columns, normal_pair
from evgym.core.graph import Edge, eliminate
from evgym.core.jit import inlined
from evgym.core.structs import Struct
from evgym.errors import InputError


def factorise(
    households: int, edges: Sequence[Edge], correlations: NDArray[np.float64]
) -> tuple[NDArray[np.uint32], NDArray[np.float32]]:
    """Factor I + r·adjacency, for each correlation r.

    Returns:
        The factor's entries as (row, column) pairs, in an order that lets `draw_noise` apply them
        in place, and their values with one row for each correlation. A forest has one entry for
        each household and one for each edge.

    Raises:
        InputError: A covariance is not positive definite.
    """
    matrix = {(household, household): np.ones_like(correlations) for household in range(households)}
    matrix |= {(min(edge), max(edge)): correlations for edge in edges}
    entries: list[Edge] = []
    values = []
    for household, linked in eliminate(households, edges):
        pivot = matrix.pop((household, household))
        if pivot.min() < 1e-9:
            raise InputError(
                f"behaviour.correlation: {correlations.max():g} on every edge makes a covariance "
                "that is not positive definite; lower it, or give households fewer edges"
            )
        root = np.sqrt(pivot)
        column = [matrix.pop((min(household, row), max(household, row))) / root for row in linked]
        for i, a in enumerate(linked):
            for b, value in zip(linked[i:], column[i:], strict=True):
                matrix[a, b] = matrix.get((a, b), 0.0) - column[i] * value
        entries += [(row, household) for row in (household, *linked)]
        values += [root, *column]
    return np.array(entries[::-1], np.uint32), np.array(values[::-1], np.float32).T.copy()


@functools.lru_cache(maxsize=2)  # one for a behaviour's `check`, and one for its `Noise`
def shared_factors(
    households: int, edges: tuple[Edge, ...], correlations: tuple[float, ...]
) -> tuple[NDArray[np.uint32], NDArray[np.float32]]:
    """What `factorise` gives, kept for the next caller."""
    return factorise(households, edges, np.array(correlations))


class Noise(Struct):
    """A world's noise, under a correlation for each slot of a cycle.

    Attributes:
        entries: The Cholesky factor's entries, as `factorise` gives them.
        values: Their values, with a row for each different correlation.
        rows: The row of `values` for each slot of the cycle.
        draws: The last slot's noise, with a row a household.
    """

    def __init__(
        self,
        households: int,
        edges: tuple[Edge, ...],
        correlations: NDArray[np.float64],
        width: int,
    ) -> None:
        levels, self.rows = np.unique(correlations, return_inverse=True)
        self.entries, self.values = shared_factors(households, edges, tuple(levels.tolist()))
        self.draws = np.zeros((households + households % 2, width), np.float32)


@inlined
def draw_normals(
    keys: NDArray[np.uint32], slot: int, noise: NDArray[np.float32], start: int, stop: int
) -> None:
    """Fill `noise`, which has an even number of rows, with one slot's independent draws."""
    for pair in range(noise.shape[0] // 2):
        for j in columns(start, stop):
            noise[2 * pair, j], noise[2 * pair + 1, j] = normal_pair(
                keys[0, j], keys[1, j], slot, NOISE + pair
            )


@inlined
def draw_noise(noise: Noise, keys: NDArray[np.uint32], slot: int, start: int, stop: int) -> None:
    """Fill `noise.draws` with one slot's correlated noise of unit variance."""
    draws, entries, values = noise.draws, noise.entries, noise.values
    level = noise.rows[slot % len(noise.rows)]
    draw_normals(keys, slot, draws, start, stop)
    for entry in range(len(entries)):
        row, column, value = entries[entry, 0], entries[entry, 1], values[level, entry]
        if row == column:
            for j in columns(start, stop):
                draws[row, j] *= value
        else:
            for j in columns(start, stop):
                draws[row, j] += value * draws[column, j]
