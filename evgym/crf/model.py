"""The CRF as users meet it."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evgym.core.rates import YES_OR_NO, check_rates, in_steps, in_words, nearest_rates
from evgym.crf import messages
from evgym.crf.graph import Floats, arrange, edge_array, with_rates
from evgym.crf.labels import STRONGEST_PULL
from evgym.crf.tails import convolve_load
from evgym.errors import InputError


class Convergence(NamedTuple):
    """How belief propagation ended.

    Attributes:
        exact: The graph is a forest, so the results are exact.
        converged: The messages settled. On loops the results are approximate even so.
        sweeps: Passes made over the messages.
        residual: The largest change, in log-odds, that the last pass asked for.
    """

    exact: bool
    converged: bool
    sweeps: int
    residual: float


class CRF:
    """The chance of each pattern of charging decisions, given the prices (eq. 1 to 3).

    p(b | ρ) ∝ exp(Σ (bias_i + θ_i·ρ_i)·b_i + Σ θ_ij·b_i·b_j). Results are exact on forests. On
    loops they are approximate, and a `RuntimeWarning` says when the messages did not settle.

    Args:
        households: How many (M).
        edges: Pairs of household numbers, from 0.
        price_weights: θ_i, one a household or one for all. Negative means dearer, less often.
        edge_weights: θ_ij, one an edge or one for all.
        bias: An intercept, one a household or one for all. The paper has none.
        rates: The values that each b_i can take, as shares of full power (footnote 1).

    Example:
        >>> model = CRF(2, [[0, 1]], price_weights=[-1.0, -2.0], edge_weights=[0.0])
        >>> model.count_pmf(prices=[0.0, 0.0]).tolist()
        [0.25, 0.5, 0.25]
    """

    def __init__(
        self,
        households: int,
        edges: ArrayLike,
        price_weights: ArrayLike,
        edge_weights: ArrayLike,
        bias: ArrayLike | None = None,
        rates: ArrayLike = YES_OR_NO,
    ) -> None:
        self.edges = edge_array(households, edges)
        self.households = int(households)
        self.price_weights = finite_vector("price_weights", price_weights, self.households)
        self.edge_weights = finite_vector("edge_weights", edge_weights, len(self.edges))
        self.bias = finite_vector("bias", 0.0 if bias is None else bias, self.households)
        self.rates = check_rates(rates)
        self._graph = with_rates(arrange(self.households, self.edges), self.rates)
        if self.rates != YES_OR_NO:
            check_pull("edge_weights", self.edges, self.edge_weights)

    def rate_chances(self, prices: ArrayLike) -> Floats:
        """The chance of each rate, with a row a household."""
        sheet, labels = self._beliefs(prices).sheet, range(len(self.rates))
        everyone: Any = slice(self.households)
        return np.column_stack(
            [messages.chance(self._graph, sheet, everyone, -1, 0, label) for label in labels]
        )

    def marginals(self, prices: ArrayLike) -> tuple[Floats, Floats]:
        """The mean of each b_i, and of each edge's b_i·b_j: with yes or no, the chance of a 1."""
        beliefs = self._beliefs(prices)
        return beliefs.node.copy(), messages.edge_marginals(self._graph, beliefs)

    def count_moments(self, prices: ArrayLike) -> tuple[float, float]:
        """The mean and variance of Σ b_i, with every pair's covariance (eq. 19)."""
        ones = np.ones(self.households)
        mean, variance, _, _ = messages.load_moments(self._graph, self._beliefs(prices), ones)
        return mean, variance

    def count_pmf(self, prices: ArrayLike) -> Floats:
        """The chance that 0, 1, ..., M households charge, in O(M²) time and memory.

        With other rates it is that of Σ b_i, from 0 to its most in the largest step that divides
        all rates. On loops, a spanning forest's distribution is reweighted to `count_moments`.
        """
        step, multiples = in_steps(self.rates)
        if not step:
            raise InputError("count_pmf needs rates in steps of at least 1/100 of the highest.")
        units, top = multiples[1:].repeat(self.households), self.households * int(multiples[-1])
        pmf, _ = convolve_load(self._graph, self._beliefs(prices), units, top, False)
        if not self._graph.has_loops:
            return pmf
        mean, variance = self.count_moments(prices)
        return _match_moments(pmf, mean / step, variance / step**2)

    def log_likelihood(self, prices: ArrayLike, charging: ArrayLike) -> float:
        """The logarithm of p(charging | prices): minus the loss of eq. 5."""
        decisions = check_decisions(charging, self.households, self.rates)
        score = self._fields(prices) @ decisions + self.edge_weights @ self._both(decisions)
        return float(score - messages.log_partition(self._graph, self._beliefs(prices).sheet))

    def loss_gradient(self, prices: ArrayLike, charging: ArrayLike) -> Floats:
        """The loss's gradient in the price weights (eq. 8), followed by the edge weights (9)."""
        decisions = check_decisions(charging, self.households, self.rates)
        node, edge = self.marginals(prices)
        price_part = finite_vector("prices", prices, self.households) * (node - decisions)
        return np.concatenate([price_part, edge - self._both(decisions)])

    def convergence(self, prices: ArrayLike) -> Convergence:
        """Report how belief propagation ends at these prices."""
        beliefs = messages.propagate(self._graph, self._fields(prices), self.edge_weights)
        converged = beliefs.residual <= self._graph.tolerance
        return Convergence(not self._graph.has_loops, converged, beliefs.sweeps, beliefs.residual)

    def _fields(self, prices: ArrayLike) -> Floats:
        return self.bias + self.price_weights * finite_vector("prices", prices, self.households)

    def _both(self, decisions: Floats) -> Floats:
        return decisions[self.edges[:, 0]] * decisions[self.edges[:, 1]]

    def _beliefs(self, prices: ArrayLike) -> messages.Beliefs:
        beliefs = messages.propagate(self._graph, self._fields(prices), self.edge_weights)
        if beliefs.residual > self._graph.tolerance:
            warnings.warn(
                f"Belief propagation did not settle in {beliefs.sweeps} sweeps (residual "
                f"{beliefs.residual:.2g}): the edge weights are too strong for this graph's loops.",
                RuntimeWarning,
                stacklevel=3,
            )
        return beliefs


def finite_vector(name: str, values: ArrayLike, size: int) -> Floats:
    """Return a new array of `size` finite numbers, from that many or from one for all."""
    try:
        vector = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, not {values!r}.") from None
    if vector.shape != (size,):
        if vector.ndim > 0:
            raise InputError(f"{name} has shape {vector.shape}: give {size} numbers, or just one.")
        vector = np.full(size, vector)
    if np.count_nonzero(np.isfinite(vector)) < size:  # quicker than .all()
        raise InputError(f"{name} holds NaN or infinity: give finite numbers.")
    return vector


def check_decisions(charging: ArrayLike, households: int, rates: tuple[float, ...]) -> Floats:
    """Return one of the `rates` a household."""
    decisions = finite_vector("charging", charging, households)
    if rates == YES_OR_NO:
        if np.count_nonzero(decisions * decisions != decisions):
            raise InputError("charging must be 0 or 1 for each household.")
    elif np.isnan(decisions := nearest_rates(decisions, rates)).any():
        raise InputError(f"charging must be one of {in_words(rates)} for each household.")
    return decisions


def check_pull(name: str, edges: ArrayLike, weights: ArrayLike) -> None:
    """Refuse edge weights that are too strong for the messages of several rates."""
    ends = np.array(edges, np.intp).reshape(-1, 2)
    pulls = np.bincount(ends.ravel(), np.broadcast_to(np.abs(weights), len(ends)).repeat(2))
    if pulls.max(initial=0) > STRONGEST_PULL:
        raise InputError(
            f"{name}: with rates, one household's must add up to at most {STRONGEST_PULL:g} in size"
        )


def _match_moments(pmf: Floats, mean: float, variance: float) -> Floats:
    """The distribution nearest to `pmf`, in relative entropy, with this mean and variance."""
    scores = (np.arange(len(pmf)) - mean) / np.sqrt(variance + 1e-12)
    errors = np.stack([scores, scores**2 - 1.0])
    for _ in range(50):
        missed = errors @ pmf
        if np.abs(missed).max() < 1e-12:
            break
        step = -np.linalg.lstsq((errors * pmf) @ errors.T, missed)[0] @ errors
        # Far counts hold almost no mass, so Newton's step is blind to what it does to them.
        pmf = pmf * np.exp(np.clip(step, -2.0, 2.0))
        pmf /= pmf.sum()
    return pmf
