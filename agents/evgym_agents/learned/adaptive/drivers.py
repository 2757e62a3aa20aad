"""What each driver will pay, learned offer by offer from a prior that is the same for all.

The highest price that a driver accepts is linear in four terms: 1, the urgency squared, what
waiting is likely to cost going by past prices, and whether this slot is the last chance. A belief
is a Gaussian over the four weights, updated by moment matching. Prices are shares of the ceiling.
"""

import math

import numpy as np

from evgym.core.jit import inlined
from evgym_agents.learned.columns import HOURS
from evgym_agents.planner.beliefs import normal_cdf

LEVEL, URGENCY, WAITING, LAST_CHANCE, TERMS = range(5)
# A belief's rows are the covariance's, then the mean. A prior has one more, with the noise.
MEAN, NOISE = TERMS, TERMS + 1

_DRIFT = 2e-4  # of the prior's covariance for each offer, so that an old belief can still move
_NOISE_STEP = 0.02
_LEAST_NOISE, _MOST_NOISE = 0.01, 0.3
_MEMORY_DAYS = 5.0
_IMPATIENCE = 0.025  # of the reference price, for each hour of waiting


def vague_prior(reference: float) -> np.ndarray:
    """About the reference price at leisure, and halfway to the ceiling in a hurry."""
    covariance = np.diag([0.15, 0.15, 0.5, 0.15]) ** 2
    rise = (1 - reference) / 4
    return np.vstack([covariance, [reference, rise, 0.3, rise], np.full(TERMS, 0.05)])


@inlined
def top_price(belief: np.ndarray) -> float:
    """What the driver is thought to pay at the last chance."""
    return float(belief[MEAN, LEVEL] + belief[MEAN, URGENCY] + belief[MEAN, LAST_CHANCE])


@inlined
def predict(belief: np.ndarray, terms: np.ndarray, noise: float) -> tuple[float, float]:
    """The mean and deviation of the highest price that a driver will accept."""
    mean = variance = 0.0
    for i in range(TERMS):
        mean += belief[MEAN, i] * terms[i]
        for j in range(TERMS):
            variance += terms[i] * belief[i, j] * terms[j]
    return mean, math.sqrt(max(variance, 0.0) + noise * noise)


@inlined
def chance(mean: float, deviation: float, price: float) -> float:
    """That the price is accepted. The curve is logistic, whose tails allow for a wrong model."""
    return 1 / (1 + math.exp(min(1.7 * (price - mean) / deviation, 50.0)))


@inlined
def learn(
    belief: np.ndarray,
    prior: np.ndarray,
    terms: np.ndarray,
    noise: float,
    price: float,
    charged: bool,
    gains: np.ndarray,
) -> float:
    """Update a belief from one answer, with `gains` as scratch. Returns the street's new noise."""
    mean, deviation = predict(belief, terms, noise)
    sign = 1.0 if charged else -1.0
    score = max(sign * (mean - price) / deviation, -5.0)
    if score > 4:  # as good as certain, so there is nothing to learn
        return noise
    surprise = math.exp(-score * score / 2) / (math.sqrt(2 * math.pi) * normal_cdf(score))
    for i in range(TERMS):
        gains[i] = 0.0
        for j in range(TERMS):
            gains[i] += belief[i, j] * terms[j] / deviation
    shrink = surprise * (surprise + score)
    for i in range(TERMS):
        belief[MEAN, i] += sign * surprise * gains[i]
        for j in range(TERMS):
            belief[i, j] += _DRIFT * prior[i, j] - shrink * gains[i] * gains[j]
    slope = -score * surprise * (noise / deviation) ** 2
    return min(max(noise * (1 + _NOISE_STEP * min(slope, 5.0)), _LEAST_NOISE), _MOST_NOISE)


@inlined
def remember(usual: np.ndarray, slot: int, slot_hours: float, price: float) -> None:
    """Move the `usual` price of an episode's `slot`'s hour towards the price that it had.

    That is about the mean of the last few days. An hour not yet seen is like those that were.
    """
    day, first = divmod(int(slot * slot_hours + 1e-3), HOURS)
    last = min(first + max(int(slot_hours), 1), HOURS)
    rate = min(slot_hours, 1) / min(day + 1, _MEMORY_DAYS)
    for hour in range(first, last if day else HOURS):
        step = max(rate * (hour < last), (day == 0) / (slot + 1))
        usual[hour] += step * (price - usual[hour])


@inlined
def price_of_waiting(
    usual: np.ndarray,
    start: float,
    hours_left: float,
    hours_needed: float,
    reference: float,
    prices: np.ndarray,
    minutes: np.ndarray,
) -> float:
    """The dearest of the cheapest hours that would fill a car from `start` on, at usual prices.

    It looks a day ahead, and is 1 if that holds too few. `prices` and `minutes` are scratch.
    """
    first = int(start + 1e-3)
    hours = min(math.ceil(start + hours_left - 1e-3) - first, HOURS)
    for ahead in range(hours):
        begins = first + ahead
        prices[ahead] = usual[begins % HOURS] + _IMPATIENCE * reference * ahead
        minutes[ahead] = 60 * (min(begins + 1, start + hours_left) - max(begins, start)) + 0.5
    best, wanted = np.float32(1), int(60 * hours_needed)
    for ahead in range(hours):
        price = prices[ahead]
        if price < best:
            found = 0
            for other in range(hours):
                found += minutes[other] * (prices[other] <= price)
            best = price if found >= wanted else best
    return float(best)
