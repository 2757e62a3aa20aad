"""Numbers and verdicts as text, the same in the terminal and in the report."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from evgym import Scenario
from evgym.behaviours.waiting import Waiting
from evgym_experiments.report.marks import REFERENCE_MARK
from evgym_experiments.results.intervals import Interval
from evgym_experiments.results.scores import Scores, SweepScores

MISSING = "–"
VERDICT_MARKS = {"kept": "✓", "broken": "✗", "undecided": "?"}

_HEADINGS = {
    "verdict": ("verdict", "on ε"),
    "return": ("return", "{money}"),
    "profit": ("profit", "{money}"),
    "gap_share": ("gap closed", "%"),
    "safe_share": ("of safe best", "%"),
    "overload_multiple": ("overloads", "times ε"),
    "overload_rate": ("overload", "% of slots"),
    "overload_kwh": ("overload", "kWh"),
    "peak_kw": ("peak load", "kW"),
    "mean_price": ("mean price", "{money}/kWh"),
    "price_paid": ("price paid", "{money}/kWh"),
    "delivered_kwh": ("delivered", "kWh"),
    "unmet_share": ("unmet", "% of need"),
    "worst_tenth_unmet_share": ("worst tenth", "% unmet"),
    "delay_hours": ("delay", "hours"),
    "worst_tenth_delay_hours": ("worst tenth", "hours' delay"),
    "welfare": ("welfare", "{money}"),
    "delay_cost": ("cost of waiting", "{money}"),
    "priced_out_share": ("priced out", "% of slots"),
    "dimmed_share": ("dimmed", "% of slots"),
}


@dataclass(frozen=True)
class Column:
    """One metric of every agent, as a table shows it."""

    title: str
    unit: str
    cells: dict[str, tuple[str, str]]
    """Each agent's estimate, and its interval."""

    @property
    def widths(self) -> tuple[int, int]:
        """The characters in the longest estimate, and in the longest interval."""
        estimates, intervals = zip(*self.cells.values(), strict=True)
        return max(map(len, estimates)), max(map(len, intervals))


def printable(text: str) -> str:
    """A user's text on one line, with nothing in it that a terminal would obey."""
    return "".join(x if x.isprintable() else " " if x.isspace() else "?" for x in text)


def label(comparison: Scores, name: str) -> str:
    """An agent's name, marked if it is a reference."""
    return printable(name) + (f" {REFERENCE_MARK}" if comparison.agents[name].reference else "")


def sweep_labels(sweep: SweepScores) -> dict[str, str]:
    """Every agent that finished at any value, with its `label`."""
    return {name: label(run, name) for run in sweep.comparisons.values() for name in run.order}


def counted(count: int, noun: str) -> str:
    """For example "1 day" or "7 days"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[str]) -> str:
    """For example "a, b and c"."""
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def percent(share: float) -> str:
    """A share as a percentage with two or three figures, and no sign. Only zero reads "0"."""
    value = 100 * share
    if value == 0:
        return "0"
    return f"{value:.{max(0, min(1 - math.floor(math.log10(abs(value))), 5))}f}"


def decimals_for(intervals: Iterable[Interval]) -> int:
    """Decimal places that give the typical value three or four figures."""
    sizes = sorted(abs(x.mean) for x in intervals if math.isfinite(x.mean) and x.mean != 0)
    typical = sizes[len(sizes) // 2] if sizes else 100.0
    return 0 if typical >= 1000 else 1 if typical >= 10 else 2 if typical >= 1 else 3


def plus_minus(interval: Interval, decimals: int, scale: float = 1.0) -> tuple[str, str]:
    """An estimate, and the wider side of its interval unless that is below the last digit."""
    if math.isnan(interval.mean):
        return MISSING, ""
    half = max(interval.high - interval.mean, interval.mean - interval.low)
    error = f"±{scale * half:,.{decimals}f}" if scale * half >= 0.5 * 10**-decimals + 1e-12 else ""
    return f"{scale * interval.mean:z,.{decimals}f}", error


def percent_range(interval: Interval) -> tuple[str, str]:
    """A share and its interval, which need not be symmetric, as percentages."""
    if math.isnan(interval.mean):
        return MISSING, ""
    ends = "" if math.isnan(interval.low) else f"{percent(interval.low)}–{percent(interval.high)}"
    return percent(interval.mean), ends and f"({ends})"


def risk_text(comparison: Scores) -> str:
    """ε as a percentage."""
    return f"{100 * comparison.scenario.grid.risk:g}%"


def multiple(value: float) -> str:
    """A multiple of ε, to about two figures."""
    decimals = 2 if value < 0.995 else 1 if value < 9.95 else 0
    return f"{value:,.{decimals}f}" if round(value, 2) else "0" if value == 0 else "0.01"


def money(comparison: Scores, interval: Interval) -> tuple[str, str]:
    """A return or a difference of two, with the decimals of the comparison's table."""
    returns = (agent.metrics["return"] for agent in comparison.agents.values())
    return plus_minus(interval, decimals_for(returns))


def limit_text(comparison: Scores) -> str:
    """What an overloaded slot breaks."""
    if on_feeder(comparison):
        return "a limit of the network (a home's voltage, a cable's current or the transformer)"
    return f"the {comparison.scenario.grid.limit_kw:g} kW limit"


def on_feeder(comparison: Scores) -> bool:
    """Whether the limits are a network's, so that no one load marks them."""
    return comparison.facts.feeder is not None


def setting_line(comparison: Scores) -> str:
    """The run's size and rules in a line."""
    return setting_of(comparison.scenario, comparison.seeds, comparison.warm_up)


def setting_of(scenario: Scenario, seeds: range, warm_ups: int) -> str:
    """The same for a run that has no results yet."""
    warm_up = f", after {counted(warm_ups, 'warm-up')}" if warm_ups else ""
    return (
        f"{counted(scenario.households, 'household')}, {', '.join(rules(scenario))}, "
        f"{counted(len(seeds), 'episode')} of {counted(scenario.days, 'day')} "
        f"from seed {seeds[0]}{warm_up}"
    )


def rules(scenario: Scenario) -> Iterator[str]:
    """How prices are posted, and each rule of the real world that is on."""
    if scenario.booking_hours:
        yield f"prices booked at plug-in from a {scenario.booking_hours} h list"
    else:
        hours = scenario.notice_slots * scenario.slot_hours
        yield f"{scenario.pricing} pricing" + f" with {hours:g} h notice" * bool(hours)
    if floor := scenario.tariff.price_floor:
        yield f"a price floor of {floor:.4g} {printable(scenario.currency)}"
    if scenario.grid.dimming_floor_kw is not None:
        yield f"dimming to {scenario.grid.dimming_floor_kw:g} kW"
    if isinstance(drivers := scenario.behaviour, Waiting):
        shares = scenario.vary.get("ignoring_share", [drivers.ignoring_share])
        if any(shares):
            yield f"{' to '.join(f'{100 * x:g}%' for x in shares)} of drivers ignoring prices"


def column(comparison: Scores, metric: str, *, compact: bool = False) -> Column:
    """A metric's title, unit and cells. `compact` gives the drivers' shares with a ±.

    Beside the metrics there are `verdict`, `overload_multiple` and `safe_share`.
    """
    currency = printable(comparison.scenario.currency)
    title, unit = _HEADINGS[metric]
    unit = unit.format(money=currency)
    cells: dict[str, tuple[str, str]]
    if metric == "verdict":
        cells = {name: (VERDICT_MARKS[x], x) for name, x in comparison.verdicts.items()}
        return Column(title, f"{unit} = {risk_text(comparison)}", cells)
    if metric == "overload_multiple":
        risk = comparison.scenario.grid.risk
        rates = {name: x.rate for name, x in comparison.judgements.items()}
        return Column(title, unit, {name: _times(x, risk) for name, x in rates.items()})
    intervals = _intervals(comparison, metric)
    if metric in ("gap_share", "safe_share"):
        cells = {name: _share_reached(x) for name, x in intervals.items()}
    elif compact and metric.endswith(("unmet_share", "priced_out_share", "dimmed_share")):
        cells = {name: plus_minus(x, 1, scale=100) for name, x in intervals.items()}
    elif unit.startswith("%"):
        cells = {name: percent_range(x) for name, x in intervals.items()}
    else:
        decimals = decimals_for(intervals.values())
        cells = {name: plus_minus(x, decimals) for name, x in intervals.items()}
    return Column(title, unit, cells)


def unmet_metrics(comparison: Scores) -> list[str]:
    """The metrics of unmet energy, where there can be any."""
    return ["unmet_share", "worst_tenth_unmet_share"] if comparison.facts.has_sessions else []


def delay_metrics(comparison: Scores) -> list[str]:
    """The metrics of delay, where they were measured."""
    return measured(comparison, "delay_hours", "worst_tenth_delay_hours")


def ledger_metrics(comparison: Scores) -> list[str]:
    """Welfare and what lies behind it, where they were measured."""
    return measured(comparison, "welfare", "delay_cost", "priced_out_share", "dimmed_share")


def measured(comparison: Scores, *metrics: str) -> list[str]:
    """Those of the metrics for which any agent has a figure."""
    agents = comparison.agents.values()
    return [x for x in metrics if any(not math.isnan(each.metrics[x].mean) for each in agents)]


def _intervals(comparison: Scores, metric: str) -> dict[str, Interval]:
    found = {
        name: x.metrics[metric] for name, x in comparison.agents.items() if metric in x.metrics
    }
    if metric == "safe_share":
        found = comparison.safe_shares
    elif metric == "gap_share" and comparison.bound and comparison.rank == "safe":
        verdicts = comparison.verdicts
        if verdicts[comparison.bound] == "broken":  # no yardstick for one that keeps ε
            found = {name: x for name, x in found.items() if verdicts[name] == "broken"}
    return {name: found.get(name, Interval(math.nan)) for name in comparison.agents}


def _share_reached(share: Interval) -> tuple[str, str]:
    """How far below zero a share is says nothing that the return beside it does not."""
    return ("none", "") if share.mean < -0.005 else plus_minus(share, 0, scale=100)


def _times(rate: Interval, risk: float) -> tuple[str, str]:
    low = "0" if rate.low / risk < 0.005 else multiple(rate.low / risk)
    ends = "" if math.isnan(rate.low) else f"({low}–{multiple(rate.high / risk)})"
    return f"{multiple(rate.mean / risk)}×", ends
