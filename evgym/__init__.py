"""A Gymnasium environment for real-time pricing of home EV charging.

Importing this package registers `EVPricing-v0` for `gym.make` and `gym.make_vec`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

from evgym.errors import InputError
from evgym.moved import forward as _forward

if TYPE_CHECKING:
    from evgym.behaviours.own import Cars, CustomBehaviour
    from evgym.core.settings import Grid
    from evgym.daily import DailyPrices, VectorDailyPrices
    from evgym.env import EVPricingEnv
    from evgym.scenario import Scenario, load_scenario, scenario_names
    from evgym.scenario.facts import PublicFacts
    from evgym.scenario.layout import ObservationLayout
    from evgym.vector import EVPricingVectorEnv

__version__ = "0.2.0"
__all__ = [
    "Cars",
    "CustomBehaviour",
    "DailyPrices",
    "EVPricingEnv",
    "EVPricingVectorEnv",
    "Grid",
    "InputError",
    "ObservationLayout",
    "PublicFacts",
    "Scenario",
    "VectorDailyPrices",
    "load_scenario",
    "scenario_names",
]

# Loaded on first use: numba and pydantic take longer to import than Gymnasium itself.
_HOMES = {
    "Cars": "behaviours.own",
    "CustomBehaviour": "behaviours.own",
    "DailyPrices": "daily",
    "EVPricingEnv": "env",
    "EVPricingVectorEnv": "vector",
    "Grid": "core.settings",
    "ObservationLayout": "scenario.layout",
    "PublicFacts": "scenario.facts",
    "Scenario": "scenario",
    "VectorDailyPrices": "daily",
    "load_scenario": "scenario",
    "scenario_names": "scenario",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'evgym' has no attribute {name!r}")
    return getattr(import_module(f"evgym.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


_forward(
    "evgym",
    {
        "core.notice": ("core.accounts",),
        "core.simulator": ("simulator",),
        "facts": ("scenario.facts",),
        "files": ("core.files",),
        "graph": ("core.graph",),
        "jit": ("core.jit",),
        "layout": ("scenario.layout",),
        "picture": ("rendering.picture",),
        "scenario_file": ("scenario.file", "core.problems"),
        "settings": ("core.settings",),
    },
)

gymnasium.register(
    "EVPricing-v0",
    entry_point="evgym.env:EVPricingEnv",
    vector_entry_point="evgym.vector:EVPricingVectorEnv",
)
