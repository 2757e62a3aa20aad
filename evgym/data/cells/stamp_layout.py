"""Finding the date, the time of day and the offset within the shape of a cell."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

from evgym.data.cells.calendar_words import FILLERS, ZONE_OFFSET_HOURS, folded, month_number
from evgym.data.cells.shapes import Span

_HALF_DAY = r"(?: ?(?P<half>[ap])\.? ?m\b\.?)"
_ZONE = (
    rf"(?: ?\(?(?P<zone>{'|'.join(sorted(ZONE_OFFSET_HOURS, key=len, reverse=True))})\b\)?)?"
    r"(?: ?(?P<sign>[-+])(?P<offset_hour>99?)(?::?(?P<offset_minute>99))?(?![9./-]))?"
    r"(?: ?\([^9]*\)| ?\[[^9]*\]| [a-z]+/[a-z_]+| [a-z]{1,3}t$)?"
)
_SECOND = r"(?P<second>99)(?P<fraction>[.,:]9+)?"
_CLOCKS = [
    re.compile(pattern + _ZONE, re.IGNORECASE)
    for pattern in (
        rf"(?<!9)(?<=[ T_])(?P<hour>99?)\.(?P<minute>99)(?:\.{_SECOND})?(?![9.:]){_HALF_DAY}?",
        rf"(?<!9)(?P<hour>99?)(?::| ?h ?)(?P<minute>99)(?::{_SECOND})?(?!9){_HALF_DAY}?",
        rf"(?<=^9{{8}})[T _]?(?P<hour>99)(?P<minute>99)(?:{_SECOND})?(?!9)",
        rf"(?<!9)(?P<hour>99?){_HALF_DAY}",
        r"(?<=^9999-99-99)[T ](?P<hour>99)(?![9:])",
    )
]
_CLOCK_FIELDS = ("hour", "minute", "second", "offset_hour", "offset_minute")


@dataclass(frozen=True)
class StampLayout:
    """Where a shape holds each field.

    Attributes:
        spans: Any of `year`, `month`, `day`, `hour`, `minute`, `second`, `offset_hour` and
            `offset_minute`. `first` and `middle` stand in for day and month in an unknown order.
        month: The month, where it is spelt out.
        half_day: `a` or `p` on a twelve-hour clock.
        offset_sign: 1 or -1.
        zone_hours: The offset of a zone's abbreviation.
        dotted: Whether the date is written with dots.
    """

    spans: dict[str, Span] = field(default_factory=dict)
    month: int | None = None
    half_day: str = ""
    offset_sign: int = 1
    zone_hours: int | None = None
    dotted: bool = False

    @property
    def has_date(self) -> bool:
        """Whether there is a date, and not only a time of day."""
        return "year" in self.spans


@lru_cache(maxsize=4096)
def stamp_layout(shape: str) -> StampLayout | None:
    """The layout of a shape, or None if it is no date or time of day."""
    if "9" not in shape or re.fullmatch(r"9+[.,]9+", shape):
        return None
    for pattern in _CLOCKS:
        if (clock := pattern.search(shape)) and (layout := _with_clock(shape, clock)):
            return layout
    date = _date(shape)
    return StampLayout(date[0], date[1], dotted="9.9" in shape) if date and date[0] else None


def _with_clock(shape: str, clock: re.Match[str]) -> StampLayout | None:
    rest = shape[: clock.start()] + " " * len(clock[0]) + shape[clock.end() :]
    date = _date(rest)
    if date is None:
        return None
    found = {name: text for name, text in clock.groupdict().items() if text}
    return StampLayout(
        spans=date[0] | {name: clock.span(name) for name in _CLOCK_FIELDS if name in found},
        month=date[1],
        half_day=found.get("half", "").lower(),
        offset_sign=-1 if found.get("sign") == "-" else 1,
        zone_hours=ZONE_OFFSET_HOURS.get(found.get("zone", "").upper()),
        dotted="9.9" in rest,
    )


def _date(shape: str) -> tuple[dict[str, Span], int | None] | None:
    """The date's spans and named month; no spans if there is nothing; None if it is no date."""
    runs = [match.span() for match in re.finditer("9+", shape)]
    words = [folded(word) for word in re.findall(r"[^\W\d_]+", shape)]
    words = [word for word in words if word not in FILLERS and word not in "年月日"]
    if not runs:
        return None if words else ({}, None)
    months = [word for word in words if month_number(word)]
    if len(runs) == 2 and months:
        # The last, since "mar" is also Tuesday in the Romance languages.
        spans = _day_and_year(runs)
        return (spans, month_number(months[-1])) if spans and len(words) <= 3 else None
    if len(words) > 1 or (words and not re.match(r"[^\W\d_]+\.?,? |.* \(?[^\W\d_]+\)? *$", shape)):
        return None  # One word apart from the rest is the weekday.
    spans = _numeric_date(runs, shape)
    return (spans, None) if spans else None


def _day_and_year(runs: list[Span]) -> dict[str, Span] | None:
    day, year = runs[::-1] if _lengths(runs)[0] == 4 else runs
    fits = _lengths([day, year]) in ([1, 2], [2, 2], [1, 4], [2, 4])
    return {"day": day, "year": year} if fits else None


def _numeric_date(runs: list[Span], shape: str) -> dict[str, Span] | None:
    lengths = _lengths(runs)
    if lengths == [8] and shape.strip(" T") == "9" * 8:
        at = runs[0][0]
        return {"year": (at, at + 4), "month": (at + 4, at + 6), "day": (at + 6, at + 8)}
    if len(runs) != 3 or lengths[1] > 2 or ":" in shape[runs[0][1] : runs[2][0]]:
        return None
    if lengths[0] == 4 and lengths[2] <= 2:
        return dict(zip(("year", "month", "day"), runs, strict=True))
    if lengths[0] <= 2 and lengths[2] in (2, 4):
        return dict(zip(("first", "middle", "year"), runs, strict=True))
    return None


def _lengths(runs: list[Span]) -> list[int]:
    return [end - start for start, end in runs]
