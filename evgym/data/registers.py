"""A meter's running readings, in a table or in a standard: `home`, `instant` and `value`."""

import pandas as pd

from evgym.data.cells.stamps import DAY_SECONDS
from evgym.data.reading import Reading


def keep_rising(points: pd.DataFrame) -> bool:
    """Whether values, by home and time, are running readings."""
    known = points.assign(value=_without_drop_outs(points)).dropna(subset="value")
    changes = known["value"].groupby(known["home"]).diff()
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    # A load may climb all day too, but a counter that is reset each day starts again near zero.
    restarts = known["value"][changes < -0.3 * known["value"]]
    climbs = len(restarts) >= 2 * known["home"].nunique()
    if climbs and restarts.median() > 3 * changes[changes > 0].median():
        return False
    if len(known) < 0.5 * points["value"].count():
        return False
    return bool(rises >= 3 and falls <= 0.05 * rises and rises >= min(12, 0.3 * changes.count()))


def rises_to_next(reading: Reading, points: pd.DataFrame, longest: pd.Series | float) -> pd.Series:
    """Each reading's rise to its home's next; NaN over a drop-out, a reset or a longer gap."""
    values = _without_drop_outs(points)
    rises, gaps = (-v.groupby(points["home"]).diff(-1) for v in (values, points["instant"]))
    rises = _over_midnight(reading, points, rises)
    # The rises next to a reset or a stray reading are not real either.
    stray = (rises.shift(-1) < 0) & (rises > 20 * rises.quantile(0.9))
    # A meter that is out of reach may repeat its last reading, and then catch up at once.
    run = (rises.shift(1) != 0).cumsum()
    frozen = gaps.groupby(run).transform("sum").where(run.duplicated(keep=False)) > 8 * 3600
    frozen &= rises.groupby(run).transform("max") > 3 * rises[rises > 0].quantile(0.9)
    broken = (rises < 0) | (rises.shift(1) < 0) | stray | frozen | (gaps > longest)
    if left_out := (broken | rises.isna())[gaps.notna()].sum():
        reading.note(f"{left_out:,} steps at gaps, resets or clock changes are left out")
    return rises.mask(broken)


def _over_midnight(reading: Reading, points: pd.DataFrame, rises: pd.Series) -> pd.Series:
    """The rises, with those of a counter that starts from zero once it has been read at 24:00."""
    clock, counted = points.get("local", points["instant"]) % DAY_SECONDS, points["value"] + rises
    usual = 3 * rises.quantile(0.9)
    restarts = (rises < 0) & (counted <= usual) & (rises.shift(-1) <= usual)
    if clock[restarts & (clock > 0)].value_counts().max() >= 3:
        reading.warn(
            "its counter starts again each day, so some steps are left out, and the others may "
            "be a step early. Export each step's own energy."
        )
    return rises.mask(restarts & (clock == 0), counted)


def _without_drop_outs(points: pd.DataFrame) -> pd.Series:
    """The readings, but for runs of zeros after which the meter goes on where it was."""
    value, homes = points["value"], points["home"]
    true = value.where(value > 0).groupby(homes)
    before, after = true.ffill(), true.bfill()
    leap = after > 100 * true.diff().abs().median()
    return value.mask((value <= 0) & ((after >= before) | leap | (after.isna() & before.notna())))
