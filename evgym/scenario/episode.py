"""Settings for one episode, from the options of `reset`."""

import warnings
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from evgym.behaviours import variation
from evgym.behaviours.base import Behaviour
from evgym.behaviours.world import World
from evgym.core.problems import explain
from evgym.errors import InputError
from evgym.scenario.model import Scenario


def episode_behaviour(
    scenario: Scenario, options: Mapping[str, Any] | None, world: World
) -> tuple[Behaviour, variation.Vary]:
    """The behaviour under `options`, and what of it still varies. Other keys are warned of.

    Raises:
        InputError: A value is not valid.
    """
    usual = scenario.behaviour
    if not options:
        return usual, scenario.vary
    names = {key: str(key).removeprefix("behaviour.") for key in options}
    known = type(usual).model_fields.keys() - {"model"}
    changes = {name: options[key] for key, name in names.items() if name in known}
    try:
        behaviour = variation.changed(usual, changes, world)
        if not variation.same_facts(usual, behaviour, world):
            changes = {
                name: getattr(behaviour, name)
                for name in changes
                if variation.same_facts(
                    usual, usual.model_copy(update={name: getattr(behaviour, name)}), world
                )
            }
            behaviour = variation.changed(usual, changes, world)
        vary = {name: ends for name, ends in scenario.vary.items() if name not in changes}
        if changes and vary:
            variation.check_ends(behaviour, vary, world)
    except ValidationError as error:
        raise InputError(f"options: {explain(error)}") from None
    if ignored := [repr(key) for key, name in names.items() if name not in changes]:
        warnings.warn(
            f"reset ignores the options {', '.join(ignored)}. It takes the behaviour's settings, "
            "but for the chargers' power and rates; give any other setting to gym.make.",
            stacklevel=4,
        )
    return (behaviour if changes else usual), vary
