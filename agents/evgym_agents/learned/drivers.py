"""What each driver will pay, estimated from their answers as the planner does it."""

import numpy as np

from evgym import PublicFacts
from evgym_agents.planner import beliefs


class DriverEstimates:
    """Follows a batch of streets, and learns from each offer that a waiting car takes or leaves.

    Args:
        facts: The public facts of a street with `visibility="connected"`.
        copies: The number of streets in a batch.
        known: The `willingness` of some other street's drivers, whose mean and spread are the
            first guess. Without it, the first guess is vague.
    """

    def __init__(self, facts: PublicFacts, copies: int, known: np.ndarray | None = None) -> None:
        self._facts = facts
        reference = facts.tariff.reference_price / facts.tariff.price_ceiling
        self._beliefs = beliefs.prior(copies, facts.households, reference)
        if known is not None:
            self._beliefs[..., [beliefs.LEVEL, beliefs.RISE]] = known.mean(axis=0)
            variances = [beliefs.LEVEL_VARIANCE, beliefs.RISE_VARIANCE]
            self._beliefs[..., variances] = known.var(axis=0) + beliefs.FIRST_NOISE**2
        self._noises = np.full(copies, beliefs.FIRST_NOISE)
        self.urgencies = np.zeros((copies, facts.households))

    @property
    def willingness(self) -> np.ndarray:
        """Each street's drivers' `level` and `rise`: they pay up to `level + rise·urgency²`.

        Both are shares of the price ceiling.
        """
        return self._beliefs[..., [beliefs.LEVEL, beliefs.RISE]]

    def observe(self, observations: np.ndarray) -> None:
        """Learn from the answers in the next observation of each street."""
        facts, rows = self._facts, np.ascontiguousarray(observations)
        read = facts.layout.read
        offered = read(rows, "last_prices").take(facts.price_groups, axis=1)
        beliefs.learn(
            self._beliefs,
            self._noises,
            self.urgencies * read(rows, "has_last"),
            offered / facts.tariff.price_ceiling,
            read(rows, "last_charging"),
        )
        hours_left = np.maximum(read(rows, "time_left_hours"), facts.slot_hours)
        hours_needed = read(rows, "energy_needed_kwh") / facts.charger_kw
        self.urgencies = np.minimum(hours_needed / hours_left, 1)
