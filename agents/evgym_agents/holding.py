"""Posting, slot by slot, a list of prices that is drawn up once a day or once an hour."""

from collections.abc import Callable

import numpy as np

from evgym import PublicFacts
from evgym.daily import Timetable


class HeldLists:
    """Each copy's standing list, renewed when the `Timetable` says so and as an episode starts."""

    def __init__(self, facts: PublicFacts, prices_per_day: int = 24) -> None:
        self._facts, self._timetable = facts, Timetable(facts, prices_per_day)
        self._lists: np.ndarray | None = None

    def post(
        self, observations: np.ndarray, draw_up: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """The coming slot's actions. `draw_up` gives a new list for each observation."""
        facts, timetable, copies = self._facts, self._timetable, len(observations)
        hours = facts.layout.read(observations, "time_of_day")[:, 0]
        slots = np.rint(hours / facts.slot_hours).astype(np.intp)
        due = timetable.is_due(slots) | (facts.layout.read(observations, "has_last")[:, 0] == 0)
        if self._lists is None or due.any():
            new = draw_up(observations).reshape(copies, timetable.parts, -1)
            held = new if self._lists is None else self._lists
            self._lists = np.where(due[:, None, None], new, held)
        return np.asarray(self._lists[np.arange(copies), timetable.part(slots)])
