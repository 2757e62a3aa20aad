"""The native vector env behind Stable-Baselines3's `VecEnv` interface."""

import os
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices

from evgym import EVPricingVectorEnv, Scenario, VectorDailyPrices

StepResult = tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]

_SINGLE = {name: f"single_{name}" for name in ("action_space", "observation_space")}


class EVPricingVecEnv(VecEnv):
    """Copies of EVPricing-v0, stepped in one compiled call, for Stable-Baselines3.

    It gives what a `DummyVecEnv` of single envs gives. An episode's last step returns the next
    episode's first observation, with `terminal_observation` and `TimeLimit.truncated` in the
    info. All copies share one clock, so let a rollout span whole days.

    Args:
        num_envs: The number of copies.
        scenario: A built-in name, a TOML path or a `Scenario`.
        full_info: Whether each copy's info holds the env's entries. Stable-Baselines3 needs none
            of them, and splitting them by copy takes longer than the step itself.
        prices_per_day: If given, a step posts a whole day's prices, as in `evgym.DailyPrices`.
        **options: The vector env's other keywords, such as `pricing` or `households`.

    Attributes:
        native: The Gymnasium vector env.
        facts: The scenario's public facts.
    """

    _by_day: VectorDailyPrices | None = None

    def __init__(
        self,
        num_envs: int,
        scenario: str | os.PathLike[str] | Scenario = "threshold",
        *,
        full_info: bool = True,
        prices_per_day: int | None = None,
        **options: Any,
    ) -> None:
        self.native = EVPricingVectorEnv(
            num_envs, scenario, autoreset_mode=AutoresetMode.SAME_STEP, **options
        )
        self.facts = self.native.facts
        self._full_info = full_info
        self._actions = np.empty(0, np.float32)
        if prices_per_day is not None:
            self._by_day = VectorDailyPrices(self.native, prices_per_day)
        stepped = self._by_day or self.native
        super().__init__(num_envs, stepped.single_observation_space, stepped.single_action_space)

    def reset(self) -> np.ndarray:
        """Start new episodes. After `seed(s)`, copy `i` has the world of seed `s + i`."""
        seeds: Any = None if self._seeds[0] is None else self._seeds
        options = self._options[0]
        if any(each != options for each in self._options):
            raise ValueError(
                "The copies take the same options. For worlds that differ, use `vary`."
            )
        observations, _ = self.native.reset(seed=seeds, options=options or None)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        """Keep the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> StepResult:
        """Step every copy."""
        stepped = self._by_day or self.native
        observations, rewards, terminated, truncated, info = stepped.step(self._actions)
        dones = terminated | truncated
        infos = self._split(info.get("final_info", info))
        for copy in np.flatnonzero(dones):
            infos[copy]["terminal_observation"] = info["final_obs"][copy]
            infos[copy]["TimeLimit.truncated"] = bool(truncated[copy] and not terminated[copy])
        return observations, self._rewards(rewards, info.get("final_info", info)), dones, infos

    def _rewards(self, rewards: np.ndarray, info: dict[str, Any]) -> np.ndarray:
        """The rewards to hand out, given the native env's rewards and batched info."""
        return rewards.astype(np.float32)

    def _split(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        if not self._full_info:
            return [{} for _ in range(self.num_envs)]
        columns = {key: values for key, values in info.items() if not key.startswith("_")}
        columns["TimeLimit.truncated"] = [False] * self.num_envs
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def close(self) -> None:
        """Close the native env."""
        self.native.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """What each copy would give as a single env. The copies share all their attributes."""
        owner = self._by_day if self._by_day and attr_name in _SINGLE else self.native
        value = getattr(owner, _SINGLE.get(attr_name, attr_name))
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute of the native env, and so of all copies."""
        self._require_all(indices)
        setattr(self.native, _SINGLE.get(attr_name, attr_name), value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """What each copy's method would give as a single env's. It is called once, for all."""
        if method_name == "household_energy":
            delivered, unmet = self.native.household_energy(*args, **kwargs)
            return [(delivered[copy], unmet[copy]) for copy in self._get_indices(indices)]
        if method_name == "get_wrapper_attr":
            return self.get_attr(args[0], indices)
        if method_name in ("reset", "step"):
            raise ValueError(f"The copies are one env: call this adapter's own {method_name}().")
        self._require_all(indices)
        return [getattr(self.native, method_name)(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        """No copy has a wrapper of its own. For episode statistics, use `VecMonitor`."""
        return [False for _ in self._get_indices(indices)]

    def _require_all(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError("The copies are one env and change together: leave `indices` out.")
