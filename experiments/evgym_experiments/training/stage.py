"""One stage of training, from a checkpoint to the next.

Every stage starts from serialised state and its own seed. So a run gives the same policy whether
it was resumed or not, and on whichever process or machine its stages ran.
"""

import contextlib
import dataclasses
import io
import math
import pickle
import threading
import time
from collections.abc import Iterator
from typing import Any, cast

import cloudpickle
import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.utils import set_random_seed

from evgym import InputError, __version__
from evgym_agents.learned.loading import make_policy
from evgym_agents.learned.weights import Header, Setting, Weights
from evgym_agents.sb3.adaptive import AdaptiveNetwork
from evgym_agents.sb3.export import layer_arrays, to_weights
from evgym_experiments.training.adaptive.env import AdaptiveEnv
from evgym_experiments.training.adaptive.margins import calibrate, try_out
from evgym_experiments.training.baselines import TrainingEnv
from evgym_experiments.training.checkpoint import Checkpoint, merit
from evgym_experiments.training.hourly import HourlyEnv
from evgym_experiments.training.models import CLASSES, anneal, make_model
from evgym_experiments.training.validation import validation_return

# SB3 draws from the global generators, which the threads of one Dask worker would share.
_ONE_AT_A_TIME = threading.Lock()

_Env = TrainingEnv | AdaptiveEnv
_ENVS: dict[str, type[_Env]] = {"adaptive": AdaptiveEnv, "hourly": HourlyEnv}


def advance(checkpoint: Checkpoint) -> Checkpoint:
    """Train for one stage, validate, and keep the policy if it is the best so far."""
    with _ONE_AT_A_TIME, _one_thread():
        started = time.thread_time()
        seed = int(np.random.SeedSequence([checkpoint.seed, checkpoint.steps]).generate_state(1)[0])
        set_random_seed(seed)
        model, env = _restore(checkpoint)
        if isinstance(env, AdaptiveEnv):
            cast(AdaptiveNetwork, model.policy).table = env.table
        model.action_space.seed(seed)
        timings = _learn(model, env, checkpoint)
        weights = _export(model, env, checkpoint)
        if not all(np.isfinite(array).all() for array in weights.arrays.values()):
            raise InputError("Training diverged. Lower it: --tune learning_rate=0.0003.")
        weights, figures = _validate(weights, env, checkpoint, model.num_timesteps)
        parts = checkpoint.parts | _serialise(model, env)
        if not checkpoint.curve or merit(figures) > merit(checkpoint.best):
            parts |= {"policy": weights.to_bytes(), "best_model": parts["model"]}
        point = {
            "steps": model.num_timesteps,
            **figures,
            "cpu_seconds": time.thread_time() - started,
            **timings,
            **{key: float(x) for key, x in model.logger.name_to_value.items() if math.isfinite(x)},
        }
    return dataclasses.replace(checkpoint, curve=[*checkpoint.curve, point], parts=parts)


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """Networks this small gain nothing from more, and sums keep their order on any machine."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def _learn(model: BaseAlgorithm, env: _Env, checkpoint: Checkpoint) -> dict[str, float]:
    """Train up to the next checkpoint, and say how long that and the env's part of it took."""
    settings = checkpoint.settings
    stage_steps = math.ceil(settings.steps / settings.checkpoints)
    goal = min((checkpoint.steps // stage_steps + 1) * stage_steps, settings.steps)
    anneal(model, settings, checkpoint.steps / settings.steps)
    model.set_logger(Logger(folder=None, output_formats=[]))
    started, env.step_seconds = time.thread_time(), 0.0
    model.learn(goal - checkpoint.steps, log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
    return {"learn_seconds": time.thread_time() - started, "env_seconds": env.step_seconds}


def _export(model: Any, env: _Env, checkpoint: Checkpoint) -> Weights:
    notes: dict[str, str | int | float] = {
        "algo": checkpoint.settings.algo,
        "scenario": checkpoint.scenario.name,
        "seed": checkpoint.seed,
        "kept_at_step": model.num_timesteps,
    }
    if not isinstance(env, AdaptiveEnv | HourlyEnv):
        return to_weights(model, env.facts, notes)
    header = Header(
        policy=checkpoint.settings.policy,
        activation="relu",
        squash=False,
        trained_on=Setting.of(env.facts),
        training=notes,
        harness=env.harness if isinstance(env, AdaptiveEnv) else None,
        risk=env.facts.grid.risk if checkpoint.settings.safe else None,
        margin=checkpoint.curve[-1].get("margin", 0.0) if checkpoint.curve else 0.0,
    )
    prior = {"prior": env.prior} if isinstance(env, AdaptiveEnv) else {}
    return Weights(header, layer_arrays(model.policy.actor_layers()) | prior)


def _validate(
    weights: Weights, env: _Env, checkpoint: Checkpoint, steps: int
) -> tuple[Weights, dict[str, float]]:
    """The policy as it would be kept, and its figures on the validation seeds."""
    scenario, settings = checkpoint.scenario, checkpoint.settings
    if isinstance(env, HourlyEnv) and env.multiplier:  # with no harness, it has no margin to set
        figures = try_out(scenario, weights, settings).figures()
        return weights, figures | {"train/multiplier": env.multiplier.weight}
    if not (isinstance(env, AdaptiveEnv) and settings.safe):
        act = make_policy(env.facts, weights).act_batch
        score = validation_return(scenario, act, settings.validation_episodes)
        return weights, {"validation_return": score}
    # An early policy is seldom the one kept, so the first margin that passes will do for it.
    trial = calibrate(scenario, weights, settings, trials=4 if steps > 0.7 * settings.steps else 1)
    if (
        env.harness == "price-each"
    ):  # where no move sets the guard, so the network must live with it
        env.margin = trial.weights.header.margin
    multipliers = {f"train/multiplier_{size:g}": x.weight for size, x in env.multipliers.items()}
    return trial.weights, trial.figures() | multipliers


def _restore(checkpoint: Checkpoint) -> tuple[BaseAlgorithm, _Env]:
    settings, parts = checkpoint.settings, checkpoint.parts
    if not parts:
        kind = _ENVS.get(settings.policy, TrainingEnv)
        env = kind(checkpoint.scenario, settings, checkpoint.seed)
        return make_model(settings, env, checkpoint.seed), env
    try:
        # Another release's open episodes are in classes that have changed since.
        anew = parts.get("release") != __version__.encode()
        env = _new_episodes(checkpoint) if anew else pickle.loads(parts["worlds"])
        saved = io.BytesIO(parts["model"])
        model = CLASSES[settings.algo].load(saved, env, "cpu", force_reset=anew)
        if "replay" in parts:
            model.replay_buffer = pickle.loads(parts["replay"])
    except Exception as error:
        raise InputError(
            f"The checkpoint.bin of seed {checkpoint.seed} cannot be restored ({error!r}). Resume "
            "with the versions that its record.json lists, or train afresh with another --out."
        ) from error
    return model, env


def _new_episodes(checkpoint: Checkpoint) -> _Env:
    """An env in which a run goes on, with the margin and multipliers that it had come to."""
    scenario, settings, last = checkpoint.scenario, checkpoint.settings, checkpoint.curve[-1]
    if settings.policy == "hourly":
        hourly = HourlyEnv(scenario, settings, checkpoint.seed)
        if hourly.multiplier:
            hourly.multiplier.weight = last["train/multiplier"]
        return hourly
    if settings.policy != "adaptive":
        return TrainingEnv(scenario, settings, checkpoint.seed, first=settings.copies)
    env = AdaptiveEnv(scenario, settings, checkpoint.seed)
    if env.harness == "price-each":
        env.margin = last.get("margin", 0.0)
    for size, multiplier in env.multipliers.items():
        multiplier.weight = last[f"train/multiplier_{size:g}"]
    return env


def _serialise(model: BaseAlgorithm, env: _Env) -> dict[str, bytes]:
    content = io.BytesIO()
    model.save(content)
    parts = {"model": content.getvalue(), "worlds": cloudpickle.dumps(env)}
    parts["release"] = __version__.encode()
    if isinstance(model, OffPolicyAlgorithm):
        parts["replay"] = pickle.dumps(model.replay_buffer)
    return parts
