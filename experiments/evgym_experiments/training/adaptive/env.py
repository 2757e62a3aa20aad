"""Several varied streets behind their harnesses, as one env whose rewards price the constraint."""

import math
import time
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnv

from evgym import PublicFacts, Scenario, seeds
from evgym_agents.learned.adaptive.harness import View
from evgym_agents.learned.adaptive.policy import HARNESSES, harness_for
from evgym_agents.sb3.adaptive import EXTRA_INPUTS, CarTable
from evgym_agents.sb3.vec_env import StepResult
from evgym_experiments.results.verdicts import first_judged_slot
from evgym_experiments.training.adaptive import priors
from evgym_experiments.training.adaptive.worlds import another_street, with_varied_drivers
from evgym_experiments.training.baselines import TrainingEnv
from evgym_experiments.training.settings import Settings

_MOST_MOVE = 30.0
# Where each multiplier starts. With a price each, the guard does most of the work.
_FIRST_WEIGHTS = {"meters": 0.02, "one-price": 0.005, "price-each": 0.0003}
_REACH = 8.0  # how many times larger or smaller a multiplier may get
_DUAL_STEP = 0.06


class Multiplier:
    """The Lagrange multiplier of one size of street, as a weight on the cost over ε."""

    def __init__(self, risk: float, weight: float) -> None:
        self.weight = self._first = weight
        self._risk, self._overloads, self._slots = risk, 0.0, 0

    def penalties(self, costs: np.ndarray, near_misses: np.ndarray) -> np.ndarray:
        """Count the true `costs`, and give what comes off the rewards."""
        self._overloads, self._slots = self._overloads + costs.sum(), self._slots + len(costs)
        return self.weight / self._risk * near_misses

    def update(self, slack: float) -> None:
        """Move up if the true rate since the last update passed `slack` times ε, or else down."""
        allowed = slack * self._risk * self._slots
        # Linear in the count, so that it has no bias however few overloads there were.
        excess = (self._overloads - allowed) / (allowed + 2)
        self.weight *= math.exp(_DUAL_STEP * min(excess, 3.0))
        self.weight = min(max(self.weight, self._first / _REACH), self._first * _REACH)
        self._overloads, self._slots = 0.0, 0


class _Street:
    """A share of the copies: one size of street, with other neighbours in each episode."""

    def __init__(self, owner: "AdaptiveEnv", index: int) -> None:
        self._owner, self._index, self._episodes = owner, index, 0
        self._begin()

    def _begin(self) -> None:
        owner, streets = self._owner, len(self._owner.settings.sizes)
        copies = owner.num_envs // streets
        first = (self._episodes * streets + self._index) * copies % (priors.FIRST_WORLD - copies)
        size, neighbourhood = owner.settings.sizes[self._index], seeds.training(owner.run, first)
        world = another_street(owner.varied, size, neighbourhood)
        settings = owner.settings.model_copy(update={"copies": copies})
        self.env = TrainingEnv(world, settings, owner.run, first)
        self.harness = HARNESSES[owner.harness](self.env.facts, owner.prior, copies)
        self.view = self.harness.read(self.env.reset())
        self._episodes, self._slot = self._episodes + 1, 0

    def step(self, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Rewards, whether the episode ended, the true costs and their smoother stand-in."""
        if not self.harness.street_moves:
            counts = np.bincount(self.view.owner, minlength=len(moves))
            moves = moves[np.arange(moves.shape[1]) < counts[:, None]][:, None]
        actions = self.harness.post(moves, self._owner.margin)
        observations, rewards, dones, _ = self.env.step(actions)
        costs = self.env.latest["cost"]
        near_misses = self.harness.near_misses(costs, self.env.latest["load_kw"])
        # No multiplier can help before the first price takes effect, or beyond the ceiling.
        self._slot += 1
        if self.env.facts.notice_slots:
            costs = costs * (self._slot > first_judged_slot(self.env.facts))
        elif costs.any():
            costs = costs * (actions.min(axis=1) < 1)
        if dones[0]:
            self._begin()
        else:
            self.view = self.harness.read(np.asarray(observations))
        return rewards, dones, costs, near_misses


class AdaptiveEnv(VecEnv):
    """What PPO trains the adaptive policy's network on.

    Attributes:
        facts: The public facts of the scenario as it was given.
        varied: That scenario with its drivers varied.
        harness: The name of the harness.
        prior: The harness's prior.
        margin: The harness's margin.
        noise: The exploration's standard deviation, of which the multipliers must know.
        multipliers: One for each size of street if the policy is to keep ε, or else none.
        table: The cars that the observations point to.
    """

    def __init__(self, scenario: Scenario, settings: Settings, run: int) -> None:
        self.facts, self.varied = PublicFacts(scenario), with_varied_drivers(scenario)
        self.settings, self.run, self.num_envs = settings, run, settings.copies
        self.harness = harness_for(self.facts)
        kind = HARNESSES[self.harness]
        if kind.car_inputs:
            prior = priors.prior_of_drivers(self.varied, run, one_price=kind.street_moves > 0)
        else:
            prior = priors.prior_of_meters(scenario, run, settings.memory_hours)
        self.prior = prior.astype(np.float32)
        self.margin = self.noise = self.step_seconds = 0.0
        start = scenario.grid.risk, _FIRST_WEIGHTS[self.harness]
        self.multipliers = {x: Multiplier(*start) for x in settings.sizes if settings.safe}
        self._streets = [_Street(self, index) for index in range(len(settings.sizes))]
        self._steps, self._rollout = 0, settings.rollout_days * scenario.slots_per_day
        homes = [street.env.facts.households for street in self._streets]
        cars = sum(homes) * self.num_envs // len(homes) if kind.car_inputs else 0
        self.table = CarTable((self._rollout + 2) * cars, kind.car_inputs)
        moves = spaces.Box(-_MOST_MOVE, _MOST_MOVE, (kind.street_moves or max(homes),))
        inputs = spaces.Box(-np.inf, np.inf, (kind.street_inputs + EXTRA_INPUTS,))
        super().__init__(self.num_envs, inputs, moves)

    def reset(self) -> np.ndarray:
        """Let each street run on to another day, so that a rollout sees all parts of an episode."""
        streets, facts = self._streets, self.facts
        days = facts.slots // facts.slots_per_day
        idle = np.zeros((self.num_envs // len(streets), *(self.action_space.shape or ())))
        for index, street in enumerate(streets):
            for _ in range(min(days * index // len(streets), 28) * facts.slots_per_day):
                street.step(idle)
        return self._observations()

    def step_async(self, actions: np.ndarray) -> None:
        """Keep the moves for `step_wait`."""
        self._moves = actions

    def step_wait(self) -> StepResult:
        """Step every street. An episode's end is a real one."""
        started, results = time.thread_time(), []
        shares = self._moves.reshape(len(self._streets), -1, self._moves.shape[1])
        for size, street, moves in zip(self.settings.sizes, self._streets, shares, strict=True):
            rewards, dones, costs, near_misses = street.step(moves)
            if self.multipliers:
                rewards = rewards - self.multipliers[size].penalties(costs, near_misses)
            results.append((rewards.astype(np.float32), dones))
        self._steps += 1
        if self._steps % self._rollout == 0:
            for multiplier in self.multipliers.values():
                # A move is the log of a risk, so its noise raises the rate by this much.
                multiplier.update(slack=math.exp(self.noise**2 / 2))
        rewards, dones = map(np.concatenate, zip(*results, strict=True))
        observations = self._observations()
        self.step_seconds += time.thread_time() - started
        return observations, rewards, dones, [{}] * self.num_envs

    def _observations(self) -> np.ndarray:
        views: list[View] = [street.view for street in self._streets]
        return self.table.observations(views)

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """No copy has attributes of its own, and none renders."""
        return [None] * self.num_envs

    def _unused(self, *args: Any, **kwargs: Any) -> Any:
        raise NotImplementedError("PPO has no use for this part of a VecEnv.")

    close = set_attr = env_method = env_is_wrapped = _unused
