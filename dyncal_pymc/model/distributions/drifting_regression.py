"""``DriftingRegression``: readings on a drifting curve as a PyMC distribution, with the curve integrated out.

The variable's parameters are those of a ``LinearSystem``. Its log density is the Kalman likelihood, and a draw is made
by running the system's two equations forward.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc import Continuous
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph import Apply, Constant, graph_inputs

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, Tensor
from dyncal_pymc.backend.data_assertion import DataAssertion
from dyncal_pymc.backend.kernel_op import KernelOp, OpFunction
from dyncal_pymc.backend.random_variables import SymbolicVariable, check_parameters, support_point
from dyncal_pymc.model.distributions.kalman_op import (
    LevelLikelihood,
    Shape,
    is_data,
    kalman_log_likelihood,
    tensor_system,
)
from dyncal_pymc.statespace import balanced
from dyncal_pymc.statespace.linear_system import LinearSystem, band_by_step, check_bands
from dyncal_pymc.statespace.simulation_smoother import draw_prior_states

# The axes of design, step, noise, drift, start, transition and drift_cov.
PARAMETER_AXES = ("(n,m)", "(n)", "(i)", "(t,m)", "(m)", "(s,k,w)", "(r,l,h)")


def observe(name: str, system: LinearSystem, dims: str | None) -> Tensor:
    """Add a system's readings to the current model, as one observed ``DriftingRegression``."""
    return _OfSystem(name, system, observed=system.y, dims=dims)


class _PriorPath(KernelOp):
    """Takes ``(drift, start, transition, drift_cov, normals)``, and gives the states at each step."""

    __props__ = ()

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(self, list(inputs), [pt.dmatrix()])

    def infer_shape(self, node: Apply, shapes: Sequence[Shape]) -> list[Shape]:
        return [shapes[0]]

    def function(self) -> OpFunction:
        def run(
            drift: FloatArray, start: FloatArray, transition: FloatArray, drift_cov: FloatArray, normals: FloatArray
        ) -> FloatArray:
            steps, size = drift.shape
            if len(start) != size:
                raise ValueError("The inputs need one column for each state.")
            check_bands(transition, drift_cov, steps, size)
            path = normals.copy()
            transition_by_step = band_by_step(transition, steps)
            drift_cov_by_step = band_by_step(drift_cov, steps)
            draw_prior_states(drift.copy(), start.copy(), transition_by_step, drift_cov_by_step, path)
            return path

        return run


def _signature(parameters: int) -> str:
    return f"[rng],{','.join(PARAMETER_AXES[:parameters])}->[rng],(n)"


class _DriftingRegressionRV(SymbolicVariable):
    """Its parameters are a system's fields after ``y``. Those that are None are left off, so a walk prints tidily.

    Each instance has its own signature. If the class had one, PyMC would hand ``logp`` only that many parameters.
    """

    name = "drifting_regression"
    printed_as = "DriftingRegression"

    @classmethod
    def rv_op(cls, *parameters: Tensor, size: Tensor | None = None, rng: Tensor | None = None) -> Tensor:
        if size is not None and pt.get_vector_length(size):
            raise NotImplementedError("DriftingRegression describes one record. Make a variable for each.")
        return cls.from_draw(_draw, parameters, rng, _signature(len(parameters)))


def _draw(rng: Tensor, *parameters: Tensor) -> tuple[Tensor, Tensor]:
    _, design, step, noise, drift, start, transition, drift_cov = tensor_system(LinearSystem(0.0, *parameters))
    rng, normals = pt.random.normal(size=drift.shape, rng=rng, return_next_rng=True)
    states = _PriorPath()(drift, start, transition, drift_cov, normals)
    signal = (design * states[step]).sum(axis=1)
    return pt.random.normal(signal, pt.sqrt(noise), rng=rng, return_next_rng=True)


def _parameters(system: LinearSystem) -> list[Tensor]:
    _, design, step, noise, drift, start, transition, drift_cov = tensor_system(system)
    floats = [noise, drift, start]
    if system.drift_cov is not None:
        floats += [transition, drift_cov]
    elif system.transition is not None:
        floats += [transition]
    return [design.astype("float64"), step.astype("int64"), *(tensor.astype("float64") for tensor in floats)]


def _current_value(tensor: Tensor) -> np.ndarray:
    if isinstance(tensor, SharedVariable):
        return np.asarray(tensor.get_value())
    if isinstance(tensor, Constant):
        return np.asarray(tensor.data)
    return np.asarray(tensor.eval(mode="FAST_COMPILE"))


def _is_constant(*tensors: Tensor) -> bool:
    return all(isinstance(root, Constant) for root in graph_inputs(tensors))


def _takes_fast_path(system: LinearSystem) -> bool:
    """Whether every state walks, and every step has the same orthogonal design and the same noise."""
    if system.transition is not None or system.noise.type.shape != (1,):
        return False
    if not (is_data(system.design) and is_data(system.step)):
        return False
    step = _current_value(system.step)
    return bool(balanced.is_balanced(_current_value(system.design), step, step[-1] + 1))


def _balanced_log_likelihood(system: LinearSystem) -> Tensor:
    y = system.y
    steps = system.step[-1] + 1
    noise = system.noise[0]
    if not _is_constant(system.design, system.step):
        check = DataAssertion("The data are no longer balanced, as they were when this was compiled. Compile it again.")
        y = check(y, balanced.is_balanced(system.design, system.step, steps, pt))
    runs = balanced.fit_runs(y, system.design, steps)
    # Steps after the last reading change nothing.
    drift = system.drift[:steps]
    reduced = LevelLikelihood()(runs.levels, noise / runs.weights, drift, system.start)[0]
    return reduced + balanced.remainder(runs.rest, noise)


def _with_axes(name: str, value: ArrayOrTensor, axes: int) -> Tensor:
    tensor = pt.as_tensor(value)
    if tensor.ndim > axes:
        raise ValueError(f"{name} has {tensor.ndim} axes, and can have at most {axes}.")
    return pt.atleast_Nd(tensor.astype("float64"), n=axes)


def _forgetting(fresh: ArrayOrTensor | None, steps: Tensor, size: Tensor) -> Tensor | None:
    """The transition under which the first ``fresh[t]`` states start again from zero."""
    if fresh is None:
        return None
    fresh = pt.atleast_1d(pt.as_tensor(fresh).astype("int64"))
    if _is_constant(fresh) and not _current_value(fresh).any():
        return None
    by_step = fresh * pt.ones(steps, dtype="int64")
    states = pt.arange(pt.minimum(fresh.max(), size))
    kept = states >= by_step[:, None]
    return kept[:, :, None].astype("float64")


class DriftingRegression(Continuous):
    """A regression whose coefficients take independent random walks, which are integrated out.

        state[t] = state[t-1] + N(0, drift_var[t])        state[-1] ~ N(initial_mean, initial_var)
        y[i]     = design[i] @ state[step[i]] + N(0, noise_var[i])

    For correlated coefficients, multiply the design by a root of their covariance. Every argument but ``step``
    may be a random variable. A record with the same orthogonal design at each step takes a faster path.

    Args:
        design: A row for each reading, shaped (n, m).
        step: Each reading's step, shaped (n,): whole numbers from 0 that never decrease.
        noise_var: One variance, or one for each reading.
        drift_var: Anything that broadcasts to (steps, m). For uneven times, ``gaps[:, None] * rate``.
        initial_mean, initial_var: One value, or one for each coefficient.
        fresh: For each step, how many of the first coefficients start again from zero. Effects that are shared
            within a batch of steps and not carried on need it.

    >>> x, step = np.tile([0.0, 1.0, 2.0], 4), np.repeat(np.arange(4), 3)
    >>> with pm.Model() as model:
    ...     noise_var, drift_var = pm.HalfNormal("noise_var"), pm.HalfNormal("drift_var")
    ...     design = np.column_stack([np.ones(12), x])
    ...     y = DriftingRegression("y", design, step, noise_var, drift_var, observed=2 * x + 0.1 * step)
    >>> model.observed_RVs
    [y]
    """

    rv_op = _DriftingRegressionRV.rv_op

    @classmethod
    def dist(
        cls,
        design: ArrayOrTensor,
        step: ArrayOrTensor,
        noise_var: ArrayOrTensor,
        drift_var: ArrayOrTensor,
        initial_mean: ArrayOrTensor = 0.0,
        initial_var: ArrayOrTensor = 100.0,
        fresh: ArrayOrTensor | None = None,
        **kwargs: Any,
    ) -> Tensor:
        design = pt.as_tensor(design)
        step = pt.as_tensor(step)
        if design.ndim != 2 or step.ndim != 1 or "int" not in step.dtype:
            raise ValueError("design must be a matrix, and step a vector of whole numbers with an entry for each row.")
        if is_data(step) and (np.diff(_current_value(step), prepend=0) < 0).any():
            raise ValueError("step must start at 0 or more and never decrease. Sort the readings by time.")
        noise_var = _with_axes("noise_var", noise_var, 1)
        drift_var = _with_axes("drift_var", drift_var, 2)
        initial_mean = _with_axes("initial_mean", initial_mean, 1)
        initial_var = _with_axes("initial_var", initial_var, 1)

        steps = step[-1].astype("int64") + 1
        size = design.shape[1]
        is_first = pt.eq(pt.arange(steps), 0)[:, None]
        drift = drift_var + is_first * (initial_var * pt.ones(size))
        # The sum could hide a negative term.
        drift = check_parameters(drift, drift_var >= 0, initial_var >= 0, msg="drift_var >= 0, initial_var >= 0")
        start = initial_mean * pt.ones(size)
        system = LinearSystem(0.0, design, step, noise_var, drift, start, _forgetting(fresh, steps, size))
        return super().dist(_parameters(system), **kwargs)

    def support_point(rv: Tensor, design: Tensor, *others: Tensor) -> Tensor:
        """The prior mean, given every argument of ``dist``."""
        return support_point(DriftingRegression.dist(design, *others))

    def logp(y: Tensor, design: Tensor, step: Tensor, *others: Tensor) -> Tensor:
        """The log density of ``y``, given every argument of ``dist``."""
        return pm.logp(DriftingRegression.dist(design, step, *others), y)


class _OfSystem(Continuous):
    """The same random variable, made from a ``LinearSystem``. PyMC takes the variable's log density from here."""

    rv_type = _DriftingRegressionRV
    rv_op = _DriftingRegressionRV.rv_op

    def support_point(rv: Tensor, rng: Tensor, *parameters: Tensor) -> Tensor:
        system = LinearSystem(rv, *parameters)
        return (system.design * system.start).sum(axis=1)

    def logp(y: Tensor, rng: Tensor, *parameters: Tensor) -> Tensor:
        system = LinearSystem(y, *parameters)
        value = _balanced_log_likelihood(system) if _takes_fast_path(system) else kalman_log_likelihood(system)
        return check_parameters(value, system.noise > 0, system.drift >= 0, msg="noise_var > 0, drift_var >= 0")

    @classmethod
    def dist(cls, system: LinearSystem, **kwargs: Any) -> Tensor:
        return super().dist(_parameters(system), **kwargs)
