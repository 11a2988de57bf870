"""How numerical kernels are compiled and cached on disk.

A *kernel* is a function of arrays that numba compiles, and that releases the GIL so that threads can share the work.
Use ``@kernel`` for one that Python calls, and ``@inner`` or ``@spliced`` for a step that only kernels call.

Whatever a kernel calls or reads must be defined in one of ``kernel_files()``, or an edit to it would leave stale
machine code in the cache. A test holds this.
"""

import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_cache import keep_compiled
from dyncal_pymc.backend.step_compiler import StepCompiler

try:
    from numba.core import cgutils
except ImportError:
    cgutils = None

MOST_ON_STACK = 4
# With NUMBA_DISABLE_JIT=1 a kernel is plain Python, which a debugger can step through.
IS_COMPILING = not numba.config.DISABLE_JIT
_STEP = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": StepCompiler}
_BARE_STEP = {**_STEP, "_nrt": False}


def kernel_files() -> list[Path]:
    """Every file of the package that defines a kernel or an Op that calls one, known by what it imports."""
    package = Path(__file__).parents[1]
    imports = re.compile(rb"backend(?:\.| import )(?:numba_kernels|separate_kernels|kernel_op)\b")
    files = [path for path in sorted(package.rglob("*.py")) if imports.search(path.read_bytes())]
    return [Path(__file__), *files]


_SOURCES = b"".join(path.read_bytes() for path in kernel_files())
KERNEL_VERSION = int(hashlib.sha256(_SOURCES).hexdigest()[:12], 16)


def cached(function: Callable[..., Any], **options: Any) -> Any:
    """A kernel holds the code of all that it calls, so it is kept under a hash of all the kernels' files."""
    compiled = numba.njit(function, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
    keep_compiled(compiled, function.__qualname__, (function.__module__, KERNEL_VERSION, sorted(options)))
    return compiled


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile ``function`` on first use and keep the result on disk."""
    return cast(F, cached(function))


def reordering_kernel[F: Callable[..., Any]](function: F) -> F:
    """A kernel whose sums may be taken in any order, and so in SIMD lanes."""
    return cast(F, cached(function, fastmath={"reassoc", "contract"}))


def bare_kernel[F: Callable[..., Any]](function: F) -> F:
    """A kernel that makes no array and returns none. It counts no references, so many arrays cost nothing to pass."""
    return cast(F, cached(function, _nrt=False))


def bare_step[F: Callable[..., Any]](function: F) -> F:
    """A step that only such kernels call. It stays a function of its own, so it may be called from many places."""
    return cast(F, numba.njit(function, **_BARE_STEP))


def reordering_step[F: Callable[..., Any]](function: F) -> F:
    """The same, with its sums and products taken in any order."""
    return cast(F, numba.njit(function, fastmath={"reassoc", "contract"}, **_BARE_STEP))


def inner[F: Callable[..., Any]](function: F) -> F:
    """Compile a step that only kernels call, into the body of each."""
    return cast(F, numba.njit(function, forceinline=True, **_STEP))


def spliced[F: Callable[..., Any]](function: F) -> F:
    """The same, but before it is optimised, so that a size which is constant in the kernel unrolls its loops."""
    return cast(F, numba.njit(function, error_model="numpy", inline="always"))


def _intrinsic(typer: Callable[..., Any], plain: Callable[..., Any]) -> Any:
    """Code written straight in LLVM. Where numba cannot take that, a ``plain`` function does the same more slowly."""
    if not IS_COMPILING or not all(
        hasattr(cgutils, name) for name in ("unpack_tuple", "alloca_once", "get_null_value")
    ):
        return inner(plain)
    return numba.extending.intrinsic(typer)


def _on_stack(typing_context: Any, shape: Any) -> Any:
    array_type = numba.types.Array(numba.float64, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sizes = cgutils.unpack_tuple(builder, arguments[0])
        data = cgutils.alloca_once(builder, context.get_value_type(numba.float64), size=MOST_ON_STACK ** len(sizes))
        itemsize = context.get_constant(numba.intp, 8)
        strides = [builder.mul(itemsize, size) for size in sizes[1:]] + [itemsize]
        array = context.make_array(array_type)(context, builder)
        context.populate_array(array, data=data, shape=sizes, strides=strides, itemsize=itemsize, meminfo=None)
        return array._getvalue()

    return array_type(shape), generate


# For kernels: an empty vector or matrix of a small and constant shape, which the compiler can keep in registers.
on_stack = cast(Callable[[tuple[int, ...]], FloatArray], _intrinsic(_on_stack, lambda shape: np.empty(shape)))


def _borrowed(typing_context: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        view.meminfo = cgutils.get_null_value(view.meminfo.type)
        return view._getvalue()

    return array(array), generate


# For a function's own arguments, which its caller keeps alive: the same array, whose rows cost no atomic count to take.
# Never in a ``spliced`` function, which has no caller left: numba would free the array as soon as it was borrowed.
borrowed = cast(Callable[[FloatArray], FloatArray], _intrinsic(_borrowed, lambda array: array))
