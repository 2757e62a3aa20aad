"""From an env's steps to the records and traces of its episodes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from evgym import hidden
from evgym.core.accounts import INFO_NAMES
from evgym.core.draws import columns
from evgym.core.jit import lean_kernel
from evgym.core.state import DRAWN, LOST, NEEDED, put_off
from evgym_experiments.results.records import OPTIONAL_COLUMNS, Record, Tally, Trace

COLUMNS = ("reward", "price", *INFO_NAMES)
"""The keys that `Trace.slots` has in every world."""

# The planes of the households' totals. Energy is in slots at full power, as in `hidden.cars`.
_DELIVERED, _UNMET, _PAID, _DELAYED, _STILL_NEEDED = range(5)


class Recording:
    """Takes in the slots of an episode in each copy of a world.

    Args:
        env: A single or a vector env, just reset.
        info: What the reset gave.
        traced: How many of the episodes, from the first, also get a trace.
        per_household: How many of those keep every household's prices and decisions too.
    """

    def __init__(
        self, env: Any, info: dict[str, Any], traced: int = 0, per_household: int = 0
    ) -> None:
        self._env = env
        self._facts = facts = env.unwrapped.facts
        self._cars, copies = hidden.cars(env), getattr(env.unwrapped, "num_envs", 1)
        self._traced, self._per_household = traced, per_household
        self._tally, self._slots = Tally(facts), 0
        self._columns = (*COLUMNS, *(key for key in OPTIONAL_COLUMNS if key in info))
        self._day = np.zeros((len(self._columns), facts.slots_per_day, copies))
        self._days, self._prices, self._charging = (list[np.ndarray]() for _ in range(3))
        self._totals = np.zeros((5, facts.households, copies))
        self._totals[_STILL_NEEDED] = self._cars[NEEDED, :, :copies]
        self._lowest_v = np.full((copies, facts.households), np.nan)

    def add(self, reward: Any, info: dict[str, Any]) -> None:
        """Take in a step."""
        facts, prices = self._facts, info["prices"].reshape(self._lowest_v.shape)
        row = self._day[:, self._slots % facts.slots_per_day]
        row[0], row[2:].T[:] = reward, np.array([info[key] for key in self._columns[2:]]).T
        # One price for all comes as a broadcast, which need not be written out.
        by_home = np.ascontiguousarray(prices.T if prices.strides[1] else prices.T[:1])
        _add_slot(self._cars, by_home, self._totals, row[1], facts.has_sessions)
        if facts.feeder is not None:
            solved = ~np.reshape(info["collapsed"], (-1, 1))
            np.fmin(self._lowest_v, info["voltage_v"], out=self._lowest_v, where=solved)
        if kept := self._per_household:
            self._prices.append(prices[:kept].copy())
            self._charging.append(info["charging"].reshape(prices.shape)[:kept].copy())
        self._slots += 1
        if self._slots % facts.slots_per_day == 0:
            self._end_day()

    def finish(self, infeasible: np.ndarray | None) -> tuple[list[Record], list[Trace]]:
        """The records and the traces, given each copy's slots in which no price met ε."""
        if played := self._slots % self._facts.slots_per_day:  # a wrapper has cut it short
            self._day[:, played:] = 0
            self._end_day()
        totals, slots = self._households(), np.concatenate(self._days, axis=-1)[..., : self._slots]
        traces = [
            Trace(
                slots=dict(zip(self._columns, slots[:, copy], strict=True)),
                infeasible_slots=None if infeasible is None else int(infeasible[copy]),
                prices=self._of_copy(self._prices, copy),
                charging=self._of_copy(self._charging, copy),
                **{key: values[copy] for key, values in totals.items()},
            )
            for copy in range(self._traced)
        ]
        return self._tally.records(Trace({}, **totals), infeasible), traces

    def _end_day(self) -> None:
        by_episode = self._day.swapaxes(1, 2)
        self._tally.add_day(dict(zip(self._columns, by_episode, strict=True)))
        self._days.append(by_episode[:, : self._traced].copy())

    def _of_copy(self, slots: list[np.ndarray], copy: int) -> np.ndarray | None:
        return np.array([x[copy] for x in slots]) if copy < self._per_household else None

    def _households(self) -> dict[str, Any]:
        """The households' fields of `Trace`, with a row for each copy."""
        facts = self._facts
        by_copy = np.ascontiguousarray(self._totals.transpose(0, 2, 1))
        kwh = by_copy * (facts.charger_kw * facts.slot_hours)
        delivered, unmet = kwh[_DELIVERED], kwh[_UNMET]
        totals = {
            "delivered_kwh": delivered,
            "unmet_kwh": unmet,
            "paid": kwh[_PAID] - self._tally.refunds(delivered),
            "lost_past_the_cut": hidden.lost_past_the_cut(self._env),
        }
        if facts.has_sessions:
            totals["wanted_kwh"] = delivered + unmet + kwh[_STILL_NEEDED]
            totals["delay_kwh_hours"] = kwh[_DELAYED] * facts.slot_hours
        if facts.feeder is not None:
            totals["lowest_voltage_v"] = self._lowest_v
        return totals


@lean_kernel
def _add_slot(
    cars: NDArray[np.float32],
    prices: NDArray[np.float64],
    totals: NDArray[np.float64],
    mean_price: NDArray[np.float64],
    has_sessions: bool,
) -> None:
    _, households, copies = totals.shape
    for j in columns(0, copies):
        mean_price[j] = 0.0
    for household in range(households):
        group = min(household, len(prices) - 1)
        for j in columns(0, copies):
            mean_price[j] += prices[group, j]
        for j in columns(0, copies):
            totals[_DELIVERED, household, j] += cars[DRAWN, household, j]
            totals[_PAID, household, j] += prices[group, j] * cars[DRAWN, household, j]
        for j in columns(0, copies):
            totals[_UNMET, household, j] += cars[LOST, household, j]
        for j in columns(0, copies if has_sessions else 0):
            drawn = cars[DRAWN, household, j]
            rest = totals[_STILL_NEEDED, household, j] - drawn
            totals[_DELAYED, household, j] += put_off(rest, drawn)
            totals[_STILL_NEEDED, household, j] = cars[NEEDED, household, j]
    for j in columns(0, copies):
        mean_price[j] /= households
