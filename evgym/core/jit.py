"""Compiling kernels with numba. With `NUMBA_DISABLE_JIT=1` they run as Python, for debugging."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from evgym.core.compilers import HelperCompiler, KernelCompiler

_Function = TypeVar("_Function", bound=Callable[..., Any])
_INLINED = {"forceinline": True, "error_model": "numpy"}


def kernel(function: _Function) -> _Function:
    """Compile `function` at its first call, and keep the machine code on disk.

    There is no `fastmath`, so results do not depend on the processor's vector width. A kernel that
    another kernel calls is compiled twice, so make that one `inlined` or a `subroutine`.
    """
    return _compile(function)


def lean_kernel(function: _Function) -> _Function:
    """A `kernel` that makes no arrays. It counts no references, so a call costs a third less."""
    return _compile(function, _nrt=False)


def inlined(function: _Function) -> _Function:
    """Let kernels call `function`. It is inlined, so the loop around it can be vectorised."""
    return cast(_Function, register_jitable(**_INLINED, pipeline_class=HelperCompiler)(function))


def subroutine(function: _Function) -> _Function:
    """Let kernels call a large `function`, which is then not compiled anew at every call."""
    options = _INLINED | {"forceinline": False, "pipeline_class": HelperCompiler}
    return cast(_Function, register_jitable(**options)(function))


def _compile(function: _Function, **options: Any) -> _Function:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return np.errstate(all="ignore")(function)  # random numbers overflow on purpose
    options |= {
        "nogil": True,
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
        "forceinline": False,
    }
    compiled: Any = numba.njit(**options, pipeline_class=KernelCompiler)(function)
    # With no writable folder, or a numba whose cache has changed, each process compiles anew.
    with contextlib.suppress(RuntimeError, ImportError, AttributeError, TypeError):
        from evgym.core.kernel_cache import KernelCache

        compiled._cache = KernelCache(function, repr((options, _INLINED)))
    return cast(_Function, compiled)
