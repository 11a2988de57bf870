"""A compiled PyTensor function as the C function that nutpie calls, so that chains run side by side without Python.

This is the one module that samples through private interfaces: PyTensor's numba dispatcher and cache, and nutpie's
compiled library. nutpie's own C function for a PyMC model is compiled again in every process, and a Python function
lets only one chain run at a time. If the import fails after an upgrade, fits use the Python function.

The C function gets a table, which has the address and the shape of each input. The address of a sampled input is
counted from the point's. The code that unpacks the table depends on the inputs' types, which is why it is generated.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from hashlib import sha256
from inspect import getsource, signature
from typing import Any

import numba
import numpy as np
import pytensor
from numba import types
from numpy.ctypeslib import as_ctypes
from nutpie._lib import ExpandFunc, LogpFunc, PyMcModel, PySampler, PyVariable
from nutpie.compile_pymc import address_as_void_pointer
from nutpie.sample import CompiledModel
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key

from dyncal_pymc.arrays import FloatArray, Tensor
from dyncal_pymc.backend.pytensor_settings import using_pytensor

DOUBLES = types.CPointer(types.double)
# Status 3 tells nutpie to take the step as a divergence and go on. An error gives status 0, and leaves the NaN.
SOURCE = """
def density(size, point, gradient, logp, address):
    logp[0] = np.nan
    table = carray(address, {length}, np.int64)
{inputs}
{body}
    logp[0] = total = value.item()
    for i in range(size):
        gradient[i] = slope[i]
        total += slope[i]
    return 0 if np.isfinite(total) else 3
"""


def _source(graph: Callable[..., Any], inputs: Sequence[Tensor], sampled: int) -> str:
    """Return the C function's source. It holds the graph's own lines, since a call would compile them all twice."""
    lines = []
    entry = 0
    for place, (name, tensor) in enumerate(zip(signature(graph).parameters, inputs, strict=True)):
        address = f"point + table[{entry}]" if place < sampled else f"table[{entry}]"
        shape = "".join(f"table[{entry + 1 + axis}], " for axis in range(tensor.ndim))
        lines.append(f"    {name} = carray(pointer({address}), ({shape}), np.{np.dtype(tensor.dtype).type.__name__})")
        entry += 1 + tensor.ndim
    _, *body, returned = getsource(graph).splitlines()
    body.append(returned.replace("return", "value, slope ="))
    return SOURCE.format(length=entry, inputs="\n".join(lines), body="\n".join(body))


@lru_cache(maxsize=256)
def _compiled(function: Any, sampled: int) -> Any:
    """Return the C function of a PyTensor function, whose first inputs are so many ``sampled`` ones."""
    with using_pytensor():
        graph, key = numba_funcify_and_cache_key(function.maker.fgraph)
        is_kept = bool(key and pytensor.config.numba__cache)
        source = _source(graph.py_func, function.maker.fgraph.inputs, sampled)
        known = {"carray": numba.carray, "pointer": address_as_void_pointer, "np": np, "__name__": __name__}
        key = sha256(repr([key, SOURCE, sampled, pytensor.__version__]).encode()).hexdigest()
        density = compile_numba_function_src(source, "density", graph.py_func.__globals__ | known, cache_key=key)
        types_in_c = types.int64(types.uint64, types.int64, DOUBLES, DOUBLES, types.voidptr)
        return numba.cfunc(types_in_c, cache=is_kept, error_model="numpy")(density)


@numba.cfunc(types.int64(types.uint64, types.uint64, DOUBLES, DOUBLES, types.voidptr))
def _copy_point(size: int, count: int, point: FloatArray, out: FloatArray, address: int) -> int:
    for i in range(size):
        out[i] = point[i]
    return 0


class Callback:
    """The C function of ``function``, joined to its inputs: those that are sampled, by examples, and the constants."""

    def __init__(self, function: Any, examples: Sequence[FloatArray], constants: Sequence[np.ndarray]) -> None:
        self.compiled = _compiled(function, len(examples))
        self.size = sum(example.size for example in examples)
        # The table holds their addresses, so they must live as long as it does.
        self.constants = constants
        offsets = np.cumsum([0, *(example.nbytes for example in examples[:-1])])
        addresses = [*offsets, *(array.ctypes.data for array in constants)]
        rows = zip(addresses, [*examples, *constants], strict=True)
        self.table = np.array([entry for address, array in rows for entry in (address, *array.shape)], dtype=np.int64)

    def at(self, point: FloatArray) -> tuple[float, FloatArray]:
        """Return the log density and its gradient. The first is NaN if either is not finite."""
        point = np.array(point)
        gradient = np.empty(self.size)
        value = np.empty(1)
        outputs = as_ctypes(gradient), as_ctypes(value)
        status = self.compiled.ctypes(self.size, point.ctypes.data, *outputs, self.table.ctypes.data)
        return np.nan if status else float(value[0]), gradient

    def for_nutpie(self, start_from: Callable[[int], FloatArray]) -> CompiledModel:
        """Return what ``nutpie.sample`` takes. Its one variable is the "point"."""
        table = self.table.ctypes.data
        # nutpie holds the last argument of each, which keeps the code and the data alive.
        logp = LogpFunc(self.compiled.address, table, self)
        expand = ExpandFunc(self.size, self.size, _copy_point.address, table, self)
        sizes: dict[str, int] = {}
        variables = PyVariable.new_variables(["point"], ["float64"], [(self.size,)], sizes, {})
        return _Model({}, PyMcModel(logp, expand, variables, self.size, sizes, {}, start_from, None), self.size)


@dataclass(frozen=True)
class _Model(CompiledModel):
    model: PyMcModel
    size: int

    @property
    def n_dim(self) -> int:
        return self.size

    @property
    def coords(self) -> dict[str, Any]:
        return {}

    def _make_sampler(self, settings: Any, init_mean: FloatArray, cores: int, *reporting: Any) -> PySampler:
        return PySampler.from_pymc(settings, cores, self.model, *reporting)
