"""A PyTensor Op whose work is one numba function, so that a compiled graph calls it without entering Python.

PyTensor learns of such a function through its numba dispatcher, which is not a stable interface.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from dyncal_pymc.backend.numba_kernels import KERNEL_VERSION

# It takes an array for each of an Op's inputs, and returns the only output or a tuple of them.
type OpFunction = Callable[..., np.ndarray | tuple[np.ndarray, ...]]


class KernelOp(Op):
    """A subclass gives ``make_node`` and ``function``."""

    def function(self) -> OpFunction:
        """A function that both Python and numba can run."""
        raise NotImplementedError

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[Any]]) -> None:
        results = self.function()(*inputs)
        if not isinstance(results, tuple):
            results = (results,)
        for storage, result in zip(outputs, results, strict=True):
            storage[0] = result


@register_funcify_default_op_cache_key(KernelOp)
def _compile(op: KernelOp, **_: Any) -> tuple[OpFunction, int]:
    """PyTensor keeps compiled graphs on disk. The version makes it drop them when any kernel changes."""
    return numba_njit(op.function(), fastmath=False), KERNEL_VERSION
