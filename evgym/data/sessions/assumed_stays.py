"""A stay for the sessions that have no plug-out time."""

import numpy as np
import pandas as pd

from evgym.data.reading import Reading

# The median of the Norwegian home sessions (Sørensen et al. 2024) is 11.2 hours.
USUAL_STAY_HOURS = 11.0


def with_assumed_stays(
    reading: Reading, rows: pd.DataFrame, has_stays: bool
) -> tuple[pd.DataFrame, int]:
    """The rows, with `stay_hours` and `plug_out` filled in, and how many were.

    In a file that has stays, the few that are missing are filled in only if the option is given.
    """
    given = reading.options.stay_hours
    missing = rows["stay_hours"].isna() & rows["instant"].notna()
    if (has_stays and not given) or not missing.any():
        return rows, 0
    hours = given or min(USUAL_STAY_HOURS, reading.options.max_stay_hours)
    until_next = _hours_to_next(rows)
    if not given and until_next.median() <= 1 and _are_readings(until_next):
        raise reading.error(
            "it has no plug-out time, and its rows are evenly spaced, as a meter's readings are. "
            "Export a row for each session. If these are sessions all the same, give --stay-hours."
        )
    stays = np.fmin(until_next, hours)
    plug_out = rows["plug_in"] + pd.to_timedelta(np.rint(stays * 3600), "s")
    (reading.note if given else reading.warn)(
        f"{missing.sum():,} sessions have no plug-out time, so each car is assumed to stay "
        f"{hours:g} h, or until it is next plugged in. Give --stay-hours to assume otherwise."
    )
    filled = {"stay_hours": stays, "plug_out": plug_out}
    return rows.assign(
        **{k: rows[k].mask(missing, v) for k, v in filled.items()}
    ), missing.sum().item()


def _hours_to_next(rows: pd.DataFrame) -> pd.Series:
    """The hours to the driver's next plug-in that charged, or NaN after their last."""
    charged = rows["instant"].where(rows["energy_kwh"] > 0)
    starts = pd.DataFrame({"driver": rows["driver"], "instant": charged}).dropna()
    starts = starts.drop_duplicates().sort_values("instant")
    starts["hours"] = -starts.groupby("driver")["instant"].diff(-1) / 3600
    return rows[["driver", "instant"]].merge(starts, "left")["hours"].set_axis(rows.index)


def _are_readings(hours_to_next: pd.Series) -> bool:
    return bool((hours_to_next * 60).round().value_counts(normalize=True).max() > 0.5)
