"""The report's opening: what was found, in plain sentences."""

import math
from collections.abc import Iterator

import numpy as np

from evgym_experiments.report import wording
from evgym_experiments.report.caveats import caveats
from evgym_experiments.report.wording import listed, percent
from evgym_experiments.results.locations import near_and_far
from evgym_experiments.results.scores import BASELINE, Scores, SweepScores

_SAFE_BOUNDS = {"oracle-safe": "the safe optimum", "hindsight": "the upper bound"}


def first_finding(comparison: Scores) -> str:
    """Who earns most while keeping ε, what breaking it would earn, and what the drivers pay."""
    if not comparison.agents:
        return "No agent finished."
    best = _kept(comparison)[:1]
    if comparison.rank == "return":
        sentences = [*_highest_return(comparison), next(_promise(comparison))]
    elif best:
        sentences = [*_promise(comparison), *_temptation(comparison, best[0])]
    else:
        sentences = [*_promise(comparison), *_highest_return(comparison)]
    return " ".join([*sentences, *caveats(comparison, leader(comparison))])


def comparison_findings(comparison: Scores) -> list[str]:
    """A few sentences on the winner, its lead, its risk and its drivers."""
    failed = [f"{listed(comparison.failed)} failed: see below."] if comparison.failed else []
    if not comparison.agents:
        return [first_finding(comparison), *failed]
    best, kept = leader(comparison), _kept(comparison)
    rivals = _runner_up(comparison, kept) if kept[:1] == [best] else ()
    paragraphs = (
        [*rivals, *_gap(comparison, best)],
        _risk(comparison, best),
        _drivers(comparison, best),
        _far_end(comparison, best),
    )
    return [first_finding(comparison), *filter(None, map(" ".join, paragraphs)), *failed]


def sweep_findings(sweep: SweepScores) -> list[str]:
    """Whether the winner and the ranking survive the sweep."""
    runs = {value: run for value, run in sweep.comparisons.items() if run.agents}
    if not runs:
        return ["No agent finished."]
    safe = {value: (_kept(run) or ["none shown"])[0] for value, run in runs.items()}
    richest = {value: contenders(run)[0] for value, run in runs.items()}
    sentences = [
        _winners(sweep.key, safe, "Highest return with ε kept")
        if any(map(_kept, runs.values()))
        else f"No agent is shown to keep ε at any {sweep.key}.",
        _winners(sweep.key, richest, "Highest return, ε aside"),
    ]
    if next(iter(runs.values())).rank == "return":
        sentences.reverse()
    if sweep.over_risk:
        sentences[0] = " ".join([sentences[0], *_price_of_safety(list(runs.values()))])
    if close := [value for value, run in runs.items() if _is_close(run, contenders(run))]:
        sentences.append(f"At {listed(close)} the two highest returns cannot be told apart.")
    if swaps := list(_reversals(list(runs.values()))):
        more = f", and {len(swaps) - 4} more" if len(swaps) > 4 else ""
        sentences.append(f"These pairs clearly change places: {'; '.join(swaps[:4])}{more}.")
    elif len(runs) > 1:
        sentences.append("No two agents clearly change places.")
    return sentences


def contenders(comparison: Scores) -> list[str]:
    """Those that see only observations, by return; or all, if there are only references."""
    ranking = comparison.ranking
    return [name for name in ranking if not comparison.agents[name].reference] or ranking


def leader(comparison: Scores) -> str:
    """The agent that the findings are about: the best that kept ε, or else the best by return."""
    kept = _kept(comparison) if comparison.rank == "safe" else []
    return (kept or contenders(comparison))[0]


def featured(comparison: Scores) -> list[str]:
    """The best flat price, the leader's richest rival unless it is far behind, and the leader."""
    first = leader(comparison)
    returns = {name: agent.metrics["return"].mean for name, agent in comparison.agents.items()}
    least = min(0.0, returns[first])
    rivals = [name for name in contenders(comparison) if name != first and returns[name] > least]
    return [x for x in dict.fromkeys([BASELINE, *rivals[:1], first]) if x in comparison.agents]


def _kept(comparison: Scores) -> list[str]:
    return _judged(comparison, "kept")


def _judged(comparison: Scores, verdict: str) -> list[str]:
    return [name for name in contenders(comparison) if comparison.verdicts[name] == verdict]


def _earned(comparison: Scores, name: str, *, unit: bool = True) -> str:
    amount = wording.money(comparison, comparison.agents[name].metrics["return"])[0]
    return f"{amount} {comparison.scenario.currency} an episode" if unit else amount


def _times(comparison: Scores, name: str) -> str:
    return f"{wording.multiple(comparison.judgements[name].multiple)} times ε"


def _promise(comparison: Scores) -> Iterator[str]:
    promise = f"overloads under ε = {wording.risk_text(comparison)} of slots"
    kept, names = _kept(comparison), contenders(comparison)
    open_cases = _judged(comparison, "undecided")
    if kept:
        best, share = kept[0], comparison.safe_shares.get(kept[0])
        bound, reached = comparison.safe_bound, ""
        if bound and bound != best and share and share.mean > 0:
            reached = f", {share.mean:.0%} of {_SAFE_BOUNDS[bound]} ({bound})"
        verb = "earns most while keeping" if len(names) > 1 else "keeps"
        yield f"{best} {verb} {promise}: {_earned(comparison, best)}{reached}."
        if _is_close(comparison, kept):
            yield f"{kept[1]} keeps ε too, and on these seeds the two cannot be told apart."
        open_cases = [x for x in open_cases if names.index(x) < names.index(best)]
    elif open_cases:
        yield f"This run is too short to show that any agent keeps {promise}."
    else:
        closest = min(names, key=lambda name: comparison.judgements[name].multiple)
        who = f"No agent keeps {promise}; {closest} comes closest,"
        alone = f"{closest} does not keep {promise}: it runs"
        yield f"{who if len(names) > 1 else alone} at {_times(comparison, closest)}."
    for name in open_cases[: len(comparison.seeds) > 1]:
        more = comparison.judgements[name].more_episodes
        need = f": about {wording.counted(more, 'more episode')} would tell" if more else ""
        yield f"{name} {'earns more, but ' if kept else ''}is undecided{need}."


def _temptation(comparison: Scores, best: str) -> Iterator[str]:
    for name in _judged(comparison, "broken")[:1]:
        earned = f"{_earned(comparison, name, unit=False)} at {_times(comparison, name)}"
        if comparison.difference(name, best).mean > 0:
            yield f"Breaking the promise, {name} earns {earned}."
        else:
            yield f"Breaking the promise earns no more: at best {earned} ({name})."


def _highest_return(comparison: Scores) -> Iterator[str]:
    names = contenders(comparison)
    if len(names) == 1:
        yield f"{names[0]} returned {_earned(comparison, names[0])}."
    else:
        aside = "" if names[0] == comparison.ranking[0] else ", references aside"
        yield f"{names[0]} had the highest return{aside}: {_earned(comparison, names[0])}."
    if len(comparison.seeds) == 1:
        yield "This is one episode, so any difference may be chance."
    elif _is_close(comparison, names):
        yield f"On these seeds it cannot be told apart from {names[1]}."
    elif len(names) > 1:
        yield f"It leads {names[1]} by {_lead(comparison, names)} on the same seeds."


def _runner_up(comparison: Scores, kept: list[str]) -> Iterator[str]:
    if len(kept) > 1 and not _is_close(comparison, kept):
        yield f"{kept[1]} keeps ε too, and earns {_lead(comparison, kept)} less on the same seeds."


def _lead(comparison: Scores, names: list[str]) -> str:
    return " ".join(wording.money(comparison, comparison.difference(*names[:2]))).strip()


def _is_close(comparison: Scores, names: list[str]) -> bool:
    return len(names) > 1 and not comparison.difference(*names[:2]).excludes_zero


def _gap(comparison: Scores, best: str) -> Iterator[str]:
    bound, verdicts = comparison.bound, comparison.verdicts
    if bound is None or comparison.agents[best].reference:
        return
    if verdicts[bound] == "broken" and verdicts[best] == "kept":
        if (safe := comparison.safe_bound) and comparison.difference(bound, safe).low > 0:
            cost = _lead(comparison, [bound, safe])
            yield f"Even with the true model, keeping ε costs {cost}: {bound} less {safe}."
        return
    meaning = "which controls every charger and knows the future"
    meaning = meaning if bound == "hindsight" else "which knows the true model"
    share = comparison.agents[best].metrics["gap_share"].mean
    if share < 0:
        flat = f"the best constant price, which runs at {_times(comparison, BASELINE)}"
        yield f"{best} returned less than {BASELINE}, {flat}."
    else:
        yield f"{best} closes {share:.0%} of the gap from {BASELINE} to {bound}, {meaning}."


def _risk(comparison: Scores, best: str) -> Iterator[str]:
    agent = comparison.agents[best]
    rate = agent.metrics["overload_rate"].mean
    yield f"{best} broke {wording.limit_text(comparison)} in {percent(rate)}% of slots."
    by_hour = agent.series.get("hour_overload_rate")
    risk = comparison.scenario.grid.risk
    # The worst of 24 rough rates is often twice their mean by chance alone.
    if by_hour is not None and np.nanmax(by_hour) > 3 * max(rate, risk):
        hour = int(np.nanargmax(by_hour))
        worst = wording.multiple(by_hour[hour] / risk)
        yield f"That is a mean: in its worst hour, from {hour}:00, it ran at {worst} times ε."


def _drivers(comparison: Scores, best: str) -> Iterator[str]:
    metrics = comparison.agents[best].metrics
    paid = metrics["price_paid"].mean
    if math.isnan(paid):
        yield f"Under {best} nobody charged."
    else:
        yield f"Under {best}, drivers paid {paid:.3g} {comparison.scenario.currency} a kWh."
    if wording.unmet_metrics(comparison):
        unmet, worst = (percent(metrics[x].mean) for x in wording.unmet_metrics(comparison))
        yield f"They went without {unmet}% of the energy needed; the worst-off tenth, {worst}%."
    delays = [metrics[x].mean for x in wording.delay_metrics(comparison)]
    if delays and not math.isnan(delays[0]):
        yield f"A kWh waited {delays[0]:.1f} hours; for the worst-off tenth, {delays[1]:.1f}."


def _far_end(comparison: Scores, best: str) -> Iterator[str]:
    if (feeder := comparison.facts.feeder) is None:
        return
    near, far = near_and_far(comparison.agents[best], "price_paid", feeder)
    if not math.isnan(far - near):
        yield f"The quarter of homes farthest out paid {far:.4g} a kWh, and the nearest {near:.4g}."
        near, far = near_and_far(comparison.agents[best], "delay_hours", feeder)
        if not math.isnan(far - near):
            yield f"Far out a kWh waited {far:.1f} hours, and near the transformer {near:.1f}."


def _winners(key: str, winners: dict[str, str], title: str) -> str:
    values: dict[str, list[str]] = {}
    for value, name in winners.items():
        values.setdefault(name, []).append(value)
    if len(values) == 1:
        return f"{title}: {next(iter(values))} at every {key}."
    return f"{title}: {'; '.join(f'{name} at {listed(at)}' for name, at in values.items())}."


def _price_of_safety(runs: list[Scores]) -> Iterator[str]:
    safe = sorted(filter(_kept, runs), key=lambda run: run.scenario.grid.risk)
    if len(safe) > 1:
        strict, loose = (
            f"{_earned(run, _kept(run)[0], unit=run is safe[0])} at ε = {wording.risk_text(run)}"
            for run in (safe[0], safe[-1])
        )
        yield f"Keeping ε earns {strict}, and {loose}."


def _reversals(runs: list[Scores]) -> Iterator[str]:
    wins = {
        (first, second)
        for run in runs
        for first in run.agents
        for second in run.agents
        if run.difference(first, second).low > 0
    }
    return (f"{a} and {b}" for a, b in sorted(wins) if a < b and (b, a) in wins)
