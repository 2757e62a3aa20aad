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

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.utils import set_random_seed

from evgym import InputError
from evgym_agents.learned import LearnedPolicy
from evgym_agents.sb3.export import to_weights
from evgym_experiments.training.baselines import TrainingEnv
from evgym_experiments.training.checkpoint import Checkpoint
from evgym_experiments.training.models import CLASSES, anneal, make_model
from evgym_experiments.training.validation import validation_return

# SB3 draws from the global generators, which the threads of one Dask worker would share.
_ONE_AT_A_TIME = threading.Lock()


def advance(checkpoint: Checkpoint) -> Checkpoint:
    """Train for one stage, validate, and keep the policy if it is the best so far."""
    scenario, settings = checkpoint.scenario, checkpoint.settings
    with _ONE_AT_A_TIME, _one_thread():
        started = time.thread_time()
        seed = int(np.random.SeedSequence([checkpoint.seed, checkpoint.steps]).generate_state(1)[0])
        set_random_seed(seed)
        model, env = _restore(checkpoint)
        model.action_space.seed(seed)
        timings = _learn(model, env, checkpoint)
        weights = to_weights(model, env.facts, _notes(checkpoint, model))
        if not all(np.isfinite(array).all() for array in weights.arrays.values()):
            raise InputError("Training diverged. Lower it: --tune learning_rate=0.0003.")
        policy = LearnedPolicy(env.facts, weights)
        score = validation_return(scenario, policy.act, settings.validation_episodes)
        parts = checkpoint.parts | _serialise(model, env)
        if not checkpoint.curve or score > checkpoint.best["validation_return"]:
            parts |= {"policy": weights.to_bytes(), "best_model": parts["model"]}
        point = {
            "steps": model.num_timesteps,
            "validation_return": score,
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


def _learn(model: BaseAlgorithm, env: TrainingEnv, checkpoint: Checkpoint) -> dict[str, float]:
    """Train up to the next checkpoint, and say how long that and the env's part of it took."""
    settings = checkpoint.settings
    stage_steps = math.ceil(settings.steps / settings.checkpoints)
    goal = min((checkpoint.steps // stage_steps + 1) * stage_steps, settings.steps)
    anneal(model, settings, checkpoint.steps / settings.steps)
    model.set_logger(Logger(folder=None, output_formats=[]))
    started, env.step_seconds = time.thread_time(), 0.0
    model.learn(goal - checkpoint.steps, log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
    return {"learn_seconds": time.thread_time() - started, "env_seconds": env.step_seconds}


def _notes(checkpoint: Checkpoint, model: BaseAlgorithm) -> dict[str, str | int | float]:
    return {
        "algo": checkpoint.settings.algo,
        "scenario": checkpoint.scenario.name,
        "seed": checkpoint.seed,
        "kept_at_step": model.num_timesteps,
    }


def _restore(checkpoint: Checkpoint) -> tuple[BaseAlgorithm, TrainingEnv]:
    settings, parts = checkpoint.settings, checkpoint.parts
    if not parts:
        env = TrainingEnv(checkpoint.scenario, settings, checkpoint.seed)
        return make_model(settings, env, checkpoint.seed), env
    try:
        env = pickle.loads(parts["env"])
        saved = io.BytesIO(parts["model"])
        model = CLASSES[settings.algo].load(saved, env, "cpu", force_reset=False)
        if "replay" in parts:
            model.replay_buffer = pickle.loads(parts["replay"])
    except Exception as error:
        raise InputError(
            f"The checkpoint cannot be restored ({error!r}). Resume with the versions that its "
            "record.json lists, or train afresh with another --out."
        ) from error
    return model, env


def _serialise(model: BaseAlgorithm, env: TrainingEnv) -> dict[str, bytes]:
    content = io.BytesIO()
    model.save(content)
    parts = {"model": content.getvalue(), "env": pickle.dumps(env)}
    if isinstance(model, OffPolicyAlgorithm):
        parts["replay"] = pickle.dumps(model.replay_buffer)
    return parts
