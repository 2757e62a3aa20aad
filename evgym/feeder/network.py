"""A radial low-voltage network as plain data."""

import functools
import tomllib
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, field_serializer, model_validator

from evgym.core.settings import NonNegative, Number, Positive, Table, Whole

IGNORES = "The import ignores"
_BUILT_IN = Path(__file__).parent / "built_in"
_Bus = Annotated[Whole, Field(ge=0)]


class _Columns(Table):
    """A table whose fields are equally long columns."""

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        lengths = {name: len(column) for name, column in self}
        if len(set(lengths.values())) > 1:
            found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
            raise ValueError(f"its columns must be equally long, but {found}")
        return self


class Supply(Table):
    """The grid and the transformer, as seen from the low-voltage busbar.

    Attributes:
        no_load_v: The busbar's voltage to neutral with no load and the source at 1 p.u.
        transformer_kva: The transformer's rating; 0 where there is no transformer.
        rated_v: The voltage to neutral at which that rating holds.
        r1_ohm: Positive-sequence resistance; `x1_ohm` is the reactance.
        r0_ohm: Zero-sequence resistance; `x0_ohm` is the reactance.
        charging_us: The susceptance of cables that leave the busbar and feed no home.
    """

    no_load_v: Positive
    transformer_kva: NonNegative
    rated_v: Positive
    r1_ohm: NonNegative
    x1_ohm: NonNegative
    r0_ohm: NonNegative
    x0_ohm: NonNegative
    charging_us: NonNegative = 0.0


class Cables(_Columns):
    """The cables, as columns. Bus 0 is the busbar, and cable `k` ends at bus `k + 1`.

    Attributes:
        name: Each cable's name; a merged one has that of its first line.
        from_bus: Where it starts, which is the end of an earlier cable or the busbar.
        r1_ohm: Positive-sequence resistance; `x1_ohm` is the reactance.
        r0_ohm: Zero-sequence resistance; `x0_ohm` is the reactance.
        charging_us: Its susceptance, with that of the dead ends that hang from it.
        rating_a: The most that a phase may carry; 0 for no limit.
    """

    name: tuple[str, ...]
    from_bus: tuple[_Bus, ...]
    r1_ohm: tuple[NonNegative, ...]
    x1_ohm: tuple[NonNegative, ...]
    r0_ohm: tuple[NonNegative, ...]
    x0_ohm: tuple[NonNegative, ...]
    charging_us: tuple[NonNegative, ...]
    rating_a: tuple[NonNegative, ...]


class Homes(_Columns):
    """The homes, as columns: each one's name, its bus, and its phase from 0 to 2."""

    name: tuple[str, ...] = Field(min_length=1)
    bus: tuple[_Bus, ...]
    phase: tuple[Annotated[Whole, Field(ge=0, le=2)], ...]


class Places(_Columns):
    """Where each bus lies on the map, in any one unit."""

    x: tuple[Number, ...]
    y: tuple[Number, ...]


class Network(Table):
    """A transformer, a tree of cables, and single-phase homes.

    Attributes:
        name: A label.
        credit: Where the data comes from.
        assumptions: What was assumed where the source is silent.
        nominal_v: 1 p.u., as a voltage to neutral.
        source_pu: The network's own source voltage.
    """

    name: str = "network"
    credit: str = ""
    assumptions: tuple[str, ...] = ()
    nominal_v: Positive
    source_pu: Positive = 1.0
    supply: Supply
    cables: Cables
    homes: Homes
    places: Places | None = None

    @field_serializer("assumptions")
    def _dump_assumptions(self, sentences: tuple[str, ...], info: Any) -> tuple[str, ...]:
        """Stored fingerprints hold a net's assumptions, but not the notes of what is ignored."""
        whole = info.context != "fingerprint"
        return tuple(x for x in sentences if whole or not x.startswith(IGNORES))

    @model_validator(mode="after")
    def _check_tree(self) -> Self:
        cables, buses = self.cables, len(self.cables.name) + 1
        for index, (name, start) in enumerate(zip(cables.name, cables.from_bus, strict=True)):
            if start > index:
                raise ValueError(f"cable {name!r} starts at bus {start}, which no earlier one ends")
        for name, bus in zip(self.homes.name, self.homes.bus, strict=True):
            if bus >= buses:
                raise ValueError(f"home {name!r} is at bus {bus}, but the last is {buses - 1}")
        if self.places is not None and len(self.places.x) != buses:
            raise ValueError(f"places needs one entry for each of {buses} buses")
        return self


def network_names() -> list[str]:
    """The names of the built-in networks."""
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


@functools.cache
def built_in_network(name: str) -> Network:
    """The built-in network of one of `network_names`."""
    tables = tomllib.loads((_BUILT_IN / f"{name}.toml").read_text("utf-8"))
    return Network.model_validate(tables["network"])
