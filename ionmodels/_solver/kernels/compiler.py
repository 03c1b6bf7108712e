"""Numba's compiler, less the work that these kernels do not need. It takes half the time.

Numba optimises and assembles each helper alone, and again inside every function that calls it.
It also vectorises and unrolls each loop, though ours are short and use lanes already.
"""

import gc
import os
import sys
from contextlib import suppress
from functools import cache
from typing import Any

import numba
from llvmlite import ir
from numba.core import compiler, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary

# The libraries below replace private methods, so any other version compiles in Numba's own way.
IS_LEAN = (0, 62) <= numba.version_info.short <= (0, 68)
# Kernels have no closures, no expressions on whole arrays, and no references to release.
_UNUSED = (
    untyped_passes.InlineClosureLikes,
    typed_passes.NopythonRewrites,
    typed_passes.IRLegalization,
)


class _Library(JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        hints = [
            module.add_metadata(["llvm.loop.unroll.runtime.disable"]),
            module.add_metadata(["llvm.loop.isvectorized", ir.IntType(32)(1)]),
        ]
        for function in module.functions:
            earlier = set()
            for block in function.blocks:
                earlier.add(id(block))
                if earlier.intersection(map(id, block.terminator.operands)):  # it closes a loop
                    loop = ir.MDValue(module, [], name=str(len(module.metadata)))
                    loop.operands = (loop, *hints)
                    block.terminator.set_metadata("llvm.loop", loop)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self.codegen.target_data)


class _KernelLibrary(_Library):
    def _optimize_final_module(self) -> None:
        passes, builder = self.codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _HelperLibrary(_Library):
    def _optimize_final_module(self) -> None:
        """Keep the code as it is for callers to link, and assemble none of it."""
        self._shared_module = self._final_module.clone()
        linkages = (
            (self._shared_module, "linkonce_odr"),
            (self._final_module, "available_externally"),
        )
        for module, linkage in linkages:
            for function in module.functions:
                if not function.is_declaration:
                    function.linkage = linkage


class KernelCompiler(compiler.Compiler):
    library: Any = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        if self.library is _KernelLibrary:
            _announce()
        if IS_LEAN:
            # No kernel writes to an array that it gets twice, so values can stay in registers.
            self.state.flags.noalias = self.library is _KernelLibrary
            self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
        was_collecting = gc.isenabled()
        gc.disable()  # it would walk Numba's many objects again and again, and free few
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        if IS_LEAN:
            pipeline.passes = [step for step in pipeline.passes if step[0] not in _UNUSED]
            pipeline.finalize()
        return [pipeline]


class HelperCompiler(KernelCompiler):
    library = _HelperLibrary


@cache
def _announce() -> None:
    if sys.stderr and not os.environ.get("IONMODELS_QUIET"):
        with suppress(OSError, ValueError):  # nothing reads it any more
            print(
                "ionmodels: compiling the solver for its first use (about 10 s in all)",
                file=sys.stderr,
                flush=True,
            )
