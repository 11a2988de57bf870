"""A PyTensor Op whose work is one numba function, so that a compiled graph calls it without entering Python."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

import numba
import numpy as np
from pytensor.compile import optdb
from pytensor.graph import Apply, FunctionGraph, Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

# It takes an array for each of an Op's inputs, and returns the only output or a tuple of them.
type OpFunction = Callable[..., np.ndarray | tuple[np.ndarray, ...]]


class KernelOp(Op):
    """A subclass gives ``make_node``, ``infer_shape`` and ``function``.

    PyTensor keeps compiled graphs on disk. ``version`` must change with the code that ``function`` runs.
    """

    version: int

    def function(self) -> OpFunction:
        """Return a function that both Python and numba can run."""
        raise NotImplementedError

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[Any]]) -> None:
        results = self.function()(*inputs)
        if not isinstance(results, tuple):
            results = (results,)
        for storage, result in zip(outputs, results, strict=True):
            storage[0] = result


@register_funcify_default_op_cache_key(KernelOp)
def _compiled(op: KernelOp, **_: Any) -> tuple[OpFunction, int]:
    return numba.njit(op.function(), no_cpython_wrapper=True, no_cfunc_wrapper=True), op.version


@node_rewriter([KernelOp])
def _introduce_to_jax(fgraph: FunctionGraph, node: Apply) -> None:
    """Change nothing. PyTensor runs this just before it needs JAX, so no other use waits for that import."""
    import_module("dyncal_pymc.model.distributions.jax_callback")


optdb.register("dyncal_introduce_to_jax", in2out(_introduce_to_jax), "jax", position=100)
