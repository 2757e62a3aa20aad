"""The statistics of `VecNormalize`: whether a model needs them, and which file has its own.

A model's `.zip` does not say that it was trained under `VecNormalize`, but it keeps the last
observations that the model saw. Those show whether they were scaled, and by which statistics.
"""

import contextlib
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from stable_baselines3.common.vec_env import VecNormalize

from evgym import InputError
from evgym.core.calendar import CLOCK_COLUMNS
from evgym_agents.sb3.pickles import read_pickle, to_numbers

_HAS_LAST = CLOCK_COLUMNS
_LARGEST_BYTES = 2**28


@dataclass(frozen=True, eq=False)
class Statistics:
    """What `VecNormalize` does to an observation. With `norm_obs=False`, `mean` is empty."""

    mean: np.ndarray
    std: np.ndarray
    clip: float

    @classmethod
    def of(cls, wrapper: VecNormalize) -> Self:
        """Those of a live wrapper, as they are now."""
        if not wrapper.norm_obs or isinstance(wrapper.obs_rms, dict):
            return cls(np.empty(0), np.empty(0), np.inf)
        running = wrapper.obs_rms
        return cls(running.mean.copy(), np.sqrt(running.var + wrapper.epsilon), wrapper.clip_obs)

    @classmethod
    def read(cls, path: Path) -> Self:
        """Those in a file that `VecNormalize.save` wrote. Nothing in it is run.

        Raises:
            InputError: The file is missing, damaged or of another kind.
        """
        try:
            with path.open("rb") as file:
                state = read_pickle(file.read(_LARGEST_BYTES)).state
            if not state["norm_obs"]:
                return cls(np.empty(0), np.empty(0), np.inf)
            mean, variance = (to_numbers(state["obs_rms"].state[x]) for x in ("mean", "var"))
            variance, clip = variance + to_numbers(state["epsilon"]), to_numbers(state["clip_obs"])
            sound = np.isfinite([mean, variance]).all() and (variance > 0).all() and clip > 0
            if not sound:
                raise ValueError("not finite")
            return cls(mean, np.sqrt(variance), float(clip))
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from error
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{path} is damaged, or is not a file that VecNormalize.save wrote."
            ) from error

    def apply(self, observations: np.ndarray) -> np.ndarray:
        """The observations as the model saw them in training."""
        if not self.mean.size:
            return observations
        scaled = (observations - self.mean) / self.std
        return scaled.clip(-self.clip, self.clip).astype(np.float32)

    def explain(self, seen: np.ndarray) -> bool:
        """Whether `seen` was scaled by these: then flags, such as who charged, come back 0 or 1.

        Other statistics, even those of a moment later, miss by far more than rounding does.
        """
        flags = np.abs(self.std**2 - self.mean * (1 - self.mean)) < 1e-4
        raw = seen * self.std + self.mean
        whole = np.minimum(np.abs(raw), np.abs(raw - 1)) < 1e-6
        return bool(flags[_HAS_LAST] and (whole | (np.abs(seen) >= self.clip))[:, flags].all())


def were_scaled(seen: np.ndarray) -> bool:
    """Whether these observations were changed on their way from the env to the model."""
    return seen.shape[1] > _HAS_LAST and not np.isin(seen[:, _HAS_LAST], (0, 1)).all()


def find_statistics(model: Path, seen: np.ndarray | None) -> Statistics | None:
    """The statistics saved beside a model whose last observations were `seen`, if any are its own.

    A file of any name will do if it is proved to be the model's. Failing that, one with a usual
    name is taken with a warning, since the best model of a run is often kept with the statistics
    of the run's end.
    """
    found = {}
    for path in sorted([*model.parent.glob("*.pkl"), *model.parent.glob("*/vecnormalize.pkl")]):
        with contextlib.suppress(InputError):
            found[path] = Statistics.read(path)
    if seen is not None:
        found = {path: x for path, x in found.items() if x.mean.shape == seen.shape[1:]}
        if proved := [x for x in found.values() if x.explain(seen)]:
            return proved[0]
    if (twin := checkpoint_statistics(model)) in found:
        return found[twin]
    for name in (_plain(model.stem), ""):
        named = [path for path in found if _plain(path.stem) == name]
        if len(named) == 1:
            warnings.warn(
                f"{model.name} is played with the VecNormalize statistics in {named[0]}, which "
                f"may not have been saved with it. If they are another model's, write "
                f"{model.name}:FILE.pkl to name its own.",
                stacklevel=2,
            )
            return found[named[0]]
    return None


def checkpoint_statistics(model: Path) -> Path:
    """Where `CheckpointCallback` saves a model's own, one step after its last observation."""
    return model.with_name(re.sub(r"(_\d+_steps)\.zip$", r"_vecnormalize\1.pkl", model.name))


def _plain(stem: str) -> str:
    """A file's name, less the words that mark it as statistics."""
    return re.sub(r"vec.?normali[sz]e|stat(istic)?s|[\W_]", "", stem.lower())
