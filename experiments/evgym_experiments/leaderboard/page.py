"""The leaderboard's short page: who wins where, and whether that holds in other worlds."""

import re
from collections.abc import Sequence
from urllib.parse import quote

from evgym_experiments.leaderboard.boards import STRESSED
from evgym_experiments.leaderboard.standings import Standing
from evgym_experiments.report import markdown, marks, notes, wording
from evgym_experiments.report.wording import MISSING
from evgym_experiments.results.scores import Scores

MARK = "<!-- Written by `evgym leaderboard`. Edits are lost at its next run. -->"
_TARIFFS = ("best-flat", "best-tou", "best-tou-safe")

_PAGE = """\
# Results

{mark}

Who earns most while overloads stay under ε, which is the paper's problem (P1)? Each scenario links
to its [full table]({full}).

{winners}

- Figures are means an episode, with 95% intervals. Return is profit less the penalties.
  Welfare also counts the drivers' waiting and bills, in the worlds where waiting has a cost.
- *The gap* runs from `best-flat`, the best constant price, to `hindsight`, which controls every
  charger and knows the future. `oracle-safe` knows the true model and holds ε in every slot.
- *Lead* is over the next agent that keeps ε, paired by episode.
- The last column less the winner's return is what safety costs.
{stress}
## Method

```bash
{command}
```

All agents meet the same {episodes} episodes, seeds {first} to {last}, on which nothing was trained,
tuned or chosen.{bound} Online learners start each episode knowing nothing, and a trained policy is
the one that ships. {rule}
{reference_note}

Versions: {versions}.
"""

_STRESS = """
## Stress tests

The share of the gap that each agent closes, in %, or of `oracle-safe`'s return where there is no
`hindsight`. The policies stay as they ship, while those yardsticks are made anew for each world.
The marks are ✓ for ε kept, ✗ for broken and ? for undecided, with the overloads as a multiple of ε.

{table}

{changes}
"""


def render(standings: Sequence[Standing], full: str, bound_episodes: int) -> str:
    """The page, which links to the full tables in the file `full`."""
    first, full = standings[0].cold, quote(full)
    seeds = first.seeds
    bound = f" In a stress test the gap is over the first {bound_episodes}, as `hindsight` is slow."
    text = _PAGE.format(
        mark=MARK,
        full=full,
        winners=_winners(standings, full),
        stress=_stress(standings),
        command=(
            f"evgym leaderboard --episodes {len(seeds)} --bound-episodes {bound_episodes} "
            f"--seed {seeds[0]} --warm-up {standings[0].warm.warm_up} --page docs/results.md"
        ),
        episodes=len(seeds),
        first=seeds[0],
        last=seeds[-1],
        bound=bound if bound_episodes < len(seeds) else "",
        rule=notes.verdict_rule(first),
        reference_note=marks.REFERENCE_NOTE,
        versions=", ".join(f"{name} {version}" for name, version in first.versions.items()),
    )
    return markdown.refilled(text)


def shown_name(results: Scores, label: str) -> str:
    """An agent's name as code, with what follows a comma, and a reference's mark."""
    name, comma, state = label.partition(", ")
    mark = f" {marks.REFERENCE_MARK}" if results.agents[label].reference else ""
    return f"`{name}`{comma}{state}{mark}"


def cell(results: Scores, metric: str, name: str) -> str:
    """One figure with its interval."""
    return " ".join(wording.column(results, metric, compact=True).cells[name]).strip()


def _winners(standings: Sequence[Standing], full: str) -> str:
    rows = []
    for standing in standings:
        results, title = standing.cold, standing.board.title
        anchor = re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
        rows.append([f"[{title}]({full}#{anchor})", *_winner(results), _breaker(results)])
    headings = ["Scenario", "Wins with ε kept", "Return", "Welfare", "Reaches", "Lead"]
    return markdown.table([*headings, "Most with ε broken"], rows, figures=False)


def _rivals(results: Scores, verdict: str) -> list[str]:
    """A tuned tariff counts here: a utility could post it."""
    return [
        name
        for name in results.ranking
        if results.verdicts[name] == verdict
        and (name in _TARIFFS or not results.agents[name].reference)
    ]


def _winner(results: Scores) -> list[str]:
    kept = _rivals(results, "kept")
    if not kept:
        open_cases = [shown_name(results, x) for x in _rivals(results, "undecided")[:1]]
        return [f"none ({open_cases[0]} is undecided)" if open_cases else "none", *[MISSING] * 4]
    best, lead = kept[0], "the only one"
    if len(kept) > 1:
        ahead = " ".join(wording.money(results, results.difference(*kept[:2]))).strip()
        lead = f"{ahead} over {shown_name(results, kept[1])}"
    earned = f"{cell(results, 'return', best)} {results.scenario.currency}"
    welfare = cell(results, "welfare", best)
    return [f"**{shown_name(results, best)}**", earned, welfare, _reach(results, best), lead]


def _reach(results: Scores, name: str) -> str:
    gap, share = results.agents[name].metrics.get("gap_share"), results.safe_shares.get(name)
    if results.bound == "hindsight" and gap:
        return f"{gap.mean:.0%} of the gap" if gap.mean > 0 else "less than `best-flat`"
    return f"{share.mean:.0%} of `{results.safe_bound}`" if share and share.mean > 0 else MISSING


def _breaker(results: Scores) -> str:
    for name in _rivals(results, "broken"):
        earned = wording.money(results, results.agents[name].metrics["return"])[0]
        times = wording.multiple(results.judgements[name].multiple)
        return f"{shown_name(results, name)}: {earned} at {times} ε"
    return MISSING


def _stress(standings: Sequence[Standing]) -> str:
    stressed = [x for x in standings if x.stressed]
    if not stressed:
        return ""
    met = {name for x in stressed for _, results in x.stressed for name in results.agents}
    names = [name for name in STRESSED if name in met]
    rows = []
    changes: dict[str, dict[str, list[str]]] = {}
    for standing in stressed:
        rows.append([standing.board.title, "as built in", *_stress_cells(standing.cold, names)])
        for stress, results in standing.stressed:
            rows.append(["", stress.title, *_stress_cells(results, names)])
            where = changes.setdefault(stress.title, {}).setdefault(stress.change, [])
            where.append(f"`{standing.board.name}`")
    lines = (
        f"- *{title}*: "
        + "; ".join(x if len(at) == 1 else f"{x} on {wording.listed(at[x])}" for x in at)
        + "."
        for title, at in changes.items()
    )
    table = markdown.table(["Scenario", "World", *(f"`{x}`" for x in names)], rows, figures=False)
    return _STRESS.format(table=table, changes="\n".join(lines))


def _stress_cells(results: Scores, names: list[str]) -> list[str]:
    metric = "gap_share" if "hindsight" in results.agents else "safe_share"
    shares, cells = wording.column(results, metric).cells, []
    for name in names:
        if (found := results.judgements.get(name)) is None:
            cells.append(MISSING)
            continue
        times = "" if found.verdict == "kept" else f"({wording.multiple(found.multiple)} ε)"
        share = shares[name][0].replace(MISSING, "")
        cells.append(" ".join(filter(None, [wording.VERDICT_MARKS[found.verdict], share, times])))
    return cells
