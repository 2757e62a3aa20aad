"""Finding where one agent's verdict turns, with few comparisons."""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from evgym_experiments.results.scores import Scores

MOST_UNMET = 0.01
"""The share of the energy needed that may go unmet: prices can keep ε by keeping cars off."""

_FIRST_STRIDE = 8  # in rungs, or about a seventh
_CHECKS = (0.9, 1.1, 1.5)  # the answer's multiples, from harder to easier


class Grade(enum.IntEnum):
    """How an agent fared at one value. `SHORT` and `CLEAR` hold over the whole 95% intervals."""

    REFUSED, SHORT, UNDECIDED, MET, CLEAR = range(5)


def grade(run: Scores, name: str) -> Grade:
    """The goal is met if the verdict on ε is `kept`, and little energy is unmet."""
    if name not in run.agents:
        return Grade.REFUSED
    verdict, rate, *_ = run.judgements[name]
    unmet = np.array(run.agents[name].metrics["unmet_share"]) * run.facts.has_sessions
    too_much, surely, perhaps = unmet > MOST_UNMET
    if verdict == "kept" and not too_much:
        return Grade.MET if perhaps or rate.high > run.scenario.grid.risk else Grade.CLEAR
    return Grade.SHORT if verdict == "broken" or surely else Grade.UNDECIDED


@dataclass(frozen=True)
class Turn:
    """Where a verdict turns.

    Attributes:
        value: The hardest value that meets the goal, if the next was played and does not.
        low: The range's lower end; None if the search's own range has none.
        high: Its upper end. One end is shown to fall short, and the other to be clear.
        grades: Every value that was tried, from the hardest.
    """

    value: float | None
    low: float | None
    high: float | None
    grades: dict[float, Grade]


def ladder(low: float, high: float) -> list[float]:
    """Round numbers that are 1% to 2.5% apart, with both ends."""
    tens = [*range(100, 200, 2), *range(200, 500, 5), *range(500, 1000, 10)]
    powers = range(math.floor(math.log10(low)) - 2, math.ceil(math.log10(high)))
    values = (float(f"{x}e{power}") for power in powers for x in tens)
    return sorted({low, high, *(x for x in values if low < x < high)})


def find_turn(rungs: list[float], start: float, play: Callable[[float], Grade]) -> Turn:
    """Search `rungs`, which run from the hardest to the easiest, from the one nearest `start`."""
    grades: dict[int, Grade] = {}

    def visit(value: float) -> None:
        rung = int(np.abs(np.subtract(rungs, value)).argmin())
        if rung not in grades:
            grades[rung] = play(rungs[rung])

    def edge(wanted: Grade) -> int:
        """The first rung with that grade, by strides that double and then by halving."""
        stride = _FIRST_STRIDE
        while True:
            first = min((x for x in grades if grades[x] >= wanted), default=len(rungs))
            before = max((x for x in grades if x < first), default=-1)
            if first - before == 1:
                return first
            rung = (before + first) // 2
            if before < 0:
                rung = max(first - stride, 0)
            elif first == len(rungs):
                rung = min(before + stride, first - 1)
            visit(rungs[rung])
            stride *= 2

    visit(start)
    met, tried = edge(Grade.MET), 0
    # Halving takes it on trust that the verdict moves one way, so look to either side too.
    while tried < len(grades) and 0 < met < len(rungs):
        tried = len(grades)
        for factor in _CHECKS:
            visit(rungs[met] * (factor if rungs[0] < rungs[-1] else 2 - factor))
        ends = edge(Grade.UNDECIDED) - 1, edge(Grade.CLEAR)
        met = edge(Grade.MET)
    by_value = {rungs[x]: grades[x] for x in sorted(grades)}
    if met == len(rungs) or not grades.get(met - 1):
        return Turn(None, None, None, by_value)
    hard, easy = (rungs[x] if grades.get(x) else None for x in ends)
    return Turn(rungs[met], *((hard, easy) if rungs[0] < rungs[-1] else (easy, hard)), by_value)
