"""How a street's sessions begin, whatever decides when their cars charge."""

from evgym.behaviours.street.arrivals import DrawnArrivals
from evgym.behaviours.street.replay import ReplayedArrivals
from evgym.behaviours.street.settings import StreetSessions
from evgym.behaviours.world import World
from evgym.core.state import State


def arrivals(
    behaviour: StreetSessions, world: World, state: State
) -> DrawnArrivals | ReplayedArrivals:
    """What plugs the cars in: the record if there is one, or else the fitted habits."""
    if behaviour.replay:
        return ReplayedArrivals(behaviour, behaviour.replay, world, state)
    return DrawnArrivals(behaviour, world, state)
