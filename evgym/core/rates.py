"""Charging rates: the shares of full power among which a household chooses."""

from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BeforeValidator

from evgym.errors import InputError

YES_OR_NO = (0.0, 1.0)
ANY_SHARE: tuple[float, ...] = ()
"""In place of a list of rates: every share from 0 to 1."""

_MOST_RATES = 8
_FINEST_STEP = 100
_ROUNDING = 1e-6  # observations are float32


def _validate(value: Any) -> tuple[float, ...]:
    listed = value.tolist() if isinstance(value, np.ndarray) else value
    kinds = int | float | np.integer | np.floating
    if not isinstance(listed, list | tuple) or not all(isinstance(x, kinds) for x in listed):
        raise ValueError("must be a list of shares of full power, such as [0, 0.5, 1]")
    rates = tuple(float(rate) + 0.0 for rate in listed)  # adding 0 turns -0 into 0
    faults = {
        "must lie between 0 and 1": not all(0 <= rate <= 1 for rate in rates),
        "must include 0, for not charging": 0 not in rates,
        "must be in rising order": list(rates) != sorted(rates),
        "must not repeat a rate": any(b - a < 2 * _ROUNDING for a, b in pairwise(rates)),
        f"must have from 2 to {_MOST_RATES} entries": not 2 <= len(rates) <= _MOST_RATES,
    }
    for fault, applies in faults.items():
        if applies:
            raise ValueError(fault)
    return rates


Rates = Annotated[tuple[float, ...], BeforeValidator(_validate)]


def check_rates(rates: Any, name: str = "rates") -> tuple[float, ...]:
    """Return valid `rates` as a tuple of floats."""
    try:
        return _validate(rates)
    except ValueError as error:
        raise InputError(f"{name}: {error}, but got {rates!r}.") from None


def in_words(rates: tuple[float, ...]) -> str:
    """`rates` as a message names them."""
    return f"[{', '.join(f'{rate:g}' for rate in rates)}]" if rates else "any share from 0 to 1"


def nearest_rates(shares: ArrayLike, rates: tuple[float, ...]) -> NDArray[np.float64]:
    """The rate that each share is, but for rounding; NaN where it is none."""
    values, known = np.asarray(shares, np.float64), np.array(rates)
    if rates == ANY_SHARE:
        return np.where((values >= 0) & (values <= 1), values, np.nan)
    nearest = known[np.searchsorted((known[1:] + known[:-1]) / 2, values)]
    return np.where(np.abs(nearest - values) < _ROUNDING, nearest, np.nan)


def as_drawn(shares: ArrayLike) -> NDArray[np.float32]:
    """`shares` in float32, rounded down, so that a load that just fits is no overload."""
    near = np.asarray(shares, np.float32)
    return np.where(near > np.asarray(shares, np.float64), np.nextafter(near, np.float32(0)), near)


def in_steps(rates: tuple[float, ...]) -> tuple[float, NDArray[np.int64]]:
    """The largest step that divides all rates, and each rate in steps; zeros if it is too fine."""
    for parts in range(1, _FINEST_STEP + 1):
        multiples = np.multiply(rates, parts / rates[-1])
        if np.abs(multiples - multiples.round()).max() < 1e-9:
            return rates[-1] / parts, multiples.round().astype(np.int64)
    return 0.0, np.zeros(len(rates), np.int64)
