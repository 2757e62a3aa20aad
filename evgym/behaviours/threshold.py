"""The paper's semi-real households: they charge when the price is under a random threshold."""

from statistics import NormalDist
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray

from evgym.behaviours.base import CopySettings, Households
from evgym.behaviours.noisy import NoisyThresholds
from evgym.behaviours.world import World
from evgym.core.draws import columns
from evgym.core.noise import draw_noise
from evgym.core.settings import Positive, Profile, per_slot, profile_within
from evgym.core.state import ALWAYS, DRAWN, SLOTS_LEFT, State
from evgym.core.structs import method_kernel


class Threshold(NoisyThresholds):
    """Eq. 24 to 26. Households are alike and keep no memory from slot to slot.

    Attributes:
        charger_kw: Every charger's power (P_EV).
        charging_share: The share of households that charge at the reference price. It fixes the
            thresholds' mean for any spread, so the spread can change without a new fit.
    """

    model: Literal["threshold"] = "threshold"
    charger_kw: Positive = 1.4
    charging_share: Annotated[Profile, profile_within(0, 1)]

    def charger_powers_kw(self, households: int) -> NDArray[np.float64]:
        return np.full(households, self.charger_kw)

    def mean_thresholds(self, world: World) -> NDArray[np.float64]:
        """The thresholds' mean (μ) in each slot of the profile's cycle."""
        return world.tariff.reference_price + self.threshold_spread * np.array(self._scores(world))

    def _scores(self, world: World) -> list[float]:
        shares = per_slot(self.charging_share, world.slots_per_day).clip(1e-15, 1 - 1e-15)
        return [NormalDist().inv_cdf(share) for share in shares.tolist()]

    def populate(self, world: World, state: State) -> Households:
        return _ThresholdHouseholds(self, world, state)


class _ThresholdHouseholds(Households):
    def __init__(self, behaviour: Threshold, world: World, state: State) -> None:
        self.state, self.noise = state, behaviour.noise(world, state)
        self.scores = np.array(behaviour._scores(world))
        self.reference_price = world.tariff.reference_price
        self.spread = np.zeros(state.copies)

    def configure(self, settings: CopySettings) -> None:
        self.spread[:] = settings["threshold_spread"]

    def begin(self) -> None:
        self.state.cars[SLOTS_LEFT] = ALWAYS

    @method_kernel
    def decide(self, slot: int, prices: NDArray[np.float64], start: int, stop: int) -> None:
        state, spread, noise = self.state, self.spread, self.noise.draws
        score = self.scores[slot % len(self.scores)]
        draw_noise(self.noise, state.keys, slot, start, stop)
        for household in range(len(state.groups)):
            group = state.groups[household]
            for j in columns(start, stop):
                mean = self.reference_price + spread[j] * score
                threshold = mean + spread[j] * noise[household, j]
                state.cars[DRAWN, household, j] = prices[group, j] < threshold
