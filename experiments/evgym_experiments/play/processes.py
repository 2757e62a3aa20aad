"""Worker processes that run one call at a time, so that a crash or a hang has one culprit.

A pool such as loky's or `concurrent.futures`' fails every task when one process dies, and cannot
stop a single task.
"""

import atexit
import contextlib
import importlib
import os
import pickle
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from evgym.core.kernel_cache import announce_compilation
from evgym_experiments.play import serving
from evgym_experiments.play.agent_files import is_users_file
from evgym_experiments.play.forking import Fork

_START = (
    "import sys; sys.path[:] = sys.argv[3:]; "
    f"from {serving.__name__} import serve; serve(int(sys.argv[1]), sys.argv[2])"
)
# The cores are shared out by process, and a sum must not depend on how many threads made it.
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
_SIGNALS = {-number.value: number.name for number in signal.Signals}

_idle: list["_Process"] = []
_lock = threading.Lock()


@dataclass(frozen=True)
class Lost:
    """A task that gave no result, and why."""

    task: Any
    reason: str


class Processes:
    """Runs calls in other processes, from any number of threads.

    Starting one takes a second or two, so `close` leaves them for a later run to use.
    """

    def __init__(self) -> None:
        self._free: list[_Process] = []
        self._busy: set[_Process] = set()
        self._imported: list[str] = []
        self._closed = False

    def fork(self, function: Callable[[Any], Any], task: Any) -> "_Process":
        """A copy of this process for one `call`, so that no task sees what another has changed."""
        # Or every fork would spend its first seconds on the libraries that the last one imported.
        while self._imported:
            with contextlib.suppress(Exception):
                importlib.import_module(self._imported.pop(0))
        with _lock:
            process = _Process((function, task))
            self._busy.add(process)
            return process

    def call(
        self,
        function: Callable[[Any], Any],
        task: Any,
        limit: float,
        fork: "_Process | None" = None,
    ) -> Any:
        """`function(task)`, or `Lost` if it crashes or makes no progress for `limit` seconds."""
        call = None if fork else cloudpickle.dumps((function, task))
        message = pickle.dumps((Path.cwd(), sys.path, _environment(), limit, call))
        for last_try in (bool(fork), True):
            process = fork or self._take()
            try:
                kind, content = process.ask(message)
            except (EOFError, OSError):
                reason, from_outside = process.cause_of_death(limit)
                # A kill may be none of the task's doing, as when another program fills the memory.
                if last_try or not from_outside or self._closed:
                    break
            else:
                with _lock:
                    if fork:
                        self._imported += process.imported
                        process.end()
                    else:
                        self._free.append(process)
                if kind == "error":
                    raise content
                return content
            finally:
                with _lock:
                    self._busy.discard(process)
        return Lost(task, reason)

    def close(self) -> None:
        """Stop the calls that are under way."""
        with _lock:
            self._closed = True
            for process in self._busy:
                process.kill()
            for process in self._free:
                if process.reusable:
                    _idle.append(process)
                else:
                    process.end()
            self._free = []

    def _take(self) -> "_Process":
        with _lock:
            if self._closed:
                raise RuntimeError("The run has stopped.")
            while stock := self._free or _idle:
                if (process := stock.pop()).ready:
                    break
                process.end()
            else:
                process = _Process()
            self._busy.add(process)
            return process


class _Process:
    def __init__(self, call: serving.Call | None = None) -> None:
        handle, name = tempfile.mkstemp(prefix="evgym-worker-")
        os.close(handle)
        self._last_words, self._parent_id = Path(name), os.getpid()
        self._child: Any
        if call is None:
            self._child = subprocess.Popen(
                [sys.executable, "-c", _START, str(self._parent_id), name, *sys.path],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=_environment(),
                start_new_session=True,
            )
        else:

            def serve() -> None:
                _lock.release()  # it was held when the copy was made, and an agent may compare too
                serving.serve(self._parent_id, name, call)

            self._child = Fork(serve)
        self._greeted, self._used = False, time.monotonic()
        self.reusable, self.imported = True, list[str]()

    @property
    def ready(self) -> bool:
        fresh = time.monotonic() - self._used < 0.8 * serving.IDLE_SECONDS
        return fresh and self._parent_id == os.getpid() and self._child.poll() is None

    def ask(self, message: bytes) -> tuple[str, Any]:
        calls, replies = self._child.stdin, self._child.stdout
        # Python's start-up files may have printed before the greeting.
        self._greeted = self._greeted or serving.GREETING in replies
        serving.send(calls, message)
        while True:
            kind, content = pickle.loads(serving.receive(replies))
            if kind == "print":
                sys.stderr.write(content)
            elif kind == "compiling":
                with _lock:
                    announce_compilation()
            else:
                self._used, (answer, self.reusable, self.imported) = time.monotonic(), content
                return kind, answer

    def cause_of_death(self, limit: float) -> tuple[str, bool]:
        """What happened, and whether it was a signal that comes from outside."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._child.wait(5)
        self.kill()
        stack = ""
        with contextlib.suppress(OSError):
            stack = self._last_words.read_text(errors="replace")
        self.end()
        frames = re.findall(r'File "(.*)", line (\d+)', stack)
        places = (
            f" ({Path(x).name}, line {line})"
            for x, line in frames
            if x != "<string>" and is_users_file(x)
        )
        place, code = next(places, ""), self._child.returncode
        if stack.startswith("Timeout"):
            return f"it gave no answer within the time limit of {limit:g} s{place}", False
        name = _SIGNALS.get(code, f"exit code {code}")
        hint = ", perhaps out of memory" if name == "SIGKILL" else ""
        return f"its process died with {name}{hint}{place}", name in ("SIGKILL", "SIGTERM")

    def kill(self) -> None:
        with contextlib.suppress(OSError):
            if os.name == "posix":
                os.killpg(self._child.pid, signal.SIGKILL)  # with whatever an agent has started
            else:
                self._child.kill()

    def end(self) -> None:
        if self._parent_id != os.getpid():  # inherited through a fork, and not ours to end
            return
        # An id that was given up long ago may be another program's by now.
        if self._child.returncode is None:
            self.kill()
        with contextlib.suppress(OSError), self._child.stdin, self._child.stdout:
            self._child.wait()
            self._last_words.unlink()


def _environment() -> dict[str, str]:
    return _ONE_THREAD | dict(os.environ)


@atexit.register
def _end_idle() -> None:
    while _idle:
        _idle.pop().end()
