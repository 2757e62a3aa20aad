"""What a comparison is to run: everything that its results depend on."""

import functools
import inspect
import json
import math
import numbers
import operator
import os
import shlex
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel

import evgym
import evgym_agents
from evgym import InputError
from evgym.scenario import ScenarioSource
from evgym_experiments.play.behaviours import behaviour_source, scenario_with
from evgym_experiments.play.entrants import HINDSIGHT, Agents, Entrant, read_entrants
from evgym_experiments.play.tasks import MAX_WARM_UP, Task
from evgym_experiments.play.workers import Care
from evgym_experiments.results.files import SCENARIO_FILE, digest
from evgym_experiments.results.scores import check_rank
from evgym_experiments.results.verdicts import TOLERANCE, check_tolerance, fewest_episodes

DEFAULT_EPISODES = 200
DEFAULT_TIME_LIMIT = 600.0
"""The seconds that a user's agent may take over one call before it is taken to hang."""

# By default a large world gets fewer episodes, down to this many, and the slow bound fewer still.
_FEWEST_BY_DEFAULT = 20
_CAR_SLOTS_BY_DEFAULT = 16_000_000
_CAR_SLOTS_OF_THE_BOUND = 4_000_000
_MAX_EPISODES = 1_000_000
_MAX_SEED = 2**62


@dataclass(frozen=True)
class Plan:
    """A checked request.

    Attributes:
        scenario: The scenario, with its overrides.
        entrants: The agents.
        seeds: One an episode.
        warm_up: Unscored episodes for online learners before each scored one.
        chosen: Whether the user named the agents. If so, one that does not fit is an error.
        command: A command that asks for the same.
        bound_episodes: How many of the seeds `hindsight` plays, from the first; None for all.
        time_limit: See `DEFAULT_TIME_LIMIT`; 0 for none.
        rank: See `Scores`.
        risk_tolerance: See `Scores`.
    """

    scenario: evgym.Scenario
    entrants: list[Entrant]
    seeds: range
    warm_up: int
    chosen: bool
    command: str
    bound_episodes: int | None = None
    time_limit: float = DEFAULT_TIME_LIMIT
    rank: str = "safe"
    risk_tolerance: float = TOLERANCE

    def seeds_of(self, entrant: Entrant) -> range:
        """The seeds that an entrant plays."""
        return self.seeds[: self.bound_episodes if entrant.built_in == HINDSIGHT else None]

    def care_of(self, work: Task | list[Task]) -> Care:
        """What a task, or a family of them, needs of its worker."""
        task = work[0] if isinstance(work, list) else work
        return Care(self.time_limit if task.entrant.built_in is None else None, task.live)

    def settings(self) -> dict[str, Any]:
        """Two runs may share a folder only if these are equal."""
        return {
            "scenario": tomllib.loads(self.scenario.to_toml()),
            "agents": {entrant.name: entrant.fingerprint for entrant in self.entrants},
            "seed": self.seeds.start,
            "episodes": len(self.seeds),
            "warm_up": self.warm_up,
            "evgym": f"{evgym.__version__}+{_code_fingerprint()}",
        }


def make_plan(
    scenario: ScenarioSource,
    overrides: Mapping[str, Any],
    agents: Agents,
    *,
    episodes: int | None,
    seed: int,
    warm_up: int,
    time_limit: float = DEFAULT_TIME_LIMIT,
    rank: str = "safe",
    risk_tolerance: float = TOLERANCE,
) -> Plan:
    """Check a request, and read its files. With no number of episodes, the scenario decides it."""
    if episodes is not None:
        episodes = _whole_number("episodes", episodes, 1, _MAX_EPISODES)
    seed = _whole_number("seed", seed, 0, _MAX_SEED)
    warm_up = _whole_number("warm_up", warm_up, 0, MAX_WARM_UP)
    rank, risk_tolerance = check_rank(rank), check_tolerance(risk_tolerance)
    if not isinstance(time_limit, numbers.Real) or not time_limit >= 0:
        raise InputError(f"time_limit is {time_limit!r}. Give seconds, or 0 for no limit.")
    loaded = scenario_with(scenario, overrides)
    entrants = read_entrants(agents)
    words = ["evgym", "compare", *_scenario_flags(scenario, overrides, loaded)]
    if agents is not None:
        words += ["--agents", ",".join(x.source or x.name for x in entrants)]
    bound_episodes = None
    if episodes is None:
        episodes, bound_episodes = default_episodes(loaded)
    else:
        words += ["--episodes", str(episodes)]
    words += ["--seed", str(seed)]
    for flag, value, default in (
        ("--warm-up", warm_up, 0),
        ("--rank", rank, "safe"),
        ("--risk-tolerance", risk_tolerance, TOLERANCE),
    ):
        words += [] if value == default else [flag, str(value)]
    return Plan(
        scenario=loaded,
        entrants=entrants,
        seeds=range(seed, seed + episodes),
        warm_up=warm_up,
        chosen=agents is not None,
        command=shlex.join(words),
        bound_episodes=bound_episodes,
        time_limit=float(time_limit),
        rank=rank,
        risk_tolerance=risk_tolerance,
    )


def default_episodes(scenario: evgym.Scenario) -> tuple[int, int]:
    """How many episodes the agents play unless told, and how many of them `hindsight` does."""
    car_slots = scenario.households * scenario.slots
    to_be_kept = 10 * math.ceil(fewest_episodes(evgym.PublicFacts(scenario)) / 10)
    affordable = max(_CAR_SLOTS_BY_DEFAULT // car_slots // 10 * 10, _FEWEST_BY_DEFAULT)
    episodes = min(max(DEFAULT_EPISODES, to_be_kept), 2 * DEFAULT_EPISODES, affordable)
    return episodes, min(max(_CAR_SLOTS_OF_THE_BOUND // car_slots, to_be_kept), episodes)


def setting_text(value: Any) -> str:
    """A setting's value as it is typed after `--set key=`."""
    if value is None:
        return "none"
    if inspect.isclass(value):
        return value.__name__
    return value if isinstance(value, str) else _toml(value)


def _toml(value: Any) -> str:
    if isinstance(value, BaseModel):
        value = value.model_dump(mode="json", exclude_none=True)
    if isinstance(value, Mapping):
        pairs = (f"{x if x.isidentifier() else json.dumps(x)} = {_toml(value[x])}" for x in value)
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, default=lambda x: x.tolist() if hasattr(x, "tolist") else str(x))


def _scenario_flags(
    scenario: ScenarioSource, overrides: Mapping[str, Any], loaded: evgym.Scenario
) -> list[str]:
    typed = not any(isinstance(x, BaseModel | type) for x in overrides.values())
    if not (typed and isinstance(scenario, str | os.PathLike)):
        words, behaviour = ["--scenario", SCENARIO_FILE], loaded.behaviour
        if behaviour.code:
            source = behaviour_source(behaviour) or f"FILE.py:{type(behaviour).__name__}"
            words += ["--behaviour", source]
        return words
    words = ["--scenario", os.fspath(scenario)]
    for key, value in overrides.items():
        own = key == "behaviour" and isinstance(value, str)
        words += ["--behaviour", value] if own else ["--set", f"{key}={setting_text(value)}"]
    return words


def _whole_number(name: str, value: Any, lowest: int, highest: int) -> int:
    if not hasattr(value, "__index__") or not lowest <= operator.index(value) <= highest:
        raise InputError(f"{name} is {value!r}. Give a whole number from {lowest} to {highest:,}.")
    return operator.index(value)


@functools.cache
def _code_fingerprint() -> str:
    """The version number alone would miss edits to a checkout of what makes the records."""
    folders = [Path(str(package.__file__)).parent for package in (evgym, evgym_agents)]
    folders += [Path(__file__).parent, Path(__file__).parents[1] / "results"]
    files = [x for folder in folders for x in folder.rglob("*") if x.suffix in (".py", ".npz")]
    return digest(sorted(digest(file.read_bytes()) for file in files))
