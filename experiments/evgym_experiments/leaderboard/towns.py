"""The table that sets the town under day-ahead prices beside the town under booking."""

from collections.abc import Iterator, Sequence

import numpy as np

from evgym_experiments.leaderboard.boards import SAFE_TARIFF, TOWNS
from evgym_experiments.leaderboard.standings import Standing, cell, shown_name
from evgym_experiments.report import markdown, wording
from evgym_experiments.results.intervals import mean_interval
from evgym_experiments.results.scores import Scores

_METRICS = ("verdict", "overload_multiple", "welfare", "delay_cost", "dimmed_share")

_SECTION = """
## What booking adds

The same drivers and transformer, under day-ahead prices and under prices booked at plug-in. The
last column is the gain in welfare over the best day-ahead tariff that keeps ε, which is `{tariff}`
on `{town}`, paired by episode.

{table}
"""


def section(standings: Sequence[Standing]) -> str:
    """The section of the short page; empty unless both towns were run."""
    towns = [x for name in TOWNS for x in standings if x.board.name == name.name]
    if len(towns) != len(TOWNS):
        return ""
    columns = [wording.column(towns[0].cold, metric) for metric in _METRICS[1:]]
    headings = ["Scenario", "Agent", "ε", *(f"{x.title.capitalize()} ({x.unit})" for x in columns)]
    rows = (row for town in towns for row in _rows(town, towns[0].cold))
    table = markdown.table([*headings, "Gain"], rows, figures=False)
    return _SECTION.format(tariff=SAFE_TARIFF, town=towns[0].board.name, table=table)


def _rows(town: Standing, day_ahead: Scores) -> Iterator[list[str]]:
    results, baseline = town.cold, day_ahead.agents[SAFE_TARIFF].episodes["welfare"]
    for row, name in enumerate(x for x in results.order if x in town.board.rivals):
        gain = mean_interval(np.subtract(results.agents[name].episodes["welfare"], baseline))
        yield [
            "" if row else town.board.title,
            shown_name(results, name),
            *(cell(results, metric, name) for metric in _METRICS),
            " ".join(wording.money(results, gain)).strip(),
        ]
