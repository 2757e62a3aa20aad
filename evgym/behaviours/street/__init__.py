"""Drivers who come and go, and who pay more as their departure nears."""

from evgym.behaviours.street.settings import Driver, Replay, Street

__all__ = ["Driver", "Replay", "Street"]
