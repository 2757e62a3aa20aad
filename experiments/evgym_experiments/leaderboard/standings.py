"""Everything that was run for one table of the leaderboard, and how its pages name it."""

import dataclasses
from dataclasses import dataclass

from evgym import PublicFacts
from evgym_agents.learned import shipped_policy
from evgym_experiments.leaderboard.boards import Board, Stress
from evgym_experiments.report import marks, wording
from evgym_experiments.results.scores import Scores


@dataclass(frozen=True)
class TrainingRun:
    """One training seed's policy.

    Attributes:
        agent: The built-in agent that it is a seed of.
        seed: Which.
        shipped: Whether it is the one that runs under that agent's name.
        notes: The notes on its training.
    """

    agent: str
    seed: int
    shipped: bool
    notes: dict[str, str | int | float]

    @property
    def label(self) -> str:
        """The name under which it is compared."""
        return f"{self.agent}-seed-{self.seed}"


@dataclass(frozen=True)
class Standing:
    """One table's comparisons.

    Attributes:
        board: The table.
        cold: The default line-up.
        warm: The board's online learners after a warm-up.
        runs: The training seeds of its policies.
        seeds: Each of those, beside the references.
        stressed: Each stress test, with its results.
    """

    board: Board
    cold: Scores
    warm: Scores
    runs: list[TrainingRun]
    seeds: Scores
    stressed: list[tuple[Stress, Scores]]

    def ranking(self) -> Scores:
        """The line-up, with a second row for each learner that was warmed up."""
        warm = {f"{name}, warm": result for name, result in self.warm.agents.items()}
        return dataclasses.replace(self.cold, agents=self.cold.agents | warm)


def shown_name(results: Scores, label: str) -> str:
    """An agent's name as code, with what follows a comma, and any mark."""
    name, comma, state = label.partition(", ")
    mark = f" {marks.REFERENCE_MARK}" if results.agents[label].reference else ""
    mark += " (one price)" * (name == "ppo" and has_one_price_ppo(results))
    return f"`{name}`{comma}{state}{mark}"


def cell(results: Scores, metric: str, name: str) -> str:
    """One figure with its interval."""
    return " ".join(wording.column(results, metric, compact=True).cells[name]).strip()


def has_one_price_ppo(results: Scores) -> bool:
    """Whether prices may differ, but `ppo` is the policy that was trained to post one for all."""
    if results.scenario.pricing == "uniform":
        return False
    uniform = PublicFacts(results.scenario.override({"pricing": "uniform"}))
    return shipped_policy(results.facts).training == shipped_policy(uniform).training
