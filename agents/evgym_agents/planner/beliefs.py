"""What each driver will pay: a probit model, `level + rise·urgency²`, learned offer by offer."""

import math

import numpy as np
from numpy.typing import NDArray

from evgym import PublicFacts
from evgym.core.jit import inlined, lean_kernel
from evgym.crf.graph import Floats

# A belief is a Gaussian over the level and the rise. Prices are shares of the ceiling.
LEVEL, RISE, LEVEL_VARIANCE, COVARIANCE, RISE_VARIANCE = range(5)

_PRIOR_VARIANCE = 0.15**2
_DRIFT_VARIANCE = 1e-6  # per offer, so that an old belief can still move
_NOISE_STEP = 0.02
_NOISE_RANGE = (0.01, 0.5)
FIRST_NOISE = 0.06


def prior(copies: int, households: int, reference: float) -> Floats:
    """Vague beliefs: about the reference price at leisure, halfway to the ceiling in a hurry."""
    belief = [reference, (1 - reference) / 2, _PRIOR_VARIANCE, 0.0, _PRIOR_VARIANCE]
    return np.tile(belief, (copies, households, 1))


@inlined
def normal_cdf(score: float) -> float:
    """Φ."""
    return 0.5 * math.erfc(-score * 0.5**0.5)


@inlined
def predict(belief: Floats, noise: float, urgency: float) -> tuple[float, float]:
    """The mean and deviation of the highest price that a driver will accept."""
    x = urgency * urgency
    doubt = belief[LEVEL_VARIANCE] + x * (2 * belief[COVARIANCE] + x * belief[RISE_VARIANCE])
    return belief[LEVEL] + belief[RISE] * x, math.sqrt(doubt + noise * noise)


def observe(
    facts: PublicFacts,
    rows: NDArray[np.float32],
    urgencies: Floats,
    beliefs: Floats,
    noises: Floats,
) -> None:
    """`learn` from the answers in these observations, of cars that had these urgencies."""
    read, ceiling = facts.layout.read, facts.tariff.price_ceiling
    offered = read(rows, "last_prices").take(facts.price_groups, axis=1) / ceiling
    learn(beliefs, noises, urgencies * read(rows, "has_last"), offered, read(rows, "last_charging"))


@lean_kernel
def learn(
    beliefs: Floats, noises: Floats, urgencies: Floats, prices: Floats, charged: Floats
) -> None:
    """Update from one slot by moment matching. An urgency of 0 marks a car that wanted nothing."""
    for copy in range(len(beliefs)):
        for household in range(beliefs.shape[1]):
            belief, urgency = beliefs[copy, household], urgencies[copy, household]
            if urgency <= 0:
                continue
            mean, deviation = predict(belief, noises[copy], urgency)
            sign = 2 * charged[copy, household] - 1
            score = max(sign * (mean - prices[copy, household]) / deviation, -5.0)
            surprise = math.exp(-score * score / 2) / (math.sqrt(2 * math.pi) * normal_cdf(score))
            x = urgency * urgency
            level_gain = (belief[LEVEL_VARIANCE] + x * belief[COVARIANCE]) / deviation
            rise_gain = (belief[COVARIANCE] + x * belief[RISE_VARIANCE]) / deviation
            shrink = surprise * (surprise + score)
            belief[LEVEL] += sign * surprise * level_gain
            belief[RISE] += sign * surprise * rise_gain
            belief[LEVEL_VARIANCE] += _DRIFT_VARIANCE - shrink * level_gain * level_gain
            belief[COVARIANCE] -= shrink * level_gain * rise_gain
            belief[RISE_VARIANCE] += _DRIFT_VARIANCE - shrink * rise_gain * rise_gain
            # The noise is shared by all drivers, and climbs the same likelihood.
            slope = -score * surprise * (noises[copy] / deviation) ** 2
            noise = noises[copy] * math.exp(_NOISE_STEP * min(slope, 5.0))
            noises[copy] = min(max(noise, _NOISE_RANGE[0]), _NOISE_RANGE[1])
