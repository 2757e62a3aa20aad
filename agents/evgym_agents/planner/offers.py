"""Choosing each group's price, given what a kWh sold to each car now is worth."""

import math

import numpy as np

from evgym.core.jit import inlined, kernel
from evgym.crf.graph import Floats, Ints
from evgym_agents.planner.appraisal import Appraisal
from evgym_agents.planner.beliefs import normal_cdf, predict

_PRICE_STEPS = 100
_HOPELESS_SCORE = -3.0  # offers this many deviations too high count as refused
_SURE_SCORE = 4.0
_SAFE_DEVIATIONS = 2.0


@inlined
def _first_step(limit: float, deviation: float, reserve: float, worth: float) -> int:
    """A step below which no price can be the best for a car with a price of its own."""
    lowest = limit - _SURE_SCORE * deviation  # lower prices sell no more
    if (limit - 1.0) / deviation < _HOPELESS_SCORE:
        lowest = max(lowest, reserve / worth)  # and these gain less than a refusal
    return int(min(max(lowest * _PRICE_STEPS - 1, 0), _PRICE_STEPS))


@kernel
def choose_prices(
    beliefs: Floats,
    noises: Floats,
    urgencies: Floats,
    cars: Appraisal,
    groups: Ints,
    crowding: float,
    overload_fine: float,
    prices: Floats,
) -> None:
    """Give each group, in turn, the price with the best expected gain in the headroom left.

    Args:
        beliefs: As in `beliefs`, for each copy and household.
        noises: Each copy's estimate of the thresholds' noise.
        urgencies: Each car's urgency.
        cars: With reserves in shares of the ceiling.
        groups: Each household's group.
        crowding: The cost of load², which spreads the charging out.
        overload_fine: The cost of a kW that may pass the headroom.
        prices: Filled in, as shares of the ceiling, which idle groups keep.
    """
    # Sums over a group's cars, at each price.
    sums = np.empty((4, _PRICE_STEPS + 1))
    gain, mean_kw, variance, possible_kw = sums[0], sums[1], sums[2], sums[3]
    order, reserves, worths = cars.order, cars.reserves, cars.worths
    alone = prices.shape[1] == len(groups)
    for copy in range(len(order)):
        expected_kw = promised_kw = 0.0
        waiting, first, hopeless = False, 0, 0
        for rank, household in enumerate(order[copy]):
            kw = cars.draws_kw[copy, household]
            if kw > 0:
                if not waiting:
                    sums[:], hopeless = 0.0, 0
                waiting = True
                limit, deviation = predict(
                    beliefs[copy, household], noises[copy], urgencies[copy, household]
                )
                if alone:
                    first = _first_step(limit, deviation, reserves[copy, household], worths[copy])
                for step in range(first, _PRICE_STEPS + 1):
                    price = step / _PRICE_STEPS
                    score = (limit - price) / deviation
                    if score < _HOPELESS_SCORE:
                        break
                    chance = 1.0 if score > _SURE_SCORE else normal_cdf(score)
                    gain[step] += chance * kw * (worths[copy] * price - reserves[copy, household])
                    mean_kw[step] += chance * kw
                    variance[step] += chance * (1 - chance) * kw * kw
                    possible_kw[step] += kw
                    hopeless = max(hopeless, step + 1)
            group = groups[household]
            if not waiting or (rank + 1 < len(groups) and groups[order[copy, rank + 1]] == group):
                continue
            best, best_value, best_kw = 0, -np.inf, 0.0
            hopeless = max(hopeless, first)
            for tried in range(first, min(hopeless, _PRICE_STEPS) + 1):
                # Prices that all refuse are worth the same, and the highest wins a tie.
                step = _PRICE_STEPS if tried == hopeless else tried
                kw = mean_kw[step]
                high_kw = min(kw + _SAFE_DEVIATIONS * math.sqrt(variance[step]), possible_kw[step])
                value = gain[step] - crowding * (kw * (2 * expected_kw + kw) + variance[step])
                value -= overload_fine * max(promised_kw + high_kw - cars.headrooms_kw[copy], 0.0)
                if value >= best_value:
                    best, best_value, best_kw = step, value, high_kw
            prices[copy, group] = best / _PRICE_STEPS
            expected_kw += mean_kw[best]
            promised_kw += best_kw
            waiting = False
