"""Kernels that other kernels call by address, so that each is compiled once.

numba copies a function's code into each of its callers, and optimises it there again. A filter that lies five calls
deep would be compiled six times. A ``@separate_kernel`` is compiled and kept by itself, in any order and by any
process. Its callers hold only a *cell*, into which ``link`` writes its address:

    packed_filter.link(system, filtered)    # once in each process, with arguments of the types that its callers give
    advance(chain, ...)                     # a kernel that calls packed_filter

The cell also has a mark of those types. A call that finds no mark, or another, raises an error.
"""

import ctypes
import gc
import hashlib
import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import update_wrapper, wraps
from typing import Any

import numba
from llvmlite import binding, ir
from numba.extending import lower_builtin, type_callable

from dyncal_pymc.backend.numba_kernels import bare_kernel, cached

_WORD = ir.IntType(64)
_RESULTS = {float: numba.float64, None: numba.types.none}


def _mark(argument_types: Sequence[Any]) -> int:
    """A number for these types that is the same in every process, and is never 0."""
    return int(hashlib.sha256(str(tuple(argument_types)).encode()).hexdigest()[:14], 16) + 1


@contextmanager
def _without_collecting() -> Iterator[None]:
    """The compiler makes millions of small objects, and the garbage collector would walk them again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def compile_for(kernel: Any, *arguments: object) -> Any:
    """Compile a kernel for the types of these arguments, or load it, without calling it."""
    argument_types = tuple(numba.typeof(argument) for argument in arguments)
    with _without_collecting():
        kernel.compile(argument_types)
    return kernel.overloads[argument_types]


class SeparateKernel[**P, R]:
    """A bare kernel that returns a float or nothing. Python may call it too, which compiles another copy."""

    def __init__(self, function: Callable[P, R]) -> None:
        update_wrapper(self, function)
        self.py_func = function
        self._for_python = bare_kernel(function)
        self._for_kernels = cached(function, _nrt=False, no_cpython_wrapper=True)
        self._result = _RESULTS[inspect.signature(function).return_annotation]
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._cell = (ctypes.c_int64 * 2)()
        binding.add_symbol(self._name, ctypes.addressof(self._cell))
        type_callable(self)(self._typer)
        lower_builtin(self, numba.types.VarArg(numba.types.Any))(self._call_by_address)

    def __call__(self, *arguments: P.args, **named: P.kwargs) -> R:
        return self._for_python(*arguments, **named)

    def link(self, *arguments: object) -> None:
        """Let kernels call this one with arguments of these types."""
        if self._cell[1]:
            return
        compiled = compile_for(self._for_kernels, *arguments)
        if compiled.signature.return_type != self._result:
            raise TypeError(f"{self._name} returns {compiled.signature.return_type}, and not what it declares.")
        self._cell[0] = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        self._cell[1] = _mark(compiled.signature.args)

    def _typer(self, typing_context: Any) -> Callable[..., Any]:
        @wraps(self.py_func)
        def signature_of_call(*argument_types: Any) -> Any:
            return self._result(*map(numba.types.unliteral, argument_types))

        return signature_of_call

    def _call_by_address(self, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        module = builder.module
        cell = module.globals.get(self._name) or ir.GlobalVariable(module, ir.ArrayType(_WORD, 2), self._name)
        address, mark = (builder.load(builder.gep(cell, [_WORD(0), _WORD(place)])) for place in (0, 1))
        with builder.if_then(builder.icmp_signed("!=", mark, _WORD(_mark(signature.args))), likely=False):
            context.call_conv.return_user_exc(builder, RuntimeError, (f"{self._name} is not linked for this call.",))

        function_type = context.call_conv.get_function_type(signature.return_type, signature.args)
        function = builder.inttoptr(address, function_type.as_pointer())
        status, result = context.call_conv.call_function(
            builder, function, signature.return_type, signature.args, arguments
        )
        with builder.if_then(status.is_error, likely=False):
            context.call_conv.return_status_propagate(builder, status)
        return result


def separate_kernel[**P, R](function: Callable[P, R]) -> SeparateKernel[P, R]:
    """A large kernel that other kernels call."""
    return SeparateKernel(function)
