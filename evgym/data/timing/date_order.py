"""Telling day from month in dates like 01/02/2024, from all the dates of a file together."""

from collections.abc import Callable

import numpy as np

from evgym.data.cells.stamps import Stamps
from evgym.data.tables.table import Column, Table

_SPELLING = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def settle_date_order(table: Table, dates: dict[Column, Stamps]) -> str:
    """`dmy`, `mdy` or `ymd`. Where the dates allow several, or mix two, the user is asked."""
    reading = table.reading
    given = reading.setting("date_order", tuple(_SPELLING))
    if not any(stamps.open_order.any() for stamps in dates.values()):
        return "dmy"

    def example(test: Callable[[Stamps], np.ndarray]) -> str:
        found = ((column, test(stamps) & stamps.open_order) for column, stamps in dates.items())
        return next((table.cite(column, where) for column, where in found if where.any()), "")

    only = {
        "dmy": example(lambda s: np.isfinite(s.days("dmy")) & np.isnan(s.days("mdy"))),
        "mdy": example(lambda s: np.isfinite(s.days("mdy")) & np.isnan(s.days("dmy"))),
    }
    flags = " or ".join(reading.layout_flag("date_order", order) for order in ("dmy", "mdy"))
    if lone := _resting_on_one_row(dates):
        other = "mdy" if lone == "dmy" else "dmy"
        if not given:
            reading.ask(
                f"only {only[lone]} has the {_SPELLING[lone]}, and the other dates lie far closer "
                f"together with the {_SPELLING[other]}. Mend it, or give {flags}.",
                "date_order",
                other,
            )
        return given or other
    if given:
        against = only.get({"dmy": "mdy", "mdy": "dmy"}.get(given, ""))
        if against and not only[given]:
            raise reading.error(
                f"--date-order {given} does not fit the date {against}. Leave the flag out, or "
                f"give --date-order {reading.role}=ORDER for this file alone."
            )
    elif only["dmy"] and only["mdy"]:
        reading.ask(
            f"the dates mix two orders: {only['dmy']} has the day first, and {only['mdy']} the "
            f"month. Mend them, or give {flags} to drop the rows that do not fit.",
            "date_order",
            "dmy",
        )
    elif _may_be_year_first(table, dates):
        return "ymd"
    order = given or next((order for order, proof in only.items() if proof), "")
    open_date = "" if order else example(lambda s: np.abs(s.days("dmy") - s.days("mdy")) > 0)
    if open_date and example(lambda s: ~s.dotted):
        problem = f"day and month are ambiguous in {open_date}: no day is above 12. Give {flags}."
        order = min(("dmy", "mdy"), key=lambda order: _span(dates, order))
        reading.ask(problem, "date_order", order)
    elif open_date:
        reading.warn(
            f"day and month are ambiguous in {open_date}, but dates with dots have the day first. "
            f"If these do not, give {reading.layout_flag('date_order', 'mdy')}."
        )
    reading.note(f"dates have the {_SPELLING[order or 'dmy']}")
    return order or "dmy"


def _span(dates: dict[Column, Stamps], order: str) -> float:
    days = np.concatenate([stamps.days(order)[stamps.open_order] for stamps in dates.values()])
    return float(np.ptp(days[np.isfinite(days)])) if np.isfinite(days).any() else 0.0


def _resting_on_one_row(dates: dict[Column, Stamps]) -> str:
    """The order that one row alone calls for, though it scatters the others over the year."""
    for order, other in (("dmy", "mdy"), ("mdy", "dmy")):
        proofs = [np.isfinite(s.days(order)) & np.isnan(s.days(other)) for s in dates.values()]
        if np.any(proofs, axis=0).sum() == 1 and _span(dates, order) > 5 * _span(dates, other) + 90:
            return order
    return ""


def _may_be_year_first(table: Table, dates: dict[Column, Stamps]) -> bool:
    """Ask about dates like 24-01-31, if they lie much closer together with the year first."""
    column, stamps = next((c, s) for c, s in dates.items() if s.open_order.any())
    if np.isfinite(stamps.days("ymd")[stamps.open_order]).mean() < 0.9:
        return False
    if _span(dates, "dmy") <= 2 * _span(dates, "ymd") + 366:
        return False
    flags = (table.reading.layout_flag("date_order", order) for order in ("ymd", "dmy"))
    table.reading.ask(
        f"the year is ambiguous in {table.cite(column, stamps.open_order)}: it may come first "
        f"or last. Give {' or '.join(flags)}.",
        "date_order",
        "ymd",
    )
    return True
