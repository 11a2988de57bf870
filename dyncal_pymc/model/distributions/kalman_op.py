"""The Kalman log-likelihood as a PyTensor Op, so that NUTS can sample a model whose states are integrated out.

The Ops hold no maths. Each calls a kernel of ``statespace`` that returns the log-likelihood and then its derivatives,
and PyTensor's gradient is those derivatives times the cotangent. So a value and its gradient take one call.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numba.extending import register_jitable
from pytensor.gradient import DisconnectedType, grad_not_implemented, grad_undefined
from pytensor.graph import Apply

from dyncal_pymc.arrays import FloatArray, Tensor
from dyncal_pymc.backend.kernel_op import KernelOp, OpFunction
from dyncal_pymc.backend.numba_kernels import kernel_files, version_of
from dyncal_pymc.backend.random_nodes import is_data
from dyncal_pymc.statespace.balanced import BalancedRecord, log_likelihood
from dyncal_pymc.statespace.kalman_gradient import Gradient, gradient_kernel
from dyncal_pymc.statespace.linear_system import AXES, VECTOR, WHOLE_NUMBERS, LinearSystem
from dyncal_pymc.statespace.simulation_smoother import simulate

type Shape = tuple[Tensor, ...]

VERSION = version_of([Path(__file__), *(path for path in kernel_files() if path.parent.name == "statespace")])


def kalman_log_likelihood(system: LinearSystem) -> Tensor:
    """Return the log density of a system's readings, for a system of tensors."""
    system = tensor_system(system)
    return KalmanLikelihood(for_design=not is_data(system.design))(*system)[0]


def tensor_system(system: LinearSystem) -> LinearSystem:
    """Return every field as a tensor of its own type, with zeros in place of None."""
    size, steps = pt.as_tensor(system.drift).shape
    zeros = {"vague": (size, steps), "fresh": (steps,), "transition": (0, steps), "drift_cov": (0, steps)}
    tensors = []
    for name, given, axes in zip(LinearSystem._fields, system, AXES, strict=True):
        tensor = pt.zeros(zeros.get(name, (0, 2))) if given is None else pt.atleast_1d(pt.as_tensor(given))
        if tensor.ndim != axes:
            raise TypeError(f"{name} must have {axes} axes.")
        tensors.append(tensor.astype("int64" if name in WHOLE_NUMBERS else "float64"))
    return LinearSystem(*tensors)


@register_jitable
def _kernel_system(given: LinearSystem) -> LinearSystem:
    """Return ``kernel_system`` inside a compiled graph. Refuse shapes that would send a kernel outside its arrays."""
    count = len(given.step)
    size, steps = given.drift.shape
    is_sound = len(given.y) == count and len(given.noise) in (1, count) and given.design.shape == (count, size)
    is_sound &= len(given.start) == size and given.vague.shape == (size, steps) and len(given.fresh) == steps
    is_sound &= given.transition.shape == (len(given.transition_at), steps)
    is_sound &= given.drift_cov.shape == (len(given.drift_cov_at), steps)
    if not is_sound:
        raise ValueError("The inputs need one entry for each reading, each step and each state.")

    design = np.zeros((count, size + -size % VECTOR))
    noise = np.empty(count)
    for i in range(count):
        noise[i] = given.noise[i if len(given.noise) > 1 else 0]
        for j in range(size):
            design[i, j] = given.design[i, j]
    # Copies are contiguous and writable, so one compiled kernel serves every kind of array.
    return LinearSystem(
        given.y.copy(),
        design,
        given.step.copy(),
        noise,
        given.drift.copy(),
        given.start.copy(),
        given.vague.copy(),
        given.fresh.copy(),
        given.transition.copy(),
        given.transition_at.copy(),
        given.drift_cov.copy(),
        given.drift_cov_at.copy(),
    )


class Likelihood(KernelOp):
    """The outputs are a log-likelihood, and then its derivatives.

    ``derivatives`` has the place of each input that has one, and the place of that among the outputs.
    """

    version = VERSION
    derivatives: Mapping[int, int]

    def shaped_like[T](self, inputs: Sequence[T]) -> list[T]:
        """Return the input whose shape each derivative has."""
        by_output = {output: inputs[place] for place, output in reversed(list(self.derivatives.items()))}
        return [by_output[output] for output in sorted(by_output)]

    def make_node(self, *arguments: Any) -> Apply:
        inputs = [pt.as_tensor(argument) for argument in arguments]
        return Apply(self, inputs, [pt.dscalar(), *(tensor.type() for tensor in self.shaped_like(inputs))])

    def infer_shape(self, node: Apply, shapes: Sequence[Shape]) -> list[Shape]:
        return [(), *self.shaped_like(shapes)]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[tensor.dtype == "float64"] * len(node.outputs) for tensor in node.inputs]

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        is_first_order = all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:])
        gradients = []
        for place, tensor in enumerate(inputs):
            if tensor.dtype != "float64":
                gradients.append(DisconnectedType()())
            elif not is_first_order:
                gradients.append(grad_not_implemented(self, place, tensor, "Only first derivatives are available."))
            elif place in self.derivatives:
                gradients.append(cotangents[0] * outputs[self.derivatives[place]])
            else:
                gradients.append(grad_undefined(self, place, tensor, "This input was declared to be data."))
        return gradients


class KalmanLikelihood(Likelihood):
    """Takes the fields of a ``tensor_system``. The derivative in the design is dear, and is given only if asked for."""

    __props__ = ("for_design",)

    def __init__(self, for_design: bool) -> None:
        self.for_design = for_design
        names = ["y", "noise", "drift", "start", "transition", "drift_cov", *["design"] * for_design]
        outputs = {name: place for place, name in enumerate(names, 1)}
        outputs["vague"] = outputs["drift"]
        self.derivatives = {LinearSystem._fields.index(name): place for name, place in outputs.items()}

    def function(self) -> OpFunction:
        @register_jitable
        def outputs(found: Gradient, noise: FloatArray) -> tuple[np.ndarray, ...]:
            d_noise = found.noise if len(noise) == len(found.noise) else np.full(1, found.noise.sum())
            value = np.array(found.log_likelihood)
            return value, found.y, d_noise, found.drift, found.start, found.transition, found.drift_cov

        def without_design(*fields: np.ndarray) -> tuple[np.ndarray, ...]:
            system = LinearSystem(*fields)
            # A literal would compile the kernel a second time.
            return outputs(gradient_kernel(_kernel_system(system), np.bool_(False)), system.noise)

        def with_design(*fields: np.ndarray) -> tuple[np.ndarray, ...]:
            system = LinearSystem(*fields)
            found = gradient_kernel(_kernel_system(system), np.bool_(True))
            return outputs(found, system.noise) + (found.design,)  # noqa: RUF005

        return with_design if self.for_design else without_design


class BalancedLikelihood(Likelihood):
    """The paper's shortcut. Takes the noise variance, the drift variance, and the fields of a ``BalancedRecord``."""

    __props__ = ()
    derivatives = {0: 1, 1: 2}  # noqa: RUF012

    def function(self) -> OpFunction:
        def run(noise_var: FloatArray, drift_var: FloatArray, *fields: FloatArray) -> tuple[np.ndarray, ...]:
            value, d_noise, d_drift = log_likelihood(BalancedRecord(*fields), noise_var.item(), drift_var.item())
            return np.array(value), np.array(d_noise), np.array(d_drift)

        return run


class PriorPath(KernelOp):
    """Takes standard normals shaped (step, state) and the fields of a ``tensor_system``, and gives a path."""

    __props__ = ()
    version = VERSION

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(self, list(inputs), [pt.dmatrix()])

    def infer_shape(self, node: Apply, shapes: Sequence[Shape]) -> list[Shape]:
        return [shapes[0]]

    def function(self) -> OpFunction:
        def run(normals: FloatArray, *fields: np.ndarray) -> FloatArray:
            system = _kernel_system(LinearSystem(*fields))
            state = np.zeros((1, system.design.shape[1]))
            for j in range(len(system.start)):
                state[0, j] = system.start[j]
            path = normals.copy()
            simulate(system, state, path)
            return path

        return run
