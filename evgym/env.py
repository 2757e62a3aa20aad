"""The single environment."""

from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from evgym.core.accounts import REWARD
from evgym.errors import InputError
from evgym.scenario import ScenarioSource
from evgym.scenario.facts import PublicFacts
from evgym.simulator import Simulator, as_actions
from evgym.spec import WithJsonSpec, scenario_from_keywords

if TYPE_CHECKING:
    from evgym.rendering import Renderer

_Vector = NDArray[np.float32]


class EVPricingEnv(WithJsonSpec, gym.Env[_Vector, _Vector]):
    """A utility posts prices, households decide whether to charge, and a transformer has a limit.

    ## Action Space

    `Box(-1, 1)`, linear from the price floor to the ceiling: one value for `pricing="uniform"`, one
    a zone for `"zone"`, one a household for `"household"`. Values out of range are clipped. NaN,
    infinity or a wrong shape raises `ValueError` and leaves the state as it was.

    With `booking_hours` it is a list of hourly prices, from the running clock hour on.

    ## Observation Space

    A flat, bounded, pre-scaled float32 `Box`, whose blocks `facts.layout` names. With
    `visibility="meter"` it holds the clock, the last prices and decisions, and the utility's own
    loads, costs and accounts. `"connected"` adds who is plugged in, the energy needed, the time
    left and the charger's power. A feeder adds each home's coming base load, and the last voltages
    and loadings. Thresholds and future arrivals are never in it.

    ## Rewards

    Profit, less the penalties on overload, unmet energy and the drivers' waiting, in money per
    slot. `info["cost"]` is 1.0 in a slot that breaks a grid limit, else 0.0. On a feeder the limits
    are the network's, and info also has `voltage_v`, `loading` and `collapsed`. Drivers who wait
    add `delay_cost`, `needing_cars` and `priced_out_cars`, and the backstop adds `dimmed`.

    ## Episode End

    `truncated` when the clock runs out; `terminated` for the `deadline` behaviour, whose world
    really ends. Where cars come and go, energy counts as unmet from the slot in which it can no
    longer be delivered. What is open at the end is left unpaid on `street`; where drivers
    wait, it is counted in the last slot, as `info["settlement"]`.

    ## Arguments

    `scenario` is a built-in name, a TOML path, a dict or a `Scenario`. Every other keyword
    overrides the setting of that name. `render_mode` is "rgb_array", "human" or "ansi".

    >>> import gymnasium as gym, evgym
    >>> env = gym.make("EVPricing-v0", scenario="street", households=100, pricing="household")
    >>> env.action_space
    Box(-1.0, 1.0, (100,), float32)

    Attributes:
        scenario: The whole truth about the world; not for agents.
        facts: What agents may know of it.
    """

    metadata = {"render_modes": ["human", "rgb_array", "ansi"], "render_fps": 12}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioSource = "threshold",
        *,
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        modes = self.metadata["render_modes"]
        if render_mode is not None and render_mode not in modes:
            raise InputError(f"render_mode: {render_mode!r} is not one of {', '.join(modes)}.")
        self.render_mode = render_mode
        self.scenario = scenario_from_keywords(scenario, overrides)
        self.facts = PublicFacts(self.scenario)
        self.action_space = self.facts.action_space
        self.observation_space = self.facts.observation_space
        self._simulator = Simulator(self.scenario, 1)
        self._connect()
        self._action_shape = (self.facts.action_size,)
        self._groups = self._simulator.state.groups.astype(np.intp)
        self._slots = self.scenario.slots
        self._terminates = self.scenario.behaviour.terminates
        self._renderer: Renderer | None = None
        if render_mode is not None:
            from evgym import rendering

            self._renderer = rendering.Renderer(
                self.scenario, render_mode, self.metadata["render_fps"]
            )

    def _connect(self) -> None:
        """Keep at hand what every step needs of the simulator."""
        self._outcome = self._simulator.allocate()  # reused, so only copies are handed out
        self._feeder = self._simulator.feeder
        self._more_info = list(self._simulator.more_info.items())

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._connect()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[_Vector, dict[str, Any]]:
        """Start an episode. Without a seed, it is the next one after the last seed.

        `options` changes settings of the behaviour for this episode alone. The info has the keys of
        a step's, with zeros.
        """
        super().reset(seed=seed)
        if seed is None and not self._simulator.seeded:
            seed = int(self.np_random.integers(2**63))
        observations, prices, charging, accounts = self._simulator.reset([seed], options)
        if self._renderer is not None:
            self._renderer.begin()
        return observations.ravel(), self._info(accounts.ravel().tolist(), prices, charging)

    def step(self, action: _Vector) -> tuple[_Vector, float, bool, bool, dict[str, Any]]:
        """Post prices for one slot."""
        simulator = self._simulator
        simulator.step(as_actions(action, self._action_shape)[None], self._outcome)
        observations, prices, charging, accounts = self._outcome
        values = accounts.ravel().tolist()
        info = self._info(values, prices, charging)
        if self._renderer is not None:
            self._renderer.record(info)
        observation = observations.ravel().copy()
        over = simulator.slot == self._slots
        terminated = over and self._terminates
        return observation, values[REWARD], terminated, over and not terminated, info

    def _info(
        self, values: list[float], prices: NDArray[np.float64], charging: NDArray[np.bool_]
    ) -> dict[str, Any]:
        # Spelt out in the order of `INFO_NAMES`, since zipping them costs a twentieth of a step.
        info = {
            "ev_load_kw": values[0],
            "base_load_kw": values[1],
            "load_kw": values[2],
            "revenue": values[3],
            "refund": values[4],
            "generation_cost": values[5],
            "profit": values[6],
            "overload_kwh": values[7],
            "unmet_kwh": values[8],
            "cost": values[9],
            "settlement": values[10],
            "prices": prices.take(self._groups),
            "charging": charging.ravel().copy(),  # takes half as long as flatten()
        }
        for name, row in self._more_info:
            info[name] = values[row]
        if self._feeder is not None:
            self._feeder.add_single(info)
        return info

    def household_energy(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Each household's delivered and unmet kWh in the last slot."""
        delivered, unmet = self._simulator.household_energy()
        return delivered[0], unmet[0]

    def render(self) -> Any:
        """The last slot: an image for "rgb_array", text for "ansi", and None for "human"."""
        if self._renderer is None:
            gym.logger.warn('render() needs a mode, as in gym.make(..., render_mode="rgb_array").')
            return None
        return self._renderer.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._renderer is not None:
            self._renderer.close()
