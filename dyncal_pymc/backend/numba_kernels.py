"""How numerical kernels are compiled and cached on disk.

A *kernel* is a function of arrays that numba compiles, and that releases the GIL so that threads can share the work.
Use ``@kernel`` for one that Python calls, and ``@inner`` for a step that only kernels call.

numba would not notice an edit to a step in another file. So each version of the kernels has a cache folder of its own,
and whatever a kernel calls or reads must be defined in one of ``kernel_files()``. A test holds this.
"""

import hashlib
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, cast

import numba

from dyncal_pymc.backend.disk_cache import cache_root, why_not_kept

# With NUMBA_DISABLE_JIT=1 a kernel is plain Python, which a debugger can step through.
IS_COMPILING = not numba.config.DISABLE_JIT
_STEP = {"error_model": "numpy", "forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel_files() -> list[Path]:
    """Return every file of the package that defines a kernel or an Op that calls one, known by what it imports."""
    package = Path(__file__).parents[1]
    imports = re.compile(rb"backend\.(?:numba_kernels import .*(?:kernel|inner)|kernel_op import)")
    files = [path for path in sorted(package.rglob("*.py")) if imports.search(path.read_bytes())]
    return [Path(__file__), *files]


def version_of(files: Iterable[Path]) -> int:
    """Return a number that changes whenever one of the files does."""
    sources = b"".join(path.read_bytes() for path in files)
    return int(hashlib.sha256(sources).hexdigest()[:12], 16)


KERNEL_FOLDER = cache_root() / f"kernels_{version_of(kernel_files()):x}"
WHY_NOT_KEPT = why_not_kept(KERNEL_FOLDER)


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile ``function`` on first use and keep the result on disk."""
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(KERNEL_FOLDER)
    try:
        options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": False}
        return cast(F, numba.njit(function, cache=not WHY_NOT_KEPT, **options))
    finally:
        numba.config.CACHE_DIR = users_folder


def inner[F: Callable[..., Any]](function: F) -> F:
    """Compile a step that only kernels call, into the body of each."""
    return cast(F, numba.njit(function, fastmath=False, **_STEP))


def fused[F: Callable[..., Any]](function: F) -> F:
    """Compile such a step with each multiplication and addition as one instruction."""
    return cast(F, numba.njit(function, fastmath={"contract"}, **_STEP))


def reordered[F: Callable[..., Any]](function: F) -> F:
    """Compile such a step with its sums taken in any order, so that they can use the processor's vectors.

    It must write to no array. Such a loop is compiled in two forms, and where the arrays lie decides which one runs.
    """
    return cast(F, numba.njit(function, fastmath={"reassoc", "contract"}, **_STEP))
