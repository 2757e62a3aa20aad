"""What a search for capacity found, as figures and in words."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from evgym_experiments.play.plan import Plan
from evgym_experiments.report import marks, notebook, table, wording
from evgym_experiments.report.summary import Summary
from evgym_experiments.report.wording import MISSING, Column, listed, printable
from evgym_experiments.results.scores import Scores, current_versions
from evgym_experiments.sizing.search import MOST_UNMET, Grade, Turn

FORMAT_VERSION = 1
_METRICS = ("welfare", "return", "overload_rate", "unmet_share")


@dataclass(frozen=True, repr=False)
class Capacity:
    """Each agent's smallest transformer, or most EVs. Printing it shows the table.

    Attributes:
        find: "limit_kw" or "households".
        plan: The scenario as given, the agents and the seeds.
        command: A command that repeats the search.
        folder: Where the results are saved, if they are.
        agents: Each one's answer as `value`, which is None if it has none, with `low` and `high`.
        runs: For each agent, the comparison at each value that it played.
        refusals: For each agent, why it did not play the other values that were tried.
        left_out: Why each agent that played no value was not run.
        failed: What went wrong with each that did not finish.
    """

    find: str
    plan: Plan
    command: str
    folder: Path | None = None
    agents: dict[str, Turn] = field(default_factory=dict)
    runs: dict[str, dict[float, Scores]] = field(default_factory=dict)
    refusals: dict[str, dict[float, str]] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)

    @property
    def answers(self) -> dict[str, float]:
        """The agents that have an answer, from the best."""
        found = {name: x.value for name, x in self.agents.items() if x.value is not None}
        return dict(sorted(found.items(), key=lambda x: x[1], reverse=self.find == "households"))

    @property
    def finding(self) -> str:
        """The answers in a sentence."""
        if not self.answers:
            return "No agent has an answer." if self.agents else "No agent finished."
        (best, value), *others = self.answers.items()
        opening, verb = f"{best} carries this street on {value:g} kW", "needs"
        if self.find == "households":
            limit_kw = self.plan.scenario.grid.limit_kw
            opening, verb = f"On {limit_kw:g} kW, {best} carries {self.amount(value)}", "carries"
        rest = [f"{name} {verb} {x:g}" for name, x in others]
        return f"{opening}, where {listed(rest)}." if rest else f"{opening}."

    def amount(self, value: float) -> str:
        """A value with its unit."""
        return f"{value:g} kW" if self.find == "limit_kw" else wording.counted(int(value), "EV")

    def notes(self, name: str) -> Iterator[str]:
        """Why an agent has no answer, or what qualifies the one that it has."""
        grades, refusals = self.agents[name].grades, self.refusals[name]
        played = [x for x in grades if x not in refusals]
        met = [x for x in played if grades[x] >= Grade.MET]
        if refusals:
            at = listed(map(self.amount, sorted(refusals)))
            yield f"{name} cannot play at {at}: {next(iter(refusals.values()))}"
        if not met:
            run = self.runs[name][played[-1]]
            unmet = wording.percent(run.agents[name].metrics["unmet_share"].mean)
            yield (
                f"{name} has no answer in range: even at {self.amount(played[-1])}, ε is "
                f"{run.verdicts[name]}{f' with {unmet}% unmet' * run.facts.has_sessions}."
            )
            return
        if name not in self.answers:
            yield f"{name} has no answer in range: it meets the goal even at {self.amount(met[0])}."
        if lapses := [x for x in played[played.index(met[0]) :] if x not in met]:
            at = listed(map(self.amount, lapses))
            yield f"{name}'s verdict does not move one way: it misses the goal again at {at}."

    def to_dict(self) -> dict[str, Any]:
        """The summary that `evgym capacity --json` prints."""
        return {
            "format_version": FORMAT_VERSION,
            "find": self.find,
            "finding": self.finding,
            "agents": {name: self._agent_dict(name) for name in self.answers | self.agents},
            "left_out": self.left_out,
            "failed": self.failed,
            "scenario": self.plan.scenario.name,
            "command": self.command,
            "folder": None if self.folder is None else str(self.folder),
            "versions": current_versions(),
        }

    def summary(self) -> Summary:
        """What the table says."""
        scenario, names = self.plan.scenario, list(self.answers | self.agents)
        tables, small_print = [], [note for name in names for note in self.notes(name)]
        if names:
            cells = {name: self._cell(self.agents[name]) for name in names}
            title, unit = ("transformer", "kW") if self.find == "limit_kw" else ("most", "EVs")
            run = next(iter(self.runs[names[0]].values()))
            metrics = [*(wording.measured(run, "welfare") or ["return"]), "overload_multiple"]
            metrics += wording.unmet_metrics(run)[:1]
            tables = [[Column(title, unit, cells), *(self._column(run, x) for x in metrics)]]
        if self.plan.chosen or not names:
            small_print += [f"Left out {name}: {why}" for name, why in self.left_out.items()]
        small_print.append(
            f"The goal is overloads in at most ε = {100 * scenario.grid.risk:g}% of slots, and at "
            f"most {MOST_UNMET:.0%} of the energy unmet. A range runs from a value that is shown "
            "to miss it to one that is shown to meet it, in 95% intervals."
        )
        small_print += [marks.REFERENCE_NOTE] * any(x.reference for x in self.plan.entrants)
        return Summary(
            name=printable(scenario.name),
            setting=wording.setting_of(scenario, self.plan.seeds, self.plan.warm_up),
            finding=printable(self.finding),
            labels={x: wording.label(next(iter(self.runs[x].values())), x) for x in names},
            group_ends=set(),
            tables=tables,
            notes=list(map(printable, small_print)),
            failures=[printable(f"{name} failed {why}") for name, why in self.failed.items()],
        )

    def __repr__(self) -> str:
        return table.as_text(table.summary_view(self.summary()))

    def _repr_html_(self) -> str:
        return notebook.as_html(self.summary())

    def _cell(self, turn: Turn) -> tuple[str, str]:
        value, low, high = (
            "?" if x is None else f"{x:g}" for x in (turn.value, turn.low, turn.high)
        )
        return (MISSING, "") if turn.value is None else (value, f"({low}–{high})")

    def _column(self, example: Scores, metric: str) -> Column:
        """A metric at each agent's own answer."""
        cells = dict.fromkeys(self.agents, (MISSING, ""))
        for name, value in self.answers.items():
            cells |= wording.column(self.runs[name][value], metric, compact=True).cells
        heading = wording.column(example, metric)
        return Column(heading.title, heading.unit, cells)

    def _agent_dict(self, name: str) -> dict[str, Any]:
        turn, runs = self.agents[name], self.runs[name]
        tried = {
            value: {key: run.agents[name].metrics[key].to_dict() for key in _METRICS}
            for value, run in sorted(runs.items())
        }
        return {
            **{self.find: turn.value, "low": turn.low, "high": turn.high},
            **(dict.fromkeys(_METRICS) if turn.value is None else tried[turn.value]),
            "notes": list(self.notes(name)),
            "tried": [{self.find: x, "verdict": runs[x].verdicts[name], **tried[x]} for x in tried],
        }
