"""Grouping cells by shape, so that a million of them need only a few regular-expression matches.

A shape is a cell with every digit replaced by 9. Cells of one shape hold their fields at the same
places, so the fields are read for all of them at once.
"""

import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

Span = tuple[int, int]

_NINES = bytes.maketrans(b"012345678", b"999999999")
_LONGEST_VALUE = 80


@dataclass(frozen=True)
class Group:
    """Cells of one shape: their rows, and their characters' code points, one row a cell."""

    shape: str
    rows: np.ndarray
    codes: np.ndarray

    def integers(self, span: Span) -> np.ndarray:
        """The whole number that each cell holds in `span`."""
        value = np.zeros(len(self.rows), np.int64)
        for place in range(*span):
            value = value * 10 + (self.codes[:, place] - ord("0"))
        return value


def shape_of(cell: str) -> str:
    """The cell's shape."""
    return _shape_bytes(_plain(cell)).decode()


def by_shape(cells: np.ndarray) -> Iterator[Group]:
    """The cells, grouped by shape. Empty cells and long texts are left out."""
    plain = np.array([_plain(cell) for cell in cells], dtype=object)
    labels, shapes = pd.factorize(np.array([_shape_bytes(cell) for cell in plain], dtype=object))
    order = np.argsort(labels, kind="stable")
    for encoded, rows in zip(shapes, np.split(order, np.cumsum(np.bincount(labels))), strict=False):
        shape = encoded.decode()
        if 0 < len(shape) <= _LONGEST_VALUE:
            text = plain[rows].astype(f"U{len(shape)}")
            yield Group(shape, rows, text.view(np.uint32).reshape(len(rows), len(shape)))


def _shape_bytes(cell: str) -> bytes:
    # Several times faster than str.translate.
    return cell.encode(errors="replace").translate(_NINES)


def _plain(cell: str) -> str:
    """The cell with full-width digits, no-break spaces and typographic minus signs made plain."""
    if cell.isascii():
        return cell
    return unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
