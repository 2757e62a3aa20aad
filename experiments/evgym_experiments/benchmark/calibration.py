"""How the time and memory of `evgym calibrate` grow with the number of sessions."""

import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evgym.calibration import calibrate
from evgym_experiments.benchmark.timing import Figure, peak_bytes

_SESSIONS_A_DRIVER = 200


def measure(small: int = 100_000, large: int = 1_000_000) -> Iterator[Figure]:
    """Calibrate made-up CSV files of two sizes, from reading to the saved scenario and picture."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{count}.csv") for count in (_SESSIONS_A_DRIVER, small, large)]
        for path in paths:
            _in_new_process(_write_sessions, path, int(path.stem))
        small_seconds, _ = _in_new_process(_cost, paths[1], paths[0])
        large_seconds, large_bytes = _in_new_process(_cost, paths[2], paths[0])
    yield Figure(
        f"calibrate: time, {large:,} / {small:,}",
        large_seconds / small_seconds,
        at_most=12,
        detail=f"{large_seconds:.1f} s against {small_seconds:.1f} s",
    )
    yield Figure(f"calibrate: GB for {large:,} sessions", large_bytes / 1e9, at_most=2)


def _in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """A process's peak memory never falls, so each measurement needs its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _write_sessions(path: Path, count: int) -> None:
    """Evening sessions, written the continental way: day first, with decimal commas."""
    generator = np.random.default_rng(0)
    driver, visit = np.divmod(generator.permutation(count), _SESSIONS_A_DRIVER)
    hours = 48 * visit + 24 * (driver % 2) + generator.uniform(14, 23, count)
    plug_in = pd.Timestamp("2023-01-02") + pd.to_timedelta(hours, unit="h")
    plug_out = plug_in + pd.to_timedelta(generator.uniform(6, 16, count), unit="h")
    columns = {
        "user": [f"driver-{number}" for number in driver],
        "plug-in": plug_in,
        "plug-out": plug_out,
        "energy (kWh)": generator.uniform(2, 30, count).round(2),
    }
    table = pd.DataFrame(columns)
    table.to_csv(path, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M:%S", index=False)


def _cost(path: Path, warm_up: Path) -> tuple[float, int]:
    """Processor seconds and the process's peak bytes. Imports and compilation are not timed."""

    def run(sessions: Path) -> None:
        calibrate(sessions).save(sessions.with_suffix(".toml"))

    run(warm_up)
    start = time.process_time()
    run(path)
    seconds = time.process_time() - start
    if sys.platform == "win32":
        return seconds, peak_bytes(lambda: run(path))
    import resource

    unit_bytes = 1 if sys.platform == "darwin" else 1024
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit_bytes
