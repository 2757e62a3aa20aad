"""What stands between the env and the adaptive policy's network, in training and after it."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from evgym import PublicFacts
from evgym.core.jit import inlined


class View(NamedTuple):
    """A batch of streets as the network sees them.

    Attributes:
        street: A row of inputs for each copy.
        gains: For each copy, the factor from the network's outputs to its moves.
        cars: A row of inputs for each waiting car, copy by copy. The first is its share of the
            grid's room, by which the cars' codes are pooled.
        owner: The copy that each car belongs to.
    """

    street: np.ndarray
    gains: np.ndarray
    cars: np.ndarray
    owner: np.ndarray


class Harness(ABC):
    """Keeps running statistics for a batch of streets, and turns a network's moves into prices.

    `read` and `post` take turns, once a slot. A copy forgets all when its episode starts.

    Args:
        facts: The public facts of the street that is priced.
        prior: What the statistics start from, the same on every street.
        copies: The number of streets.

    Attributes:
        street_inputs: The length of a row of `View.street`.
        car_inputs: The length of a row of `View.cars`; 0 if the cars are not seen.
        street_moves: The moves for each copy, or 0 if there is one for each car instead.
    """

    street_inputs: ClassVar[int]
    car_inputs: ClassVar[int] = 0
    street_moves: ClassVar[int]
    prior_shape: ClassVar[tuple[int, ...]]

    def __init__(self, facts: PublicFacts, prior: np.ndarray, copies: int) -> None:
        if prior.shape != self.prior_shape:
            raise ValueError(f"the prior has shape {prior.shape}, not {self.prior_shape}")
        self.facts = facts
        self._prior = prior.astype(np.float64)

    @abstractmethod
    def read(self, observations: np.ndarray) -> View:
        """Learn from the last slot's answers, and describe the coming slot."""

    @abstractmethod
    def post(self, moves: np.ndarray, margin: float) -> np.ndarray:
        """The env's actions.

        Args:
            moves: A row for each copy, or for each car of the last `View`.
            margin: Extra caution. A unit more divides the overload rate by about e.
        """

    def near_misses(self, costs: np.ndarray, load_kw: np.ndarray) -> np.ndarray:
        """For training: a smoother stand-in for the `costs` of the slot that was just priced."""
        return costs


@inlined
def squash(value: float) -> float:
    """An S-curve from -1 to 1 with slope 1 at 0, and far cheaper than tanh."""
    return value / math.sqrt(1 + value * value)
