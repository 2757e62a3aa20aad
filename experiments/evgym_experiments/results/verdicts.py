"""The verdict on ε: whether an agent kept overloads under the share of slots that is allowed."""

import bisect
import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evgym import InputError, PublicFacts
from evgym_experiments.results.intervals import Interval, rate_interval

Verdict = Literal["kept", "broken", "undecided"]

TOLERANCE = 0.25
"""How far above ε, as a share of it, a rate still counts as keeping it.

Without one, an agent that runs at exactly ε, as the best should, could never be decided.
"""

_MOST_EPISODES = 10**12


class Judgement(NamedTuple):
    """A verdict with its grounds.

    Attributes:
        verdict: `kept`, `broken` or `undecided`.
        rate: The share of slots that broke a limit, with its 95% interval.
        multiple: That share over ε.
        more_episodes: If undecided, about how many more would decide it, were they like these.
    """

    verdict: Verdict
    rate: Interval
    multiple: float
    more_episodes: int | None = None


def first_judged_slot(facts: PublicFacts) -> int:
    """Until the first notice runs out, no price is the agent's, and so no overload is."""
    return facts.notice_slots


def judged_slots(facts: PublicFacts) -> int:
    """How many of an episode's slots are judged."""
    return facts.slots - first_judged_slot(facts)


def verdict(rate: Interval, risk: float, tolerance: float = TOLERANCE) -> Verdict:
    """`kept` if the interval ends within the tolerance of ε; else `broken` if it starts above ε."""
    if rate.high <= (1 + tolerance) * risk:
        return "kept"
    return "broken" if rate.low > risk else "undecided"


def judge(rates: ArrayLike, facts: PublicFacts, tolerance: float = TOLERANCE) -> Judgement:
    """Judge an agent against the scenario's ε.

    Args:
        rates: For each episode, its sum of `info["cost"]` over `judged_slots(facts)`.
        facts: The scenario's public facts.
        tolerance: See `TOLERANCE`.
    """
    sample, risk = np.asarray(rates, dtype=float), facts.grid.risk
    rate = rate_interval(sample, judged_slots(facts), facts.slot_hours)
    found, more = verdict(rate, risk, tolerance), None
    if found == "undecided" and (needed := _episodes_to_decide(sample, facts, tolerance)):
        more = _rounded_up(needed - sample.size)
    return Judgement(found, rate, rate.mean / risk, more)


def fewest_episodes(facts: PublicFacts, tolerance: float = TOLERANCE) -> int:
    """How many episodes it takes for an agent that never overloads to be called `kept`."""
    return _episodes_to_decide(np.zeros(1), facts, tolerance) or _MOST_EPISODES


def check_tolerance(tolerance: float) -> float:
    """The tolerance, if it is one.

    Raises:
        InputError: It is not.
    """
    if isinstance(tolerance, bool) or not isinstance(tolerance, int | float):
        raise InputError(f"risk_tolerance: must be a number, but is {tolerance!r}.")
    if not 0 <= tolerance <= 1:
        raise InputError(
            f"risk_tolerance: is a share of ε from 0 to 1, such as {TOLERANCE}, but is {tolerance}."
        )
    return float(tolerance)


def _episodes_to_decide(sample: np.ndarray, facts: PublicFacts, tolerance: float) -> int | None:
    def decided(episodes: int) -> bool:
        rate = rate_interval(sample, judged_slots(facts), facts.slot_hours, episodes=episodes)
        return verdict(rate, facts.grid.risk, tolerance) != "undecided"

    counts = range(sample.size + 1, _MOST_EPISODES)
    first = bisect.bisect_left(counts, True, key=decided)
    return counts[first] if first < len(counts) else None


def _rounded_up(count: int) -> int:
    """To two figures: it rests on a rate that is itself in doubt."""
    step = int(10 ** max(len(str(count)) - 2, 0))
    return math.ceil(count / step) * step
