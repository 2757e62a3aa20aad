"""Regret (eq. 4) against the bound of Proposition 1."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

import evgym
from evgym.behaviours.true_crf import TrueCRF
from evgym_agents.crf_pricer import PAPER
from evgym_experiments.paper.learning import Floats, Record, learn, record_episode

HORIZONS = (125, 250, 500, 1000, 2000, 4000)

# The proof starts the weights at 0, and the pricer's settings want a negative start.
_FROM_ZERO = PAPER.replace(initial_slope=-1e-12)
_NEVER_HOURS = 1e9


@dataclass(frozen=True)
class Regret:
    """One value for each of `HORIZONS`.

    Attributes:
        bound: Eq. 12.
        proof_step: The regret with the step that the proof picks for that horizon.
        fixed_step: The regret with the step of the paper's experiments.
    """

    bound: Floats
    proof_step: Floats
    fixed_step: Floats


def measure_regret(scenario: evgym.Scenario, seed: int) -> Regret:
    """Regret at price 1 in a `crf` world that stands still.

    With jumps, any tracker soon beats the best fixed weights, and regret says little.
    """
    days = math.ceil(max(HORIZONS) / scenario.slots_per_day)
    still = scenario.override({"days": days, "hours_between_jumps": _NEVER_HOURS})
    record = record_episode(still, "constant", seed)
    radius = _largest_norm(still)
    squared_gradient = still.households + len(record.facts.edges)  # Mρ₀² + N_e, with ρ₀ = 1
    fixed_losses = -record.log_likelihoods(learn(record, _FROM_ZERO, max(HORIZONS))[0])
    rows = []
    for slots in HORIZONS:
        root = math.sqrt(2 * squared_gradient * slots)
        weights, _ = learn(record, _FROM_ZERO.replace(step_size=radius / root), slots)
        best = least_loss(record, slots, radius)
        proof_loss = -record.log_likelihoods(weights).sum()
        rows.append((radius * root, proof_loss - best, fixed_losses[:slots].sum() - best))
    return Regret(*np.array(rows).T)


def least_loss(record: Record, slots: int, radius: float) -> float:
    """The least total loss of fixed weights with a norm up to `radius`, at a constant price."""
    prices, charging = record.prices[0], record.charging[:slots]
    first, second = record.facts.edges.T
    features = np.hstack([charging * prices, charging[:, first] * charging[:, second]]).mean(axis=0)
    nobody = np.zeros(len(prices))

    def mean_loss(weights: Floats) -> tuple[float, Floats]:
        # The loss when nobody charges is log Z, and decisions enter only through their features.
        model = record.model(weights)
        loss = -model.log_likelihood(prices, nobody) - weights @ features
        return loss, model.loss_gradient(prices, nobody) - features

    inside = {"type": "ineq", "fun": lambda w: radius**2 - w @ w, "jac": lambda w: -2 * w}
    best = optimize.minimize(
        mean_loss,
        np.zeros(len(features)),
        jac=True,
        method="SLSQP",
        constraints=inside,
        options={"ftol": 1e-10, "maxiter": 1000},
    )
    return float(best.fun * slots)


def _largest_norm(scenario: evgym.Scenario) -> float:
    """θ₀. The proof needs it to bound the weights' Euclidean norm, not their largest entry."""
    behaviour = scenario.behaviour
    assert isinstance(behaviour, TrueCRF)
    return math.sqrt(
        scenario.households * np.square(behaviour.price_weights).max()
        + len(scenario.graph()) * np.square(behaviour.edge_weights).max()
    )
