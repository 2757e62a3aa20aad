"""What a winner's return does not show: the price that its drivers pay for it."""

from collections.abc import Iterator

import numpy as np

from evgym_experiments.report import wording
from evgym_experiments.results.intervals import Interval, mean_interval
from evgym_experiments.results.scores import BASELINE, Scores

_MOST_COST_PER_GAIN = 0.5
_MOST_PRICED_OUT = 0.1
MOST_UNMET = 0.02


def caveats(comparison: Scores, name: str) -> Iterator[str]:
    """Sentences on what an agent does to its drivers, if that is enough to qualify its result."""
    if not comparison.facts.has_sessions:
        return
    metrics, faults = comparison.agents[name].metrics, list(_cost(comparison, name))
    if (share := metrics["priced_out_share"].mean) > _MOST_PRICED_OUT:
        faults.append(f"prices drivers out in {share:.0%} of the slots in which they need energy")
    if (share := metrics["unmet_share"].mean) > MOST_UNMET:
        faults.append(f"leaves {wording.percent(share)}% of the energy needed unmet")
    if faults:
        yield f"But {name} {faults[0]}."
    if faults[1:]:
        yield f"It also {', and '.join(faults[1:])}."


def _cost(comparison: Scores, name: str) -> Iterator[str]:
    """Against a constant price on the same seeds or, if none was played, against nothing."""
    sides = _sides(comparison, name)
    baseline = next((x for x in ("flat", BASELINE) if x in comparison.agents), None)
    if baseline is not None:
        sides = sides - _sides(comparison, baseline)[:, : sides.shape[1]]
    gain, cost = map(mean_interval, sides)
    if cost.mean > _MOST_COST_PER_GAIN * max(gain.mean, 0) and not cost.low <= 0:
        lost, won = (wording.money(comparison, Interval(x.mean))[0] for x in (cost, gain))
        than = "" if baseline is None else f" more than {baseline} does"
        gains = f"to gain the utility {won}" if gain.mean > 0 else "and gains the utility nothing"
        yield f"costs its drivers {lost} {comparison.scenario.currency}{than}, {gains}"


def _sides(comparison: Scores, name: str) -> np.ndarray:
    """In each episode, the utility's own return, and what drivers lose in waiting and in bills."""
    episodes = comparison.agents[name].episodes
    own = episodes["return"] + comparison.facts.penalties.delay_weight * episodes["delay_cost"]
    return np.array([own, own - episodes["welfare"]])
