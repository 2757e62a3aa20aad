"""What to tell the user about a run, and what to warn of."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from evgym.data.reading import listed, quoted
from evgym_experiments.tracking.findings import NEARLY_ALWAYS, RESPONDS, Findings
from evgym_experiments.tracking.pricing import Offer, PricingSettings, step_seconds
from evgym_experiments.tracking.tracker import Tracker, natural_order

LEAST_VARIATION = 0.05
"""Prices that deviate by less than this share of the usual price reveal next to nothing."""

_OUTLIER_FACTOR = 30
_FEW_ROWS = 100


def notes(tracker: Tracker, terms: PricingSettings, offer: Offer) -> list[str]:
    """The slots as they were understood, and the terms of the next prices."""
    instants = [slot.instant for slot in tracker.history.slots]
    step = step_seconds(instants)
    line = f"Tracked in all: {len(instants):,} slots of {step / 60:g} min"
    line += f", {len(tracker.numbers):,} households, {len(tracker.edges):,} edges"
    lines = [line]
    if gaps := int((np.diff(instants) > 1.5 * step).sum()):
        lines.append(f"  gaps in time: {gaps:,}; the estimates carry over them")
    if missing := len(instants) * len(tracker.numbers) - int(tracker.history.rows().sum()):
        lines.append(f"  {missing:,} times a household has no row; that is not taken as idle")
    if gone := int((~offer.active).sum()):
        lines.append(f"  households with no row in the last week, and so no next price: {gone:,}")
    if tracker.in_sessions:
        lines.append("  charging comes in sessions, so changes are followed gradually")
    if missed := tracker.days.missed_slots:
        lines.append(
            f"  the first {missed:,} slots were saved by an earlier evgym, as totals. They count "
            "for the street's finding, but not for a household's; for that, track all the logs "
            "again with another --out"
        )
    unrated = int((tracker.rated_kw == 0).sum())
    power = f"{unrated:,} chargers of {terms.charger_kw:g} kW (--charger-kw, --chargers)"
    defaults = {
        **({"charger_kw": power} if unrated else {}),
        "limit_kw": f"a limit of {offer.limit_kw:g} kW, the highest load so far (--limit-kw)",
        "price_ceiling": f"a ceiling of {offer.price_ceiling:.4g}, the highest price so far "
        "(--price-ceiling)",
        "cost_linear": "no cost for a kWh (--cost-linear)",
    }
    if assumed := [text for name, text in defaults.items() if name not in terms.model_fields_set]:
        lines += ["Assumed, as the records do not say:", *(f"  {text}" for text in assumed)]
    return lines


def warnings(tracker: Tracker, terms: PricingSettings, offer: Offer) -> list[str]:
    """Reasons not to trust the result."""
    found = [*_about_prices(tracker), *_about_rows(tracker)]
    assert tracker.price_range is not None
    if offer.prices[offer.active].max() > tracker.price_range[1]:
        found.append("The next prices go above any in the log, so their effect is extrapolated.")
    if not offer.feasible:
        found.append(
            f"Even the ceiling does not keep the chance of passing {offer.limit_kw:g} kW under "
            f"{100 * terms.risk:g}%, so the next price is the ceiling, which is the safest."
        )
    return found


def about_findings(findings: Findings) -> list[str]:
    """The warning for a response that rests on before against after."""
    if not (findings.one_change and findings.street.finding == RESPONDS):
        return []
    return [
        "The street's response rests on one change of prices, or very few. Anything else that "
        "changed then, such as holidays, would look the same."
    ]


def about_results(
    frames: dict[str, pd.DataFrame], summary: dict[str, Any], terms: PricingSettings
) -> list[str]:
    """Warnings about predictions that are no good, and prices that no finding bears out."""
    found, load, prices = [], summary["load"], frames["next_prices"]
    if load["rms_error_kw"] >= load["hour_mean_error_kw"]:
        found.append(
            "The predicted load is no better than the plain mean of its hour of the day, so the "
            "model has learned nothing of use from the prices."
        )
    if names := prices.loc[prices["warning"] != "", "household"].tolist():
        who = _named(names) if terms.pricing == "household" else "the street"
        found.append(
            f"No response to price is shown for {who}. The sensitivities and the next prices "
            "assume that there is one, so do not set a tariff on them."
        )
    return found


def _about_prices(tracker: Tracker) -> list[str]:
    overall, at_one_time = tracker.history.price_deviations()
    flat, found = overall < LEAST_VARIATION, []
    if flat.any():
        found.append(
            f"Prices vary too little to reveal sensitivity for {_who(tracker, flat)}: their "
            f"standard deviation is under {LEAST_VARIATION:.0%} of the usual price. These "
            "sensitivities, and the next prices, rest on assumptions and not on the log."
        )
    if (by_clock := (at_one_time < LEAST_VARIATION) & ~flat).any():
        found.append(
            f"Prices vary too little at any one time of day for {_who(tracker, by_clock)}, as "
            "under a fixed time-of-use tariff. Sensitivity is then hard to tell from daily habit."
        )
    largest = np.abs(tracker.price_range or 0).max()
    recent = abs(np.median([slot.mean_price for slot in tracker.history.slots[-_FEW_ROWS:]]))
    usual = tracker.usual_price
    if largest > _OUTLIER_FACTOR * usual or 0 < recent < usual / _OUTLIER_FACTOR:
        found.append(
            f"Prices were about {usual:.4g} at first, are about {recent:.4g} now, and reach "
            f"{largest:.4g}. If the unit changed or a price is mistyped, mend the log and track "
            "it again with another --out."
        )
    return found


def _about_rows(tracker: Tracker) -> list[str]:
    rows, found = tracker.history.rows(), []
    slots = pd.DataFrame(tracker.history.slots)
    if (few := rows < _FEW_ROWS).any():
        found.append(
            f"There are under {_FEW_ROWS} rows for {_who(tracker, few)}: too few to go by."
        )
    share = slots["actual_cars"].sum() / rows.sum()
    counts, charging = tracker.days.totals(len(rows))
    always = (charging > NEARLY_ALWAYS * counts) & ~few
    if share == 0:
        found.append("Nobody charges in any row. Check --charging-column.")
    elif share == 1:
        found.append("Every row is charging. The log also needs the slots without charging.")
    elif share > NEARLY_ALWAYS or always.any():
        whose = f"({share:.1%})" if share > NEARLY_ALWAYS else f"for {_who(tracker, always)}"
        found.append(
            f"Nearly every row counts as charging {whose}. The log may lack the idle slots, or "
            "have the whole home's power, or show when a car was plugged in. See --charging-column."
        )
    if len(rows) > 1 and slots["households"].median() == 1:
        found.append(
            "Most times have only one household's row, so the load is not the street's. If the "
            "meters report at different moments, round the times to the start of their slot."
        )
    if unknown := {name for pair in tracker.waiting_pairs for name in pair} - set(tracker.numbers):
        names = listed(map(quoted, sorted(unknown, key=natural_order)), most=5)
        found.append(f"The edge list names {names}, with no row so far; those edges wait.")
    return found


def _who(tracker: Tracker, chosen: np.ndarray) -> str:
    if chosen.all():
        return "any household"
    return _named(name for name, number in tracker.numbers.items() if chosen[number])


def _named(households: Iterable[str]) -> str:
    names = list(map(quoted, households))
    return f"household{'s' * (len(names) > 1)} {listed(names, most=5)}"
