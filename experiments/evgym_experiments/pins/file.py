"""The pins file: what to run, and the profit that it gave. Its paths are relative to itself."""

import json
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import to_jsonable_python

import evgym
from evgym import InputError
from evgym.behaviours.base import Behaviour
from evgym.core.files import read_bytes, refuse_newer, write_atomically
from evgym_agents.registry import AGENTS
from evgym_experiments.play.agent_files import split_file_agent
from evgym_experiments.play.behaviours import behaviour_source
from evgym_experiments.play.entrants import split_model

FORMAT_VERSION = 1
DEFAULT_TOLERANCE = 1e-6


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class PinnedEpisode(_Strict):
    """An episode's profit, and each day's so that a drift can be placed."""

    profit: float
    daily_profit: list[float] = Field(min_length=1)


class PinnedAgent(_Strict):
    """An agent's name or path, and its episodes from the first seed on."""

    source: str
    episodes: list[PinnedEpisode] = Field(min_length=1)


class Pins(_Strict):
    """A pins file's content. It names the scenario and holds no copy, so that an edit shows."""

    format_version: int = Field(ge=1)
    scenario: str
    overrides: dict[str, Any]
    seed: int = Field(ge=0)
    warm_up: int = Field(ge=0)
    tolerance: float = Field(ge=0)
    agents: dict[str, PinnedAgent] = Field(min_length=1)

    @property
    def episodes(self) -> int:
        """How many episodes each agent has."""
        return max(len(agent.episodes) for agent in self.agents.values())


def as_data(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Overrides as JSON holds them. A user's behaviour becomes `file.py:Class` and its settings."""
    data = dict(overrides)
    given = data.get("behaviour")
    kind = given if isinstance(given, type) else type(given)
    if issubclass(kind, Behaviour) and kind.code:
        source = behaviour_source(kind)
        # To check the pins would run a script again, with whatever else it does.
        if source is None or kind.__module__ == "__main__":
            raise InputError(
                f"Pins are run again from their file, so the class {kind.__name__} must be at the "
                "top of a file of its own. Import it from there, or give behaviour='mine.py:Mine'."
            )
        data["behaviour"] = source
        if isinstance(given, Behaviour):
            taken = {key.rpartition(".")[2] for key in (*data, *(data.get("vary") or ()))}
            settings = given.model_dump(exclude_defaults=True, exclude=taken)
            data |= {f"behaviour.{key}": value for key, value in settings.items()}
    elif isinstance(given, type):
        raise InputError(f"behaviour: to be pinned, {kind.__name__} must be given as an object.")
    return dict(to_jsonable_python(data, fallback=_listed))


def _listed(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise InputError(f"A pins file cannot hold the setting {value!r}.")
    return value.tolist()


def read_pins(path: Path) -> Pins:
    """Open a pins file, and make its paths usable from the working folder."""
    text = read_bytes(path, f"`evgym check --pin {path}` records pins.")
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a pins file: it is not valid JSON ({error}).") from error
    if isinstance(content, dict) and isinstance(content.get("format_version"), int):
        refuse_newer(path, content["format_version"], FORMAT_VERSION)
    try:
        pins = Pins.model_validate(content)
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(map(str, problem["loc"])) or "the whole"
        raise InputError(f"{path} is not a pins file: {place}: {problem['msg']}.") from error
    return _with_paths(pins, lambda text: str(path.parent / text))


def write_pins(path: Path, pins: Pins) -> None:
    """Write a pins file, with one line for each episode so that its diffs are short."""

    def from_file(text: str) -> str:
        target, folder = Path(text).expanduser().resolve(), path.parent.resolve()
        relative = Path(os.path.relpath(target, folder)).as_posix()
        return f"./{relative}" if relative in evgym.scenario_names() else relative

    text = json.dumps(_with_paths(pins, from_file).model_dump(), indent=2)
    one_line = re.sub(r'\{\n +"profit"[^}]*\}', lambda x: json.dumps(json.loads(x[0])), text)
    write_atomically(path, one_line + "\n")


def _with_paths(pins: Pins, move: Callable[[str], str]) -> Pins:
    moved = pins.model_copy(deep=True)
    if pins.scenario not in evgym.scenario_names():
        moved.scenario = move(pins.scenario)
    if isinstance(behaviour := pins.overrides.get("behaviour"), str):
        moved.overrides["behaviour"] = _moved_source(behaviour, move)
    for agent in moved.agents.values():
        agent.source = _moved_source(agent.source, move)
    return moved


def _moved_source(text: str, move: Callable[[str], str]) -> str:
    if parts := split_file_agent(text):
        return f"{move(parts[0])}:{parts[1]}"
    if paths := split_model(text):
        return ":".join(map(move, filter(None, paths)))
    return move(text) if text not in AGENTS and Path(text).suffix else text
