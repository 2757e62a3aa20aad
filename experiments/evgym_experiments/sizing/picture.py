"""The answers, beside the overloads from which they were read."""

from evgym_experiments.report.labels import shortened
from evgym_experiments.report.scales import rate_axis
from evgym_experiments.report.style import INK, MUTED, agent_looks, figure_style, new_figure, to_png
from evgym_experiments.sizing.result import Capacity


def capacity_picture(result: Capacity) -> bytes:
    """A PNG: each agent's answer with its range, and its overload rate at each value tried."""
    summary = result.summary()
    names = {name: shortened(label) for name, label in summary.labels.items()}
    looks, highest = agent_looks(result.agents), 0.0
    title = "Transformer (kW)" if result.find == "limit_kw" else "EVs"
    with figure_style(math=False):
        figure = new_figure(9.6, 4.0)
        bars, curves = figure.subplots(1, 2)
        for row, name in enumerate(names):
            turn, runs, (colour, marker) = result.agents[name], result.runs[name], looks[name]
            rates = {x: 100 * runs[x].judgements[name].rate.mean for x in sorted(runs)}
            line = {"color": colour, "marker": marker, "label": names[name]}
            curves.plot(list(rates), list(rates.values()), markersize=3.5, **line)
            highest, text, end = max(highest, *rates.values()), "no answer in range", 0.0
            if turn.value is not None:
                text, end = result.amount(turn.value), turn.high or turn.value
                bars.barh(row, turn.value, 0.62, color=colour)
                bars.plot([turn.low or turn.value, end], [row, row], "|-", color=INK, linewidth=1)
                curves.plot(turn.value, rates[turn.value], "o", color=INK, fillstyle="none", ms=9)
            bars.annotate(text, (end, row), (6, 0), textcoords="offset points", va="center")
        bars.set_yticks(range(len(names)), list(names.values()), color=INK)
        bars.set(xlabel=title, xlim=(0, 1.15 * bars.get_xlim()[1]), ylim=(len(names) - 0.4, -0.6))
        bars.set_title("Smallest transformer" if result.find == "limit_kw" else "Most EVs")
        bars.grid(axis="y", visible=False)
        rate_axis(curves, "y", [result.plan.scenario.grid.risk], highest / 100)
        curves.set(xlabel=title, title="Overloads at each value tried")
        if result.answers:  # an agent with no answer was tried far out
            curves.set_xlim(0.7 * min(result.answers.values()), 1.3 * max(result.answers.values()))
        curves.locator_params(axis="x", integer=True)
        curves.legend(fontsize=8.5)
        caption = f"{shortened(summary.name)}: {summary.setting}. Whiskers: ranges. Rings: answers."
        figure.supxlabel(caption, fontsize=8, color=MUTED, x=0.01, ha="left", wrap=True)
        return to_png(figure)
