"""What is kept of an episode.

Arrays here have a row for each episode, and are summed only along contiguous rows. NumPy then adds
in the same order however many rows there are, so a record does not depend on its batch.
"""

import collections
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import evgym
from evgym_experiments.results.verdicts import first_judged_slot

METRICS = (
    "return",
    "profit",
    "overload_rate",
    "overload_kwh",
    "unmet_share",
    "peak_kw",
    "mean_price",
    "price_paid",
    "delivered_kwh",
    "unmet_kwh",
    "worst_tenth_unmet_share",
    "worst_tenth_price_paid",
    "infeasible_share",
    "delay_hours",
    "worst_tenth_delay_hours",
    "delay_cost",
    "welfare",
    "priced_out_share",
    "dimmed_share",
)
"""Each is measured in every episode, and is NaN where it does not apply."""

NEGLIGIBLE_KWH = 1e-9
"""A plan that sits exactly on the limit can be over it by a solver's rounding."""

OPTIONAL_COLUMNS = ("delay_cost", "needing_cars", "priced_out_cars", "dimmed")
"""The numbers in `info` that only some worlds have."""

PRICE_PERCENTILES = (10, 25, 50, 75, 90)
"""Those of the homes' net prices in an episode that the series `home_prices` holds."""

_SUMMED = ("reward", "profit", "price", "revenue", "refund", "load_kw", "base_load_kw")

Record = dict[str, dict[str, Any]]
"""An episode's `metrics`, each a number, and its `series` for the report, each a short array."""


@dataclass(frozen=True)
class Trace:
    """What happened in an episode.

    Attributes:
        slots: One value a slot for `reward`, `price` (the mean posted) and each number in `info`.
        delivered_kwh: Each household's energy over the episode.
        unmet_kwh: What each needed and did not get.
        paid: What each paid, for its car, less that energy's share of the refund.
        infeasible_slots: Slots in which the agent found no price that met the risk; None for an
            agent that does not say.
        prices: Slots by households, if asked for.
        charging: Slots by households, if asked for.
        wanted_kwh: Each household's energy delivered, unmet, or still needed at the end.
        delay_kwh_hours: That energy times the hours by which it was put off. Both are None where
            delay is not measured.
        lowest_voltage_v: On a feeder, each home's lowest in a slot whose flow could be solved.
        lost_past_the_cut: As `evgym.hidden.lost_past_the_cut`, for one episode.
    """

    slots: dict[str, np.ndarray]
    delivered_kwh: np.ndarray
    unmet_kwh: np.ndarray
    paid: np.ndarray
    infeasible_slots: int | None = None
    prices: np.ndarray | None = None
    charging: np.ndarray | None = None
    wanted_kwh: np.ndarray | None = None
    delay_kwh_hours: np.ndarray | None = None
    lowest_voltage_v: np.ndarray | None = None
    lost_past_the_cut: Any = 0.0


def slots_per_period(facts: evgym.PublicFacts) -> int:
    """The step in which learning is shown: a day, or about an hour of a one-day episode."""
    if facts.slots > facts.slots_per_day:
        return facts.slots_per_day
    return next(x for x in range(math.ceil(1 / facts.slot_hours), 1441) if facts.slots % x == 0)


class Tally:
    """Folds episodes' slots into their records a day at a time, so that no slot need be kept."""

    def __init__(self, facts: evgym.PublicFacts) -> None:
        self._facts = facts
        self._sums: dict[str, Any] = collections.defaultdict(float)
        self._judged = np.zeros(facts.slots_per_day)
        self._peak_kw: Any = -np.inf
        self._over_time: list[tuple[np.ndarray, ...]] = []

    def add_day(self, slots: Mapping[str, np.ndarray]) -> None:
        """Take in a day of `Trace.slots`, each as an array of episodes by slots, in any order."""
        excess_kwh, per_day = slots["overload_kwh"], self._facts.slots_per_day
        today = len(self._over_time) * per_day + np.arange(per_day)
        judged = today >= first_judged_slot(self._facts)
        summed = {key: slots[key] for key in (*_SUMMED, *OPTIONAL_COLUMNS) if key in slots}
        summed["overload_kwh"] = excess_kwh * (excess_kwh > NEGLIGIBLE_KWH)
        summed["cost"] = slots["cost"] * judged
        for key, values in summed.items():
            self._sums[key] += values
        self._judged += judged
        self._peak_kw = np.maximum(self._peak_kw, slots["load_kw"])
        reward, cost, profit = (
            np.ascontiguousarray(slots[x]) for x in ("reward", "cost", "profit")
        )
        periods = (len(reward), -1, slots_per_period(self._facts))
        self._over_time.append(
            (
                reward.reshape(periods).sum(-1),
                cost.reshape(periods).mean(-1),
                profit.sum(-1, keepdims=True),
            )
        )

    def total(self, key: str) -> np.ndarray:
        """Each episode's sum of one of the slots' numbers."""
        totals: np.ndarray = np.ascontiguousarray(self._sums[key]).sum(-1)
        return totals

    def billed_kwh(self, delivered_kwh: np.ndarray) -> np.ndarray:
        """The energy that each episode sold: the cars', and any base load that is billed."""
        base_kwh = self._facts.slot_hours * self.total("base_load_kw")
        sold: np.ndarray = delivered_kwh.sum(-1) + self._facts.grid.bill_base_load * base_kwh
        return sold

    def refunds(self, delivered_kwh: np.ndarray) -> np.ndarray:
        """Each car's part of the refund, in which every billed kWh has an equal share."""
        per_kwh = _ratio(self.total("refund"), self.billed_kwh(delivered_kwh), 0.0)
        parts: np.ndarray = per_kwh[:, None] * delivered_kwh
        return parts

    def records(self, households: Trace, infeasible_slots: np.ndarray | None) -> list[Record]:
        """The records, given the households' totals with a row for each episode."""
        slots = self._facts.slots
        metrics = {
            "return": self.total("reward"),
            "profit": self.total("profit"),
            "overload_rate": self.total("cost") / self._judged.sum(),
            "overload_kwh": self.total("overload_kwh"),
            "peak_kw": self._peak_kw.max(-1),
            "mean_price": self.total("price") / slots,
            **_drivers_side(households),
            **self._ledger(households),
        }
        if infeasible_slots is not None:
            metrics["infeasible_share"] = infeasible_slots / slots
        table = np.stack(np.broadcast_arrays(*(metrics.get(x, math.nan) for x in METRICS)), axis=1)
        series = self._series() | _household_series(households)
        return [
            {
                "metrics": dict(zip(METRICS, row, strict=True)),
                "series": {key: values[episode] for key, values in series.items()},
            }
            for episode, row in enumerate(table.tolist())
        ]

    def _ledger(self, households: Trace) -> dict[str, np.ndarray]:
        """What the prices and the backstop cost the drivers, as far as the world can tell."""
        facts, total, ledger = self._facts, self.total, {}
        if "delay_cost" in self._sums:
            at_reference = facts.tariff.reference_price * self.billed_kwh(households.delivered_kwh)
            dearer = total("revenue") - at_reference
            waiting = (1 - facts.penalties.delay_weight) * total("delay_cost")
            ledger["delay_cost"] = total("delay_cost")
            ledger["welfare"] = total("reward") - waiting - dearer - households.lost_past_the_cut
        if "needing_cars" in self._sums:
            ledger["priced_out_share"] = _ratio(total("priced_out_cars"), total("needing_cars"), 0)
        if "dimmed" in self._sums:
            ledger["dimmed_share"] = total("dimmed") / facts.slots
        return ledger

    def _series(self) -> dict[str, np.ndarray]:
        mean = {key: values / len(self._over_time) for key, values in self._sums.items()}
        through_the_day = {
            "day_price": mean["price"],
            "day_bill": mean["revenue"] + mean["refund"],
            "day_load_kw": mean["load_kw"],
            "day_peak_kw": _hourly_highest(self._peak_kw),
            "day_base_load_kw": mean["base_load_kw"],
        }
        broken, judged = _hourly_mean(self._sums["cost"]), _hourly_mean(self._judged[None])
        returns, overloads, profits = map(np.hstack, zip(*self._over_time, strict=True))
        return {
            # These are only drawn, and are most of a record's size.
            **{key: values.astype(np.float32) for key, values in through_the_day.items()},
            "period_return": returns,
            "period_overload_rate": overloads,
            "daily_profit": profits,
            "hour_overload_rate": _ratio(broken, np.broadcast_to(judged, broken.shape), 0.0),
        }


def record_episode(trace: Trace, facts: evgym.PublicFacts) -> Record:
    """The record of one episode whose slots were all kept."""
    tally = Tally(facts)
    for start in range(0, facts.slots, facts.slots_per_day):
        day = slice(start, start + facts.slots_per_day)
        tally.add_day({key: np.array([values[day]], float) for key, values in trace.slots.items()})
    rows = {key: x[None] for key, x in vars(trace).items() if isinstance(x, np.ndarray)}
    rows["lost_past_the_cut"] = trace.lost_past_the_cut
    infeasible = None if trace.infeasible_slots is None else np.array([trace.infeasible_slots])
    return tally.records(Trace({}, **rows), infeasible)[0]  # type: ignore[arg-type]


def _hourly_highest(day: np.ndarray) -> np.ndarray:
    hour = np.arange(day.shape[-1]) * 24 // day.shape[-1]
    _, starts, index = np.unique(hour, return_index=True, return_inverse=True)
    return np.maximum.reduceat(day, starts, axis=-1)[:, index]


def _hourly_mean(day: np.ndarray) -> np.ndarray:
    """A slot counts in each hour for as long as it lies in it."""
    parts = np.repeat(day, math.lcm(day.shape[-1], 24) // day.shape[-1], axis=-1)
    means: np.ndarray = np.ascontiguousarray(parts).reshape(len(day), 24, -1).mean(-1)
    return means


def _household_series(trace: Trace) -> dict[str, np.ndarray]:
    series = {
        "household_kwh": trace.delivered_kwh,
        "household_paid": trace.paid,
        "household_unmet_kwh": trace.unmet_kwh,
        "household_wanted_kwh": trace.wanted_kwh,
        "household_delay_kwh_hours": trace.delay_kwh_hours,
        "home_prices": _price_percentiles(trace),
    }
    if trace.lowest_voltage_v is not None:
        series["household_lowest_voltage_v"] = trace.lowest_voltage_v
    missing = np.full_like(trace.paid, math.nan)
    return {key: missing if values is None else values for key, values in series.items()}


def _price_percentiles(trace: Trace) -> np.ndarray:
    """Taken in each episode, since the next has other drivers. They are 0 if nobody charged."""
    prices = np.sort(_ratio(trace.paid, trace.delivered_kwh, math.nan))
    charged = (trace.delivered_kwh > 0).sum(-1, keepdims=True)
    ranks = np.maximum(np.ceil(charged * np.array(PRICE_PERCENTILES) / 100) - 1, 0)
    return np.nan_to_num(np.take_along_axis(prices, ranks.astype(np.intp), -1))


def _drivers_side(trace: Trace) -> dict[str, np.ndarray]:
    per_kwh = {
        "unmet_share": (trace.unmet_kwh, trace.delivered_kwh + trace.unmet_kwh, 0.0),
        "price_paid": (trace.paid, trace.delivered_kwh, math.nan),
    }
    if trace.delay_kwh_hours is not None and trace.wanted_kwh is not None:
        per_kwh["delay_hours"] = (trace.delay_kwh_hours, trace.wanted_kwh, 0.0)
    side = {"delivered_kwh": trace.delivered_kwh.sum(-1), "unmet_kwh": trace.unmet_kwh.sum(-1)}
    for key, (amounts, energy_kwh, without_energy) in per_kwh.items():
        for name, counted in ((key, 1), (f"worst_tenth_{key}", _worst_tenth(amounts, energy_kwh))):
            sums = (counted * amounts).sum(-1), (counted * energy_kwh).sum(-1)
            side[name] = _ratio(*sums, without_energy)
    return side


def _worst_tenth(amounts: np.ndarray, energy_kwh: np.ndarray) -> np.ndarray:
    """Marks the tenth of households, of those with energy, whose amount per kWh is most."""
    active = energy_kwh > NEGLIGIBLE_KWH
    order = np.argsort(-_ratio(amounts, energy_kwh * active, -np.inf), kind="stable")
    worst: np.ndarray = np.argsort(order) < np.ceil(active.sum(-1, keepdims=True) / 10)
    return worst


def _ratio(amounts: Any, energy_kwh: Any, without_energy: float) -> np.ndarray:
    ratios = np.full(np.shape(energy_kwh), without_energy, float)
    np.divide(amounts, energy_kwh, out=ratios, where=energy_kwh > 0)
    return ratios
