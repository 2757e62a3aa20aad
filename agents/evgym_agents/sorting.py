"""Sorting inside kernels, where numba's own sort would make arrays and compile slowly."""

from evgym.core.jit import inlined
from evgym.crf.graph import Floats, Ints


@inlined
def sort_by(keys: Floats, indices: Ints) -> None:
    """Shell's sort of `indices` by their entries in `keys`, with ties by index."""
    gap = len(indices)
    while gap > 1:
        gap = max(gap * 5 // 11, 1)
        for start in range(gap, len(indices)):
            index, free = indices[start], start
            while free >= gap:
                other = indices[free - gap]
                if keys[other] < keys[index] or (keys[other] == keys[index] and other < index):
                    break
                indices[free], free = other, free - gap
            indices[free] = index
