"""What every agent has in common."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from evgym import InputError

if TYPE_CHECKING:
    import gymnasium as gym

    from evgym import PublicFacts


class UnfitAgentError(InputError):
    """An agent cannot price this scenario. The message says why."""


class Agent(ABC):
    """A pricer that is given a scenario's public facts, and then observations alone."""

    def __init__(self, facts: PublicFacts) -> None:
        self.facts = facts

    def reset(self, seed: int | None = None) -> None:  # noqa: B027 (optional to override)
        """Forget all that was learned. Without this call, learning goes on across episodes."""

    @abstractmethod
    def act(self, observation: NDArray[np.float32]) -> NDArray[np.float32]:
        """The action for the coming slot; `facts.to_action` makes one from prices."""

    def predict(
        self,
        observation: NDArray[np.float32],
        state: Any = None,
        episode_start: NDArray[np.bool_] | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.float32], Any]:
        """Act as a Stable-Baselines3 model does, so that `evaluate_policy` can run this agent.

        Each row of a batch gets a copy of the agent, which starts every episode cold. The copies
        travel in `state`, so pass it back in.
        """
        rows = np.atleast_2d(observation)
        agents = state or [self, *(self._replica() for _ in rows[1:])]
        if episode_start is not None:
            for row in np.flatnonzero(episode_start):
                agents[row].reset()
        actions = np.stack([agent.act(row) for agent, row in zip(agents, rows, strict=True)])
        return (actions if np.ndim(observation) == 2 else actions[0]), agents

    def _replica(self) -> Agent:
        return copy.deepcopy(self, {id(self.facts): self.facts})


class Reference(Agent):
    """An agent that reads hidden state or was tuned on the simulator, so it is no fair rival."""

    def attach(self, env: gym.Env) -> None:
        """Name the environment that this reference will price."""
