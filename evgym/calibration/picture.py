"""The picture of real against simulated demand."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evgym.calibration.demand import Demand
from evgym.calibration.timeline import DAY_HOURS, Floats

_REAL = "#1c2430"
_SIMULATED = "#d55e00"
_DAY_NAMES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def draw_demand(demand: Demand, households: int) -> Figure:
    """The mean day, with the envelope for `threshold` and the mean week for `street`."""
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    if demand.envelope_kw is None:
        title = f"Demand of {households} cars that charge on arrival"
        day, week = figure.subplots(1, 2, sharey=True, width_ratios=(2, 3))
        _draw_lines(week, demand.real_kw, demand.simulated_kw, len(_DAY_NAMES), "Real")
        week.set_xticks(np.arange(len(_DAY_NAMES)), _DAY_NAMES, ha="left")
        week.set_xlabel("Mean week")
        _draw_lines(day, *demand.daily_kw(), DAY_HOURS, "Real")
    else:
        title = f"Demand of {households} cars at the reference price"
        day = figure.subplots()
        hours = _slot_middles(demand.slots_per_day, DAY_HOURS)
        day.fill_between(
            hours, *demand.envelope_kw, color="#e1e5eb", label="Real, lowest to highest"
        )
        _draw_lines(day, *demand.daily_kw(), DAY_HOURS, "Real, midline")
    day.set(xticks=range(0, DAY_HOURS + 1, 6), xlabel="Hour of the day", ylabel="kW")
    day.set_ylim(bottom=0)
    figure.suptitle(title, x=0.01, ha="left", fontweight="bold")
    handles, labels = day.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _draw_lines(axes: Axes, real_kw: Floats, simulated_kw: Floats, span: int, label: str) -> None:
    times = _slot_middles(len(real_kw), span)
    axes.plot(times, real_kw, color=_REAL, linewidth=1.6, label=label)
    axes.plot(times, simulated_kw, color=_SIMULATED, linewidth=1.2, label="Simulated mean")
    axes.set_xlim(0, span)
    axes.grid(color="#e6e9ee")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def _slot_middles(slots: int, span: int) -> Floats:
    return (np.arange(slots) + 0.5) * span / slots
