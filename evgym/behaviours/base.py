"""What a behaviour model gives the simulator."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from evgym.behaviours.source import code_digest
from evgym.behaviours.world import World
from evgym.core.rates import ANY_SHARE, YES_OR_NO, check_rates
from evgym.core.settings import Table, plain
from evgym.core.state import State
from evgym.core.structs import Struct


class Behaviour(Table):
    """The `[behaviour]` table of a scenario. A subclass adds `model`, its literal name."""

    if TYPE_CHECKING:
        model: str

    terminates: ClassVar[bool] = False
    """Whether the world really ends with the episode, rather than being cut off."""

    has_sessions: ClassVar[bool] = False
    """Whether cars need energy by a deadline, so that a price has effects beyond its slot."""

    unmet_at_departure: ClassVar[bool] = False
    """Whether energy is unmet only when a car leaves, rather than once it is out of reach."""

    has_stakes: ClassVar[bool] = False
    """Whether its households keep each driver's cost of waiting and highest price in the state.

    Only such drivers can book.
    """

    settles: ClassVar[bool] = False
    """Whether the last slot settles the open sessions, and what the households have learned."""

    by_copy: ClassVar[frozenset[str]] = frozenset()
    """The settings that its households take from `configure`. Others vary far more slowly."""

    code: ClassVar[str] = ""
    """For a user's class, a digest of its source as it was when the class was defined."""

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        if not cls.__module__.startswith("evgym."):
            cls.code = code_digest(cls, cls.code)

    @abstractmethod
    def charger_powers_kw(self, households: int) -> NDArray[np.float64]:
        """Each household's charger power."""

    def charging_rates(self) -> tuple[float, ...]:
        """The shares of full power that a household may ask for."""
        return YES_OR_NO

    def _rates_in(self, world: World) -> tuple[float, ...]:
        """The rates that agents are told of."""
        return stated_rates(self)

    @abstractmethod
    def check(self, world: World) -> None:
        """Raise `InputError` if these settings do not fit the rest of the scenario."""

    @abstractmethod
    def populate(self, world: World, state: State) -> "Households":
        """Make the households that act on `state`."""


def stated_rates(behaviour: Behaviour) -> tuple[float, ...]:
    """Its `charging_rates`, checked, since a user's class may return anything."""
    rates = behaviour.charging_rates()
    if isinstance(rates, tuple | list) and not rates:
        return ANY_SHARE
    return check_rates(rates, f"behaviour: {type(behaviour).__name__}.charging_rates()")


@dataclass(frozen=True)
class CopySettings:
    """The behaviour's settings in each copy, for one episode.

    Attributes:
        behaviour: The settings that all copies share.
        drawn: The values of the others, with the copies along a last axis.
        copies: The number of copies.
    """

    behaviour: Behaviour
    drawn: Mapping[str, NDArray[Any]]
    copies: int

    def __getitem__(self, name: str) -> NDArray[np.float64]:
        """A new array of a setting's values, with the copies along a last axis."""
        if name in self.drawn:
            return self.drawn[name].astype(np.float64)
        shared = np.asarray(getattr(self.behaviour, name), np.float64)
        return shared[..., None].repeat(self.copies, axis=-1)

    def of_copy(self, copy: int) -> Behaviour:
        """The behaviour that one copy has."""
        values = {name: plain(drawn[..., copy]) for name, drawn in self.drawn.items()}
        return self.behaviour.model_copy(update=values)


class Households(Struct, ABC):
    """The households of every copy of a world. They write `state.cars`.

    In a slot they `decide`, the simulator charges their cars, and they `advance`. Both methods
    serve copies `start` to `stop`, and are given the slot's prices with a row for each group.
    """

    divisible: ClassVar[bool] = True
    """Whether threads may each take a range of the copies."""

    def configure(self, settings: CopySettings) -> None:
        """Take the `by_copy` settings for the episode that `begin` is about to start."""

    @abstractmethod
    def begin(self) -> None:
        """Start an episode, drawing from `state.keys` alone."""

    @abstractmethod
    def decide(self, slot: int, prices: NDArray[np.float64], start: int, stop: int) -> None:
        """Enter what each car asks for as `DRAWN`."""

    def advance(self, slot: int, prices: NDArray[np.float64], start: int, stop: int) -> None:
        """Go on to the next slot: learn from this one, change, and plug in the cars that come."""

    def expected_prices(self, slot: int) -> NDArray[np.floating]:
        """What each group expects to pay in a slot, one column a copy. Only `settles` needs it."""
        raise NotImplementedError

    def raised_expectations(self) -> NDArray[np.float64]:
        """At the cut, each copy's rise in expected prices, times the days that it would last.

        The rise is over their mean in the episode, and 0 or more. Only `settles` needs it.
        """
        raise NotImplementedError
