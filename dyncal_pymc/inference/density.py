"""A PyMC model as functions of one unconstrained vector, the *point*, with its data left out.

Whatever depends on the data alone is worked out once for each record, in Python. What is left to compile is small, and
is the same graph for any number of readings, levels or coefficients, so PyTensor's cache has it after the first time.
The starting point and the variables are needed only once, and are worked out in Python too.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.initial_point import make_initial_point_expression
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.compile.mode import get_mode
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph import Constant, FunctionGraph, clone_replace, graph_inputs, vectorize_graph
from pytensor.graph.basic import equal_computations
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import toposort

from dyncal_pymc.arrays import FloatArray, Tensor
from dyncal_pymc.backend.numba_kernels import IS_COMPILING
from dyncal_pymc.backend.pytensor_settings import IN_PYTHON, using_pytensor
from dyncal_pymc.backend.random_nodes import is_random

MOST_REMEMBERED = 32
# These would take a quarter of the time of rewriting, and make nothing faster.
# The tag "inplace" must stay in use: it brings the check without which fusing loops can make a cycle.
SLOW_REWRITES = ("local_greedy_distributor", "inplace_elemwise")

# The latest log densities that this process has compiled: each with its inputs, and its function.
_recent: list[tuple[Tensor, list[Tensor], Callable[..., list[FloatArray]]]] = []


class Graph:
    """A model as a function of its free ``values``, and of ``data`` that stand for its shared variables.

    ``starts`` has a starting point for each value, and ``jitter`` how far from it the chains begin. ``variables`` are
    the free ones and then the deterministics.
    """

    def __init__(self, model: pm.Model) -> None:
        named = [*model.free_RVs, *model.deterministics]
        outputs = [model.logp(), *_starting_values(model), *model.replace_rvs_by_values(named)]
        self.shared = [root for root in graph_inputs(outputs) if isinstance(root, SharedVariable)]
        self.data = [variable.type(variable.name) for variable in self.shared]
        self.values = model.value_vars
        self.logp, *rest = clone_replace(outputs, dict(zip(self.shared, self.data, strict=True)))
        self.starts = rest[: len(self.values)]
        self.variables = dict(zip((variable.name for variable in named), rest[len(self.values) :], strict=True))
        self.jitter = [_jitter(model, variable) for variable in model.free_RVs]

    @cached_property
    def constants(self) -> list[Tensor]:
        """The largest parts of the log density that depend on the data alone."""
        return list(dict.fromkeys(_parts_without(self.logp, self.values)))

    @cached_property
    def prepare(self) -> Callable[..., list[np.ndarray]]:
        """Takes the data, and gives the starts and then the constants."""
        with using_pytensor():
            outputs = [*self.starts, *self.constants]
            return pytensor.function(self.data, outputs, mode=IN_PYTHON, on_unused_input="ignore")

    @cached_property
    def function(self) -> Callable[..., list[FloatArray]]:
        """Takes the values and then the constants, and gives the log density and its gradient as one vector."""
        with using_pytensor():
            constants = [tensor.type() for tensor in self.constants]
            logp = clone_replace(self.logp, dict(zip(self.constants, constants, strict=True)))
            return _with_gradient(logp, self.values, constants)

    @cached_property
    def expand(self) -> Callable[..., list[FloatArray]]:
        """Takes many draws of the values and then the data, and gives those draws of the variables."""
        with using_pytensor():
            batches = {value: pt.tensor(shape=(None, *value.type.shape)) for value in self.values}
            outputs = vectorize_graph(list(self.variables.values()), batches)
            inputs = [*batches.values(), *self.data]
            return pytensor.function(inputs, outputs, mode=IN_PYTHON, on_unused_input="ignore")


def _with_gradient(logp: Tensor, values: list[Tensor], constants: list[Tensor]) -> Callable[..., list[FloatArray]]:
    """Return ``Graph.function``. If an equal graph came before, its function serves."""
    inputs = [*values, *constants]
    for earlier, its_inputs, function in _recent:
        is_alike = [tensor.type for tensor in inputs] == [tensor.type for tensor in its_inputs]
        if is_alike and equal_computations([logp], [earlier], inputs, its_inputs):
            return function

    whole = FunctionGraph(inputs, [logp], copy_inputs=False)
    in2out(local_check_parameter_to_ninf_switch).rewrite(whole)
    value = rewrite_graph(whole.outputs[0], include=("canonicalize", "stabilize"), exclude=SLOW_REWRITES)
    gradient = pt.concatenate([slope.ravel() for slope in pt.grad(value, values)])
    # The assertions that PyTensor adds are a third of the graph, and only compare shapes that each Op compares too.
    mode = (
        get_mode("NUMBA" if IS_COMPILING else IN_PYTHON).excluding(*SLOW_REWRITES).including("local_remove_all_assert")
    )
    function = pytensor.function(inputs, [value, gradient], mode=mode, on_unused_input="ignore")
    _recent[:] = [(logp, inputs, function), *_recent][:MOST_REMEMBERED]
    return function


def _starting_values(model: pm.Model) -> list[Tensor]:
    starts = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=model.rvs_to_initial_values,
        return_transformed=True,
    )
    if any(map(is_random, starts)):
        # As with initval="prior". One draw serves, since each chain is then moved from it.
        starts = [pt.constant(start) for start in pm.draw(starts, random_seed=0, mode=IN_PYTHON)]
    return [value.type.filter_variable(start) for value, start in zip(model.value_vars, starts, strict=True)]


def _jitter(model: pm.Model, variable: Tensor) -> float:
    if model.rvs_to_transforms[variable] is None:
        # It is in the user's units, where a step of one may be anything.
        return 0.0
    return 1.0 if model.rvs_to_initial_values[variable] is None else 0.05


def _parts_without(output: Tensor, values: Sequence[Tensor]) -> Iterator[Tensor]:
    """Yield each tensor that depends on some input but on none of ``values``, and is used by one that does."""
    varying = set(values)
    for node in toposort([output]):
        is_tensor = all(isinstance(made, pt.TensorVariable) for made in node.outputs)
        if is_tensor and varying.isdisjoint(node.inputs):
            continue
        for used in node.inputs:
            if used not in varying and not all(isinstance(root, Constant) for root in graph_inputs([used])):
                yield used
        varying.update(node.outputs)


class Density(NamedTuple):
    """A ``Graph`` with one record's data, and the ``starts`` and ``constants`` that follow from them."""

    graph: Graph
    data: list[np.ndarray]
    starts: list[FloatArray]
    constants: list[np.ndarray]

    @classmethod
    def of(cls, graph: Graph, data: Sequence[ArrayLike]) -> "Density":
        arrays = [np.asarray(values, tensor.dtype) for values, tensor in zip(data, graph.data, strict=True)]
        with using_pytensor(), np.errstate(all="ignore"):
            prepared = [np.array(array, order="C") for array in graph.prepare(*arrays)]
        count = len(graph.values)
        return cls(graph, arrays, prepared[:count], prepared[count:])

    @property
    def start(self) -> FloatArray:
        """The model's starting point."""
        return np.concatenate([values.ravel() for values in self.starts])

    @property
    def jitter(self) -> FloatArray:
        """How far apart the chains start, for each entry of a point."""
        return np.repeat(self.graph.jitter, [values.size for values in self.starts])

    def _values(self, points: FloatArray) -> list[FloatArray]:
        pieces = np.split(points, np.cumsum([values.size for values in self.starts])[:-1], axis=-1)
        shapes = [points.shape[:-1] + values.shape for values in self.starts]
        return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]

    def at(self, point: FloatArray) -> tuple[float, FloatArray]:
        """Return the log density and its gradient."""
        with using_pytensor(), np.errstate(all="ignore"):
            value, gradient = self.graph.function(*self._values(point), *self.constants)
        return float(value), gradient

    def variables(self, points: FloatArray) -> dict[str, FloatArray]:
        """Return each variable by name, for points shaped (chain, draw, entry)."""
        variables: dict[str, FloatArray] = {}
        # A chain at a time keeps the working arrays small.
        for chain, draws in enumerate(points):
            with using_pytensor(), np.errstate(all="ignore"):
                found = self.graph.expand(*self._values(draws), *self.data)
            for (name, tensor), values in zip(self.graph.variables.items(), found, strict=True):
                shape = (*points.shape[:2], *values.shape[values.ndim - tensor.ndim :])
                variables.setdefault(name, np.empty(shape))[chain] = values
        return variables
