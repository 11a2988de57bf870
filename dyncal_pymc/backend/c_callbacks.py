"""Compiled graphs as the C functions that nutpie calls, so that chains run side by side and never enter Python.

nutpie builds such functions itself, but anew in every process, which takes longer than a small fit. These are kept in
the cache, from which they load without their graph, and so without importing PyMC.

There are two. The *density* gives the log density and its gradient at a point. The *expansion* turns a point into the
model's variables. Both get the model's data in one buffer: a table of offsets and shapes, and then the arrays. The
code that unpacks the buffer depends on the arrays' types, which is why it is generated.
"""

from collections.abc import Callable, Sequence
from itertools import batched
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.ccallback import CFunc

from dyncal_pymc.arrays import IntArray
from dyncal_pymc.backend.numba_cache import keep_compiled

# The dtype and the number of axes of each array in a buffer.
type Kinds = Sequence[tuple[str, int]]

WORD_BYTES = 8
LONGEST_TUPLE = 20

# Status 3 tells nutpie to take the step as a divergence and go on.
_DENSITY = """
def density(size, point, gradient, logp, buffer):
    try:
        table = carray(buffer, {length}, np.int64)
        value, slope = graph(*((carray(point, size),){arrays}))
        logp[0] = value.item()
        total = 0.0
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
        table = carray(buffer, {length}, np.int64)
        filled = 0
        for values in graph(*((carray(point, size),){arrays})):
            for i in range(min(len(values), np.int64(count) - filled)):
                out[filled + i] = values[i]
            filled += len(values)
        return 0
    except Exception:
        return -2
"""
_TEMPLATES = {"density": _DENSITY, "expansion": _EXPANSION}

_DOUBLES = types.CPointer(types.double)
_SIGNATURES = {
    "density": types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr),
    "expansion": types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr),
}


def pack(arrays: Sequence[np.ndarray]) -> IntArray:
    """The buffer. Each array is padded to a whole number of words, so that the next is aligned."""
    table = []
    contents = []
    next_word = sum(1 + array.ndim for array in arrays)
    for array in arrays:
        table += [WORD_BYTES * next_word, *array.shape]
        padding = bytes(-array.nbytes % WORD_BYTES)
        words = np.frombuffer(array.tobytes() + padding, np.int64)
        contents.append(words)
        next_word += len(words)
    return np.concatenate([np.array(table, dtype=np.int64), *contents])


@numba.extending.intrinsic
def _past(typing_context: Any, pointer: Any, offset: Any) -> Any:
    """The address so many bytes on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return types.voidptr(pointer, offset), generate


def _source(kind: str, kinds: Kinds) -> str:
    """The callback's source, with an expression for each array in the buffer."""
    arrays = []
    entry = 0
    for dtype, axes in kinds:
        shape = "".join(f"table[{entry + 1 + axis}], " for axis in range(axes))
        arrays.append(f"carray(past(buffer, table[{entry}]), ({shape}), np.{dtype})")
        entry += 1 + axes
    # Python builds a long tuple in a way that numba cannot follow, so short ones are joined.
    joined = "".join(f" + ({', '.join(some)},)" for some in batched(arrays, LONGEST_TUPLE))
    return _TEMPLATES[kind].format(length=entry, arrays=joined)


def native(kind: str, kinds: Kinds, key: str | None, graph: Callable[..., Any] | None = None) -> CFunc | None:
    """The ``"density"`` or the ``"expansion"`` of a graph. Without ``graph``, None unless it is in the cache.

    ``key`` stands for the graph in the cache. A graph that has none is not kept.
    """
    source = _source(kind, kinds)
    # numba imports a function's module on loading it.
    namespace = {"carray": numba.carray, "past": _past, "np": np, "__name__": __name__}
    if graph is not None:
        namespace["graph"] = graph
    exec(compile(source, f"<{kind}>", "exec"), namespace)
    signature = _SIGNATURES[kind]
    callback = CFunc(namespace[kind], (signature.args, signature.return_type), locals={}, options={})
    if key is not None:
        keep_compiled(callback, kind, (key, source))
    try:
        callback.compile()
    except (numba.TypingError, NameError):
        if graph is None:
            return None
        raise
    return callback
