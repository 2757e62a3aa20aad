"""Options and output that several subcommands share."""

from __future__ import annotations

import json
import re
import sys
import tomllib
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from rich.console import Console

    from evgym import Scenario

ScenarioOption = Annotated[
    str, typer.Option("--scenario", metavar="S", help="A built-in scenario or a TOML file.")
]
HouseholdsOption = Annotated[
    int | None, typer.Option("--households", metavar="M", help="Households; the grid scales along.")
]
DaysOption = Annotated[int | None, typer.Option("--days", metavar="D", help="Days in an episode.")]
PricingOption = Annotated[
    str | None, typer.Option("--pricing", metavar="P", help="uniform, zone or household.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario setting; may be repeated."),
]
BehaviourOption = Annotated[
    str | None,
    typer.Option("--behaviour", metavar="FILE.py:CLASS", help="Your own households."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def console(stderr: bool = False) -> Console:
    """A console that prints strings as they are, without reading markup in them."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def printable(text: str) -> str:
    """`text` with the characters that would steer a terminal spelt out."""
    return _CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], text)


def say(message: str) -> None:
    """Print a notice on standard error, which leaves standard output to results."""
    print(printable(message), file=sys.stderr)  # a second console would write over a progress bar


def print_json(result: Any) -> None:
    """Print the one JSON object of a `--json` run."""
    print(json.dumps(result, indent=2, allow_nan=False))


def parse_value(text: str) -> Any:
    """A TOML value (number, flag or list), None for "none", or else the text itself."""
    if text.strip().lower() == "none":
        return None
    for parse in (lambda: tomllib.loads(f"value = {text}")["value"], lambda: float(text)):
        try:
            return parse()
        except ValueError:
            continue
    return text.strip()


def parse_settings(assignments: list[str] | None) -> dict[str, Any]:
    """The values of `--set key=value`, by key."""
    from evgym import InputError

    settings = {}
    for assignment in assignments or []:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: expected key=value, such as limit_kw=30.")
        settings[key.strip()] = parse_value(value)
    return settings


def scenario_overrides(
    households: int | None,
    days: int | None,
    pricing: str | None,
    assignments: list[str] | None,
    behaviour: str | None = None,
) -> dict[str, Any]:
    """The settings that the scenario options change."""
    named = {"households": households, "days": days, "pricing": pricing, "behaviour": behaviour}
    given = {key: value for key, value in named.items() if value is not None}
    return given | parse_settings(assignments)


def build_scenario(
    source: str,
    households: int | None = None,
    days: int | None = None,
    pricing: str | None = None,
    assignments: list[str] | None = None,
    behaviour: str | None = None,
) -> Scenario:
    """The scenario that the shared options describe."""
    from evgym_experiments.play.behaviours import scenario_with

    return scenario_with(
        source, scenario_overrides(households, days, pricing, assignments, behaviour)
    )
