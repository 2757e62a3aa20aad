"""Running an exported policy in NumPy."""

import os

import numpy as np

from evgym import InputError, PublicFacts
from evgym_agents.base import Agent, UnfitAgentError
from evgym_agents.learned.drivers import DriverEstimates
from evgym_agents.learned.inputs import InputReader, Inputs
from evgym_agents.learned.weights import Header, Setting, Weights


class LearnedPolicy(Agent):
    """A trained network's deterministic actions, without torch.

    On its own street it has no memory. If it was trained with estimates of what each driver pays,
    then on any other street it makes those estimates as it goes, until it is `reset`.

    Attributes:
        training: Notes on the training run, such as `steps` and the `command` that repeats it.
        learns_online: Whether it is making such estimates here.

    Raises:
        UnfitAgentError: The policy cannot price this street.
    """

    def __init__(self, facts: PublicFacts, weights: Weights) -> None:
        super().__init__(facts)
        header, here = weights.header, Setting.of(facts)
        if reason := _misfit(header, here):
            raise UnfitAgentError(
                f"The policy {reason}. Train one for this scenario with `evgym train`."
            )
        self.training = header.training
        self._header = header
        self._arrays = weights.arrays
        depth = sum(name.startswith("trunk.") for name in weights.arrays) // 2
        self._trunk = [f"trunk.{index}" for index in range(depth)]
        at_home = header.trained_on.neighbourhood == here.neighbourhood
        self.learns_online = "willingness" in weights.arrays and not at_home
        self._estimates: DriverEstimates | None = None
        self._reader = None
        if header.policy == "pooled":
            self._reader = InputReader(
                facts,
                sees_cars=header.trained_on.visibility == "connected",
                one_price=header.trained_on.pricing == "uniform",
            )

    def reset(self, seed: int | None = None) -> None:
        self._estimates = None

    def act(self, observation: np.ndarray) -> np.ndarray:
        """The action for one observation, or a row of actions for each of a batch."""
        batch = np.atleast_2d(np.asarray(observation, np.float32))
        if self._reader is None:
            actions = self._layer("action", self._run_trunk(batch))
        else:
            actions = self._run_pooled(self._reader, batch)
        actions = np.tanh(actions) if self._header.squash else actions.clip(-1, 1)
        return actions if np.ndim(observation) > 1 else actions[0]

    def _layer(self, name: str, values: np.ndarray) -> np.ndarray:
        return values @ self._arrays[f"{name}.weight"] + self._arrays[f"{name}.bias"]

    def _run_trunk(self, values: np.ndarray) -> np.ndarray:
        for name in self._trunk:
            values = self._layer(name, values)
            values = np.tanh(values) if self._header.activation == "tanh" else values.clip(min=0)
        return values

    def _willingness(self, observations: np.ndarray) -> np.ndarray | None:
        known = self._arrays.get("willingness")
        if not self.learns_online:
            return known
        if self._estimates is None or len(self._estimates.urgencies) != len(observations):
            self._estimates = DriverEstimates(self.facts, len(observations), known)
        self._estimates.observe(observations)
        return self._estimates.willingness

    def _run_pooled(self, reader: InputReader, observations: np.ndarray) -> np.ndarray:
        inputs = reader(observations, self._willingness(observations))
        codes = np.maximum(self._layer("encoder", inputs.households), 0)
        pooled = np.zeros((len(observations), codes.shape[1]), np.float32)
        if len(codes):
            owners, firsts = np.unique(inputs.owner, return_index=True)
            pooled[owners] = np.add.reduceat(codes * inputs.load_share[:, None], firsts)
        context = self._run_trunk(np.concatenate([inputs.street, pooled], axis=1))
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


def _misfit(header: Header, wanted: Setting) -> str | None:
    """Why a policy cannot run in the `wanted` setting, or None if it can."""
    fixed = ["model", "slot_minutes", "price_ceiling"]
    # One price for all can be posted in any pricing mode, if the policy can read the observation.
    if header.policy == "mlp" or header.trained_on.pricing != "uniform":
        fixed.append("pricing")
    # A pooled policy ignores what it was not shown in training, and takes any number of homes.
    if header.policy == "mlp" or header.trained_on.visibility == "connected":
        fixed.append("visibility")
    if header.policy == "mlp":
        fixed += ["households", "action_size"]
    for name in fixed:
        trained, here = getattr(header.trained_on, name), getattr(wanted, name)
        if trained != here:
            return f"was trained with {name} = {trained}, and this scenario has {here}"
    return None


def load_policy(path: str | os.PathLike[str], facts: PublicFacts) -> LearnedPolicy:
    """Open an exported `.npz` policy to price the street that `facts` describe.

    Raises:
        UnfitAgentError: The policy cannot price this street.
        InputError: The file is missing, damaged, not a policy or from a newer evgym.
    """
    policy = LearnedPolicy(facts, Weights.load(path))
    try:
        action = policy.act(np.zeros(facts.layout.size, np.float32))
    except (KeyError, ValueError, IndexError) as error:
        raise InputError(f"The layers in {path} do not fit together. Export it again.") from error
    if action.shape != (facts.action_size,):
        raise InputError(f"{path} gives the wrong number of prices. Export it again.")
    policy.reset()
    return policy
