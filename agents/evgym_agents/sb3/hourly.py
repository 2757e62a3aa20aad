"""The hourly policy's network, for PPO. It is shown `HourlyScales.inputs`, and gives moves."""

from typing import Any

from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import create_mlp
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn


class _Networks(nn.Module):
    """The actor is one perceptron for every hour, and the critic one that sees the whole list."""

    def __init__(self, hours: int, inputs: int, widths: list[int]) -> None:
        super().__init__()
        self.actor = nn.Sequential(*create_mlp(inputs, 1, widths))
        self.critic = nn.Sequential(*create_mlp(hours * inputs, -1, widths))
        self.latent_dim_pi, self.latent_dim_vf = hours, widths[-1]

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(features), self.forward_critic(features)

    def forward_actor(self, features: Tensor) -> Tensor:
        return self.actor(features.view(len(features), self.latent_dim_pi, -1))[..., 0]

    def forward_critic(self, features: Tensor) -> Tensor:
        return self.critic(features)


class HourlyNetwork(ActorCriticPolicy):
    """The actor and critic of the hourly policy. Its moves start out near 0."""

    mlp_extractor: Any

    def _build_mlp_extractor(self) -> None:
        hours, inputs = self.observation_space.shape or ()
        self.mlp_extractor = _Networks(hours, inputs, list(self.net_arch))  # type: ignore[arg-type]

    def _build(self, lr_schedule: Schedule) -> None:
        super()._build(lr_schedule)
        self.action_net = nn.Identity()  # SB3's own would mix the hours
        self.init_weights(self.mlp_extractor.actor[-1], gain=0.01)
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def actor_layers(self) -> dict[str, nn.Module]:
        """The actor's linear layers, by their names in an exported policy."""
        *trunk, action = (x for x in self.mlp_extractor.actor if isinstance(x, nn.Linear))
        return {f"trunk.{index}": layer for index, layer in enumerate(trunk)} | {"action": action}
