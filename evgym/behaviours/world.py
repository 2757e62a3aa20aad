"""All that a behaviour is told of its scenario."""

from dataclasses import dataclass

from evgym.core.graph import Edge
from evgym.core.settings import Tariff


@dataclass(frozen=True)
class World:
    """The households, their graph, the clock and the tariff.

    Attributes:
        households: The number of households.
        edges: Pairs of households whose decisions are correlated.
        days: An episode's length.
        slot_minutes: The time between prices.
        notice_slots: How many slots before it takes effect a price is published.
        seed: Fixes what is the same in every episode.
        tariff: The rules on prices.
        booking_hours: The length of the list of prices that cars book from; 0 if they do not.
    """

    households: int
    edges: tuple[Edge, ...]
    days: int
    slot_minutes: int
    notice_slots: int
    seed: int
    tariff: Tariff
    booking_hours: int = 0

    @property
    def slot_hours(self) -> float:
        """A slot's length."""
        return self.slot_minutes / 60

    @property
    def slots_per_day(self) -> int:
        """The number of slots in a day."""
        return 1440 // self.slot_minutes

    @property
    def slots(self) -> int:
        """The number of slots in an episode."""
        return self.days * self.slots_per_day

    @property
    def booking_slots(self) -> int:
        """For how many coming slots the utility sees the booked load."""
        return self.booking_hours * 60 // self.slot_minutes

    def graph(self) -> tuple[Edge, ...]:
        """The edges, as `Scenario.graph` gives them."""
        return self.edges
