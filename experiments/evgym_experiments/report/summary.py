"""What the short table says, apart from how a terminal or a notebook draws it."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from evgym_experiments.report import findings, notes, wording
from evgym_experiments.report.wording import Column, printable
from evgym_experiments.results.scores import Scores, SweepScores

# Fewer slots than this without a safe price are a detail, which the report has.
_NOTABLE_SHARE = 0.01


@dataclass(frozen=True)
class Summary:
    """A comparison or a sweep in brief. All of its text is printable, and none is markup.

    Attributes:
        name: The scenario's.
        setting: The run's size.
        finding: The first finding.
        labels: Each row's agent, with its name as shown.
        group_ends: The agents after which the verdict changes.
        tables: Columns that belong together.
        notes: The small print.
        failures: A line for each agent that failed.
    """

    name: str
    setting: str
    finding: str
    labels: dict[str, str]
    group_ends: set[str]
    tables: list[list[Column]]
    notes: list[str]
    failures: list[str]


def comparison_summary(comparison: Scores) -> Summary:
    """The verdicts and returns, and then the other figures that most people look for."""
    order, verdicts = comparison.order, comparison.verdicts
    pairs = itertools.pairwise(order if comparison.rank == "safe" else [])
    return Summary(
        name=printable(comparison.scenario.name),
        setting=wording.setting_line(comparison),
        finding=printable(findings.first_finding(comparison)),
        labels={name: wording.label(comparison, name) for name in order},
        group_ends={name for name, after in pairs if verdicts[name] != verdicts[after]},
        tables=_tables(comparison) if order else [],
        notes=list(_notes(comparison)) if order else [],
        failures=list(_failures(comparison)),
    )


def sweep_summary(sweep: SweepScores) -> Summary:
    """Return and overloads, with a column for each value."""
    runs, labels = sweep.comparisons, wording.sweep_labels(sweep)
    first = next(iter(runs.values()))

    def across(make: Callable[[Scores], Column]) -> Iterator[Column]:
        for value, run in runs.items():
            each = make(run)
            cells = {name: each.cells.get(name, (wording.MISSING, "")) for name in labels}
            yield Column(f"at {printable(value)}", f"{each.title}, {each.unit}", cells)

    tables = [list(across(lambda run: wording.column(run, "return"))), list(across(_marked_rate))]
    marks = ", ".join(f"{mark} {word}" for word, mark in wording.VERDICT_MARKS.items())
    return Summary(
        name=printable(first.scenario.name),
        setting=printable(f"over {sweep.key}"),
        finding=printable(findings.sweep_findings(sweep)[0]),
        labels=labels,
        group_ends=set(),
        tables=tables if labels else [],
        notes=[*notes.legend(first), f"Verdicts on ε: {marks}.", *_gaps(sweep)],
        failures=[line for x, run in runs.items() for line in _failures(run, f" at {x}")],
    )


def _tables(comparison: Scores) -> list[list[Column]]:
    safe = ["safe_share"] if comparison.safe_bound else []
    gap = ["gap_share"] if comparison.bound else []
    drivers = wording.unmet_metrics(comparison)[:1] + wording.delay_metrics(comparison)[:1]
    money = wording.measured(comparison, "welfare") or ["profit"]
    groups = (
        ["verdict", "return", *safe, "overload_multiple"],
        [*gap, *money, "price_paid", *(drivers or ["mean_price", "peak_kw"])],
    )
    return [[wording.column(comparison, x, compact=True) for x in group] for group in groups]


def _marked_rate(run: Scores) -> Column:
    rate = wording.column(run, "overload_rate")
    cells = {
        name: (f"{wording.VERDICT_MARKS[run.verdicts[name]]} {estimate:>{rate.widths[0]}}", "")
        for name, (estimate, _) in rate.cells.items()
    }
    return Column(rate.title, "%", cells)


def _notes(comparison: Scores) -> Iterator[str]:
    yield from notes.legend(comparison)
    yield from notes.welfare(comparison)
    yield from notes.yardsticks(comparison)
    yield from notes.undecided(comparison)
    yield from notes.infeasible(comparison, least=_NOTABLE_SHARE)
    if "planner" in comparison.agents and comparison.scenario.pricing != "household":
        yield "planner is made for --pricing household; here it must share its prices."


def _gaps(sweep: SweepScores) -> Iterator[str]:
    """Why an agent that was asked for, or that has a row, lacks figures."""
    named, shown = " --agents " in sweep.command, wording.sweep_labels(sweep)
    values: dict[str, dict[str, str]] = {}
    for value, run in sweep.comparisons.items():
        for name, reason in run.left_out.items():
            if named or name in shown:
                values.setdefault(name, {})[value] = reason
    for name, reasons in values.items():
        yield printable(
            f"Left out {name} at {wording.listed(reasons)}: {next(iter(reasons.values()))}"
        )


def _failures(comparison: Scores, where: str = "") -> Iterator[str]:
    return (printable(f"{name} failed{where}: {why}") for name, why in comparison.failed.items())
