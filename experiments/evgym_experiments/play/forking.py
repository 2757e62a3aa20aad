"""Copies of this process, for users' objects.

What such an object does may rest on anything in the caller's process: a global that was set at run
time, a patched function, a module that cannot be imported twice. No pickle holds all of that, and
a fork does.
"""

import contextlib
import ctypes
import faulthandler
import gc
import os
import re
import signal
import stat
import sys
import threading
import warnings
from collections.abc import Callable
from pathlib import Path

# Each module, and an attribute that is true once it may have threads, which a copy would wait for.
_THREADED = {
    "jax._src.xla_bridge": "_backends",
    "numba.np.ufunc.parallel": "_is_initialized",
    "onnxruntime": "__name__",
    "polars": "__name__",
    "tensorflow": "__name__",
    "torch.cuda": "_initialized",
}
_THREAD_SETTERS = (
    "omp_set_num_threads",
    "openblas_set_num_threads",
    "scipy_openblas_set_num_threads",
    "scipy_openblas_set_num_threads64_",
    "MKL_Set_Num_Threads",
)


def can_fork() -> bool:
    """Whether a copy of this process can be trusted to work as the process does."""
    return not (
        sys.platform != "linux"
        or any(getattr(sys.modules.get(name), flag, False) for name, flag in _THREADED.items())
        or any(x.name.startswith("ThreadPoolExecutor") for x in threading.enumerate())
    )


class Fork:
    """A copy of this process that runs `work`, with what `Processes` uses of a `Popen`."""

    def __init__(self, work: Callable[[], object]) -> None:
        (its_input, ours_to_it), (ours_from_it, its_output) = os.pipe(), os.pipe()
        self.stdin, self.stdout = os.fdopen(ours_to_it, "wb"), os.fdopen(ours_from_it, "rb")
        self.returncode: int | None = None
        # The copy sets this timer, and would wait for ever for the thread of one that is running.
        faulthandler.cancel_dump_traceback_later()
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(Exception):
                stream.flush()
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            self.pid = os.fork()
        if self.pid == 0:
            try:
                os.dup2(its_input, 0)
                os.dup2(its_output, 1)
                for end in (its_input, its_output, ours_to_it, ours_from_it):
                    os.close(end)
                _detach()
                work()
            finally:
                os._exit(1)
        os.close(its_input)
        os.close(its_output)
        self.stdout.peek()  # until it greets, it has no process group to be killed by

    def wait(self, timeout: float | None = None) -> None:
        """Note how it ended. With a timeout, only if it has."""
        if self.returncode is None:
            ended, status = os.waitpid(self.pid, 0 if timeout is None else os.WNOHANG)
            self.returncode = os.waitstatus_to_exitcode(status) if ended else None


def _detach() -> None:
    os.setsid()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    gc.freeze()  # or the finalisers of the caller's garbage would run twice
    _reopen_files()
    # As in any worker. OpenMP would also hang with more than one.
    maps = Path("/proc/self/maps").read_text(errors="replace")
    for path in set(re.findall(r"/.*/lib(?:[gi]?omp|\w*openblas|mkl_rt).*", maps)):
        with contextlib.suppress(OSError):
            library = ctypes.CDLL(path)
            for setter in [library[x] for x in _THREAD_SETTERS if hasattr(library, x)]:
                setter(1)
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)


def _reopen_files() -> None:
    """Copies would share their place in a file that is being read, as `np.load` leaves a `.npz`."""
    for link in Path("/proc/self/fd").iterdir():
        with contextlib.suppress(OSError):
            if link.is_file() and not link.lstat().st_mode & stat.S_IWUSR:
                shared, own = int(link.name), os.open(link, os.O_RDONLY)
                os.lseek(own, os.lseek(shared, 0, os.SEEK_CUR), os.SEEK_SET)
                os.dup2(own, shared)
                os.close(own)
