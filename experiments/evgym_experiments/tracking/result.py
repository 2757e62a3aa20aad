"""What tracking hands back: tables, figures and remarks."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from evgym.data.zones import as_datetimes
from evgym_experiments.tracking.pricing import Offer
from evgym_experiments.tracking.remarks import LEAST_VARIATION
from evgym_experiments.tracking.tracker import Tracker, natural_order

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Tracking:
    """The outcome of every log tracked so far.

    A sensitivity is the change in a household's log-odds of charging per unit of price (θ_i).

    Attributes:
        households: The latest `sensitivity` of each `household`, its `standard_error`, its
            number of `rows`, and whether its `prices_vary` enough to reveal it.
        sensitivity: `sensitivity` and `standard_error` by `time` and `household`.
        load: For each `time`: the `households` with a row, their `mean_price`, and their load as
            `predicted_kw` from the earlier slots and as `actual_kw`.
        next_prices: For the coming `time` and each `household`, the `price` and the `chance`
            that it charges.
        summary: The figures that `evgym track --json` prints.
        understood: How the files were read and what was assumed, as lines to show.
        warnings: Reasons not to trust the result.
    """

    households: pd.DataFrame
    sensitivity: pd.DataFrame
    load: pd.DataFrame
    next_prices: pd.DataFrame
    summary: dict[str, Any]
    understood: tuple[str, ...]
    warnings: tuple[str, ...]

    def figure(self) -> "Figure":
        """A Matplotlib figure of the sensitivities, the load and the prices through time."""
        from evgym_experiments.tracking.picture import draw_tracking

        return draw_tracking(self.households, self.sensitivity, self.load)


def tables(tracker: Tracker, offer: Offer, charger_kw: float) -> dict[str, pd.DataFrame]:
    """The four tables of a `Tracking`, with the households in the order of their names."""
    history, names = tracker.history, np.array(list(tracker.numbers), object)
    order = np.array([tracker.numbers[name] for name in sorted(names, key=natural_order)])
    times, sensitivities, errors = zip(*history.readings, strict=True)
    known = [order[order < len(values)] for values in sensitivities]
    slots = pd.DataFrame(history.slots)
    households = {
        "household": names,
        "sensitivity": sensitivities[-1],
        "standard_error": errors[-1],
        "rows": history.rows(),
        "prices_vary": np.minimum(*history.price_deviations()) >= LEAST_VARIATION,
    }
    sensitivity = {
        "time": as_datetimes(np.repeat(times, list(map(len, known)))),
        "household": names[np.concatenate(known)],
        "sensitivity": np.concatenate(list(map(np.take, sensitivities, known))),
        "standard_error": np.concatenate(list(map(np.take, errors, known))),
    }
    load = {
        "time": as_datetimes(slots["time"].to_numpy()),
        "households": slots["households"].astype(int),
        "mean_price": slots["mean_price"],
        "predicted_kw": slots["predicted_cars"] * charger_kw,
        "actual_kw": slots["actual_cars"] * charger_kw,
    }
    next_prices = {
        "time": as_datetimes(np.full(len(names), offer.time)),
        "household": names,
        "price": offer.prices,
        "chance": offer.chances,
    }
    priced = order[offer.active[order]]
    return {
        "households": pd.DataFrame(households).iloc[order].reset_index(drop=True),
        "sensitivity": pd.DataFrame(sensitivity),
        "load": pd.DataFrame(load),
        "next_prices": pd.DataFrame(next_prices).iloc[priced].reset_index(drop=True),
    }


def figures(frames: dict[str, pd.DataFrame], offer: Offer, charger_kw: float) -> dict[str, Any]:
    """The main figures of the tables, as plain values."""
    load, prices = frames["load"], frames["next_prices"].set_index("household")
    return {
        "slots": len(load),
        "first": load["time"].iloc[0].isoformat(),
        "last": load["time"].iloc[-1].isoformat(),
        "households": frames["households"].set_index("household").to_dict("index"),
        "load": {
            "actual_kw": float(load["actual_kw"].mean()),
            "predicted_kw": float(load["predicted_kw"].mean()),
            "rms_error_kw": float(
                np.sqrt(np.mean((load["predicted_kw"] - load["actual_kw"]) ** 2))
            ),
            "deviation_kw": float(load["actual_kw"].std(ddof=0)),
        },
        "next": {
            "time": prices["time"].iloc[0].isoformat(),
            "prices": prices["price"].to_dict(),
            "expected_kw": float(prices["chance"].sum() * charger_kw),
            "limit_kw": float(offer.limit_kw),
            "feasible": offer.feasible,
        },
    }
