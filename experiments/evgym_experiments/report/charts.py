"""The charts of a comparison. Each draws on axes that it is given."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from evgym_experiments.report import wording
from evgym_experiments.report.labels import Tag, label_line_ends, label_points, shortened
from evgym_experiments.report.scales import LIMIT_LINE, error_bar, in_contest, rate_axis, span
from evgym_experiments.report.style import INK, LIMIT, MUTED, SAFE, Look, agent_looks
from evgym_experiments.results.intervals import Interval
from evgym_experiments.results.records import slots_per_period
from evgym_experiments.results.scores import BASELINE, Scores

# The most that each shade stands for, in multiples of ε.
_HOUR_BANDS = {"none": 0, "up to ε": 1, "to 2 ε": 2, "to 10 ε": 10, "to 100 ε": 100, "more": np.inf}
_HOUR_COLOURS = ("#f1f3f6", "#a9dcc9", "#e3edc8", "#f2a65e", "#d1492e", "#72140f")


class Charts:
    """Draws one comparison, with each agent in its own colour."""

    def __init__(self, comparison: Scores) -> None:
        self.comparison = comparison
        self.looks: dict[str, Look] = agent_looks(comparison.agents)
        self._money = wording.printable(comparison.scenario.currency)

    def ranking(self, axes: Axes) -> None:
        """Return as bars in the table's order, with overloads beside those that did not keep ε."""
        comparison = self.comparison
        returns = {x: comparison.agents[x].metrics["return"] for x in comparison.order}
        cells = wording.column(comparison, "return").cells
        contest = [returns[name] for name in self.contest("return")]
        lowest, highest = span([0.0, *contest], 0.03)
        if len(contest) < len(returns):
            lowest = min(lowest, -0.25 * highest)
        for row, (name, interval) in enumerate(returns.items()):
            colour, reference = self.looks[name].colour, comparison.agents[name].reference
            face = (colour, 0.25 if reference else 1.0)
            axes.barh(row, interval.mean, 0.62, color=face, edgecolor=colour, linewidth=0.9)
            axes.errorbar(interval.mean, row, xerr=error_bar(interval), color=INK, lw=1, capsize=2)
            end = (max(0.0, np.fmax(interval.high, interval.mean)), row)
            axes.annotate(cells[name][0], end, (5, 0), textcoords="offset points", va="center")
            self._verdict(axes, name, row)
            if interval.mean < lowest:
                edge: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "markersize": 5}
                axes.plot(0.03, row, marker="<", color=INK if reference else "white", **edge)
        axes.set_xlim(lowest, highest + 0.17 * (highest - lowest))
        axes.axvline(0, color=MUTED, linewidth=0.8)
        self._agent_rows(axes, f"Return ({self._money} an episode)")

    def risk(self, axes: Axes) -> None:
        """Profit against overload rate."""
        agents, tags = self.comparison.agents, []
        bottom, top = span([agents[x].metrics["profit"] for x in self.contest("profit")], 0.15)
        for name in self.comparison.order:
            rate, profit = (agents[name].metrics[key] for key in ("overload_rate", "profit"))
            tag = self._tag(name, 100 * rate.mean, profit.mean)
            if profit.mean < bottom:
                text = f"{tag.text} ↓ {profit.mean:,.0f}"
                tag = dataclasses.replace(tag, text=text, y=bottom + 0.03 * (top - bottom))
                profit = Interval(tag.y)
            bars: dict[str, Any] = {"xerr": error_bar(rate, 100), "yerr": error_bar(profit)}
            axes.errorbar(tag.x, tag.y, **bars, ecolor=tag.look.colour, alpha=0.45, lw=1)
            axes.plot(tag.x, tag.y, markersize=7, zorder=3, **self._marker(name))
            tags.append(tag)
        risk = self.comparison.scenario.grid.risk
        rate_axis(axes, "x", [risk], max(tag.x for tag in tags) / 100)
        axes.axvspan(axes.get_xlim()[0], 100 * risk, color=SAFE, alpha=0.06, linewidth=0)
        axes.set(ylim=(bottom, top), ylabel=f"Profit ({self._money} an episode)")
        label_points(axes, tags)

    def risk_by_hour(self, axes: Axes) -> None:
        """Overloads in each hour of the day, as a multiple of ε."""
        agents, risk = self.comparison.agents, self.comparison.scenario.grid.risk
        rates = np.array([agents[x].series["hour_overload_rate"] for x in self.comparison.order])
        bands = np.digitize(rates / risk, list(_HOUR_BANDS.values())[:-1], right=True)
        shades = ListedColormap(_HOUR_COLOURS)
        mesh = axes.pcolormesh(
            np.arange(25),
            np.arange(len(rates) + 1) - 0.5,
            np.ma.masked_where(np.isnan(rates), bands),
            cmap=shades,
            vmin=-0.5,
            vmax=shades.N - 0.5,
            edgecolors="white",
            linewidth=0.8,
        )
        bar = axes.figure.colorbar(mesh, location="top", aspect=40, drawedges=False, pad=0.02)
        bar.set_ticks(range(shades.N), labels=list(_HOUR_BANDS), fontsize=8)
        bar.ax.tick_params(length=0)
        bar.ax.spines["outline"].set_visible(False)
        axes.set_xticks(range(0, 25, 6))
        axes.grid(visible=False)
        self._agent_rows(axes, "Time of day (h)")

    def day_price(self, axes: Axes, name: str) -> None:
        """The price by time of day; with several prices, the mean over the energy sold."""
        facts, series = self.comparison.facts, self.comparison.agents[name].series
        prices = series["day_price"]
        if facts.action_size > 1:  # prices posted to empty driveways would swamp a plain mean
            unbilled_kw = 0 if facts.grid.bill_base_load else series["day_base_load_kw"]
            sold_kwh = facts.slot_hours * (series["day_load_kw"] - unbilled_kw)
            prices = series["day_bill"] / np.where(sold_kwh > 1e-6, sold_kwh, np.nan)
        self._day_line(axes, name, prices)
        ends = 0.9 * facts.tariff.price_floor, 1.06 * facts.tariff.price_ceiling
        axes.set(ylim=ends, ylabel=f"Price\n({self._money}/kWh)")
        axes.yaxis.set_major_locator(MaxNLocator(3))

    def day_load(self, axes: Axes, name: str, beside: Iterable[str]) -> None:
        """The load by time of day against the limit, on a scale that suits those `beside` it."""
        agents, limit_kw = self.comparison.agents, self.comparison.scenario.grid.limit_kw
        series, colour, hours = agents[name].series, self.looks[name].colour, self._hours()
        base_kw, peak_kw = series["day_base_load_kw"], series["day_peak_kw"]
        axes.stairs(base_kw, hours, fill=True, color="#d5dae1")
        # On a feeder no one load is the limit: it matters which homes draw it.
        limit_kw = np.inf if wording.on_feeder(self.comparison) else limit_kw
        under_kw = np.maximum(np.minimum(peak_kw, limit_kw), base_kw)
        axes.stairs(under_kw, hours, baseline=base_kw, fill=True, color=colour, alpha=0.22)
        self._day_line(axes, name, series["day_load_kw"])
        highest_kw = max(agents[x].series["day_peak_kw"].max() for x in (name, *beside))
        if np.isfinite(limit_kw):
            highest_kw, over_kw = max(highest_kw, limit_kw), np.maximum(peak_kw, limit_kw)
            axes.stairs(over_kw, hours, baseline=limit_kw, fill=True, color=LIMIT, alpha=0.42)
            axes.axhline(limit_kw, **LIMIT_LINE)
            place: dict[str, Any] = {"transform": axes.transAxes, "va": "top", "fontsize": 8.5}
            axes.text(0.03, 0.98, f"- - limit {limit_kw:g} kW", color=LIMIT, **place)
        lowest_kw = 1.1 * min(0.0, base_kw.min())  # solar panels export
        axes.set(ylabel="Load (kW)", xlabel="Time of day (h)")
        axes.set_ylim(lowest_kw, 1.2 * max(highest_kw, 0.0) or 1.0)
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))

    def learning(self, axes: Axes) -> None:
        """Return over the episode, less the best flat price's to take out the weekday."""
        agents = self.comparison.agents
        baseline = agents[BASELINE].series["period_return"] if BASELINE in agents else 0.0
        curves = {name: x.series["period_return"] - baseline for name, x in agents.items()}
        tags = self._over_time(axes, curves)
        axes.set_ylim(span([curves[name] for name in self.contest("return")], 0.08))
        above = f" above {BASELINE}" if BASELINE in agents else ""
        axes.set_ylabel(f"Return{above} ({self._money} per {self._period()})")
        label_line_ends(axes, tags)

    def learning_risk(self, axes: Axes) -> None:
        """The overload rate over the episode."""
        agents = self.comparison.agents
        curves = {name: 100 * x.series["period_overload_rate"] for name, x in agents.items()}
        tags = self._over_time(axes, curves)
        highest = max(curve.max() for curve in curves.values()) / 100
        rate_axis(axes, "y", [self.comparison.scenario.grid.risk], highest)
        label_line_ends(axes, tags)

    def drivers(self, axes: Axes, metric: str, title: str, scale: float) -> None:
        """A metric for all households, and for the worst-off tenth."""
        for row, name in enumerate(self.comparison.order):
            metrics, colour = self.comparison.agents[name].metrics, self.looks[name].colour
            everyone, worst = metrics[metric], metrics[f"worst_tenth_{metric}"]
            axes.barh(row - 0.17, scale * everyone.mean, 0.34, color=colour)
            axes.barh(row + 0.17, scale * worst.mean, 0.34, color=colour, alpha=0.35)
            for offset, interval in ((-0.17, everyone), (0.17, worst)):
                bar = error_bar(interval, scale)
                axes.errorbar(scale * interval.mean, row + offset, xerr=bar, color=INK, lw=0.9)
        axes.set_xlim(left=0)
        self._agent_rows(axes, title)

    def price_spread(self, axes: Axes) -> None:
        """The homes' net prices as boxes, beside the reference price."""
        for row, name in enumerate(self.comparison.order):
            agent, colour = self.comparison.agents[name], self.looks[name].colour
            if charged := np.isfinite(agent.episodes["price_paid"]).mean():
                low, lower, median, upper, high = agent.series["home_prices"] / charged
                axes.plot([low, high], [row, row], color=colour, linewidth=1.2)
                axes.barh(row, upper - lower, 0.5, lower, color=colour)
                axes.plot(median, row, "o", markersize=4, color="white", markeredgecolor=INK)
        reference = self.comparison.facts.tariff.reference_price
        axes.axvline(reference, color=MUTED, linewidth=0.9, linestyle=":", zorder=0.9)
        axes.use_sticky_edges = False
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.update_datalim([(0.9 * reference, 0), (1.1 * reference, 0)])  # rounding is no spread
        self._agent_rows(axes, f"A home's net price ({self._money}/kWh)")

    def contest(self, metric: str) -> list[str]:
        """The agents that set the scale of a chart of return or profit."""
        return in_contest({k: x.metrics[metric].mean for k, x in self.comparison.agents.items()})

    def _verdict(self, axes: Axes, name: str, row: int) -> None:
        found = self.comparison.judgements[name]
        mark, times = wording.VERDICT_MARKS[found.verdict], wording.multiple(found.multiple)
        text, colour = f"{mark} {times} ε", LIMIT if found.verdict == "broken" else MUTED
        if found.verdict == "kept":
            text, colour = f"{mark} kept ε", "#0a5f45"
            axes.axhspan(row - 0.5, row + 0.5, color=SAFE, alpha=0.09, linewidth=0, zorder=0)
        place: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "va": "center"}
        axes.text(1.02, row, text, color=colour, fontsize=8.5, **place)

    def _agent_rows(self, axes: Axes, title: str) -> None:
        names = [shortened(wording.label(self.comparison, x)) for x in self.comparison.order]
        axes.set_yticks(range(len(names)), names)
        axes.set(ylim=(len(names) - 0.4, -0.6), xlabel=title)
        axes.tick_params(axis="y", length=0, labelcolor=INK)
        axes.grid(axis="y", visible=False)
        axes.spines["left"].set_visible(False)

    def _marker(self, name: str) -> dict[str, Any]:
        colour, marker = self.looks[name]
        face = "white" if self.comparison.agents[name].reference else colour
        return {"color": colour, "marker": marker, "markerfacecolor": face}

    def _tag(self, name: str, x: float, y: float) -> Tag:
        return Tag(wording.label(self.comparison, name), x, y, self.looks[name])

    def _hours(self) -> np.ndarray:
        return np.linspace(0, 24, self.comparison.facts.slots_per_day + 1)

    def _day_line(self, axes: Axes, name: str, values: np.ndarray) -> None:
        hours = self._hours()
        axes.plot((hours[1:] + hours[:-1]) / 2, values, color=self.looks[name].colour)
        axes.set(xlim=(0, 24), xticks=range(0, 25, 6))

    def _period(self) -> str:
        facts = self.comparison.facts
        hours = round(slots_per_period(facts) * facts.slot_hours, 2)
        return {24.0: "day", 1.0: "hour"}.get(hours, f"{hours:g} h")

    def _over_time(self, axes: Axes, curves: dict[str, np.ndarray]) -> list[Tag]:
        for name, curve in curves.items():
            dashes = "--" if self.comparison.agents[name].reference else "-"
            marks = {"markersize": 4, "markevery": max(1, len(curve) // 7), **self._marker(name)}
            axes.plot(np.arange(len(curve)) + 1, curve, linestyle=dashes, linewidth=1.3, **marks)
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))
        axes.set_xlabel(f"{self._period().capitalize()} of the episode")
        return [self._tag(name, len(curve), curve[-1]) for name, curve in curves.items()]
