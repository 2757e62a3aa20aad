"""The CRF of cars with deadlines: its features, its prior, and its online update."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evgym import PublicFacts
from evgym.core.jit import lean_kernel
from evgym.crf.graph import Floats, Ints
from evgym_agents.crf_ahead.memory import HOURS, marginal, remember
from evgym_agents.crf_ahead.settings import AheadSettings
from evgym_agents.crf_pricer import PLUS, Learner
from evgym_agents.crf_pricer.objective import Demand, blank_demands
from evgym_agents.crf_pricer.weights import Weights, field, multiply, of_copy
from evgym_agents.reading import Need

_PRICE, _LEVEL, _URGENCY, _FORCED, _HOURS_NEEDED, _ALTERNATIVE, _EDGE = range(7)

# What each feature adds to the most that a driver will pay: the first guess, its deviation for all
# drivers together, and each one's own. They are in reference prices, but for the two features that
# are prices themselves.
_PRIORS = {
    _PRICE: (-1.0, 0.11, 0.03),
    _LEVEL: (0.0, 0.46, 0.17),
    _URGENCY: (0.95, 0.32, 0.3),
    _FORCED: (0.0, 0.16, 0.03),
    _HOURS_NEEDED: (0.0, 0.06, 0.03),
    _ALTERNATIVE: (0.2, 0.3, 0.03),
}
_PRICE_MEMORY_DAYS = 5


def usual_price(facts: PublicFacts) -> float:
    """The reference price, or where that is next to nothing a tenth of the ceiling."""
    return max(facts.tariff.reference_price, 0.1 * facts.tariff.price_ceiling)


class _Sight(NamedTuple):
    slot_hours: float
    reference: float
    car_state: bool
    price_memory: bool


class DriverModel(Learner):
    """`crf-plus`'s learner, with each car's state as features. Prices are shares of the ceiling.

    Attributes:
        coming: The CRF of each copy's cars in the slot last described.
    """

    def __init__(self, facts: PublicFacts, settings: AheadSettings) -> None:
        self._facts, self._ahead = facts, settings
        self._reference = usual_price(facts) / facts.tariff.price_ceiling
        shown = settings.car_state, settings.price_memory
        self._sight = _Sight(float(facts.slot_hours), self._reference, *shown)
        learning = PLUS.replace(neighbours=settings.neighbours, harmonics=0, change_detection=False)
        super().__init__(facts.households, facts.edges, 1.0, learning)

    def reset(self, copies: int = 1) -> None:
        super().reset(copies)
        self.coming = blank_demands(copies, self.households, len(self.edges))
        self._features = np.zeros((copies, self.households, len(self.prior.shared)))
        self._present = np.zeros((copies, self.households))
        self._posted = np.full((copies, self._facts.action_size, HOURS), self._reference)
        self._seen, self._hours = np.zeros((copies, HOURS + 1)), np.full(copies, -1.0)

    def observe(self, has_last: NDArray[np.bool_], prices: Floats, charging: Floats) -> None:
        """Learn from the answers to the last prices, one a group, in the slot last described."""
        most = _PRICE_MEMORY_DAYS / min(self._facts.slot_hours, 1)
        # Drivers remember nothing of another episode.
        self._seen[~has_last], self._posted[~has_last] = 0, self._reference
        remember(self._posted, self._seen, np.where(has_last, self._hours, -1.0), prices, most)
        self._features[..., _PRICE] += prices.take(self._facts.price_groups, axis=1)
        self._learn(has_last, self._features, self._present, charging)

    def describe(self, hours: Floats, needs: Need) -> Floats:
        """Model the coming slot, which begins at each copy's hour of the day.

        Returns:
            The prices that each car takes half the time: now, and with no slack left.
        """
        self._hours, self._present = hours, (needs.draw_kw > 0).astype(np.float64)
        features, thresholds = self._features, np.zeros((2, *self._present.shape))
        _describe_cars(needs, hours, self._facts.price_groups, self._posted, self._sight, features)
        cars = features, self._present
        _predict(self.batch, *cars, self._reference, self._gains, self.coming, thresholds)
        return thresholds

    def _personal_priors(self) -> list[tuple[float, ...]]:
        priors = self._ahead.sharpness * np.array([_PRIORS[row] for row in sorted(_PRIORS)])
        priors[[_PRICE, _ALTERNATIVE]] /= self._reference
        priors[_URGENCY, 0] *= self._ahead.car_state
        return [tuple(row) for row in priors]


@lean_kernel
def _describe_cars(
    needs: Need, hours: Floats, groups: Ints, posted: Floats, sight: _Sight, features: Floats
) -> None:
    """Write the features, at price 0, of the cars that would draw power."""
    slot_hours, reference, car_state, price_memory = sight
    for copy in range(len(hours)):
        for i in range(len(groups)):
            if needs.draw_kw[copy, i] <= 0:
                continue
            row, later = features[copy, i], needs.slots_left[copy, i] - 1
            needed = math.ceil(needs.slots[copy, i] * (1 - 1e-5))  # as float32 has it
            row[_PRICE], row[_LEVEL], row[_ALTERNATIVE], row[_EDGE] = -reference, 1.0, 0.0, 0.0
            if car_state:
                row[_URGENCY] = needs.urgency[copy, i] ** 2
                row[_FORCED] = needed > max(later, 0.0)
                row[_HOURS_NEEDED] = math.sqrt(needed * slot_hours) * (needed <= later)
            if price_memory and 0 < needed <= later:
                stay = (hours[copy] + slot_hours, later * slot_hours, needed * slot_hours)
                row[_ALTERNATIVE] = marginal(posted[copy, groups[i]], *stay) - reference


@lean_kernel
def _predict(
    batch: Weights,
    features: Floats,
    present: Floats,
    reference: float,
    parts: Floats,
    demands: Demand,
    thresholds: Floats,
) -> None:
    """Write the CRF and the thresholds of the cars present. Two rows of `parts` are scratch."""
    shared_part, own_part = parts[0], parts[1]
    for copy in range(len(present)):
        weights, doubt = of_copy(batch, copy), demands.doubt[copy]
        for i in range(present.shape[1]):
            if not present[copy, i]:
                continue
            row, forced = features[copy, i], 0.0
            offset = demands.offsets[copy, i] = field(weights, i, row)
            slope = demands.slopes[copy, i] = weights.shared[_PRICE] + weights.own[i, _PRICE]
            doubt[i, 0] = multiply(weights.shared_covariance, row, shared_part)
            doubt[i, 0] += multiply(weights.own_covariance[i], row, own_part)
            doubt[i, 1] = shared_part[_PRICE] + own_part[_PRICE]
            doubt[i, 2] = weights.shared_covariance[0, 0] + weights.own_covariance[i, 0, 0]
            for a in (_LEVEL, _URGENCY, _FORCED):
                forced += weights.shared[a] + weights.own[i, a]
            thresholds[0, copy, i] = min(max(-offset / slope, 0.0), 1.0)
            thresholds[1, copy, i] = min(max(reference - forced / slope, 0.0), 1.0)
        for e in range(len(weights.edge)):
            demands.couplings[copy, e] = weights.edge[e] + weights.shared[_EDGE]
