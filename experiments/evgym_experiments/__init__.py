"""Comparing pricers, and checking that their results stay the same."""

import importlib
import importlib.util
import sys
from importlib.machinery import ModuleSpec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from evgym_experiments.collecting import Collection, collect
    from evgym_experiments.comparison.fronts import Comparison, Sweep
    from evgym_experiments.comparison.run import compare
    from evgym_experiments.comparison.saved import load_results
    from evgym_experiments.comparison.sweeps import sweep
    from evgym_experiments.pins import assert_pins, record_pins
    from evgym_experiments.sizing import Capacity, capacity
    from evgym_experiments.tracking import Tracking, track

__all__ = [
    "Capacity",
    "Collection",
    "Comparison",
    "Sweep",
    "Tracking",
    "assert_pins",
    "capacity",
    "collect",
    "compare",
    "load_results",
    "record_pins",
    "sweep",
    "track",
]

# Loaded on first use, so that `evgym --help` does not wait for NumPy and numba.
_MODULES = {
    "Capacity": "sizing",
    "Collection": "collecting",
    "Comparison": "comparison.fronts",
    "Sweep": "comparison.fronts",
    "Tracking": "tracking",
    "assert_pins": "pins",
    "capacity": "sizing",
    "collect": "collecting",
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


# Released module paths, and where their names are now.
_MOVES = {
    "cluster": ("play.workers",),
    "collecting.shelf": ("collecting.minari_folder",),
    "comparison.agent_files": ("play.agent_files",),
    "comparison.entrants": ("play.entrants", "play.agent_files"),
    "comparison.episode": ("play.episode",),
    "comparison.exports": ("report.exports", "results.files", "results.traces"),
    "comparison.intervals": ("results.intervals",),
    "comparison.makers": ("play.agent_factories",),
    "comparison.marks": ("report.marks",),
    "comparison.metrics": ("results.metrics", "results.records"),
    "comparison.plan": ("play.plan",),
    "comparison.progress": ("report.progress",),
    "comparison.results": ("comparison.fronts", "results.scores"),
    "comparison.store": ("play.store", "results.files"),
    "comparison.table": ("report.table",),
    "comparison.tasks": ("play.tasks", "play.preparing"),
    "comparison.wording": ("report.wording",),
    "markdown": ("report.markdown",),
    "play.makers": ("play.agent_factories",),
}


class _ForwardOnDemand:
    """Starts forwarding when an old path is first asked for, since `evgym` imports Gymnasium."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package != __name__ or module not in _MOVES:
            return None
        from evgym.moved import forward

        sys.meta_path.remove(self)
        forward(package, _MOVES)
        return importlib.util.find_spec(name)


sys.meta_path.append(_ForwardOnDemand())
