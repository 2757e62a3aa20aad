"""Training policies with Stable-Baselines3. Needs the extra `rl`."""

from evgym_experiments.training.runs import train
from evgym_experiments.training.settings import Settings

__all__ = ["Settings", "train"]
