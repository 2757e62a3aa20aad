"""The picture of one evening's price list, which moves as cars book."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from evgym_experiments.report import wording
from evgym_experiments.report.scales import LIMIT_LINE
from evgym_experiments.report.style import new_figure
from evgym_experiments.results import evening
from evgym_experiments.results.scores import Scores

_SHADES = ("#f0b429", "#3fb68b", "#2b7bba", "#2a1a5e")


def evening_figure(comparison: Scores, name: str) -> Figure:
    """The list as it stood at each moment, above the load that had been booked by then."""
    facts, series, moments = comparison.facts, comparison.agents[name].series, evening.HOURS
    lists, loads = (series[key].reshape(len(moments), -1) for key in evening.SERIES)
    figure = new_figure(4.8, 4.0)
    price, load = figure.subplots(2, sharex=True)
    for order, (hour, prices, booked_kw) in enumerate(zip(moments, lists, loads, strict=True)):
        # The later lines are thinner, so that one which has not moved hides none.
        line = {"color": _SHADES[order], "linewidth": 3.4 - 0.75 * order, "baseline": None}
        price.stairs(prices, hour + np.arange(len(prices) + 1), label=f"{hour}:00", **line)
        load.stairs(booked_kw, hour + facts.slot_hours * np.arange(1, len(booked_kw) + 2), **line)
    base_kw = series["day_base_load_kw"]
    hours = facts.slot_hours * np.arange(2 * len(base_kw) + 1)
    room = load.stairs(
        facts.grid.limit_kw - np.tile(base_kw, 2), hours, baseline=None, **LIMIT_LINE
    )
    load.legend([room], ["limit less mean base load"], loc="upper left", fontsize=8.5)
    price.legend(ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1), columnspacing=1)
    price.set_ylabel(f"Price ({wording.printable(comparison.scenario.currency)}/kWh)")
    load.set(
        xlim=(moments[0], moments[0] + 20), xlabel="Time of day (h)", ylabel="Booked load (kW)"
    )
    load.set_ylim(0, 1.25 * load.get_ylim()[1])
    load.xaxis.set_major_locator(MultipleLocator(4))
    load.xaxis.set_major_formatter(lambda hour, _: f"{hour % 24:g}")
    return figure
