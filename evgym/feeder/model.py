"""A feeder that can be solved: power flow, limits and sensitivities."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import ValidationError

from evgym.core.problems import explain
from evgym.errors import InputError
from evgym.feeder.circuit import Circuit
from evgym.feeder.settings import FeederSettings
from evgym.feeder.sweep import MOST_SWEEPS, TOLERANCE_V, Solutions, Solver

_LARGEST_KW = 1e100  # its square must be finite
_NUDGE_KW = 0.01
_FINE_TOLERANCE_V, _FINE_SWEEPS = 1e-7, 200


@dataclass(frozen=True)
class Flow:
    """A solved power flow. Each array starts with the batch's axes, if there are any.

    Attributes:
        voltage_v: Each home's voltage to neutral; 0 after a collapse.
        current_a: Shape (1 + cables, 3): each phase of the supply, and then of each cable.
            After a collapse, it is what the loads ask for at the source's voltage.
        loading: Shape (rated, 3): current over rating, for each of `Feeder.rated`.
        collapsed: Whether the network cannot carry the load, so that there is no solution.
        excess_kw: About how much load would have to go; above 0 exactly when a limit is broken.
    """

    voltage_v: NDArray[np.float64]
    current_a: NDArray[np.float64]
    loading: NDArray[np.float64]
    collapsed: NDArray[np.bool_]
    excess_kw: NDArray[np.float64]


@dataclass(frozen=True)
class Sensitivities:
    """How a flow changes for each kW more at a home, which is the last axis.

    Attributes:
        voltage_v: Shape (homes, homes).
        current_a: Shape (1 + cables, 3, homes).
        loading: Shape (rated, 3, homes).
        headroom_kw: Shape (limits, homes), in the order of `Feeder.headroom_kw`.
    """

    voltage_v: NDArray[np.float64]
    current_a: NDArray[np.float64]
    loading: NDArray[np.float64]
    headroom_kw: NDArray[np.float64]


class Feeder:
    """A radial three-phase network with its limits. Get one from `load_feeder`.

    Attributes:
        settings: The `[feeder]` table that makes it.
        network: Its cables and homes.
        homes: The number of homes.
        phase: Each home's phase, from 0 to 2.
        distance_ohm: How far out each home is: the impedance from the source to it and back.
        source_v: The busbar's voltage with no load.
        min_voltage_v: The lowest voltage that a home may have.
        max_voltage_v: The highest.
        kvar_per_kw: The reactive power of base load, where that is positive.
        rated: The names of what has a rating: the transformer, and then cables.
        limit_phase: The phase of each limit of `headroom_kw`.
    """

    def __init__(self, settings: FeederSettings) -> None:
        self.settings = settings
        self.network = network = settings.resolved()
        self.homes = len(network.homes.name)
        self.phase = np.array(network.homes.phase)
        self.source_v = settings.source_v()
        self.min_voltage_v, self.max_voltage_v = bounds_v = settings.voltage_bounds_v()
        self.kvar_per_kw = math.tan(math.acos(settings.power_factor))
        kva = settings.transformer_kva or network.supply.transformer_kva
        ratings_a = np.array([kva * 1000 / 3 / network.supply.rated_v, *network.cables.rating_a])
        if settings.head_cable_a:
            ratings_a[1:][np.equal(network.cables.from_bus, 0)] = settings.head_cable_a
        self.circuit = Circuit(network, self.source_v, ratings_a, bounds_v)
        self._solver = Solver(self.circuit, TOLERANCE_V, MOST_SWEEPS)
        self._fine_solver = Solver(self.circuit, _FINE_TOLERANCE_V, _FINE_SWEEPS)
        self.distance_ohm = abs(self.circuit.loop_ohm)
        names = ("transformer", *network.cables.name)
        self.rated = tuple(names[branch] for branch in self.circuit.rated)
        self.limit_phase = np.concatenate([self.phase, self.phase, *[range(3)] * len(self.rated)])

    def __repr__(self) -> str:
        return f"<Feeder {self.network.name!r}: {self.homes} homes, source {self.source_v:.1f} V>"

    def solve(self, kw: ArrayLike, kvar: ArrayLike = 0.0) -> Flow:
        """The AC power flow under constant-power loads.

        Args:
            kw: A value for each home, or a row of them for each copy. Exports are negative.
            kvar: The same for reactive power. Either may be one number for all.

        Raises:
            InputError: A load is not finite, or the shapes do not fit.
        """
        kw, kvar = self._loads(kw, kvar)
        return self._solve(kw, kvar, self._solver)

    def headroom_kw(self, voltage_v: ArrayLike, loading: ArrayLike) -> NDArray[np.float64]:
        """How far each limit is from breaking, as a load; negative where it is broken.

        The last axis has each home's lowest voltage, each home's highest, and then three phases
        for each of `rated`. `loading` may be flat, as it is in an observation.
        """
        volts, circuit = np.asarray(voltage_v), self.circuit
        loaded = np.reshape(loading, (*volts.shape[:-1], 3 * len(self.rated)))
        parts = [
            (volts - self.min_voltage_v) * circuit.kw_per_v,
            (self.max_voltage_v - volts) * circuit.kw_per_v,
            (1 - loaded) * circuit.rated_kw.repeat(3),
        ]
        return np.concatenate(parts, axis=-1)

    def sensitivities(self, kw: ArrayLike = 0.0, kvar: ArrayLike = 0.0) -> Sensitivities:
        """The derivatives of the flow by each home's kW, at the loads that `solve` would take.

        Raises:
            InputError: As for `solve`, or the voltage collapses at these loads.
        """
        kw, kvar = self._loads(kw, kvar)
        nudged = kw[..., None, :] + _NUDGE_KW * np.eye(self.homes + 1, self.homes, -1)
        loads = np.broadcast_arrays(nudged, kvar[..., None, :])
        flow = self._solve(loads[0], loads[1], self._fine_solver)
        if flow.collapsed.any():
            raise InputError("kw: the voltage collapses at this load, so it has no sensitivities.")

        def slopes(values: NDArray[np.float64]) -> NDArray[np.float64]:
            by_home = np.moveaxis(values, kw.ndim - 1, -1)
            return np.ascontiguousarray((by_home[..., 1:] - by_home[..., :1]) / _NUDGE_KW)

        headroom_kw = self.headroom_kw(flow.voltage_v, flow.loading)
        return Sensitivities(
            *map(slopes, (flow.voltage_v, flow.current_a, flow.loading, headroom_kw))
        )

    def _loads(self, kw: ArrayLike, kvar: ArrayLike) -> list[NDArray[np.float64]]:
        arrays = []
        for name, given in (("kw", kw), ("kvar", kvar)):
            try:
                array = np.asarray(given)
            except ValueError:
                raise InputError(f"{name}: its rows must be equally long.") from None
            if array.dtype.kind not in "fiu":
                raise InputError(f"{name}: must hold real numbers, but holds {array.dtype}.")
            if array.ndim and array.shape[-1] != self.homes:
                raise InputError(
                    f"{name}: has shape {array.shape}, but needs a value for each of "
                    f"{self.homes} homes, or a row of them for each copy."
                )
            array = array.astype(np.float64, copy=False)
            if array.size and not -_LARGEST_KW < array.min() <= array.max() < _LARGEST_KW:
                raise InputError(f"{name}: holds NaN or infinity, but must be finite.")
            arrays.append(array)
        try:
            shape = np.broadcast_shapes(arrays[0].shape, arrays[1].shape, (self.homes,))
        except ValueError:
            shapes = " and ".join(str(array.shape) for array in arrays)
            raise InputError(f"kw and kvar: the shapes {shapes} do not fit together.") from None
        return [each if each.shape == shape else np.broadcast_to(each, shape) for each in arrays]

    def _solve(self, kw: NDArray[np.float64], kvar: NDArray[np.float64], solver: Solver) -> Flow:
        circuit, batch = self.circuit, kw.shape[:-1]
        count, branches, rated = math.prod(batch), circuit.branches, len(self.rated)
        loads = [
            np.require(each, None, ["C", "W", "A"]).reshape(count, self.homes)
            for each in (kw, kvar)
        ]
        voltage_v, current_a = np.empty((count, self.homes)), np.empty((count, 3 * branches))
        loading, excess_kw = np.empty((count, rated, 3)), np.empty(count)
        collapsed = np.empty(count, np.bool_)
        solutions = Solutions(voltage_v, current_a, loading, collapsed, excess_kw)
        solver.solve_rows(circuit.scratch(), loads[0], loads[1], solutions)
        return Flow(
            voltage_v.reshape(kw.shape),
            current_a.reshape(*batch, branches, 3),
            loading.reshape(*batch, rated, 3),
            collapsed.reshape(batch)[()],
            excess_kw.reshape(batch)[()],
        )


def load_feeder(source: Any = "european-lv", /, **settings: Any) -> Feeder:
    """Get a feeder from a built-in name, a pandapower net, its JSON file, or a `Network`.

    Args:
        source: The network.
        **settings: Those of `FeederSettings`, such as `source_pu`. The rest are the network's own.

    Raises:
        InputError: The network cannot be read or is not modelled, or a setting is not valid.
    """
    try:
        return Feeder(FeederSettings(network=source, **settings))
    except ValidationError as error:
        raise InputError(f"Feeder: {explain(error)}") from None
