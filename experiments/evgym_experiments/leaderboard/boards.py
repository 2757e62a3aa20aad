"""What the leaderboard runs: its tables, and the stress tests of each."""

from dataclasses import dataclass, field
from typing import Any

from evgym import Scenario, load_scenario


@dataclass(frozen=True)
class Board:
    """One table: a built-in scenario with some settings changed."""

    title: str
    name: str
    overrides: dict[str, Any] = field(default_factory=dict)

    @property
    def scenario(self) -> Scenario:
        """The world that the table ranks agents in."""
        return load_scenario(self.name, **self.overrides)

    @property
    def key(self) -> str:
        """A name for its folder."""
        return "-".join([self.name, *map(str, self.overrides.values())])


@dataclass(frozen=True)
class Stress:
    """A world that no agent was trained or tuned in.

    Attributes:
        key: A name for its folder.
        title: Its column's heading.
        change: What differs from the built-in scenario, in words.
        scenario: The world.
    """

    key: str
    title: str
    change: str
    scenario: Scenario


BOARDS = (
    Board("`street`, one price", "street"),
    Board("`street`, a price for each household", "street", {"pricing": "household"}),
    Board("`threshold`", "threshold"),
    Board("`deadline`", "deadline"),
    Board("`crf`", "crf"),
)

# For each behaviour model, factors on its settings that make drivers more and less sensitive.
_SENSITIVITY = {
    "street": (("low_price", "high_price"), 0.8, 1.25),
    "threshold": (("threshold_spread",), 0.5, 1.5),
    "deadline": (("urgency_weight", "threshold_spread"), 0.8, 1.25),
    "crf": (("price_weights",), 1.25, 0.8),
}


def stresses(scenario: Scenario) -> list[Stress]:
    """Drivers more and less sensitive to price, and twice the cars on the same grid."""
    settings, more, less = _SENSITIVITY[scenario.behaviour.model]

    def scaled(key: str, factor: float) -> Stress:
        changes = {x: _times(getattr(scenario.behaviour, x), factor) for x in settings}
        change = f"{' and '.join(f'`{x}`' for x in settings)} times {factor:g}"
        return Stress(f"{key}-sensitive", f"{key} sensitive", change, scenario.override(changes))

    households = 2 * scenario.households
    crowded = scenario.override({"households": households, "grid": scenario.grid})
    change = f"{households} households on the same transformer, base load and costs"
    return [
        scaled("more", more),
        scaled("less", less),
        Stress("twice-the-evs", "twice the EVs", change, crowded),
    ]


def _times(value: float | tuple[float, ...], factor: float) -> float | tuple[float, ...]:
    if isinstance(value, tuple):
        return tuple(round(each * factor, 9) for each in value)
    return round(value * factor, 9)
