"""The names of a run's files, and how its tables are written."""

import csv
import hashlib
import itertools
import json
import math
import re
from collections.abc import Iterable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from evgym.core.files import write_atomically

SETTINGS_FILE = "settings.json"
RESULTS_FILE = "results.json"
CAPACITY_FILE = "capacity.json"
EPISODES_FILE = "episodes.csv"
REPORT_FILE = "report.html"
PICTURE_FILE = "summary.png"
SCENARIO_FILE = "scenario-used.toml"
TRACES_FOLDER = "traces"
LOGS_FOLDER = "track-logs"


def digest(value: Any) -> str:
    """A short fingerprint of bytes, or of anything that JSON can hold."""
    data = value if isinstance(value, bytes) else json.dumps(value, sort_keys=True).encode()
    return hashlib.sha256(data).hexdigest()[:16]


def file_stem(name: str) -> str:
    """A file name for a user's text that is safe anywhere, and distinct for distinct texts."""
    stem = re.sub(r"[^a-z0-9._-]+", "-", name.lower())[:40].strip("-.")
    return stem if stem == name else f"{stem}-{digest(name)[:6]}".lstrip("-")


def value_folder(folder: Path, key: str, value: str) -> Path:
    """Where a sweep keeps the comparison at one value."""
    return folder / file_stem(f"{key}-{value}")


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write strict JSON. Arrays become lists one at a time, with null for NaN."""
    encoder = json.JSONEncoder(
        allow_nan=False,
        default=lambda array: [None if math.isnan(x) else x for x in array.tolist()],
    )
    write_atomically(path, itertools.chain(encoder.iterencode(content), "\n"))


def write_csv(path: Path, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write a table in which no text can act as a spreadsheet formula."""
    # `writerow` returns what `write` does, so the lines are made as they are written.
    writer = csv.writer(SimpleNamespace(write=str))
    lines = (writer.writerow(map(_cell, row)) for row in itertools.chain([header], rows))
    write_atomically(path, lines)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return "" if isinstance(value, float) and math.isnan(value) else value
