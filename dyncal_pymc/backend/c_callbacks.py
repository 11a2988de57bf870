"""Compiled graphs as the C functions that nutpie calls, so that chains run side by side and never enter Python.

nutpie builds such functions itself, but anew in every process, which takes longer than a small fit. These are kept in
numba's cache, from which they load without their graph, and so without PyTensor. The data arrive in one buffer: a
table of offsets and shapes, and then the arrays.
"""

import os
from collections.abc import Sequence
from hashlib import sha256
from itertools import batched
from pathlib import Path
from typing import Any

import numba
import numpy as np
import platformdirs
from numba import types

# The dtype and the number of axes of each array in a buffer.
type Kinds = Sequence[tuple[str, int]]

_DOUBLES = types.CPointer(types.double)

# Status 3 tells nutpie to take the step as a divergence and go on.
_DENSITY = """
def density(size, point, gradient, logp, buffer):
    try:
        table = carray(buffer, {length}, np.int64)
        value, slope = graph(*((carray(point, size),){arrays}))
        logp[0], total = value.item(), 0.0
        for i in range(size):
            gradient[i] = slope[i]
            total += slope[i]
        return 0 if np.isfinite(total + logp[0]) else 3
    except Exception:
        return 1
"""
_EXPANSION = """
def expansion(size, count, point, out, buffer):
    try:
        table, filled = carray(buffer, {length}, np.int64), 0
        for values in graph(*((carray(point, size),){arrays})):
            for i in range(min(len(values), np.int64(count) - filled)):
                out[filled + i] = values[i]
            filled += len(values)
        return 0
    except Exception:
        return -2
"""
_SIGNATURES = {
    "density": (_DENSITY, types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)),
    "expansion": (_EXPANSION, types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)),
}


def cache_file(name: str) -> Path:
    own = Path(numba.config.CACHE_DIR) / "dyncal-pymc" if numba.config.CACHE_DIR else None
    return (own or platformdirs.user_cache_path("dyncal-pymc")) / name


def keep(path: Path, text: str) -> bool:
    """Write a file of the cache unless it holds this already, and say whether it does now."""
    try:
        if not (path.exists() and path.read_bytes() == text.encode()):
            path.parent.mkdir(parents=True, exist_ok=True)
            (draft := path.with_suffix(f".{os.getpid()}")).write_bytes(text.encode())
            draft.replace(path)
    except OSError:
        return False
    return True


def pack(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """The buffer. Each array starts at a multiple of eight bytes."""
    table, words, first = [], [], sum(1 + array.ndim for array in arrays)
    for array in arrays:
        table += [8 * first, *array.shape]
        words.append(np.frombuffer(array.tobytes() + bytes(-array.nbytes % 8), np.int64))
        first += len(words[-1])
    return np.concatenate([np.array(table, dtype=np.int64), *words])


@numba.extending.intrinsic
def _past(_: Any, pointer: Any, offset: Any) -> Any:
    """The address so many bytes on."""
    return types.voidptr(pointer, offset), lambda _, builder, __, arguments: builder.gep(arguments[0], [arguments[1]])


def native(kind: str, kinds: Kinds, key: str | None, graph: Any = None) -> Any:
    """The ``"density"`` or the ``"expansion"`` of a graph. Without ``graph``, None unless it is in the cache."""
    entry, arrays = 0, []
    for dtype, axes in kinds:
        shape = "".join(f"table[{entry + 1 + axis}], " for axis in range(axes))
        arrays.append(f"carray(past(buffer, table[{entry}]), ({shape}), np.{dtype})")
        entry += 1 + axes
    # Python builds a long tuple in a way that numba cannot follow, so short ones are joined.
    joined, (template, signature) = (
        "".join(f" + ({', '.join(some)},)" for some in batched(arrays, 20)),
        _SIGNATURES[kind],
    )
    source = template.format(length=entry, arrays=joined)
    # numba keeps a function under the name of its file, and imports its module on loading it.
    path = cache_file(f"{kind}_{sha256(f'{__name__} {key} {source}'.encode()).hexdigest()[:32]}.py")
    names = {"carray": numba.carray, "past": _past, "np": np, "__name__": __name__} | (
        {"graph": graph} if graph else {}
    )
    exec(compile(source, path, "exec"), names)
    try:
        return numba.cfunc(signature, cache=key is not None and keep(path, source))(names[kind])
    except (numba.TypingError, NameError):
        if graph is None:
            return None
        raise
