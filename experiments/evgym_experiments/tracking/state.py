"""The saved state: one .npz file of plain arrays, with the rest as JSON in the array `header`."""

import dataclasses
import io
import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from evgym_experiments.tracking.days import DAY_HOURS
from evgym_experiments.tracking.history import Slot
from evgym_experiments.tracking.pricing import PricingSettings
from evgym_experiments.tracking.sessions import SessionBook
from evgym_experiments.tracking.tracker import Tracker

FORMAT_VERSION = 2

_ROW_TYPES = {"instant": "i8", "time": "i8", "household": "O", "price": "f8", "charging": "f8"}


def plain_rows(columns: Any) -> pd.DataFrame:
    """Rows of a log in the tracker's types, with times as seconds since 1970."""
    return pd.DataFrame({name: columns[name] for name in _ROW_TYPES}).astype(_ROW_TYPES)


@dataclass
class State:
    """All that a later run needs.

    Attributes:
        tracker: What was learned from the closed slots.
        open_rows: The rows after those, to which the next log may still add.
        terms: The terms given so far.
        timezone: The street's zone, if one was given.
        book: The sessions and prices, if the street is tracked from those. Each run then learns
            from all of them, so no slot is closed and no row is open.
    """

    tracker: Tracker = field(default_factory=Tracker)
    open_rows: pd.DataFrame = field(default_factory=lambda: plain_rows({n: [] for n in _ROW_TYPES}))
    terms: PricingSettings = field(default_factory=PricingSettings)
    timezone: str | None = None
    book: SessionBook | None = None

    def households(self) -> set[str]:
        """Every name so far."""
        drivers = self.book.sessions["driver"] if self.book else []
        return {*self.tracker.numbers, *self.open_rows["household"], *drivers}

    def to_bytes(self) -> bytes:
        """The file's content."""
        tracker, history, days = self.tracker, self.tracker.history, self.tracker.days
        readings = np.full((len(history.readings), 2, len(tracker.numbers)), np.nan)
        for padded, (_, *values) in zip(readings, history.readings, strict=True):
            padded[:, : len(values[0])] = values
        day_sums = np.zeros((len(days.sums), 3, len(tracker.numbers), DAY_HOURS), np.float32)
        for padded, sums in zip(day_sums, days.sums.values(), strict=True):
            padded[:, : sums.shape[1]] = sums
        learned = tracker.learner.state() if tracker.learner else {}
        arrays: dict[str, Any] = {
            "header": np.frombuffer(json.dumps(self._header()).encode(), np.uint8),
            "slots": np.array(history.slots, float).reshape(-1, len(Slot._fields)),
            "readings": readings,
            "day_sums": day_sums,
            "price_moments": history.price_moments,
            "last_seen": tracker.last_seen,
            "last_errors": tracker.last_errors,
            "error_sums": tracker.error_sums,
            **{f"learner.{name}": array for name, array in learned.items()},
        }
        content = io.BytesIO()
        np.savez_compressed(content, **arrays)
        return content.getvalue()

    def _header(self) -> dict[str, Any]:
        tracker, book = self.tracker, self.book
        return {
            "format_version": FORMAT_VERSION,
            "terms": self.terms.model_dump(exclude_unset=True),
            "timezone": self.timezone,
            "settings": dataclasses.asdict(tracker.settings),
            "usual_price": tracker.usual_price,
            "price_range": tracker.price_range,
            "households": list(tracker.numbers),
            "edges": tracker.edges,
            "waiting_pairs": tracker.waiting_pairs,
            "chargers": tracker.chargers,
            "spacing_hours": tracker.history.spacing_hours,
            "reading_times": [float(reading.time) for reading in tracker.history.readings],
            "days": list(tracker.days.sums),
            "missed_slots": tracker.days.missed_slots,
            "open_rows": self.open_rows.to_dict("list"),
            "book": book
            and {
                "sessions": book.sessions.fillna({"charger_kw": 0.0}).to_dict("list"),
                "price_times": book.prices.index.tolist(),
                "prices": book.prices.tolist(),
                "slot_seconds": book.slot_seconds,
                "currency": book.currency,
            },
        }
