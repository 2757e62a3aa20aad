"""A comparison in the terminal, laid out for 80 columns."""

import io
from collections.abc import Iterator

from rich import box
from rich.cells import cell_len
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from evgym_experiments.report.summary import Summary, comparison_summary, sweep_summary
from evgym_experiments.report.wording import VERDICT_MARKS, Column
from evgym_experiments.results.scores import Scores, SweepScores

_WIDTH = 80
_NAME_WIDTH = 28
_GAP = 2


def comparison_view(comparison: Scores) -> RenderableType:
    """The heading, the first finding, the tables and their notes."""
    return summary_view(comparison_summary(comparison))


def sweep_view(sweep: SweepScores) -> RenderableType:
    """Return and overload rate, with a column for each value."""
    return summary_view(sweep_summary(sweep))


def as_text(view: RenderableType) -> str:
    """Anything that rich can draw, at 80 columns without colour."""
    text = io.StringIO()
    Console(file=text, width=_WIDTH, color_system=None, force_jupyter=False).print(view)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def summary_view(summary: Summary) -> RenderableType:
    """Any summary. All text is `Text`, so none is read as markup."""
    heading = Text.assemble((summary.name, "bold"), ": ", summary.setting)
    parts: list[RenderableType] = [heading, "", Text(summary.finding)]
    for columns in summary.tables:
        parts += _tables(summary, columns)
    parts += ["", *(Text(note, style="dim") for note in summary.notes)]
    return Group(*parts, *(Text(line, style="red") for line in summary.failures))


def _tables(summary: Summary, columns: list[Column]) -> Iterator[RenderableType]:
    """One row an agent, in as many tables as it takes for no figure to be cut or wrapped."""
    name_width = min(max(map(cell_len, ["agent", *summary.labels.values()])), _NAME_WIDTH)
    groups: list[list[Column]] = []
    room = 0
    for column in columns:
        cells = sum(column.widths) + bool(column.widths[1])
        width = _GAP + max(len(column.title), cell_len(column.unit), cells)
        if width > room:
            groups.append([])
            room = _WIDTH - name_width
        groups[-1].append(column)
        room -= width
    for group in groups:
        yield from ("", _table(summary, name_width, group))


def _table(summary: Summary, name_width: int, columns: list[Column]) -> Table:
    padding = (0, 0, 0, _GAP - 1)
    table = Table(box=box.HORIZONTALS, show_edge=False, pad_edge=False, padding=padding)
    table.add_column("agent", overflow="fold", width=name_width)
    for column in columns:
        header = Text.assemble(column.title, "\n", (column.unit, "not bold dim"))
        table.add_column(header, overflow="fold")
    for name, label in summary.labels.items():
        cells = (_cell(column, name) for column in columns)
        table.add_row(Text(label), *cells, end_section=name in summary.group_ends)
    return table


def _cell(column: Column, name: str) -> Text:
    estimate, interval = column.cells[name]
    cell = Text(estimate.rjust(column.widths[0]))
    if interval:
        cell.append(f" {interval}", "" if interval in VERDICT_MARKS else "dim")
    cell.highlight_words([VERDICT_MARKS["kept"]], "green")
    cell.highlight_words([VERDICT_MARKS["broken"]], "red")
    return cell
