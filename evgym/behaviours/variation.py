"""Worlds whose settings differ from episode to episode, and from copy to copy."""

import itertools
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evgym.behaviours.base import Behaviour, CopySettings, Households, stated_rates
from evgym.behaviours.world import World
from evgym.core.draws import VARIED, uniforms
from evgym.core.state import State
from evgym.errors import InputError

Vary = Mapping[str, tuple[Any, Any]]
"""For each setting that varies, the two values between which it is drawn."""

_MOST_COMBINED = 6


def changed(behaviour: Behaviour, changes: Mapping[str, Any], world: World) -> Behaviour:
    """`behaviour` with some settings changed, validated and checked against `world`."""
    result = type(behaviour).model_validate(dict(behaviour) | dict(changes))
    result.check(world)
    return result


def same_facts(one: Behaviour, other: Behaviour, world: World) -> bool:
    """Whether an agent is told the same of both. Of the settings, chargers and rates are public."""
    count = world.households
    same_kw = np.array_equal(one.charger_powers_kw(count), other.charger_powers_kw(count))
    return same_kw and stated_rates(one) == stated_rates(other)


def check_ends(behaviour: Behaviour, vary: Vary, world: World) -> None:
    """Refuse ranges from which an invalid or a visibly different world could be drawn."""
    for name, ends in vary.items():
        if name not in type(behaviour).model_fields:
            settings = ", ".join(x for x in type(behaviour).model_fields if x != "model")
            raise InputError(f"vary.{name}: only the behaviour's settings can vary ({settings})")
        _arrays(name, ends)
    # Each rule ties few settings together, and linearly, so the corners bear it out.
    for names in itertools.combinations(vary, len(vary) if len(vary) <= _MOST_COMBINED else 2):
        for corner in itertools.product(*(vary[name] for name in names)):
            other = changed(behaviour, dict(zip(names, corner, strict=True)), world)
            if not same_facts(behaviour, other, world):
                raise InputError(
                    "vary: the chargers' power and rates are public facts, so they cannot vary"
                )


def _arrays(name: str, ends: tuple[Any, Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    try:
        first, second = np.broadcast_arrays(*ends)
    except ValueError:
        first = second = np.array(None)
    if first.dtype.kind not in "fiu" or second.dtype.kind not in "fiu":
        raise InputError(f"vary.{name}: needs two numbers, or two equally long lists of numbers")
    return first, second


def draw(behaviour: Behaviour, vary: Vary, keys: NDArray[np.uint32]) -> CopySettings:
    """Each copy's settings, from its episode's key. One draw moves all of a setting's numbers."""
    drawn = {}
    for name, ends in vary.items():
        first, second = (end[..., None] for end in _arrays(name, ends))
        share = uniforms(keys, zlib.crc32(name.encode()), VARIED, 1)[:, 0]
        if _is_whole(getattr(behaviour, name)):
            low, count = np.minimum(first, second), np.abs(second - first) + 1
            drawn[name] = (low + np.floor(share * count)).astype(np.int64)
        else:
            drawn[name] = first + share * (second - first)
    return CopySettings(behaviour, drawn, keys.shape[1])


def _is_whole(value: Any) -> bool:
    return np.asarray(value).dtype.kind in "iu"


def populate(behaviour: Behaviour, vary: Vary, world: World, state: State) -> Households:
    """Households that can take `vary`'s settings copy by copy."""
    if behaviour.by_copy.issuperset(vary):
        return behaviour.populate(world, state)
    return _Separate(world, state)


class _Separate(Households):
    """Each copy in a world of its own, for settings that a kernel holds once for all copies."""

    def __init__(self, world: World, state: State) -> None:
        self._world, self._state = world, state
        ahead = (world.notice_slots, world.booking_slots)
        self._states = [State(state.groups, 1, *ahead) for _ in range(state.copies)]
        self._parts: list[Households] = []

    def configure(self, settings: CopySettings) -> None:
        self._parts = []
        for copy, state in enumerate(self._states):
            behaviour = settings.of_copy(copy)
            self._parts.append(behaviour.populate(self._world, state))
            self._parts[-1].configure(CopySettings(behaviour, {}, 1))

    def begin(self) -> None:
        for j, (part, state) in enumerate(zip(self._parts, self._states, strict=True)):
            state.clear(self._state.keys[:, j, None], self._world.tariff.reference_price)
            part.begin()
            self._state.take_copy(j, state, 0)

    def decide(self, slot: int, prices: NDArray[np.float64], start: int, stop: int) -> None:
        self._in_each("decide", slot, prices, range(start, stop))

    def advance(self, slot: int, prices: NDArray[np.float64], start: int, stop: int) -> None:
        self._in_each("advance", slot, prices, range(start, stop))

    def _in_each(self, method: str, slot: int, prices: NDArray[np.float64], copies: range) -> None:
        for j in copies:
            self._states[j].take_copy(0, self._state, j)
            own = prices[:, j, None].copy()
            getattr(self._parts[j], method)(slot, own, 0, 1)
            prices[:, j] = own[:, 0]  # a booked car enters its own
            self._state.take_copy(j, self._states[j], 0)

    def expected_prices(self, slot: int) -> NDArray[np.floating]:
        return np.hstack([part.expected_prices(slot) for part in self._parts])

    def raised_expectations(self) -> NDArray[np.float64]:
        return np.hstack([part.raised_expectations() for part in self._parts])
