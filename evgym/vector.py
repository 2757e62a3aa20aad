"""The native vector environment."""

import os
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from evgym.core.accounts import INFO_NAMES, REWARD
from evgym.errors import InputError
from evgym.feeder.operation import INFO_NAMES as FEEDER_NAMES
from evgym.scenario import ScenarioSource
from evgym.scenario.facts import PublicFacts
from evgym.simulator import Outcome, Simulator, as_actions
from evgym.spec import WithJsonSpec, scenario_from_keywords

_Batch = NDArray[np.float32]
_Flags = NDArray[np.bool_]


class EVPricingVectorEnv(WithJsonSpec, VectorEnv[_Batch, _Batch, Any]):
    """Many copies of `EVPricingEnv`, stepped in compiled code.

    Copy `i` after `reset(seed=s)` equals a single environment after `reset(seed=s + i)`, in that
    episode and in all that follow. Episodes are equally long, so all copies end together.

    Args:
        num_envs: The number of copies.
        scenario: A built-in name, a TOML path, a dict or a `Scenario`.
        autoreset_mode: An `AutoresetMode` or its value: "NextStep", "SameStep" or "Disabled".
        threads: How many threads share a step. Results do not depend on it.
        max_episode_steps: Cut episodes off after this many steps, as `TimeLimit` does.
        render_mode: Must be None; only the single environment renders.
        **overrides: Settings of the scenario.
    """

    metadata = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource = "threshold",
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        max_episode_steps: int | None = None,
        render_mode: None = None,
        **overrides: Any,
    ) -> None:
        # First, because older Gymnasium releases close even an env that failed to build.
        self._pools: dict[int, ThreadPoolExecutor] = {}
        limit = (
            sys.maxsize
            if max_episode_steps is None or max_episode_steps == -1
            else max_episode_steps
        )
        counts = {"num_envs": num_envs, "threads": threads, "max_episode_steps": limit}
        for name, count in counts.items():
            if not isinstance(count, Integral) or count < 1:
                raise InputError(f"{name}: must be a whole number from 1, but is {count!r}.")
        if render_mode is not None:
            raise InputError('render_mode: to render copies, add vectorization_mode="sync".')
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = ", ".join(mode.value for mode in AutoresetMode)
            raise InputError(f"autoreset_mode: {autoreset_mode!r} is not one of {modes}.") from None
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.num_envs = int(num_envs)
        self.scenario = scenario_from_keywords(scenario, overrides)
        self._simulator = Simulator(self.scenario, self.num_envs)
        self.facts = PublicFacts(self.scenario)
        self.single_action_space = self.facts.action_space
        self.single_observation_space = self.facts.observation_space
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._action_shape = (self.num_envs, self.facts.action_size)
        names = (*INFO_NAMES, "prices", "charging", *(FEEDER_NAMES if self.facts.feeder else ()))
        self._masks = tuple(f"_{name}" for name in names)
        self._limit = limit
        self._last_slot = min(self.facts.slots, limit)
        self._threads = min(int(threads), self.num_envs)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[_Batch, dict[str, Any]]:
        """Start an episode in every copy, from one seed or from one for each.

        A copy without a seed goes on to its next episode. `options` changes settings of the
        behaviour in every copy, for this episode alone.
        """
        options = dict(options or {})
        if not np.all(options.pop("reset_mask", True)):
            raise InputError("reset_mask: the copies share one clock, so all must reset together.")
        seeds = self._seeds(seed)
        super().reset(seed=seeds[0])
        if not self._simulator.seeded:
            fresh = self.np_random.integers(2**63, size=self.num_envs).tolist()
            seeds = [new if each is None else each for each, new in zip(seeds, fresh, strict=True)]
        outcome = self._simulator.reset(seeds, options)
        return outcome[0].T, self._info(outcome)

    def step(self, actions: _Batch) -> tuple[_Batch, NDArray[np.float64], _Flags, _Flags, Any]:
        """Post prices for one slot in every copy."""
        simulator, count = self._simulator, self.num_envs
        actions = as_actions(actions, self._action_shape)
        terminated, truncated = np.zeros(count, np.bool_), np.zeros(count, np.bool_)
        if simulator.slot == self._last_slot:
            if self.autoreset_mode is not AutoresetMode.NEXT_STEP:
                raise InputError("No episode is running; call reset() before step().")
            outcome = simulator.reset()
            return outcome[0].T, np.zeros(count), terminated, truncated, self._info(outcome)
        outcome = simulator.allocate()
        simulator.step(actions, outcome, self._pool(), self._threads)
        observations, info = outcome[0].T, self._info(outcome)
        if simulator.slot == self._last_slot:
            terminated[:] = (
                simulator.slot == self.facts.slots and self.scenario.behaviour.terminates
            )
            truncated[:] = simulator.slot == self._limit or not terminated[0]
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                ended, first = np.ones(count, np.bool_), simulator.reset()
                final = {"final_info": info, "final_obs": np.fromiter(observations, object, count)}
                info = self._info(first) | final | {"_final_info": ended, "_final_obs": ended}
                observations = first[0].T
        return observations, outcome[3][REWARD], terminated, truncated, info

    def household_energy(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Each household's delivered and unmet kWh in the last slot, one row a copy."""
        return self._simulator.household_energy()

    def close_extras(self, **kwargs: Any) -> None:
        """Stop the threads."""
        if pool := self._pools.pop(os.getpid(), None):
            pool.shutdown()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_pools": {}}

    def _seeds(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if isinstance(seed, Integral):
            seed = range(int(seed), int(seed) + self.num_envs)
        listed = list(seed) if np.iterable(seed) else []
        if len(listed) != self.num_envs or not all(
            each is None or (isinstance(each, Integral) and int(each) >= 0) for each in listed
        ):
            raise InputError(f"seed: must be a whole number from 0, or {self.num_envs} of them.")
        return [None if each is None else int(each) for each in listed]

    def _pool(self) -> ThreadPoolExecutor | None:
        if self._threads == 1:
            return None
        process = os.getpid()  # threads do not survive a fork
        if process not in self._pools:
            self._pools[process] = ThreadPoolExecutor(self._threads - 1, "evgym")
        return self._pools[process]

    def _info(self, outcome: Outcome) -> dict[str, Any]:
        _, prices, charging, accounts = outcome
        if len(prices) == 1:
            # As np.broadcast_to, which takes a twentieth of a step.
            prices = np.ndarray(charging.shape, prices.dtype, prices, strides=(0, prices.itemsize))
            prices.flags.writeable = False
        elif self.facts.pricing == "zone":
            prices = prices[self._simulator.state.groups]
        else:
            prices = prices[self.facts.booking_hours :]
        info = dict(zip(INFO_NAMES, accounts, strict=False), prices=prices.T, charging=charging.T)
        everywhere = np.ones(self.num_envs, np.bool_)
        for name, row in self._simulator.more_info.items():
            info[name], info[f"_{name}"] = accounts[row], everywhere
        if self._simulator.feeder is not None:
            self._simulator.feeder.add_batch(info)
        return info | dict.fromkeys(self._masks, everywhere)
