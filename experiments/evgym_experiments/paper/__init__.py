"""The experiments of Soltani, Kim and Giannakis, run again: their figures and their claims."""

from evgym_experiments.paper.claims import Claim
from evgym_experiments.paper.run import reproduce

__all__ = ["Claim", "reproduce"]
