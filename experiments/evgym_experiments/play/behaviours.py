"""Users' own households, named as `file.py:Class` or given as objects, on their way to workers."""

import contextlib
import inspect
import os
import sys
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import cloudpickle

import evgym
from evgym import InputError
from evgym.behaviours.base import Behaviour
from evgym.scenario import ScenarioSource
from evgym_experiments.play.agent_files import (
    AgentFile,
    describe,
    is_carried,
    split_file_agent,
)

# The classes that were read from a file, and pickle with all that they need.
_PORTABLE = weakref.WeakSet[type]()


def scenario_with(source: ScenarioSource, overrides: Mapping[str, Any]) -> evgym.Scenario:
    """As `evgym.load_scenario`, but `behaviour` may be `file.py:Class`, whose file is then run."""
    if isinstance(text := overrides.get("behaviour"), str):
        overrides = {**overrides, "behaviour": load_behaviour(text)}
    return evgym.load_scenario(source, **overrides)


def is_live(behaviour: Behaviour) -> bool:
    """Whether it rests on the caller's process, and so must play there or in a fork of it."""
    return bool(behaviour.code) and type(behaviour) not in _PORTABLE


def load_behaviour(text: str) -> Behaviour | type[Behaviour]:
    """The behaviour class, or object, that `file.py:Class` names."""
    if (parts := split_file_agent(text)) is None:
        example = f"{text}:MyHouseholds" if text.lower().endswith(".py") else "mine.py:Mine"
        raise InputError(
            f"behaviour: {text!r} is not a file and a class, such as {example}. "
            "The built-in behaviours come with their scenarios: see `evgym list`."
        )
    file = AgentFile.read(Path(parts[0]).expanduser())
    try:
        with contextlib.redirect_stdout(sys.stderr):
            module = file.load()
    except (Exception, SystemExit) as error:
        raise InputError(f"behaviour: {parts[0]} failed: {describe(error)}") from error
    found = file.attribute(parts[1])
    if not issubclass(kind := found if inspect.isclass(found) else type(found), Behaviour):
        raise InputError(f"behaviour: {parts[1]} must be a subclass of evgym.CustomBehaviour.")
    for carried in (module, *filter(None, map(sys.modules.get, file.neighbours))):
        cloudpickle.register_pickle_by_value(carried)
    if is_carried(inspect.getmodule(kind)) and not file.uses_loaded_module():
        with contextlib.suppress(Exception):
            cloudpickle.dumps(found)
            _PORTABLE.add(kind)
    return found


def behaviour_source(behaviour: Behaviour | type[Behaviour]) -> str | None:
    """`file.py:Class` for a user's class; None if it does not stand at the top of a file."""
    kind = behaviour if inspect.isclass(behaviour) else type(behaviour)
    module = sys.modules.get(kind.__module__)
    path = getattr(module, "__file__", None)
    if path is None or getattr(module, kind.__name__, None) is not kind:
        return None
    inside = Path(path).is_relative_to(Path.cwd())
    return f"{os.path.relpath(path) if inside else path}:{kind.__name__}"
