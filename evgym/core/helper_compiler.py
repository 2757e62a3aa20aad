"""Compiling a kernel's helpers no further than the kernel needs.

Numba optimises each helper and makes machine code of it, and then does both again wherever it is
inlined. Only the kernel's own code ever runs, so the rest is a third of a first run for nothing.
Should numba rename the two hooks that are used here, helpers are compiled in full again.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _ForLinking(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # keeps a copy with the functions' bodies
        self._finalized = False
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # so no machine code is made


class HelperCompiler(Compiler):
    """Numba's pipeline, for a function that is only ever called from compiled code."""

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _ForLinking(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()
