"""Taking a town's rules to another price level, or another currency."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from evgym.calibration.remarks import Remarks
from evgym.errors import InputError
from evgym.scenario import Scenario

_MONEY = {
    "tariff": ("price_floor", "price_ceiling", "reference_price", "revenue_cap"),
    "grid": ("cost_quadratic", "cost_linear", "wholesale_price", "wholesale_daily_std"),
    "penalties": ("overload_per_kwh", "unmet_per_kwh"),
    "behaviour": ("threshold_spread", "waiting_cost", "high_price"),
}


def at_users_price(town: Scenario, overrides: Mapping[str, Any], remarks: Remarks) -> Scenario:
    """The town with all its money in proportion to the `reference_price` among the overrides."""
    # These bounds are out of the way only so that any reference price can be read.
    theirs = town.override({"price_floor": 0, "price_ceiling": 1e9}).override(overrides)
    ours, price = town.tariff.reference_price, theirs.tariff.reference_price
    if not price or (price == ours and theirs.currency != town.currency):
        raise InputError(
            f"The rules of {town.name} go with a flat price of {ours:g} {town.currency} a kWh. "
            f"Give yours in {theirs.currency}, above 0, with --set reference_price=PRICE."
        )
    if price == ours:
        return town
    remarks.understood.append(
        f"Money: every assumed price, cost and penalty is {town.name}'s times {price / ours:.3g}, "
        f"as your flat price is {price:g} {theirs.currency} to its {ours:g} {town.currency}."
    )
    return town.override(
        {
            key: np.round(np.multiply(getattr(getattr(town, table), key), price / ours), 9).tolist()
            for table, keys in _MONEY.items()
            for key in keys
        }
    )
