"""Running a comparison: get the entrants ready, play what is missing, gather the results."""

import dataclasses
import logging
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from evgym import InputError, PublicFacts
from evgym.core.rates import YES_OR_NO
from evgym.scenario import ScenarioSource
from evgym_experiments.comparison import estimate
from evgym_experiments.comparison.fronts import Comparison
from evgym_experiments.play.entrants import Agents
from evgym_experiments.play.plan import DEFAULT_TIME_LIMIT, Plan, make_plan
from evgym_experiments.play.preparing import Prepared, compile_world, families, prepare
from evgym_experiments.play.processes import Lost
from evgym_experiments.play.schedule import Output, Schedule, first_difference
from evgym_experiments.play.store import EpisodeStore, check_folder
from evgym_experiments.play.tasks import Outcome, Task, play
from evgym_experiments.play.workers import Workers
from evgym_experiments.report import exports
from evgym_experiments.report.progress import ProgressDisplay
from evgym_experiments.report.wording import counted
from evgym_experiments.results import stored
from evgym_experiments.results import traces as slot_files
from evgym_experiments.results.scores import AgentResult
from evgym_experiments.results.verdicts import TOLERANCE


def compare(
    scenario: ScenarioSource = "threshold",
    agents: Agents = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    warm_up: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    traces: bool = False,
    log: bool = False,
    progress: bool = False,
    time_limit: float = DEFAULT_TIME_LIMIT,
    rank: str = "safe",
    risk_tolerance: float = TOLERANCE,
    **overrides: Any,
) -> Comparison:
    """Run agents on the same seeds, as `evgym compare` does.

    Args:
        scenario: A built-in name, a TOML path or a `Scenario`.
        agents: A list, or a dict by label, of built-in names, paths (`file.py:Class`, `.zip`,
            `.npz`), agents, or classes and functions that make one. An agent has `act` or
            Stable-Baselines3's `predict`. The default is every built-in that fits. An object plays
            as it is in this process, and so on this machine even with a `scheduler`.
        episodes: How many for each agent. Each is played by a fresh copy of the agent. The default
            is about 200, and fewer for a large scenario or for `hindsight`.
        seed: The first episode's seed; the others follow on.
        warm_up: Unscored episodes for online learners before each scored one.
        jobs: Processes to use; the default is one a core. Results do not depend on it.
        scheduler: A Dask scheduler's address, to use its workers instead.
        out: A folder for the report and results. A run that was stopped goes on from it.
        traces: Also write every slot of every episode to `out`.
        log: Also write each agent's first episode to `out`, as a log for `evgym track`.
        progress: Show a progress bar on standard error.
        time_limit: The seconds that your own agent may take over one call before it is reported
            as failed. 0 is no limit, and with `jobs=1` keeps it in this process, for a debugger.
        rank: "safe" leads the table with the agents that keep ε; "return" orders by return alone.
        risk_tolerance: How far above ε, as a share of it, a rate still counts as keeping it.
        **overrides: Scenario settings, such as `households=100`, `vary={...}`, or your own
            households as `behaviour=Mine()` or `behaviour="mine.py:Mine"`.

    Raises:
        InputError: A setting or file is wrong, a named agent does not fit the scenario, or `out`
            holds a run with different settings or results. An agent that raises, crashes or hangs
            is listed in `failed`.
    """
    plan = make_plan(
        scenario,
        overrides,
        agents,
        episodes=episodes,
        seed=seed,
        warm_up=warm_up,
        time_limit=time_limit,
        rank=rank,
        risk_tolerance=risk_tolerance,
    )
    output = Output(None if out is None else Path(out), traces, log)
    with Workers(jobs, scheduler) as workers, ProgressDisplay(visible=progress) as display:
        return Run(plan, output, workers, display).finish()


class Run:
    """One comparison under way.

    Args:
        plan: What to run.
        output: Where the results go.
        workers: Who plays.
        display: Where progress is shown.
        known: Results that another run has found already, by agent. These are not played.
        runs_to_go: How many such runs there are from this one on, for the estimate of time.
    """

    def __init__(
        self,
        plan: Plan,
        output: Output,
        workers: Workers,
        display: ProgressDisplay,
        known: Mapping[str, AgentResult] | None = None,
        runs_to_go: int = 1,
    ) -> None:
        if output.log and PublicFacts(plan.scenario).rates != YES_OR_NO:
            raise InputError("log: evgym track reads yes or no, and this scenario has other rates.")
        self._plan, self._output = plan, output
        self._workers, self._display = workers, display
        self._known, self._runs_to_go = known or {}, runs_to_go
        self._left_out: dict[str, str] = {}
        self._failures: dict[str, Outcome] = {}

    def finish(self, on_batch: Callable[[Outcome], object] = lambda _: None) -> Comparison:
        """Play the episodes that the folder does not hold yet, and write the results.

        Args:
            on_batch: Called with each batch of episodes as it finishes.
        """
        plan, folder, settings = self._plan, self._output.folder, self._plan.settings()
        if folder is not None:
            check_folder(folder, settings)
        self._facts = compile_world(plan.scenario)
        ready = self._prepare()
        with EpisodeStore(folder, settings) as store:
            schedules = [Schedule(plan, self._output, x, store) for x in ready]
            self._announce(schedules)
            self._replay(schedules, store)
            episodes = self._play(schedules, store, on_batch)
            total = sum(x.remaining for x in schedules)
            for _ in self._display.track(episodes, total, "Running episodes"):
                pass
            comparison = self._gather(schedules, store)
            if folder is not None:
                write = exports.write_comparison if self._output.pages else stored.write_scores
                write(comparison, folder)
        return comparison

    def _prepare(self) -> list[Prepared]:
        plan = self._plan
        if not self._workers.count:
            self._display.note("Waiting for a worker to join the Dask scheduler.")
        tasks = [
            Task(plan.scenario, entrant, plan.seeds, plan.warm_up, self._output.traces)
            for entrant in plan.entrants
            if entrant.name not in self._known
        ]
        results = self._workers.attempt(prepare, families(tasks), plan.care_of)
        coming = (x for result in results for x in _prepared(result))
        tracked = self._display.track(coming, len(tasks), "Tuning and compiling agents")
        by_name = {x.entrant.name: x for x in tracked}
        ready = []
        for name in (task.entrant.name for task in tasks):
            found = by_name[name]
            if found.failure is not None:
                self._failures[name] = Outcome(name, plan.seeds, failure=found.failure)
            elif found.unfit is None:
                ready.append(found)
            elif plan.chosen:
                raise InputError(f"{name} cannot run here: {found.unfit}")
            else:
                self._left_out[name] = found.unfit
        return ready

    def _announce(self, schedules: list[Schedule]) -> None:
        note = self._display.note
        for name in (x.ready.entrant.name for x in schedules if x.ready.mixes_rows):
            note(f"{name} plays one episode at a time: its act_batch lets rows affect one another.")
        if saved := sum(x.saved for x in schedules):
            note(f"Going on from {counted(saved, 'episode')} in {self._output.folder}.")
        seconds, text = estimate.estimate(schedules, self._workers.count, self._runs_to_go)
        if seconds >= estimate.WORTH_A_WARNING_SECONDS:  # even where progress is not shown
            logging.getLogger("evgym").warning(text)
        elif seconds >= estimate.WORTH_SAYING_SECONDS:
            note(text)

    def _replay(self, schedules: list[Schedule], store: EpisodeStore) -> None:
        """Play a saved batch again: users' code may read files that no fingerprint covers."""
        own_world = bool(self._plan.scenario.behaviour.code)
        tasks = [
            dataclasses.replace(x.last_saved, traces=False, log=False)
            for x in schedules
            if x.last_saved is not None and (own_world or x.ready.entrant.built_in is None)
        ]
        replayed = self._outcomes(iter(tasks))
        for outcome in self._display.track(replayed, len(tasks), "Replaying saved episodes"):
            if difference := first_difference(outcome, store):
                raise InputError(
                    f"{self._output.folder} holds episodes of {outcome.name} that do not come "
                    f"again: {difference}. A file that your code reads may have changed, or its "
                    "random numbers are not seeded. Choose another folder with --out, or delete "
                    "this one."
                )

    def _outcomes(self, tasks: Iterator[Task]) -> Iterator[Outcome]:
        for result in self._workers.attempt(play, tasks, self._plan.care_of):
            yield Outcome.failed(result.task, result.reason) if isinstance(result, Lost) else result

    def _play(
        self, schedules: list[Schedule], store: EpisodeStore, on_batch: Callable[[Outcome], object]
    ) -> Iterator[int]:
        """Yield each seed once its episode is saved."""
        for outcome in self._outcomes(self._tasks(schedules)):
            if outcome.failure is None:
                self._write_slots(outcome)
                store.add(outcome.name, outcome.seeds, outcome.records)
                on_batch(outcome)
                yield from outcome.seeds
            # The lowest seed is reported, so that the message is the same with any number of jobs.
            elif outcome.seeds[0] <= self._failures.get(outcome.name, outcome).seeds[0]:
                self._failures[outcome.name] = outcome

    def _tasks(self, schedules: list[Schedule]) -> Iterator[Task]:
        # The longest batches start first, so that all workers end at about the same time.
        for schedule in sorted(schedules, key=lambda x: -x.ready.batch * x.ready.seconds):
            for task in schedule.missing():
                if task.entrant.name in self._failures:
                    break
                yield task

    def _write_slots(self, outcome: Outcome) -> None:
        folder = self._output.folder
        for seed, trace in zip(outcome.seeds, outcome.traces, strict=False):
            assert folder is not None
            if self._output.traces:
                slot_files.write_trace(folder, outcome.name, seed, trace, self._facts)
            if trace.prices is not None:
                slot_files.write_log(folder, outcome.name, trace, self._facts)

    def _gather(self, schedules: list[Schedule], store: EpisodeStore) -> Comparison:
        plan, facts = self._plan, self._facts
        # Copied, because a comparison adds its own `gap_share` to the metrics.
        found = {
            name: dataclasses.replace(
                x, metrics={k: v for k, v in x.metrics.items() if k != "gap_share"}
            )
            for name, x in self._known.items()
        }
        for schedule in schedules:
            if (entrant := schedule.ready.entrant).name not in self._failures:
                records = store.records(entrant.name, schedule.seeds)
                found[entrant.name] = AgentResult.gather(
                    records, facts, reference=entrant.reference
                )
        names = [entrant.name for entrant in plan.entrants]
        return Comparison(
            scenario=plan.scenario,
            facts=facts,
            seeds=plan.seeds,
            warm_up=plan.warm_up,
            agents={name: found[name] for name in names if name in found},
            left_out=self._left_out,
            failed={x: str(self._failures[x].failure) for x in names if x in self._failures},
            command=plan.command,
            folder=self._output.folder,
            rank=plan.rank,
            risk_tolerance=plan.risk_tolerance,
        )


def _prepared(result: list[Prepared] | Lost) -> list[Prepared]:
    if isinstance(result, Lost):
        return [Prepared(task.entrant, failure=result.reason) for task in result.task]
    return result
