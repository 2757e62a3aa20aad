"""Named inputs of a network: records for the kernels that write them, and a matrix for it."""

import math

import numpy as np

from evgym.core.jit import inlined
from evgym_agents.reading import Record

HOURS = 24
CLOCK = "hour_knots[24] hour_sin hour_cos weekend"


def columns(names: str, kind: type = np.float32) -> np.dtype:
    """The record with these fields, in order. `name[n]` stands for n columns."""
    parts = (name.rstrip("]").split("[") for name in names.split())
    return np.dtype((np.record, [(name, kind, tuple(map(int, size))) for name, *size in parts]))


def width(inputs: np.dtype) -> int:
    """How many columns a record of inputs has."""
    return inputs.itemsize // 4


def as_records(matrix: np.ndarray, inputs: np.dtype) -> np.ndarray:
    """The rows of a float32 matrix as records of these inputs, with no copy."""
    return np.ndarray(len(matrix), inputs, matrix)


@inlined
def describe_clock(out: Record, hour: float, day: float) -> None:
    """The hour as weights on the two nearest of 24 knots and on a circle, and the weekend."""
    knot = int(hour)
    out.hour_knots[knot % HOURS] = 1 - (hour - knot)
    out.hour_knots[(knot + 1) % HOURS] = hour - knot
    out.hour_sin = math.sin(2 * math.pi * hour / HOURS)
    out.hour_cos = math.cos(2 * math.pi * hour / HOURS)
    out.weekend = day > 4.5
