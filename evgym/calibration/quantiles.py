"""Stays and energies as tables of quantiles, one row for each kind of plug-in hour."""

import numpy as np
from scipy import special, stats

from evgym.calibration.timeline import DAY_HOURS, WEEK_HOURS, Floats, Indices

ROWS = 2 * DAY_HOURS
"""The hours of a weekday, then those of a weekend day."""

_LEVELS = np.linspace(0.0, 1.0, 21)
_FEWEST_IN_A_ROW = 40
_WEEKEND_START_HOUR = 5 * DAY_HOURS
_SMALLEST_VALUE = 0.01
_LARGEST_CORRELATION = 0.95


def row_of(plug_in: Floats) -> Indices:
    """The table row of each plug-in time."""
    hour = (plug_in % WEEK_HOURS).astype(np.intp)
    return hour % DAY_HOURS + DAY_HOURS * (hour >= _WEEKEND_START_HOUR)


def quantile_table(values: Floats, row: Indices) -> Floats:
    """Evenly spaced quantiles of `values` by row. A thin row borrows from the nearest hours."""
    by_row = [values[row == index] for index in range(ROWS)]
    sizes = np.bincount(row, minlength=ROWS)
    pooled = (
        np.concatenate([by_row[other] for other in _nearest_rows(index, sizes)])
        for index in range(ROWS)
    )
    return np.maximum([_quantiles(sample) for sample in pooled], _SMALLEST_VALUE).round(2)


def values_at(table: Floats, levels: Floats) -> Floats:
    """What each row of a table gives at `levels`; the shape is (rows, levels)."""
    return np.array([np.interp(levels, _LEVELS, quantiles) for quantiles in table])


def rank_correlation(first: Floats, second: Floats, row: Indices) -> float:
    """The correlation of a Gaussian copula between two quantities, within rows."""
    scores = np.zeros((2, len(row)))
    for index in np.unique(row):
        here = row == index
        ranks = stats.rankdata([first[here], second[here]], axis=1)
        scores[:, here] = special.ndtri(ranks / (here.sum() + 1))
    scale = np.sqrt((scores**2).sum(axis=1).prod())
    correlation = scores[0] @ scores[1] / scale if scale > 0 else 0.0
    return round(float(np.clip(correlation, -_LARGEST_CORRELATION, _LARGEST_CORRELATION)), 2)


def _nearest_rows(index: int, sizes: Indices) -> Indices:
    """The rows closest to row `index` that together hold enough sessions."""
    day_kind, hour = np.divmod(np.arange(ROWS), DAY_HOURS)
    hours_apart = np.abs(hour - hour[index])
    hours_apart = np.minimum(hours_apart, DAY_HOURS - hours_apart)
    # The other kind of day counts as a little further off than the next hour.
    distance = hours_apart + 1.5 * (day_kind != day_kind[index])
    order = np.argsort(distance, kind="stable")
    # A small file gives up some smoothness to keep its mornings apart from its evenings.
    enough = min(_FEWEST_IN_A_ROW, np.sqrt(sizes.sum()))
    reach = distance[order[np.searchsorted(np.cumsum(sizes[order]), enough)]]
    return np.flatnonzero(distance <= reach)


def _quantiles(sample: Floats) -> Floats:
    """Quantiles whose ends keep the mean of each tail.

    Interpolating up to the largest value would spread a twentieth of all sessions evenly towards
    one outlier.
    """
    quantiles = np.quantile(sample, _LEVELS)
    low_tail = sample[sample <= quantiles[1]].mean()
    high_tail = sample[sample >= quantiles[-2]].mean()
    quantiles[0] = np.clip(2 * low_tail - quantiles[1], quantiles[0], quantiles[1])
    quantiles[-1] = np.clip(2 * high_tail - quantiles[-2], quantiles[-2], quantiles[-1])
    return quantiles
