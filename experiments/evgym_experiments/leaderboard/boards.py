"""What the leaderboard runs: its tables, and the stress tests of each."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from evgym import Scenario, load_scenario

STRESSED = ("ppo-safe", "crf-ahead", "crf-plus", "planner", "ppo")
"""The agents that meet a board's stress tests, unless it names others."""

SAFE_TARIFF = "best-tou-safe"


@dataclass(frozen=True)
class Stress:
    """A world other than the built-in one, which the shipped policies meet as they are.

    Attributes:
        key: A name for its folder.
        title: Its name in a table.
        change: What differs from the built-in scenario, in words.
        scenario: The world.
    """

    key: str
    title: str
    change: str
    scenario: Scenario


@dataclass(frozen=True)
class Board:
    """One table: a built-in scenario with some settings changed.

    Attributes:
        title: Its heading.
        name: The scenario's.
        overrides: The settings that are changed.
        warm: The online learners that also get a row after a warm-up.
        stressed: The keys of the stress tests that it gets.
        rivals: The agents that meet those.
        featured: Whether they are on the short page, as well as in the full tables.
    """

    title: str
    name: str
    overrides: dict[str, Any] = field(default_factory=dict)
    warm: tuple[str, ...] = ()
    stressed: tuple[str, ...] = ()
    rivals: tuple[str, ...] = STRESSED
    featured: bool = True

    @property
    def scenario(self) -> Scenario:
        """The world that the table ranks agents in."""
        return load_scenario(self.name, **self.overrides)

    @property
    def key(self) -> str:
        """A name for its folder."""
        return "-".join([self.name, *map(str, self.overrides.values())])

    @property
    def stresses(self) -> list[Stress]:
        """Its stress tests."""
        return (
            [x for x in stresses(self.scenario) if x.key in self.stressed] if self.stressed else []
        )


_EACH = {"pricing": "household"}
_DRIVERS = ("more-sensitive", "less-sensitive")
_ALL = (*_DRIVERS, "10-homes", "100-homes", "outside", "ignoring")
_PAPERS = ("crf", "crf-plus")
_TOWN_TESTS = ("all-heed", "half-ignore", "patient", "impatient", "100-homes")
_TOWN_RIVALS = ("booking", "ppo-safe", "day-ahead", SAFE_TARIFF, "flat")

TOWNS = (
    Board("`town`", "town", stressed=_TOWN_TESTS, rivals=_TOWN_RIVALS),
    Board("`town-booking`", "town-booking", stressed=_TOWN_TESTS, rivals=_TOWN_RIVALS),
)
"""The same street under day-ahead prices, and under booking."""

BOARDS = (
    *TOWNS,
    Board("`threshold`", "threshold", warm=_PAPERS, stressed=_DRIVERS, featured=False),
    Board("`crf`", "crf", warm=_PAPERS),
    Board("`deadline`", "deadline"),
    Board("`street`, one price", "street"),
    Board(
        "`street`, per-household prices",
        "street",
        _EACH,
        warm=("planner",),
        stressed=_ALL,
        featured=False,
    ),
    Board("`suburb`, one price", "suburb"),
    Board("`suburb`, per-household prices", "suburb", _EACH, stressed=_ALL),
    Board("`suburb`, one price, day-ahead", "suburb", {"notice_hours": 24}),
    Board("`suburb`, per-household prices, day-ahead", "suburb", _EACH | {"notice_hours": 24}),
    Board("`feeder`, per-household prices", "feeder", _EACH),
)

# For each behaviour model, the settings that make drivers more sensitive when they fall.
# The weights of `crf` do so when they grow.
_SENSITIVITY = {
    "street": ("low_price", "high_price"),
    "waiting": ("waiting_cost", "high_price"),
    "threshold": ("threshold_spread",),
    "deadline": ("urgency_weight", "threshold_spread"),
    "crf": ("price_weights",),
}


def stresses(scenario: Scenario) -> list[Stress]:
    """Drivers a fifth more and less sensitive to price, other sizes, and a world unlike any."""
    model = scenario.behaviour.model
    settings, factors = _SENSITIVITY[model], (1.2, 0.8) if model == "crf" else (0.8, 1.2)

    def scaled(word: str, factor: float) -> Stress:
        changes = {x: _times(getattr(scenario.behaviour, x), factor) for x in settings}
        change = f"{' and '.join(f'`{x}`' for x in settings)} times {factor:g}"
        return Stress(f"{word}-sensitive", f"{word} sensitive", change, scenario.override(changes))

    def sized(homes: int) -> Stress:
        change = "the transformer, base load and costs scaled with the street"
        return Stress(
            f"{homes}-homes", f"{homes} homes", change, scenario.override({"households": homes})
        )

    drivers = list(map(scaled, ("more", "less"), factors))
    if scenario.feeder is not None:  # its homes are the network's
        return drivers
    outside = "which is outside the ranges that any policy was trained in"
    if model == "waiting":
        change = f"`inflexible_share` = 0.5, {outside}"
        last = Stress(
            "outside", "half never wait", change, scenario.override({"inflexible_share": 0.5})
        )
        return [*drivers, sized(10), sized(100), last, *_waiting_stresses(scenario)]
    households = 2 * scenario.households
    crowded = scenario.override({"households": households, "grid": scenario.grid})
    change = f"{households} households on the same transformer, base load and costs, {outside}"
    return [*drivers, sized(10), sized(100), Stress("outside", "twice the EVs", change, crowded)]


def _waiting_stresses(scenario: Scenario) -> Iterator[Stress]:
    """Other shares of drivers who ignore prices, and other costs of waiting."""
    for key, title, share in (
        ("all-heed", "none ignore prices", 0.0),
        ("ignoring", "30% ignore prices", 0.3),
        ("half-ignore", "half ignore prices", 0.5),
    ):
        world = scenario.override({"ignoring_share": share})
        yield Stress(key, title, f"`ignoring_share` = {share:g}", world)
    for key, factor in (("patient", 0.5), ("impatient", 2.0)):
        cost = _times(dict(scenario.behaviour)["waiting_cost"], factor)
        world = scenario.override({"waiting_cost": cost})
        yield Stress(key, f"{key} drivers", f"`waiting_cost` times {factor:g}", world)


def _times(value: float | tuple[float, ...], factor: float) -> float | tuple[float, ...]:
    if isinstance(value, tuple):
        return tuple(round(each * factor, 9) for each in value)
    return round(value * factor, 9)
