"""A numba compiler for steps that only other compiled code calls.

numba optimises every function and makes machine code of it. It then copies the function into each caller, and does
both again there. A step is never run by itself, so this compiler stops at LLVM's code, and leaves the rest to the
kernel that takes the step in.

It overrides private methods of numba's code library. If those are gone, or a trial fails, steps compile as usual.
"""

from functools import cache
from types import SimpleNamespace
from typing import Any

import numba
from numba.core.compiler import Compiler

OVERRIDDEN = ("_optimize_final_module", "_finalize_final_module", "get_pointer_to_function", "codegen")


@cache
def _library_class() -> Any:
    from numba.core.codegen import JITCodeLibrary

    for name in OVERRIDDEN:
        getattr(JITCodeLibrary, name)

    class StepLibrary(JITCodeLibrary):
        def _optimize_final_module(self) -> None:
            """The caller does that."""

        def _finalize_final_module(self) -> None:
            self._finalize_dynamic_globals()
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            return 0

        @property
        def codegen(self) -> Any:
            """There is no machine code in which to note the step's Python objects, and a step uses none."""
            return SimpleNamespace(set_env=lambda name, environment: None)

    return StepLibrary


class _UntriedCompiler(Compiler):
    def define_pipelines(self) -> Any:
        if self.state.library is None and self._saves_work():
            self.state.library = _library_class()(self.state.targetctx.codegen(), "step")
        return super().define_pipelines()

    def _saves_work(self) -> bool:
        return True


@cache
def passes_trial() -> bool:
    """Whether a kernel can call a step that was compiled in this way."""
    try:
        options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        step = numba.njit(lambda x: x + 1, pipeline_class=_UntriedCompiler, **options)
        return bool(numba.njit(lambda x: step(x), no_cfunc_wrapper=True)(1) == 2)
    except Exception:
        return False


class StepCompiler(_UntriedCompiler):
    """For ``numba.njit(pipeline_class=...)``, with no wrapper by which Python could call the function."""

    def _saves_work(self) -> bool:
        return passes_trial()
