"""The picture of real against simulated demand, and of the base load and prices as read."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure, SubFigure

from evgym.calibration.demand import Demand
from evgym.calibration.timeline import DAY_HOURS, Floats
from evgym.data.results import Values

_REAL = "#1c2430"
_SIMULATED = "#d55e00"
_RANGE = "#e1e5eb"
_DAY_NAMES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def draw_demand(
    demand: Demand, households: int, base_load: Values | None = None, prices: Values | None = None
) -> Figure:
    """A row for the cars' demand, and one for each series that was read."""
    series = [(base_load, "Base load of a home, as read", "kW")] if base_load else []
    if prices:
        series.append((prices, "Wholesale price, as read", f"{prices.currency or 'Price'} a kWh"))
    heights = [3.6] + [2.6] * len(series)
    figure = Figure(figsize=(10, sum(heights)), layout="constrained")
    rows = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    _draw_cars(rows[0] if series else figure, demand, households)
    for row, (values, title, unit) in zip(rows[1:], series, strict=True):
        _draw_series(row, values, title, unit)
    return figure


def _draw_cars(figure: Figure | SubFigure, demand: Demand, households: int) -> None:
    """The mean day, with the envelope for `threshold` and the mean week for `street`."""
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
        day.fill_between(hours, *demand.envelope_kw, color=_RANGE, label="Real, lowest to highest")
        _draw_lines(day, *demand.daily_kw(), DAY_HOURS, "Real, midline")
    day.set(xticks=range(0, DAY_HOURS + 1, 6), xlabel="Hour of the day", ylabel="kW")
    day.set_ylim(bottom=0)
    figure.suptitle(title, x=0.01, ha="left", fontweight="bold")
    handles, labels = day.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)


def _draw_series(figure: SubFigure, values: Values, title: str, unit: str) -> None:
    """The mean day with its range, and every value in time, so that a misreading shows."""
    day, period = figure.subplots(1, 2, sharey=True, width_ratios=(2, 3))
    series, step = values.series, pd.Timedelta(hours=values.step_hours or 1)
    by_hour = series.groupby((series.index - series.index.normalize()) / pd.Timedelta(hours=1))
    edges = [*by_hour.size().index, DAY_HOURS]
    day.stairs(by_hour.max(), edges, baseline=by_hour.min().to_numpy(), fill=True, color=_RANGE)
    day.stairs(by_hour.mean(), edges, baseline=None, color=_REAL, linewidth=1.6)
    day.set(xticks=range(0, DAY_HOURS + 1, 6), xlim=(0, DAY_HOURS))
    day.set_xlabel("Hour of the day: mean, and lowest to highest")
    day.set_ylabel(unit, parse_math=False)
    # An empty step after each run leaves the gaps open.
    runs = series.reindex(series.index.union(series.index + step))
    period.plot(runs.index, runs, color=_REAL, linewidth=0.6, drawstyle="steps-post")
    period.xaxis.set_major_locator(dates := AutoDateLocator(minticks=3, maxticks=8))
    period.xaxis.set_major_formatter(ConciseDateFormatter(dates))
    period.margins(x=0)
    period.update_datalim([(0, 0)], updatex=False)
    figure.suptitle(title, x=0.01, ha="left", fontweight="bold")
    for axes in (day, period):
        _style(axes)


def _draw_lines(axes: Axes, real_kw: Floats, simulated_kw: Floats, span: int, label: str) -> None:
    times = _slot_middles(len(real_kw), span)
    axes.plot(times, real_kw, color=_REAL, linewidth=1.6, label=label)
    axes.plot(times, simulated_kw, color=_SIMULATED, linewidth=1.2, label="Simulated mean")
    axes.set_xlim(0, span)
    _style(axes)


def _style(axes: Axes) -> None:
    axes.grid(color="#e6e9ee")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def _slot_middles(slots: int, span: int) -> Floats:
    return (np.arange(slots) + 0.5) * span / slots
