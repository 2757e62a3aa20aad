"""Numba's compiler, less the work that makes no kernel faster. That is two fifths of a first run.

Numba optimises each function by itself, and then the module that holds it. It does that for every
helper too, makes machine code of it, and does it all again wherever the helper is called. Here only
a kernel's whole module is optimised and built. Should numba rename the hooks that are used for
this, all is compiled in full again.
"""

import gc
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout


class _ForLinking(_Library):
    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # keeps a copy with the functions' bodies
        self._finalized = False
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # so no machine code is made


class KernelCompiler(Compiler):
    """For a function that Python calls."""

    _library: type[_Library] = _Library

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self._library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        collecting = gc.isenabled()
        gc.disable()  # it would walk through all of numba again and again
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class HelperCompiler(KernelCompiler):
    """For a function that only compiled code calls."""

    _library = _ForLinking
