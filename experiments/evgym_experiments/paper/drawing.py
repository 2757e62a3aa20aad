"""What the paper's figures share: panels, the clock and the graph."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.sparse import coo_array, csgraph

import evgym
from evgym_experiments.paper.learning import Floats
from evgym_experiments.report.style import INK, MUTED, agent_looks, new_figure

_AGENTS = ("crf", "logistic", "flat", "tou", "random")
COLOURS = {name: look.colour for name, look in agent_looks(_AGENTS).items()}


def panels(title: str, rows: int = 1, height: float = 3.2) -> tuple[Figure, list[Axes]]:
    """A titled figure of `rows` panels over one horizontal axis."""
    figure = new_figure(7.5, height)
    figure.suptitle(title, x=0.01, ha="left", fontweight="bold", fontsize=11)
    return figure, list(figure.subplots(rows, sharex=True, squeeze=False)[:, 0])


def add_legend(figure: Figure, axes: Axes) -> Figure:
    """Put the legend of `axes` under the figure, where it hides no line."""
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=min(len(labels), 4))
    return figure


def day_axis(axes: Axes, slots_per_day: int) -> Floats:
    """Make the horizontal axis one day, and return each slot's hour."""
    axes.set(xlim=(0, 24), xticks=range(0, 25, 3), xlabel="Hour of the day")
    return (np.arange(slots_per_day) + 0.5) * 24 / slots_per_day


def draw_predictions(axes: Axes, times: Floats, loads_kw: Iterable[Floats]) -> None:
    """The actual load, the CRF's prediction and logistic regression's."""
    actual_kw, crf_kw, logistic_kw = loads_kw
    axes.plot(times, actual_kw, color=INK, linewidth=1, label="Actual")
    axes.plot(times, crf_kw, color=COLOURS["crf"], label="CRF")
    axes.plot(times, logistic_kw, "--", color=COLOURS["logistic"], label="Logistic regression")


def draw_graph(title: str, scenario: evgym.Scenario) -> Figure:
    """A scenario's tree, growing to the right from household 1."""
    count, edges = scenario.households, np.array(scenario.graph())
    links = coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(count, count)).tocsr()
    order, parents = csgraph.depth_first_order(links, 0, directed=False)
    depth = csgraph.shortest_path(links, directed=False, indices=0)
    height = np.zeros(count)
    leaves = [household for household in order if household not in parents]
    height[leaves] = np.arange(len(leaves))
    for household in order[::-1]:
        if household not in leaves:
            height[household] = height[parents == household].mean()
    figure, (axes,) = panels(title, height=1.4 + 0.3 * len(leaves))
    axes.plot(depth[edges.T], height[edges.T], color=MUTED, linewidth=1, zorder=1)
    axes.scatter(depth, height, s=320, facecolor="white", edgecolor=INK, zorder=2)
    for household in range(count):
        label = str(household + 1)
        axes.text(depth[household], height[household], label, ha="center", va="center_baseline")
    axes.margins(0.05, 0.12)
    axes.set_axis_off()
    return figure
