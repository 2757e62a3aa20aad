"""A run's folder: the settings that it belongs to, and each episode as soon as it is finished."""

import contextlib
import itertools
import json
import sqlite3
import weakref
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from evgym import InputError
from evgym.core.files import damage_means, refuse_newer, write_atomically
from evgym_experiments.results.files import (
    CAPACITY_FILE,
    EPISODES_FILE,
    LOGS_FOLDER,
    PICTURE_FILE,
    REPORT_FILE,
    RESULTS_FILE,
    SCENARIO_FILE,
    SETTINGS_FILE,
    TRACES_FOLDER,
    digest,
    file_stem,
)
from evgym_experiments.results.records import Record

FORMAT_VERSION = 1
_DATABASE_FILE = "progress.sqlite"
# A record's first byte. Those of the first format, zlib-compressed JSON, start with b"x".
_RECORD_FORMAT = b"2"
_ALL_SEEDS = range(2**63 - 1)
# SQLite's own message may quote damaged bytes, and a damaged size may be any number.
_DAMAGE = (sqlite3.Error, UnicodeDecodeError, MemoryError)
_OUTPUTS = (
    RESULTS_FILE,
    CAPACITY_FILE,
    EPISODES_FILE,
    REPORT_FILE,
    PICTURE_FILE,
    SCENARIO_FILE,
    TRACES_FOLDER,
    LOGS_FOLDER,
    _DATABASE_FILE,
)


def default_folder(name: str, settings: dict[str, Any]) -> Path:
    """A folder under ./evgym-results: that of an unfinished run of these settings, or a new one."""
    first = Path("evgym-results") / f"{file_stem(name)}-{digest(settings)[:6]}"
    later = (first.with_name(f"{first.name}-{number}") for number in itertools.count(2))
    return next(x for x in itertools.chain([first], later) if not (x / RESULTS_FILE).exists())


def check_folder(folder: Path, settings: dict[str, Any]) -> None:
    """Refuse a folder that holds anything but a run of these very settings."""
    try:
        present = {path.name for path in folder.iterdir()}
    except FileNotFoundError:
        return
    except OSError as error:
        raise InputError(f"Cannot use {folder} as a folder: {error.strerror}.") from error
    if SETTINGS_FILE not in present:
        if ours := sorted(present.intersection(_OUTPUTS)):
            raise InputError(
                f"{folder} already holds {', '.join(ours)}, which would be overwritten. "
                "Choose another folder with --out."
            )
        return
    stored = _read_settings(folder / SETTINGS_FILE)
    changes = list(_changes(stored, json.loads(json.dumps(settings))))
    if changes:
        raise InputError(
            f"{folder} holds a run with different settings ({'; '.join(changes[:4])}). "
            "Choose another folder with --out, or delete this one."
        )


def claim_folder(folder: Path, settings: dict[str, Any]) -> None:
    """Mark a folder as belonging to these settings."""
    check_folder(folder, settings)
    content = {"format_version": FORMAT_VERSION, "settings": settings}
    write_atomically(folder / SETTINGS_FILE, json.dumps(content, indent=1) + "\n")


class EpisodeStore:
    """Finished episodes in SQLite, so that a kill at any moment loses only those under way.

    The database is locked while it is open, which keeps a second run out of the folder.

    Args:
        folder: Where to keep them; None for a temporary file.
        settings: What the episodes depend on.
    """

    def __init__(self, folder: Path | None, settings: dict[str, Any]) -> None:
        self._folder, self._settings = folder, settings
        self._path = "" if folder is None else folder / _DATABASE_FILE
        self._cursors: weakref.WeakSet[sqlite3.Cursor] = weakref.WeakSet()

    def __enter__(self) -> Self:
        if self._folder is not None and not (self._folder / SETTINGS_FILE).exists():
            claim_folder(self._folder, self._settings)
        with contextlib.ExitStack() as on_failure:
            try:
                self._database = sqlite3.connect(self._path, timeout=1, isolation_level=None)
                on_failure.callback(self._database.close)
                self._database.executescript(
                    "PRAGMA locking_mode = EXCLUSIVE; PRAGMA cache_size = 64; BEGIN EXCLUSIVE;"
                    "CREATE TABLE IF NOT EXISTS episodes"
                    " (agent TEXT, seed INTEGER, record BLOB, PRIMARY KEY (agent, seed)); COMMIT;"
                )
            except _DAMAGE as error:
                raise self._explain(error) from error
            if self._folder is not None:
                # Another run may have claimed the folder since it was first looked at.
                check_folder(self._folder, self._settings)
            on_failure.pop_all()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        for cursor in self._cursors:  # one that is left half read would keep the lock
            cursor.close()
        self._database.close()
        if isinstance(error, sqlite3.Error):
            raise self._explain(error) from error

    def add(self, agent: str, seeds: range, records: Sequence[Record]) -> None:
        """Save a batch of episodes: all of them or, if the run is killed, none."""
        rows = (
            (agent, seed, _pack(agent, seed, record))
            for seed, record in zip(seeds, records, strict=True)
        )
        with self._database:
            self._database.execute("BEGIN")
            self._database.executemany("INSERT OR REPLACE INTO episodes VALUES (?, ?, ?)", rows)

    def count(self, agent: str, seeds: range) -> int:
        """How many of the seeds an agent has finished."""
        return int(next(self._select("count(*)", agent, seeds))[0])

    def records(self, agent: str, seeds: range | None = None) -> Iterator[Record]:
        """An agent's episodes by seed, so that sums do not depend on which finished first.

        Args:
            agent: Its name.
            seeds: Those that must be there; None for all that are.
        """
        found = 0
        for seed, packed in self._select("seed, record", agent, seeds or _ALL_SEEDS):
            try:
                record = _unpack(agent, seed, packed)
            except (AttributeError, TypeError, ValueError, zlib.error) as error:
                raise self._explain(f"{agent}'s episode {seed} cannot be read") from error
            found += 1
            yield record
        if seeds is not None and found != len(seeds):
            raise self._explain(f"episodes of {agent} are missing")

    def _select(self, columns: str, agent: str, seeds: range) -> Iterator[Any]:
        query = f"SELECT {columns} FROM episodes WHERE agent = ? AND seed BETWEEN ? AND ?"
        try:
            rows = self._database.execute(f"{query} ORDER BY seed", (agent, seeds[0], seeds[-1]))
            self._cursors.add(rows)
            yield from iter(rows.fetchone, None)
        except _DAMAGE as error:
            raise self._explain(error) from error

    def _explain(self, error: Exception | str) -> InputError:
        if "locked" in str(error):
            return InputError(f"Another run is using {self._folder}. Wait, or use another --out.")
        return InputError(
            f"Cannot use {self._path or 'a temporary file'}: {error}. "
            "If it is damaged, delete it and its episodes will be run again."
        )


def _pack(agent: str, seed: int, record: Record) -> bytes:
    """The format's number, a checksum, a line of JSON, and then the series' bytes."""
    series = record["series"]
    head = json.dumps(
        [record["metrics"], [(key, x.dtype.str, x.size) for key, x in series.items()]]
    )
    body = b"".join([head.encode(), b"\n", *(x.tobytes() for x in series.values())])
    return _RECORD_FORMAT + _checksum(agent, seed, body) + body


def _unpack(agent: str, seed: int, packed: bytes) -> Record:
    if not packed.startswith(_RECORD_FORMAT):
        return dict(json.loads(zlib.decompress(packed)))
    checksum, body = packed[1:5], packed[5:]
    if checksum != _checksum(agent, seed, body):
        raise ValueError("The checksum differs.")
    head, _, data = body.partition(b"\n")
    metrics, layout = json.loads(head)
    series, offset = {}, 0
    for key, dtype, size in layout:
        values = np.frombuffer(data, dtype, size, offset)
        series[key] = values.astype(float, copy=False)
        offset += values.nbytes
    return {"metrics": metrics, "series": series}


def _checksum(agent: str, seed: int, body: bytes) -> bytes:
    return zlib.crc32(body, zlib.crc32(f"{agent} {seed}".encode())).to_bytes(4)


def _read_settings(path: Path) -> dict[str, Any]:
    advice = "Choose another folder with --out."
    with damage_means(f"{path} is damaged, or not the settings of an evgym run. {advice}"):
        content = json.loads(path.read_bytes())
        refuse_newer(path, content["format_version"], FORMAT_VERSION)
        return dict(content["settings"])


def _changes(old: dict[str, Any], new: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for key in {**new, **old}:
        before, after = old.get(key), new.get(key)
        if before == after:
            continue
        if isinstance(before, dict) and isinstance(after, dict):
            yield from _changes(before, after, f"{prefix}{key}.")
        elif before is None or after is None:
            yield f"{prefix}{key} was {'added' if before is None else 'removed'}"
        elif isinstance(before, int | float):
            yield f"{prefix}{key} was {before} and is now {after}"
        else:
            yield f"{prefix}{key} has changed"
