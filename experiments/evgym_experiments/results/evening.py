"""Under booking, the price list and the booked load at a few moments of one evening."""

import numpy as np

import evgym

HOURS = (16, 18, 20, 22)
SERIES = {"evening_prices": "last_prices", "evening_booked_kw": "booked_load_kw"}
"""Each series holds a block of the observation, as it was after each of `slots`, end to end."""

_DAY = 9  # the second Wednesday, by when a learner has seen a week


def slots(facts: evgym.PublicFacts) -> list[int]:
    """The slots that begin at `HOURS`; none without booking."""
    day = min(_DAY, facts.slots // facts.slots_per_day - 1)
    return [(24 * day + hour) * facts.slots_per_day // 24 for hour in HOURS if facts.booking_hours]


def read(facts: evgym.PublicFacts, observations: np.ndarray) -> dict[str, np.ndarray]:
    """One episode's series, from its observations after each of `slots`."""
    return {
        key: np.float32(facts.layout.read(observations, x)).ravel() for key, x in SERIES.items()
    }
