"""Dropping the sessions that cannot be used, each for one stated reason."""

import heapq

import numpy as np
import pandas as pd

from evgym.data.checks import MOST_KW, MOST_KWH

# Clocks that disagree, or times cut to the minute, make sessions seem to overlap by this much.
_SLACK_SECONDS = 120.0


def clean(rows: pd.DataFrame, max_stay_hours: float) -> tuple[pd.DataFrame, dict[str, int]]:
    """The usable sessions, by driver and time, and how many were dropped for each reason.

    Args:
        rows: `driver`, `shared` (it is a station, which may serve several cars at once), `instant`
            (seconds), `stay_hours`, `energy_kwh`, `malformed`, and any other columns.
        max_stay_hours: The longest stay to keep.
    """
    stay, energy = rows["stay_hours"], rows["energy_kwh"]
    faults = {
        "too many cells": rows["malformed"],
        "no plug-in time": rows["instant"].isna(),
        "duplicate": rows.duplicated(["driver", "instant", "stay_hours", "energy_kwh"]),
        "date far from the rest": _stray(rows["instant"]),
        "no plug-out time": stay.isna(),
        "ends before it starts": stay < 0,
        "no energy value": energy.isna(),
        "zero energy": energy == 0,
        "negative energy": energy < 0,
        "zero duration": stay == 0,
        f"longer than {max_stay_hours:g} h": stay > max_stay_hours,
        "impossible energy": (energy > MOST_KWH) | (energy > MOST_KW * (stay + 1 / 60)),
        "no driver": rows["driver"] == "",
    }
    keep = np.ones(len(rows), bool)
    dropped = {}
    for reason, fault in faults.items():
        dropped[reason] = int((keep & fault).sum())
        keep &= ~np.asarray(fault)
    kept = _sorted(rows[keep])
    ports = _ports(kept)
    overlapping = (ports > 0) & ~kept["shared"].to_numpy() & ~_has_several_cars(kept, ports)
    dropped["overlaps the driver's previous session"] = int(overlapping.sum())
    further = (ports > 0) & ~overlapping
    names = kept["driver"].to_numpy(object).copy()
    names[further] += np.array([f" #{port + 1}" for port in ports[further]], dtype=object)
    kept = _sorted(kept.assign(driver=names)[~overlapping])
    return kept, {reason: count for reason, count in dropped.items() if count}


def _has_several_cars(rows: pd.DataFrame, ports: np.ndarray) -> np.ndarray:
    """The rows of a name that overlaps itself too often for faults, as a fleet or `Guest` does."""
    overlaps = pd.Series(ports > 0).groupby(rows["driver"])
    return ((overlaps.transform("mean") > 0.3) & (overlaps.transform("sum") >= 10)).to_numpy()


def _stray(instants: pd.Series) -> pd.Series:
    """Times that an unset clock wrote, such as 1970: over five years beyond nearly all others."""
    first, last = instants.quantile(0.05, "higher"), instants.quantile(0.95, "lower")
    margin = 5 * 365 * 86_400
    return (instants < min(first, last) - margin) | (instants > max(first, last) + margin)


def _sorted(rows: pd.DataFrame) -> pd.DataFrame:
    codes, _ = pd.factorize(rows["driver"], sort=True)
    order = np.lexsort((rows["energy_kwh"], rows["stay_hours"], rows["instant"], codes))
    return rows.iloc[order].reset_index(drop=True)


def _ports(rows: pd.DataFrame) -> np.ndarray:
    """For each sorted session, the lowest port of its driver or station that is free then."""
    drivers, _ = pd.factorize(rows["driver"])
    starts = rows["instant"].to_numpy()
    ends = starts + rows["stay_hours"].to_numpy() * 3600 - _SLACK_SECONDS
    ports = np.zeros(len(rows), int)
    busy: list[tuple[float, int]] = []
    free: list[int] = []
    previous = -1
    for row, (driver, start) in enumerate(zip(drivers.tolist(), starts.tolist(), strict=True)):
        if driver != previous:
            busy, free, previous = [], [], driver
        while busy and busy[0][0] <= start:
            heapq.heappush(free, heapq.heappop(busy)[1])
        ports[row] = port = heapq.heappop(free) if free else len(busy)
        heapq.heappush(busy, (ends[row], port))
    return ports
