"""What PPO trains the hourly policy's network on."""

import time

import numpy as np
from gymnasium import spaces
from scipy.special import expit

from evgym import Scenario
from evgym.daily import Timetable
from evgym_agents.learned.hourly import HourlyScales
from evgym_agents.sb3.vec_env import StepResult
from evgym_experiments.results.verdicts import first_judged_slot
from evgym_experiments.training.adaptive.env import Multiplier
from evgym_experiments.training.baselines import TrainingEnv
from evgym_experiments.training.settings import Settings

_MOST_MOVE = 10.0
# Where the multiplier starts. A list that moves as cars book keeps ε far more cheaply.
_FIRST_WEIGHT, _FIRST_WEIGHT_BOOKING = 0.002, 0.0004
_NEAR = 0.06  # of the limit
_AIM = 0.75  # of `risk_bar`, which leaves room for the width of validation's interval


class HourlyEnv(TrainingEnv):
    """A step posts one list of hourly prices, and lasts until the next is due.

    Attributes:
        multiplier: The price of overloads, if the policy is to keep ε.
        rollout_steps: The steps between updates, of the network and of the multiplier.
    """

    def __init__(self, scenario: Scenario, settings: Settings, run: int) -> None:
        super().__init__(scenario, settings, run)
        facts = self.facts
        self._timetable, self._scales = Timetable(facts), HourlyScales(facts)
        weight = _FIRST_WEIGHT_BOOKING if facts.booking_hours else _FIRST_WEIGHT
        self.multiplier = Multiplier(facts.grid.risk, weight) if settings.safe else None
        self.rollout_steps = settings.rollout_days * facts.slots_per_day // self._timetable.slots
        self._steps, self._aim = 0, _AIM * settings.risk_bar
        inputs = self._scales.inputs(np.zeros((1, facts.layout.size), np.float32))[0]
        self.observation_space = spaces.Box(-np.inf, np.inf, inputs.shape)
        self.action_space = spaces.Box(-_MOST_MOVE, _MOST_MOVE, (self._scales.hours,))

    def reset(self) -> np.ndarray:
        """Start new episodes."""
        return self._scales.inputs(super().reset())

    def step_wait(self) -> StepResult:
        """Step every copy. An episode's end is a real one."""
        started, timetable = time.thread_time(), self._timetable
        lists, rewards = self._scales.actions(self._actions), np.zeros(self.num_envs, np.float32)
        while True:
            observations, earned, *ends, info = self.native.step(
                lists[:, timetable.part(self._slot)]
            )
            rewards += self._rewards(earned, info.get("final_info", info))
            if self.multiplier and self._slot >= first_judged_slot(self.facts):
                rewards -= self.multiplier.penalties(self.latest["cost"], self._near_misses())
            self._slot = (self._slot + 1) % self.facts.slots
            if self._slot == 0 or timetable.is_due(self._slot):
                break
        self._steps += 1
        if self.multiplier and self._steps % self.rollout_steps == 0:
            self.multiplier.update(slack=self._aim)
        inputs = self._scales.inputs(observations)
        self.step_seconds += time.thread_time() - started
        return inputs, rewards, np.logical_or(*ends), [{}] * self.num_envs

    def _near_misses(self) -> np.ndarray:
        """A smoother stand-in for the last slot's cost: how close its load came to the limit."""
        facts, info = self.facts, self.latest
        if facts.feeder is not None:
            return np.asarray(info["cost"])
        load_kw, floor_kw = info["load_kw"], facts.grid.dimming_floor_kw
        if floor_kw is not None:  # only the load that cannot be dimmed away is a threat
            dimmed_kw = info["charging"] @ np.minimum(facts.charger_kw, floor_kw)
            load_kw = np.minimum(load_kw, info["base_load_kw"] + dimmed_kw)
        return np.asarray(expit((load_kw / facts.grid.limit_kw - 1) / _NEAR))
