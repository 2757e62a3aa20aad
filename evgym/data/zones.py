"""Time zones, given as a name, an abbreviation or an offset."""

import datetime
import re
import zoneinfo
from functools import cache

import numpy as np
import pandas as pd

from evgym.data.cells.calendar_words import ZONE_OFFSET_HOURS
from evgym.data.reading import quoted
from evgym.errors import InputError

_OFFSET = re.compile(r"\(?(?:UTC|GMT)? ?([-+]?)(\d\d?)(?::?(\d\d))?(?:\).*)?", re.IGNORECASE)
# As in ENTSO-E's "MTU (CET)", these names of a whole column include summer time.
_WITH_SUMMER_TIME = {"CET": "Europe/Brussels", "MEZ": "Europe/Brussels", "EET": "Europe/Helsinki"}
_IN_A_NAME = re.compile(
    r"(?<![a-z])(?:(?:utc|gmt)(?: ?[-+]\d\d?(?::\d\d)?)?|cet|mez|eet|"
    r"(?:europe|america|asia|australia)/[a-z_]+)(?![a-z])",
    re.IGNORECASE,
)
_RUN_TOGETHER = re.compile(r"(?<=[a-z])(?=UTC|Utc|GMT|CET)|(?<=UTC|[uU]tc|GMT)(?=[A-Z][a-z])")
_IN_A_TITLE = re.compile(
    r"(?:\b(?:times|timestamps|zeiten|tijden|heures)\b|time ?zone|zeitzone)([^\d.]{1,40}\S*)", re.I
)


def find_zone(text: str) -> datetime.tzinfo | None:
    """The zone that a text names, if any."""
    name = _WITH_SUMMER_TIME.get(text.upper(), text)
    if name.upper() in ZONE_OFFSET_HOURS:
        return datetime.timezone(datetime.timedelta(hours=ZONE_OFFSET_HOURS[name.upper()]))
    if (offset := _OFFSET.fullmatch(name)) and int(offset[2]) <= 14:
        size = datetime.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return datetime.timezone(-size if offset[1] == "-" else size)
    key = _zone_keys().get(name.lower().replace(" ", "_"))
    return zoneinfo.ZoneInfo(key) if key else None


def given_zone(text: str | None, flag: str) -> datetime.tzinfo | None:
    """The zone that a flag names, if it was given."""
    zone = None if text is None else find_zone(text.strip())
    if text is not None and zone is None:
        raise InputError(f"{flag} {quoted(text)} is no time zone. Give one like Europe/Oslo.")
    return zone


def zone_in_name(name: str) -> datetime.tzinfo | None:
    """The zone in a column name such as `Start (UTC)`, `HourUTC` or `UTCTransactionStart`."""
    match = _IN_A_NAME.search(_RUN_TOGETHER.sub(" ", name))
    return find_zone(match[0]) if match else None


def zone_in_title(title: str) -> datetime.tzinfo | None:
    """The zone in a title that says, for one, `All times are in UTC`."""
    match = _IN_A_TITLE.search(title)
    return zone_in_name(match[1]) if match else None


def offsets_at_instants(zone: datetime.tzinfo, utc_seconds: np.ndarray) -> np.ndarray:
    """The zone's offset in seconds at each instant."""
    local = as_datetimes(utc_seconds).tz_localize("UTC").tz_convert(zone).tz_localize(None)
    return _seconds(local) - utc_seconds


def offsets_on_clock(
    zone: datetime.tzinfo, clock_seconds: np.ndarray, repeat: bool = False
) -> np.ndarray:
    """The zone's offset in seconds at each reading of its clocks.

    The repeated hour of autumn is taken at its first pass, or with `repeat` at its second.
    """
    aware = as_datetimes(clock_seconds).tz_localize(
        zone,
        ambiguous=np.full(len(clock_seconds), not repeat),
        nonexistent=pd.Timedelta(hours=1),
    )
    return clock_seconds - _seconds(aware.tz_convert("UTC").tz_localize(None))


def as_datetimes(seconds: np.ndarray) -> pd.DatetimeIndex:
    """Seconds since 1970 as naive times, with NaT for NaN."""
    times = np.rint(np.nan_to_num(seconds)).astype(np.int64)
    moments = np.where(np.isnan(seconds), np.datetime64("NaT", "s"), times.astype("datetime64[s]"))
    return pd.DatetimeIndex(moments.astype("datetime64[ns]"))


def _seconds(times: pd.DatetimeIndex) -> np.ndarray:
    return (times.to_numpy("datetime64[s]") - np.datetime64(0, "s")) / np.timedelta64(1, "s")


@cache
def _zone_keys() -> dict[str, str]:
    return {key.lower(): key for key in zoneinfo.available_timezones()}
