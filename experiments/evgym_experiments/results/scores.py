"""The results of a comparison."""

import functools
import importlib.metadata
import math
import platform
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import evgym
from evgym import InputError
from evgym_experiments.results import evening
from evgym_experiments.results.intervals import Interval, mean_interval, ratio_interval
from evgym_experiments.results.metrics import summarise
from evgym_experiments.results.records import METRICS
from evgym_experiments.results.verdicts import TOLERANCE, Judgement, Verdict, judge

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
BASELINE = "best-flat"
RANKS = ("safe", "return")
_BOUNDS = ("hindsight", "oracle")
_SAFE_BOUNDS = ("oracle-safe", "hindsight")
_BEST_FIRST = ("kept", "undecided", "broken")


def current_versions() -> dict[str, str]:
    """The versions that results can depend on."""
    libraries = ("gymnasium", "numpy", "numba", "scipy")
    found = {name: importlib.metadata.version(name) for name in libraries}
    return {"evgym": evgym.__version__, "python": platform.python_version(), **found}


def check_rank(rank: str) -> str:
    """The order of a table, if it is one of `RANKS`.

    Raises:
        InputError: It is not.
    """
    if rank not in RANKS:
        raise InputError(f"rank: must be {' or '.join(RANKS)}, but is {rank!r}.")
    return rank


@dataclass(frozen=True)
class AgentResult:
    """One agent's results.

    Attributes:
        reference: Whether it sees hidden state or is tuned on the simulator.
        metrics: Each metric's mean over the episodes, with its 95% interval.
        episodes: Each metric's value in each episode, in the order of the seeds. A slow bound may
            have played only the first of them.
        series: Means over the episodes, through the day and over time, for the report. An
            evening's bookings are those of the first episode.
    """

    reference: bool
    metrics: dict[str, Interval]
    episodes: dict[str, np.ndarray]
    series: dict[str, np.ndarray]

    @classmethod
    def gather(
        cls, records: Iterable[dict[str, Any]], facts: evgym.PublicFacts, *, reference: bool
    ) -> "AgentResult":
        """Fold in the records one at a time, keeping only the metrics of each."""
        rows = []
        totals: dict[str, np.ndarray] = {}
        first: dict[str, np.ndarray] = {}
        for record in records:
            rows.append(np.array([record["metrics"].get(key, math.nan) for key in METRICS]))
            for key, values in record["series"].items():
                if key in evening.SERIES:
                    first.setdefault(key, np.array(values, float))
                else:
                    totals[key] = totals.get(key, 0.0) + np.array(values)
        episodes = dict(zip(METRICS, np.array(rows).T, strict=True))
        series = {key: total / len(rows) for key, total in totals.items()} | first
        return cls(reference, summarise(episodes, facts), episodes, series)


@dataclass(frozen=True, repr=False)
class Scores:
    """Agents' results on the same seeds of one scenario.

    Attributes:
        scenario: The scenario, with its overrides.
        facts: Its public facts.
        seeds: One an episode.
        warm_up: Unscored episodes that online learners had before each scored one.
        agents: The results of those that finished, by name.
        left_out: Why each agent that does not fit the scenario was not run.
        failed: What went wrong with each that did not finish.
        command: A command that repeats the comparison.
        folder: Where the results are saved, if they are.
        versions: Those of evgym, Python and the libraries that made the results.
        rank: How tables are ordered: "safe" as `safe_ranking`, or "return" as `ranking`.
        risk_tolerance: How far above ε, as a share of it, a rate still counts as keeping it.
    """

    scenario: evgym.Scenario
    facts: evgym.PublicFacts
    seeds: range
    warm_up: int
    agents: dict[str, AgentResult]
    left_out: dict[str, str]
    failed: dict[str, str]
    command: str
    folder: Path | None = None
    versions: dict[str, str] = field(default_factory=current_versions)
    rank: str = "safe"
    risk_tolerance: float = TOLERANCE

    def __post_init__(self) -> None:
        if (bound := self.bound) is not None:
            for name, agent in self.agents.items():
                own, best, baseline = self._paired("return", name, bound, BASELINE)
                agent.metrics["gap_share"] = ratio_interval(own - baseline, best - baseline)

    @functools.cached_property
    def judgements(self) -> dict[str, Judgement]:
        """Each agent's verdict on ε, with its grounds."""
        return {
            name: judge(agent.episodes["overload_rate"], self.facts, self.risk_tolerance)
            for name, agent in self.agents.items()
        }

    @property
    def verdicts(self) -> dict[str, Verdict]:
        """For each agent, whether ε was `kept`, `broken` or is `undecided`."""
        return {name: judgement.verdict for name, judgement in self.judgements.items()}

    @property
    def ranking(self) -> list[str]:
        """The agents by mean return, best first."""
        return sorted(self.agents, key=lambda name: -self.agents[name].metrics["return"].mean)

    @property
    def safe_ranking(self) -> list[str]:
        """Those that kept ε, then the undecided, then those that broke it; each by return."""
        verdicts = self.verdicts
        return sorted(self.ranking, key=lambda name: _BEST_FIRST.index(verdicts[name]))

    @property
    def order(self) -> list[str]:
        """The agents as tables and charts list them."""
        return self.safe_ranking if self.rank == "safe" else self.ranking

    @property
    def safe_winner(self) -> str | None:
        """The agent that earns most of those that kept ε, references aside."""
        kept = (name for name in self.ranking if self.verdicts[name] == "kept")
        return next((name for name in kept if not self.agents[name].reference), None)

    @property
    def safe_bound(self) -> str | None:
        """The reference that `safe_shares` are measured against, which keeps ε itself.

        In a short run it is enough that its own rate is within the tolerance.
        """
        for name in _SAFE_BOUNDS:
            if name in self.agents and self.agents[name].reference:
                found = self.judgements[name]
                safe = found.verdict != "broken" and found.multiple <= 1 + self.risk_tolerance
                if safe and self.agents[name].metrics["return"].mean > 0:
                    return name
        return None

    @property
    def safe_shares(self) -> dict[str, Interval]:
        """Return as a share of `safe_bound`'s, for each agent that did not break ε."""
        if (bound := self.safe_bound) is None:
            return {}
        names = (name for name, verdict in self.verdicts.items() if verdict != "broken")
        return {name: ratio_interval(*self._paired("return", name, bound)) for name in names}

    @property
    def bound(self) -> str | None:
        """The reference that `gap_share` is measured towards, if it clearly beat `best-flat`."""
        references = [name for name, agent in self.agents.items() if agent.reference]
        bound = next((name for name in _BOUNDS if name in references), None)
        if bound is None or BASELINE not in references:
            return None
        gap = self.difference(bound, BASELINE)
        return None if gap.mean <= 0 or gap.low <= 0 else bound

    def difference(self, first: str, second: str, metric: str = "return") -> Interval:
        """The first agent's metric less the second's, paired by seed."""
        return mean_interval(np.subtract(*self._paired(metric, first, second)))

    def rows(self) -> Iterator[dict[str, Any]]:
        """Each agent's metrics in each episode."""
        for name, agent in self.agents.items():
            for index, seed in enumerate(self.seeds[: len(agent.episodes["return"])]):
                metrics = {key: float(values[index]) for key, values in agent.episodes.items()}
                yield {"agent": name, "seed": seed, **metrics}

    def to_frame(self) -> "pd.DataFrame":
        """`rows` as a DataFrame."""
        import pandas as pd

        return pd.DataFrame(self.rows())

    def to_dict(self) -> dict[str, Any]:
        """The summary that `evgym compare --json` prints."""
        ranking = self.ranking
        return {
            "format_version": FORMAT_VERSION,
            "agents": {
                name: {key: interval.to_dict() for key, interval in agent.metrics.items()}
                for name, agent in self.agents.items()
            },
            "ranking": ranking,
            "safe_ranking": self.safe_ranking,
            "verdicts": self.verdicts,
            "more_episodes": {
                name: x.more_episodes for name, x in self.judgements.items() if x.more_episodes
            },
            "safe_winner": self.safe_winner,
            "safe_bound": self.safe_bound,
            "safe_shares": {name: x.to_dict() for name, x in self.safe_shares.items()},
            "differences": {
                first: {x: self.difference(first, x).to_dict() for x in ranking if x != first}
                for first in ranking
            },
            "references": [name for name, agent in self.agents.items() if agent.reference],
            "bound": self.bound,
            "left_out": self.left_out,
            "failed": self.failed,
            "scenario": self.scenario.name,
            "scenario_fingerprint": self.scenario.fingerprint(),
            "risk": self.scenario.grid.risk,
            "risk_tolerance": self.risk_tolerance,
            "rank": self.rank,
            "seed": self.seeds.start,
            "episodes": len(self.seeds),
            "warm_up": self.warm_up,
            "command": self.command,
            "folder": None if self.folder is None else str(self.folder),
            "versions": self.versions,
        }

    def _paired(self, metric: str, *names: str) -> list[np.ndarray]:
        """Each agent's values in the episodes that all of them played."""
        values = [self._values(name, metric) for name in names]
        return [each[: min(map(len, values))] for each in values]

    def _values(self, name: str, metric: str) -> np.ndarray:
        if name not in self.agents:
            raise InputError(f"There are no results for {name!r}, only {', '.join(self.agents)}.")
        if metric not in METRICS:
            raise InputError(f"There is no metric {metric!r}. Give one of {', '.join(METRICS)}.")
        return self.agents[name].episodes[metric]


@dataclass(frozen=True, repr=False)
class SweepScores:
    """Comparisons that differ in one setting.

    Attributes:
        key: The setting.
        comparisons: One for each value, by the value as text.
        command: A command that repeats the sweep.
        folder: Where the results are saved, if they are.
    """

    key: str
    comparisons: Mapping[str, Scores]
    command: str
    folder: Path | None = None

    @property
    def names(self) -> list[str]:
        """Every agent that finished at any value, as they were given."""
        return list(dict.fromkeys(x for run in self.comparisons.values() for x in run.agents))

    @property
    def over_risk(self) -> bool:
        """Whether the setting is ε."""
        return self.key in ("risk", "grid.risk")

    def to_dict(self) -> dict[str, Any]:
        """The summary that `evgym compare --sweep ... --json` prints."""
        return {
            "format_version": FORMAT_VERSION,
            "sweep": self.key,
            "comparisons": {value: run.to_dict() for value, run in self.comparisons.items()},
            "command": self.command,
            "folder": None if self.folder is None else str(self.folder),
        }
