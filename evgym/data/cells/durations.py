"""Durations that spell out their unit: 1:30:00, 1h 30min, 2 days 01:00:00, PT1H30M."""

import math
import re

from evgym.data.cells.calendar_words import folded

HOURS_PER = {"ms": 1 / 3_600_000, "s": 1 / 3600, "min": 1 / 60, "h": 1.0, "d": 24.0}

UNIT_WORDS = {
    "ms": r"ms|millis\w*",
    "s": r"s|secs?|sek|seg|se[ckg][ou]nd\w*",
    "min": r"m|mn|mins?|minu\w+",
    "h": r"h|hrs?|hours?|std|stunden?|heures?|u|uur|uren|t|tim|timer?|timm\w+|horas?|or[ae]"
    r"|godz|tunti\w*",
    "d": r"d|days?|tage?|j|jours?|dag\w*|dias?|g|giorn[oi]",
}

_AMOUNT = r"(\d+(?:[.,]\d+)?)"
_AND = re.compile(r" (?:and|und|et|en|og|och|y|e|i|ja) ")
_CLOCK = re.compile(
    r"(?:(\d+)(?: ?[a-z]+,? ?|[.: ]))??(\d+):(\d\d?)(?::(\d\d?(?:[.,]\d+)?))?( ?h)?"
)
_PARTS = re.compile(rf"(?:{_AMOUNT} ?[a-z]+[.,:]? ?)+(\d\d)?", re.ASCII)
_PART = re.compile(rf"{_AMOUNT} ?([a-z]*)")


def duration_hours(cell: str, short_clock: str = "h:mm") -> float:
    """The hours that a cell spells out, or NaN. `short_clock` says how to read 1:30."""
    text = _AND.sub(" ", folded(cell)) if len(cell) < 60 else ""
    if clock := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds = (_amount(part) for part in clock.groups()[:4])
        total = 24 * days + hours + minutes / 60 + seconds / 3600
        return total / 60 if short_clock == "mm:ss" and clock[4] is None else total
    if text.startswith("p"):
        text = text[1:].replace("t", "")
    if not _PARTS.fullmatch(text):
        return math.nan
    # A number left without a unit is the minutes of "1h30".
    return sum(_amount(amount) * _hours_per(word or "min") for amount, word in _PART.findall(text))


def _amount(text: str | None) -> float:
    return float(text.replace(",", ".")) if text else 0.0


def _hours_per(word: str) -> float:
    units = (unit for unit, pattern in UNIT_WORDS.items() if re.fullmatch(pattern, word))
    return HOURS_PER.get(next(units, ""), math.nan)
