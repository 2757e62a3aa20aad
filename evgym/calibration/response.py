"""How far a daily tariff moves charging into its cheapest hours, and the fit to such a shift."""

import functools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from evgym import seeds
from evgym.calibration.demand import simulate
from evgym.calibration.timeline import WEEK_DAYS, Floats
from evgym.core.settings import per_slot
from evgym.errors import InputError
from evgym.scenario import Scenario

_DAY_MINUTES = 1440
_HOUSEHOLD_DAYS = 350_000  # leaves about 0.15 points of noise in a lift
_TIME = r"\s*(\d{1,2})(?::([0-5]\d))?\s*"
_PERIOD = re.compile(f"{_TIME}[-–]{_TIME}=(.+)")
_EXAMPLE = "such as 0.15,22:00-06:00=0.115"


def read_tariff(tariff: str | Sequence[float]) -> Floats:
    """A price for each of equal parts of the day, from those or from "0.15,22:00-06:00=0.115"."""
    try:
        prices = _parse(tariff) if isinstance(tariff, str) else np.array(tariff, float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"--response-tariff: cannot read {tariff!r} ({error}). Give the usual price and then "
            f"each period that has another, with decimal points, {_EXAMPLE}."
        ) from None
    if prices.ndim != 1 or not prices.size or not np.all((prices >= 0) & (prices < math.inf)):
        raise InputError(f"--response-tariff: needs a day's prices, of 0 or more, {_EXAMPLE}.")
    if np.ptp(prices) == 0:
        raise InputError(f"--response-tariff: needs some hours cheaper than others, {_EXAMPLE}.")
    return prices


def _parse(text: str) -> Floats:
    usual, *periods = text.split(",")
    prices, taken = np.full(_DAY_MINUTES, float(usual)), np.zeros(_DAY_MINUTES, np.bool_)
    for period in periods:
        if not (found := _PERIOD.fullmatch(period)):
            raise ValueError(f"{period!r} is not FROM-UNTIL=PRICE")
        start, stop = (60 * int(found[i]) + int(found[i + 1] or 0) for i in (1, 3))
        if max(start, stop) > _DAY_MINUTES or (stop - start) % _DAY_MINUTES == 0:
            raise ValueError(f"{period!r} is not a part of a day")
        minutes = (start + np.arange((stop - start) % _DAY_MINUTES)) % _DAY_MINUTES
        if taken[minutes].any():
            raise ValueError(f"{period!r} overlaps an earlier period")
        prices[minutes], taken[minutes] = float(found[5]), True
    return prices


@dataclass(frozen=True, eq=False)
class Response:
    """A shift seen under a tariff.

    Attributes:
        prices: The tariff: a price for each of equal parts of the day.
        lift: By how many percentage points it raised its cheapest hours' share of the energy.
    """

    prices: Floats
    lift: float

    @classmethod
    def read(
        cls, response: str | float | Sequence[float], tariff: str | Sequence[float]
    ) -> "Response":
        """From a lift, or the shares before and after, in percent; and from the tariff."""
        parts = response.replace("%", "").split(",") if isinstance(response, str) else response
        try:
            shares = np.atleast_1d(np.array(parts, float))
        except (TypeError, ValueError):
            shares = np.empty(0)
        if shares.shape not in ((1,), (2,)) or not np.all((shares >= 0) & (shares <= 100)):
            raise InputError(
                "--response: give the cheapest hours' share of the energy before and under the "
                f"tariff, in percent, such as 59,77; or just the rise, 18. Got {response!r}."
            )
        lift = float(np.diff(shares, prepend=0)[-1])
        if lift < 1:
            raise InputError(
                f"--response: the share must rise by 1 percentage point or more, not by {lift:g}. "
                "Give percent, such as 59,77, and not fractions."
            )
        return cls(read_tariff(tariff), lift)


def cheap_share(load_kw: Floats, prices: Floats) -> float:
    """The percentage of a day's load that lies in the tariff's cheapest hours."""
    cheap = per_slot(tuple(1.0 * (prices == prices.min())), len(load_kw))
    return float(100 * load_kw @ cheap / max(load_kw.sum(), 1e-12))


def _settled_day(scenario: Scenario, prices: Floats) -> Floats:
    """The cars' mean day in the second week under a daily tariff."""
    slots = scenario.slots_per_day
    by_slot = per_slot(tuple(prices), slots)
    load_kw, _ = simulate(scenario, by_slot, 2 * WEEK_DAYS, seeds.tuning(), _HOUSEHOLD_DAYS)
    return load_kw.reshape(-1, slots)[WEEK_DAYS:].mean(axis=0)


def fit_waiting_cost(scenario: Scenario, response: Response) -> tuple[float, float, float]:
    """The median cost of waiting that gives the response; and the share before and after with it.

    The share before is that under the tariff's usual price, the median.

    Raises:
        InputError: The tariff is beyond the scenario's prices, or no cost gives such a shift.
    """
    prices, ceiling = response.prices, scenario.tariff.price_ceiling
    if prices.max() > ceiling:
        raise InputError(
            f"--response-tariff: {prices.max():g} is above the scenario's price_ceiling of "
            f"{ceiling:g} {scenario.currency} a kWh. Give the tariff in that money, or --set "
            "price_ceiling, high_price and the other prices to yours."
        )

    @functools.cache
    def shares(cost: float) -> tuple[float, ...]:
        # The shift was seen under the tariff alone, with no floor and no dimming.
        rules = {"price_floor": 0, "dimming_floor_kw": None}
        world = scenario.override({"waiting_cost": cost, **rules})
        days = (_settled_day(world, x) for x in (np.array([np.median(prices)]), prices))
        return tuple(cheap_share(day, prices) for day in days)

    def surplus(log_cost: float) -> float:
        before, after = shares(math.exp(log_cost))
        return after - before - response.lift

    least, most = np.log(np.ptp(prices) * np.array([2e-3, 100]))
    if surplus(least) < 0 or surplus(most) > 0:
        low, high = (surplus(end) + response.lift for end in (most, least))
        raise InputError(
            f"--response: with these sessions the tariff can lift the share by {max(low, 0):.1f} "
            f"to {high:.1f} points, from {shares(math.exp(least))[0]:.0f}%, whatever waiting "
            f"costs; {response.lift:g} is out of reach. Check the tariff's hours and --timezone."
        )
    cost = float(f"{math.exp(optimize.brentq(surplus, least, most, xtol=0.004)):.2g}")
    before, after = shares(cost)
    return cost, before, after
