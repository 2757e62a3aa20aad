"""Which elements of a net are live, and the tree that they form."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from evgym.errors import InputError
from evgym.feeder.pandapower.tables import Element, Net, listed

_MODELLED = ("bus", "line", "trafo", "ext_grid", "switch", "load", "asymmetric_load")
_SOURCES = ("sgen", "asymmetric_sgen", "gen", "storage")
_HIGHEST_KV = 1.0


class TransformerChoiceError(InputError):
    """No one transformer was chosen.

    Attributes:
        trafos: Those in service.
        flags: What to add to the command, with the first one that works.
    """

    def __init__(
        self, message: str, trafos: Sequence[Element] = (), flags: Sequence[str] = ()
    ) -> None:
        super().__init__(message)
        self.trafos, self.flags = trafos, flags


class Topology:
    """A net's radial low-voltage tree. Buses that closed switches join count as one.

    Where a `transformer` is chosen, whatever it does not feed is passed over.

    Attributes:
        buses: The buses in service, by index.
        grid: The external grid.
        trafo: The transformer, unless the grid is at low voltage.
        root: The busbar.
        loads: The loads in service that it feeds.
        other_loads: Those that it does not feed.
        sources: Its generators and storage in service.
        feeds: For each bus but the root, parents first: the bus and the line that feed it.
        open_ended: Lines that are switched off at one end, each with the bus at the other.
    """

    def __init__(self, net: Net, transformer: int | str | None = None) -> None:
        self._net, self._whole = net, transformer is None
        self._known = {bus.index for bus in net["bus"]}
        self.buses = {bus.index: bus for bus in net["bus"] if bus.flag("in_service", True)}
        self._joined = {index: index for index in self.buses}
        self._resistive: list[Element] = []
        opened = self._throw_switches()
        trafos = [t for t in self._live("trafo", "hv_bus", "lv_bus") if not opened["t", t.index]]
        self.trafo = _chosen(trafos, transformer)
        if self._whole:  # first, since such an element may be why the rest makes no sense
            self._refuse_other_elements(set(self.buses))
        self.grid, self.root = self._find_supply()
        self.open_ended: list[tuple[Any, Element]] = []
        links = defaultdict(list)
        for line in self._live("line"):
            ends = [self._bus(line, end) for end in ("from_bus", "to_bus")]
            ends = [
                self._one(e) for e in ends if e in self.buses and e not in opened["l", line.index]
            ]
            if len(ends) == 2:
                links[ends[0]].append((ends[1], line))
                links[ends[1]].append((ends[0], line))
            elif ends:
                self.open_ended.append((ends[0], line))
        self.feeds = self._walk(links)
        fed = {self.root, *self.feeds}
        self._refuse_other_elements(fed)
        self._refuse_other_supplies(fed, trafos)
        loads = self._live("load", "bus") + self._live("asymmetric_load", "bus")
        self.loads = [load for load in loads if self.at(load) in fed]
        self.other_loads = [load for load in loads if self.at(load) not in fed]
        sources = [source for table in _SOURCES for source in self._live(table, "bus")]
        self.sources = [source for source in sources if self.at(source) in fed]
        self._check_loads()

    def at(self, element: Element, column: str = "bus") -> Any:
        """The bus of a live element."""
        return self._one(self._bus(element, column))

    def kv(self, bus: Any) -> float:
        """A bus's rated voltage."""
        return self.buses[bus].positive("vn_kv")

    def _bus(self, element: Element, column: str) -> Any:
        index = element.number(column)
        if index not in self._known:
            raise InputError(f"{element} has {column} {index:g}, but there is no such bus")
        return int(index)

    def _one(self, bus: Any) -> Any:
        while self._joined[bus] != bus:
            self._joined[bus] = self._joined[self._joined[bus]]
            bus = self._joined[bus]
        return bus

    def _live(self, table: str, *columns: str) -> list[Element]:
        return [
            element
            for element in self._net[table]
            if element.flag("in_service", True)
            and all(self._bus(element, column) in self.buses for column in columns)
        ]

    def _touches(self, element: Element, buses: set[Any]) -> bool:
        """Whether it is at one of `buses`. One with no bus, as a controller, may act anywhere."""
        ends = [c for c in element.cells if str(c).endswith("bus") and element.has(c)]
        found = {element.number(end) for end in ends} & self.buses.keys()
        return not ends or any(self._one(bus) in buses for bus in found)

    def _refuse_other_elements(self, buses: set[Any]) -> None:
        """Whatever can be in service acts on the flow; costs, measurements and places cannot."""
        others = [
            element
            for table, rows in self._net.tables.items()
            if table not in _MODELLED + _SOURCES and rows and "in_service" in rows[0].cells
            for element in self._live(table)
            if self._touches(element, buses)
        ]
        if others:
            kinds = ", ".join(dict.fromkeys(element.table for element in others))
            raise InputError(
                f"it has elements that are not modelled ({kinds}): {listed(others)}. "
                "Drop them or set in_service to False"
            )

    def _refuse_other_supplies(self, fed: set[Any], trafos: list[Element]) -> None:
        slacks = [gen for gen in self._live("gen", "bus") if gen.flag("slack", False)]
        for other in (*trafos, *self._live("ext_grid", "bus"), *slacks):
            if other not in (self.trafo, self.grid) and self._touches(other, fed):
                raise InputError(
                    f"{other} is joined to the network of {self.trafo or self.grid}, but a feeder "
                    "has one supply. Open a switch between them, or set in_service to False"
                )
        for switch in self._resistive:
            if self.at(switch) in (*fed, self.at(self.grid)):
                raise InputError(f"{switch} has an impedance, which is not modelled")

    def _throw_switches(self) -> dict[tuple[str, Any], set[Any]]:
        """Join buses across closed switches. Returns the buses at which each branch is open."""
        opened = defaultdict(set)
        for switch in self._net["switch"]:
            kind, bus = switch.text("et"), self._bus(switch, "bus")
            if not switch.flag("closed", True):
                opened[kind, switch.number("element")].add(bus)
            elif kind == "b" and {bus, self._bus(switch, "element")} <= self.buses.keys():
                if switch.number("z_ohm", 0):
                    self._resistive.append(switch)
                self._joined[self.at(switch, "element")] = self._one(bus)
        return opened

    def _find_supply(self) -> tuple[Element, Any]:
        """The external grid and the busbar."""
        grids = self._live("ext_grid", "bus")
        if self.trafo is None:
            grid = _only(grids, "external grid")
            root = self.at(grid)
        else:
            own = [grid for grid in grids if self.at(grid) == self.at(self.trafo, "hv_bus")]
            if grids and not own:
                raise InputError(
                    f"no external grid is at the high-voltage bus of {self.trafo}; "
                    "a medium-voltage network is not modelled, so move one there"
                )
            grid = _only(grids if self._whole else own, "external grid")
            root = self.at(self.trafo, "lv_bus")
        if self.kv(root) > _HIGHEST_KV:
            raise InputError(
                f"{self.buses[root]} is at {self.kv(root):g} kV, but homes need a low-voltage "
                f"network, of at most {_HIGHEST_KV:g} kV"
            )
        return grid, root

    def _walk(self, links: dict[Any, list[tuple[Any, Element]]]) -> dict[Any, tuple[Any, Element]]:
        feeds: dict[Any, tuple[Any, Element]] = {}
        waiting = [self.root]
        while waiting:
            bus = waiting.pop()
            for other, line in links[bus]:
                if bus in feeds and feeds[bus][1] is line:
                    continue
                if other in feeds or other == self.root:
                    raise InputError(
                        f"it is meshed: {line} closes a loop at {self.buses[other]}. Only radial "
                        "networks are modelled, so open a switch or a line in each loop"
                    )
                if abs(self.kv(other) / self.kv(bus) - 1) > 0.1:
                    raise InputError(f"{line} joins buses of different voltages")
                feeds[other] = (bus, line)
                waiting.append(other)
        return feeds

    def _check_loads(self) -> None:
        if self._whole and self.other_loads:
            raise InputError(
                f"no line leads from the low-voltage busbar to {listed(self.other_loads)}. "
                "Connect them or set in_service to False"
            )
        if not self.loads:
            raise InputError("it has no load in service, and so no homes")


def _chosen(trafos: list[Element], wanted: int | str | None) -> Element | None:
    """The transformer that `wanted` names, as in 2, "2", "trafo 2" or "North Road"."""
    if wanted is None:
        if len(trafos) > 1:
            raise TransformerChoiceError(
                f"a feeder has one transformer, but this has {len(trafos)}", trafos
            )
        return trafos[0] if trafos else None
    found = [x for x in trafos if wanted in (x.index, str(x.index), f"trafo {x.index}", x.label)]
    if len(found) != 1:
        raise TransformerChoiceError(
            f"{wanted!r} is the index or name of {len(found)} transformers in service", trafos
        )
    return found[0]


def _only(elements: list[Element], what: str) -> Element:
    if not elements:
        raise InputError(f"it has no {what} in service")
    if len(elements) > 1:
        raise InputError(f"a feeder has one {what}, but this has {listed(elements)}")
    return elements[0]
