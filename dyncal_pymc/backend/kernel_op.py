"""A PyTensor Op whose work is one numba function, so that a compiled graph calls it without entering Python.

PyTensor learns of such a function through its numba dispatcher, which is not a stable interface. Without the
part that keeps compiled graphs, the documented part is used. Without that too, PyTensor calls the Op through Python.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, cast

import numba
import numpy as np
from pytensor.graph import Apply, Op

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


def _compiled(op: KernelOp, **_: Any) -> OpFunction:
    return cast(OpFunction, numba.njit(op.function(), no_cpython_wrapper=True, no_cfunc_wrapper=True))


def _compiled_with_version(op: KernelOp, **_: Any) -> tuple[OpFunction, int]:
    """PyTensor keeps compiled graphs on disk. The version makes it drop them when any kernel changes."""
    return _compiled(op), KERNEL_VERSION


try:
    from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

    register_funcify_default_op_cache_key(KernelOp)(_compiled_with_version)
except (ImportError, TypeError):
    with suppress(ImportError):
        from pytensor.link.numba.dispatch import numba_funcify

        numba_funcify.register(KernelOp)(_compiled)
