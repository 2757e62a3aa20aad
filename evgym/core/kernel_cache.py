"""A cache of machine code that is safe to trust and quick to open.

Of numba's internals, it leans on `FunctionCache`, its `_cache_file`, and `rtsys`.
"""

import contextlib
import functools
import hashlib
import inspect
import logging
import pickle
from collections.abc import Callable, Iterator
from types import CodeType
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps


class KernelCache(FunctionCache):
    """Numba's cache, with three changes.

    Numba watches only a kernel's own file, so it would run stale code after an edit to something
    that the kernel calls. It trusts whatever it finds on disk. And it loads its whole compiler
    before it opens a cached kernel, which takes longer than all the rest of start-up.
    """

    def __init__(self, function: Callable[..., Any], options: str) -> None:
        super().__init__(function)
        self._cache_file: Any = _SealedFiles(self._cache_file, function, options)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        cached = self._load_overload(sig, target_context)
        if cached is None:
            announce_compilation()
            target_context.refresh()
        return cached

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs only the next start's time
            super().save_overload(sig, data)


class _SealedFiles:
    """Numba's files, with a digest in each entry of its content and of what it was made from.

    An entry that is damaged, stale, or another signature's after a race then counts as missing.
    """

    def __init__(self, files: Any, function: Callable[..., Any], options: str) -> None:
        self._files, self._function, self._options = files, function, options

    def load(self, key: Any) -> Any:
        try:
            seal, content = self._files.load(key) or (None, b"")
            return pickle.loads(content) if seal == self._seal(key, content) else None
        except Exception:  # a damaged pickle can raise anything
            self.flush()
            return None

    def save(self, key: Any, data: Any) -> None:
        content = dumps(data)
        self._files.save(key, (self._seal(key, content), content))

    def flush(self) -> None:
        with contextlib.suppress(OSError):
            self._files.flush()

    def _seal(self, key: Any, content: bytes) -> bytes:
        made_from = "\n".join([self._options, str(key), *_describe(self._function)])
        return hashlib.sha256(made_from.encode() + content).digest()


@functools.cache
def announce_compilation() -> None:
    """Say once in a process why it waits."""
    # At this level it reaches standard error in a program that has not set up logging.
    logging.getLogger("evgym").warning(
        "Compiling evgym's kernels, which can take half a minute. Later runs reuse them."
    )


def _describe(function: Callable[..., Any]) -> Iterator[str]:
    """The code and constants that `function` reaches, as loaded: files may have changed since."""
    reached: list[Any] = [function]
    for current in reached:
        codes = _nested(current.__code__)
        names = [name for code in codes for name in code.co_names]
        found = [current.__globals__.get(name) for name in names]
        found += [cell.cell_contents for cell in current.__closure__ or ()]
        for module in [value for value in found if inspect.ismodule(value)]:
            if _is_ours(module.__name__):
                found += [vars(module).get(name) for name in names]
        for code in codes:
            constants = [value for value in code.co_consts if not isinstance(value, CodeType)]
            yield repr((code.co_code, code.co_names, code.co_varnames, constants))
        for value in (getattr(value, "py_func", value) for value in [current.__defaults__, *found]):
            if inspect.isfunction(value) and _is_ours(value.__module__) and value not in reached:
                reached.append(value)
            yield _value(value)


def _nested(code: CodeType) -> list[CodeType]:
    inner = [value for value in code.co_consts if isinstance(value, CodeType)]
    return [code, *(each for value in inner for each in _nested(value))]


def _value(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return repr((value.dtype, value.shape, value.tobytes()))
    if isinstance(value, int | float | complex | str | tuple | np.generic):
        return repr(value)
    return repr((getattr(value, "__name__", None), getattr(value, "_fields", None)))


def _is_ours(module_name: str) -> bool:
    return module_name.startswith("evgym")
