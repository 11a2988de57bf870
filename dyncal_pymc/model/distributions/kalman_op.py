"""The kernels as PyTensor Ops. They hold no maths: each returns a log-likelihood and then its gradients."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented, grad_undefined
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from dyncal_pymc.arrays import Tensor
from dyncal_pymc.backend.numba_kernels import KERNEL_VERSION
from dyncal_pymc.statespace.balanced import level_gradient
from dyncal_pymc.statespace.kalman_filter import backward, forward
from dyncal_pymc.statespace.two_variance_likelihood import kernel_of


class _Likelihood(Op):
    """``ranks`` holds each input's number of axes, and ``smooth`` the inputs whose gradients follow the value."""

    ranks: tuple[int, ...]
    smooth: tuple[int, ...]
    integers: tuple[int, ...] = ()

    def kernel(self) -> Callable[..., tuple[Any, ...]]:
        """A function that both Python and numba can run."""
        raise NotImplementedError

    def make_node(self, *arguments: Any) -> Apply:
        inputs = [
            pt.as_tensor(argument).astype("int64" if i in self.integers else "float64")
            for i, argument in enumerate(arguments)
        ]
        if tuple(tensor.ndim for tensor in inputs) != self.ranks:
            raise TypeError(f"{self} takes inputs with {self.ranks} axes.")
        return Apply(self, inputs, [pt.dscalar(), *(inputs[i].type() for i in self.smooth)])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        for storage, result in zip(outputs, self.kernel()(*inputs), strict=True):
            storage[0] = result

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [(), *(shapes[i] for i in self.smooth)]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i not in self.integers] * len(node.outputs) for i in range(len(node.inputs))]

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        first_order = all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:])
        gradients = []
        for i, tensor in enumerate(inputs):
            if i in self.integers:
                gradients.append(DisconnectedType()())
            elif not first_order:
                gradients.append(grad_not_implemented(self, i, tensor, "Only first derivatives are available."))
            elif i in self.smooth:
                gradients.append(cotangents[0] * outputs[1 + self.smooth.index(i)])
            else:
                gradients.append(grad_undefined(self, i, tensor, "This input was declared to be data."))
        return gradients


class KalmanLikelihood(_Likelihood):
    """``(y, design, step, noise, drift, start, fresh)``, as ``statespace.kalman_filter.forward`` takes them.

    The gradient in the design doubles the work, and is left out unless ``for_design``.
    """

    __props__ = ("for_design",)
    ranks = (1, 2, 1, 1, 2, 1, 1)
    integers = (2, 6)

    def __init__(self, for_design: bool = True) -> None:
        self.for_design = for_design
        self.smooth = (0, 1, 3, 4, 5) if for_design else (0, 3, 4, 5)

    def kernel(self) -> Callable[..., tuple[Any, ...]]:
        for_design = self.for_design

        def run(y: Any, design: Any, step: Any, noise: Any, drift: Any, start: Any, fresh: Any) -> tuple[Any, ...]:
            by_reading = len(y) == len(design) == len(step) == len(noise)
            if not (by_reading and design.shape[1] == drift.shape[1] == len(start) and len(fresh) == len(drift)):
                raise ValueError("The inputs need a row a reading or a step, and a column a state.")
            # Copies are contiguous and writable, so one compiled kernel serves every kind of array.
            rows, steps, anew = design.copy(), step.copy(), np.minimum(fresh, len(start))
            filtered = forward(y.copy(), rows, steps, noise.copy(), drift.copy(), start.copy(), anew)
            found = backward(filtered, rows, steps, anew, for_design)
            value = np.array(found.log_likelihood)
            if for_design:
                return value, found.y, found.design, found.noise, found.drift, found.start
            return value, found.y, found.noise, found.drift, found.start

        return run


class LevelLikelihood(_Likelihood):
    """``(levels, noise, drift, start)``, as ``statespace.balanced.level_gradient`` takes them."""

    __props__ = ()
    ranks = (2, 1, 2, 1)
    smooth = (0, 1, 2, 3)

    def kernel(self) -> Callable[..., tuple[Any, ...]]:
        def run(levels: Any, noise: Any, drift: Any, start: Any) -> tuple[Any, ...]:
            if levels.shape != drift.shape or not levels.shape[1] == len(noise) == len(start):
                raise ValueError("levels and drift need a row a step; all inputs need a column a state.")
            found = level_gradient(levels.copy(), noise.copy(), drift.copy(), start.copy())
            return np.array(found.log_likelihood), found.levels, found.noise, found.drift, found.start

        return run


class TwoVarianceLikelihood(_Likelihood):
    """``(noise_var, drift_var, *arrays)``, as a two-variance kernel takes them. ``axes`` are those of the arrays."""

    __props__ = ("route", "axes")
    smooth = (0, 1)

    def __init__(self, route: str, axes: tuple[int, ...]) -> None:
        self.route, self.axes, self.ranks = route, axes, (0, 0, *axes)
        self.integers = (5,) if route.startswith("filter") else ()

    def kernel(self) -> Callable[..., tuple[Any, ...]]:
        reduced = kernel_of(self.route)

        def run(noise_var: Any, drift_var: Any, *arrays: Any) -> tuple[Any, ...]:
            value, d_noise, d_drift = reduced(noise_var.item(), drift_var.item(), *arrays)
            return np.array(value), np.array(d_noise), np.array(d_drift)

        return run


@register_funcify_default_op_cache_key(_Likelihood)
def _compile(op: _Likelihood, **_: Any) -> tuple[Any, int]:
    return numba_njit(op.kernel(), fastmath=False), KERNEL_VERSION
