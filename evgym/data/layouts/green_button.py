"""Green Button XML (NAESB's ESPI), in which North American households are given their meter data.

An Atom feed's entries refer to one another: a UsagePoint has MeterReadings, and each of those has
a ReadingType and IntervalBlocks. Where the links are missing, the order of the entries tells.
"""

import datetime
import re
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from evgym.data import checks, registers, zones
from evgym.data.formats.grid import Grid
from evgym.data.layouts.metered import Metered
from evgym.data.reading import Reading, quoted
from evgym.data.tables.table import Table
from evgym.data.timing.time_columns import TimeSource
from evgym.data.timing.times import Written, localise

_WATT_HOURS, _WATTS = 72, 38
_FORWARD, _NET = 1, 4
_ELECTRICITY = (0, 1, 2)  # Not stated, or metered on either side of a transformer.
_REGISTERS = (1, 2, 3, 9, 10)
_EXTREMES = (4, 5, 7, 8, 9, 16, 17, 23, 24, 25)  # Qualifiers: maxima, minima and thresholds.
_LOCAL_TIME_RULES = {"dstStartRule": "360E2000", "dstEndRule": "B40E2000"}  # North America's


@dataclass(frozen=True, eq=False)
class _Entry:
    element: Element
    place: int
    own: tuple[str, ...]
    related: tuple[str, ...]


def read_green_button(grids: list[Grid], reading: Reading) -> Metered | None:
    """The electricity taken from the grid, if this is Green Button XML."""
    root = grids[0].document if grids else None
    if not isinstance(root, Element) or root.find(".//IntervalReading") is None:
        return None
    entries = _entries(root)
    blocks = [_block(block, entries, reading) for block in entries["IntervalBlock"]]
    found = [block for block in blocks if block is not None]
    if not found:
        raise reading.error(
            "it is Green Button XML, but has no electricity taken from the grid: only export, gas "
            "or maximum demand, which is no mean power. Export the intervals' usage in kWh."
        )
    rows = _one_series_a_home(pd.concat(found, ignore_index=True), reading)
    count = sum(1 for _ in root.iter("IntervalReading"))
    reading.note(
        "Green Button XML"
        + f"; {count - len(rows):,} readings of export, gas, demand, sums or repeats are left out"
        * (count > len(rows))
    )
    rows = rows.groupby(["home", "instant", "seconds"], as_index=False)["kwh"].sum(min_count=1)
    local = _local(rows["instant"].to_numpy(), root.find(".//LocalTimeParameters"), reading)
    return Metered("Green Button", count, rows.assign(local=local))


def _entries(root: Element) -> dict[str, list[_Entry]]:
    kinds = ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock")
    entries: dict[str, list[_Entry]] = {kind: [] for kind in kinds}
    place = 0
    for entry in list(root.iter("entry")) or [root]:
        links = [(a.get("rel"), a.get("href", "").rstrip("/")) for a in entry.findall("link")]
        own = tuple(href for relation, href in links if href and relation in ("self", "up"))
        related = tuple(href for relation, href in links if href and relation == "related")
        for element in entry.iter():
            if element.tag in entries:
                entries[element.tag].append(_Entry(element, place := place + 1, own, related))
    return entries


def _owner(entry: _Entry, candidates: list[_Entry]) -> _Entry | None:
    """The candidate that links to the entry or whose address it extends; else the one before it."""
    linked = [c for c in candidates if set(c.related) & set(entry.own)] or [
        c for c in candidates if any(a.startswith(f"{b}/") for a in entry.own for b in _selves(c))
    ]
    before = [c for c in linked or candidates if c.place < entry.place]
    return before[-1] if before else next(iter(linked or candidates), None)


def _selves(entry: _Entry) -> list[str]:
    return sorted(entry.own, key=len)[-1:]


def _type_of(block: _Entry, meter: _Entry | None, types: list[_Entry], reading: Reading) -> Element:
    links = {*block.related, *(meter.related if meter else ())}
    if linked := [kind for kind in types if links.intersection(_selves(kind))]:
        return linked[0].element
    before = [kind for kind in types if kind.place < block.place]
    stacked = len(before) > 1 and before[-1].place - before[-2].place == 1
    if len(types) == 1 or (before and not stacked):
        return (before or types)[-1].element
    raise reading.error("no ReadingType says what its readings measure. Export it again.")


def _block(
    block: _Entry, entries: dict[str, list[_Entry]], reading: Reading
) -> pd.DataFrame | None:
    """A block's readings, if they are of electricity taken from the grid."""
    meter = _owner(block, entries["MeterReading"])
    point = _owner(meter or block, entries["UsagePoint"])
    kind = _type_of(block, meter, entries["ReadingType"], reading)

    def number(element: Element, path: str, default: float = np.nan) -> float:
        text = (element.findtext(path) or "").strip()
        if text and not re.fullmatch(r"[-+]?\d{1,15}(\.\d*)?", text):
            raise reading.error(f"<{path}> should hold a number, but has {quoted(text)}.")
        return float(text) if text else default

    unit, direction = number(kind, "uom"), number(kind, "flowDirection", 0) or _FORWARD
    if (
        unit not in (_WATT_HOURS, _WATTS)
        or direction not in (_FORWARD, _NET)
        or number(kind, "dataQualifier", 0) in _EXTREMES
        or number(kind, "commodity", 0) not in _ELECTRICITY
        or (point and number(point.element, "ServiceCategory/kind", 0))
    ):
        return None
    paths = {"instant": "timePeriod/start", "seconds": "timePeriod/duration", "kwh": "value"}
    readings = block.element.findall("IntervalReading")
    rows = pd.DataFrame({name: [number(r, path) for r in readings] for name, path in paths.items()})
    seconds = rows["seconds"].fillna(number(kind, "intervalLength"))
    in_turn = number(block.element, "interval/start") + seconds.cumsum() - seconds
    instant = rows["instant"].fillna(in_turn)
    if not (instant.between(0, 4e9) & (seconds > 0)).all():
        raise reading.error("a reading has no start in Unix seconds, or no duration.")
    scale = 10.0 ** np.clip(number(kind, "powerOfTenMultiplier", 0) - 3, -15, 15)
    return pd.DataFrame(
        {
            "home": entries["UsagePoint"].index(point) if point else 0,
            # Downloads that were joined name one meter several times.
            "meter": ("".join(_selves(meter)) or str(meter.place)) if meter else "",
            "instant": instant,
            "seconds": seconds,
            "kwh": rows["kwh"] * scale * (seconds / 3600 if unit == _WATTS else 1),
            "register": number(kind, "accumulationBehaviour", 0) in _REGISTERS,
            "power": unit == _WATTS,
            "net": direction == _NET,
        }
    )


def _one_series_a_home(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """The readings but for those that say again what better ones do."""
    for worse in ("register", "power", "net"):
        rows = rows[rows[worse] == rows.groupby("home")[worse].transform("min")]
    if rows["net"].any():
        reading.warn("it has only net readings, so any generation is taken off the load.")
    rows = rows.drop_duplicates(["home", "meter", "instant", "seconds"], keep="last")
    rows = rows.sort_values(["home", "instant", "seconds"], ignore_index=True)
    for _, own in rows[rows["register"]].groupby(["home", "meter"]):
        points = own.assign(value=own["kwh"], instant=own["instant"] + own["seconds"])
        # Some utilities call their intervals a register; a real one keeps rising.
        never_falls = own["kwh"].is_monotonic_increasing and own["kwh"].nunique() > 1
        if never_falls or registers.keep_rising(points):
            rises = registers.rises_to_next(reading, points, own["seconds"].shift(-1))
            rows.loc[own.index, "kwh"] = rises.shift(1)
    points = rows.assign(local=rows["instant"], value=rows["kwh"])
    rows = rows[~checks.too_long(points, add_up=True)]
    if rows.duplicated(["home", "instant"]).any():
        reading.warn("a home has several series of consumption, which were added up.")
    return rows


def _local(instants: np.ndarray, rules: Element | None, reading: Reading) -> np.ndarray:
    try:
        if rules is not None and not reading.options.timezone:
            return _by_rules(instants, rules, reading)
    except ValueError:
        raise reading.error("its LocalTimeParameters are not valid. Give --timezone.") from None
    written = Written(TimeSource(None), instants, np.zeros(len(instants)))
    return localise(Table([], np.zeros(0), reading), written).local


def _by_rules(instants: np.ndarray, rules: Element, reading: Reading) -> np.ndarray:
    offset, summer = (int(rules.findtext(name) or 0) for name in ("tzOffset", "dstOffset"))
    if abs(offset) > 14 * 3600 or abs(summer) > 7200:
        raise ValueError(offset)
    codes = [int(rules.findtext(name) or usual, 16) for name, usual in _LOCAL_TIME_RULES.items()]
    assumed = not rules.findtext("dstStartRule")
    summer *= not {0, 0xFFFFFFFF}.intersection(codes) and not (assumed and offset > -3 * 3600)
    standard = instants + offset
    years = zones.as_datetimes(standard).year.to_numpy()
    in_summer = np.zeros(len(years), bool)
    for year in np.unique(years) if summer else []:
        start, end = (_moment(code, int(year)) for code in codes)
        started, ended = standard >= start, standard >= end - summer
        in_summer |= (years == year) & ((started & ~ended) if start < end else (started | ~ended))
    how = f" and {'North American' if assumed else 'its'} summer time" * bool(in_summer.any())
    reading.note(f"times are converted to the file's UTC{offset / 3600:+g}{how} (see --timezone)")
    return standard + summer * in_summer


def _moment(rule: int, year: int) -> float:
    """The clock time, in seconds since 1970, that one of ESPI's packed rules names in a year."""
    month, which, day, weekday = rule >> 28, rule >> 25 & 7, rule >> 20 & 31, rule >> 17 & 7
    # 0 is that day, 1 the weekday from that day on, 2 to 6 its first to fifth, and 7 its last.
    date = datetime.date(year, month, day if which < 2 else 1)
    if which:
        date += datetime.timedelta((weekday - date.isoweekday()) % 7 + 7 * max(which - 2, 0))
        while which > 1 and date.month != month:
            date -= datetime.timedelta(7)
    return (date - datetime.date(1970, 1, 1)).days * 86_400 + (rule >> 12 & 31) * 3600 + rule % 4096
