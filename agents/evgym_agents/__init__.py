"""Pricing agents for evgym: the paper's pricer, its baselines, and references."""

from evgym.moved import forward as _forward
from evgym_agents.base import Agent, UnfitAgentError
from evgym_agents.registry import agent_names, make_agent, make_reference

__all__ = ["Agent", "UnfitAgentError", "agent_names", "make_agent", "make_reference"]

_forward(
    "evgym_agents",
    {
        "crf_ahead.limits": ("crf_ahead.threats", "limits"),
        "crf_pricer.posing": ("crf_pricer.slot_problem",),
        "learned.adaptive.limits": ("limits",),
        "learned.blocks": ("reading",),
        "planner.worth": ("planner.appraisal", "base"),
    },
)
