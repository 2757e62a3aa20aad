"""Known layouts, one a file. Each is recognised here before any column is guessed at.

A layout's function takes what was read so far, and gives None if that is something else.
"""

from evgym.data.formats import Source, open_grids
from evgym.data.layouts.events import sessions_from_events
from evgym.data.layouts.green_button import read_green_button
from evgym.data.layouts.meter_rows import sessions_from_meter_rows
from evgym.data.layouts.metered import Metered
from evgym.data.layouts.nem12 import read_nem12
from evgym.data.layouts.ocpp import events_from_messages
from evgym.data.layouts.side_by_side import one_of_several
from evgym.data.layouts.subtotals import without_subtotals
from evgym.data.reading import Reading
from evgym.data.tables.loading import Suitability, build_table, tidied
from evgym.data.tables.table import Table

_METER_STANDARDS = (read_nem12, read_green_button)
_REARRANGEMENTS = {
    "sessions": (sessions_from_events, sessions_from_meter_rows, without_subtotals),
    "base-load": (one_of_several, without_subtotals),
    "prices": (one_of_several, without_subtotals),
}


def load(source: Source, reading: Reading, suitability: Suitability) -> Table | Metered:
    """Read a source: as a standard for meter data, or else as a table with a row a record.

    Args:
        source: A path or a DataFrame.
        reading: The file's options and remarks.
        suitability: Scores the top of each sheet, where a workbook has several.
    """
    try:
        grids = open_grids(source, reading)
        if reading.role == "sessions":
            grids = [events_from_messages(grid, reading) or grid for grid in grids]
        grids = [tidied(grid, reading) for grid in grids]
        for read_standard in _METER_STANDARDS:
            if metered := read_standard(grids, reading):
                return metered
        if any(hasattr(grid.document, "tag") for grid in grids):
            raise reading.error(
                "it is XML, but has no Green Button readings. Save the table as CSV, .xlsx or JSON."
            )
        table = build_table(grids, reading, suitability)
    except UnicodeError as error:
        raise reading.error(
            f"it is not {reading.setting('encoding')} text. "
            f"Give another {reading.layout_flag('encoding', 'NAME')}, or none."
        ) from error
    rearranged = (rearrange(table) for rearrange in _REARRANGEMENTS.get(reading.role, ()))
    return next(filter(None, rearranged), table)


def load_table(source: Source, reading: Reading, suitability: Suitability) -> Table:
    """As `load`, for the readers that have no use for meter data."""
    loaded = load(source, reading, suitability)
    if isinstance(loaded, Metered):
        raise reading.error(f"it is a home's meter data ({loaded.standard}); see --base-load.")
    return loaded
