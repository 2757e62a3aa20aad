"""A user's Stable-Baselines3 model as an agent, once it is known to fit the scenario."""

import base64
import contextlib
import copy
import functools
import hashlib
import io
import json
import os
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from evgym import InputError, PublicFacts, load_scenario
from evgym_agents.base import Agent, BatchedAgent
from evgym_agents.holding import HeldLists
from evgym_agents.sb3.normalisation import (
    Statistics,
    checkpoint_statistics,
    find_statistics,
    were_scaled,
)
from evgym_agents.sb3.pickles import read_pickle, to_numbers
from evgym_agents.sb3.pooled import PooledExtractor
from evgym_agents.sb3.spaces import check_spaces, setting_of

StatisticsSource = str | os.PathLike[str] | VecNormalize | None


@dataclass(frozen=True, eq=False)
class SavedModel:
    """A model with all that it needs inside, so that it can travel to a worker.

    Attributes:
        name: What messages call it.
        content: Its `.zip`.
        fingerprint: Changes when the model or its statistics do.
        statistics: Those of the `VecNormalize` that it was trained under, if known.
        needs_statistics: Whether it shows signs of having been trained under one.
        price_ceiling: That of the training folder that it lay in, if it lay in one.
    """

    name: str
    content: bytes
    fingerprint: str
    statistics: Statistics | None
    needs_statistics: bool
    price_ceiling: float | None = None

    @classmethod
    def read(cls, path: str | os.PathLike[str], vecnormalize: StatisticsSource = None) -> Self:
        """Open a `.zip`. It holds pickles, which run code: open only one that you trust.

        Args:
            path: The model.
            vecnormalize: Its `VecNormalize`, or the file of one. By default that is looked for
                beside the model, if the model needs it.

        Raises:
            InputError: A file is missing, damaged or of another kind.
        """
        path = Path(path).expanduser()
        try:
            content = path.read_bytes()
        except OSError as error:
            raise InputError(f"Cannot read the agent file {path}: {error.strerror}.") from error
        seen, needs = _last_seen(path.name, content)
        if vecnormalize is not None:
            statistics = _named_statistics(path, seen, needs, vecnormalize)
        else:
            statistics = find_statistics(path, seen) if needs or seen is None else None
        fingerprint = _fingerprint(content, statistics)
        return cls(path.name, content, fingerprint, statistics, needs, _ceiling_beside(path))

    @classmethod
    def of(cls, model: BaseAlgorithm, name: str, vecnormalize: StatisticsSource = None) -> Self:
        """A live model as it is now, by default with the statistics of its own env."""
        # A model holds its envs and open log files, which do not pickle.
        saved = io.BytesIO()
        model.save(saved)
        content = saved.getvalue()
        seen, needs = _last_seen(name, content)
        own = model.get_vec_normalize_env()
        if vecnormalize is None or vecnormalize is own:
            statistics = None if own is None else Statistics.of(own)
        else:
            statistics = _named_statistics(Path(name), seen, needs, vecnormalize)
        weights = b"".join(x.cpu().numpy().tobytes() for x in model.policy.state_dict().values())
        return cls(name, content, _fingerprint(weights, statistics), statistics, needs)

    def policy_for(self, facts: PublicFacts) -> BasePolicy:
        """Its network, to be shown observations through `statistics`.

        Raises:
            UnfitAgentError: Its spaces, or what they mean, are not this scenario's.
            InputError: It is damaged, or the statistics that it needs are missing or not its own.
        """
        policy, trained = _load(self.name, self.content)
        if self.price_ceiling is not None:
            trained = {"price_ceiling": self.price_ceiling} | trained
        check_spaces(self.name, policy.observation_space, policy.action_space, trained, facts)
        if self.statistics is None and self.needs_statistics:
            raise InputError(
                f"{self.name} was trained on scaled observations, as under VecNormalize, and its "
                'statistics were not found. Save them beside it (env.save("vecnormalize.pkl")), '
                "or name their file: --vecnormalize FILE, or MODEL.zip:FILE as the agent. For a "
                "live model, load it with its VecNormalize as `env`."
            )
        if self.statistics is not None and self.statistics.mean.size not in (0, facts.layout.size):
            raise InputError(
                f"The statistics given for {self.name} are another model's: they are for "
                f"{self.statistics.mean.size} observed values, and it takes {facts.layout.size}."
            )
        return policy

    def agent(self, facts: PublicFacts) -> Agent:
        """An agent that posts the model's deterministic actions. Raises as `policy_for` does."""
        return _ModelAgent(facts, self.policy_for(facts), self.statistics)


class _ModelAgent(BatchedAgent):
    learns_online = False

    def __init__(
        self, facts: PublicFacts, policy: BasePolicy, statistics: Statistics | None
    ) -> None:
        super().__init__(facts)
        self._policy, self._statistics = _in_double_precision(policy), statistics
        self._prices_per_day = setting_of(policy.observation_space).get("prices_per_day")
        self._extractors = [x for x in self._policy.modules() if isinstance(x, PooledExtractor)]
        self.reset()

    def _begin(self, seeds: list[int | None]) -> None:
        self._outlived = np.zeros(len(seeds), np.bool_)
        self._memory: Any = None  # of a recurrent policy
        self._days = HeldLists(self.facts, self._prices_per_day) if self._prices_per_day else None

    def _act(self, observations: np.ndarray) -> np.ndarray:
        if self._days is None:
            return self._predict(observations)
        return self._days.post(observations, self._predict)

    def _predict(self, observations: np.ndarray) -> np.ndarray:
        if self._statistics is not None:
            observations = self._statistics.apply(observations)
        starting = np.full(len(observations), self._memory is None)
        try:  # the policy is shared with other agents
            for extractor in self._extractors:
                extractor.outlived = self._outlived
            actions, self._memory = self._policy.predict(observations, self._memory, starting, True)
        finally:
            for extractor in self._extractors:
                extractor.outlived = None
        return actions.astype(np.float32)


@functools.lru_cache(maxsize=8)
def _in_double_precision(policy: BasePolicy) -> BasePolicy:
    """A copy whose actions, once rounded to float32, do not depend on the rest of the batch.

    Torch sums in an order that depends on a row's place. A network with arithmetic of its own
    that insists on float32 stays as it is, and may then differ in the last bit.
    """
    try:
        double = copy.deepcopy(policy).double()
        for module in double.modules():
            if list(module.parameters(recurse=False)) and not list(module.children()):
                module.register_forward_pre_hook(_widen)
        double.predict(
            np.zeros(policy.observation_space.shape or (), np.float32), deterministic=True
        )
    except RuntimeError:
        return policy
    return double


def _widen(_module: Any, inputs: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(x.double() if getattr(x, "dtype", None) == torch.float32 else x for x in inputs)


def _named_statistics(
    model: Path, seen: np.ndarray | None, needs: bool, source: str | os.PathLike[str] | VecNormalize
) -> Statistics | None:
    """Those that a user gave, with a warning if what the model last saw shows them to be others."""
    if isinstance(source, VecNormalize):
        statistics, given, own = Statistics.of(source), "the given VecNormalize", False
    else:
        path = Path(source).expanduser()
        statistics, given = Statistics.read(path), str(path)
        own = path.absolute() == checkpoint_statistics(model.absolute())
    if seen is None:
        return statistics
    if not needs:
        if statistics.mean.size:
            warnings.warn(
                f"{model.name} saw unscaled observations, so the statistics in {given} are "
                "another model's, and are not used.",
                stacklevel=3,
            )
        return None
    if not statistics.mean.size:
        raise InputError(f"{model.name} saw scaled observations, but {given} scales none.")
    if statistics.mean.shape == seen.shape[1:] and not (own or statistics.explain(seen)):
        warnings.warn(
            f"{model.name} is played with the statistics in {given}, which were not saved with it: "
            "they are another model's, or from another moment of its training.",
            stacklevel=3,
        )
    return statistics


def _fingerprint(content: bytes, statistics: Statistics | None) -> str:
    if statistics is not None and statistics.mean.size:
        content += np.concatenate([statistics.mean, statistics.std, [statistics.clip]]).tobytes()
    return hashlib.sha256(content).hexdigest()[:16]


def _last_seen(name: str, content: bytes) -> tuple[np.ndarray | None, bool]:
    """The last observations that a model saw, if it kept them, and whether it needs statistics."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            data = json.loads(archive.read("data"))
        last = data.get("_last_obs")
    except Exception as error:
        raise _not_a_model(name, error) from error
    unscaled = data.get("_last_original_obs")
    if last is None:
        # Loaded and saved again. Without a replay buffer, it has this under VecNormalize alone.
        return None, ("gae_lambda" in data or _is_ars(data)) and unscaled is not None
    with contextlib.suppress(KeyError, TypeError, ValueError):  # no Box: its space will be refused
        seen = _array(last)
        if _is_ars(data) and unscaled is not None and not np.array_equal(seen, _array(unscaled)):
            return None, True  # it keeps its first observations, which match no later statistics
        if seen.ndim == 2:
            return seen, were_scaled(seen)
    return None, False


def _array(entry: dict[str, str]) -> np.ndarray:
    return to_numbers(read_pickle(base64.b64decode(entry[":serialized:"])))


def _is_ars(data: dict[str, Any]) -> bool:
    return "n_delta" in data


def _ceiling_beside(model: Path) -> float | None:
    """The first release's models note no setting, but `evgym train` left the scenario with them."""
    scenario = model.with_name("scenario.toml")
    if model.name == "model.zip" and model.with_name("record.json").is_file():
        with contextlib.suppress(InputError):
            return load_scenario(scenario).tariff.price_ceiling
    return None


@functools.lru_cache(maxsize=8)
def _load(name: str, content: bytes) -> tuple[BasePolicy, dict[str, Any]]:
    """The policy alone, whichever algorithm trained it, and what is known of its setting."""
    try:
        data, weights, _ = load_from_zip_file(io.BytesIO(content), device="cpu")
        assert data is not None
        options = ({"use_sde": True} if data.get("use_sde") else {}) | data["policy_kwargs"]
        spaces = (data["observation_space"], data["action_space"])
        schedule = () if _is_ars(data) else (lambda _: 0.0,)  # ARS's policy has no optimiser
        policy = data["policy_class"](*spaces, *schedule, **options)
        policy.load_state_dict(weights["policy"])
    except ModuleNotFoundError as error:
        raise InputError(
            f"{name} needs the module {error.name}, which is not installed."
        ) from error
    except Exception as error:
        raise _not_a_model(name, error) from error
    facts = (options.get("features_extractor_kwargs") or options).get("facts")
    pooled = {"price_ceiling": facts.tariff.price_ceiling} if isinstance(facts, PublicFacts) else {}
    return policy, pooled | setting_of(spaces[0])


def _not_a_model(name: str, error: Exception) -> InputError:
    return InputError(f"{name} is not a model saved by Stable-Baselines3 ({error!r}).")
