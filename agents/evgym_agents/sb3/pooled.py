"""A policy that shares weights across households and pools over them.

One small network encodes each waiting car. The codes are summed, weighted by each car's share of
the transformer, and join the street's own inputs in a trunk. The trunk gives the one price, or the
context in which a shared head prices each household. No weight depends on the street's size.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import DiagGaussianDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor, create_mlp
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from evgym import InputError, PublicFacts
from evgym_agents.learned.inputs import HOUSEHOLD_INPUTS, STREET_INPUTS, InputReader, Inputs


class PooledExtractor(BaseFeaturesExtractor):
    """The street's inputs and the pooled households, as features for any SB3 algorithm.

    With one price, a policy on these features runs on a street of any size.

    Args:
        observation_space: The env's observation space.
        facts: The env's public facts.
        code_size: The size of a household's code.
        willingness: What each driver is thought to pay: a row of `level` and `rise` for each, as
            shares of the ceiling, for a limit of `level + rise·urgency²`.
    """

    outlived: np.ndarray | None = None
    """As `InputReader` takes it. An agent lends its own while it acts."""

    def __init__(
        self,
        observation_space: spaces.Box,
        facts: PublicFacts,
        code_size: int = 32,
        willingness: np.ndarray | None = None,
    ) -> None:
        super().__init__(observation_space, STREET_INPUTS + code_size)
        if willingness is not None and (
            facts.visibility != "connected" or np.shape(willingness) != (facts.households, 2)
        ):
            raise InputError(
                "willingness: needs visibility=connected, and two numbers for each household."
            )
        self.willingness = willingness
        self.reader = InputReader(
            facts, sees_cars=facts.visibility == "connected", one_price=facts.pricing == "uniform"
        )
        self.encoder = nn.Linear(HOUSEHOLD_INPUTS, code_size)

    def read(self, observations: Tensor) -> Any:
        """`Inputs` that hold tensors."""
        arrays = self.reader(observations.cpu().numpy(), self.willingness, self.outlived)
        return Inputs(*(torch.from_numpy(array).to(observations.device) for array in arrays))  # type: ignore[arg-type]

    def pool(self, inputs: Any) -> tuple[Tensor, Tensor]:
        """The features of each observation, and the code of each listed household."""
        codes = self.encoder(inputs.households).relu_()
        pooled = codes.new_zeros(len(inputs.street), codes.shape[1])
        pooled.index_add_(0, inputs.owner, codes * inputs.load_share[:, None])
        return torch.cat([inputs.street, pooled], dim=1), codes

    def forward(self, observations: Tensor) -> Tensor:
        """The features of each observation."""
        return self.pool(self.read(observations))[0]


class HouseholdHead(nn.Module):
    """Prices each listed household from its code and the street's context."""

    def __init__(self, code_size: int, context_size: int, action_size: int) -> None:
        super().__init__()
        self.action_size = action_size
        self.own = nn.Linear(code_size, code_size)
        self.context = nn.Linear(context_size, code_size)
        self.action = nn.Linear(code_size, 1)
        self.direct = nn.Linear(HOUSEHOLD_INPUTS, 1)

    def forward(self, inputs: Any, codes: Tensor, context: Tensor) -> tuple[Tensor, Tensor]:
        """The mean actions, and which of them reach a listed household. The rest are 1."""
        hidden = self.own(codes) + self.context(context).index_select(0, inputs.owner)
        prices = (self.action(hidden.relu_()) + self.direct(inputs.households))[:, 0]
        prices = prices + inputs.anchor
        size = len(context) * self.action_size
        counts = torch.bincount(inputs.price_index, minlength=size)
        totals = prices.new_zeros(size).index_add_(0, inputs.price_index, prices)
        means = torch.where(counts > 0, totals / counts.clamp(min=1), 1.0)
        return means.view(-1, self.action_size), (counts > 0).view(-1, self.action_size)


class MaskedGaussian(DiagGaussianDistribution):
    """Explores only the prices that reach somebody: the others would add noise and no signal."""

    def __init__(self, means: Tensor, log_std: Tensor, mask: Tensor) -> None:
        super().__init__(means.shape[1])
        self.distribution = torch.distributions.Normal(means, log_std.exp(), validate_args=False)
        self._means, self._log_std, self._mask = means, log_std, mask

    def log_prob(self, actions: Tensor) -> Tensor:
        scores = (actions - self._means) * torch.exp(-self._log_std) * self._mask
        constant = self._log_std + 0.5 * np.log(2 * np.pi)
        return -0.5 * scores.square().sum(dim=1) - constant * self._mask.sum(dim=1)

    def entropy(self) -> Tensor:
        return (self._log_std + 0.5 + 0.5 * np.log(2 * np.pi)) * self._mask.sum(dim=1)

    def sample(self) -> Tensor:
        return self._means + torch.randn_like(self._means) * self._log_std.exp() * self._mask


class PooledPolicy(ActorCriticPolicy):
    """The pooled policy for PPO or A2C, in any pricing mode.

    Use it as `PPO(PooledPolicy, env, policy_kwargs={"facts": env.facts})`. It starts out near the
    scenario's reference price.

    Args:
        observation_space: The env's observation space.
        action_space: The env's action space.
        lr_schedule: The learning rate.
        facts: The env's public facts.
        net_arch: The sizes of the trunk's layers, for the actor and for the critic.
        code_size: The size of a household's code.
        willingness: As for `PooledExtractor`. Each household's price then starts out there.
        **options: Other keywords of `ActorCriticPolicy`, such as `log_std_init`.
    """

    pi_features_extractor: PooledExtractor
    vf_features_extractor: PooledExtractor

    def __init__(
        self,
        observation_space: spaces.Box,
        action_space: spaces.Box,
        lr_schedule: Schedule,
        facts: PublicFacts,
        net_arch: Sequence[int] = (64, 64),
        code_size: int = 32,
        willingness: np.ndarray | None = None,
        **options: Any,
    ) -> None:
        if options.get("use_sde"):
            raise InputError("PooledPolicy has its own exploration: leave `use_sde` out.")
        self._facts, self._widths, self._code_size = facts, list(net_arch), code_size
        self._own = {"facts": facts, "code_size": code_size, "willingness": willingness}
        options = {"log_std_init": -1.5, "activation_fn": nn.ReLU, **options} | {
            "features_extractor_class": PooledExtractor,
            "features_extractor_kwargs": self._own,
            "share_features_extractor": False,
        }
        super().__init__(observation_space, action_space, lr_schedule, self._widths, **options)

    def _build(self, lr_schedule: Schedule) -> None:
        facts, width = self._facts, self._widths[-1]
        shape = (self.features_dim, -1, self._widths, self.activation_fn)
        self.trunk = nn.Sequential(*create_mlp(*shape))
        self.value_net = nn.Sequential(*create_mlp(*shape), nn.Linear(width, 1))  # type: ignore[assignment]
        self.head: nn.Linear | HouseholdHead = nn.Linear(width, 1)
        if facts.pricing != "uniform":
            self.head = HouseholdHead(self._code_size, width, facts.action_size)
        self.log_std = nn.Parameter(torch.full((1,), float(self.log_std_init)))
        self._initialise()
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _initialise(self) -> None:
        self.apply(self.init_weights)
        head, tariff = self.head, self._facts.tariff
        for layer in [head.action, head.direct] if isinstance(head, HouseholdHead) else [head]:
            self.init_weights(layer, gain=0.01)
        if isinstance(head, nn.Linear):
            nn.init.constant_(head.bias, 2 * tariff.reference_price / tariff.price_ceiling - 1)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._own

    def _distribution(self, inputs: Any) -> MaskedGaussian:
        features, codes = self.pi_features_extractor.pool(inputs)
        context = self.trunk(features)
        if isinstance(self.head, HouseholdHead):
            means, mask = self.head(inputs, codes, context)
        else:
            means = self.head(context)
            mask = torch.ones_like(means)
        return MaskedGaussian(means, self.log_std, mask)

    def _values(self, inputs: Any) -> Tensor:
        return self.value_net(self.vf_features_extractor.pool(inputs)[0])

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Actions, values and the actions' log densities."""
        inputs = self.pi_features_extractor.read(obs)
        distribution = self._distribution(inputs)
        actions = distribution.get_actions(deterministic)
        return actions, self._values(inputs), distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Values, the log densities of `actions`, and entropies."""
        inputs = self.pi_features_extractor.read(obs)
        distribution = self._distribution(inputs)
        return self._values(inputs), distribution.log_prob(actions), distribution.entropy()

    def get_distribution(self, obs: Any) -> DiagGaussianDistribution:
        """The distribution of actions."""
        return self._distribution(self.pi_features_extractor.read(obs))

    def predict_values(self, obs: Any) -> Tensor:
        """The critic's values."""
        return self._values(self.vf_features_extractor.read(obs))
