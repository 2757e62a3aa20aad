"""The game behind PettingZoo's parallel interface."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import logger
from gymnasium.envs.registration import load_env_creator
from gymnasium.spaces import Box, Discrete, Space
from numpy.typing import NDArray
from pettingzoo import ParallelEnv

from evgym.core.accounts import INFO_NAMES
from evgym.core.calendar import CLOCK_COLUMNS
from evgym.core.observation import BOUND
from evgym.env import EVPricingEnv
from evgym.errors import InputError
from evgym.multi.game import Costs, Game
from evgym.rendering import Renderer
from evgym.scenario import ScenarioSource
from evgym.vector import EVPricingVectorEnv

UTILITY = "utility"

# The agents are built on this package, so it finds them by name, as Gymnasium finds an env.
_PRICERS = "evgym_agents.registry:make_pricer"
_SCALES = {"energy_needed_kwh": 32.0, "hours_left": 24.0, "charger_kw": 8.0}
_CAR_COLUMNS = 6


class _Grid(dict[str, Any]):
    """`info["grid"]`. TorchRL makes a tensor of every info, and gets this one's `names`."""

    def __init__(self, values: Mapping[str, Any], names: tuple[str, ...]) -> None:
        super().__init__(values)
        self.names = names

    def __dlpack__(self, **options: Any) -> Any:
        values = [self.get(name, 0.0) for name in self.names]
        return np.array(values, np.float64).__dlpack__(**options)

    def __dlpack_device__(self) -> tuple[int, int]:
        return np.empty(0).__dlpack_device__()


class HouseholdsEnv(ParallelEnv):
    """Households decide whether to charge, and pay their bill, their waiting and unmet energy.

    A household's action is 1 to charge and 0 to wait. It observes the clock (4 entries, as the
    utility does), whether its answer counts in this step, whether its car is plugged in, the energy
    needed over 32 kWh, the time left over 24 hours, its charger's power over 8 kW, and over the
    ceiling its price and those that are published for later slots.

    With the utility as a player a slot takes two steps, since households answer a price that they
    have seen: in the first only the utility's action counts, and in the second only theirs. The
    utility observes what it does in `EVPricing-v0`, and then whether its action counts.

    Attributes:
        scenario: The whole truth about the world.
        facts: What the utility may know of it.
        grid_names: The entries of `info["grid"]` that it has as a tensor, in their order.
    """

    metadata: dict[str, Any] = EVPricingEnv.metadata | {"name": "evgym_households_v0"}

    def __init__(
        self,
        scenario: ScenarioSource,
        players: Sequence[int] | None,
        utility: Any,
        waiting_per_kwh_hour: float | None,
        overrides: Mapping[str, Any],
        render_mode: str | None = None,
    ) -> None:
        if render_mode not in (None, *(modes := self.metadata["render_modes"])):
            raise InputError(f"render_mode: {render_mode!r} is not one of {', '.join(modes)}.")
        env = EVPricingVectorEnv(1, scenario, autoreset_mode="Disabled", **overrides)
        self.scenario, self.facts = env.scenario, env.facts
        self.grid_names = ("reward", *INFO_NAMES, *env._simulator.more_info)
        self._game = Game(env, players, waiting_per_kwh_hour)
        self._households = [f"household_{index}" for index in self._game.players]
        self._pricer = _pricer(utility, env)
        size = CLOCK_COLUMNS + _CAR_COLUMNS + self.facts.notice_slots
        self.observation_spaces: dict[str, Space[Any]] = {
            name: Box(-1, BOUND, (size,), np.float32) for name in self._households
        }
        self.action_spaces: dict[str, Space[Any]] = {name: Discrete(2) for name in self._households}
        usual = self.facts.observation_space
        cars = np.ones(size * len(self._households), np.float32)
        self.state_space = Box(np.append(usual.low, -cars), np.append(usual.high, BOUND * cars))
        if self._pricer is None:
            low, high = np.append(usual.low, np.float32(0)), np.append(usual.high, np.float32(1))
            self.observation_spaces[UTILITY] = Box(low, high, dtype=np.float32)
            self.action_spaces[UTILITY] = self.facts.action_space
        self.possible_agents = list(self.action_spaces)
        self.agents: list[str] = []
        self.render_mode, fps = render_mode, self.metadata["render_fps"]
        self._renderer = Renderer(self.scenario, render_mode, fps) if render_mode else None

    def observation_space(self, agent: str) -> Space[Any]:
        """One player's observation space."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        """One player's action space."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Start an episode. With a seed, the utility's agent also forgets what it has learned."""
        self._seen = self._game.reset(seed, options)[0]
        if seed is not None and hasattr(self._pricer, "reset"):
            self._pricer.reset(seed=seed)
        self.agents = list(self.possible_agents)
        self._open_slot()
        if self._renderer is not None:
            self._renderer.begin()
        return self._observations(), self._infos()

    def step(self, actions: dict[str, Any]) -> tuple[dict[str, Any], ...]:
        """Make the moves that are due."""
        if not self.agents:
            raise InputError("No episode is running; call reset() before step().")
        rewards, names = dict.fromkeys(self.agents, 0.0), self.agents
        terminated = truncated = False
        if not self._posted:
            self._post(self._action(actions, UTILITY))
            infos = self._infos()
        else:
            charge = np.array([[self._action(actions, name) for name in self._households]], bool)
            (seen, reward, ended, cut, info), costs = self._game.answer(charge)
            self._seen, terminated, truncated = seen[0], bool(ended[0]), bool(cut[0])
            if terminated or truncated:
                self.agents = []
            self._open_slot()
            grid = {key: value[0] for key, value in info.items() if not key.startswith("_")}
            if self._renderer is not None:
                self._renderer.record(grid)
            infos = self._infos(costs, grid | {"reward": float(reward[0])})
            rewards |= zip(self._households, (-np.sum(costs, axis=0)[0]).tolist(), strict=True)
            if self._pricer is None:
                rewards[UTILITY] = float(reward[0])
        flags = (dict.fromkeys(names, flag) for flag in (terminated, truncated))
        return self._observations(), rewards, *flags, infos

    def state(self) -> NDArray[np.float32]:
        """For a central critic: the observation of `EVPricing-v0`, and then each household's."""
        if not hasattr(self, "_seen"):
            raise InputError("No episode has begun; call reset() before state().")
        observations = self._observations()
        return np.concatenate([self._seen, *(observations[name] for name in self._households)])

    def render(self) -> Any:
        """The last slot, as `EVPricing-v0` shows it."""
        if self._renderer is None:
            logger.warn('render() needs a mode, as in parallel_env(render_mode="rgb_array").')
            return None
        return self._renderer.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._renderer is not None:
            self._renderer.close()

    def _open_slot(self) -> None:
        self._posted, self._view = False, self._game.view()
        if self._pricer is not None and self.agents:
            self._post(self._pricer.act(self._seen))

    def _post(self, action: Any) -> None:
        self._view = self._game.post(np.asarray(action)[None])
        self._posted = True

    def _action(self, actions: Mapping[str, Any], name: str) -> Any:
        if name not in actions:
            raise InputError(f"actions: {name!r} has none.")
        action = actions[name]
        if name != UTILITY and not (np.size(action) == 1 and np.ravel(action)[0] in (0, 1)):
            raise InputError(f"actions: {name!r} must give 0 or 1, but gave {action!r}.")
        return action if name == UTILITY else np.ravel(action)[0]

    def _observations(self) -> dict[str, NDArray[np.float32]]:
        view, ceiling = self._view, self.facts.tariff.price_ceiling
        count = len(self._households)
        table = np.column_stack(
            [
                np.tile(self._seen[:CLOCK_COLUMNS], (count, 1)),
                np.full(count, self._posted),
                view.hours_left[0] > 0,
                view.energy_needed_kwh[0] / _SCALES["energy_needed_kwh"],
                view.hours_left[0] / _SCALES["hours_left"],
                self.facts.charger_kw[self._game.players] / _SCALES["charger_kw"],
                view.price[0] / ceiling,
                view.published[0] / ceiling,
            ]
        )
        rows = np.minimum(table, BOUND).astype(np.float32)
        observations = dict(zip(self._households, rows, strict=True))
        if self._pricer is None:
            observations[UTILITY] = np.append(self._seen, np.float32(not self._posted))
        return observations

    def _infos(
        self, costs: Costs | None = None, grid: dict[str, Any] | None = None
    ) -> dict[str, dict[str, Any]]:
        infos: dict[str, dict[str, Any]] = {name: {} for name in self.possible_agents}
        for i, name in enumerate(self._households):
            infos[name]["rule"] = int(self._view.rule[0, i])
            for part in Costs._fields:
                infos[name][part] = float(getattr(costs, part)[0, i]) if costs else 0.0
        return {name: x | {"grid": _Grid(grid or {}, self.grid_names)} for name, x in infos.items()}


def _pricer(utility: Any, env: EVPricingVectorEnv) -> Any:
    """The agent that posts prices; None if a player does."""
    if isinstance(utility, str):
        return None if utility == "player" else load_env_creator(_PRICERS)(utility, env)  # type: ignore[call-arg]
    agent = utility(env.facts) if isinstance(utility, type) else utility
    if not hasattr(agent, "act"):
        raise InputError(f'utility: expected a name, an agent or "player", but got {utility!r}.')
    return agent
