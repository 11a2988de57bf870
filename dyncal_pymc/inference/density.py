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
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph import Constant, FunctionGraph, clone_replace, graph_inputs
from pytensor.graph.basic import equal_computations
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.traversal import ancestors, toposort

from dyncal_pymc.core.compiled import FloatArray
from dyncal_pymc.errors import DataError
from dyncal_pymc.model.op import Tensor

KEPT = 16


class _Compiled(NamedTuple):
    inputs: list[Tensor]
    outputs: list[Tensor]
    prepare: Callable[..., list[Any]]
    function: Callable[..., tuple[Any, FloatArray, FloatArray]]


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
    point, pieces, first = pt.dvector("point"), {}, 0
    examples = [value.type() for value in values]
    for value, example in zip(values, examples, strict=True):
        size = example.size if value.ndim else 1
        piece = point[first : first + size].reshape(example.shape) if value.ndim else point[first]
        pieces[value], first = value.type.filter_variable(piece), first + size
    graph = FunctionGraph(outputs=clone_replace(outputs, pieces), clone=False)
    in2out(local_check_parameter_to_ninf_switch).rewrite(graph)
    logp, *variables = rewrite_pregrad(graph.outputs)
    results = [logp, pt.grad(logp, point), pt.concatenate([variable.ravel() for variable in variables])]

    fixed = _from_data_alone(results, point)
    prepare = pytensor.function([*examples, *data], fixed, mode="FAST_COMPILE", on_unused_input="ignore")
    arguments = [tensor.type() for tensor in fixed]
    results = clone_replace(results, dict(zip(fixed, arguments, strict=True)))
    function = pytensor.function([point, *arguments], results, mode="NUMBA", on_unused_input="ignore")
    # numba compiles at the first call, so there is still time to ask that chains may run side by side.
    function.vm.jit_fn.targetoptions["nogil"] = True
    return _Compiled([*values, *data], outputs, prepare, function.vm.jit_fn)


class Density:
    """The density of ``model`` over one unconstrained vector, and the named variables at any such point."""

    def __init__(self, model: pm.Model) -> None:
        if model.discrete_value_vars:
            raise DataError("NUTS cannot sample a discrete prior. Use a continuous one, or dc.build_model.")
        named = [*model.free_RVs, *model.deterministics]
        outputs = [model.logp(), *model.replace_rvs_by_values(named)]
        shared = [root for root in graph_inputs(outputs) if isinstance(root, SharedVariable)]
        data = [variable.type(variable.name) for variable in shared]
        outputs = clone_replace(outputs, dict(zip(shared, data, strict=True)))
        values = model.value_vars
        inputs = [*values, *data]

        for compiled in _compiled:
            alike = [[v.type for v in side] for side in (inputs + outputs, compiled.inputs + compiled.outputs)]
            if alike[0] == alike[1] and equal_computations(outputs, compiled.outputs, inputs, compiled.inputs):
                break
        else:
            compiled = _compile(values, data, outputs)
            _compiled[:] = [compiled, *_compiled[:KEPT]]

        start = model.initial_point()
        self.starts = {model.values_to_rvs[value].name: start[value.name] for value in values}
        prepared = compiled.prepare(*self.starts.values(), *(variable.get_value() for variable in shared))
        self._data, self._function = [np.array(array, order="C") for array in prepared], compiled.function
        self._shapes = _shapes(model, named)

    def __call__(self, point: FloatArray) -> tuple[float, FloatArray]:
        logp, gradient, _ = self._function(point, *self._data)
        return float(logp), gradient

    def variables(self, points: FloatArray) -> dict[str, FloatArray]:
        """Each variable at points shaped (chain, draw, dimension)."""
        flat = np.array([self._function(np.array(point), *self._data)[2] for chain in points for point in chain])
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self._shapes.values()])
        columns = zip(self._shapes.items(), np.split(flat, ends[:-1], axis=1), strict=True)
        return {name: column.reshape(*points.shape[:2], *shape) for (name, shape), column in columns}


def _shapes(model: pm.Model, variables: list[Tensor]) -> dict[str, tuple[int, ...]]:
    return {v.name: tuple(v.shape.eval(mode="FAST_COMPILE")) if v.ndim else () for v in variables}
