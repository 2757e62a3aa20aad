"""What tracking hands back: tables, figures and remarks."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from evgym.data.zones import as_datetimes
from evgym_experiments.tracking.findings import CANNOT_TELL, NONE_SEEN, RESPONDS, Findings
from evgym_experiments.tracking.pricing import Offer, PricingSettings
from evgym_experiments.tracking.remarks import LEAST_VARIATION
from evgym_experiments.tracking.tracker import Tracker, natural_order

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNFOUNDED = "no response to price is shown, so this price rests on an assumption"


@dataclass(frozen=True, eq=False)
class Tracking:
    """The outcome of all the records tracked so far.

    A sensitivity is the change in a household's log-odds of charging per unit of price (θ_i).
    The model keeps it below 0, so only a `finding` says whether there is a response at all.

    Attributes:
        households: The latest `sensitivity` of each `household`, its `standard_error`, its
            number of `rows`, and whether its `prices_vary` enough to reveal it; the columns of
            `street`; and its `charger_kw`.
        sensitivity: `sensitivity` and `standard_error` by `time` and `household`.
        load: For each `time`: the `households` with a row, their `mean_price`, and their load as
            `predicted_kw` from the earlier slots and as `actual_kw`.
        next_prices: For the coming `time` and each `household`, the `price` and the `chance`
            that it charges, and a `warning` where no response is shown.
        summary: The figures that `evgym track --json` prints.
        understood: How the files were read and what was assumed, as lines to show.
        warnings: Reasons not to trust the result.
        street: One row: the `finding`, which is `responds`, `none seen` or `cannot tell`; the
            `elasticity`, with the 95% interval `elasticity_low` to `elasticity_high`; what prices
            were `compared_with`; the number of `days`; and what it `needs` in order to tell.
    """

    households: pd.DataFrame
    sensitivity: pd.DataFrame
    load: pd.DataFrame
    next_prices: pd.DataFrame
    summary: dict[str, Any]
    understood: tuple[str, ...]
    warnings: tuple[str, ...]
    street: pd.DataFrame = field(default_factory=pd.DataFrame)

    def figure(self) -> "Figure":
        """A Matplotlib figure of the findings, and of sensitivities, load and prices in time."""
        from evgym_experiments.tracking.picture import draw_tracking

        return draw_tracking(self.street, self.households, self.sensitivity, self.load)


def tables(
    tracker: Tracker, findings: Findings, offer: Offer, terms: PricingSettings
) -> dict[str, pd.DataFrame]:
    """The tables of a `Tracking`, with the households in the order of their names."""
    history, names = tracker.history, np.array(list(tracker.numbers), object)
    order = np.array([tracker.numbers[name] for name in sorted(names, key=natural_order)])
    times, sensitivities, errors = zip(*history.readings, strict=True)
    known = [order[order < len(values)] for values in sensitivities]
    slots, found = history.load(terms.charger_kw), pd.DataFrame(findings.households)
    shown = found["finding"] if terms.pricing == "household" else findings.street.finding
    households = {
        "household": names,
        "sensitivity": sensitivities[-1],
        "standard_error": errors[-1],
        "rows": history.rows(),
        "prices_vary": np.minimum(*history.price_deviations()) >= LEAST_VARIATION,
        **found,
        "charger_kw": tracker.power_kw(terms.charger_kw),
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
        "predicted_kw": slots["predicted_kw"],
        "actual_kw": slots["actual_kw"],
    }
    next_prices = {
        "time": as_datetimes(np.full(len(names), offer.time)),
        "household": names,
        "price": offer.prices,
        "chance": offer.chances,
        "warning": np.where(np.full(len(names), shown) == RESPONDS, "", _UNFOUNDED),
    }
    priced = order[offer.active[order]]
    return {
        "street": pd.DataFrame([findings.street]),
        "households": pd.DataFrame(households).iloc[order].reset_index(drop=True),
        "sensitivity": pd.DataFrame(sensitivity),
        "load": pd.DataFrame(load),
        "next_prices": pd.DataFrame(next_prices).iloc[priced].reset_index(drop=True),
    }


def figures(frames: dict[str, pd.DataFrame], offer: Offer) -> dict[str, Any]:
    """The main figures of the tables, as plain values."""
    load, prices = frames["load"], frames["next_prices"].set_index("household")
    found = frames["households"]["finding"]
    return {
        "slots": len(load),
        "first": load["time"].iloc[0].isoformat(),
        "last": load["time"].iloc[-1].isoformat(),
        "street": _plain(frames["street"]).to_dict("records")[0],
        "findings": {name: int(sum(found == name)) for name in (RESPONDS, NONE_SEEN, CANNOT_TELL)},
        "households": _plain(frames["households"].set_index("household")).to_dict("index"),
        "load": _load_figures(load),
        "next": {
            "time": prices["time"].iloc[0].isoformat(),
            "prices": prices["price"].to_dict(),
            "expected_kw": offer.expected_kw,
            "limit_kw": float(offer.limit_kw),
            "feasible": offer.feasible,
            "warning": prices["warning"].max() or None,
        },
    }


def _load_figures(load: pd.DataFrame) -> dict[str, float | None]:
    actual = load["actual_kw"]
    # By household, so that the plain mean is not beaten merely because households came and went.
    totals = load[["actual_kw", "households"]].groupby(load["time"].dt.hour).transform("sum")
    hours_mean = totals["actual_kw"] / totals["households"] * load["households"]
    error, plain_error = (
        float(np.sqrt(np.mean((guess - actual) ** 2)))
        for guess in (load["predicted_kw"], hours_mean)
    )
    return {
        "actual_kw": float(actual.mean()),
        "predicted_kw": float(load["predicted_kw"].mean()),
        "rms_error_kw": error,
        "deviation_kw": float(actual.std(ddof=0)),
        "hour_mean_error_kw": plain_error,
        "skill": 1 - error / plain_error if plain_error > 1e-9 else None,
    }


def _plain(table: pd.DataFrame) -> pd.DataFrame:
    """With None for NaN, which JSON lacks."""
    return table.astype(object).where(table.notna(), None)
