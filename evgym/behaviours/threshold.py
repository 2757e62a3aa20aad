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
from evgym.core.rates import YES_OR_NO, Rates, as_drawn
from evgym.core.settings import GrownTable, Positive, Profile, per_slot, profile_within
from evgym.core.state import ALWAYS, DRAWN, SLOTS_LEFT, State
from evgym.core.structs import method_kernel
from evgym.errors import InputError

_BISECTIONS = 50


class Threshold(NoisyThresholds, GrownTable):
    """Eq. 24 to 26. Households are alike and keep no memory from slot to slot.

    Attributes:
        charger_kw: Every charger's power (P_EV).
        charging_share: The share of households that charge at the reference price. It fixes the
            thresholds' mean for any spread, so the spread can change without a new fit. With other
            `rates` it is the mean share of full power, so the mean load stays as it was fitted.
        rates: The shares of full power to choose from. A household takes the lowest that covers
            how far the price lies under its threshold, in spreads, or else the highest.
    """

    added = ("rates",)

    model: Literal["threshold"] = "threshold"
    charger_kw: Positive = 1.4
    charging_share: Annotated[Profile, profile_within(0, 1)]
    rates: Rates = YES_OR_NO

    @property
    def margins(self) -> tuple[float, ...]:
        """How many spreads under the threshold each rate but 0 begins."""
        return self.rates[:-1]

    def charging_rates(self) -> tuple[float, ...]:
        return self.rates

    def check(self, world: World) -> None:
        super().check(world)
        if (most := np.max(self.charging_share)) > self.rates[-1]:
            raise InputError(
                f"rates: the highest is {self.rates[-1]:g}, too low for the mean load that "
                f"charging_share asks for, {most:g} of full power"
            )

    def charger_powers_kw(self, households: int) -> NDArray[np.float64]:
        return np.full(households, self.charger_kw)

    def mean_thresholds(self, world: World) -> NDArray[np.float64]:
        """The thresholds' mean (μ) in each slot of the profile's cycle."""
        return world.tariff.reference_price + self.threshold_spread * np.array(self._scores(world))

    def _scores(self, world: World) -> list[float]:
        shares = per_slot(self.charging_share, world.slots_per_day) / self.rates[-1]
        scores = [NormalDist().inv_cdf(share) for share in shares.clip(1e-15, 1 - 1e-15).tolist()]
        if len(self.rates) == 2:
            return scores
        from scipy.special import ndtr  # slow to import, so only where it is needed

        # Lower rates must be made up for by a higher mean, but by less than the largest margin.
        low, rises = np.array(scores), np.diff(self.rates) / self.rates[-1]
        for width in self.margins[-1] * 0.5 ** np.arange(1, _BISECTIONS):
            low += width * (ndtr((low + width)[:, None] - self.margins) @ rises < shares)
        return low.tolist()

    def populate(self, world: World, state: State) -> Households:
        return _ThresholdHouseholds(self, world, state)


class _ThresholdHouseholds(Households):
    def __init__(self, behaviour: Threshold, world: World, state: State) -> None:
        self.state, self.noise = state, behaviour.noise(world, state)
        self.scores = np.array(behaviour._scores(world))
        self.reference_price = world.tariff.reference_price
        self.spread = np.zeros(state.copies)
        self.rates, self.margins = as_drawn(behaviour.rates[1:]), np.array(behaviour.margins)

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
            for step in range(len(self.rates)):
                rate, margin = self.rates[step], self.margins[step]
                for j in columns(start, stop):
                    mean = self.reference_price + spread[j] * score
                    threshold = mean + spread[j] * (noise[household, j] - margin)
                    lower = state.cars[DRAWN, household, j] if step else np.float32(0)
                    state.cars[DRAWN, household, j] = (
                        rate if prices[group, j] < threshold else lower
                    )
