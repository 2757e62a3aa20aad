"""Stable-Baselines3 on evgym: a `VecEnv`, a pooled policy and an export. Needs the extra `rl`."""

from evgym_agents.sb3.export import export_policy
from evgym_agents.sb3.pooled import PooledExtractor, PooledPolicy
from evgym_agents.sb3.vec_env import EVPricingVecEnv

__all__ = ["EVPricingVecEnv", "PooledExtractor", "PooledPolicy", "export_policy"]
