"""What every agent has in common."""

from __future__ import annotations

import copy
import logging
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from evgym import InputError
from evgym.core.rates import ANY_SHARE, YES_OR_NO, in_words

if TYPE_CHECKING:
    import gymnasium as gym

    from evgym import PublicFacts


class UnfitAgentError(InputError):
    """An agent cannot price this scenario. The message says why."""


class Agent(ABC):
    """A pricer that is given a scenario's public facts, and then observations alone.

    A subclass needs only `act`; batches are then played by one deep copy of it for each row. That
    also holds for a subclass that overrides `act` or `reset` of an agent with batch methods of its
    own, since those would pass the override by.

    Attributes:
        infeasible_by_copy: For each copy, the slots since the last reset in which no price met ε;
            None for an agent that does not count them.
    """

    infeasible_by_copy: NDArray[np.int64] | None = None
    _replicas: Sequence[Agent] = ()
    _fixed_copies: int | None = None

    def __init__(self, facts: PublicFacts) -> None:
        self.facts = facts

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        methods = {"act", "reset", "act_batch"}
        nearest = next(vars(base) for base in cls.__mro__ if methods & vars(base).keys())
        if "act_batch" not in nearest:
            cls.act_batch = Agent.act_batch  # type: ignore[method-assign]
            if "reset_batch" not in nearest:
                cls.reset_batch = Agent.reset_batch  # type: ignore[method-assign]

    def reset(self, seed: int | None = None) -> None:
        """Forget all that was learned. Without this call, learning goes on across episodes."""
        self._replicas, self._fixed_copies = (), None

    @abstractmethod
    def act(self, observation: NDArray[np.float32]) -> NDArray[np.float32]:
        """The action for the coming slot; `facts.to_action` makes one from prices."""

    def reset_batch(self, seeds: Sequence[int | None]) -> None:
        """Forget all, and start one copy for each seed.

        Copy i then acts exactly as a single agent does after `reset(seeds[i])`.
        """
        seeds = _check_seeds(seeds)
        self.reset(seed=seeds[0])
        if type(self).act_batch is Agent.act_batch:
            self._replicate(len(seeds))
            for replica, seed in zip(self._replicas, seeds, strict=True):
                replica.reset(seed=seed)
            self._count_infeasible()
        self._fixed_copies = len(seeds)

    def act_batch(self, observations: NDArray[np.float32]) -> NDArray[np.float32]:
        """One action for each row of observations. Each row has a learner of its own.

        Without a `reset_batch` before it, the first call decides the number of copies.
        """
        rows = self._check_rows(observations)
        if len(self._replicas) != len(rows):
            self._replicate(len(rows))
        actions = [agent.act(row) for agent, row in zip(self._replicas, rows, strict=True)]
        self._count_infeasible()
        return np.array(actions, np.float32).reshape(len(rows), -1)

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
        facts = getattr(self, "facts", None)
        return copy.deepcopy(self, {id(facts): facts})

    def _replicate(self, copies: int) -> None:
        self._replicas = ()  # or each replica would carry the old ones
        self._replicas = [self._replica() for _ in range(copies)]

    def _count_infeasible(self) -> None:
        counts = [getattr(replica, "infeasible_slots", None) for replica in self._replicas]
        self.infeasible_by_copy = None if None in counts else np.array(counts, np.int64)

    def _check_rows(self, observations: NDArray[np.float32]) -> NDArray[np.float32]:
        rows = np.asarray(observations)
        if rows.ndim != 2 or not len(rows):
            raise InputError(f"observations: expected a row for each copy, not shape {rows.shape}.")
        if self._fixed_copies not in (None, len(rows)):
            raise InputError(
                f"observations: got {len(rows)} rows, but reset_batch started "
                f"{self._fixed_copies} copies. Call reset or reset_batch first."
            )
        return rows


class BatchedAgent(Agent):
    """An agent written once, for any number of copies: `act` is a batch of one.

    A subclass gives `_begin` and `_act`, and calls `reset` at the end of its `__init__`. If `_act`
    counts in `infeasible_by_copy`, a single agent shows that count as `infeasible_slots`.
    """

    _seed: int | None = None
    _copies = 0
    _has_acted = False

    def _begin(self, seeds: list[int | None]) -> None:
        """Make the state of one fresh copy for each seed."""

    @abstractmethod
    def _act(self, observations: NDArray[np.float32]) -> NDArray[np.float32]:
        """A new array with each copy's action. The rows are float32, in any memory order."""

    def reset(self, seed: int | None = None) -> None:
        super().reset()
        self._seed = seed
        self._start([seed])
        self._show_infeasible()

    def reset_batch(self, seeds: Sequence[int | None]) -> None:
        self._start(_check_seeds(seeds))
        self._fixed_copies = self._copies

    def act(self, observation: NDArray[np.float32]) -> NDArray[np.float32]:
        if np.ndim(observation) == 2:
            return self._step(observation)
        action: NDArray[np.float32] = self._step(np.asarray(observation)[None])[0]
        self._show_infeasible()
        return action

    def act_batch(self, observations: NDArray[np.float32]) -> NDArray[np.float32]:
        if "act" in vars(self):  # replaced on this one object
            raise InputError("act was replaced on this agent, which a batch would pass by.")
        return self._step(observations)

    def _step(self, observations: NDArray[np.float32]) -> NDArray[np.float32]:
        rows = self._check_rows(np.asarray(observations, np.float32))
        if rows.shape[1] != self.facts.layout.size:
            raise InputError(
                f"An observation has {rows.shape[1]} entries, but this agent was made for a "
                f"scenario with {self.facts.layout.size}."
            )
        if len(rows) != self._copies:
            if self._has_acted and type(self)._begin is not BatchedAgent._begin:
                logging.getLogger("evgym").warning(
                    "The number of copies changed, so %s starts afresh.", type(self).__name__
                )
            seed = self._seed
            self._start([None if seed is None else seed + row for row in range(len(rows))])
        self._has_acted = True
        return self._act(rows)

    def _start(self, seeds: list[int | None]) -> None:
        self._copies, self._has_acted = len(seeds), False
        self._begin(seeds)

    def _show_infeasible(self) -> None:
        if self.infeasible_by_copy is not None:
            self.infeasible_slots = int(self.infeasible_by_copy[0])

    def _replica(self) -> Agent:
        replica = super()._replica()
        replica._fixed_copies = None
        return replica


class Reference(Agent):
    """An agent that reads hidden state or was tuned on the simulator, so it is no fair rival."""

    def attach(self, env: gym.Env | gym.vector.VectorEnv) -> None:
        """Name the environment that this reference will price: for `act_batch`, a vector one."""


def require_real_time(facts: PublicFacts, who: str, knows_rates: bool = False) -> None:
    """Raise `UnfitAgentError` under a rule that a pricer of the coming slot would misread.

    Unless it `knows_rates`, it is taken to read each decision as yes or no.
    """
    if facts.notice_slots:
        reason = "can price only the coming slot, and cannot give notice; set notice_hours=0"
    elif facts.booking_hours:
        reason = "can price only the coming slot, and cannot post a list; set booking_hours=0"
    elif facts.tariff.price_floor:
        reason = "would plan with prices below the floor; set price_floor=0"
    elif facts.grid.dimming_floor_kw is not None:
        reason = "would take a dimmed car's power for its choice; set dimming_floor_kw=none"
    elif facts.rates != YES_OR_NO and not knows_rates:
        reason = f"reads each decision as yes or no, and these rates are {in_words(facts.rates)}"
    elif facts.rates == ANY_SHARE:
        reason = "can model only a list of rates; have the behaviour's charging_rates return one"
    else:
        return
    raise UnfitAgentError(f"{who} {reason}")


def require_cars(facts: PublicFacts, who: str) -> None:
    """Raise `UnfitAgentError` unless the agent will see cars with deadlines, and price them now."""
    if not facts.has_sessions:
        raise UnfitAgentError(f"{who} is for cars with deadlines (street, suburb and deadline)")
    if facts.visibility != "connected":
        raise UnfitAgentError(f"{who} needs to see the cars; set visibility=connected")
    require_real_time(facts, who)


def finite_rows(observations: NDArray[np.float32]) -> NDArray[np.float32]:
    """The observations in C order, for a learner that NaN would spoil for good."""
    rows = np.ascontiguousarray(observations)
    if not np.isfinite(rows).all():
        raise InputError("An observation holds NaN or infinity: give finite numbers.")
    return rows


def _check_seeds(seeds: Sequence[int | None]) -> list[int | None]:
    if np.ndim(np.array(seeds, object)) != 1 or not len(seeds):
        raise InputError(f"seeds: expected one for each copy, such as [0, 1, 2], not {seeds!r}.")
    return [None if seed is None else int(seed) for seed in seeds]
