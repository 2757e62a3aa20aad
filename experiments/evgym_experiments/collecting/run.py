"""Collecting a data set: play what is missing, score the references, and store the whole."""

import dataclasses
import os
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import evgym
from evgym import InputError, seeds
from evgym.scenario import ScenarioSource
from evgym_experiments.collecting.episodes import most_episodes, play_steps, unpack
from evgym_experiments.comparison.run import Run
from evgym_experiments.play.entrants import HINDSIGHT, Agents, read_entrants
from evgym_experiments.play.plan import DEFAULT_TIME_LIMIT, Plan, make_plan
from evgym_experiments.play.preparing import Prepared, compile_world, families, prepare
from evgym_experiments.play.processes import Lost
from evgym_experiments.play.schedule import Output, Schedule
from evgym_experiments.play.store import EpisodeStore
from evgym_experiments.play.tasks import Outcome, Task
from evgym_experiments.play.workers import Workers
from evgym_experiments.report.progress import ProgressDisplay
from evgym_experiments.results.files import digest

_WORST = "random"
# Each is tried until one fits the scenario.
_BEST = (HINDSIGHT, "oracle", "best-flat")
_SEEDS_OF_A_RUN = seeds.training(1) - seeds.training(0)


@dataclass(frozen=True)
class Collection:
    """A data set that `collect` wrote, or found there already.

    Attributes:
        dataset: Its id, for `minari.load_dataset`.
        path: Its folder.
        episodes: How many it has, of all agents.
        steps: How many in all.
        agents: For each, the mean `return` and `cost` of its episodes.
        references: The `agent` and mean `return` behind Minari's `min` and `max` reference score.
        new: False if it was there already.
    """

    dataset: str
    path: Path
    episodes: int
    steps: int
    agents: dict[str, dict[str, float]]
    references: dict[str, dict[str, Any]]
    new: bool


def collect(
    scenario: ScenarioSource = "threshold",
    agents: Agents = "random",
    *,
    episodes: int = 100,
    seed: int = 0,
    name: str | None = None,
    out: str | os.PathLike[str] | None = None,
    reference_episodes: int = 20,
    jobs: int | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
    progress: bool = False,
    **overrides: Any,
) -> Collection:
    """Write agents' episodes as a Minari data set, as `evgym collect` does.

    A run that was stopped goes on from its finished episodes, and no data set is ever replaced.

    Args:
        scenario: A built-in name, a TOML path or a `Scenario`.
        agents: As for `compare`.
        episodes: How many for each agent. Every episode has a world of its own.
        seed: Chooses the worlds, among those for training.
        name: The Minari id. With no version, it takes the first that is free.
        out: The folder of data sets, if not Minari's own.
        reference_episodes: How many evaluation seeds, from 0, the reference scores are means of.
        jobs: Processes to use; the default is one a core. The data does not depend on it.
        time_limit: As for `compare`.
        progress: Show a progress bar on standard error.
        **overrides: Scenario settings, as for `compare`.

    Raises:
        InputError: A setting or file is wrong, an agent fails, or another data set has the name.
    """
    # Here, since it needs the extra.
    from evgym_experiments.collecting.minari_folder import MinariFolder, default_name

    plan = make_plan(
        scenario, overrides, agents, episodes=episodes, seed=seed, warm_up=0, time_limit=time_limit
    )
    _check(plan, reference_episodes)
    agents = [entrant.name for entrant in plan.entrants]
    settings = plan.settings() | {"reference_episodes": reference_episodes, "order": agents}
    fingerprint, datasets = digest(settings), MinariFolder(None if out is None else Path(out))
    name = name or default_name(plan.scenario.name, agents)
    dataset, metadata = datasets.place(name, fingerprint)
    new, count = metadata is None, len(plan.entrants) * len(plan.seeds)
    # Minari passes over hidden folders.
    work = datasets.folder / f".evgym-{fingerprint}"
    if metadata is None:
        with (
            Workers(jobs) as workers,
            ProgressDisplay(visible=progress) as display,
            EpisodeStore(work, settings) as store,
        ):
            schedules = _schedules(plan, work, store, workers, display)
            _play(plan, schedules, store, workers, display)
            references = _references(plan, reference_episodes, work, workers, display)
            metadata = _metadata(plan, schedules, store, references, reference_episodes)
            # Another run may have taken that version in the meantime.
            dataset, found = datasets.place(name, fingerprint)
            if found is None:
                stored = display.track(_stored(schedules, store), count, "Writing the data set")
                marked = metadata | {"evgym_fingerprint": fingerprint}
                datasets.put(dataset, plan.scenario, stored, marked, work / "draft")
    shutil.rmtree(work, ignore_errors=True)
    scores = metadata["agents"], metadata["references"]
    steps = count * plan.scenario.slots
    return Collection(dataset, datasets.folder / dataset, count, steps, *scores, new)


def _check(plan: Plan, reference_episodes: int) -> None:
    if any(entrant.built_in == HINDSIGHT for entrant in plan.entrants):
        raise InputError("hindsight posts no prices, so it has no actions to collect.")
    if len(plan.entrants) * len(plan.seeds) > _SEEDS_OF_A_RUN or plan.seeds.start >= 2**32:
        raise InputError(f"Give a seed below 2**32, and at most {_SEEDS_OF_A_RUN:,} episodes.")
    if not isinstance(reference_episodes, int) or reference_episodes < 1:
        raise InputError(f"reference_episodes is {reference_episodes!r}. Give 1 or more.")


def _schedules(
    plan: Plan, work: Path, store: EpisodeStore, workers: Workers, display: ProgressDisplay
) -> list[Schedule]:
    most, count = most_episodes(compile_world(plan.scenario)), len(plan.seeds)
    tasks = [Task(plan.scenario, entrant, plan.seeds) for entrant in plan.entrants]
    groups, ready = families(tasks), dict[str, Prepared]()
    results = workers.attempt(prepare, groups, plan.care_of)
    for result in display.track(results, len(groups), "Tuning and compiling agents"):
        if isinstance(result, Lost):
            raise InputError(f"{result.task[0].entrant.name} failed: {result.reason}")
        ready |= {one.entrant.name: one for one in result}
    schedules = []
    for number, entrant in enumerate(plan.entrants):
        one = ready[entrant.name]
        if one.unfit or one.failure:
            raise InputError(f"{entrant.name} cannot run here: {one.unfit or one.failure}")
        # What is learned from these episodes will be scored on the evaluation seeds.
        first = seeds.training(plan.seeds.start, number * count)
        own = dataclasses.replace(plan, seeds=range(first, first + count))
        one = dataclasses.replace(one, batch=min(one.batch, most))
        schedules.append(Schedule(own, Output(work), one, store))
    return schedules


def _play(
    plan: Plan,
    schedules: list[Schedule],
    store: EpisodeStore,
    workers: Workers,
    display: ProgressDisplay,
) -> None:
    def finished_seeds() -> Iterator[int]:
        tasks = (task for schedule in schedules for task in schedule.missing())
        for got in workers.attempt(play_steps, tasks, plan.care_of):
            outcome = Outcome.failed(got.task, got.reason) if isinstance(got, Lost) else got
            if outcome.failure is not None:
                raise InputError(f"{outcome.name} failed at {outcome.failure}")
            store.add(outcome.name, outcome.seeds, outcome.records)
            yield from outcome.seeds

    if saved := sum(schedule.saved for schedule in schedules):
        display.note(f"Going on from {saved:,} finished episodes.")
    for _ in display.track(finished_seeds(), sum(x.remaining for x in schedules), "Playing"):
        pass


def _references(
    plan: Plan, episodes: int, work: Path, workers: Workers, display: ProgressDisplay
) -> dict[str, dict[str, Any]]:
    def score(agent: str) -> dict[str, Any] | None:
        alone = dataclasses.replace(
            plan, entrants=read_entrants(agent), seeds=range(episodes), chosen=False
        )
        result = Run(alone, Output(work / agent, pages=False), workers, display).finish()
        if agent in result.failed:
            raise InputError(f"The reference {agent} failed at {result.failed[agent]}")
        if agent in result.left_out:
            return None
        return {"agent": agent, "return": float(result.agents[agent].episodes["return"].mean())}

    return {
        end: next(filter(None, map(score, agents)))
        for end, agents in (("min", [_WORST]), ("max", _BEST))
    }


def _stored(
    schedules: list[Schedule], store: EpisodeStore
) -> Iterator[tuple[str, int, dict[str, np.ndarray]]]:
    for schedule in schedules:
        name = schedule.ready.entrant.name
        for seed, record in zip(schedule.seeds, store.records(name, schedule.seeds), strict=True):
            yield name, seed, unpack(record)


def _metadata(
    plan: Plan,
    schedules: list[Schedule],
    store: EpisodeStore,
    references: dict[str, dict[str, Any]],
    reference_episodes: int,
) -> dict[str, Any]:
    agents = {entrant.name: {"return": 0.0, "cost": 0.0} for entrant in plan.entrants}
    for name, _, arrays in _stored(schedules, store):
        agents[name]["return"] += float(arrays["rewards"].sum()) / len(plan.seeds)
        agents[name]["cost"] += float(arrays["cost"].sum()) / len(plan.seeds)
    return {
        "algorithm_name": ", ".join(agents),
        "description": f"Prices posted in evgym's scenario {plan.scenario.name}. infos['cost'] is "
        "1 in each slot that breaks a limit of the grid.",
        "requirements": [f"evgym>={evgym.__version__}"],
        "ref_min_score": references["min"]["return"],
        "ref_max_score": references["max"]["return"],
        "num_episodes_average_score": reference_episodes,
        "references": references,
        "agents": agents,
        "risk": plan.scenario.grid.risk,
        "scenario": plan.scenario.to_toml(),
    }
