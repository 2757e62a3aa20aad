"""What the behaviours with noisy thresholds share."""

from typing import Annotated, ClassVar

import numpy as np

from evgym.behaviours.base import Behaviour
from evgym.behaviours.world import World
from evgym.core.noise import Noise, shared_factors
from evgym.core.settings import Positive, Profile, per_slot, profile_within
from evgym.core.state import State


class NoisyThresholds(Behaviour):
    """A behaviour in which households charge under a noisy threshold (eq. 24 and 25).

    Attributes:
        threshold_spread: The noise's standard deviation, in money per kWh. Records taken at a flat
            price cannot reveal it, so it is an assumption.
        correlation: The noise's correlation across each edge (r); other pairs have none.
    """

    by_copy: ClassVar[frozenset[str]] = frozenset({"threshold_spread"})

    threshold_spread: Positive
    correlation: Annotated[Profile, profile_within(0, 1)] = 0.0

    def check(self, world: World) -> None:
        # Smaller correlations give mixtures of this covariance and the identity.
        shared_factors(world.households, world.edges, (float(np.max(self.correlation)),))

    def noise(self, world: World, state: State) -> Noise:
        """The noise of the households that act on `state`."""
        correlations = per_slot(self.correlation, world.slots_per_day)
        return Noise(world.households, world.edges, correlations, state.width)
