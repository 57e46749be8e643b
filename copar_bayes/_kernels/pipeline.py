"""Numba's compiler, with less work for LLVM. This file alone depends on how Numba's code libraries are built.

Numba optimises each function three times, and makes machine code of it even if it is only ever linked into others,
which are then optimised three times too. Here every piece of code is optimised once, in the function that runs it.
"""

from __future__ import annotations

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _RoutineLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _KernelLibrary(_RoutineLibrary):
    """Traced code is long, and vectorised already. It needs only to have its repeated and unused parts removed."""

    def _optimize_final_module(self) -> None:
        passes = binding.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.add_new_gvn_pass()
        passes.add_aggressive_dce_pass()
        passes.run(self._final_module, self._codegen._pass_builder())


class _HelperLibrary(_RoutineLibrary):
    def _optimize_final_module(self) -> None:
        """Set a copy aside for callers to link in, and mark the original as needing no machine code."""
        self._shared_module = self._final_module.clone()
        for module, linkage in (self._shared_module, "linkonce_odr"), (self._final_module, "available_externally"):
            for function in module.functions:
                if not function.is_declaration:
                    function.linkage = linkage


class ForRoutine(Compiler):
    library: type = _RoutineLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class ForKernel(ForRoutine):
    library = _KernelLibrary


class ForHelper(ForRoutine):
    library = _HelperLibrary
