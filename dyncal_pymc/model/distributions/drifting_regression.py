"""``DriftingRegression``: readings on a drifting curve as a PyMC distribution, with the curve integrated out.

The variable's parameters are those of a ``LinearSystem``. Its log density is the Kalman likelihood, and a draw is made
by running the system's two equations forward.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc import Continuous

from dyncal_pymc.arrays import ArrayOrTensor, Tensor
from dyncal_pymc.backend.pytensor_settings import IN_PYTHON
from dyncal_pymc.backend.random_nodes import is_data
from dyncal_pymc.backend.random_variables import SymbolicVariable, check_parameters, support_point
from dyncal_pymc.model.distributions.kalman_op import PriorPath, kalman_log_likelihood, tensor_system
from dyncal_pymc.statespace.linear_system import LinearSystem

# The axes of a system's fields after ``y``.
SIGNATURE = "[rng],(n,m),(n),(i),(m,t),(m),(m,t),(t),(k,t),(k,p),(c,t),(c,p)->[rng],(n)"


def observe(name: str, system: LinearSystem, dims: str | None) -> Tensor:
    """Add a system's readings to the current model, as one observed ``DriftingRegression``."""
    if not is_data(pt.as_tensor(system.y)):
        # A censored reading depends on the parameters, and so may those of several instruments.
        return pm.Potential(name, kalman_log_likelihood(system))
    return _OfSystem(name, system, observed=system.y, dims=dims)


def _draw(rng: Tensor, *parameters: Tensor) -> tuple[Tensor, Tensor]:
    design, step, *_ = parameters
    system = LinearSystem(pt.zeros(step.shape), *parameters)
    rng, normals = pt.random.normal(size=system.drift.shape[::-1], rng=rng, return_next_rng=True)
    states = PriorPath()(normals, *system)
    signal = (design * states[step]).sum(axis=1)
    return pt.random.normal(signal, pt.sqrt(system.noise), rng=rng, return_next_rng=True)


class _DriftingRegressionRV(SymbolicVariable):
    """Its parameters are a system's fields after ``y``.

    The signature is each instance's. If the class had it, PyMC would match ``DriftingRegression.logp`` against it.
    """

    name = "drifting_regression"
    printed_as = "DriftingRegression"
    draw = _draw

    @classmethod
    def rv_op(cls, *parameters: Tensor, size: Tensor | None = None, rng: Tensor | None = None) -> Tensor:
        if size is not None and pt.get_vector_length(size):
            raise NotImplementedError("DriftingRegression describes one record. Make a variable for each.")
        return cls.with_signature(SIGNATURE, parameters, rng)


def _with_axes(name: str, value: ArrayOrTensor, axes: int) -> Tensor:
    tensor = pt.as_tensor(value)
    if tensor.ndim > axes:
        raise ValueError(f"{name} has {tensor.ndim} axes, and can have at most {axes}.")
    return pt.atleast_Nd(tensor.astype("float64"), n=axes)


class DriftingRegression(Continuous):
    """A regression whose coefficients take independent random walks, which are integrated out.

        state[t] = state[t-1] + N(0, drift_var[t])        state[-1] ~ N(initial_mean, initial_var)
        y[i]     = design[i] @ state[step[i]] + N(0, noise_var[i])

    For correlated coefficients, multiply the design by a root of their covariance. Every argument but ``step``
    may be a random variable.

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
        if is_data(step) and (np.diff(step.eval(mode=IN_PYTHON), prepend=0) < 0).any():
            raise ValueError("step must start at 0 or more and never decrease. Sort the readings by time.")
        noise_var = _with_axes("noise_var", noise_var, 1)
        drift_var = _with_axes("drift_var", drift_var, 2)
        initial_mean = _with_axes("initial_mean", initial_mean, 1)
        initial_var = _with_axes("initial_var", initial_var, 1)

        steps = step[-1].astype("int64") + 1
        size = design.shape[1]
        drift = (drift_var + pt.zeros((steps, size))).T
        vague = (initial_var * pt.ones(size))[:, None] * pt.eq(pt.arange(steps), 0)
        start = initial_mean * pt.ones(size)
        by_step = None if fresh is None else pt.as_tensor(fresh) * pt.ones(steps, dtype="int64")
        system = LinearSystem(0.0, design, step, noise_var, drift, start, vague, by_step)
        return super().dist(list(tensor_system(system)[1:]), **kwargs)

    def support_point(rv: Tensor, design: Tensor, *others: Tensor) -> Tensor:
        """Return the prior mean, given every argument of ``dist``."""
        return support_point(DriftingRegression.dist(design, *others))

    def logp(y: Tensor, design: Tensor, step: Tensor, *others: Tensor) -> Tensor:
        """Return the log density of ``y``, given every argument of ``dist``."""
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
        checks = system.noise > 0, system.drift >= 0, system.vague >= 0
        return check_parameters(kalman_log_likelihood(system), *checks, msg="noise_var > 0, other variances >= 0")

    @classmethod
    def dist(cls, system: LinearSystem, **kwargs: Any) -> Tensor:
        return super().dist(list(tensor_system(system)[1:]), **kwargs)
