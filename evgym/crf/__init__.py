"""The paper's conditional random field of charging decisions (eq. 1 to 3)."""

from evgym.crf.model import CRF, Convergence

__all__ = ["CRF", "Convergence"]
