"""The saved state: one .npz file of plain arrays, with the rest as JSON in the array `header`."""

import dataclasses
import io
import json
import zipfile
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evgym import InputError
from evgym_agents.crf_pricer import PricerSettings
from evgym_experiments.tracking.history import PARTS_OF_DAY, History, Reading, Slot
from evgym_experiments.tracking.pricing import Terms
from evgym_experiments.tracking.tracker import Tracker

FORMAT_VERSION = 1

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
    """

    tracker: Tracker = field(default_factory=Tracker)
    open_rows: pd.DataFrame = field(default_factory=lambda: plain_rows({n: [] for n in _ROW_TYPES}))
    terms: Terms = field(default_factory=Terms)
    timezone: str | None = None

    def to_bytes(self) -> bytes:
        """The file's content."""
        tracker, history = self.tracker, self.tracker.history
        header = {
            "format_version": FORMAT_VERSION,
            "terms": self.terms.model_dump(exclude_unset=True),
            "timezone": self.timezone,
            "settings": dataclasses.asdict(tracker.settings),
            "usual_price": tracker.usual_price,
            "price_range": tracker.price_range,
            "households": list(tracker.numbers),
            "edges": tracker.edges,
            "waiting_pairs": tracker.waiting_pairs,
            "spacing_hours": history.spacing_hours,
            "reading_times": [float(reading.time) for reading in history.readings],
            "open_rows": self.open_rows.to_dict("list"),
        }
        readings = np.full((len(history.readings), 2, len(tracker.numbers)), np.nan)
        for padded, (_, *values) in zip(readings, history.readings, strict=True):
            padded[:, : len(values[0])] = values
        learned = tracker.learner.state() if tracker.learner else {}
        arrays: dict[str, Any] = {
            "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
            "slots": np.array(history.slots, float).reshape(-1, len(Slot._fields)),
            "readings": readings,
            "price_moments": history.price_moments,
            "last_seen": tracker.last_seen,
            "last_errors": tracker.last_errors,
            "error_sums": tracker.error_sums,
            **{f"learner.{name}": array for name, array in learned.items()},
        }
        content = io.BytesIO()
        np.savez_compressed(content, **arrays)
        return content.getvalue()


def read_state(path: Path) -> State:
    """Open a saved state.

    Raises:
        InputError: It is unreadable, damaged, or from a newer version.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            arrays = {
                name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))
                for name in archive.namelist()
            }
        header = json.loads(arrays["header"].tobytes())
        if header["format_version"] <= FORMAT_VERSION:
            terms, open_rows = Terms(**header["terms"]), plain_rows(header["open_rows"])
            return State(_tracker(header, arrays), open_rows, terms, header["timezone"])
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except (ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path} is damaged, or is no state of evgym track. Put a copy of it back, or track "
            "the logs again with another --out."
        ) from error
    raise InputError(f"{path} was written by a newer evgym. Upgrade, or give another --out.")


def _tracker(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Tracker:
    count, times = len(header["households"]), header["reading_times"]
    readings = zip(times, arrays["readings"].reshape(len(times), 2, count), strict=True)
    history = History(
        slots=[Slot(*row) for row in arrays["slots"].tolist()],
        readings=[Reading(time, *both[:, ~np.isnan(both[0])]) for time, both in readings],
        spacing_hours=int(header["spacing_hours"]),
        price_moments=arrays["price_moments"].reshape(count, PARTS_OF_DAY, 3),
    )
    tracker = Tracker(
        settings=PricerSettings(**header["settings"]),
        usual_price=float(header["usual_price"]),
        price_range=header["price_range"] and tuple(header["price_range"]),
        numbers={name: number for number, name in enumerate(header["households"])},
        last_seen=arrays["last_seen"].reshape(count),
        last_errors=arrays["last_errors"].reshape(count),
        error_sums=arrays["error_sums"].reshape(2),
        edges=[(a, b) for a, b in header["edges"]],
        waiting_pairs=[(a, b) for a, b in header["waiting_pairs"]],
        history=history,
    )
    if count:
        tracker.learner = tracker.new_learner()
        names = tracker.learner.state()
        tracker.learner.restore({name: arrays[f"learner.{name}"] for name in names})
    return tracker
