"""The next prices: (P2) under what was learned, on the user's terms."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import Field, ValidationError

from evgym import InputError
from evgym.core.settings import Grid, NonNegative, Number, Positive, Table
from evgym.crf.graph import Floats
from evgym.data.reading import flag
from evgym_agents.crf_pricer import PriceSetter
from evgym_experiments.tracking.history import DAY_SECONDS
from evgym_experiments.tracking.tracker import Tracker

_GONE_AFTER_SECONDS = 7 * DAY_SECONDS
_RECENT_SLOTS = 200


class PricingSettings(Table):
    """What a log does not say. Money is in the log's unit of price.

    Attributes:
        charger_kw: The power of every charger that has none of its own.
        limit_kw: The transformer's limit; by default, room for the log's highest load.
        base_load_kw: The other load in the coming slot. It pays a tariff of its own.
        risk: The accepted chance of an overload (ε).
        cost_linear: The cost of a kWh (β).
        cost_quadratic: The cost per hour and kW² (α).
        price_ceiling: The highest price to post; by default, the log's highest.
        pricing: One price for all, or one a household.
    """

    charger_kw: Positive = 1.4
    limit_kw: Positive | None = None
    base_load_kw: Number = 0.0
    risk: float = Field(default=0.001, gt=0, le=0.5)
    cost_linear: Number = 0.0
    cost_quadratic: NonNegative = 0.0
    price_ceiling: Positive | None = None
    pricing: Literal["uniform", "household"] = "uniform"

    def changed(self, changes: Mapping[str, Any]) -> "PricingSettings":
        """A copy with the changes that are not None."""
        for name in changes.keys() - PricingSettings.model_fields.keys():
            close = difflib.get_close_matches(name, PricingSettings.model_fields, n=1, cutoff=0)
            raise InputError(f"track has no setting {name!r}. Did you mean {close[0]!r}?")
        given = {name: value for name, value in changes.items() if value is not None}
        try:
            return PricingSettings.model_validate(self.model_dump(exclude_unset=True) | given)
        except ValidationError as error:
            first = error.errors()[0]
            place = flag(str(first["loc"][0]))
            raise InputError(f"{place} {first['input']}: {first['msg']}.") from None


@dataclass(frozen=True)
class Offer:
    """The prices for the slot after the log's last.

    Attributes:
        time: When that slot begins, in seconds since 1970.
        active: Which households have had a row in the last week. The others are not counted on.
        prices: One a household.
        chances: Each household's chance of charging at them.
        expected_kw: The load that they bring on average.
        feasible: Whether they meet the risk.
        limit_kw: The limit that was used.
        price_ceiling: The ceiling that was used.
    """

    time: float
    active: np.ndarray
    prices: Floats
    chances: Floats
    expected_kw: float
    feasible: bool
    limit_kw: float
    price_ceiling: float


def next_offer(tracker: Tracker, terms: PricingSettings) -> Offer:
    """Solve (P2). No price goes under the log's lowest, where the model would only be guessing."""
    learner, unit, slots = tracker.learner, tracker.usual_price, tracker.history.slots
    assert learner is not None and tracker.price_range is not None
    lowest, highest = tracker.price_range
    ceiling = terms.price_ceiling or highest
    power_kw = tracker.power_kw(terms.charger_kw)
    most_kw = max(power_kw.max(), tracker.history.load(terms.charger_kw)["actual_kw"].max())
    limit_kw = terms.limit_kw or most_kw + max(terms.base_load_kw, 0.0)
    time = slots[-1].time + step_seconds([slot.instant for slot in slots[-_RECENT_SLOTS:]])
    time_of_day = time % DAY_SECONDS / DAY_SECONDS
    active = tracker.last_seen > slots[-1].instant - _GONE_AFTER_SECONDS
    prices, feasible = np.full(len(active), ceiling), True
    if ceiling > 0:
        grid = Grid.model_construct(
            limit_kw=limit_kw,
            risk=terms.risk,
            cost_linear=terms.cost_linear / unit,
            cost_quadratic=terms.cost_quadratic / unit,
            bill_base_load=False,
        )
        groups = np.arange(len(active)) * (terms.pricing == "household")
        setter = PriceSetter(learner, grid, power_kw, groups, price_ceiling=ceiling / unit)
        best = setter.next_prices(time_of_day, terms.base_load_kw, present=active)
        prices = np.minimum(np.maximum(best * unit, lowest), ceiling)
        feasible = not setter.infeasible_slots
    chances = learner.chances(prices / unit, time_of_day, active)
    expected_kw = float(chances[active] @ power_kw[active])
    return Offer(time, active, prices, chances, expected_kw, feasible, limit_kw, ceiling)


def step_seconds(instants: list[float]) -> float:
    """The commonest time between slots; 0 if there is only one."""
    steps, counts = np.unique(np.diff(instants), return_counts=True)
    return float(steps[counts.argmax()]) if len(steps) else 0.0


Terms = PricingSettings  # its released name
