"""From a Stable-Baselines3 model to plain arrays."""

import os
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy
from torch import nn

from evgym import InputError, PublicFacts
from evgym_agents.learned.weights import Header, Setting, Weights
from evgym_agents.sb3.normalisation import Statistics
from evgym_agents.sb3.pooled import HouseholdHead, PooledExtractor, PooledPolicy
from evgym_agents.sb3.saved import SavedModel, StatisticsSource
from evgym_agents.sb3.spaces import setting_of


def export_policy(
    model: BaseAlgorithm | str | os.PathLike[str],
    facts: PublicFacts,
    path: str | os.PathLike[str],
    *,
    vecnormalize: StatisticsSource = None,
) -> None:
    """Write a model's actor as an `.npz` file that runs without torch.

    Args:
        model: PPO, A2C, SAC, TD3 or DDPG, with `MlpPolicy` or the pooled policy; or its `.zip`.
        facts: The public facts of the env that it was trained on.
        path: The file to write.
        vecnormalize: The `VecNormalize` that it was trained under, or the file of one, unless
            that is the model's own env or lies beside its `.zip`.

    Raises:
        InputError: The network has parts that the NumPy policy lacks, was not trained on the
            spaces of `facts`, or needs statistics that are missing.
    """
    if isinstance(model, BaseAlgorithm):
        saved = SavedModel.of(model, "The model", vecnormalize)
    else:
        saved = SavedModel.read(model, vecnormalize)
    _actor_weights(saved.policy_for(facts), facts, saved.statistics, {}).save(path)


def to_weights(
    model: BaseAlgorithm, facts: PublicFacts, training: dict[str, str | int | float] | None = None
) -> Weights:
    """A copy of a model's actor as plain arrays, with the notes in `training`."""
    wrapper = model.get_vec_normalize_env()
    statistics = None if wrapper is None else Statistics.of(wrapper)
    return _actor_weights(model.policy, facts, statistics, training or {})


def _actor_weights(
    policy: BasePolicy,
    facts: PublicFacts,
    statistics: Statistics | None,
    training: dict[str, str | int | float],
) -> Weights:
    if any(getattr(module, "use_sde", False) for module in policy.modules()):
        raise InputError("A model that uses gSDE cannot be exported: compare its .zip.")
    if "prices_per_day" in setting_of(policy.observation_space):
        raise InputError("A model that posts a day in a step cannot be exported: compare its .zip.")
    extractor, trunk, head = _dissect(policy)
    linear = [module for module in trunk if isinstance(module, nn.Linear)]
    layers: dict[str, Any] = {f"trunk.{index}": layer for index, layer in enumerate(linear)}
    layers |= dict(head.named_children()) if isinstance(head, HouseholdHead) else {"action": head}
    if isinstance(extractor, PooledExtractor):
        if facts.pricing != "uniform" and not isinstance(head, HouseholdHead):
            raise InputError("A model on PooledExtractor can be exported with one price only.")
        layers["encoder"] = extractor.encoder
    elif not isinstance(extractor, FlattenExtractor):
        raise InputError(f"A model on {type(extractor).__name__} cannot be exported.")
    header = Header(
        policy="pooled" if "encoder" in layers else "mlp",
        activation=_activation(trunk),
        squash=policy.squash_output,
        trained_on=Setting.of(facts),
        training=training,
    )
    arrays = {}
    if statistics is not None and statistics.mean.size:
        if isinstance(extractor, PooledExtractor):
            raise InputError(
                "The pooled policy reads observations in their own units: train it with "
                "VecNormalize(norm_obs=False)."
            )
        scaling: dict[str, Any] = {
            "mean": statistics.mean,
            "std": statistics.std,
            "clip": statistics.clip,
        }
        for name, values in scaling.items():
            finite = np.minimum(values, np.finfo(np.float32).max)
            arrays[f"observation.{name}"] = np.array(finite, np.float32)
    if isinstance(extractor, PooledExtractor) and extractor.willingness is not None:
        arrays["willingness"] = np.array(extractor.willingness, np.float32)
    return Weights(header, arrays | layer_arrays(layers))


def layer_arrays(layers: dict[str, Any]) -> dict[str, np.ndarray]:
    """Copies of linear layers' weights and biases, named and shaped as in `Weights`."""
    arrays = {}
    for name, layer in layers.items():
        arrays[f"{name}.weight"] = layer.weight.detach().cpu().numpy().T.copy()
        arrays[f"{name}.bias"] = layer.bias.detach().cpu().numpy().copy()
    return arrays


def _dissect(policy: nn.Module) -> tuple[nn.Module, list[nn.Module], nn.Module]:
    """The actor's features extractor, hidden modules and output."""
    if isinstance(policy, PooledPolicy):
        return policy.pi_features_extractor, list(policy.trunk), policy.head
    if type(policy) is ActorCriticPolicy:
        hidden = list(policy.mlp_extractor.policy_net)
        return policy.pi_features_extractor, hidden, policy.action_net
    if type(policy) is SACPolicy:
        return policy.actor.features_extractor, list(policy.actor.latent_pi), policy.actor.mu
    if type(policy) is TD3Policy:
        *hidden, output, _tanh = policy.actor.mu
        return policy.actor.features_extractor, hidden, output
    raise InputError(
        f"A {type(policy).__name__} cannot be exported: use MlpPolicy or PooledPolicy."
    )


def _activation(trunk: Iterable[nn.Module]) -> Literal["tanh", "relu"]:
    kinds = {type(module) for module in trunk} - {nn.Linear}
    if kinds <= {nn.Tanh}:
        return "tanh"
    if kinds == {nn.ReLU}:
        return "relu"
    raise InputError("Only networks with Tanh or ReLU between their layers can be exported.")
