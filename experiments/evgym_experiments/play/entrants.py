"""From what the user asked for (names, paths, objects) to the agents that take part."""

import contextlib
import difflib
import functools
import inspect
import os
import re
import sys
import uuid
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from evgym import InputError
from evgym.core.files import read_bytes
from evgym_agents.registry import AGENTS
from evgym_experiments.play import agent_factories
from evgym_experiments.play.agent_files import (
    AgentFile,
    is_installed,
    split_file_agent,
)
from evgym_experiments.results.files import digest

Agents = str | os.PathLike[str] | Iterable[Any] | Mapping[str, Any] | None
"""Names, paths or objects: in a list, a comma-separated string, or a dict by label."""

HINDSIGHT = "hindsight"
_MODEL_AND_STATISTICS = re.compile(r"(.*\.zip)(?::(.+))?", re.IGNORECASE)


@dataclass(frozen=True)
class Entrant:
    """An agent that takes part.

    Attributes:
        name: Its label in the results.
        make: Makes a fresh one for an env.
        fingerprint: Changes when the agent does.
        built_in: Its name in the registry, if it has one.
        source: What names it on the command line, if anything does.
        live: Whether it rests on the caller's process, and so must play there or in a fork of it.
    """

    name: str
    make: Callable[[agent_factories.Env], Any]
    fingerprint: str
    built_in: str | None = None
    source: str | None = None
    live: bool = False

    @property
    def reference(self) -> bool:
        """Whether it sees hidden state or is tuned on the simulator."""
        return self.built_in is not None and AGENTS[self.built_in].reference


def read_entrants(agents: Agents) -> list[Entrant]:
    """The entrants, with their files read. None means every built-in agent."""
    reading = uuid.uuid4().hex
    return [_entrant(name, agent, reading) for name, agent in label_agents(agents).items()]


def label_agents(agents: Agents) -> dict[str, Any]:
    """Each agent by the name that it has in the results."""
    if isinstance(agents, Mapping):
        labelled = {str(name): agent for name, agent in agents.items()}
    else:
        labelled = {}
        for agent in _as_list(agents):
            name = _label(agent)
            if name in labelled and isinstance(agent, str | os.PathLike):
                raise InputError(f"The agent {name!r} is listed twice.")
            labelled[_unused(name, labelled)] = agent
    if not labelled:
        raise InputError("No agents were given. `evgym list` shows the built-in ones.")
    return labelled


def split_model(text: str) -> tuple[str, str | None] | None:
    """The paths in `model.zip` or `model.zip:statistics.pkl`; None for any other text."""
    found = _MODEL_AND_STATISTICS.fullmatch(text)
    return None if found is None else (found[1], found[2])


def _as_list(agents: Any) -> list[Any]:
    if agents is None:
        return list(AGENTS)
    if isinstance(agents, str):
        return [part.strip() for part in agents.split(",") if part.strip()]
    return list(agents) if isinstance(agents, Iterable) else [agents]


def _label(agent: Any) -> str:
    if isinstance(agent, str | os.PathLike):
        return (split_model(os.fspath(agent)) or (os.fspath(agent),))[0]
    agent = agent.func if isinstance(agent, functools.partial) else agent
    return getattr(agent, "__name__", type(agent).__name__)


def _unused(name: str, taken: Mapping[str, Any]) -> str:
    candidates = [name, *(f"{name}-{number}" for number in range(2, len(taken) + 2))]
    return next(candidate for candidate in candidates if candidate not in taken)


def _entrant(name: str, agent: Any, reading: str) -> Entrant:
    if not isinstance(agent, str | os.PathLike):
        return _from_object(name, agent)
    text = os.fspath(agent)
    if text in AGENTS:
        return Entrant(name, agent_factories.BuiltIn(text), text, built_in=text, source=text)
    if parts := split_file_agent(text):
        file = AgentFile.read(Path(parts[0]).expanduser(), reading)
        fingerprint = f"{file.fingerprint()}:{parts[1]}"
        make = agent_factories.FromFile(file, parts[1])
        return Entrant(name, make, fingerprint, source=text, live=file.uses_loaded_module())
    if paths := split_model(text):
        model = _saved_models(paths[0]).read(*paths)
        return Entrant(name, agent_factories.FromSavedModel(model), model.fingerprint, source=text)
    path = Path(text).expanduser()
    if path.suffix.lower() != ".npz":
        raise InputError(_unknown(text))
    content = read_bytes(path, called="the agent file")
    return Entrant(
        name, agent_factories.ExportedPolicy(path.name, content), digest(content), source=text
    )


def _saved_models(name: str) -> Any:
    try:
        from evgym_agents.sb3.saved import SavedModel
    except ImportError as error:
        raise InputError(
            f"{name} needs Stable-Baselines3. Install evgym's rl extra: "
            'pip install ".[rl]" in its folder.'
        ) from error
    return SavedModel


def _unknown(text: str) -> str:
    if text.lower().endswith(".py"):
        return f"Name the agent's class too, as in {text}:MyAgent."
    close = difflib.get_close_matches(text.lower(), AGENTS, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return (
        f"There is no agent {text!r}.{hint} Give one of {', '.join(AGENTS)}; "
        "or file.py:Class, a Stable-Baselines3 .zip or an exported .npz."
    )


def _from_object(name: str, agent: Any) -> Entrant:
    sb3 = sys.modules.get("stable_baselines3.common.base_class")
    if sb3 is not None and isinstance(agent, sb3.BaseAlgorithm):
        model = _saved_models(name).of(agent, name)
        return Entrant(name, agent_factories.FromSavedModel(model), model.fingerprint, live=True)
    try:
        return Entrant(
            name, agent_factories.FromObject(name, agent), _fingerprint(agent), live=True
        )
    except Exception as error:
        raise InputError(
            f"The agent {name!r} cannot be copied for each episode ({error}). "
            "Pass its class, or a function that makes it."
        ) from error


def _fingerprint(agent: Any) -> str:
    """Of its state and, where they pickle, the code and globals of the user's module."""
    module = inspect.getmodule(agent.func if isinstance(agent, functools.partial) else agent)
    by_value = cloudpickle.list_registry_pickle_by_value()
    pickled = _label(agent).encode()
    with contextlib.suppress(Exception), contextlib.ExitStack() as undo:
        pickled = cloudpickle.dumps(agent)
        if not (module is None or is_installed(module) or module.__name__ in by_value):
            cloudpickle.register_pickle_by_value(module)
            undo.callback(cloudpickle.unregister_pickle_by_value, module)
            pickled = cloudpickle.dumps(agent)
    # cloudpickle gives each class a random 32-digit id, which says nothing about the agent.
    return digest(re.sub(rb"\x8c\x20[0-9a-f]{32}", b"", pickled))
