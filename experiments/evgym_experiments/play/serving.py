"""Inside a worker process: run the calls that arrive, and stop one that makes no progress.

Messages are pickles on the process's first standard input and output. Those are then pointed
elsewhere, so nothing that a task reads or prints can get among them.
"""

import contextlib
import faulthandler
import io
import logging
import math
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import cloudpickle

from evgym.core.kernel_cache import announce_compilation
from evgym_experiments.play.agent_files import is_carried, is_installed

Call = tuple[Callable[[Any], Any], Any]

GREETING = b"evgym worker\n"
IDLE_SECONDS = 300.0
"""A worker that gets no call for this long ends itself."""

_SIZE_BYTES = 8
_LONGEST_SECONDS = 1e6  # the timer overflows on some platforms


class _Watchdog:
    """Ends the process unless it is fed. It is faulthandler's, which needs no GIL."""

    def __init__(self) -> None:
        self.last_words: IO[str] | None = None
        self._limit = self._due = math.inf

    def start(self, limit: float) -> None:
        self._limit, self._due = min(limit, _LONGEST_SECONDS), 0.0
        self.feed()

    def feed(self) -> None:
        # Setting the timer starts a thread, so it is set seldom, and a little longer.
        if (now := time.monotonic()) >= self._due:
            assert self.last_words is not None
            faulthandler.dump_traceback_later(1.05 * self._limit, exit=True, file=self.last_words)
            self._due = now + 0.05 * self._limit


_WATCHDOG = _Watchdog()
note_progress = _WATCHDOG.feed
"""Start the time limit afresh. Outside a worker process it does nothing."""


def send(pipe: IO[bytes], message: bytes) -> None:
    """Write one message."""
    pipe.write(len(message).to_bytes(_SIZE_BYTES) + message)
    pipe.flush()


def receive(pipe: IO[bytes]) -> bytes:
    """Read one message, or raise `EOFError` if the other end has gone."""
    head = pipe.read(_SIZE_BYTES)
    message = pipe.read(int.from_bytes(head))
    if len(head) < _SIZE_BYTES or len(message) < int.from_bytes(head):
        raise EOFError
    return message


class _Replies(io.RawIOBase):
    """The way back to the parent. Under `sys.stdout`, it brings prints to a notebook too."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe, self._lock, self._forked = pipe, threading.RLock(), False
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._let_go)

    def reply(self, kind: str, content: Any) -> None:
        message = cloudpickle.dumps((kind, content))
        with self._lock:
            send(self._pipe, message)

    def filter(self, record: logging.LogRecord) -> bool:
        """Leave the notice of compilation to the parent, which gives it once for all workers."""
        if compiling := record.funcName == announce_compilation.__name__:
            self.reply("compiling", None)
        return not compiling

    def write(self, data: Any) -> int:
        if self._forked:
            return os.write(2, data)
        self.reply("print", bytes(data).decode(errors="replace"))
        return len(data)

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return 2

    def close(self) -> None:
        """It stays open, whatever an agent does with `sys.stdout`."""

    def _let_go(self) -> None:
        """An agent's own child must not hold the pipe open, or a crash would go unnoticed."""
        self._forked = True
        os.dup2(2, self._pipe.fileno())


def serve(parent_id: int, last_words: str, inherited: Call | None = None) -> None:
    """Answer calls until the parent goes. A crash or a hang leaves its stack in `last_words`.

    A fork has `inherited` its call, which therefore need not pickle.
    """
    calls, pipe = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    pipe.write(b"\n" + GREETING)
    pipe.flush()
    replies = _Replies(pipe)
    sys.stdout = sys.stderr = io.TextIOWrapper(replies, "utf-8", "replace", "", write_through=True)
    logging.getLogger("evgym").addFilter(replies)
    _WATCHDOG.last_words = Path(last_words).open("w")  # noqa: SIM115
    faulthandler.enable(_WATCHDOG.last_words)
    _follow(parent_id, Path(last_words))
    modules, reusable = set(sys.modules), True
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            _WATCHDOG.start(IDLE_SECONDS)
            message = receive(calls)
            _WATCHDOG.start(math.inf)
            kind, content = _answer(message, inherited)
            _WATCHDOG.start(math.inf)
            new = {name: x for name, x in list(sys.modules.items()) if name not in modules}
            modules |= new.keys()
            libraries = [name for name, x in new.items() if is_installed(x)]
            # The user may edit a module of their own before the next run.
            reusable &= all(is_carried(new[name]) for name in new.keys() - libraries)
            try:
                replies.reply(kind, (content, reusable, libraries))
            except Exception as error:
                failure = RuntimeError(f"Cannot send {content!r}: {error}")
                replies.reply("error", (failure, False, []))
    _leave(Path(last_words))


def _answer(message: bytes, inherited: Call | None) -> tuple[str, Any]:
    folder, path, environment, limit, call = pickle.loads(message)
    try:
        os.chdir(folder)
        sys.path[:] = path
        if os.environ != environment:
            os.environ.clear()
            os.environ.update(environment)
        function, task = inherited or pickle.loads(call)
        _WATCHDOG.start(limit)
        return "result", function(task)
    except Exception as error:
        error.add_note(f"In a worker process:\n{traceback.format_exc()}")
        return "error", error


def _follow(parent_id: int, last_words: Path) -> None:
    """Leave Ctrl-C to the parent process, and end with it even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent_id:
            time.sleep(0.5)
        _leave(last_words)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _leave(last_words: Path) -> None:
    with contextlib.suppress(OSError):
        last_words.unlink()
    if os.name == "posix" and os.getpgrp() == os.getpid():
        os.killpg(0, signal.SIGKILL)  # with whatever an agent has started
    os._exit(0)
