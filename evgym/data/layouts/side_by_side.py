"""Series that stand side by side, each with its own times: days' totals beside the hours."""

from dataclasses import replace

import numpy as np

from evgym.data.tables.table import Column, Table
from evgym.data.timing.time_columns import TimeSource, time_sources
from evgym.data.timing.times import clocks_on_trial


def one_of_several(table: Table) -> Table | None:
    """The table with the other series emptied: all but the finest, or the one that is named."""
    sources = time_sources(table)
    timed = [column for source in sources for column in source.columns]
    numbers = table.of_kind("number", besides=timed)
    blocks: list[list[Column]] = [[]]
    for column in table.columns:
        if column in timed and not set(numbers).isdisjoint(blocks[-1]):
            blocks.append([])
        blocks[-1].append(column)
    if len(blocks) < 2:
        return None
    steps = {tuple(b): _step(table, [s for s in sources if s.lead in b]) for b in blocks}
    # Times that are seconds apart say when the rows were stored.
    steps = {block: step for block, step in steps.items() if step >= 60}
    option = "price_column" if table.reading.role == "prices" else "base_load_column"
    wanted = set(table.given(option, "+") or numbers)
    own = min((steps[block] for block in steps if wanted.intersection(block)), default=np.nan)
    others = [c for block in steps if abs(np.log(steps[block] / own)) > 0.4 for c in block]
    if not others:
        return None
    table.reading.note(f"the series that starts at {others[0]} has another step, and is left out")
    columns = [Column.of(c.name, [""] * len(table)) if c in others else c for c in table.columns]
    return replace(table, columns=columns)


def _step(table: Table, sources: list[TimeSource]) -> float:
    """The usual seconds from row to row: 0 where there are no times, and years for just one."""
    clock = clocks_on_trial(table, sources[:1])[0] if sources else np.zeros(0)
    known = clock[np.isfinite(clock)]
    return float(np.median(np.abs(np.diff(known)))) if len(known) > 1 else len(known) * 1e9
