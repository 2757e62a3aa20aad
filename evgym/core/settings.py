"""The tables of a scenario, and the value types that they share."""

import math
from typing import Annotated, Any, ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
)

_LARGEST = 1e9


class Table(BaseModel):
    """A frozen table of settings that refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class GrownTable(Table):
    """A table that has gained settings since it was first released.

    These are left out of files and fingerprints while they are off, so that stored ones hold.
    """

    added: ClassVar[tuple[str, ...]] = ()

    @model_serializer(mode="wrap")
    def _dump(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        table = dump(self)
        for name, off in self._off().items():
            if getattr(self, name) == off:
                table.pop(name, None)
        return table

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """What an earlier release pickled lacks the later settings, which are then off."""
        values = state["__dict__"]
        lacking = {name: off for name, off in self._off().items() if name not in values}
        super().__setstate__(state | {"__dict__": values | lacking})

    @classmethod
    def _off(cls) -> dict[str, Any]:
        return {x: cls.model_fields[x].get_default(call_default_factory=True) for x in cls.added}


def plain(value: Any) -> Any:
    """`value` with its arrays and lists as tuples, and its NumPy numbers as Python's."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return tuple(map(plain, value)) if isinstance(value, list | tuple) else value


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("must be [lowest, highest]")
    return pair


Whole = Annotated[int, BeforeValidator(_not_a_flag)]
Number = Annotated[float, Field(ge=-_LARGEST, le=_LARGEST), BeforeValidator(_not_a_flag)]
Positive = Annotated[float, Field(gt=0, le=_LARGEST), BeforeValidator(_not_a_flag)]
NonNegative = Annotated[float, Field(ge=0, le=_LARGEST), BeforeValidator(_not_a_flag)]
Range = Annotated[tuple[Number, Number], AfterValidator(_ordered)]
NonNegativeRange = Annotated[tuple[NonNegative, NonNegative], AfterValidator(_ordered)]

Profile = float | tuple[float, ...] | tuple[tuple[float, ...], ...]
"""A constant; values that divide a day evenly; or several such days, from Monday, repeated."""


def profile_within(low: float, high: float) -> BeforeValidator:
    """A validator for a `Profile` whose values lie in [low, high]."""

    def validate(value: Any) -> Profile:
        try:
            array = np.asarray(value)
        except ValueError:
            array = np.empty(0)
        if array.dtype.kind not in "fiu" or array.ndim > 2 or array.size == 0:
            raise ValueError("must be a number, a day's numbers, or days of equally many numbers")
        outside = array[~((array >= low) & (array <= high))]
        if outside.size:
            raise ValueError(f"must lie between {low:g} and {high:g}, but has {outside[0]:g}")
        return plain(array.astype(float))

    return BeforeValidator(validate)


def per_slot(profile: Profile, slots_per_day: int) -> NDArray[np.float64]:
    """A profile's mean in each slot of its cycle, which is a whole number of days."""
    days = np.atleast_2d(np.asarray(profile, float))
    steps = days.shape[1]
    if slots_per_day % steps == 0:
        return np.repeat(days, slots_per_day // steps, axis=1).ravel()
    fine = np.repeat(days, math.lcm(steps, slots_per_day) // steps, axis=1)
    return fine.reshape(len(days) * slots_per_day, -1).mean(axis=1)


class Tariff(GrownTable):
    """The rules on prices, all per kWh.

    Attributes:
        price_ceiling: The highest price that may be posted (the paper's ρ̄).
        reference_price: The flat price in force before real-time pricing.
        revenue_cap: The most that the utility keeps per kWh over an episode; it refunds the rest.
        price_floor: The lowest price that may be posted.
    """

    added = ("price_floor",)

    price_ceiling: Positive
    reference_price: NonNegative
    revenue_cap: Positive | None = None
    price_floor: NonNegative = 0.0


class Grid(GrownTable):
    """The transformer, the load that is not cars, and the cost of supply.

    Attributes:
        limit_kw: The transformer's limit (P_max).
        risk: The share of slots in which a pricer may overload it (ε).
        cost_quadratic: Cost per hour and kW² (α).
        cost_linear: Cost per kWh (β), on top of the wholesale price.
        cost_fixed: Cost per hour (γ).
        base_load_kw: All households' other load together (the sum of η).
        base_load_daily_std: Relative deviation of a whole day's base load from that profile.
        wholesale_price: Per kWh; it may be negative.
        wholesale_daily_std: Deviation of a whole day's prices from that profile.
        bill_base_load: Whether base load pays the posted price and counts in the cost (eq. 15).
            If not, profit holds only the cost that the cars add.
        dimming_floor_kw: Turns on the backstop. If the cars would overload the transformer, all
            are held to one common power: the highest that fits, but not less than this.
    """

    added = ("dimming_floor_kw",)

    limit_kw: Positive
    risk: float = Field(0.001, gt=0, le=0.5)
    cost_quadratic: NonNegative = 0.0
    cost_linear: Number = 0.0
    cost_fixed: NonNegative = 0.0
    base_load_kw: Annotated[Profile, profile_within(-_LARGEST, _LARGEST)] = 0.0
    base_load_daily_std: float = Field(0.0, ge=0, le=1)
    wholesale_price: Annotated[Profile, profile_within(-_LARGEST, _LARGEST)] = 0.0
    wholesale_daily_std: NonNegative = 0.0
    bill_base_load: bool = True
    dimming_floor_kw: NonNegative | None = None

    def scaled(self, factor: float) -> "Grid":
        """The grid that poses the same problem per household to `factor` times as many."""
        return Grid.model_validate(
            dict(self)
            | {
                "limit_kw": self.limit_kw * factor,
                "cost_quadratic": self.cost_quadratic / factor,
                "cost_fixed": self.cost_fixed * factor,
                "base_load_kw": np.multiply(self.base_load_kw, factor),
            }
        )


class Penalties(GrownTable):
    """What the reward takes off profit.

    Attributes:
        overload_per_kwh: For each kWh over the limit.
        unmet_per_kwh: For each kWh that is not delivered.
        delay_weight: The share of the drivers' own cost of waiting.
    """

    added = ("delay_weight",)

    overload_per_kwh: NonNegative = 1.0
    unmet_per_kwh: NonNegative = 0.5
    delay_weight: NonNegative = 0.0


class Facts(Protocol):
    """As much of `evgym.PublicFacts` as the layers beneath it are told."""

    charger_kw: NDArray[np.float64]
    rates: tuple[float, ...]
    slot_hours: float
    slots_per_day: int
    slots: int
    tariff: Tariff
    grid: Grid
    penalties: Penalties
    feeder: Any
    layout: Any
