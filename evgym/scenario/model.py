"""A scenario: everything that defines a world, validated and frozen."""

import hashlib
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    AliasChoices,
    BeforeValidator,
    Field,
    PlainValidator,
    SerializationInfo,
    ValidationError,
    field_serializer,
    field_validator,
    model_validator,
)

from evgym.behaviours.absent import Absent
from evgym.behaviours.base import Behaviour
from evgym.behaviours.registry import as_behaviour
from evgym.behaviours.variation import check_ends
from evgym.behaviours.world import World
from evgym.core.files import write_atomically
from evgym.core.graph import Edge, check_edges, street_tree
from evgym.core.problems import explain
from evgym.core.settings import Grid, GrownTable, NonNegative, Penalties, Tariff, Whole, plain
from evgym.errors import InputError
from evgym.feeder import FeederSettings
from evgym.scenario import file as scenario_file
from evgym.scenario.feeders import as_feeder_table
from evgym.scenario.overrides import apply_overrides

_BUILT_IN = Path(__file__).parent / "built_in"


class Scenario(GrownTable):
    """Everything that defines a world. Get one from `load_scenario`; vary it with `override`.

    Attributes:
        name: A label for tables and reports.
        description: One line on what the scenario is.
        credit: The sources of its data.
        currency: The label of its money.
        households: The number of households (M), each with one car.
        days: An episode's length. It starts on a Monday at 00:00.
        slot_minutes: The time between prices.
        pricing: One price for all (eq. 27), one a zone, or one a household.
        visibility: "meter" shows what the paper's utility sees; "connected" adds the cars' state.
        zones: A number of equal runs of households, each household's zone counted from 0, or on
            a feeder "phase".
        seed: Fixes the neighbourhood (its graph, and who will pay what), but not the episodes.
            As a keyword it is `neighbourhood_seed`.
        edges: Pairs of households whose decisions are correlated; by default, a seeded tree.
        notice_hours: How long before it takes effect a price must be posted.
        booking_hours: The length of a list of hourly prices, which a car keeps as it plugs in.
        vary: For settings of the behaviour, two values between which each episode draws its own.
        feeder: A network whose limits take the place of `grid.limit_kw`.
    """

    added = ("notice_hours", "booking_hours", "vary", "feeder")

    name: str = "custom"
    description: str = ""
    credit: str = ""
    currency: str = "USD"
    households: Whole = Field(ge=1, le=200_000)
    days: Whole = Field(7, ge=1, le=10_000)
    slot_minutes: Whole = Field(10, ge=1, le=1440)
    pricing: Literal["uniform", "zone", "household"] = "uniform"
    visibility: Literal["meter", "connected"] = "meter"
    zones: Whole | tuple[Whole, ...] | Literal["phase"] = 5
    seed: Whole = Field(0, ge=0, validation_alias=AliasChoices("neighbourhood_seed", "seed"))
    edges: tuple[tuple[Whole, Whole], ...] | None = None
    notice_hours: Annotated[NonNegative, Field(le=168)] = 0.0
    booking_hours: Whole = Field(0, ge=0, le=168)
    tariff: Tariff
    grid: Grid
    penalties: Penalties = Field(default_factory=Penalties)
    feeder: Annotated[FeederSettings | None, BeforeValidator(as_feeder_table)] = None
    behaviour: Annotated[Behaviour, PlainValidator(as_behaviour)]
    vary: dict[str, tuple[Any, Any]] = Field(default_factory=dict)

    @field_validator("vary", mode="before")
    @classmethod
    def _tidy_vary(cls, vary: Any) -> Any:
        if not isinstance(vary, Mapping):
            return {} if vary is None else vary
        ends = {str(key).removeprefix("behaviour."): plain(pair) for key, pair in vary.items()}
        return dict(sorted(ends.items()))

    @field_serializer("behaviour")
    def _dump_behaviour(self, behaviour: Behaviour, info: SerializationInfo) -> dict[str, Any]:
        stored = Absent.of(behaviour, self.world()) if behaviour.code else behaviour
        return stored.model_dump(mode=info.mode, exclude_none=info.exclude_none)

    def __hash__(self) -> int:
        return hash(self.fingerprint())

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if 1440 % self.slot_minutes:
            raise InputError(f"slot_minutes: {self.slot_minutes} does not divide a day")
        self._check_rules()
        self._check_booking()
        if self.feeder and (homes := len(self.feeder.resolved().homes.name)) != self.households:
            raise InputError(f"households: must be {homes}, one for each of the feeder's homes")
        if self.zones == "phase":
            if self.pricing == "zone" and not self.feeder:
                raise InputError('zones: "phase" needs a feeder; give a number of zones')
        elif isinstance(self.zones, int):
            if self.zones < 1:
                raise InputError("zones: must be 1 or more")
        elif len(self.zones) != self.households:
            raise InputError(f"zones: needs one entry for each of {self.households} households")
        elif set(self.zones) != set(range(len(set(self.zones)))):
            raise InputError("zones: must count from 0 and leave none empty")
        check_edges(self.households, self.edges or ())
        if not math.isclose(self.notice_slots * self.slot_hours, self.notice_hours, rel_tol=1e-3):
            raise InputError(
                f"notice_hours: {self.notice_hours:g} is not a whole number of slots of "
                f"{self.slot_minutes} minutes"
            )
        if self.notice_slots >= self.slots:
            raise InputError("notice_hours: no posted price would take effect; raise days")
        world = self.world()
        self.behaviour.check(world)
        if self.vary and not isinstance(self.behaviour, Absent):
            try:
                check_ends(self.behaviour, self.vary, world)
            except ValidationError as error:
                raise InputError(f"vary.{explain(error)[:-1]}") from None
        return self

    def _check_rules(self) -> None:
        tariff = self.tariff
        if tariff.reference_price > tariff.price_ceiling:
            raise InputError("tariff.reference_price: must not be above tariff.price_ceiling")
        if tariff.price_floor >= tariff.price_ceiling:
            raise InputError("tariff.price_floor: must be below tariff.price_ceiling")
        if tariff.price_floor > tariff.reference_price:
            raise InputError("tariff.price_floor: must not be above tariff.reference_price")
        if self.penalties.delay_weight and not self.behaviour.has_stakes:
            raise InputError(
                "penalties.delay_weight: only the drivers of the behaviour 'waiting' have a cost "
                "of waiting; set it to 0"
            )
        if self.feeder and self.grid.dimming_floor_kw is not None:
            raise InputError(
                "grid.dimming_floor_kw: the backstop holds all cars to one limit, and a feeder has "
                "many, on voltages and phases; set it to none"
            )

    def _check_booking(self) -> None:
        obstacles = {
            "only the drivers of the behaviour 'waiting' can book": not self.behaviour.has_stakes,
            "a feeder's limits are not on one load that could be booked": self.feeder,
            "booking takes the place of notice; set notice_hours=0": self.notice_hours,
            "one list stands for everybody; set pricing=uniform": self.pricing != "uniform",
            "base load books nothing; set bill_base_load=false": self.grid.bill_base_load,
            "its prices are hourly, so slot_minutes must divide an hour": 60 % self.slot_minutes,
        }
        for reason, applies in obstacles.items():
            if self.booking_hours and applies:
                raise InputError(f"booking_hours: {reason}")

    @property
    def neighbourhood_seed(self) -> int:
        """What fixes the graph and who will pay what."""
        return self.seed

    @property
    def notice_slots(self) -> int:
        """How many slots after it is posted a price takes effect."""
        return round(self.notice_hours / self.slot_hours)

    @property
    def slot_hours(self) -> float:
        """A slot's length."""
        return self.slot_minutes / 60

    @property
    def slots_per_day(self) -> int:
        """The number of slots in a day."""
        return 1440 // self.slot_minutes

    @property
    def slots(self) -> int:
        """The number of slots in an episode."""
        return self.days * self.slots_per_day

    def graph(self) -> tuple[Edge, ...]:
        """The edges in force: those listed, or else the seeded tree."""
        return street_tree(self.households, self.seed) if self.edges is None else self.edges

    def world(self) -> World:
        """What the behaviour is told."""
        return World(
            self.households, self.graph(), self.days, self.slot_minutes, self.notice_slots,
            self.seed, self.tariff, self.booking_hours,
        )  # fmt: skip

    def price_groups(self) -> NDArray[np.intp]:
        """For each household, the entry of the action that it pays; under booking, 0."""
        if self.pricing == "zone" and self.zones == "phase" and self.feeder:
            return np.unique(self.feeder.resolved().homes.phase, return_inverse=True)[1]
        if self.pricing == "zone" and not isinstance(self.zones, int):
            return np.array(self.zones)
        counts = {"uniform": 1, "zone": self.zones, "household": self.households}
        groups = np.minimum(counts[self.pricing], self.households)
        return np.arange(self.households) * groups // self.households

    def override(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with some settings changed.

        Args:
            changes: Values by key, such as "grid.limit_kw" or just "limit_kw". A change of
                "households" first scales the grid, so the problem per household stays the same.
                A table, such as `{"grid": {"limit_kw": 28}}`, changes only the keys that it has.

        Raises:
            InputError: A key is unknown, or a value is not valid.
        """
        if not changes:
            return self
        try:
            return Scenario.model_validate(apply_overrides(dict(self), changes))
        except ValidationError as error:
            raise InputError(f"Scenario {self.name!r}: {explain(error)}") from None

    def to_toml(self) -> str:
        """The text of a scenario file."""
        return scenario_file.dumps(self.model_dump(exclude_none=True))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a scenario file, atomically."""
        write_atomically(path, self.to_toml())

    def fingerprint(self) -> str:
        """A digest of the settings that shape the world; the labels are left out."""
        labels = {"name", "description", "credit", "currency"}
        text = self.model_dump_json(exclude=labels, context="fingerprint")
        return hashlib.sha256(text.encode()).hexdigest()[:16]


def _validate(tables: Mapping[str, Any], source: str) -> Scenario:
    try:
        return Scenario.model_validate(tables)
    except ValidationError as error:
        raise InputError(f"Scenario {source!r}: {explain(error)}") from None


def scenario_names() -> list[str]:
    """The names of the built-in scenarios."""
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


ScenarioSource = str | os.PathLike[str] | Mapping[str, Any] | Scenario


def load_scenario(source: ScenarioSource, /, **overrides: Any) -> Scenario:
    """Get a scenario, with `overrides` applied.

    Args:
        source: A built-in name, a TOML file, a dict with a file's tables, or a `Scenario`.
        **overrides: Settings to change, as in `Scenario.override`.

    Raises:
        InputError: The scenario is missing or not valid. The message names the field.
    """
    if isinstance(source, Scenario):
        return source.override(overrides)
    if isinstance(source, Mapping):
        tables = {"format_version": scenario_file.FORMAT_VERSION, **source}
        tables = scenario_file.without_version(tables, "The scenario")
        return _validate(tables, str(tables.get("name", "custom"))).override(overrides)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"scenario: expected a name, path, dict or Scenario, but got {source!r}.")
    path = _BUILT_IN / f"{source}.toml" if source in scenario_names() else Path(source)
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on overlong names)
        raise InputError(
            f"scenario: {os.fspath(source)!r} is not a file, nor one of the built-in scenarios "
            f"({', '.join(scenario_names())})."
        )
    tables = {"name": path.stem} | scenario_file.read(path)
    if path.parent == _BUILT_IN and "based_on" in tables:  # it holds only what differs
        return load_scenario(tables.pop("based_on"), **tables).override(overrides)
    return _validate(tables, os.fspath(source)).override(overrides)
