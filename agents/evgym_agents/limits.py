"""The grid's limits as linear constraints on the cars' load."""

import numpy as np
from numpy.typing import NDArray

from evgym import InputError, PublicFacts
from evgym.crf.graph import Floats
from evgym.feeder import Feeder

_BISECTIONS = 12
# Observations are float32, so a load that seems to fit exactly may not.
_ROUNDING = 1e-6


class Limits:
    """One constraint for a transformer, or one for each of a feeder's voltages and currents.

    On a feeder the room is that of the exact flow under the coming base load. A car's use of it is
    the slope under `home_kw` at every home: by default the load at which a limit binds, since
    voltages fall ever faster with load. No car is counted on to relieve another phase.

    Attributes:
        per_kw: For each limit, how much of its room a kW at each home takes.
    """

    def __init__(self, facts: PublicFacts, home_kw: float | None = None) -> None:
        self._facts, feeder = facts, facts.feeder
        self.per_kw = np.ones((1, facts.households))
        if feeder is not None:
            try:
                slopes = feeder.sensitivities(home_kw or _most_kw(feeder, facts.charger_kw.max()))
            except InputError:  # so weak a feeder that it cannot carry that
                slopes = feeder.sensitivities()
            self.per_kw = np.ascontiguousarray(np.maximum(-slopes.headroom_kw, 0))

    def rooms(self, rows: NDArray[np.float32], strict: bool = True) -> Floats:
        """What the coming slot's base load leaves of each limit, in kW, for each observation.

        If `strict`, it allows for rounding, and a feeder that collapses has no room at all.
        """
        facts, feeder = self._facts, self._facts.feeder
        if feeder is None:
            limit_kw = facts.grid.limit_kw * (1 - _ROUNDING * strict)
            return limit_kw - facts.layout.read(rows, "base_load_kw")
        base_kw = facts.layout.read(rows, "home_base_load_kw")
        flow = feeder.solve(base_kw, base_kw * feeder.kvar_per_kw)
        rooms_kw = np.ascontiguousarray(feeder.headroom_kw(flow.voltage_v, flow.loading))
        if strict:
            rooms_kw[flow.collapsed] = 0.0
        return rooms_kw

    def were_broken(self, rows: NDArray[np.float32]) -> NDArray[np.bool_]:
        """Whether the slot before each observation broke a limit."""
        feeder, read = self._facts.feeder, self._facts.layout.read
        if feeder is None:
            return read(rows, "last_load_kw")[:, 0] > self._facts.grid.limit_kw * (1 + _ROUNDING)
        rooms_kw = feeder.headroom_kw(read(rows, "last_voltage_v"), read(rows, "last_loading"))
        return np.asarray(rooms_kw.min(axis=1) < 0)


def _most_kw(feeder: Feeder, high: float) -> float:
    """The most, up to `high`, that all homes can draw at once."""
    low = 0.0
    for _ in range(_BISECTIONS):
        middle = 0.5 * (low + high)
        fits = feeder.solve(np.full(feeder.homes, middle)).excess_kw <= 0
        low, high = (middle, high) if fits else (low, middle)
    return low
