"""Running an exported adaptive policy in NumPy."""

import numpy as np

from evgym import InputError, PublicFacts
from evgym.core.rates import YES_OR_NO
from evgym_agents.base import BatchedAgent
from evgym_agents.learned.adaptive.guards import OnePrice, PriceEach
from evgym_agents.learned.adaptive.harness import Harness, View
from evgym_agents.learned.adaptive.meters import Meters
from evgym_agents.learned.layers import Layers, pool
from evgym_agents.learned.weights import HarnessName, Weights

HARNESSES: dict[str, type[Harness]] = {
    "meters": Meters,
    "one-price": OnePrice,
    "price-each": PriceEach,
}


def harness_for(facts: PublicFacts) -> HarnessName:
    """The name of the harness that makes the most of what this street shows and allows."""
    # A guard cannot tell which cars a price will meet if it takes effect later.
    if not facts.has_sessions or facts.visibility != "connected" or facts.notice_slots:
        return "meters"
    if facts.rates != YES_OR_NO:  # and it reads each decision as yes or no
        return "meters"
    return "price-each" if facts.pricing == "household" else "one-price"


class AdaptivePolicy(BatchedAgent):
    """A trained network in its harness, without torch. Each episode starts knowing no driver.

    Attributes:
        training: Notes on the training run, such as `steps` and the `command` that repeats it.
        margin: The caution that validation added to the network's own.
    """

    learns_online = False  # it forgets between episodes, so a warm-up cannot help

    def __init__(self, facts: PublicFacts, weights: Weights) -> None:
        super().__init__(facts)
        weights.header.require_fit(facts)
        if weights.header.harness is None:
            raise ValueError("an adaptive policy needs a harness")
        self.training = weights.header.training
        self.margin = weights.header.margin
        self._kind = HARNESSES[weights.header.harness]
        self._prior = weights.arrays["prior"]
        self._layer = Layers(weights.arrays)
        self.reset()

    def _begin(self, seeds: list[int | None]) -> None:
        self._harness = self._kind(self.facts, self._prior, len(seeds))

    def _act(self, observations: np.ndarray) -> np.ndarray:
        if not np.isfinite(observations).all():
            raise InputError("observation: holds NaN or infinity, but must be finite.")
        return self._harness.post(self.moves(self._harness.read(observations)), self.margin)

    def moves(self, view: View) -> np.ndarray:
        """The network's moves: a row for each copy or, with a price each, for each car."""
        layer, features = self._layer, view.street
        if self._kind.car_inputs:
            codes = layer("encoder", view.cars, relu=True)
            pooled = pool(codes, view.cars[:, 0].copy(), view.owner, len(features))
            features = np.concatenate([features, pooled], axis=1)
        hidden, inputs, gains = layer.trunk(features), view.street, view.gains
        if not self._kind.street_moves:
            hidden = np.maximum(layer("own", codes) + layer("context", hidden)[view.owner], 0)
            inputs, gains = view.cars, gains[view.owner]
        moves = (layer("action", hidden) + layer("direct", inputs)) * gains[:, None]
        if moves.shape[1] != max(self._kind.street_moves, 1):
            raise ValueError(f"the network gives {moves.shape[1]} moves")
        return moves
