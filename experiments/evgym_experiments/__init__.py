"""Comparing pricers, and checking that their results stay the same."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from evgym_experiments.comparison.results import Comparison
    from evgym_experiments.comparison.run import compare
    from evgym_experiments.comparison.saved import load_results
    from evgym_experiments.comparison.sweeps import Sweep, sweep
    from evgym_experiments.pins import assert_pins, record_pins
    from evgym_experiments.tracking import Tracking, track

__all__ = [
    "Comparison",
    "Sweep",
    "Tracking",
    "assert_pins",
    "compare",
    "load_results",
    "record_pins",
    "sweep",
    "track",
]

# Loaded on first use, so that `evgym --help` does not wait for NumPy and numba.
_MODULES = {
    "Comparison": "comparison.results",
    "Sweep": "comparison.sweeps",
    "Tracking": "tracking",
    "assert_pins": "pins",
    "compare": "comparison.run",
    "load_results": "comparison.saved",
    "record_pins": "pins",
    "sweep": "comparison.sweeps",
    "track": "tracking",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
