"""PyTensor graphs as the C functions that nutpie calls, so that chains run side by side and never enter Python.

nutpie builds such functions itself, but anew in every process, which takes longer than a small fit. These are
kept in PyTensor's cache. The data arrive in one buffer: a table of offsets and shapes, and then the arrays.
"""

from collections.abc import Sequence
from hashlib import sha256
from itertools import batched
from typing import Any

import numba
import numpy as np
import pytensor
from numba import types
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_funcify_ensure_cache

from dyncal_pymc.model.op import Tensor

_DOUBLES = types.CPointer(types.double)

# Status 3 tells nutpie to take the step as a divergence and go on.
_DENSITY = """
def density(size, point, gradient, logp, buffer):
    try:
        {unpack}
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
        {unpack}
        values, = graph(*((carray(point, size),){arrays}))
        for i in range(count):
            out[i] = values[i]
        return 0
    except Exception:
        return -2
"""
_SIGNATURES = {
    "density": (_DENSITY, types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)),
    "expansion": (_EXPANSION, types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)),
}


def pack(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """The buffer for arrays of eight-byte numbers."""
    table, first = [], 1 + sum(2 + array.ndim for array in arrays)
    for array in arrays:
        table += [first, first + array.size, *array.shape]
        first += array.size
    return np.concatenate([[first, *table], *(np.ravel(array).view(np.int64) for array in arrays)])


def _unpacking(data: Sequence[Tensor]) -> list[str]:
    entry, arrays = 1, []
    for tensor in data:
        shape = "".join(f"int64[{entry + 2 + axis}], " for axis in range(tensor.ndim))
        arrays.append(f"{tensor.dtype}[int64[{entry}] : int64[{entry + 1}]].reshape(({shape}))")
        entry += 2 + tensor.ndim
    return arrays


def compile_native(kind: str, point: Tensor, data: Sequence[Tensor], outputs: Sequence[Tensor]) -> Any:
    """The ``"density"`` or the ``"expansion"`` function of a graph whose ``data`` are float64 or int64."""
    function = pytensor.function([point, *data], outputs, mode="NUMBA", on_unused_input="ignore")
    graph, key = numba_funcify_ensure_cache(function.maker.fgraph)
    template, signature = _SIGNATURES[kind]
    views = [f"{name} = carray(buffer, carray(buffer, 1, np.int64)[0], np.{name})" for name in ("int64", "float64")]
    # Python builds a long tuple in a way that numba cannot follow, so short ones are joined.
    arrays = "".join(f" + ({', '.join(group)},)" for group in batched(_unpacking(data), 20))
    source = template.format(unpack="; ".join(views), arrays=arrays)
    key = key and sha256(f"{key} {source} {pytensor.config.numba__fastmath}".encode()).hexdigest()
    names = {"graph": graph, "carray": numba.carray, "np": np, "__name__": __name__}
    return numba.cfunc(signature, cache=bool(key))(compile_numba_function_src(source, kind, names, cache_key=key))
