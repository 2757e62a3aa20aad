"""OCPP's own messages, in a back end's text log, in JSON, or in a column of payloads.

They become a table of start and stop events. OCPP 1.6 has StartTransaction, whose reply gives the
transaction its number, MeterValues and StopTransaction. OCPP 2 has TransactionEvent.
"""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise, product
from typing import Any, NamedTuple

from evgym.data.cells.kinds import as_text
from evgym.data.formats.grid import Grid
from evgym.data.reading import Reading
from evgym.errors import InputError

_NAMES = ["charge point", "connector", "transaction", "idTag", "action", "timestamp", "meter (Wh)"]
_FRAME = re.compile(r'\[\s*(?:2\s*,\s*"[^"]*"\s*,\s*"\w+"|3\s*,\s*"[^"]*")\s*,\s*\{')
_PAYLOAD = re.compile(
    r'\s*[\[{].*"(meter_?start|connector_?id|transaction_?i(d|nfo)|id_?tag|current_?time|heartbeat)"',
    re.IGNORECASE | re.DOTALL,
)
_STATION_KEY = re.compile(r"(charge(point|box|r)|(charging)?station|cp|device)(id(entity)?|name)?")
# As SteVe, evcc and the Python package ocpp write it; or else the last word before the direction.
_STATIONS_IN_A_LINE = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"\b(?:charge_?(?:box|point|r)|station|cp)_?(?:id)?\s*[=:]\s*['\"]?([\w.-]+)",
        r"\b(?:from|to) ([\w.-]+):?\s*$",
        r"([\w.-]*[a-z][\w.-]*)\]?[\s:,;|]*(?:\b(?:rec|sen[dt]|in\b|out\b)[a-z ]*|<<?-?|-?>>?)\W*$",
    )
]

# Where a meter may be, the nearest to what a charger delivers first.
_LOCATIONS = ("Outlet", "Cable", "EV", "Inlet", "Body")
_IMPORTED = "Energy.Active.Import.Register"
_STAGES = {"Started": -1, "Transaction.Begin": -1, "Ended": 1, "Transaction.End": 1}
_MOST_WH = 150_000  # More than a car takes, so a zero before this is no reading.

_Fields = dict[str, Any]


class _Sample(NamedTuple):
    time: str
    stage: int  # -1 at a transaction's start, 1 at its end, and otherwise 0.
    wh: float
    location: str
    phase: str


@dataclass
class _Log:
    events: list[tuple[int, list[str]]] = field(default_factory=list)
    records: int = 0
    # Each start and each reply to one: its record, its station and message id, and what it says.
    calls: list[tuple[int, tuple[str, str], list[str] | str]] = field(default_factory=list)
    # OCPP 2 may send the card, the EVSE and the readings in any message of a transaction.
    cards: dict[tuple[str, str], str] = field(default_factory=dict)
    evses: dict[tuple[str, str], str] = field(default_factory=dict)
    samples: dict[tuple[str, str], list[_Sample]] = field(default_factory=dict)


def events_from_messages(grid: Grid, reading: Reading) -> Grid | None:
    """A table of start and stop events, if the source holds OCPP messages."""
    log = _Log()
    try:
        for line, record in _records(grid):
            log.records += 1
            _collect(record, {}, line, log)
    except RecursionError:
        return None
    sides = {cells[4] for _, cells in log.events}
    if len(sides) == 1 and not grid.names:
        raise reading.error(
            f"it is an OCPP log, but all its {len(log.events):,} events are {min(sides)}, so no "
            "session is whole. Export a log that has both the starts and the stops."
        )
    if len(sides) < 2:
        return None
    _number_starts(log)
    for _, cells in log.events:
        cells[3] = cells[3] or log.cards.get((cells[0], cells[2]), "")
        cells[1] = log.evses.get((cells[0], cells[2])) or cells[1]
    if partly_read := _fill_in_readings(log):
        reading.warn(
            f"{partly_read:,} sessions have no true reading at their start or end. Their energy "
            "is the rise over the readings that they have, and may be too low."
        )
    if not any(cells[6] for _, cells in log.events):
        raise reading.error(f"it is an OCPP log with no readings of {_IMPORTED}. Export them too.")
    reading.note("OCPP messages")
    return Grid(log.events, _NAMES)


def _fill_in_readings(log: _Log) -> int:
    """Give events their readings from the samples, and count the sessions read only in part."""
    starts = {(c[0], c[2]): c[6] for _, c in log.events if c[4] == "StartTransaction"}
    partly_read = 0
    for _, cells in log.events:
        key, stops = (cells[0], cells[2]), cells[4] == "StopTransaction"
        # In OCPP 1.6 events have their own, but a charger that lost power stops with a zero.
        lost = stops and cells[6] == "0" and key in starts
        if log.samples.get(key) and (lost or not cells[6]):
            from_start = not lost or starts[key] == "0"
            first, last, is_whole = _first_and_last(log.samples[key], from_start)
            cells[6] = as_text(last - first if lost and from_start else last if stops else first)
            partly_read += stops and not is_whole
    return partly_read


def _number_starts(log: _Log) -> None:
    """Give each start the number in its reply, also where the newest message comes first."""
    times = [cells[5] for _, cells in log.events]
    direction = -1 if sum(a > b for a, b in pairwise(times)) > 0.7 * (len(times) - 1) else 1
    unanswered = {}
    for _, key, said in sorted(log.calls, key=lambda c: (direction * c[0], isinstance(c[2], str))):
        if isinstance(said, list):
            unanswered[key] = said
        elif key in unanswered:
            unanswered.pop(key)[2] = said


def _records(grid: Grid) -> Iterator[tuple[int, Any]]:
    if grid.document is not None:
        yield from enumerate(grid.document if type(grid.document) is list else [grid.document], 1)
        return
    bare = grid.reopen is not None and _FRAME.search(grid.reopen().read(1_000_000))
    try:
        head = [cells for _, cells in grid.head()]
    except InputError:  # A log's lines are no CSV.
        if not bare:
            raise
        head = []
    # Split at its commas, a log's line leaves pieces of its frame that look like payloads.
    whole = _FRAME if bare else _PAYLOAD
    if any(whole.match(cell) and _parsed(cell) for cells in head for cell in cells):
        grid.rows = list(grid.rows)
        width = max(map(len, head))
        names = grid.names or next(cells for cells in head if 2 * sum(map(bool, cells)) > width)
        keys = [*names, *map(str, range(width))]
        keys = [f"{n}" if _parsed(key) else key for n, key in enumerate(keys)]
        yield from ((line, dict(zip(keys, cells, strict=False))) for line, cells in grid.rows)
    elif bare and grid.reopen:
        for line, text in enumerate(grid.reopen(), 1):
            if frame := _FRAME.search(text):
                before = text[: frame.start()][-200:]
                found = (pattern.search(before) for pattern in _STATIONS_IN_A_LINE)
                station = next((match[1] for match in found if match), "")
                yield line, {"station": station, "frame": text[frame.start() :]}


def _parsed(text: str) -> Any:
    try:
        return json.JSONDecoder().raw_decode(text.strip())[0] if text.lstrip()[0] in "[{" else None
    except (ValueError, IndexError):
        return None


def _fields(node: Any) -> _Fields:
    """A mapping with `meterStart` and `meter_start` as one key, and without empty values."""
    items = node.items() if isinstance(node, dict) else ()
    return {
        re.sub(r"[\W_]", "", key).lower(): value for key, value in items if value not in (None, "")
    }


def _collect(node: Any, around: _Fields, line: int, log: _Log) -> None:
    """Find the payloads at any depth. `around` is what the enclosing records say."""
    node = _parsed(node) if isinstance(node, str) else node
    if isinstance(node, list):
        is_frame = len(node) in (3, 4) and node[0] in (2, 3)
        for item in node[-1:] if is_frame else node:
            log.records += not is_frame
            _collect(item, around | {"messageid": node[1]} if is_frame else around, line, log)
    elif fields := _fields(node):
        plain = {key: value for key, value in fields.items() if not isinstance(value, dict | list)}
        stations = [value for key, value in plain.items() if _STATION_KEY.fullmatch(key)]
        around = around | plain | ({"station": stations[0]} if stations else {})
        if not _take(fields, around, line, log):
            for value in fields.values():
                _collect(value, around, line, log)


def _take(payload: _Fields, around: _Fields, line: int, log: _Log) -> bool:
    """Log a payload, if it is one that says something about a transaction."""
    station, connector, transaction, card, time, message = (
        as_text(around.get(key))
        for key in ("station", "connectorid", "transactionid", "idtag", "timestamp", "messageid")
    )
    if "transactioninfo" in payload:
        transaction = as_text(_fields(payload["transactioninfo"]).get("transactionid"))
        if card := as_text(_fields(payload.get("idtoken")).get("idtoken")):
            log.cards.setdefault((station, transaction), card)
        if evse := as_text(_fields(payload.get("evse")).get("id")):
            log.evses[station, transaction] = evse
        side = {"Started": "Start", "Ended": "Stop"}.get(as_text(payload.get("eventtype")))
    elif ("meterstart" in payload) != ("meterstop" in payload) and time:
        side = "Start" if "meterstart" in payload else "Stop"
    elif "idtaginfo" in payload and "transactionid" in payload:
        log.calls.append((log.records, (station, message), transaction))
        return True
    elif "metervalue" in payload and transaction:
        side = None
    else:
        return False
    if transaction:
        log.samples.setdefault((station, transaction), []).extend(_samples(payload))
    if side:
        meter = as_text(payload.get(f"meter{side.lower()}"))
        cells = [station, connector, transaction, card, f"{side}Transaction", time, meter]
        log.events.append((line, cells))
        if side == "Start":
            log.calls.append((log.records, (station, message), cells))
    return True


def _samples(payload: _Fields) -> Iterator[_Sample]:
    """The readings of the registers of imported energy."""
    event = "Ended" if "meterstop" in payload else as_text(payload.get("eventtype"))
    for meter_value in _listed(payload.get("metervalue") or payload.get("transactiondata")):
        time = as_text(meter_value.get("timestamp") or payload.get("timestamp"))
        for sample in _listed(meter_value.get("sampledvalue")):
            unit = _fields(sample.get("unitofmeasure")) or sample
            value, power = as_text(sample.get("value")), unit.get("multiplier", 0)
            imported = sample.get("measurand", _IMPORTED) == _IMPORTED
            if imported and re.fullmatch(r"\d{1,15}(\.\d*)?", value) and power in range(-6, 7):
                wh = float(value) * 10.0**power * (1000 if unit.get("unit") == "kWh" else 1)
                location, phase = as_text(sample.get("location")), as_text(sample.get("phase"))
                stage = _STAGES.get(as_text(sample.get("context"))) or _STAGES.get(event, 0)
                yield _Sample(time, stage, wh, location or "Outlet", phase[:2])


def _first_and_last(samples: list[_Sample], from_start: bool) -> tuple[float, float, bool]:
    """One meter's first and last true readings, and whether they span the whole transaction."""
    spans, lone = [], math.nan
    for location, phases in product(_LOCATIONS, ([""], ["L1", "L2", "L3"])):
        here = sorted((s for s in samples if s.location == location), key=lambda s: s[:2])
        registers = [[sample for sample in here if sample.phase == p] for p in phases]
        runs_on = any(register[0].wh for register in registers if register)
        if not (registers := [true for r in registers if (true := _true(r, runs_on))]):
            continue
        first, last = (sum(register[at].wh for register in registers) for at in (0, -1))
        if all(len(register) > 1 for register in registers) or not from_start:
            ends = (r[-1].stage > 0 and (r[0].stage < 0 or not from_start) for r in registers)
            spans.append((first, last, all(ends)))
        elif math.isnan(lone) and registers[0][-1].stage > 0:
            lone = last
    return max(spans, key=lambda span: span[2], default=(math.nan, lone, True))


def _true(samples: list[_Sample], runs_on: bool) -> list[_Sample]:
    """A register's readings in time, without those at which it dropped out."""
    true = list(dict.fromkeys(sample for sample in samples if sample.wh > 0))
    if true and not runs_on and (len(true) == 1 or true[0].wh <= _MOST_WH):
        true.insert(0, samples[0])  # It counts from zero.
    while len(true) > 2 and true[-1].wh < true[0].wh:
        true.pop()
    return true


def _listed(node: Any) -> list[_Fields]:
    return list(map(_fields, node)) if isinstance(node, list) else []
