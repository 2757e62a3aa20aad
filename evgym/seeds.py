"""Disjoint seed ranges, so that nothing is tuned or trained on a world that scores it."""

__all__ = ["EVALUATION_LIMIT", "training", "tuning", "validation", "warm_up"]

EVALUATION_LIMIT = 2**32
"""Evaluation seeds are below this, and all other seeds are far above it."""

_RANGE = 2**40


def tuning(index: int = 0) -> int:
    """A seed for tuning a tariff or a setting."""
    return _RANGE + index


def validation(index: int = 0) -> int:
    """A seed for choosing between checkpoints."""
    return 2 * _RANGE + index


def warm_up(index: int = 0) -> int:
    """A seed for an online learner's unscored episodes."""
    return 3 * _RANGE + index


def training(run: int, index: int = 0) -> int:
    """A seed for training; each `run` has 2**24 of its own."""
    return 4 * _RANGE + run * 2**24 + index
