"""From a pandapower net to a `Network`, with the lines that feed the same homes merged."""

import json
import math
import os
import shlex
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import count
from typing import Any

from pydantic import ValidationError

from evgym.core.problems import explain
from evgym.errors import InputError
from evgym.feeder.network import Network
from evgym.feeder.pandapower.elements import (
    Assumptions,
    Line,
    line_of,
    note_ignored,
    phase_of,
    supply_of,
)
from evgym.feeder.pandapower.tables import Element, Net, listed, read_net
from evgym.feeder.pandapower.topology import Topology, TransformerChoiceError

_REFUSALS = (InputError, ValidationError, ArithmeticError)


def import_network(
    source: Any,
    *,
    phases: Sequence[int] | str | None = None,
    ratings: bool = True,
    transformer: int | str | None = None,
) -> Network:
    """Turn a radial low-voltage pandapower net into plain data.

    Each row of `load` and then of `asymmetric_load` that is in service becomes a single-phase
    home. Its power is not kept, and generators and storage are left out. `Network.assumptions`
    says what was assumed or ignored.

    Args:
        source: A `pandapowerNet`, or the path of a file from `pandapower.to_json`. The file is
            only parsed, so it runs no code and pandapower need not be installed.
        phases: Each home's phase, as 0 to 2 or as letters like "abca". By default a home has the
            phase that it draws on, and those that do not say take turns.
        ratings: Whether the lines' `max_i_ka` are limits. Pass False if they are placeholders.
        transformer: The index or name of the one whose homes to take, where there are several.

    Raises:
        InputError: The net is meshed, damaged or has an element that is not modelled, which the
            message names.
    """
    where = os.fspath(source) if isinstance(source, str | os.PathLike) else "the network"
    try:
        net = read_net(source)
        return _convert(net, phases, ratings, transformer)
    except TransformerChoiceError as error:
        raise _with_choices(f"Cannot import {where}: {error}.", net, error.trafos, phases) from None
    except _REFUSALS as error:
        raise InputError(f"Cannot import {where}: {_reason(error)}") from None


def _reason(error: Exception) -> str:
    return explain(error) if isinstance(error, ValidationError) else f"{error}."


def _with_choices(
    cause: str, net: Net, trafos: Sequence[Element], phases: Sequence[int] | str | None
) -> TransformerChoiceError:
    """Add a line for each transformer. Each is tried, so that only a flag that works is offered."""
    lines, offered = [cause], list[str]()
    names = {trafo.label for trafo in trafos}
    for trafo in trafos:
        key = f"trafo {trafo.index}" if str(trafo.index) in names else str(trafo.index)
        try:
            homes = len(_convert(net, phases, True, key).homes.name)
        except _REFUSALS as error:
            lines.append(f"  {trafo} cannot be taken: {_reason(error)}")
        else:
            feeds = f"{homes} home{'s' * (homes != 1)}"
            lines.append(f"  --transformer {shlex.quote(key)} takes {trafo}, with {feeds}.")
            offered = offered or ["--transformer", key]
    if offered:
        lines.append("In Python, choose with import_network(net, transformer=...).")
    return TransformerChoiceError("\n".join(lines), flags=offered)


def _convert(
    net: Net, phases: Sequence[int] | str | None, ratings: bool, transformer: int | str | None
) -> Network:
    tree = Topology(net, transformer)
    assumed: Assumptions = {}
    homes = {"name": [load.label for load in tree.loads]}
    chosen = _phases(tree.loads, phases, assumed)
    supply = supply_of(net, tree.grid, tree.kv(tree.at(tree.grid)), tree.trafo, assumed)
    cables, numbers, dead_us = _merge(tree, net.hertz, assumed)
    _note_left_out(tree, assumed)
    part = f", {tree.trafo.label}" if tree.trafo and tree.other_loads else ""
    lines = [line for _, line in cables]
    columns = {
        "r1_ohm": [line.z1_ohm.real for line in lines],
        "x1_ohm": [line.z1_ohm.imag for line in lines],
        "r0_ohm": [line.z0_ohm.real for line in lines],
        "x0_ohm": [line.z0_ohm.imag for line in lines],
        "charging_us": [line.charging_us + dead_us[k + 1] for k, line in enumerate(lines)],
        "rating_a": [ln.rating_a if ratings and ln.rating_a < math.inf else 0 for ln in lines],
    }
    return Network.model_validate(
        {
            "name": net.name + part,
            "assumptions": list(assumed),
            "nominal_v": _rounded(1000 * tree.kv(tree.root) / math.sqrt(3)),
            "source_pu": _rounded(tree.grid.positive("vm_pu", 1)),
            "supply": {k: _rounded(v) for k, v in (supply | {"charging_us": dead_us[0]}).items()},
            "cables": {name: list(map(_rounded, column)) for name, column in columns.items()}
            | {"name": [line.name for line in lines], "from_bus": [start for start, _ in cables]},
            "homes": homes | {"bus": [numbers[tree.at(h)] for h in tree.loads], "phase": chosen},
            "places": _places(net, [tree.buses[bus] for bus in numbers]),
        }
    )


def _note_left_out(tree: Topology, assumed: Assumptions) -> None:
    if others := listed(tree.other_loads):
        assumed[f"Loads that {tree.trafo} does not feed are left out: {others}."] = None
    if tree.sources:
        assumed[
            f"Solar, other generators and storage are left out: {listed(tree.sources)}. "
            "Exports can be given as a negative base load."
        ] = None
    buses = [tree.buses[bus] for bus in (tree.root, *tree.feeds)]
    lines = [line for _, line in tree.feeds.values()]
    note_ignored(buses + lines + ([tree.trafo] if tree.trafo else []), assumed)


def _rounded(value: float) -> float:
    """Seven digits keep a file short, and move no voltage by a millivolt."""
    return float(f"{value:.7g}")


def _phases(
    loads: list[Element], given: Sequence[int] | str | None, assumed: Assumptions
) -> list[int]:
    own = [phase_of(load) for load in loads]
    if given is not None:
        spelled = [str(phase).lower() for phase in given]
        if len(spelled) != len(loads) or not set(spelled) <= {*"abc012"}:
            raise InputError(f"phases needs a, b or c (or 0 to 2) for each of {len(loads)} homes")
        return ["abc012".index(phase) % 3 for phase in spelled]
    if None in own:
        assumed[
            "Each load without a phase is one single-phase home, whatever its power. "
            "They take the phases a, b and c in turn, in the order of their table."
        ] = None
    turns = count()
    return [next(turns) % 3 if phase is None else phase for phase in own]


def _merge(
    tree: Topology, hertz: float, assumed: Assumptions
) -> tuple[list[tuple[int, Line]], dict[Any, int], dict[int, float]]:
    """Keep the buses that have a home or where the ways to homes part.

    Returns:
        Each cable with the number of the bus that it starts at; the numbers of the kept buses;
        and by number, the susceptance of the lines from there that lead to no home.
    """
    with_homes = {tree.at(load) for load in tree.loads}
    ways: Counter[Any] = Counter()
    for bus, (parent, _) in reversed(tree.feeds.items()):
        ways[parent] += bus in with_homes or ways[bus] > 0
    onward = defaultdict(list)
    for bus, (parent, element) in tree.feeds.items():
        onward[parent].append((bus, element))
    for bus, element in tree.open_ended:
        onward[bus].append((None, element))
    cables: list[tuple[int, Line]] = []
    numbers, dead_us = {tree.root: 0}, defaultdict[int, float](float)
    # Depth first, so that a cable's number is settled as soon as it starts.
    waiting = [(tree.root, 0, step) for step in reversed(onward[tree.root])]
    while waiting:
        parent, number, (bus, element) = waiting.pop()
        if bus in with_homes or ways[bus]:
            line = line_of(element, hertz, assumed)
            if parent in numbers:
                cables.append((number, line))
                number = len(cables)
            else:
                cables[number - 1] = (cables[number - 1][0], cables[number - 1][1].then(line))
            if bus in with_homes or ways[bus] > 1:
                numbers[bus] = number
        else:
            dead_us[number] += line_of(element, hertz, {}).charging_us
        waiting += [(bus, number, step) for step in reversed(onward[bus])]
    return cables, numbers, dead_us


def _places(net: Net, buses: list[Element]) -> dict[str, list[float]] | None:
    """The buses' places relative to the busbar, if all have one."""
    before_3 = {row.index: (row.cells.get("x"), row.cells.get("y")) for row in net["bus_geodata"]}
    try:
        points: list[Any] = [
            before_3.get(bus.index) or json.loads(bus.text("geo"))["coordinates"] for bus in buses
        ]
        x, y = ([_rounded(point[axis] - points[0][axis]) for point in points] for axis in (0, 1))
    except (LookupError, TypeError, ValueError, RecursionError):
        return None
    return {"x": x, "y": y} if all(abs(v) < 1e9 for v in x + y) and any(x + y) else None
