"""Running a search for capacity: each step is a comparison of one agent, in a folder of its own."""

import dataclasses
import math
import os
from pathlib import Path
from typing import Any

from evgym import InputError, PublicFacts
from evgym.core.files import write_atomically
from evgym.scenario import ScenarioSource
from evgym_experiments.comparison.run import Run
from evgym_experiments.play import store
from evgym_experiments.play.entrants import Agents, Entrant
from evgym_experiments.play.plan import DEFAULT_TIME_LIMIT, Plan, make_plan
from evgym_experiments.play.schedule import Output
from evgym_experiments.play.workers import Workers
from evgym_experiments.report.progress import ProgressDisplay
from evgym_experiments.results import files
from evgym_experiments.results.scores import Scores
from evgym_experiments.results.stored import read_scores
from evgym_experiments.results.verdicts import TOLERANCE, fewest_episodes
from evgym_experiments.sizing.result import Capacity
from evgym_experiments.sizing.search import Grade, find_turn, grade, ladder

# A tuned reference would be tuned anew at every step, so it plays only if it is named.
_DEFAULT_AGENTS = ("flat", "tou", "day-ahead", "booking", "ppo-safe")
_REACH = 50


class _AgentFailedError(Exception):
    """An agent raised, crashed or hung, so that nothing is known of its capacity."""


def capacity(
    scenario: ScenarioSource = "town",
    agents: Agents = None,
    *,
    find: str = "limit_kw",
    between: tuple[float, float] | None = None,
    episodes: int | None = None,
    seed: int = 0,
    warm_up: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
    time_limit: float = DEFAULT_TIME_LIMIT,
    risk_tolerance: float = TOLERANCE,
    **overrides: Any,
) -> Capacity:
    """Find where each agent keeps ε with at most 1% of the energy unmet, as `evgym capacity` does.

    `find` is "limit_kw", for the smallest transformer, or "households", for the most EVs on the
    scenario's own transformer, base load and costs. `between` is the lowest and the highest value
    to try: by default, a factor of 50 either side of the scenario's. The default `agents` are those
    of `flat`, `tou`, `day-ahead`, `booking` and `ppo-safe` that fit. The rest is as in `compare`.

    Raises:
        InputError: As in `compare`; or the scenario is a feeder, or the episodes are too few.
    """
    options: dict[str, Any] = {"episodes": episodes, "seed": seed, "warm_up": warm_up}
    options |= {"time_limit": time_limit, "risk_tolerance": risk_tolerance}
    search = Search(scenario, overrides, agents, find, between, **options)
    with Workers(jobs, scheduler) as workers, ProgressDisplay(visible=progress) as display:
        return search.finish(None if out is None else Path(out), workers, display)


class Search:
    """A checked request, as to `capacity`. Two share a folder only if their `settings` agree."""

    def __init__(
        self,
        scenario: ScenarioSource,
        overrides: dict[str, Any],
        agents: Agents,
        find: str,
        between: Any,
        **options: Any,
    ) -> None:
        named = agents is not None
        plan = make_plan(scenario, overrides, agents if named else _DEFAULT_AGENTS, **options)
        self.plan, self._find = dataclasses.replace(plan, chosen=named), find
        world = plan.scenario
        if find not in ("limit_kw", "households"):
            raise InputError(f"find: must be limit_kw or households, but is {find!r}.")
        if world.feeder is not None:
            raise InputError(
                f"{world.name} is a feeder, which has no single limit to size, and whose homes are "
                "its network's. Use `evgym compare --sweep` on one of its settings."
            )
        if len(plan.seeds) < (fewest := fewest_episodes(PublicFacts(world), plan.risk_tolerance)):
            raise InputError(
                f"{len(plan.seeds)} episodes cannot show that ε is kept, even with no overload. "
                f"Give --episodes {fewest} or more."
            )
        self._start = world.grid.limit_kw if find == "limit_kw" else world.households
        reach = self._start / _REACH, self._start * _REACH
        self._rungs = _rungs(find, reach if between is None else between)
        flags = f" --find {find} --between {min(self._rungs):g},{max(self._rungs):g}"
        self._command = plan.command.replace("compare", "capacity", 1) + flags
        self.settings = self.plan.settings() | {"find": find}

    def finish(self, folder: Path | None, workers: Workers, display: ProgressDisplay) -> Capacity:
        """Search for each agent in turn, and write the results."""
        if folder is not None:
            store.check_folder(folder, self.settings)
        self._folder, self._workers, self._display = folder, workers, display
        result = Capacity(self._find, self.plan, self._command, folder)
        for entrant in self.plan.entrants:
            try:
                self._size(entrant, result)
            except _AgentFailedError as error:
                result.failed[entrant.name] = str(error)
        if folder is not None:
            from evgym_experiments.sizing.picture import capacity_picture

            store.claim_folder(folder, self.settings)
            self.plan.scenario.save(folder / files.SCENARIO_FILE)
            if result.agents:
                write_atomically(folder / files.PICTURE_FILE, capacity_picture(result))
            files.write_json(folder / files.CAPACITY_FILE, result.to_dict())
        return result

    def _size(self, entrant: Entrant, result: Capacity) -> None:
        name, runs, refusals = entrant.name, {}, {}

        def play(value: float) -> Grade:
            changes: dict[str, Any] = {self._find: value}
            if self._find == "households":  # or the grid would scale along
                changes["grid"] = self.plan.scenario.grid
            try:
                world = self.plan.scenario.override(changes)
            except InputError as error:
                refusals[value] = str(error)
                return Grade.REFUSED
            step = dataclasses.replace(self.plan, scenario=world, entrants=[entrant], chosen=False)
            run = self._compare(step, value)
            if name in run.failed:
                raise _AgentFailedError(f"at {result.amount(value)}, {run.failed[name]}")
            if name in run.left_out:
                refusals[value] = run.left_out[name]
            else:
                runs[value] = run
                self._display.note(f"{name} at {result.amount(value)}: ε {run.verdicts[name]}")
            return grade(run, name)

        turn = find_turn(self._rungs, self._start, play)
        if runs:
            result.agents[name], result.runs[name], result.refusals[name] = turn, runs, refusals
        else:
            result.left_out[name] = next(iter(refusals.values()))

    def _compare(self, step: Plan, value: float) -> Scores:
        (entrant,), quiet = step.entrants, ProgressDisplay(visible=False)
        if self._folder is None:
            return Run(step, Output(), self._workers, quiet).finish()
        inner = self._folder / files.file_stem(entrant.name)
        inner = files.value_folder(inner, self._find, f"{value:g}")
        # Users' code goes through `Run` even so, which checks that its episodes come again.
        ours = entrant.built_in is not None and not step.scenario.behaviour.code
        if ours and (inner / files.RESULTS_FILE).is_file():
            store.check_folder(inner, step.settings())
            if isinstance(done := read_scores(inner), Scores) and not done.failed:
                return dataclasses.replace(done, risk_tolerance=step.risk_tolerance)
        run = Run(step, Output(inner, pages=False), self._workers, quiet).finish()
        # Not sooner, or a mistyped agent would leave the folder closed to the mended command.
        store.claim_folder(self._folder, self.settings)
        return run


def _rungs(find: str, between: Any) -> list[float]:
    """The values that may be tried, from the hardest to the easiest."""
    try:
        low, high = map(float, between)
    except (TypeError, ValueError):
        low = high = math.nan
    rungs = ladder(low, high) if 0 < low < high < math.inf else []
    if find == "households":
        rungs = [int(x) for x in rungs[::-1] if x.is_integer()]
    if len(rungs) < 2:
        raise InputError(f"between: give the lowest and the highest {find} to try, such as 20,60.")
    return rungs
