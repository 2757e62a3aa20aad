"""The leaderboard's full tables."""

from collections.abc import Sequence
from urllib.parse import quote

from evgym_experiments.leaderboard.page import MARK
from evgym_experiments.leaderboard.standings import Standing, TrainingRun, cell, shown_name
from evgym_experiments.report import markdown, wording
from evgym_experiments.results.scores import Scores

_OPENING = """\
# Results in full

{mark}

The tables behind the [results]({short}), which has the method. Agents that keep ε come first.

- *Of safe best* is return as a share of `oracle-safe`'s, or else of `hindsight`'s. *Gap closed* is
  the share of the way from `best-flat` to `hindsight`, or else to `oracle`.
- *Welfare* and the columns after it count the drivers' side, where their waiting has a cost.
- The last column is the winner's lead in return, paired by episode.
- A warm learner first had {warm_ups} in other worlds.
- Day-ahead, the first day's prices are no agent's, and its overloads are not judged."""

_TRAINING = """\
## Training seeds

Each seed's policy on the same episodes. The bold one was the best on the validation seeds, and is
the one that ships. Steps and CPU time are for one seed, validation included."""


def render(standings: Sequence[Standing], short: str) -> str:
    """The page, which links to the short one in the file `short`."""
    warm_ups = wording.counted(standings[0].warm.warm_up, "unscored episode")
    parts = [_OPENING.format(mark=MARK, short=quote(short), warm_ups=warm_ups)]
    for standing in standings:
        results = standing.ranking()
        parts += [f"## {standing.board.title}", *_table(results, standing.cold.safe_winner)]
        absent = (f"- `{x}` is left out: {why.rstrip('.')}." for x, why in results.left_out.items())
        parts.append("\n".join(absent))
    parts += [_TRAINING, _training(standings)]
    stressed = [(x.board, *each) for x in standings for each in x.stressed]
    parts += ["## Stress tests"] if stressed else []
    for board, stress, results in stressed:
        parts += [f"### {board.title}: {stress.title}", f"The change: {stress.change}."]
        parts += _table(results, results.safe_winner)
    return markdown.refilled("\n\n".join(filter(None, parts)) + "\n")


def _table(results: Scores, winner: str | None) -> list[str]:
    metrics = ["verdict", "return", *["safe_share"] * bool(results.safe_bound)]
    metrics += [*["gap_share"] * bool(results.bound), "profit", "overload_multiple"]
    metrics += wording.unmet_metrics(results)[:1] + wording.delay_metrics(results)[:1]
    metrics += wording.ledger_metrics(results)
    columns = [wording.column(results, metric, compact=True) for metric in metrics]
    headings = ["agent", "ε", *(f"{x.title} ({x.unit})" for x in columns[1:])]
    rows = [
        [shown_name(results, name), *(" ".join(x.cells[name]).strip() for x in columns)]
        for name in results.order
    ]
    if winner is not None:
        headings.append(f"`{winner}` leads by")
        for row, name in zip(rows, results.order, strict=True):
            lead = wording.money(results, results.difference(winner, name))
            row.append("" if name == winner else " ".join(lead).strip())
    setting = f"{wording.setting_line(results)}; ε = {wording.risk_text(results)}."
    return [setting, markdown.table(headings, rows)]


def _training(standings: Sequence[Standing]) -> str:
    rows = [
        [standing.board.title if run is standing.runs[0] else "", *_run(standing, run)]
        for standing in standings
        for run in standing.runs
    ]
    headings = ["table", "policy", "seed", "ε", "overloads (times ε)", "return", "gap closed (%)"]
    headings += ["profit (% of `oracle-safe`'s)", "steps (millions)", "CPU (s)"]
    return markdown.table(headings, rows)


def _run(standing: Standing, run: TrainingRun) -> list[str]:
    results, share = standing.seeds, wording.MISSING
    if "oracle-safe" in results.agents and results.verdicts[run.label] != "broken":
        own, best = (results.agents[x].metrics["profit"].mean for x in (run.label, "oracle-safe"))
        share = f"{100 * own / best:.1f}"
    metrics = ("verdict", "overload_multiple", "return", "gap_share")
    return [
        shown_name(standing.cold, run.agent),
        f"**{run.seed}**" if run.shipped else str(run.seed),
        *(cell(results, metric, run.label) for metric in metrics),
        share,
        f"{float(run.notes['steps']) / 1e6:.1f}",
        f"{float(run.notes['cpu_seconds']):.0f}",
    ]
