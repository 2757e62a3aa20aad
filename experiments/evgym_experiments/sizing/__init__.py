"""The transformer that a street needs under each pricer, and the EVs that it can carry."""

from evgym_experiments.sizing.result import Capacity
from evgym_experiments.sizing.run import capacity

__all__ = ["Capacity", "capacity"]
