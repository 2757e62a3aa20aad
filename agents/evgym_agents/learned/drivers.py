"""What each driver will pay, estimated from their answers as the planner does it."""

import numpy as np

from evgym import PublicFacts
from evgym_agents.planner import beliefs
from evgym_agents.reading import pack_facts, read_needs


class DriverEstimates:
    """Follows a batch of streets, and learns from each offer that a waiting car takes or leaves.

    Args:
        facts: The public facts of a street with `visibility="connected"`.
        copies: The number of streets in a batch.
        known: The `willingness` of some other street's drivers, whose mean and spread are the
            first guess. Without it, the first guess is vague.
    """

    def __init__(self, facts: PublicFacts, copies: int, known: np.ndarray | None = None) -> None:
        self._facts, self._packed = facts, pack_facts(facts)
        self._beliefs = beliefs.prior(copies, facts.households, self._packed[0].reference)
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
        beliefs.observe(facts, rows, self.urgencies, self._beliefs, self._noises)
        needs = read_needs(rows, self._packed, facts.charger_kw)
        self.urgencies = np.minimum(needs.hours / np.maximum(needs.hours_left, facts.slot_hours), 1)
