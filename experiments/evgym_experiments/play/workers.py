"""Running independent tasks on this machine's cores, or on a Dask cluster."""

import contextlib
import functools
import itertools
import logging
import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple, Self, TypeVar

import joblib

from evgym import InputError
from evgym_experiments.play.cluster import Cluster, WorkerLostError
from evgym_experiments.play.forking import can_fork
from evgym_experiments.play.processes import Lost, Processes

__all__ = ["Care", "WorkerLostError", "Workers"]

Task = TypeVar("Task")
Result = TypeVar("Result")

_STAYS_HERE = (
    "What rests on objects or modules of this process plays on this machine. To use the cluster, "
    "name it by its file, as in mine.py:Mine, with its modules beside it."
)
_NO_FORK = (
    "This process cannot safely be forked, so what rests on its objects plays in it: one batch at "
    "a time, with no time limit. An agent that is named by its file, as in mine.py:Mine, need not."
)


class Care(NamedTuple):
    """What a task needs of its worker.

    Attributes:
        limit: The seconds that it may pass without `serving.note_progress`. Such a task has a
            process to itself. With 0 there is no limit, and one job means this process. None is
            the same, for a task that may also share a Dask worker's process.
        live: Whether it needs this process as it is now. It then runs in a fork of its own or,
            where a fork would not be safe, in this process and with no limit.
    """

    limit: float | None = None
    live: bool = False


class Workers:
    """A pool to use in a `with` block.

    Args:
        jobs: Processes on this machine; None or -1 for one a core, 1 for one task at a time.
        scheduler: A Dask scheduler's address. Its workers are then used and `jobs` is not.
    """

    def __init__(self, jobs: int | None = None, scheduler: str | None = None) -> None:
        if jobs is not None and jobs < 1 and jobs != -1:
            raise InputError(f"jobs is {jobs}. Give 1 or more, or leave it out to use every core.")
        self._jobs: int = joblib.cpu_count() if jobs in (None, -1) else jobs
        self._scheduler = scheduler
        self._cluster: Cluster | None = None
        self._warn = functools.cache(logging.getLogger("evgym").warning)

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as opened:
            if self._scheduler is not None:
                self._cluster = opened.enter_context(contextlib.closing(Cluster(self._scheduler)))
            # Each thread only waits for a process, and so is free once the processes are closed.
            self._threads = opened.enter_context(ThreadPoolExecutor(self._jobs, "evgym"))
            self._processes = opened.enter_context(contextlib.closing(Processes()))
            self._opened = opened.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._opened.close()

    @property
    def count(self) -> int:
        """How many tasks can run at once: 0 on a cluster that no worker has joined yet."""
        return self._jobs if self._cluster is None else self._cluster.threads()

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        """Yield each task's result as it comes, in any order.

        Tasks are drawn only as workers come free, so memory does not grow with their number.

        Raises:
            WorkerLostError: A task took its process down, or the scheduler has gone.
        """
        for result in self.attempt(function, tasks, lambda _: Care()):
            if isinstance(result, Lost):
                raise WorkerLostError(f"A task was lost: {result.reason}.")
            yield result

    def attempt(
        self,
        function: Callable[[Task], Result],
        tasks: Iterable[Task],
        care_of: Callable[[Task], Care],
    ) -> Iterator[Result | Lost]:
        """As `map`, but a task that crashes or hangs gives `Lost`, and the others go on."""
        if self._cluster is None:
            yield from self._on_cores(function, iter(tasks), care_of)
            return
        for live, run in itertools.groupby(tasks, lambda task: care_of(task).live):
            if live:
                self._warn(_STAYS_HERE)
                yield from self._on_cores(function, run, care_of)
            else:
                yield from self._cluster.map(function, run, lambda task: care_of(task).limit)

    def _on_cores(
        self, function: Callable[[Any], Any], tasks: Iterator[Any], care_of: Callable[[Any], Care]
    ) -> Iterator[Any]:
        running: set[Future[Any]] = set()
        while True:
            drawn = list(itertools.islice(tasks, self._jobs - len(running)))
            if not drawn and not running:
                return
            for task in drawn:
                limit, live = care_of(task)
                if not limit and self._jobs == 1:
                    yield function(task)
                elif live and not can_fork():
                    self._warn(_NO_FORK)
                    yield function(task)
                else:
                    # Forked by this thread, whose own state, such as `torch.no_grad`, counts too.
                    fork = self._processes.fork(function, task) if live else None
                    call = (self._processes.call, function, task, limit or math.inf, fork)
                    running.add(self._threads.submit(*call))
            # With a timeout, since Windows cannot interrupt an endless wait.
            done, running = wait(running, timeout=1, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)
