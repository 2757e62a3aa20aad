"""The small print under a table, the same in the terminal, a notebook and the report."""

import math
from collections.abc import Iterator

from evgym_experiments.report import marks, wording
from evgym_experiments.report.wording import printable
from evgym_experiments.results.scores import BASELINE, Scores
from evgym_experiments.results.verdicts import first_judged_slot


def legend(comparison: Scores) -> Iterator[str]:
    """How to read the figures, the verdicts and the marks."""
    if len(comparison.seeds) == 1:
        yield "One episode gives no intervals, and so no verdict on ε. See --episodes."
    else:
        yield "Means an episode, with 95% intervals. Return is profit less the penalties."
        yield verdict_rule(comparison)
    if any(agent.reference for agent in comparison.agents.values()):
        yield marks.REFERENCE_NOTE


def verdict_rule(comparison: Scores) -> str:
    """The rule, with its tolerance."""
    highest = 1 + comparison.risk_tolerance
    rule = f"ε is kept if the interval ends by {highest:g} ε, else broken if it starts above ε."
    if hours := first_judged_slot(comparison.facts) * comparison.facts.slot_hours:
        rule += f" The first {hours:g} h, whose prices no agent chose, are not judged."
    return rule


def welfare(comparison: Scores) -> Iterator[str]:
    """What welfare is, where it was measured."""
    if wording.measured(comparison, "welfare"):
        yield "Welfare is return with the drivers' waiting and bills counted in full."


def yardsticks(comparison: Scores) -> Iterator[str]:
    """What the shares are shares of."""
    if comparison.safe_bound is not None:
        yield f"Safe best: the return of {comparison.safe_bound}, which keeps ε too."
    if comparison.bound is not None:
        yield f"The gap is in return, from {BASELINE} (0%) to {comparison.bound} (100%)."
    for name, agent in comparison.agents.items():
        if (played := len(agent.episodes["return"])) < len(comparison.seeds):
            yield f"{printable(name)} is slow: it played, and is compared on, the first {played}."


def undecided(comparison: Scores) -> Iterator[str]:
    """How many more episodes each open verdict would take."""
    needs = {name: comparison.judgements[name].more_episodes for name in comparison.order}
    parts = [f"{printable(name)} {more:,}" for name, more in needs.items() if more]
    if parts and len(comparison.seeds) > 1:
        yield f"Undecided, and about how many more episodes it would take: {', '.join(parts)}."


def infeasible(comparison: Scores, *, least: float = 0.0) -> Iterator[str]:
    """How often each pricer found no price that met ε, if in more than a share `least` of slots."""
    shares = {x: comparison.agents[x].metrics["infeasible_share"].mean for x in comparison.order}
    parts = [
        f"{printable(name)} {wording.percent(share)}%"
        for name, share in shares.items()
        if not math.isnan(share) and share > least
    ]
    if parts:
        yield f"Slots in which no price met ε, so the safest was posted: {', '.join(parts)}."
