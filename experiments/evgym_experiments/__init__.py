"""Comparing pricers, and checking that their results stay the same."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from evgym_experiments.comparison.results import Comparison
    from evgym_experiments.comparison.run import compare
    from evgym_experiments.comparison.sweeps import Sweep, sweep
    from evgym_experiments.pins import assert_pins, record_pins

__all__ = ["Comparison", "Sweep", "assert_pins", "compare", "record_pins", "sweep"]

# Loaded on first use, so that `evgym --help` does not wait for NumPy and numba.
_MODULES = {
    "Comparison": "comparison.results",
    "Sweep": "comparison.sweeps",
    "assert_pins": "pins",
    "compare": "comparison.run",
    "record_pins": "pins",
    "sweep": "comparison.sweeps",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
