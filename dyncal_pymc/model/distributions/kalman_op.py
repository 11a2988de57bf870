"""The Kalman log-likelihood as a PyTensor Op, so that NUTS can sample a model whose states are integrated out.

The Ops hold no maths. Each calls a kernel of ``statespace`` that returns the log-likelihood and then its derivatives,
and PyTensor's gradient is those derivatives times the cotangent. So a value and its gradient take one call.
"""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.gradient import DisconnectedType, grad_not_implemented, grad_undefined
from pytensor.graph import Apply, Constant, graph_inputs

from dyncal_pymc.arrays import FloatArray, IntArray, Tensor
from dyncal_pymc.backend.kernel_op import KernelOp, OpFunction
from dyncal_pymc.backend.random_nodes import is_random
from dyncal_pymc.statespace import balanced
from dyncal_pymc.statespace.kalman_gradient import gradient_kernel
from dyncal_pymc.statespace.linear_system import LinearSystem, band_by_step, check_bands
from dyncal_pymc.statespace.two_variance_likelihood import kernel_of

type Shape = tuple[Tensor, ...]


def kalman_log_likelihood(system: LinearSystem) -> Tensor:
    """The log density of a system's readings, for a system of tensors. One noise variance may stand for all."""
    system = tensor_system(system)
    op = KalmanLikelihood(for_design=not is_data(system.design), for_transition=not is_data(system.transition))
    return op(*system)[0]


def two_variance_log_likelihood(
    route: str, noise_var: Tensor, drift_var: Tensor, arrays: Sequence[Tensor], rest: Tensor
) -> Tensor:
    """The same for the paper's model, given the parts of a ``ReducedRecord``. ``rest`` is a vector of three."""
    op = TwoVarianceLikelihood(route, tuple(array.ndim for array in arrays))
    reduced = op(noise_var, drift_var, *arrays)[0]
    return reduced + balanced.remainder(balanced.Remainder(rest[0], rest[1], rest[2]), noise_var)


def is_data(tensor: Tensor) -> bool:
    """Whether nothing that is sampled or differentiated can reach ``tensor``."""
    has_fixed_roots = all(isinstance(root, Constant | SharedVariable) for root in graph_inputs([tensor]))
    return has_fixed_roots and not is_random(tensor)


def tensor_system(system: LinearSystem) -> LinearSystem:
    """Every field as a tensor, with the noise as a vector and a band for no states in place of None."""
    transition = np.empty((0, 0, 1)) if system.transition is None else system.transition
    drift_cov = np.empty((0, 0, 0)) if system.drift_cov is None else system.drift_cov
    noise = pt.atleast_1d(pt.as_tensor(system.noise))
    fields = system._replace(noise=noise, transition=transition, drift_cov=drift_cov)
    return LinearSystem(*map(pt.as_tensor, fields))


class _Likelihood(KernelOp):
    """The outputs are a log-likelihood, and then its derivative in each of the ``differentiable`` inputs.

    Attributes:
        ranks: Each input's number of axes.
        differentiable: The places of the inputs that have a derivative among the outputs.
        skipped: Those of them that are data, whose derivative is left with no rows.
        integers: The places of the inputs that are whole numbers.
    """

    ranks: tuple[int, ...]
    differentiable: tuple[int, ...]
    skipped: tuple[int, ...] = ()
    integers: tuple[int, ...] = ()

    def make_node(self, *arguments: Tensor) -> Apply:
        inputs = []
        for i, argument in enumerate(arguments):
            dtype = "int64" if i in self.integers else "float64"
            inputs.append(pt.as_tensor(argument).astype(dtype))
        if tuple(tensor.ndim for tensor in inputs) != self.ranks:
            raise TypeError(f"{self} takes inputs with {self.ranks} axes.")
        outputs = [pt.dscalar()]
        for i in self.differentiable:
            shape = (None,) * self.ranks[i] if i in self.skipped else inputs[i].type.shape
            outputs.append(pt.tensor(dtype="float64", shape=shape))
        return Apply(self, inputs, outputs)

    def infer_shape(self, node: Apply, shapes: Sequence[Shape]) -> list[Shape]:
        found: list[Shape] = [()]
        for i in self.differentiable:
            found.append((0, *shapes[i][1:]) if i in self.skipped else shapes[i])
        return found

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i not in self.integers for _ in node.outputs] for i in range(len(node.inputs))]

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        first_order = all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:])
        derivatives = dict(zip(self.differentiable, outputs[1:], strict=True))
        gradients = []
        for i, tensor in enumerate(inputs):
            if i in self.integers:
                gradients.append(DisconnectedType()())
            elif not first_order:
                gradients.append(grad_not_implemented(self, i, tensor, "Only first derivatives are available."))
            elif i in derivatives and i not in self.skipped:
                gradients.append(cotangents[0] * derivatives[i])
            else:
                gradients.append(grad_undefined(self, i, tensor, "This input was declared to be data."))
        return gradients


class KalmanLikelihood(_Likelihood):
    """Takes the fields of a ``tensor_system``.

    The derivatives in the design and in the transition double the work, and are left out unless they are asked for.
    """

    __props__ = ("for_design", "for_transition")
    ranks = (1, 2, 1, 1, 2, 1, 3, 3)
    differentiable = (0, 1, 3, 4, 5, 6, 7)
    integers = (2,)

    def __init__(self, for_design: bool, for_transition: bool) -> None:
        self.for_design = for_design
        self.for_transition = for_transition
        wanted = {"design": for_design, "transition": for_transition}
        self.skipped = tuple(LinearSystem._fields.index(name) for name in wanted if not wanted[name])

    def function(self) -> OpFunction:
        for_design = self.for_design
        for_transition = self.for_transition

        def run(
            y: FloatArray,
            design: FloatArray,
            step: IntArray,
            noise: FloatArray,
            drift: FloatArray,
            start: FloatArray,
            transition: FloatArray,
            drift_cov: FloatArray,
        ) -> tuple[np.ndarray, ...]:
            count = len(y)
            steps, size = drift.shape
            by_reading = len(design) == len(step) == count and (len(noise) == count or len(noise) == 1)
            if not (by_reading and design.shape[1] == len(start) == size):
                raise ValueError("The inputs need one row for each reading or step, and one column for each state.")
            check_bands(transition, drift_cov, steps, size)
            noises = np.empty(count)
            for i in range(count):
                noises[i] = noise[i if len(noise) > 1 else 0]
            # Copies are contiguous and writable, so one compiled kernel serves every kind of array.
            system = LinearSystem(
                y.copy(),
                design.copy(),
                step.copy(),
                noises,
                drift.copy(),
                start.copy(),
                band_by_step(transition, steps),
                band_by_step(drift_cov, steps),
            )
            found = gradient_kernel(system, (for_design, for_transition))
            d_noise = found.noise if len(noise) == count else np.full(1, found.noise.sum())
            return (
                np.array(found.log_likelihood),
                found.y,
                found.design,
                d_noise,
                found.drift,
                found.start,
                found.transition[: len(transition)],
                found.drift_cov[: len(drift_cov)],
            )

        return run


class LevelLikelihood(_Likelihood):
    """Takes ``(levels, noise, drift, start)``, as ``statespace.balanced.level_gradient`` does."""

    __props__ = ()
    ranks = (2, 1, 2, 1)
    differentiable = (0, 1, 2, 3)

    def function(self) -> OpFunction:
        def run(levels: FloatArray, noise: FloatArray, drift: FloatArray, start: FloatArray) -> tuple[np.ndarray, ...]:
            if levels.shape != drift.shape or not levels.shape[1] == len(noise) == len(start):
                raise ValueError(
                    "levels and drift need one row for each step; all inputs need one column for each state."
                )
            found = balanced.level_gradient(levels.copy(), noise.copy(), drift.copy(), start.copy())
            return np.array(found.log_likelihood), found.levels, found.noise, found.drift, found.start

        return run


class TwoVarianceLikelihood(_Likelihood):
    """Takes ``(noise_var, drift_var, *arrays)``, as a two-variance kernel does. ``axes`` are those of the arrays."""

    __props__ = ("route", "axes")
    differentiable = (0, 1)

    def __init__(self, route: str, axes: tuple[int, ...]) -> None:
        self.route = route
        self.axes = axes
        self.ranks = (0, 0, *axes)
        if route.startswith("filter"):
            # Each reading's step.
            self.integers = (5,)

    def function(self) -> OpFunction:
        reduced = kernel_of(self.route)

        def run(noise_var: FloatArray, drift_var: FloatArray, *arrays: np.ndarray) -> tuple[np.ndarray, ...]:
            value, d_noise, d_drift = reduced(noise_var.item(), drift_var.item(), *arrays)
            return np.array(value), np.array(d_noise), np.array(d_drift)

        return run
