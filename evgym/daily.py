"""Wrappers in which one step posts a whole day's prices, as real tariffs are published."""

import copy
from numbers import Integral
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from evgym.core.accounts import DIMMING_INFO, INFO_NAMES, WAITING_INFO
from evgym.env import EVPricingEnv
from evgym.errors import InputError
from evgym.scenario.facts import PublicFacts
from evgym.simulator import as_actions
from evgym.vector import EVPricingVectorEnv

_TOTALLED = (*INFO_NAMES, *WAITING_INFO, *DIMMING_INFO, "collapsed")

_Step = tuple[Any, Any, Any, Any, dict[str, Any]]


class Timetable:
    """When a list of prices is drawn up, and which part of it each slot posts.

    A list is for one calendar day, and is due when that day's first price must be posted. Under
    booking it is a single action, which stands for a clock hour.

    Attributes:
        parts: The actions in a list, each for an equal share of its slots.
        slots: The slots for which a list lasts.
    """

    def __init__(self, facts: PublicFacts, prices_per_day: int = 24) -> None:
        per_day, count = facts.slots_per_day, prices_per_day
        if not isinstance(count, Integral) or count < 1 or per_day % count:
            raise InputError(
                f"prices_per_day: must divide the day's {per_day} slots, but is {count!r}."
            )
        self.parts: int = 1 if facts.booking_hours else count
        self.slots: int = per_day // 24 if facts.booking_hours else per_day
        self._notice_slots: int = facts.notice_slots

    def is_due(self, slot: Any) -> Any:
        """Whether a new list begins with what is posted in `slot`."""
        return (slot + self._notice_slots) % self.slots == 0

    def part(self, slot: Any) -> Any:
        """The part of the list that is posted in `slot`."""
        return (slot + self._notice_slots) % self.slots * self.parts // self.slots


class _Days:
    """What both wrappers do. `inner` is the action space of one copy of the wrapped env."""

    def __init__(self, env: Any, inner: Any, observations: Any, prices_per_day: int) -> None:
        facts = env.unwrapped.facts
        if facts.booking_hours:
            raise InputError(
                "Under booking an action is a list of hours already, and must move as cars book. "
                "Use the env as it is, or set booking_hours=0."
            )
        setting = getattr(observations, "evgym_setting", facts.observation_space.evgym_setting)
        if inner != facts.action_space or "prices_per_day" in setting:
            raise InputError("env: a wrapper has changed its actions. Put that one outside this.")
        self._timetable = Timetable(facts, prices_per_day)
        self.action_space = Box(-1.0, 1.0, (prices_per_day * facts.action_size,), np.float32)
        # A Stable-Baselines3 model keeps this note, and so is played by the day.
        self.observation_space = copy.deepcopy(observations)
        self.observation_space.evgym_setting = setting | {"prices_per_day": int(prices_per_day)}

    def live(self, env: Any, actions: np.ndarray) -> _Step:
        """Step `env` until the next day's prices are due, or its episode ends."""
        simulator, timetable = env.unwrapped._simulator, self._timetable
        by_part = np.split(actions, timetable.parts, axis=-1)
        reward, totals, slots = 0.0, dict[str, Any](), 0
        while True:
            action = by_part[timetable.part(simulator.slot)]
            observation, earned, terminated, truncated, info = env.step(action)
            lived = info.get("final_info", info)
            reward, slots = reward + earned, slots + 1
            totals = {x: totals.get(x, 0.0) + lived[x] for x in _TOTALLED if x in lived}
            restarted = simulator.slot == 0  # by the vector env's autoreset
            if restarted or timetable.is_due(simulator.slot) or np.any(terminated | truncated):
                break
        lived.update(
            {x: total / slots if x.endswith("_kw") else total for x, total in totals.items()}
        )
        return observation, reward, terminated, truncated, info


class DailyPrices(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """One step posts the prices of one calendar day, from its midnight on.

    A step begins when that day's first price is due: with 24 hours' notice at midnight for
    tomorrow, with 6 at 18:00 for tomorrow, and with none at midnight for today. It ends when the
    next day's is due, or with the episode. The first step is for the first day with an open price,
    and its entries for hours that are already fixed are ignored.

    The reward is the sum over the slots that pass in the step, so under notice a step's prices
    mostly pay in a later one. In `info`, money, energy and counts such as `cost` are sums too, and
    powers are means. The rest of it is the last slot's, as is the observation.

    Args:
        env: `EVPricing-v0`, without booking.
        prices_per_day: The equal parts of a day. An action has each part's prices in turn: one, or
            one for each zone or household.
    """

    def __init__(self, env: gym.Env[Any, Any], prices_per_day: int = 24) -> None:
        if not isinstance(getattr(env, "unwrapped", None), EVPricingEnv):
            raise InputError(
                'env: expected one from gym.make("EVPricing-v0"). For one from gym.make_vec, '
                "use VectorDailyPrices."
            )
        gym.utils.RecordConstructorArgs.__init__(self, prices_per_day=prices_per_day)
        super().__init__(env)
        self._days = days = _Days(env, env.action_space, env.observation_space, prices_per_day)
        self.action_space, self.observation_space = days.action_space, days.observation_space

    def step(self, action: Any) -> _Step:
        """Post a day's prices."""
        return self._days.live(self.env, _checked(action, self.action_space))


class VectorDailyPrices(VectorWrapper):
    """`DailyPrices` for the native vector env, in any of its autoreset modes."""

    def __init__(self, env: VectorEnv[Any, Any, Any], prices_per_day: int = 24) -> None:
        if not isinstance(getattr(env, "unwrapped", None), EVPricingVectorEnv):
            raise InputError(
                'env: expected the native one from gym.make_vec("EVPricing-v0"). Wrap a single '
                "env, or each of a SyncVectorEnv's, in DailyPrices."
            )
        super().__init__(env)
        spaces = env.single_action_space, env.single_observation_space
        self._days = days = _Days(env, *spaces, prices_per_day)
        self.single_action_space = days.action_space
        self.single_observation_space = days.observation_space
        self.action_space = batch_space(days.action_space, env.num_envs)

    def step(self, actions: Any) -> _Step:
        """Post a day's prices in every copy."""
        return self._days.live(self.env, _checked(actions, self.action_space))


def _checked(actions: Any, space: Any) -> np.ndarray:
    """Refuse a bad price before any of the day has passed."""
    actions = as_actions(actions, space.shape)
    if not np.isfinite(actions).all():
        raise InputError("action: holds NaN or infinity, but must be finite.")
    return np.asarray(actions)
