"""Copies of one world, stepped together."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evgym.behaviours import variation
from evgym.core.accounts import (
    DELAY,
    DIMMING_INFO,
    EV_LOAD,
    PROFIT,
    REVENUE,
    REWARD,
    ROWS,
    SETTLEMENT,
    WAITING_INFO,
    Books,
)
from evgym.core.dimming import Backstop
from evgym.core.draws import episode_keys
from evgym.core.observation import Observer
from evgym.core.state import DRAWN, LOST, NEEDED, SLOTS_LEFT, State
from evgym.errors import InputError
from evgym.feeder.operation import Operation
from evgym.scenario import Scenario
from evgym.scenario.episode import episode_behaviour
from evgym.scenario.facts import PublicFacts

Outcome = tuple[NDArray[np.float32], NDArray[np.float64], NDArray[np.bool_], NDArray[np.float64]]
"""Observations, prices, who charged, and accounts, with one column for each copy."""

_MOST_CARS = 50_000_000
_FLOAT32 = np.dtype(np.float32)


class Simulator:
    """The dynamics of `copies` worlds that share a scenario and a clock.

    Attributes:
        slot: The coming slot, or -1 before the first episode.
        settings: The behaviour's settings in each copy, in the current episode.
        books: What posts the prices and keeps the accounts.
        feeder: The network's part of a step; None where there is no network.
        lost_past_the_cut: See the function of that name in `evgym.hidden`.
        more_info: The rows of the accounts that only this kind of world has, by their keys.
    """

    def __init__(self, scenario: Scenario, copies: int) -> None:
        if copies * scenario.households > _MOST_CARS:
            raise InputError(f"num_envs times households must not pass {_MOST_CARS:,}.")
        facts, most = PublicFacts(scenario), 4 * _MOST_CARS
        if copies * facts.action_size * facts.notice_slots > most:
            raise InputError(f"num_envs times prices times slots of notice must not pass {most:,}.")
        self._scenario, self._world = scenario, scenario.world()
        if copies * (facts.households * facts.booking_hours + self._world.booking_slots) > most:
            raise InputError(
                f"num_envs times households times booking_hours must not pass {most:,}."
            )
        # Under booking, the prices of a slot are the list and then one for each household.
        own_rows = facts.booking_hours + np.arange(facts.households)
        groups = own_rows if facts.booking_hours else facts.price_groups
        self.state = State(groups, copies, facts.notice_slots, self._world.booking_slots)
        self._usual = variation.populate(scenario.behaviour, scenario.vary, self._world, self.state)
        self.households = self._usual
        self.books = Books(self.state, facts)
        self.feeder = Operation(self.books, facts) if facts.feeder else None
        self.slot = -1
        self.lost_past_the_cut = np.zeros(copies)
        self._observer = Observer(self.books, facts)
        floor_kw, self._has_stakes = facts.grid.dimming_floor_kw, scenario.behaviour.has_stakes
        dims = floor_kw is not None
        self._backstop = Backstop(self.books, floor_kw or 0.0, facts.has_sessions) if dims else None
        self.more_info = (WAITING_INFO if self._has_stakes else {}) | (DIMMING_INFO if dims else {})
        self._slots = scenario.slots
        self._settling_slot = scenario.slots - 1 if scenario.behaviour.settles else -1
        self._has_sessions = facts.has_sessions
        self._unmet_at_departure = scenario.behaviour.unmet_at_departure
        self._bills_homes = facts.grid.bill_base_load and facts.action_size > 1
        self._has_notice = facts.notice_slots > 0
        self._slot_kwh = facts.charger_kw * facts.slot_hours
        self._shapes = [
            (rows, copies) for rows in (facts.layout.size, groups.max() + 1, facts.households, ROWS)
        ]
        self._seeds = np.zeros(copies, np.uint64)
        self._episodes = np.zeros(copies, np.uint64)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "books" in state:
            vars(self).update(state)
            return
        # An earlier release pickled it. Its seeds go on, but an open episode needs a reset.
        Simulator.__init__(self, state["_scenario"], len(state["_seeds"]))
        self._seeds, self._episodes, slot = state["_seeds"], state["_episodes"], state["slot"]
        self.slot = slot if slot in (-1, self._slots) else self._slots + 1

    @property
    def seeded(self) -> bool:
        """Whether `reset` can go on without seeds."""
        return self.slot >= 0

    def reset(
        self, seeds: Sequence[int | None] | None = None, options: Mapping[str, Any] | None = None
    ) -> Outcome:
        """Start the first episode of each seed or, with none, the next.

        Args:
            seeds: One for each copy.
            options: Settings of the behaviour, for this episode alone.

        Returns:
            The outcome of no slot at all, but for the observations.
        """
        state, world = self.state, self._world
        behaviour, vary = episode_behaviour(self._scenario, options, world)
        usual = behaviour is self._scenario.behaviour
        self.households = (
            self._usual if usual else variation.populate(behaviour, vary, world, state)
        )
        if seeds is not None:
            given = [j for j, seed in enumerate(seeds) if seed is not None]
            self._seeds[given] = [seed % 2**64 for seed in seeds if seed is not None]
            self._episodes[given] = 0
        state.clear(episode_keys(self._seeds, self._episodes), world.tariff.reference_price)
        self._episodes += np.uint64(1)
        self.books.ledger.clear()
        self.slot, self.lost_past_the_cut = 0, np.zeros(state.copies)
        self.settings = variation.draw(behaviour, vary, state.keys)
        self.households.configure(self.settings)
        self.households.begin()
        outcome = self.allocate(np.zeros)
        self._observer.observe(*outcome, 0, 0, state.copies)
        if self.feeder is not None:
            self.feeder.close(outcome[0], outcome[3], 0, 0, state.copies)
        return outcome

    def household_energy(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Each household's delivered and unmet kWh in the last slot, one row a copy."""
        cars = self.state.cars[:, :, : self.state.copies]
        return cars[DRAWN].T * self._slot_kwh, cars[LOST].T * self._slot_kwh

    def allocate(self, make: Callable[..., Any] = np.empty) -> Outcome:
        """Room for an outcome. With `np.zeros` it is the outcome of no slot at all."""
        observations, prices, charging, accounts = self._shapes
        return (
            make(observations, np.float32),
            make(prices),
            make(charging, np.bool_),
            make(accounts),
        )

    def step(
        self,
        actions: NDArray[np.float32],
        outcome: Outcome,
        pool: ThreadPoolExecutor | None = None,
        threads: int = 1,
    ) -> None:
        """Live through one slot, and write its `outcome`. `actions` has one row for each copy.

        Raises:
            InputError: An action is not finite. The state is then as it was.
        """
        if not 0 <= self.slot < self._slots:
            raise InputError("No episode is running; call reset() before step().")
        if not self.books.post(actions, outcome[1]):
            raise InputError("action: holds NaN or infinity, but must be finite.")
        if self._has_notice:
            self.books.publish(self.slot, outcome[1])
        settles = self.slot == self._settling_slot
        stays = self.state.cars[SLOTS_LEFT] - 1 if settles else None
        if pool is None or not self.households.divisible:
            self._live(outcome, self.slot, 0, self.state.copies)
        else:
            own, *others = pairwise(self.state.copies * i // threads for i in range(threads + 1))
            running = [pool.submit(self._live, outcome, self.slot, *share) for share in others]
            self._live(outcome, self.slot, *own)
            for task in running:
                task.result()
        self.slot += 1
        if stays is not None:
            outcome[3][[SETTLEMENT, PROFIT, REWARD]] += self._settlement(stays)

    def _settlement(self, stays: NDArray[np.float32]) -> NDArray[np.float64]:
        """What each copy leaves behind at the cut, so that knowing the end is worth nothing."""
        # Drivers wait while a price is above what they expect, so a rise buys their patience now
        # and costs it for days. What the cut would spare is charged on the energy of those days.
        daily_kwh = self.books.ledger.sold_kwh / self._world.days
        spared = self.households.raised_expectations() * daily_kwh
        # The households are done with, but these are still to be read as they were at the cut.
        arrays = self.state.arrays() + (self.feeder.readings() if self.feeder else [])
        at_the_cut = [array.copy() for array in arrays]
        open_sessions = self._run_out(stays)
        for array, values in zip(arrays, at_the_cut, strict=True):
            array[:] = values
        return open_sessions - spared

    def _run_out(self, stays: NDArray[np.float32]) -> NDArray[np.float64]:
        """Live on for a day past the cut, and return what the open sessions add to each reward.

        Published prices stand, and after them the utility is held to those that it has taught its
        drivers to expect. The revenue cap's balance carries on. Cars that arrive take no part.

        Args:
            stays: The slots for which each car of the last slot stays on.
        """
        state, world = self.state, self._world
        outcome, needed = self.allocate(), state.cars[NEEDED]
        accounts = np.zeros((ROWS, world.slots_per_day, state.copies))
        for elapsed, slot in enumerate(range(self.slot, self.slot + world.slots_per_day)):
            np.putmask(needed, stays <= elapsed, 0)
            if not np.count_nonzero(needed):
                break
            outcome[1][:] = self.households.expected_prices(slot + world.notice_slots)
            if self._has_notice:
                self.books.publish(slot, outcome[1])
            self._live(outcome, slot, 0, state.copies)
            accounts[:, elapsed] = outcome[3]
        dearer = (
            accounts[REVENUE] - world.tariff.reference_price * self.books.hours * accounts[EV_LOAD]
        )
        lost = dearer + (1 - self.books.delay_weight) * accounts[DELAY]
        # Running sums, whose order does not depend on the number of copies.
        self.lost_past_the_cut = lost.cumsum(axis=0)[-1]
        return self.books.added_by_cars(accounts).cumsum(axis=0)[-1]

    def _live(self, outcome: Outcome, slot: int, start: int, stop: int) -> None:
        """Take copies `start` to `stop` through a slot whose prices are in the `outcome`."""
        observations, prices, charging, accounts = outcome
        households, feeder = self.households, self.feeder
        households.decide(slot, prices, start, stop)
        if self._backstop is not None:
            self._backstop.dim(accounts, start, stop)
        if self._has_sessions:
            self.state.pass_a_slot(self._unmet_at_departure, start, stop)
        cars_only = slot >= self._slots
        if feeder is not None and self._bills_homes:
            feeder.bill_homes(prices, start, stop)
        self.books.settle(prices, accounts, cars_only, start, stop)
        if self._has_stakes:
            self.books.count_waiting(accounts, start, stop)
        households.advance(slot, prices, start, stop)
        self._observer.observe(observations, prices, charging, accounts, slot + 1, start, stop)
        if self._observer.has_rates:
            self._observer.show_rates(observations, start, stop)
        if feeder is not None:
            feeder.close(observations, accounts, slot + 1, start, stop)


def as_actions(action: Any, shape: tuple[int, ...]) -> NDArray[np.float32]:
    """`action` as a contiguous float32 array of the given shape."""
    if type(action) is np.ndarray and action.dtype is _FLOAT32 and action.shape == shape:
        return action if action.flags.carray else action.copy()
    try:
        array = np.asarray(action)
    except ValueError as error:
        raise InputError(f"action: must be an array of shape {shape} ({error}).") from error
    if array.dtype.kind not in "fiu":
        raise InputError(f"action: must hold real numbers, but is {action!r}.")
    if array.shape != shape:
        raise InputError(f"action: has shape {array.shape}, but must have shape {shape}.")
    # Clipped first, so that a large finite number does not become float32's infinity.
    return np.where(np.isfinite(array), np.clip(array, -1.0, 1.0), np.nan).astype(np.float32, "C")
