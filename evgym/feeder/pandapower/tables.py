"""A pandapower net's tables as plain rows, from the object or from its JSON file.

pandapower's own reader imports the modules and builds the objects that a file names. This one
only parses JSON, so a file cannot run code.
"""

import contextlib
import json
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from evgym.errors import InputError

_MOST_BYTES = 200_000_000
_MOST_NAMED = 5
_ADVICE = "save the net with pandapower.to_json"
_OPENDSS = re.compile(
    rb"^[ \t]*(new\s+[\"\w=]+\.|redirect\s|compile\s)", re.IGNORECASE | re.MULTILINE
)


@dataclass(frozen=True)
class Element:
    """A row of one of the net's tables."""

    table: str
    index: Any
    cells: dict[str, Any]

    def __str__(self) -> str:
        name = self.text("name")
        return f"{self.table} {self.index}" + (f" ({name!r})" if name else "")

    @property
    def label(self) -> str:
        """Its name, or else its table and index."""
        return self.text("name") or f"{self.table} {self.index}"

    def text(self, column: str) -> str:
        """A cell's text; empty if it has none."""
        value = self.cells.get(column)
        return value if isinstance(value, str) else ""

    def flag(self, column: str, default: bool) -> bool:
        """A cell that is true or false."""
        return bool(self.number(column, default))

    def has(self, column: str) -> bool:
        """Whether a cell is filled."""
        value = self.cells.get(column)
        return value is not None and str(value) not in ("", "nan", "<NA>")

    def number(self, column: str, default: float | None = None, least: float = -math.inf) -> float:
        """A cell's number, which must be there unless there is a `default`."""
        if not self.has(column):
            if default is None:
                raise InputError(f"{self} has no {column}")
            return default
        value, number = self.cells[column], math.nan
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            number = float(value)
        if not math.isfinite(number) or number < least:
            wanted = "a number" if least == -math.inf else f"a number from {least:g}"
            raise InputError(f"{self} has {column} {value!r:.40}, which must be {wanted}")
        return number

    def positive(self, column: str, default: float | None = None) -> float:
        """A cell's number, which must be above 0."""
        return self.number(column, default, least=1e-9)


@dataclass(frozen=True)
class Net:
    """A net's name, frequency and tables, and whether pandapower 3 or later made it."""

    name: str
    hertz: float
    tables: dict[str, list[Element]]
    since_3: bool = False

    def __getitem__(self, table: str) -> list[Element]:
        return self.tables.get(table, [])


def listed(elements: Iterable[object]) -> str:
    """The first few elements by name, and how many more there are."""
    names = [str(element) for element in elements]
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def is_pandapower_net(value: Any) -> bool:
    """Whether `value` looks like a `pandapowerNet`, which is a mapping of data frames."""
    return isinstance(value, Mapping) and hasattr(value.get("bus"), "columns")


def read_net(source: Any) -> Net:
    """The tables of a net object, or of the JSON file at a path. Results are left out."""
    if is_pandapower_net(source):
        entries, stem = source, "network"
        frames = {k: v.to_dict("split") for k, v in source.items() if hasattr(v, "columns")}
    elif isinstance(source, str | os.PathLike):
        (entries, frames), stem = _read_file(Path(source)), Path(source).stem
    else:
        raise InputError(f"expected a pandapower net or its JSON file, but got {source!r:.60}")
    tables = {table: _elements(table, frame) for table, frame in frames.items() if _is_input(table)}
    name, hertz = entries.get("name"), entries.get("f_hz")
    return Net(
        name if name and isinstance(name, str) else stem,
        float(hertz) if isinstance(hertz, Real) and 0 < float(hertz) < 1000 else 50.0,
        tables,
        bool(re.match(r"[3-9]\.", str(entries.get("format_version")))),
    )


def _is_input(table: str) -> bool:
    return not table.startswith(("res_", "_"))


def _read_file(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    try:
        if not path.is_file() or path.stat().st_size > _MOST_BYTES:
            raise InputError(f"it is not a file of at most {_MOST_BYTES // 10**6} MB")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}") from error
    try:
        entries = _unwrapped(json.loads(raw))
        if not isinstance(entries, dict) or not _is_frame(entries.get("bus")):
            raise InputError(f"it is JSON, but has no table of buses; {_ADVICE}")
        frames = {k: _unwrapped(v) for k, v in entries.items() if _is_frame(v) and _is_input(k)}
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        if path.suffix.lower() == ".dss" or _OPENDSS.search(raw):
            raise InputError(
                "it is an OpenDSS script, which evgym neither reads nor runs. If you trust it, "
                f"convert it with pandapower.converter.opendss.from_opendss, and {_ADVICE}"
            ) from None
        raise InputError(f"it is not valid JSON ({error}); {_ADVICE}") from None
    return entries, frames


def _is_frame(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") == "DataFrame"


def _unwrapped(value: Any) -> Any:
    """What pandapower keeps under `_object`, which may be JSON inside a string."""
    inner = value.get("_object", value) if isinstance(value, dict) else value
    return json.loads(inner) if isinstance(inner, str) else inner


def _elements(table: str, frame: Any) -> list[Element]:
    try:
        if "data" not in frame:  # a frame with several index levels is saved by column
            indices = dict.fromkeys(index for column in frame.values() for index in column)
            return [Element(table, i, {k: v.get(i) for k, v in frame.items()}) for i in indices]
        if len(set(frame["index"])) < len(frame["index"]):
            raise ValueError("an index repeats")
        return [
            Element(table, index, dict(zip(frame["columns"], row, strict=True)))
            for index, row in zip(frame["index"], frame["data"], strict=True)
        ]
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"its table {table!r} is damaged ({error}); {_ADVICE}") from None
