"""Finding the margin at which a policy keeps ε on the validation seeds, and earns most."""

import dataclasses
import math
from typing import NamedTuple

from evgym import PublicFacts, Scenario
from evgym_agents.learned.loading import make_policy
from evgym_agents.learned.weights import Weights
from evgym_experiments.results.verdicts import Judgement, judge
from evgym_experiments.training.settings import Settings
from evgym_experiments.training.validation import validate

_TRIALS = 5
_NEAR_ENOUGH = 0.97
_LONGEST_STEP = 2.0
_MOST_MARGIN = 60.0


class Trial(NamedTuple):
    """A policy with one margin, and how it did. `passed` is the verdict `kept`, made stricter."""

    weights: Weights
    mean_return: float
    judgement: Judgement
    passed: bool

    def figures(self) -> dict[str, float]:
        """What the learning curve records of it."""
        return {
            "validation_return": self.mean_return,
            "overload_rate": self.judgement.rate.mean,
            "overload_rate_low": self.judgement.rate.low,
            "overload_rate_high": self.judgement.rate.high,
            "passed": self.passed,
            "margin": self.weights.header.margin,
        }


def try_out(scenario: Scenario, weights: Weights, settings: Settings) -> Trial:
    """Play a policy as it is on the validation seeds."""
    facts = PublicFacts(scenario)
    act = make_policy(facts, weights).act_batch
    mean_return, rates = validate(scenario, act, settings.validation_episodes)
    judgement = judge(rates, facts)
    passed = judgement.rate.high <= settings.risk_bar * scenario.grid.risk
    return Trial(weights, mean_return, judgement, passed)


def calibrate(scenario: Scenario, weights: Weights, settings: Settings, trials: int) -> Trial:
    """Search from the policy's own margin for one whose rate's interval ends just under the bar.

    It makes at most `trials` trials once one has passed, and gives the best that did, or else the
    one with the lowest rate.
    """
    tried: list[Trial] = []
    bar = settings.risk_bar * scenario.grid.risk
    # A guard that knows the exact load has nothing to gain from booking more than fits.
    exact = weights.header.harness == "price-each" and not weights.header.trained_on.on_feeder
    least = 0.0 if exact else -_MOST_MARGIN
    margin, risky, cautious, reach = weights.header.margin, -math.inf, math.inf, 1.0
    while len(tried) < (trials if cautious < math.inf else _TRIALS):
        header = weights.header.model_copy(update={"margin": margin})
        tried.append(try_out(scenario, dataclasses.replace(weights, header=header), settings))
        share = tried[-1].judgement.rate.high / bar
        if _NEAR_ENOUGH <= share <= 1 or (share <= 1 and margin == least):
            break
        risky, cautious = (risky, margin) if share <= 1 else (margin, cautious)
        step = math.log(share / math.sqrt(_NEAR_ENOUGH)) if share < math.inf else _LONGEST_STEP
        margin += reach * min(max(step, -_LONGEST_STEP), _LONGEST_STEP)
        margin, reach = min(max(margin, least), _MOST_MARGIN), 1.6 * reach
        if not risky < margin < cautious:
            margin = (risky + cautious) / 2
        if not math.isfinite(margin):
            break
    return max(
        tried, key=lambda x: (x.passed, x.mean_return if x.passed else -x.judgement.multiple)
    )
