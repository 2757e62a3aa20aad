"""From a policy's file to the agent that runs it."""

import os

import numpy as np

from evgym import InputError, PublicFacts
from evgym_agents.base import UnfitAgentError
from evgym_agents.learned.adaptive.policy import AdaptivePolicy
from evgym_agents.learned.hourly import HourlyPolicy
from evgym_agents.learned.policy import LearnedPolicy
from evgym_agents.learned.weights import Weights

TrainedPolicy = LearnedPolicy | AdaptivePolicy | HourlyPolicy
_KINDS: dict[str, type[TrainedPolicy]] = {"adaptive": AdaptivePolicy, "hourly": HourlyPolicy}


def make_policy(facts: PublicFacts, weights: Weights) -> TrainedPolicy:
    """The agent that runs `weights` on the street that `facts` describe."""
    return _KINDS.get(weights.header.policy, LearnedPolicy)(facts, weights)


def load_policy(path: str | os.PathLike[str], facts: PublicFacts) -> TrainedPolicy:
    """Open an exported `.npz` policy to price the street that `facts` describe.

    Raises:
        UnfitAgentError: The policy cannot price this street.
        InputError: The file is missing, damaged, not a policy or from a newer evgym.
    """
    weights = Weights.load(path)
    try:
        policy = make_policy(facts, weights)
        action = policy.act(np.zeros(facts.layout.size, np.float32))
    except UnfitAgentError:
        raise
    except (KeyError, ValueError, IndexError) as error:
        raise InputError(f"The layers in {path} do not fit together. Export it again.") from error
    if action.shape != (facts.action_size,):
        raise InputError(f"{path} gives the wrong number of prices. Export it again.")
    policy.reset()
    return policy
