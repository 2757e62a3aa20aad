"""The paper's first job on a utility's own records: who answers to price, and what to post next."""

from evgym_experiments.tracking.result import Tracking
from evgym_experiments.tracking.run import track

__all__ = ["Tracking", "track"]
