"""A PyMC model compiled over one unconstrained vector, with its data left out so that other data compile nothing."""

from collections.abc import Callable
from threading import Lock
from typing import Any, NamedTuple

import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph import FunctionGraph, clone_replace, graph_inputs
from pytensor.graph.basic import equal_computations
from pytensor.graph.rewriting.basic import in2out
from pytensor.link.numba.dispatch.basic import numba_funcify_ensure_cache

from dyncal_pymc.arrays import Tensor
from dyncal_pymc.backend.c_callbacks import native
from dyncal_pymc.backend.compiled_density import Compiled, Density
from dyncal_pymc.errors import DataError

KEPT = 16

# PyTensor cannot build or compile in two threads at once, as a Dask worker would have it do.
_GRAPHS = Lock()


class Graph(NamedTuple):
    """A model's free values and its data, and from them: the values' starts, the log density, and the variables."""

    values: list[Tensor]
    data: list[Tensor]
    outputs: list[Tensor]

    def equals(self, other: "Graph") -> bool:
        ours, theirs = self.values + self.data, other.values + other.data
        alike = [v.type for v in ours + self.outputs] == [v.type for v in theirs + other.outputs]
        return alike and bool(equal_computations(self.outputs, other.outputs, ours, theirs))


_compiled: list[tuple[Graph, Compiled, Callable[..., list[Any]]]] = []


def graph_of(model: pm.Model) -> tuple[Graph, list[Any]]:
    """The graph, and the shared variables for which its data stand."""
    if model.discrete_value_vars:
        raise DataError("NUTS cannot sample a discrete prior. Use a continuous one, or dc.build_model.")
    values, strategies = (
        model.value_vars,
        {"initval_strategies": model.rvs_to_initial_values, "return_transformed": True},
    )
    starts = make_initial_point_expression(
        free_rvs=model.free_RVs, rvs_to_transforms=model.rvs_to_transforms, **strategies
    )
    starts = [value.type.filter_variable(start) for value, start in zip(values, starts, strict=True)]
    outputs = [*starts, model.logp(), *model.replace_rvs_by_values([*model.free_RVs, *model.deterministics])]
    shared = [root for root in graph_inputs(outputs) if isinstance(root, SharedVariable)]
    data = [variable.type(variable.name) for variable in shared]
    return Graph(values, data, clone_replace(outputs, dict(zip(shared, data, strict=True)))), shared


def _jitter(model: pm.Model, variable: Tensor) -> float:
    """How far apart the chains start."""
    if model.rvs_to_transforms[variable] is None:
        # It is in the user's units, where a step of one may be anything.
        return 0.0
    return 1.0 if model.rvs_to_initial_values[variable] is None else 0.05


def _compile(model: pm.Model, graph: Graph) -> Compiled:
    values, data, outputs = graph
    point, extents, pieces, first, axis = pt.dvector("point"), pt.lvector("extents"), {}, 0, 0
    for value in values:
        shape, axis, size = [extents[axis + k] for k in range(value.ndim)], axis + value.ndim, 1
        for length in shape:
            size = size * length
        piece = point[first : first + size].reshape(shape) if value.ndim else point[first]
        pieces[value], first = value.type.filter_variable(piece), first + size
    whole = FunctionGraph(outputs=clone_replace(outputs[len(values) :], pieces), clone=False)
    in2out(local_check_parameter_to_ninf_switch).rewrite(whole)
    logp, *variables = rewrite_pregrad(whole.outputs)
    expanded = pt.concatenate([each.ravel().astype("float64") for each in (*variables, *outputs[: len(values)])])

    kinds, functions, keys = [(tensor.dtype, tensor.ndim) for tensor in (extents, *data)], [], []
    for kind, results in {"density": [logp, pt.grad(logp, point)], "expansion": [expanded]}.items():
        function = pytensor.function([point, extents, *data], results, mode="NUMBA", on_unused_input="ignore")
        jitted, key = numba_funcify_ensure_cache(function.maker.fgraph)
        keys.append(key and f"{key} {pytensor.config.numba__fastmath}")
        functions.append(native(kind, kinds, keys[-1], jitted))
    jitter = {variable.name: _jitter(model, variable) for variable in model.free_RVs}
    return Compiled(functions[0], functions[1], keys, kinds, jitter)


def compile_model(build: Callable[[], pm.Model]) -> tuple[Compiled, list[str], dict[str, list[str]]]:
    """The compiled model, the names of its data, and each variable's dimensions."""
    with _GRAPHS:
        graph = graph_of(model := build())[0]
        names = [variable.name for variable in (*model.free_RVs, *model.deterministics)]
        dims = {name: list(model.named_vars_to_dims.get(name, ())) for name in names}
        return _compile(model, graph), [tensor.name for tensor in graph.data], dims


def density_of(build: Callable[[], pm.Model]) -> Density:
    """Compile any model, unless one that differs only in its data came before in this process."""
    with _GRAPHS:
        graph, shared = graph_of(model := build())
        starts = graph.outputs[: len(graph.values)]
        if not (earlier := [each for each in _compiled if graph.equals(each[0])]):
            examples = clone_replace(graph.outputs[len(starts) + 1 :], dict(zip(graph.values, starts, strict=True)))
            first = pytensor.function(graph.data, [*starts, *examples], mode="FAST_COMPILE", on_unused_input="ignore")
            earlier = [(graph, _compile(model, graph), first)]
            _compiled[:] = [*earlier, *_compiled[:KEPT]]
        (_, compiled, first), data = earlier[0], [variable.get_value() for variable in shared]
        shapes = iter([tuple(example.shape) for example in first(*data)])
    free = {variable.name: next(shapes) for variable in model.free_RVs}
    named = {variable.name: next(shapes) for variable in (*model.free_RVs, *model.deterministics)}
    jitter = {variable.name: _jitter(model, variable) for variable in model.free_RVs}
    return Density.of(compiled._replace(jitter=jitter), data, free, named)
