"""The work that is handed to a worker: playing a batch of one entrant's episodes."""

import contextlib
import random
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import evgym
from evgym import seeds
from evgym_agents.registry import AGENTS
from evgym_experiments.play import agent_factories
from evgym_experiments.play.agent_files import describe
from evgym_experiments.play.batch import play_batch, warm_up
from evgym_experiments.play.behaviours import is_live
from evgym_experiments.play.entrants import HINDSIGHT, Entrant
from evgym_experiments.play.episode import trace_hindsight
from evgym_experiments.play.serving import note_progress
from evgym_experiments.results.records import Record, Trace, record_episode

MAX_WARM_UP = 256
"""Each evaluation seed has this many warm-up seeds of its own."""


@dataclass(frozen=True)
class Task:
    """One entrant in some worlds.

    Attributes:
        scenario: The world.
        entrant: The agent.
        seeds: One an episode.
        warm_up: Unscored episodes before each, if the agent learns online.
        traces: Keep every episode's trace.
        log: Keep the first episode's, with every household's prices and decisions.
    """

    scenario: evgym.Scenario
    entrant: Entrant
    seeds: range
    warm_up: int = 0
    traces: bool = False
    log: bool = False

    @property
    def live(self) -> bool:
        """Whether its agent or its households rest on the caller's process."""
        return self.entrant.live or is_live(self.scenario.behaviour)


@dataclass(frozen=True)
class Outcome:
    """What came of a task: a record for each seed and the traces asked for, or why none."""

    name: str
    seeds: range
    records: Sequence[Record] = ()
    traces: Sequence[Trace] = ()
    failure: str | None = None

    @classmethod
    def failed(cls, task: Task, reason: str) -> "Outcome":
        """The outcome of a task that gave no records."""
        first, last = task.seeds[0], task.seeds[-1]
        where = f"seed {first}" if first == last else f"seeds {first} to {last}"
        return cls(task.entrant.name, task.seeds, failure=f"{where}: {reason}")


def play(task: Task) -> Outcome:
    """Run the scored episodes with a fresh agent, so that no result depends on another."""
    try:
        with seeded(task.entrant, task.seeds.start):
            return Outcome(task.entrant.name, task.seeds, *_play(task))
    except (Exception, SystemExit) as error:
        return Outcome.failed(task, describe(error))


def start(entrant: Entrant, env: evgym.EVPricingVectorEnv, agent_seeds: Sequence[int]) -> Any:
    """A fresh agent, with a copy for each seed."""
    agent = entrant.make(env)
    note_progress()
    agent.reset_batch(agent_seeds)
    note_progress()
    return agent


def learns_online(entrant: Entrant, agent: Any) -> bool:
    """Whether a warm-up can help it."""
    listed = entrant.built_in is not None and AGENTS[entrant.built_in].learns_online
    return listed or bool(getattr(agent, "learns_online", False))


def _play(task: Task) -> tuple[list[Record], list[Trace]]:
    if task.entrant.built_in == HINDSIGHT:
        facts = evgym.PublicFacts(task.scenario)
        traces = [trace_hindsight(task.scenario, seed) for seed in task.seeds]
        return [record_episode(x, facts) for x in traces], traces if task.traces else []
    env = evgym.EVPricingVectorEnv(len(task.seeds), task.scenario)
    agent = start(task.entrant, env, task.seeds)
    # Shared warm-up worlds would tie the episodes together and make the intervals too narrow.
    firsts = [seed % seeds.EVALUATION_LIMIT * MAX_WARM_UP for seed in task.seeds]
    for index in range(task.warm_up if learns_online(task.entrant, agent) else 0):
        warm_up(env, agent, [seeds.warm_up(first + index) for first in firsts])
    traced = len(task.seeds) if task.traces else int(task.log)
    return play_batch(env, agent, task.seeds, traced=traced, per_household=int(task.log))


@contextlib.contextmanager
def seeded(entrant: Entrant, seed: int) -> Iterator[None]:
    """Seed the global generators for a user's agent, and put them back afterwards."""
    if entrant.built_in is not None:
        yield
        return
    with contextlib.ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())
        if isinstance(entrant.make, agent_factories.FromFile):
            # Importing happens once in a process, so it must not use up the episode's numbers.
            random.seed(0)
            np.random.seed(0)
            entrant.make.file.load()
            note_progress()
        random.seed(seed)
        np.random.seed(divmod(seed, 2**32))
        if torch := sys.modules.get("torch"):
            restore.callback(torch.set_rng_state, torch.get_rng_state())
            torch.manual_seed(seed)
        yield
