"""The feeder's solver against power-grid-model, and its environment against CartPole.

`european_lv_lines.npz` is the IEEE European Low Voltage Test Feeder with all its lines, as
`.ci/export-networks` takes it from pandapower (BSD 3-Clause).
"""

import contextlib
import functools
import logging
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from evgym.feeder import Feeder, Network, load_feeder
from evgym_experiments.benchmark.steps import stepper
from evgym_experiments.benchmark.timing import Figure, best_seconds

_ROWS, _PEER_ROWS = 2048, 64
_ACCURACY_V = 0.02
_METHODS = ("linear", "linear_current", "iterative_current", "newton_raphson")
_TOLERANCES_PU = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5)
_STEPS = 2690  # two episodes, with their resets and settlements

_Array = NDArray[np.float64]


def measure() -> Iterator[Figure]:
    """Batched solves, single steps, and growth with the homes."""
    feeder = load_feeder("european-lv", source_pu=0.975)
    if find_spec("power_grid_model"):
        yield from _against_power_grid_model(feeder)
    else:
        logging.getLogger("evgym").info("power-grid-model is not installed, so it is left out.")
    envs = [gym.make("CartPole-v1"), gym.make("EVPricing-v0", scenario="feeder")]
    cartpole, ours = best_seconds(*(stepper(env, _STEPS) for env in envs), rounds=40)
    detail = f"{_STEPS / ours:,.0f} and {_STEPS / cartpole:,.0f} steps/s"
    yield Figure("One env, feeder / CartPole", cartpole / ours, at_least=0.5, detail=detail)
    yield from _growth(feeder.network)


def _loads(rows: int, homes: int) -> tuple[_Array, _Array]:
    """Evening loads, with from none to a third of the cars charging."""
    generator = np.random.default_rng(0)
    base_kw = generator.exponential(0.5, (rows, homes))
    charging = generator.random((rows, homes)) < generator.uniform(0, 1 / 3, (rows, 1))
    return base_kw + 5.0 * charging, 0.33 * base_kw


def _against_power_grid_model(feeder: Feeder) -> Iterator[Figure]:
    kw, kvar = _loads(_ROWS, feeder.homes)
    cables = feeder.network.cables
    merged = {
        "ends": np.column_stack([cables.from_bus, np.arange(len(cables.name)) + 1]),
        "ohms": np.column_stack([cables.r1_ohm, cables.x1_ohm, cables.r0_ohm, cables.x0_ohm]),
        "homes": np.array(feeder.network.homes.bus),
    }
    with np.load(Path(__file__).with_name("european_lv_lines.npz")) as file:
        full = dict(file)
    for name, lines, target in (("", full, 200), (", merged", merged, None)):
        solve = _peer(feeder, lines, kw[:_PEER_ROWS], kvar[:_PEER_ROWS])
        exact_v = solve("iterative_current", 1e-10)
        error_v = abs(feeder.solve(kw, kvar).voltage_v[:_PEER_ROWS] - exact_v).max()
        method, peer = _fastest_accurate(solve, exact_v)
        theirs, ours = best_seconds(peer, lambda: feeder.solve(kw, kvar), rounds=15)
        theirs, ours = 1e6 * theirs / _PEER_ROWS, 1e6 * ours / _ROWS
        detail = f"{ours:.2f} and {theirs:,.0f} µs a solve, by {method}"
        yield Figure(f"Solves / power-grid-model's{name}", theirs / ours, target, detail=detail)
        if target:
            yield Figure("Largest error, V", error_v, at_most=_ACCURACY_V)


def _fastest_accurate(
    solve: Callable[[str, float], _Array], exact_v: _Array
) -> tuple[str, Callable[[], _Array]]:
    """Of each method at the loosest tolerance that is accurate enough, the fastest."""
    from power_grid_model.errors import PowerGridError

    tasks: dict[str, Callable[[], _Array]] = {}
    for method, tolerance in product(_METHODS, _TOLERANCES_PU):
        with contextlib.suppress(PowerGridError):
            if method not in tasks and abs(solve(method, tolerance) - exact_v).max() <= _ACCURACY_V:
                tasks[method] = functools.partial(solve, method, tolerance)
    return list(tasks.items())[np.argmin(best_seconds(*tasks.values(), rounds=3))]


def _peer(
    feeder: Feeder, lines: dict[str, NDArray], kw: _Array, kvar: _Array
) -> Callable[[str, float], _Array]:
    """power-grid-model's batch, on one thread and asked for the voltages alone."""
    import power_grid_model as pgm

    data: dict[Any, Any] = {}

    def add(kind: Any, count: int, **columns: Any) -> None:
        first_id = sum(map(len, data.values()))
        data[kind] = pgm.initialize_array("input", kind, count)
        for name, values in ({"id": first_id + np.arange(count)} | columns).items():
            data[kind][name] = values

    supply, ends, homes = feeder.network.supply, lines["ends"], lines["homes"]
    rated_v, z1 = 3**0.5 * feeder.source_v, complex(supply.r1_ohm, supply.x1_ohm)
    r1, x1, r0, x0 = lines["ohms"].T
    add("node", ends.max() + 1, u_rated=rated_v)
    add(
        "line", len(ends), from_node=ends[:, 0], to_node=ends[:, 1], from_status=1, to_status=1,
        c1=0, c0=0, tan1=0, tan0=0, r1=r1, x1=x1, r0=r0, x0=x0,
    )  # fmt: skip
    add(
        "source", 1, node=0, status=1, u_ref=1, sk=rated_v**2 / abs(z1), rx_ratio=z1.real / z1.imag,
        z01_ratio=abs(complex(supply.r0_ohm, supply.x0_ohm) / z1),
    )  # fmt: skip
    add("asym_load", len(homes), node=homes, status=1, type=0, p_specified=0, q_specified=0)
    model, on_phase = pgm.PowerGridModel(data), 1e3 * np.eye(3)[feeder.phase]
    loads = {"p_specified": kw[..., None] * on_phase, "q_specified": kvar[..., None] * on_phase}
    options: Any = {"update_data": {"asym_load": loads}, "output_component_types": {"node": ["u"]}}

    def solve(method: str, tolerance: float) -> _Array:
        result = model.calculate_power_flow(
            symmetric=False, calculation_method=method, error_tolerance=tolerance,
            max_iterations=100, **options,
        )  # fmt: skip
        return result["node"]["u"][:, homes, feeder.phase]

    return solve


def _side_by_side(network: Network, count: int) -> Network:
    """So many copies of a network on one busbar, behind a supply that is as much stronger."""
    tables, size = network.model_dump(exclude={"places"}), len(network.cables.name)
    for table, bus in (("cables", "from_bus"), ("homes", "bus")):
        buses = np.array(tables[table][bus])
        shifted = (buses + size * np.arange(count)[:, None] * (buses > 0)).ravel().tolist()
        tables[table] = {name: column * count for name, column in tables[table].items()}
        tables[table][bus] = shifted
    supply = tables["supply"]
    supply |= {name: value / count for name, value in supply.items() if name.endswith("_ohm")}
    supply["transformer_kva"] *= count
    return Network.model_validate(tables)


def _growth(network: Network) -> Iterator[Figure]:
    counts, steps = (1, 10, 100), (4000, 400, 40)
    networks = [_side_by_side(network, count) for count in counts]
    feeders = [load_feeder(each, source_pu=0.975) for each in networks]
    # Each copy of the network gets the same loads, so that all sizes need as many sweeps.
    kw, kvar = _loads(steps[0], feeders[0].homes)
    solves = [
        functools.partial(feeder.solve, np.tile(kw[:rows], count), np.tile(kvar[:rows], count))
        for feeder, count, rows in zip(feeders, counts, steps, strict=True)
    ]
    envs = [gym.make("EVPricing-v0", scenario="feeder", network=each) for each in networks]
    for what, tasks in (("solve", solves), ("step", list(map(stepper, envs, steps)))):
        micros = 1e6 * np.array(best_seconds(*tasks, rounds=25)) / steps
        for feeder, (small, large) in zip(feeders[1:], pairwise(micros), strict=True):
            name = f"feeder {what} time, {feeder.homes:,} / {feeder.homes // 10:,}"
            yield Figure(
                name, large / small, at_most=12, detail=f"{large:,.1f} and {small:,.1f} µs"
            )
