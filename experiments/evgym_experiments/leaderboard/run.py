"""Running the leaderboard's comparisons, each in a folder from which a stopped run goes on."""

import dataclasses
import functools
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from evgym import InputError, PublicFacts, Scenario
from evgym.core.files import write_atomically
from evgym_agents.learned import shipped_seeds
from evgym_agents.registry import AGENTS
from evgym_experiments.comparison.run import Run
from evgym_experiments.leaderboard import full_page, page
from evgym_experiments.leaderboard.boards import BOARDS, Board
from evgym_experiments.leaderboard.standings import Standing, TrainingRun
from evgym_experiments.play.plan import make_plan
from evgym_experiments.play.schedule import Output
from evgym_experiments.play.store import check_folder
from evgym_experiments.play.workers import Workers
from evgym_experiments.report.progress import ProgressDisplay
from evgym_experiments.results.files import RESULTS_FILE
from evgym_experiments.results.scores import AgentResult, Scores
from evgym_experiments.results.stored import read_scores

PAGE_FILE = "results.md"

# The trained agents, with what `shipped_seeds` knows each by.
_POLICIES: dict[str, dict[str, bool]] = {"ppo-safe": {"safe": True}, "ppo": {}}
# These treat all households alike, so their results hold in every pricing mode.
_SAME_FOR_ALL = ("flat", "tou", "best-flat", "best-tou", "best-tou-safe", "hindsight")
_YARDSTICKS = ("best-flat", "hindsight", "oracle", "oracle-safe")


def make_leaderboard(
    out: str | os.PathLike[str],
    *,
    page_path: str | os.PathLike[str] | None = None,
    episodes: int = 200,
    seed: int = 1000,
    warm_up: int = 2,
    jobs: int | None = None,
    progress: bool = False,
    boards: Sequence[Board] = BOARDS,
    bound_episodes: int = 40,
) -> Path:
    """Run every table and its stress tests, and write the page and, beside it, the full tables.

    Args:
        out: A folder for each comparison's results. A run that was stopped goes on from it.
        page_path: The page to write; by default results.md in `out`. The full tables go to the
            same name with `-full`.
        episodes: How many for each agent in each table.
        seed: The first episode's seed.
        warm_up: Unscored episodes before each scored one, for the online learners' warm rows.
        jobs: Processes to use; the default is one a core.
        progress: Show progress on standard error.
        boards: The tables.
        bound_episodes: How many of the episodes `hindsight`, which is slow, plays in a stress test.

    Returns:
        The page's path.

    Raises:
        InputError: A setting is wrong, or a file that is no leaderboard would be overwritten.
    """
    path = Path(out) / PAGE_FILE if page_path is None else Path(page_path)
    full = path.parent / f"{path.stem}-full{path.suffix}"
    for each in (path, full):
        if each.exists() and not (each.is_file() and page.MARK.encode() in each.read_bytes()):
            raise InputError(
                f"{each} is not a leaderboard, and would be overwritten. Choose another page."
            )
    if min(episodes, bound_episodes) < 2 or warm_up < 1 or not boards:
        raise InputError("A leaderboard needs at least 2 episodes, 1 warm-up and 1 table.")
    with Workers(jobs) as workers, ProgressDisplay(visible=progress) as display:
        runner = _Runner(Path(out), episodes, bound_episodes, seed, workers, display)
        standings = [runner.standing(board, warm_up) for board in boards]
    write_atomically(full, full_page.render(standings, path.name))
    write_atomically(path, page.render(standings, full.name, bound_episodes))
    return path


@dataclass
class _Runner:
    out: Path
    episodes: int
    bound_episodes: int
    seed: int
    workers: Workers
    display: ProgressDisplay
    shared: dict[str, dict[str, AgentResult]] = field(default_factory=dict)

    def standing(self, board: Board, warm_up: int) -> Standing:
        world, folder = board.scenario, self.out / board.key
        same = self.shared.setdefault(world.override({"pricing": "uniform"}).fingerprint(), {})
        cold = self.compare(folder / "cold", world, None, known=same)
        same |= {name: x for name, x in cold.agents.items() if name in _SAME_FOR_ALL}
        yardsticks = {name: cold.agents[name] for name in _YARDSTICKS if name in cold.agents}
        runs = list(_training_runs(cold))
        policies = {
            x.label: functools.partial(AGENTS[x.agent].load(), training_seed=x.seed) for x in runs
        }
        played = yardsticks | {x.label: cold.agents[x.agent] for x in runs if x.shipped}
        rivals = [name for name in (*board.rivals, *_YARDSTICKS) if name in cold.agents]
        if cold.facts.has_sessions and "crf-plus" in rivals:
            rivals.remove("crf-plus")  # slow, and far behind where cars have deadlines
        return Standing(
            board=board,
            cold=cold,
            warm=self.compare(folder / "warm", world, board.warm, warm_up=warm_up)
            if board.warm
            else dataclasses.replace(cold, agents={}, warm_up=warm_up),
            runs=runs,
            seeds=self.compare(
                folder / "training-seeds", world, {x: x for x in yardsticks} | policies, played
            ),
            stressed=[
                (
                    x,
                    self.compare(
                        folder / x.key, x.scenario, rivals, bound_episodes=self.bound_episodes
                    ),
                )
                for x in board.stresses
            ],
        )

    def compare(
        self,
        folder: Path,
        world: Scenario,
        agents: Any,
        known: Mapping[str, AgentResult] | None = None,
        warm_up: int = 0,
        bound_episodes: int | None = None,
    ) -> Scores:
        """One comparison, in which agents that do not fit are left out and `known` not played."""
        options: dict[str, Any] = {"episodes": self.episodes, "seed": self.seed, "warm_up": warm_up}
        plan = make_plan(world, {}, agents, time_limit=0, **options)
        plan = dataclasses.replace(plan, chosen=False, bound_episodes=bound_episodes)
        check_folder(folder, plan.settings())
        if (folder / RESULTS_FILE).is_file():
            done = read_scores(folder)
            if (
                isinstance(done, Scores)
                and not done.failed
                and _has_the_bound(done, bound_episodes)
            ):
                return done
        self.display.note(f"Running {folder}")
        output = Output(folder, pages=False)
        result = Run(plan, output, self.workers, self.display, known).finish()
        for name, reason in result.failed.items():
            raise RuntimeError(f"{name} failed in {folder}: {reason}")
        return result


def _has_the_bound(done: Scores, episodes: int | None) -> bool:
    """A folder's settings leave out how many episodes the bound plays."""
    bound = done.agents.get("hindsight")
    return bound is None or len(bound.episodes["return"]) == len(done.seeds[:episodes])


def _training_runs(cold: Scores) -> Iterator[TrainingRun]:
    facts: PublicFacts = cold.facts
    for name, kind in _POLICIES.items():
        if name in cold.agents:
            make = AGENTS[name].load()
            shipped = make(facts).training["seed"]
            for seed in shipped_seeds(facts, **kind):
                yield TrainingRun(name, seed, seed == shipped, make(facts, seed).training)
