"""Dates in which a spreadsheet swapped day and month, wherever both were 12 or less.

Each date is a real one, so only the dates together show it. There are four witnesses: the time
from a row's start to its end, the order of the rows, the calendar, and a mix of two spellings.
"""

import numpy as np

from evgym.data.cells.stamps import Stamps
from evgym.data.tables.table import Column, Table

# A swap moves neighbouring days at least 28 days apart.
_FAR_DAYS = 20


def true_days(table: Table, dates: dict[Column, Stamps], order: str) -> dict[Column, np.ndarray]:
    """Each column's days since 1970, with a swap undone where the file proves one."""
    reading = table.reading
    written = {column: stamps.days(order) for column, stamps in dates.items()}
    given = reading.setting("swapped_dates", ("yes", "no"))
    if given == "no" or not dates:
        return written
    swapped = {column: _swapped(days) for column, days in written.items()}
    if given:
        reading.note("day and month are swapped back, wherever both are 12 or less")
        return swapped
    column, *others = dates
    days, undone, stamps = written[column], swapped[column], dates[column]
    moved = np.abs(days - undone) > 0
    known, has_fixed = np.isfinite(days), (_day_of_month(days) > 12).any()
    # If all are like 01/02/2024, a swap is just the other order, and that has been settled.
    settled = stamps.open_order[known].all() and not has_fixed
    if not moved.any() or settled or stamps.spelling == "Unix times":
        return written
    stays = _by_stays(days - written[others[0]], undone - swapped[others[0]]) if others else 0
    if stays < 0:
        return written
    by_order = _by_order(days[known], undone[known])
    mixed = _has_two_spellings(stamps) and not reading.setting("date_order")
    if not (stays or by_order or mixed or _by_calendar(days[known], undone[known])):
        return written
    worst = np.where(moved, np.abs(days - undone), 0)
    example = table.cite(column, worst == worst.max())
    meant = np.datetime64(int(undone[worst.argmax()]), "D")
    keep, undo = (reading.layout_flag("swapped_dates", answer) for answer in ("no", "yes"))
    if stays or (by_order and has_fixed and moved.sum() > 1):
        reading.warn(
            "a spreadsheet has swapped day and month wherever both are 12 or less, as the "
            f"{'stays show' if stays else 'order of the rows shows'}. They were swapped back: "
            f"{example} is read as {meant}. To take the dates as they stand, give {keep}."
        )
    else:
        reading.ask(
            "a spreadsheet seems to have swapped day and month wherever both are 12 or less: "
            f"{example} would be {meant}. Give {undo} to swap them back, or {keep}.",
            "swapped_dates",
            "yes",
        )
    return swapped


def _day_of_month(days: np.ndarray) -> np.ndarray:
    dates = np.nan_to_num(days).astype("datetime64[D]")
    return (dates - dates.astype("datetime64[M]")).astype(int) + 1


def _swapped(days: np.ndarray) -> np.ndarray:
    day = _day_of_month(days)
    months = np.nan_to_num(days).astype("datetime64[D]").astype("datetime64[M]").astype(int)
    first = (months - months % 12 + day - 1).astype("datetime64[M]").astype("datetime64[D]")
    return np.where(np.isfinite(days) & (day <= 12), first.astype(float) + months % 12, days)


def _by_stays(written: np.ndarray, undone: np.ndarray) -> int:
    """1 if only the swap keeps each row's two dates close, -1 if it parts them, and otherwise 0."""
    far, far_undone = np.abs(written) > _FAR_DAYS, np.abs(undone) > _FAR_DAYS
    mended, broken = (far & ~far_undone).sum(), (far_undone & ~far).sum()
    return int(mended >= 3 + 5 * broken) - int(broken >= 3 + 5 * mended)


def _by_order(written: np.ndarray, undone: np.ndarray) -> bool:
    """Whether the rows leap about the year as they stand, and far less with the swap undone."""
    steps, steps_undone = np.diff(written), np.diff(undone)
    far, far_undone = np.abs(steps) > _FAR_DAYS, np.abs(steps_undone) > _FAR_DAYS
    mended, broken = (far & ~far_undone).sum(), (far_undone & ~far).sum()
    turns, turns_undone = _turns(written), _turns(undone)
    if turns >= 4 + 1.5 * turns_undone:
        return True
    # A few rows may fall into order by chance, and then the swap gains nothing else.
    gain = np.ptp(written) - np.ptp(undone)
    if turns and not turns_undone and len(steps) >= 7 and gain >= (turns == 1):
        return True
    if not far_undone.any() and (_day_of_month(written) <= 12).all():
        return bool(mended >= 2)
    beyond_chance = mended > 2 * broken and mended - broken > 5 * np.sqrt(mended + broken)
    return bool(beyond_chance or (mended >= 4 and far_undone.sum() <= far.sum() / 3))


def _turns(days: np.ndarray) -> int:
    """How often the rows go against their direction. Sessions may be a little out of order."""
    steps = np.diff(days)
    forward = np.sign(steps).sum() >= 0
    return int((steps < -2).sum() if forward else (steps > 2).sum())


def _by_calendar(written: np.ndarray, undone: np.ndarray) -> bool:
    """Whether many dates lie outside the period that the file covers with the swap undone."""

    def outside(days: np.ndarray, period: np.ndarray) -> int:
        return len(np.unique(days[(days < period.min()) | (days > period.max())]))

    return outside(written, undone) >= 6 and not outside(undone, written)


def _has_two_spellings(stamps: Stamps) -> bool:
    """Whether a spreadsheet rewrote just the dates that fit its own order, and left the rest."""
    converted = (stamps.year >= 0) & ~stamps.open_order
    left = np.maximum(stamps.day, stamps.month)[stamps.open_order]
    enough = min(converted.sum(), len(left)) >= 10
    return bool(enough and stamps.day[converted].max() <= 12 < left.min())
