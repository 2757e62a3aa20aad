"""Making the Stable-Baselines3 models, and moving them along their schedules."""

import math
from typing import Any

import numpy as np
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import NormalActionNoise

from evgym_agents.sb3 import EVPricingVecEnv, PooledExtractor, PooledPolicy
from evgym_agents.sb3.adaptive import AdaptiveNetwork
from evgym_agents.sb3.hourly import HourlyNetwork
from evgym_experiments.training.adaptive.env import AdaptiveEnv
from evgym_experiments.training.baselines import SharedWorldBuffer
from evgym_experiments.training.hourly import HourlyEnv
from evgym_experiments.training.settings import Settings
from evgym_experiments.training.survey import survey

CLASSES: dict[str, Any] = {"ppo": PPO, "sac": SAC, "td3": TD3}
_REPLAY_BYTES = 100_000_000


def make_model(settings: Settings, env: EVPricingVecEnv | AdaptiveEnv, run: int) -> BaseAlgorithm:
    """An untrained model. It gets no seed, which SB3 would hand on to the env."""
    common: dict[str, Any] = {"gamma": settings.gamma, "device": "cpu"}
    network: dict[str, Any] = {"net_arch": [settings.width] * 2}
    network["optimizer_kwargs"] = {"eps": 1e-5, "fused": True}
    pooled = settings.policy == "pooled"
    pooling: dict[str, Any] = {"facts": env.facts, "code_size": max(settings.width // 2, 1)}
    policy: Any = PooledPolicy if pooled else "MlpPolicy"
    rollout_steps = settings.rollout_days * env.facts.slots_per_day
    if isinstance(env, HourlyEnv):
        policy, rollout_steps = HourlyNetwork, env.rollout_steps
        # A clipped joint gradient would be nearly all the critic's, and leave the actor at rest.
        common["max_grad_norm"] = math.inf
    elif isinstance(env, AdaptiveEnv):
        policy = AdaptiveNetwork
        network |= {"harness": env.harness, "code_size": max(2 * settings.width // 3, 1)}
    elif pooled and settings.survey_days:
        pooling["willingness"] = survey(env.native.scenario, run, settings.survey_days)
    if settings.algo == "ppo":
        rollout_size = rollout_steps * settings.copies
        return PPO(
            policy,
            env,
            n_steps=rollout_steps,
            batch_size=_even_batch(rollout_size, settings.batch_size),
            n_epochs=settings.epochs,
            gae_lambda=settings.gae_lambda,
            rollout_buffer_class=SharedWorldBuffer,
            rollout_buffer_kwargs={
                "copies_per_world": settings.copies_per_world,
                "streets": len(settings.sizes),
            },
            policy_kwargs=network | (pooling if pooled else {}),
            **common,
        )
    if pooled:
        network["features_extractor_class"] = PooledExtractor
        network["features_extractor_kwargs"] = pooling
    if settings.algo == "sac":
        # From SB3's usual 1, entropy would outweigh these rewards for most of a short run.
        common["ent_coef"] = "auto_0.02"
    transition_bytes = 8 * math.prod(env.observation_space.shape or ())
    return CLASSES[settings.algo](
        "MlpPolicy",
        env,
        buffer_size=max(
            min(_REPLAY_BYTES // transition_bytes, settings.steps), 2 * settings.copies
        ),
        learning_starts=min(settings.copies * env.facts.slots_per_day, settings.steps // 4),
        batch_size=settings.batch_size,
        tau=0.02,
        policy_kwargs=network,
        **common,
    )


def _even_batch(rollout_size: int, wanted: int) -> int:
    """The size nearest to `wanted` that leaves no short batch at the end of a rollout."""
    sizes = (size for size in range(2, 2 * wanted + 1) if rollout_size % size == 0)
    return min(sizes, key=lambda size: abs(size - wanted), default=rollout_size)


def anneal(model: BaseAlgorithm, settings: Settings, progress: float) -> None:
    """Set the learning rate and the exploration for a run that is `progress` (0 to 1) done."""
    model.learning_rate = settings.learning_rate * (1 - 0.9 * progress)
    model._setup_lr_schedule()
    noise = settings.first_noise * (settings.last_noise / settings.first_noise) ** progress
    if isinstance(model, PPO):
        # In a short run a learned spread would not shrink far enough.
        model.policy.log_std.requires_grad_(False).fill_(math.log(noise))
        if isinstance(model.env, AdaptiveEnv):
            model.env.noise = noise
    elif isinstance(model, TD3):
        shape = model.action_space.shape or ()
        model.action_noise = NormalActionNoise(np.zeros(shape), np.full(shape, noise))
