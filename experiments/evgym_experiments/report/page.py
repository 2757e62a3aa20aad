"""The report: one HTML page with its charts and styles inside."""

import functools
import itertools
import re
from collections.abc import Callable
from typing import Any

import jinja2
from markupsafe import Markup, escape
from matplotlib.axes import Axes

from evgym_experiments.report import feeder, marks, notes, wording
from evgym_experiments.report.booking import evening_figure
from evgym_experiments.report.charts import Charts
from evgym_experiments.report.findings import comparison_findings, featured, leader
from evgym_experiments.report.style import Look, figure_style, new_figure, to_svg
from evgym_experiments.results.scores import Scores

# Half the page on a desk, and still legible across a phone.
_CHART_INCHES = 4.8


def comparison_page(comparison: Scores) -> str:
    """The page of a comparison."""
    charts = Charts(comparison)
    context: dict[str, Any] = {}
    if comparison.agents:
        with figure_style(math=False):
            context = {"charts": _charts(charts), "days": _days(charts), **_tables(comparison)}
            context["evenings"] = _evenings(comparison)
            if wording.on_feeder(comparison):
                context |= {"maps": _maps(comparison), "far": feeder.location_columns(comparison)}
    return render(
        "comparison.html.jinja",
        comparison,
        comparison_findings(comparison),
        charts.looks,
        command=comparison.command,
        **context,
    )


def render(
    template: str, run: Scores, findings: list[str], looks: dict[str, Look], **context: Any
) -> str:
    """Fill a template. Everything is escaped but the charts, whose text matplotlib escapes."""
    return (
        _templates()
        .get_template(template)
        .render(
            run=run,
            findings=[_emphasise(sentence, looks) for sentence in findings],
            looks=looks,
            marks=marks,
            notes=notes,
            wording=wording,
            versions=run.versions,
            **context,
        )
    )


def chart(draw: Callable[[Axes], None], height: float = 3.7) -> Markup:
    """One chart as an element of the page."""
    figure = new_figure(_CHART_INCHES, height)
    draw(figure.subplots())
    return _inline(to_svg(figure))


@functools.cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("evgym_experiments.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _inline(svg: str) -> Markup:
    # Every figure numbers its groups from 1, and a page's ids must be unique.
    svg = re.sub(r'<g id="[^"]*"', "<g", svg)
    # A hundredth of a point is fine enough, and halves the page.
    return Markup(re.sub(r'<path d="[^"]*"', lambda x: re.sub(r"(\.\d\d)\d+", r"\1", x[0]), svg))


def _emphasise(sentence: str, looks: dict[str, Look]) -> Markup:
    """Set the agents' names in bold."""
    names = "|".join(map(re.escape, sorted(filter(None, looks), key=len, reverse=True)))
    pattern = rf"(?<![\w-])({names})(?![\w-])"
    parts = re.split(pattern, sentence) if names else [sentence]
    bold = Markup("<b>{}</b>")
    return Markup().join(
        bold.format(x) if index % 2 else escape(x) for index, x in enumerate(parts)
    )


def _charts(charts: Charts) -> dict[str, Markup]:
    comparison = charts.comparison
    rows_height = 0.8 + 0.29 * len(comparison.agents)
    paid = f"Price paid, net of refunds ({wording.printable(comparison.scenario.currency)}/kWh)"
    drawn = {
        "ranking": chart(charts.ranking, rows_height),
        "risk": chart(charts.risk, 4.1),
        "learning": chart(charts.learning),
        "learning_risk": chart(charts.learning_risk),
        "paid": chart(lambda axes: charts.drivers(axes, "price_paid", paid, 1), rows_height),
    }
    if wording.unmet_metrics(comparison):
        title = "Unmet energy (% of need)"
        drawn["unmet"] = chart(lambda x: charts.drivers(x, "unmet_share", title, 100), rows_height)
    if wording.delay_metrics(comparison):
        delay = "Delay of a kWh (hours)"
        drawn["delay"] = chart(lambda x: charts.drivers(x, "delay_hours", delay, 1), rows_height)
    if all("home_prices" in agent.series for agent in comparison.agents.values()):
        drawn["spread"] = chart(charts.price_spread, rows_height)
    if all("hour_overload_rate" in agent.series for agent in comparison.agents.values()):
        drawn["hours"] = chart(charts.risk_by_hour, rows_height + 0.3)
    return drawn


def _days(charts: Charts) -> dict[str, Markup]:
    days = {}
    for name in charts.comparison.order:
        figure = new_figure(3.5, 2.7)
        # Fixed margins line the cards up, and take a third of the time.
        figure.set_layout_engine("none")
        margins = {"left": 0.215, "right": 0.97, "bottom": 0.16, "top": 0.98, "hspace": 0.14}
        price, load = figure.subplots(2, sharex=True, height_ratios=[1, 2], gridspec_kw=margins)
        charts.day_price(price, name)
        charts.day_load(load, name, beside=charts.contest("return"))
        days[name] = _inline(to_svg(figure))
    return days


def _evenings(comparison: Scores) -> dict[str, Markup]:
    names = featured(comparison)[::-1] if comparison.facts.booking_hours else []
    posting = [x for x in names if "evening_prices" in comparison.agents[x].series]
    return {name: _inline(to_svg(evening_figure(comparison, name))) for name in posting[:2]}


def _maps(comparison: Scores) -> dict[str, dict[str, Markup]]:
    shown = featured(comparison)[::-1]
    figures = [x for x in feeder.MAPS if x != "delay_hours" or wording.delay_metrics(comparison)]
    maps: dict[str, dict[str, Markup]] = {name: {} for name in shown}
    for name, kind in itertools.product(shown, figures):
        figure = new_figure(3.6, 3.9)
        feeder.draw_map(figure.subplots(), comparison, kind, name, shown)
        maps[name][kind] = _inline(to_svg(figure))
    return maps


def _tables(comparison: Scores) -> dict[str, Any]:
    ranking = comparison.order
    differences = {
        pair: comparison.difference(*pair) for pair in itertools.permutations(ranking, 2)
    }
    return {
        "column": functools.partial(wording.column, comparison),
        "winner": leader(comparison),
        "differences": differences,
        "leads": {pair: wording.money(comparison, x) for pair, x in differences.items()},
    }
