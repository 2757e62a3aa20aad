"""The built-in agents by name. A new one is a file and a line in `AGENTS`."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

from evgym import InputError
from evgym_agents.base import Agent, Reference


@dataclass(frozen=True)
class Entry:
    """How to make an agent.

    Attributes:
        target: "module:callable" in this package. It is called with the public facts or, for a
            reference, with the whole scenario.
        summary: One line for listings.
        reference: Whether it uses hidden state or the simulator.
        learns_online: Whether a warm-up can help it.
        ignores_risk: Whether it decides alike under any ε, so that a sweep need play it but once.
    """

    target: str
    summary: str
    reference: bool = False
    learns_online: bool = False
    ignores_risk: bool = False

    def load(self) -> Any:
        """The callable, imported only now."""
        module, name = self.target.split(":")
        return getattr(import_module(f"evgym_agents.{module}"), name)


def _fixed(target: str, summary: str) -> Entry:
    return Entry(target, summary, ignores_risk=True)


def _learner(target: str, summary: str) -> Entry:
    return Entry(target, summary, learns_online=True)


def _reference(target: str, summary: str, ignores_risk: bool = True) -> Entry:
    return Entry(target, summary, reference=True, ignores_risk=ignores_risk)


AGENTS = {
    "flat": _fixed("tariffs:flat", "The scenario's reference price, all day"),
    "tou": _fixed("tariffs:time_of_use", "The paper's time-of-use tariff (eq. 22), rescaled"),
    "random": _fixed("tariffs:RandomPrices", "Uniform random prices up to the ceiling"),
    "logistic": _learner("crf_pricer:logistic_pricer", "The paper's pricer without the graph"),
    "crf": _learner("crf_pricer:paper_pricer", "The paper's pricer: online CRF and (P2)"),
    "crf-plus": _learner("crf_pricer:plus_pricer", "That pricer, mended to keep its risk promise"),
    "crf-ahead": _learner("crf_ahead:AheadPricer", "That pricer, taken to cars with deadlines"),
    "planner": _learner("planner:Planner", "Most urgent car first, within the headroom"),
    "day-ahead": _learner("day_ahead:DayAhead", "An hourly tariff that learns the street's day"),
    "booking": _learner("booking:BookingPricer", "A price list that moves as the hours fill"),
    "ppo": _fixed("learned:shipped_policy", "A shipped policy trained with PPO"),
    "ppo-safe": Entry("learned:shipped_safe_policy", "A shipped policy trained with PPO to keep ε"),
    "best-flat": _reference("tuned:best_flat", "The best constant price"),
    "best-tou": _reference("tuned:best_time_of_use", "The best hourly tariff"),
    "best-tou-safe": _reference(
        "tuned:best_safe_time_of_use", "The best hourly tariff that keeps ε", ignores_risk=False
    ),
    "oracle": _reference("oracle:oracle", "Knows the true model; best expected reward"),
    "oracle-safe": _reference(
        "oracle:safe_oracle", "Knows the true model; best profit within ε", ignores_risk=False
    ),
    "hindsight": _reference("hindsight:not_a_pricer", "Upper bound: direct control, future known"),
}


def agent_names() -> list[str]:
    """The names of the built-in agents and references."""
    return list(AGENTS)


def make_agent(name: str, env: Any, **settings: Any) -> Agent:
    """Make a built-in agent for `env`. It is given the public facts and nothing else.

    Raises:
        InputError: The name is unknown, or that of a reference.
        UnfitAgentError: The agent cannot price this scenario.
    """
    entry = _entry(name)
    if entry.reference:
        raise InputError(
            f"{name!r} uses hidden state or the simulator; make it with make_reference(name, env)."
        )
    agent: Agent = entry.load()(_unwrapped(env).facts, **settings)
    return agent


def make_reference(name: str, env: Any) -> Reference:
    """Make a reference for `env`. It is given the whole scenario, and may read hidden state.

    Raises:
        InputError: The name is not that of a reference.
        UnfitAgentError: The reference cannot price this scenario.
    """
    entry = _entry(name)
    if not entry.reference:
        raise InputError(f"{name!r} is no reference; make it with make_agent(name, env).")
    reference: Reference = entry.load()(_unwrapped(env).scenario)
    reference.attach(env)
    return reference


def make_pricer(name: str, env: Any) -> Agent:
    """Make the agent or the reference of that name."""
    return make_reference(name, env) if _entry(name).reference else make_agent(name, env)


def _entry(name: str) -> Entry:
    if name not in AGENTS:
        raise InputError(f"There is no agent {name!r}; choose from {', '.join(AGENTS)}.")
    return AGENTS[name]


def _unwrapped(env: Any) -> Any:
    inner = getattr(env, "unwrapped", env)
    if not hasattr(inner, "facts"):
        raise InputError(f'env: expected one from gym.make("EVPricing-v0"), but got {env!r}.')
    return inner
