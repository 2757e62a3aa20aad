"""A Gymnasium environment for real-time pricing of home EV charging."""

from evgym.errors import InputError

__version__ = "0.1.0"
__all__ = ["InputError"]
