"""Opening a saved state of any release, and refusing one that is not whole."""

import io
import json
import zipfile
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field

from evgym.core.files import damage_means, read_bytes, refuse_newer
from evgym.core.settings import NonNegative, Number, Positive
from evgym.data.zones import given_zone
from evgym_agents.crf_pricer import PricerSettings
from evgym_experiments.tracking import state
from evgym_experiments.tracking.days import DAY_HOURS, Days
from evgym_experiments.tracking.history import DAY_SECONDS, PARTS_OF_DAY, History, Reading, Slot
from evgym_experiments.tracking.pricing import PricingSettings
from evgym_experiments.tracking.sessions import SESSION_TYPES, SessionBook
from evgym_experiments.tracking.tracker import Tracker

# The years that a timestamp can hold.
_MOST_SECONDS = 9.2e9
_Seconds = Annotated[float, Field(gt=-_MOST_SECONDS, lt=_MOST_SECONDS)]
_Day = Annotated[int, Field(gt=-_MOST_SECONDS // DAY_SECONDS, lt=_MOST_SECONDS // DAY_SECONDS)]
_Arrays = dict[str, np.ndarray]


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid")


class _Rows(_Part):
    instant: list[_Seconds]
    time: list[_Seconds]
    household: list[str]
    price: list[Number]
    charging: list[Annotated[float, Field(ge=0, le=1)]]


class _Sessions(_Part):
    driver: list[str] = Field(min_length=1)
    plug_in: list[_Seconds]
    stay_hours: list[Positive]
    energy_kwh: list[Positive]
    charger_kw: list[NonNegative]
    stay_assumed: list[bool]


class _Book(_Part):
    sessions: _Sessions
    price_times: list[_Seconds] = Field(min_length=1)
    prices: list[Number]
    slot_seconds: Literal[900, 1800, 3600]
    currency: str | None


class _Header(_Part):
    format_version: Literal[2]
    terms: dict[str, Any]
    timezone: str | None
    settings: dict[str, Any]
    usual_price: Positive
    price_range: tuple[Number, Number] | None
    households: list[str]
    edges: list[tuple[int, int]]
    waiting_pairs: list[tuple[str, str]]
    chargers: dict[str, Positive]
    spacing_hours: int = Field(ge=1)
    reading_times: list[_Seconds]
    days: list[_Day]
    missed_slots: int = Field(ge=0)
    open_rows: _Rows
    book: _Book | None


def read_state(path: Path) -> state.State:
    """Open a saved state.

    Raises:
        InputError: It is unreadable, damaged, or from a newer version.
    """
    content = read_bytes(path)
    advice = "Put a copy of it back, or track the logs again with another --out."
    with damage_means(f"{path} is damaged, or is no state of evgym track. {advice}"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            arrays = {
                name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))
                for name in archive.namelist()
            }
        header = json.loads(arrays.pop("header").tobytes())
        if header["format_version"] == 1:
            header, arrays = _from_version_1(header, arrays)
        refuse_newer(path, header["format_version"], state.FORMAT_VERSION)
        return _state(_Header.model_validate(header), arrays)


def _from_version_1(header: dict[str, Any], arrays: _Arrays) -> tuple[dict[str, Any], _Arrays]:
    """Version 1 had one power for all chargers, no sessions, and no days."""
    slots = arrays["slots"]
    added = {"chargers": {}, "days": [], "missed_slots": len(slots), "book": None}
    return header | added | {"format_version": 2}, arrays | {
        "slots": np.pad(slots, [(0, 0), (0, len(Slot._field_defaults))]),
        "day_sums": np.zeros((0, 3, len(header["households"]), DAY_HOURS), np.float32),
    }


def _state(header: _Header, arrays: _Arrays) -> state.State:
    _check(header, arrays)
    given_zone(header.timezone, "--timezone")
    return state.State(
        _tracker(header, arrays),
        state.plain_rows(dict(header.open_rows)),
        PricingSettings(**header.terms),
        header.timezone,
        _book(header.book) if header.book else None,
    )


def _check(header: _Header, arrays: _Arrays) -> None:
    """Refuse parts that do not fit together, which would otherwise fail halfway through a run."""
    count, slots, readings = len(set(header.households)), arrays["slots"], arrays["readings"]
    shapes = {
        "slots": (len(slots), len(Slot._fields)),
        "readings": (len(header.reading_times), 2, count),
        "day_sums": (len(set(header.days)), 3, count, DAY_HOURS),
        "price_moments": (count, PARTS_OF_DAY, 3),
        "last_seen": (count,),
        "last_errors": (count,),
        "error_sums": (2,),
    }
    learned = [count, len(slots), len(readings), header.price_range]
    sound = [
        count == len(header.households),
        all(arrays[name].shape == shape for name, shape in shapes.items()),
        all(array.dtype.kind == "f" for array in arrays.values()),
        # A reading has NaN for the households that came after it.
        all(np.isfinite(x[-1:] if x is readings else x).all() for x in arrays.values()),
        all(learned) or not any(learned),
        (np.diff(slots[:, 0]) > 0).all() and (np.abs(slots[:, :2]) < _MOST_SECONDS).all(),
        (slots[:, 2] > 0).all() and header.missed_slots <= len(slots),
        bool(header.open_rows.instant) != bool(header.book) and not (header.book and count),
    ]
    if not all(sound):
        raise ValueError(f"Check {sound.index(False) + 1} of the state fails.")


def _tracker(header: _Header, arrays: _Arrays) -> Tracker:
    readings = zip(header.reading_times, arrays["readings"], strict=True)
    history = History(
        slots=[Slot(*row) for row in arrays["slots"].tolist()],
        readings=[Reading(time, *both[:, ~np.isnan(both[0])]) for time, both in readings],
        spacing_hours=header.spacing_hours,
        price_moments=arrays["price_moments"],
    )
    tracker = Tracker(
        settings=PricerSettings(**header.settings),
        usual_price=header.usual_price,
        price_range=header.price_range,
        numbers={name: number for number, name in enumerate(header.households)},
        last_seen=arrays["last_seen"],
        last_errors=arrays["last_errors"],
        error_sums=arrays["error_sums"],
        edges=header.edges,
        waiting_pairs=header.waiting_pairs,
        history=history,
        days=Days(dict(zip(header.days, arrays["day_sums"], strict=True)), header.missed_slots),
    )
    tracker.rate(header.chargers)
    if header.households:
        tracker.learner = tracker.new_learner()
        names = tracker.learner.state()
        tracker.learner.restore({name: arrays[f"learner.{name}"] for name in names})
    return tracker


def _book(saved: _Book) -> SessionBook:
    sessions = pd.DataFrame(dict(saved.sessions)).astype(SESSION_TYPES)
    prices = pd.Series(saved.prices, np.array(saved.price_times, np.int64))
    if not (np.diff(prices.index) > 0).all():
        raise ValueError("The prices are out of order.")
    return SessionBook(sessions, prices, saved.slot_seconds, saved.currency)
