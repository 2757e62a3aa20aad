"""Pricing agents for evgym: the paper's pricer, its baselines, and references."""

from evgym_agents.base import Agent, UnfitAgentError
from evgym_agents.registry import agent_names, make_agent, make_reference

__all__ = ["Agent", "UnfitAgentError", "agent_names", "make_agent", "make_reference"]
