"""DataFrames, which take the same path as files and so get the same checks."""

from collections.abc import Iterator

import pandas as pd

from evgym.data.cells.kinds import as_text
from evgym.data.formats.grid import Grid, Row

_CHUNK_ROWS = 20_000


def read_frame(data: pd.DataFrame | pd.Series) -> Grid:
    """The rows of a DataFrame, with its index if that holds more than row numbers."""
    frame = data.to_frame(data.name or "value") if isinstance(data, pd.Series) else data
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    labels = (label if isinstance(label, tuple) else (label,) for label in frame.columns)
    return Grid(_rows(frame), [" ".join(map(as_text, label)) for label in labels])


def _rows(frame: pd.DataFrame) -> Iterator[Row]:
    for start in range(0, len(frame), _CHUNK_ROWS):
        chunk = frame.iloc[start : start + _CHUNK_ROWS]
        columns = [_texts(column) for _, column in chunk.items()]
        yield from enumerate(map(list, zip(*columns, strict=True)), start + 1)


def _texts(column: pd.Series) -> list[str]:
    if pd.api.types.is_datetime64_any_dtype(column):
        return list(column.astype(str).where(column.notna(), ""))
    return [as_text(value) for value in column.tolist()]
