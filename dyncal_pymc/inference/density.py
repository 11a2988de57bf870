"""A model's log density and gradient as one compiled function, which the next record can use again.

Whatever depends on the data alone is worked out once, outside the function, and passed in. So it is neither
compiled nor repeated at each step of the sampler.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph import Constant, FunctionGraph, clone_replace, graph_inputs
from pytensor.graph.basic import equal_computations
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.traversal import ancestors, toposort

from dyncal_pymc.core.compiled import FloatArray
from dyncal_pymc.errors import DataError
from dyncal_pymc.inference.native import compile_native, pack
from dyncal_pymc.model.op import Tensor

KEPT = 16


class _Compiled(NamedTuple):
    inputs: list[Tensor]
    outputs: list[Tensor]
    prepare: Callable[..., list[Any]]
    density: Any
    expansion: Any


class Density(NamedTuple):
    """A model over one unconstrained vector: ``native``'s two functions, their data, and the variables.

    ``starts`` holds each free variable's part of the first point, and ``shapes`` each variable that is expanded.
    """

    density: Any
    expansion: Any
    buffer: np.ndarray
    starts: dict[str, FloatArray]
    shapes: dict[str, tuple[int, ...]]

    def is_finite(self, point: FloatArray) -> bool:
        arrays = [np.ctypeslib.as_ctypes(array) for array in (point, np.empty(len(point)), np.empty(1))]
        return bool(self.density.ctypes(len(point), *arrays, self.buffer.ctypes.data) == 0)


_compiled: list[_Compiled] = []


def _from_data_alone(outputs: Sequence[Tensor], point: Tensor) -> list[Tensor]:
    """The last tensors in the graph that do not depend on ``point``, leaving out constants."""
    varying, constant = {point}, set[Tensor]()
    for node in toposort(outputs):
        if varying.intersection(node.inputs):
            varying.update(node.outputs)
        elif all(isinstance(value, Constant) or value in constant for value in node.inputs):
            constant.update(node.outputs)
    fixed = {v for v in ancestors(outputs) if v not in varying and isinstance(v, pt.TensorVariable)}
    reached = ancestors(outputs, blockers=fixed)
    return [v for v in reached if v in fixed and v not in constant and not isinstance(v, Constant)]


def _compile(values: list[Tensor], data: list[Tensor], outputs: list[Tensor]) -> _Compiled:
    """``outputs`` are the starts of ``values``, then the log density, then the variables to record."""
    starts, point, pieces, first = outputs[: len(values)], pt.dvector("point"), {}, 0
    for value, start in zip(values, starts, strict=True):
        size = start.size if value.ndim else 1
        piece = point[first : first + size].reshape(start.shape) if value.ndim else point[first]
        pieces[value], first = value.type.filter_variable(piece), first + size
    graph = FunctionGraph(outputs=clone_replace(outputs[len(values) :], pieces), clone=False)
    in2out(local_check_parameter_to_ninf_switch).rewrite(graph)
    logp, *variables = rewrite_pregrad(graph.outputs)
    results = [logp, pt.grad(logp, point), pt.concatenate([variable.ravel() for variable in variables])]

    fixed = _from_data_alone(results, point)
    widened = [tensor.astype("float64" if "float" in tensor.dtype else "int64") for tensor in fixed]
    arguments = [tensor.type() for tensor in widened]
    results = clone_replace(results, {old: new.astype(old.dtype) for old, new in zip(fixed, arguments, strict=True)})
    examples = clone_replace(outputs[len(values) + 1 :], dict(zip(values, starts, strict=True)))
    prepare = pytensor.function(data, [*starts, *examples, *widened], mode="FAST_COMPILE", on_unused_input="ignore")
    density = compile_native("density", point, arguments, results[:2])
    expansion = compile_native("expansion", point, arguments, results[2:])
    return _Compiled([*values, *data], outputs, prepare, density, expansion)


def _earlier(inputs: list[Tensor], outputs: list[Tensor]) -> _Compiled | None:
    for compiled in _compiled:
        alike = [[v.type for v in side] for side in (inputs + outputs, compiled.inputs + compiled.outputs)]
        if alike[0] == alike[1] and equal_computations(outputs, compiled.outputs, inputs, compiled.inputs):
            return compiled
    return None


def density_of(model: pm.Model) -> Density:
    """Compile ``model``, unless one that differs only in its data came before."""
    if model.discrete_value_vars:
        raise DataError("NUTS cannot sample a discrete prior. Use a continuous one, or dc.build_model.")
    free, values, named = model.free_RVs, model.value_vars, [*model.free_RVs, *model.deterministics]
    strategies = {"rvs_to_transforms": model.rvs_to_transforms, "initval_strategies": model.rvs_to_initial_values}
    starts = make_initial_point_expression(free_rvs=free, return_transformed=True, **strategies)
    starts = [value.type.filter_variable(start) for value, start in zip(values, starts, strict=True)]
    outputs = [*starts, model.logp(), *model.replace_rvs_by_values(named)]
    shared = [root for root in graph_inputs(outputs) if isinstance(root, SharedVariable)]
    data = [variable.type(variable.name) for variable in shared]
    outputs = clone_replace(outputs, dict(zip(shared, data, strict=True)))
    if (compiled := _earlier([*values, *data], outputs)) is None:
        compiled = _compile(values, data, outputs)
        _compiled[:] = [compiled, *_compiled[:KEPT]]

    prepared = iter(compiled.prepare(*(variable.get_value() for variable in shared)))
    first = {variable.name: np.asarray(next(prepared)) for variable in free}
    shapes = {variable.name: np.shape(next(prepared)) for variable in named}
    return Density(compiled.density, compiled.expansion, pack([*map(np.asarray, prepared)]), first, shapes)
