"""Running an exported policy in NumPy."""

import numpy as np

from evgym import PublicFacts
from evgym_agents.base import BatchedAgent
from evgym_agents.learned.drivers import DriverEstimates
from evgym_agents.learned.inputs import InputReader, Inputs
from evgym_agents.learned.layers import Layers, pool
from evgym_agents.learned.weights import Setting, Weights


class LearnedPolicy(BatchedAgent):
    """A trained network's deterministic actions, without torch.

    On its own street it remembers only whether it has outlived its horizon. If it was trained with
    estimates of what each driver pays, it makes those on any other street, until it is `reset`.

    Attributes:
        training: Notes on the training run, such as `steps` and the `command` that repeats it.
        learns_online: Whether it is making such estimates here.

    Raises:
        UnfitAgentError: The policy cannot price this street.
    """

    def __init__(self, facts: PublicFacts, weights: Weights) -> None:
        super().__init__(facts)
        header, here = weights.header, Setting.of(facts)
        header.require_fit(facts)
        self.training = header.training
        self._header = header
        self._layer = Layers(weights.arrays)
        self._known = weights.arrays.get("willingness")
        self._scaling = None
        if any(name.startswith("observation.") for name in weights.arrays):
            self._scaling = [weights.arrays[f"observation.{x}"] for x in ("mean", "std", "clip")]
        at_home = header.trained_on.neighbourhood == here.neighbourhood
        self.learns_online = self._known is not None and not at_home
        self._reader = None
        if header.policy == "pooled":
            self._reader = InputReader(
                facts,
                sees_cars=header.trained_on.visibility == "connected",
                one_price=header.trained_on.pricing == "uniform",
            )
        self.reset()

    def _begin(self, seeds: list[int | None]) -> None:
        self._outlived = np.zeros(len(seeds), np.bool_)
        if self.learns_online:
            self._estimates = DriverEstimates(self.facts, len(seeds), self._known)

    def _act(self, observations: np.ndarray) -> np.ndarray:
        if self._reader is None:
            if self._scaling is not None:
                mean, std, clip = self._scaling
                observations = ((observations - mean) / std).clip(-clip, clip)
            context = self._layer.trunk(observations, self._header.activation)
            actions = self._layer("action", context)
        else:
            actions = self._run_pooled(self._reader, observations)
        return np.tanh(actions) if self._header.squash else actions.clip(-1, 1)

    def _willingness(self, observations: np.ndarray) -> np.ndarray | None:
        if not self.learns_online:
            return self._known
        self._estimates.observe(observations)
        return self._estimates.willingness

    def _run_pooled(self, reader: InputReader, observations: np.ndarray) -> np.ndarray:
        inputs = reader(observations, self._willingness(observations), self._outlived)
        codes = self._layer("encoder", inputs.households, relu=True)
        pooled = pool(codes, inputs.load_share, inputs.owner, len(observations))
        features = np.concatenate([inputs.street, pooled], axis=1)
        context = self._layer.trunk(features, self._header.activation)
        if reader.one_price:
            return self._layer("action", context).repeat(reader.action_size, axis=1)
        return self._price_households(inputs, codes, context, reader.action_size)

    def _price_households(
        self, inputs: Inputs, codes: np.ndarray, context: np.ndarray, action_size: int
    ) -> np.ndarray:
        """A zone gets the mean of its listed households' prices, or the ceiling if it has none."""
        hidden = self._layer("own", codes) + self._layer("context", context)[inputs.owner]
        prices = self._layer("action", np.maximum(hidden, 0))
        prices += self._layer("direct", inputs.households) + inputs.anchor[:, None]
        size = len(context) * action_size
        counts = np.bincount(inputs.price_index, minlength=size)
        totals = np.bincount(inputs.price_index, prices[:, 0], minlength=size)
        actions = np.where(counts > 0, totals / np.maximum(counts, 1), 1.0)
        return actions.astype(np.float32).reshape(-1, action_size)
