"""The leaderboard's short page: who wins where, and whether that holds in other worlds."""

import itertools
import re
from collections.abc import Iterator, Sequence
from urllib.parse import quote

from evgym_experiments.leaderboard import towns
from evgym_experiments.leaderboard.boards import SAFE_TARIFF
from evgym_experiments.leaderboard.standings import Standing, cell, has_one_price_ppo, shown_name
from evgym_experiments.report import caveats, markdown, marks, notes, wording
from evgym_experiments.report.wording import MISSING
from evgym_experiments.results.scores import Scores

MARK = "<!-- Written by `evgym leaderboard`. Edits are lost at its next run. -->"
_TARIFFS = ("best-flat", "best-tou", SAFE_TARIFF)

_PAGE = """\
# Results

{mark}

Who earns most while overloads stay under ε, the share of slots in which they are allowed? Each
scenario links to its [full table]({full}).

{winners}

- Figures are means an episode, with 95% intervals. Return is profit less the penalties.
  Welfare also counts the drivers' waiting and bills, in the worlds where waiting has a cost.
  A car is *priced out* in a slot whose price is above the most that its driver ever pays.
- *The gap* runs from `best-flat`, the best constant price, to `hindsight`, which controls every
  charger and knows the future. `oracle-safe` knows the true model and holds ε in every slot.
- *Lead* is over the next agent that keeps ε, paired by episode. A winner is in bold only if its
  lead is beyond that interval.
- Where the last column is above the winner's return, the difference is what safety costs.
{warm}{towns}{stress}
## Method

```bash
{command}
```

All agents meet the same {episodes} episodes, seeds {first} to {last}, on which nothing was trained,
tuned or chosen.{bound} Online learners start each episode knowing nothing, and a trained policy is
the one that ships. {rule} Day-ahead, the first day is not judged.
{reference_note}

Versions: {versions}.
"""

_STRESS = """
## Stress tests

The share of the gap that each agent closes, in %, or of `oracle-safe`'s return where there is no
`hindsight`. The policies stay as they ship, while those yardsticks and the tuned tariffs are made
anew for each world. The marks are ✓ for ε kept, ✗ for broken and ? for undecided, with the
overloads as a multiple of ε. [The full tables]({full}#stress-tests) have every test.

{tables}

{changes}
"""


def render(standings: Sequence[Standing], full: str, bound_episodes: int) -> str:
    """The page, which links to the full tables in the file `full`."""
    first, full = min((x.cold for x in standings), key=lambda x: x.facts.notice_slots), quote(full)
    seeds = first.seeds
    bound = f" In a stress test the gap is over the first {bound_episodes}, as `hindsight` is slow."
    text = _PAGE.format(
        mark=MARK,
        full=full,
        winners=_winners(standings, full),
        warm="".join(line for x in standings for line in _warm_winners(x)),
        towns=towns.section(standings),
        stress=_stress(standings, full),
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


def _winners(standings: Sequence[Standing], full: str) -> str:
    rows = []
    for standing in standings:
        results, title = standing.cold, standing.board.title
        anchor = re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
        rows.append([f"[{title}]({full}#{anchor})", *_winner(results), _breaker(results)])
    headings = ["Scenario", "Wins with ε kept", "Return", "Reaches", "Costs its drivers", "Welfare"]
    return markdown.table([*headings, "Lead", "Most with ε broken"], rows, figures=False)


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
        return [f"none ({open_cases[0]} is undecided)" if open_cases else "none", *[MISSING] * 5]
    best, lead = kept[0], "the only one"
    winner = shown_name(results, best)
    if len(kept) > 1:
        margin = _lead(results, *kept[:2])
        ahead, _, doubt = margin.partition(" ±")
        lead = f"{margin} over {shown_name(results, kept[1])}"
        if results.difference(*kept[:2]).low > 0 and ahead != doubt:  # as it is shown, too
            winner = f"**{winner}**"
        else:
            lead = f"a tie: {lead}"
    for name in _rivals(results, "undecided")[:1]:
        if results.difference(name, best).low > 0:
            lead += f"; {shown_name(results, name)} earns more, but is undecided"
    earned = f"{cell(results, 'return', best)} {results.scenario.currency}"
    drivers, welfare = _cost_to_drivers(results, best), cell(results, "welfare", best)
    return [winner, earned, _reach(results, best), drivers, welfare, lead]


def _lead(results: Scores, first: str, second: str) -> str:
    return " ".join(wording.money(results, results.difference(first, second))).strip()


def _cost_to_drivers(results: Scores, name: str) -> str:
    if not wording.measured(results, "delay_cost"):
        return MISSING
    costs = [f"{cell(results, 'delay_cost', name)} in waiting"]
    metrics = results.agents[name].metrics
    if (share := metrics["priced_out_share"].mean) > 0:
        costs.append(f"priced out in {wording.percent(share)}% of slots")
    if (share := metrics["unmet_share"].mean) > caveats.MOST_UNMET:
        costs.append(f"{wording.percent(share)}% of energy unmet")
    return "; ".join(costs)


def _warm_winners(standing: Standing) -> Iterator[str]:
    """A line for each learner that, after its warm-up, keeps ε and passes the cold winner."""
    results, cold = standing.ranking(), _rivals(standing.cold, "kept")
    kept = _rivals(results, "kept")
    warm_ups = wording.counted(standing.warm.warm_up, "unscored episode")
    for name in kept[: kept.index(cold[0])] if cold else kept:
        line = f"- On {standing.board.title}, {shown_name(results, name)}, keeps ε"
        if cold:
            verb = "beats" if results.difference(name, cold[0]).low > 0 else "ties with"
            lead = _lead(results, name, cold[0])
            line += f" and {verb} {shown_name(results, cold[0])}, with a lead of {lead}"
        yield f"{line}. It first had {warm_ups}.\n"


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


def _stress(standings: Sequence[Standing], full: str) -> str:
    stressed = [x for x in standings if x.stressed and x.board.featured]
    if not stressed:
        return ""
    changes: dict[str, dict[str, list[str]]] = {}
    for standing in stressed:
        for stress, _ in standing.stressed:
            where = changes.setdefault(stress.title, {}).setdefault(stress.change, [])
            where.append(f"`{standing.board.name}`")
    lines = (
        f"- *{title}*: "
        + "; ".join(x if len(at) == 1 else f"{x} on {wording.listed(at[x])}" for x in at)
        + "."
        for title, at in changes.items()
    )
    groups = itertools.groupby(stressed, lambda standing: standing.board.rivals)
    tables = "\n\n".join(_stress_table(list(group), rivals) for rivals, group in groups)
    return _STRESS.format(tables=tables, changes="\n".join(lines), full=full)


def _stress_table(standings: list[Standing], rivals: Sequence[str]) -> str:
    met = {name: result for x in standings for name, result in x.cold.agents.items()}
    names, rows = [name for name in rivals if name in met], []
    for standing in standings:
        rows.append([standing.board.title, "as built in", *_stress_cells(standing.cold, names)])
        rows += [["", x.title, *_stress_cells(run, names)] for x, run in standing.stressed]
    headings = (f"`{x}`" + f" {marks.REFERENCE_MARK}" * met[x].reference for x in names)
    return markdown.table(["Scenario", "World", *headings], rows, figures=False)


def _stress_cells(results: Scores, names: list[str]) -> list[str]:
    metric = "gap_share" if "hindsight" in results.agents else "safe_share"
    shares, cells = wording.column(results, metric).cells, []
    for name in names:
        if (found := results.judgements.get(name)) is None:
            cells.append(MISSING)
            continue
        one_price = ", one price" * (name == "ppo" and has_one_price_ppo(results))
        times = f"({wording.multiple(found.multiple)} ε{one_price})"
        share = shares[name][0].replace(MISSING, "")
        cells.append(" ".join(filter(None, [wording.VERDICT_MARKS[found.verdict], share, times])))
    return cells
