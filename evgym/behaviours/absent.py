"""A user's behaviour as a file keeps it: its settings and public facts, but none of its code."""

from typing import Any, Literal, NoReturn

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from evgym.behaviours.base import Behaviour
from evgym.behaviours.world import World
from evgym.core.rates import YES_OR_NO, Rates
from evgym.core.settings import GrownTable, Positive
from evgym.core.state import State
from evgym.errors import InputError


class Absent(Behaviour, GrownTable):
    """Stands in for a user's class, so that results open without it. It cannot be simulated.

    Attributes:
        class_name: The name of the class.
        code_digest: A digest of its source.
        sessions: Whether its cars need energy by a deadline.
        ends: Whether its world really ends with the episode.
        chargers_kw: Each household's charger power, or one for all.
        settings: The values of its settings.
        rates: The shares of full power that it chooses among; none if it may take any.
    """

    added = ("rates",)

    model: Literal["own"] = "own"
    class_name: str
    code_digest: str = ""
    sessions: bool = False
    ends: bool = False
    chargers_kw: tuple[Positive, ...] = Field((7.4,), min_length=1)
    settings: dict[str, Any] = Field(default_factory=dict)
    rates: Rates | tuple[()] = YES_OR_NO

    @classmethod
    def of(cls, behaviour: Behaviour, world: World) -> "Absent":
        """The stand-in for `behaviour`."""
        chargers_kw = np.asarray(behaviour.charger_powers_kw(world.households)).tolist()
        return cls(
            class_name=type(behaviour).__name__,
            code_digest=behaviour.code,
            sessions=behaviour.has_sessions,
            ends=behaviour.terminates,
            chargers_kw=chargers_kw[:1] if len(set(chargers_kw)) == 1 else chargers_kw,
            settings=behaviour.model_dump(mode="json", exclude={"model"}, exclude_none=True),
            rates=behaviour._rates_in(world),
        )

    @property
    def has_sessions(self) -> bool:  # type: ignore[override]
        return self.sessions

    @property
    def terminates(self) -> bool:  # type: ignore[override]
        return self.ends

    def charger_powers_kw(self, households: int) -> NDArray[np.float64]:
        return np.resize(self.chargers_kw, households)

    def charging_rates(self) -> tuple[float, ...]:
        return self.rates

    def check(self, world: World) -> None:
        """Nothing can be checked without the class."""

    def populate(self, world: World, state: State) -> NoReturn:
        name = self.class_name
        raise InputError(
            f"behaviour: this scenario's households are the class {name}, and a scenario file "
            f"never imports code. Give it as behaviour={name}, or as --behaviour FILE.py:{name}."
        )
