"""Getting an entrant ready, once: tuning it, compiling its kernels, and trying it out."""

import contextlib
import dataclasses
import pickle
import statistics
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

import evgym
from evgym import InputError, seeds
from evgym_agents import UnfitAgentError, hindsight, make_reference
from evgym_agents.registry import AGENTS
from evgym_experiments.play import agent_factories
from evgym_experiments.play.agent_files import describe, users_frame
from evgym_experiments.play.batch import batch_size
from evgym_experiments.play.entrants import HINDSIGHT, Entrant
from evgym_experiments.play.episode import trace_hindsight
from evgym_experiments.play.recording import Recording
from evgym_experiments.play.serving import note_progress
from evgym_experiments.play.tasks import Task, learns_online, seeded, start

_TIMED_SLOTS = 12
_TIMED_SECONDS = 2.0
# An agent may hand its seed to a library that takes no more than 32 bits.
_TRIAL_SEED = 2**31
# A matrix product rounds differently with the number of rows.
_SAME_ACTION = 1e-4


@dataclass(frozen=True)
class Prepared:
    """An entrant that is ready to play, or why it is not.

    Attributes:
        entrant: The entrant, tuned if it is a reference.
        batch: How many of its episodes to play at once.
        seconds: About what an episode takes it, warm-up included.
        mixes_rows: Whether its `act_batch` lets the episodes affect one another.
        unfit: Why it does not fit the scenario.
        failure: What went wrong.
    """

    entrant: Entrant
    batch: int = 1
    seconds: float = 0.0
    mixes_rows: bool = False
    unfit: str | None = None
    failure: str | None = None


def compile_world(scenario: evgym.Scenario) -> evgym.PublicFacts:
    """Take a first step, once and here, so that the workers find the kernels in numba's cache."""
    try:
        env = evgym.EVPricingVectorEnv(1, scenario)
        env.reset(seed=seeds.tuning())
        _, reward, _, _, info = env.step(np.zeros((1, env.facts.action_size), np.float32))
        Recording(env, info).add(reward, info)
    except Exception as error:
        if scenario.behaviour.code and users_frame(error):
            raise InputError(f"behaviour: {describe(error)}") from error
        raise
    return env.facts


def families(tasks: list[Task]) -> list[list[Task]]:
    """Group the entrants that share code, so that two workers do not compile the same kernels."""
    groups: dict[tuple[bool, str], list[Task]] = {}
    for task in tasks:
        built_in = task.entrant.built_in
        module = task.entrant.name if built_in is None else AGENTS[built_in].target.split(":")[0]
        groups.setdefault((built_in is None, module), []).append(task)
    # The largest are the slowest, so they start first.
    return sorted(groups.values(), key=len, reverse=True)


def prepare(family: list[Task]) -> list[Prepared]:
    """Tune each entrant and compile its kernels, so that not every worker has to."""
    return [_prepare(task) for task in family]


def _prepare(task: Task) -> Prepared:
    entrant = task.entrant
    try:
        if entrant.built_in == HINDSIGHT:
            hindsight.check_fit(task.scenario)
            return Prepared(entrant, seconds=_time_hindsight(task.scenario))
        env = evgym.EVPricingVectorEnv(1, task.scenario)
        with seeded(entrant, task.seeds.start):
            if entrant.built_in is not None and entrant.reference:
                pickled = pickle.dumps(make_reference(entrant.built_in, env))
                entrant = dataclasses.replace(entrant, make=agent_factories.TunedReference(pickled))
            agent = entrant.make(env)
    except UnfitAgentError as error:
        return Prepared(entrant, unfit=str(error))
    except (Exception, SystemExit) as error:
        if isinstance(error, InputError) and entrant.built_in is None and not users_frame(error):
            raise
        return Prepared(entrant, failure=describe(error))
    note_progress()
    return _try_out(dataclasses.replace(task, entrant=entrant), agent, env.facts)


def _try_out(task: Task, agent: Any, facts: evgym.PublicFacts) -> Prepared:
    entrant, learns = task.entrant, learns_online(task.entrant, agent)
    batch, seconds, mixes_rows = 1, 0.0, False
    if entrant.built_in is not None or agent.takes_batches:
        batch = batch_size(facts, learns=learns, traces=task.traces)
    # A fault here will come again in the first episode, and be reported with its seed.
    with contextlib.suppress(Exception, SystemExit):
        if entrant.built_in is None and batch > 1 and _mixes_rows(task):
            batch, mixes_rows = 1, True
    with contextlib.suppress(Exception, SystemExit):
        episodes = 1 + learns * task.warm_up
        seconds = _time_slots(task, min(batch, len(task.seeds)), episodes * facts.slots)
    return Prepared(entrant, batch, seconds, mixes_rows)


def _mixes_rows(task: Task) -> bool:
    """Whether a copy acts otherwise among others than alone, as when all share one generator."""
    env = evgym.EVPricingVectorEnv(2, task.scenario)
    seen = []
    with seeded(task.entrant, _TRIAL_SEED):
        agent = start(task.entrant, env, [_TRIAL_SEED, _TRIAL_SEED + 1])
        observations, _ = env.reset(seed=seeds.tuning())
        for _ in range(min(env.facts.slots, env.facts.slots_per_day + 2)):
            last = observations[1:].copy()
            actions = agent.act_batch(observations)
            seen.append((last, np.array(actions)[1:]))
            observations = env.step(actions)[0]
            note_progress()
    with seeded(task.entrant, _TRIAL_SEED + 1):
        agent = start(task.entrant, evgym.EVPricingVectorEnv(1, task.scenario), [_TRIAL_SEED + 1])
        for observation, action in seen:
            if not np.allclose(agent.act_batch(observation), action, atol=_SAME_ACTION):
                return True
            note_progress()
    return False


def _time_slots(task: Task, copies: int, slots: int) -> float:
    """What one episode of so many slots would take, from the first few in a batch."""
    with seeded(task.entrant, _TRIAL_SEED):
        began = time.perf_counter()
        env = evgym.EVPricingVectorEnv(copies, task.scenario)
        agent = start(task.entrant, env, range(_TRIAL_SEED, _TRIAL_SEED + copies))
        observations, _ = env.reset(seed=seeds.tuning())
        # A built-in agent starts at once, unless it compiles, which it does only now.
        starting = 0.0 if task.entrant.built_in else time.perf_counter() - began
        taken: list[float] = []
        while len(taken) < min(_TIMED_SLOTS, env.facts.slots) and sum(taken[2:]) < _TIMED_SECONDS:
            began = time.perf_counter()
            observations = env.step(agent.act_batch(observations))[0]
            taken.append(time.perf_counter() - began)
            note_progress()
    return (starting + slots * statistics.median_low(taken)) / copies


def _time_hindsight(scenario: evgym.Scenario) -> float:
    """Scaled up from a single day, which is solved twice because the first time may compile."""
    try:
        day = scenario.override({"days": 1})
    except InputError:
        return 0.0
    for _ in range(2):
        began = time.perf_counter()
        trace_hindsight(day, seeds.tuning())
    return (time.perf_counter() - began) * scenario.days
