"""Tables of known load and sessions, for the readers' tests to lay out and read back."""

import numpy as np
import pandas as pd

from evgym.data import ReadOptions, read_base_load

DAY = pd.Timedelta(days=1)


def load(days=3, minutes=60, first="2025-02-17", seed=0):
    """A home's steps: `start`, `end` and `kWh`."""
    start = pd.date_range(first, periods=days * 1440 // minutes, freq=f"{minutes}min")
    noise = np.random.default_rng(seed).uniform(0.8, 1.2, len(start))
    kw = (0.3 + np.exp(-((start.hour.to_numpy() - 18) ** 2) / 8)) * noise
    end = start + pd.Timedelta(minutes=minutes)
    return pd.DataFrame({"start": start, "end": end, "kWh": (kw * minutes / 60).round(4)})


def totals(steps, period, how="sum"):
    by_period = steps.groupby(steps["start"].dt.to_period(period))
    return by_period.agg({"start": "first", "end": "last", "kWh": how}).round({"kWh": 3})


def assert_reads(table, steps, **options):
    result = read_base_load(table, ReadOptions(**options))
    assert list(result.series.index) == list(steps["start"])
    np.testing.assert_allclose(result.series * result.step_hours, steps["kWh"], atol=1e-9)
    return result


def sessions(count=20, **columns):
    generator = np.random.default_rng(0)
    start = pd.date_range("2025-02-17 17:00", periods=count, freq="1447min")
    energy = generator.uniform(5, 25, count).round(2)
    table = {"user": "a", "start": start, "end": start + pd.Timedelta(hours=9), "kWh": energy}
    return pd.DataFrame(table).assign(**columns)
