"""Whether what was read can be true, whatever layout it came in.

What the file itself settles is mended. The rest goes to `Reading.doubt`, with its row and cause.
A series comes as points: `home`, `instant`, `local`, `value`, and perhaps `line` and `seconds`.
"""

from itertools import product

import numpy as np
import pandas as pd

from evgym.data.cells.stamps import DAY_SECONDS
from evgym.data.reading import Reading

MOST_KWH = 1000.0
MOST_KW = 400.0

# The days that a total may be for: an hour, a day, a week, a month, or the whole file.
_TOTALLED_DAYS = (1 / 24, 1, 7, 28, 29, 30, 31, 50_000)
_NEARLY_A_DAY = 20 * 3600
_MOST_BOILER_KW = 4.0


def without_totals(reading: Reading, points: pd.DataFrame, add_up: bool) -> pd.DataFrame:
    """The points, by home and time, but for those that stand for several steps.

    Args:
        reading: The file.
        points: The values as written.
        add_up: Whether they are energies, which grow with the time that they cover.
    """
    finders = [
        (lambda known: too_long(known, add_up), "cover a longer time than their neighbours"),
        (_summing_up, "are the sum or the mean of their neighbours"),
    ]
    if add_up:
        finders.append((_catching_up, "are for a gap, whose energy came all at once"))
    for find, cause in finders:
        known = points.dropna(subset="value")
        if (found := find(known)).any():
            reading.warn(
                f"{found.sum():,} values {cause}, and are left out: {_cite(known, found)}."
            )
            points = points.drop(known.index[found])
    known = points.dropna(subset="value")
    shared = known.duplicated(["home", "instant"], keep=False) & ~_at_a_clock_change(known)
    same_time = known["value"].groupby([known["home"], known["instant"]])
    least, top = same_time.transform("min"), same_time.transform("max")
    # A load may have been revised by a little, but prices that close may be two areas'.
    differing = shared & (top - least > (reading.role == "base-load") * 0.15 * top.abs())
    days, clock = divmod(known["local"], DAY_SECONDS)
    daily = days[differing].groupby(clock).nunique().max() >= max(3, days.nunique() / 2)
    if differing.mean() > 0.1 or daily:
        reading.doubt(
            f"many times have more than one value, as {_cite(known, differing)} has, and nothing "
            "tells them apart. Export one series, or add a column that names each."
        )
    elif (apart := differing & _is_high(known) & (known["value"] > 3 * least)).any():
        reading.doubt(
            f"{_cite(known, apart)} is far above another value at its time, as a total would "
            "be. Remove such rows."
        )
    elif shared.any():
        reading.warn(f"times repeat, such as {_cite(known, shared)}; their values were averaged.")
    return points.reset_index(drop=True)


def check_load(reading: Reading, points: pd.DataFrame, called_a_reading: bool) -> None:
    """Doubt a load in kW that only rises, has a day's energy in one step, or counts homes twice."""
    known = points.dropna(subset="value")
    _check_main_meter(reading, known)
    homes = known["value"].groupby(known["home"])
    changes = homes.diff()
    rises, falls = (x.groupby(known["home"]).transform("sum") for x in (changes > 0, changes < 0))
    least, top = homes.transform("min"), homes.transform("max")
    creeps = called_a_reading | ((least > 0.99 * top) & (top > 3))
    rising = (falls <= 0.02 * rises) & (rises >= np.where(creeps, 1, 24))
    if rising.any() and reading.options.base_load_cumulative is None:
        reading.doubt(
            f"the load only rises from {_cite(known, rising)} on, as a meter's reading does. "
            "Export each step's own energy, or more readings and in kWh."
        )
    check_daily_peak(reading, known, is_load=True)
    days = known["value"].groupby([known["home"], known["local"] // DAY_SECONDS])
    # A day's total may also stand in its first step alone, or again in each.
    level = (days.transform("max") == days.transform("min")) & (known["value"] > 3)
    if level.mean() > 0.9 and (rises + falls).any() and _step(points) <= 6 * 3600:
        reading.doubt(
            f"each day has one high value, as from {_cite(known, level)}, like a day's total. "
            "Export each step's own energy."
        )
    usual = homes.transform("quantile", 0.75, "lower")
    if (lone := (known["value"] > 50) & (known["value"] > 200 * usual) & (usual > 0)).any():
        reading.doubt(
            f"{_cite(known, lone)} comes to {known['value'][lone].iloc[0]:,.0f} kW, over 200 times "
            "the usual load. Mend or remove it."
        )


def _check_main_meter(reading: Reading, points: pd.DataFrame) -> None:
    """Doubt a home that draws what all the others do together."""
    value, homes, times = points["value"], points["home"], points.get("instant", points["local"])
    is_main = homes == value.groupby(homes).mean().idxmax()
    others = value[~is_main].groupby(times)
    summed, one = (times[is_main].map(x) for x in (others.sum(), others.first()))
    # Homes that are one profile at several scales may add up by chance.
    low, high = (one / summed).quantile([0.25, 0.75])
    if np.isclose(value[is_main], summed, 0.02).mean() > 0.9 and high - low > 0.02:
        reading.doubt(
            f"the series from {_cite(points, is_main)} is the sum of the other "
            f"{homes.nunique() - 1}, so they are not all homes. Export the homes alone."
        )


def check_daily_peak(reading: Reading, points: pd.DataFrame, is_load: bool) -> None:
    """Tell of a time of day that, on most days, is about as high as the others together."""
    value, homes = points["value"], points["home"]
    day, clock = divmod(points["local"], DAY_SECONDS)
    days = value.abs().groupby([homes, day])
    steps, rest = days.transform("size"), days.transform("sum") - value.abs()
    towers = (steps >= 12) & (value > 0.8 * rest * np.minimum(1, 23 / (steps - 1)))
    towers &= towers.groupby(days.ngroup()).transform("sum") == 1
    towers |= (steps >= 4) & (rest > 0) & np.isclose(value, rest, rtol=2e-3)
    count = towers.groupby([homes, clock]).transform("sum")
    whole_days = ((steps >= 4) / steps).groupby(homes).transform("sum")
    if (
        daily := towers & (count >= np.maximum(1 + (whole_days > 1.5), 0.8 * whole_days - 1))
    ).any():
        # A tariff may do so, and so may a boiler, whose energy does not follow the day's.
        follows = np.isclose(value, rest, rtol=0.08)[daily].mean() > 0.8
        untrue = (
            is_load and daily.sum() > 1 and (follows or value[daily].median() > _MOST_BOILER_KW)
        )
        (reading.doubt if untrue else reading.warn)(
            f"one time of day is far above the rest on every day, as at {_cite(points, daily)}. "
            "If it holds the day's total, remove that."
        )


def check_sessions(reading: Reading, rows: pd.DataFrame) -> None:
    """Doubt sessions with no time of day, with too much energy, or with a meter's readings."""
    rows = rows[rows["instant"].notna() & (rows["energy_kwh"] > 0)].sort_values("instant")
    energy, stay = rows["energy_kwh"], rows["stay_hours"]

    def line(where: pd.Series) -> str:
        return f"line {rows['line'][where].iloc[0]}"

    if rows["at_midnight"].mean() > 0.9:
        reading.doubt(
            f"its plug-ins or plug-outs are all at midnight, as on {line(rows['at_midnight'])}, so "
            "it has no time of day for them."
        )
    if len(rows) >= 20 and (rows["instant"] % DAY_SECONDS).nunique() <= 2:
        reading.warn("every plug-in is at the same time of day, as if the file had only dates.")
    most_kw = (1.25 * rows["charger_kw"]).fillna(MOST_KW)
    too_much = (stay > 0) & ((energy > most_kw * (stay + 1 / 60)) | (energy > MOST_KWH))
    if too_much.mean() > 1 / 3:
        first = rows[too_much].iloc[0]
        reading.doubt(
            f"{too_much.sum():,} of {len(rows):,} sessions have more energy than their charger "
            f"gives in the stay: {line(too_much)} has {first['energy_kwh']:,.1f} kWh in "
            f"{first['stay_hours']:.3g} h. Check the columns and units of energy, stay and power."
        )
    for steps in (energy.diff(), energy.groupby(rows["meter"]).diff()):
        rising = steps.count() >= 5 and (steps < 0).sum() <= 0.02 * steps.count()
        if rising and steps.median() > 2 and energy.max() > 60:
            reading.doubt(
                f"the energy only rises, to {energy.max():,.1f} kWh on "
                f"{line(energy == energy.max())}, as a meter's reading does. Export each "
                "session's own energy."
            )


def sum_up_days(rows: pd.DataFrame, owners: np.ndarray | int) -> pd.Series:
    """Sessions of whole days whose energy is that of their owner's others in those days."""
    long, energy = rows["at_midnight"] & (rows["stay_hours"] > 23.9), rows["energy_kwh"].fillna(0)
    starts = owners * 1e10 + rows["instant"]
    keys = starts[~long].sort_values()
    first, last = (np.searchsorted(keys, starts + s * rows["stay_hours"]) for s in (0, 3600))
    sums = np.append(0, energy[keys.index].cumsum())
    return long & (last > first) & np.isclose(sums[last] - sums[first], energy, rtol=3e-3)


def too_long(points: pd.DataFrame, add_up: bool) -> pd.Series:
    """Points whose own start and end take in other points, or are too far apart for one step."""
    homes, keys = points["home"], _keys(points)
    instants, seconds = points["instant"].groupby(homes), points["seconds"]
    before, after = instants.diff(), -instants.diff(-1)
    # With no end, a row's distance from the others tells. One that borders on them is high.
    spans = seconds.fillna(np.fmin(before, after))
    found = (spans >= _NEARLY_A_DAY) & (spans.between(1, 6 * 3600).sum() >= 8) & add_up
    if found.any():
        high = _is_high(points[~found]).reindex(points.index, fill_value=False)
        found |= high & seconds.isna() & (np.fmax(before, after) >= _NEARLY_A_DAY)
    if seconds.nunique() < 2:
        return found
    shortest = seconds.groupby(homes).transform("min")
    for length in seconds[seconds > 1.5 * shortest].value_counts().index[:50]:
        parts, rows = np.sort(keys[1.5 * seconds < length]), seconds == length
        first, last = (np.searchsorted(parts, keys[rows] + end) for end in (0, length - 1))
        found.loc[rows] = found[rows].to_numpy() | (last > first)
    around = seconds.mask(found).rolling(7, center=True, min_periods=1).median()
    return found | ((seconds > 1.5 * around) & add_up & ~_at_a_clock_change(points))


def _summing_up(points: pd.DataFrame) -> pd.Series:
    """Points that have no step of their own, if most are the sum or mean of a period's others."""
    value, homes, local = points["value"], points["home"], points["local"]
    same_time = value.groupby([homes, points["instant"]])
    least, shared = same_time.transform("min"), same_time.transform("size") > 1
    phase = local % (_step(points) or 60)
    at_an_end = (homes != homes.shift(1)) | (homes != homes.shift(-1))
    astray = (phase != phase.median()) | at_an_end
    extra = (shared & (value > 1.5 * least) & (value > 0)) | (astray & _is_high(points))
    keys = np.sort((unsorted := _keys(points))[~extra])
    sums = np.append(0, value[~extra].to_numpy()[np.argsort(unsorted[~extra])].cumsum())
    own, is_sum = unsorted[extra], np.zeros(extra.sum(), bool)
    midnight = own // DAY_SECONDS * DAY_SECONDS
    # A total stands at either end of its period, and its parts are timed by their starts or ends.
    for edge in (own, midnight, midnight + DAY_SECONDS):
        fixed = (edge + s * days * DAY_SECONDS for days in _TOTALLED_DAYS for s in (1, -1))
        # A bill's period, or one that the file cuts short, reaches to the next total.
        for other, late in product((*fixed, np.roll(edge, 1), np.roll(edge, -1)), (0, 1)):
            a, b = np.sort([np.searchsorted(keys, time + late) for time in (edge, other)], axis=0)
            is_sum |= (b - a > 1) & np.isclose(sums[b] - sums[a], value[extra], rtol=3e-3)
    found = pd.Series(False, points.index)
    if is_sum.sum() >= max(1, (~(at_an_end & ~shared))[extra].sum() / 2):
        found.loc[extra] = is_sum | (_is_high(points) & shared)[extra].to_numpy()
        return found
    opening = shared & (local % DAY_SECONDS == 0) & (least < same_time.transform("max"))
    means = value.groupby([homes, local // DAY_SECONDS]).transform("mean")
    is_mean = opening & np.isclose(value, means, rtol=2e-3)
    return is_mean if is_mean.sum() > opening.sum() / 3 else found


def _catching_up(points: pd.DataFrame) -> pd.Series:
    """Points far above all others that make up for missing steps, with any zeros in those steps."""
    value, homes, instant = points["value"], points["home"], points["instant"]
    last_drawn = instant.where(value != 0).groupby(homes).ffill().groupby(homes).shift()
    steps = (last_drawn - instant) / instant.groupby(homes).diff(-1)
    ordinary = value.where(steps < 3).groupby(homes)
    found = (value / (steps * ordinary.transform("mean"))).between(0.4, 2.5)
    found &= (steps >= 3) & (value > 2 * ordinary.transform("max"))
    return found.astype(float).where(value != 0).groupby(homes).bfill() == 1


def _keys(points: pd.DataFrame) -> np.ndarray:
    """Local times on one line, on which homes lie centuries apart."""
    return (points["home"] * 200_000.0 * DAY_SECONDS + points["local"]).to_numpy()


def _step(points: pd.DataFrame) -> float:
    gaps = points["instant"].groupby(points["home"]).diff()
    return float(np.nan_to_num(gaps[gaps > 0].quantile(0.5, "lower")))


def _is_high(points: pd.DataFrame) -> pd.Series:
    usual = points["value"].groupby(points["home"]).transform("quantile", 0.75, "lower")
    return (usual > 0) & (points["value"] > 3 * usual)


def _at_a_clock_change(points: pd.DataFrame) -> pd.Series:
    """Points in the small hours of a Sunday, when an hour may be repeated or skipped."""
    return ((points["local"] - 3 * DAY_SECONDS) % (7 * DAY_SECONDS)).between(3600, 4 * 3600)


def _cite(points: pd.DataFrame, where: pd.Series) -> str:
    first = points[where].iloc[0]
    line = f" (line {first['line']:.0f})" if "line" in points else ""
    return f"{pd.Timestamp(first['local'], unit='s'):%Y-%m-%d %H:%M}{line}"
