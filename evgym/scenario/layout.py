"""The named layout of an observation."""

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike, NDArray

from evgym.core.calendar import CONDITION_CUTOFF
from evgym.core.observation import BOUND
from evgym.errors import InputError
from evgym.feeder import Feeder
from evgym.feeder.operation import observation_blocks
from evgym.scenario.model import Scenario


class ObservationLayout:
    """Where each quantity stands in an observation, and what it was divided by.

    Attributes:
        slices: Each block's place, in order.
        scales: Each block's divisor.
        size: The length of an observation.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.slices: dict[str, slice] = {}
        self.scales: dict[str, float] = {}
        self.size = 0
        self._bounds: list[tuple[float, float]] = []
        for name, size, scale, low, high in _blocks(scenario):
            self.slices[name] = slice(self.size, self.size + size)
            self.scales[name] = float(scale)
            self.size += size
            self._bounds.append((low, high))

    def read(self, observation: ArrayLike, name: str) -> NDArray[np.float64]:
        """One block of an observation, or of a batch of them, in its real units."""
        if name not in self.slices:
            raise InputError(f"The observation has no {name!r}; it has {', '.join(self.slices)}.")
        block = np.asarray(observation)[..., self.slices[name]]
        return block.astype(np.float64) * self.scales[name]

    def space(self) -> "Box[np.float32]":  # older Gymnasium has no generic Box
        """A new observation space."""
        sizes = [place.stop - place.start for place in self.slices.values()]
        low, high = np.repeat(np.array(self._bounds, np.float32), sizes, axis=0).T
        return Box(low, high, dtype=np.float32)


def _blocks(scenario: Scenario) -> list[tuple[str, int, float, float, float]]:
    """Name, size, scale and bounds of each block, in the order in which `observe` writes them."""
    grid, ceiling, households = scenario.grid, scenario.tariff.price_ceiling, scenario.households
    chargers_kw = scenario.behaviour.charger_powers_kw(households)
    # Scales are the natural ones, unless the worst case would then pass the bound.
    base_kw = np.abs(grid.base_load_kw).max() * (1 + CONDITION_CUTOFF * grid.base_load_daily_std)
    wholesale = np.abs(grid.wholesale_price).max() + CONDITION_CUTOFF * grid.wholesale_daily_std
    most_kw = chargers_kw.sum() + base_kw
    most_per_kwh = ceiling + wholesale + abs(grid.cost_linear) + grid.cost_quadratic * most_kw
    most_per_hour = most_per_kwh * most_kw + grid.cost_fixed
    load = max(grid.limit_kw, most_kw / BOUND)
    money = scenario.slot_hours * max(ceiling * grid.limit_kw, most_per_hour / BOUND)
    prices = scenario.booking_hours or int(scenario.price_groups().max()) + 1
    blocks = [
        ("time_of_day", 1, 24, 0, 1),
        ("day_of_week", 1, 8, 0, 1),
        ("day_sin", 1, 1, -1, 1),
        ("day_cos", 1, 1, -1, 1),
        ("has_last", 1, 1, 0, 1),
        ("base_load_kw", 1, load, -BOUND, BOUND),
        ("wholesale_price", 1, max(ceiling, wholesale / BOUND), -BOUND, BOUND),
        ("last_ev_load_kw", 1, load, 0, BOUND),
        ("last_load_kw", 1, load, -BOUND, BOUND),
        ("last_cost", 1, money, -BOUND, BOUND),
        ("last_profit", 1, money, -BOUND, BOUND),
        ("cap_balance", 1, 2 * ceiling * grid.limit_kw, -BOUND, BOUND),
        ("last_prices", prices, ceiling, 0, 1),
        ("last_charging", households, 1, 0, 1),
    ]
    if scenario.visibility == "connected":
        blocks += [
            ("connected", households, 1, 0, 1),
            ("energy_needed_kwh", households, max(32, 2 * chargers_kw.max()), 0, BOUND),
            ("time_left_hours", households, 24, 0, BOUND),
            ("charger_kw", households, max(8, chargers_kw.max() / BOUND), 0, BOUND),
        ]
    if scenario.notice_slots:
        blocks.append(("posted_prices", scenario.notice_slots * prices, ceiling, 0, 1))
    if scenario.booking_hours:
        blocks.append(("booked_load_kw", prices * 60 // scenario.slot_minutes, load, 0, BOUND))
    if grid.dimming_floor_kw is not None:
        blocks.append(("last_dimmed", 1, 1, 0, 1))
    if scenario.feeder:
        blocks += observation_blocks(Feeder(scenario.feeder), base_kw)
    return blocks
