"""Recording pins, and running them again."""

import contextlib
import dataclasses
import itertools
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from evgym import InputError
from evgym_experiments.comparison.run import Run
from evgym_experiments.pins.file import (
    DEFAULT_TOLERANCE,
    FORMAT_VERSION,
    PinnedAgent,
    PinnedEpisode,
    Pins,
    as_data,
    read_pins,
    write_pins,
)
from evgym_experiments.play.entrants import Agents, label_agents
from evgym_experiments.play.plan import DEFAULT_TIME_LIMIT, Plan, make_plan
from evgym_experiments.play.schedule import Output
from evgym_experiments.play.tasks import Outcome
from evgym_experiments.play.workers import Workers
from evgym_experiments.report.progress import ProgressDisplay
from evgym_experiments.report.wording import printable

DEFAULT_EPISODES = 2


@dataclasses.dataclass(frozen=True)
class Drift:
    """A pinned result that did not come again: a changed profit, or a `problem` in running it."""

    agent: str
    seed: int | None = None
    first_day: int | None = None
    pinned_profit: float | None = None
    profit: float | None = None
    problem: str | None = None

    def __str__(self) -> str:
        if self.problem is not None:
            return printable(f"{self.agent} did not finish: {self.problem}")
        where = (
            "the total differs"
            if self.first_day is None
            else f"first differs on day {self.first_day}"
        )
        return printable(
            f"{self.agent}, seed {self.seed}: {where}; "
            f"profit was {self.pinned_profit:.8g} and is now {self.profit:.8g}"
        )


def record_pins(
    path: str | os.PathLike[str],
    scenario: str | os.PathLike[str] = "threshold",
    agents: Agents = None,
    *,
    episodes: int = DEFAULT_EPISODES,
    seed: int = 0,
    warm_up: int = 0,
    tolerance: float = DEFAULT_TOLERANCE,
    **overrides: Any,
) -> None:
    """Run the agents and write their profit to a pins file, as `evgym check --pin` does.

    The arguments are those of `compare`, but the scenario and agents must be names or paths, and
    the class of your own `behaviour` must stand in a file that can be imported.
    `tolerance` is the change in a day's profit that passes, as a share of a typical day's.
    """
    request = Request(scenario, overrides, agents, episodes, seed, warm_up, tolerance)
    Pinner().record(Path(path), request)


def assert_pins(path: str | os.PathLike[str]) -> None:
    """Run a pins file again, for a test.

    Raises:
        AssertionError: A profit has drifted. The message gives the agent, seed and first day.
    """
    __tracebackhide__ = True
    if drifts := Pinner().check(Path(path)):
        lines = "".join(f"\n  {drift}" for drift in drifts)
        raise AssertionError(
            f"{path} has drifted:{lines}\nIf that is intended, run `evgym check --renew {path}`."
        )


@dataclasses.dataclass(frozen=True)
class Request:
    """What to pin."""

    scenario: str | os.PathLike[str]
    overrides: Mapping[str, Any]
    agents: Agents
    episodes: int
    seed: int
    warm_up: int
    tolerance: float

    @classmethod
    def of(cls, pins: Pins) -> "Request":
        """What some pins were recorded from."""
        agents = {name: agent.source for name, agent in pins.agents.items()}
        counts = (pins.episodes, pins.seed, pins.warm_up)
        return cls(pins.scenario, pins.overrides, agents, *counts, pins.tolerance)

    def plan(self, time_limit: float) -> Plan:
        """The comparison that gives the profits."""
        counts: dict[str, Any] = {
            "episodes": self.episodes,
            "seed": self.seed,
            "warm_up": self.warm_up,
        }
        return make_plan(
            self.scenario, self.overrides, self.agents, **counts, time_limit=time_limit
        )


@dataclasses.dataclass(frozen=True)
class Pinner:
    """Records, renews and checks pins, with so many processes and with or without a bar."""

    jobs: int | None = 1
    progress: bool = False
    time_limit: float = DEFAULT_TIME_LIMIT

    def record(self, path: Path, request: Request) -> Pins:
        """Write a pins file. An earlier one is replaced, but no other kind of file."""
        sources = label_agents(request.agents)
        _check_pinnable(path, request, sources)
        given = dataclasses.replace(request, agents=None if request.agents is None else sources)
        request = dataclasses.replace(given, overrides=as_data(given.overrides))
        own = getattr(given.overrides.get("behaviour"), "code", False)
        live = self._run(given.plan(self.time_limit))[0] if own else None
        episodes, problems = self._run(request.plan(self.time_limit))
        if problems:
            raise InputError(f"Nothing was pinned: {'; '.join(map(str, problems))}")
        if live not in (None, episodes):
            raise InputError(
                "Nothing was pinned: pins are run from files, and behaviour plays otherwise from "
                "its file than it does in this process. Make what was changed a setting of it."
            )
        pins = Pins(
            format_version=FORMAT_VERSION,
            scenario=os.fspath(request.scenario),
            overrides=dict(request.overrides),
            seed=request.seed,
            warm_up=request.warm_up,
            tolerance=request.tolerance,
            agents={
                name: PinnedAgent(source=os.fspath(sources[name]), episodes=results)
                for name, results in episodes.items()
            },
        )
        write_pins(path, pins)
        return pins

    def renew(self, path: Path) -> Pins:
        """Record a pins file again with its own settings."""
        pins = read_pins(path)
        with _naming(path):
            return self.record(path, Request.of(pins))

    def check(self, path: Path, overrides: Mapping[str, Any] | None = None) -> list[Drift]:
        """Run a pins file again, perhaps with some settings changed, and list what differs."""
        pins = read_pins(path)
        pins.overrides |= overrides or {}
        with _naming(path):
            plan = dataclasses.replace(Request.of(pins).plan(self.time_limit), chosen=False)
            episodes, drifts = self._run(plan)
        for name, agent in pins.agents.items():
            if name in episodes:
                drifts += _drifts(name, agent.episodes, episodes[name], pins)
            elif all(drift.agent != name for drift in drifts):
                drifts.append(Drift(name, problem="it no longer fits the scenario"))
        return drifts

    def _run(self, plan: Plan) -> tuple[dict[str, list[PinnedEpisode]], list[Drift]]:
        played: dict[tuple[str, int], PinnedEpisode] = {}

        def keep(outcome: Outcome) -> None:
            for seed, record in zip(outcome.seeds, outcome.records, strict=True):
                played[outcome.name, seed] = PinnedEpisode(
                    profit=_rounded(record["metrics"]["profit"]),
                    daily_profit=[_rounded(x) for x in record["series"]["daily_profit"]],
                )

        with Workers(self.jobs) as workers, ProgressDisplay(visible=self.progress) as display:
            comparison = Run(plan, Output(), workers, display).finish(keep)
        episodes = {x: [played[x, seed] for seed in plan.seeds] for x in comparison.agents}
        return episodes, [Drift(name, problem=why) for name, why in comparison.failed.items()]


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Say which pins file a refused setting came from."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _check_pinnable(path: Path, request: Request, sources: dict[str, Any]) -> None:
    if not all(isinstance(x, str | os.PathLike) for x in (request.scenario, *sources.values())):
        raise InputError(
            "Pins are run again from their file, so the scenario and the agents must be names or "
            "paths, such as my.toml and mine.py:Mine."
        )
    if not 0 <= request.tolerance < math.inf:
        raise InputError(f"tolerance is {request.tolerance}. Give a number, 0 or more.")
    if path.is_dir() or (path.exists() and path.stat().st_size > 0):
        try:
            read_pins(path)
        except InputError as error:
            raise InputError(f"{path} is left as it is; choose another name. {error}") from error


def _rounded(money: float) -> float:
    return float(f"{money:.10g}")


def _drifts(
    name: str, pinned: list[PinnedEpisode], fresh: list[PinnedEpisode], pins: Pins
) -> Iterator[Drift]:
    for seed, (before, now) in enumerate(zip(pinned, fresh, strict=False), pins.seed):
        # Measured against the whole episode's turnover, because one day's profit can be near 0.
        allowed = pins.tolerance * sum(map(abs, before.daily_profit))
        per_day = allowed / len(before.daily_profit)
        days = itertools.zip_longest(before.daily_profit, now.daily_profit, fillvalue=math.inf)
        first_day = next((day for day, (a, b) in enumerate(days, 1) if abs(a - b) > per_day), None)
        if first_day is not None or abs(before.profit - now.profit) > allowed:
            yield Drift(name, seed, first_day, before.profit, now.profit)
