"""A table of text, and what each of its columns seems to hold."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd

from evgym.data import vocabulary
from evgym.data.cells.kinds import MISSING, cell_kind
from evgym.data.reading import Reading, flag, listed, quoted

_SAMPLE_CELLS = 300
_SAMPLE_CHUNKS = 4
_HOLDS = {"number": "numbers", "date": "dates", "clock": "times of day", "empty": "nothing"}


@dataclass(eq=False)
class Column:
    """A named column of text.

    Cells are kept joined into one string a chunk, at a byte or so a character, so that the
    columns that no reader wants cost little memory. `number` is its place from 1, where another
    has the same name.
    """

    name: str
    chunks: list[str] = field(default_factory=list)
    number: int = 0

    @classmethod
    def of(cls, name: str, cells: Sequence[str]) -> "Column":
        """A column with these cells."""
        column = cls(name)
        column.extend(cells)
        return column

    def __str__(self) -> str:
        return quoted(self.name) + f" (column {self.number})" * bool(self.number)

    def extend(self, cells: Sequence[str]) -> None:
        """Add a chunk of cells."""
        chunk = "\0".join(cells)
        if chunk.count("\0") >= len(cells):
            chunk = "\0".join(cell.replace("\0", "") for cell in cells)
        self.chunks.append(chunk)

    def cells(self) -> np.ndarray:
        """Every cell, trimmed, and empty where it says that there is no value."""
        return _unpacked(self.chunks)

    def at(self, rows: np.ndarray) -> "Column":
        """The column with only these rows, given by number or by a mask."""
        column = Column.of(self.name, self.cells()[rows].tolist())
        column.side, column.number = self.side, self.number
        return column

    def matches(self, pattern: re.Pattern[str]) -> bool:
        """Whether the name has one of the pattern's words."""
        return bool(pattern.search(self.words))

    @cached_property
    def words(self) -> str:
        """The name as the vocabulary sees it."""
        return vocabulary.words(self.name[:200])

    @cached_property
    def side(self) -> str:
        """`start` or `end` if the name says which end of a period this is; otherwise empty."""
        for side, pattern in vocabulary.SIDES:
            if self.matches(pattern):
                return side
        return ""

    @cached_property
    def probe(self) -> np.ndarray:
        """A few cells from all over the column, at the same rows in every column."""
        return _spread(self._some_cells())

    @cached_property
    def sample(self) -> np.ndarray:
        """A few cells from all over the column, none of them empty."""
        cells = self._some_cells()
        return _spread(cells[cells != ""])

    @cached_property
    def kind(self) -> str:
        """The kind of most cells: `number`, `date`, `clock`, `text` or `empty`."""
        kinds = Counter(map(cell_kind, self.sample))
        return max(kinds, key=lambda kind: (kinds[kind], kind != "text"), default="empty")

    @cached_property
    def is_whole(self) -> bool:
        """Whether the cells are counts or ids, and not measurements."""
        return all(re.fullmatch(r"\d+(\.0)?", cell) for cell in self.sample)

    def _some_cells(self) -> np.ndarray:
        return _unpacked(self.chunks[:: max(1, len(self.chunks) // _SAMPLE_CHUNKS)])


@dataclass
class Table:
    """Columns of equal length, with each row's line in the file for messages.

    A known layout puts the columns that it is sure of in `known`, under the names of the options
    that would choose them. Those are not guessed.
    """

    columns: list[Column]
    lines: np.ndarray
    reading: Reading
    separator: str = ""
    preamble: str = ""
    overlong_lines: list[int] = field(default_factory=list)
    known: dict[str, list[Column]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    def of_kind(self, *kinds: str, besides: Iterable[Column | None] = ()) -> list[Column]:
        """The columns of these kinds, but for those that are already in use."""
        used = list(besides)
        return [column for column in self.columns if column.kind in kinds and column not in used]

    def given(self, option: str, joint: str = "") -> list[Column]:
        """The columns that an option names: none, one, or several with `joint` between them."""
        if option in self.known:
            return self.known[option]
        wanted = getattr(self.reading.options, option)
        if wanted is None:
            return []
        text = str(wanted)
        if column := self._lookup(text):
            return [column]
        for cut in (place for place, letter in enumerate(text) if letter == joint):
            pair = [self._lookup(text[:cut]), self._lookup(text[cut + 1 :])]
            for found in (pair, [self._lookup(part) for part in text.split(joint)]):
                if all(found):
                    return [column for column in found if column]
        raise self.reading.error(f"{flag(option)} {quoted(text)} is no column. {self.listing()}")

    def subset(self, rows: np.ndarray) -> "Table":
        """The table with only the rows at which `rows` holds."""
        return replace(self, columns=[c.at(rows) for c in self.columns], lines=self.lines[rows])

    def best(self, scores: dict[Column, float], what: str, option: str) -> Column | None:
        """The column with the highest positive score. Of several that differ, the user is asked."""
        top = max(scores.values(), default=0)
        tied = [column for column, score in scores.items() if score == top > 0]
        if any(column.chunks != tied[0].chunks for column in tied):
            self.ask_which(tied, what, option)
        return tied[0] if tied else None

    def ask_which(self, candidates: list[Column], what: str, option: str) -> None:
        """Ask the user to choose among columns."""
        self.reading.ask(
            f"several columns could be {what}: {listed(map(str, candidates), most=100)}. "
            f"Choose one with {flag(option)} NAME.",
            option,
            *map(self.as_flag, candidates),
        )

    def ask_for(self, what: str, option: str, among: list[Column]) -> None:
        """Ask the user for a column that was not found, but may be among these."""
        hint = ""
        if len(self.columns) == 1 and self.separator:
            hint = f" If that is several, give {self.reading.layout_flag('separator', 'CHAR')}."
        problem = f"no column holds {what}. Give {flag(option)} NAME. {self.listing()}{hint}"
        self.reading.ask(problem, option, *map(self.as_flag, among), placeholder="NAME")

    def lacks(self, what: str, option: str, among: list[Column]) -> Exception:
        """The error for a column that was not found, and without which reading cannot go on."""
        self.ask_for(what, option, among)
        return self.reading.refusal()

    def as_flag(self, column: Column) -> str:
        """How an option names a column: by its number, where its name will not do."""
        if column in self.columns and (column.number or self._lookup(column.name) is not column):
            return str(self.columns.index(column) + 1)
        return column.name

    def listing(self) -> str:
        """A sentence that lists the columns by what they hold."""
        groups: dict[str, list[str]] = {}
        for column in self.columns:
            holds = _HOLDS.get(column.kind) or f"names such as {quoted(column.sample[0])}"
            groups.setdefault(holds, []).append(str(column))
        parts = (f"{listed(v)} hold{'s' * (len(v) == 1)} {k}" for k, v in groups.items())
        return f"Its columns: {'; '.join(islice(parts, 20))}."

    def cite(self, column: Column, where: np.ndarray) -> str:
        """The first cell at which `where` holds, with its line, for a message."""
        row = int(np.argmax(where))
        return f"{quoted(column.cells()[row])} (line {self.lines[row]})"

    def _lookup(self, text: str) -> Column | None:
        plain = vocabulary.words(text)
        found = [column for column in self.columns if column.name == text.strip()]
        found += [column for column in self.columns if plain and column.words == plain]
        if not found and text.strip().isdecimal() and 1 <= int(text) <= len(self.columns):
            return self.columns[int(text) - 1]
        if not found and len(plain) > 2:
            partial = [column for column in self.columns if f" {plain} " in f" {column.words} "]
            return partial[0] if len(partial) == 1 else None
        return found[0] if found else None


def labels(column: Column) -> np.ndarray:
    """A column's cells as names: `Åse` is one name however it is composed, and `7.0` is `7`."""
    codes, names = pd.factorize(column.cells())
    tidy = pd.Series(names, dtype=object).str.normalize("NFKC")
    return tidy.str.replace(r"^(\d+)\.0$", r"\1", regex=True).to_numpy(object)[codes]


def carried_down(table: Table, column: Column, values: np.ndarray) -> np.ndarray:
    """`values`, filled in where the column names a group only in its first row (merged cells)."""
    cells = column.cells()
    filled = cells != ""
    if not filled[0] or filled.mean() > 0.6 or len(set(cells[filled])) < 0.9 * filled.sum():
        return values
    table.reading.warn(
        f"{column} is empty in {(~filled).sum():,} rows, which were given the value above them. "
        "If that is wrong, fill them in or remove them."
    )
    return values[np.maximum.accumulate(np.arange(len(cells)) * filled)]


def plainest(scores: dict[Column, float]) -> dict[Column, float]:
    """The scores, with ties going to `End` over `Commit end`: the name within the others."""
    names = {column: set(column.words.split()) for column in scores}
    return {
        column: score
        - 0.01 * any(names[other] < names[column] for other in scores if scores[other] == score)
        for column, score in scores.items()
    }


def _unpacked(chunks: list[str]) -> np.ndarray:
    trimmed = (cell.strip() for chunk in chunks for cell in chunk.split("\0"))
    return np.array(["" if cell in MISSING else cell for cell in trimmed], dtype=object)


def _spread(cells: np.ndarray) -> np.ndarray:
    places = np.linspace(0, len(cells) - 1, min(len(cells), _SAMPLE_CELLS))
    return cells[places.astype(int)]
