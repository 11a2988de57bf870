"""``DriftingRegression``: readings on a drifting curve as a PyMC distribution, with the curve integrated out."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.pytensorf import normalize_rng_param
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph import Constant, Op, graph_inputs
from pytensor.graph.traversal import ancestors
from pytensor.raise_op import Assert
from pytensor.tensor.random.op import RNGConsumerOp

from dyncal_pymc.arrays import Tensor
from dyncal_pymc.model.distributions.kalman_op import KalmanLikelihood, LevelLikelihood
from dyncal_pymc.statespace import balanced


def _is_data(tensor: Tensor) -> bool:
    """Whether nothing that is sampled or differentiated can reach ``tensor``."""
    ops: list[Op] = [variable.owner.op for variable in ancestors([tensor]) if variable.owner]
    fixed = all(isinstance(root, Constant | SharedVariable) for root in graph_inputs([tensor]))
    return fixed and not any(isinstance(op, RNGConsumerOp) for op in ops)


def _now(tensor: Tensor) -> np.ndarray:
    if isinstance(tensor, SharedVariable):
        return np.asarray(tensor.get_value())
    return np.asarray(tensor.data if isinstance(tensor, Constant) else tensor.eval(mode="FAST_COMPILE"))


def _step_variances(design: Tensor, step: Tensor, drift_var: Tensor, initial_var: Tensor) -> Tensor:
    first = pt.eq(pt.arange(step[-1] + 1), 0)[:, None]
    return drift_var + first * (initial_var * pt.ones(design.shape[1]))


def _fast_log_likelihood(
    y: Tensor, design: Tensor, step: Tensor, noise: Tensor, drift: Tensor, start: Tensor
) -> Tensor:
    steps = step[-1] + 1
    stale = Assert("The data are no longer balanced, as they were when this was compiled. Compile it again.")
    parts = balanced.split(stale(y, balanced.is_balanced(design, step, steps, pt)), design, steps)
    return LevelLikelihood()(parts.levels, noise / parts.weights, drift, start)[0] + balanced.remainder(
        parts.rest, noise
    )


class _DriftingRegressionRV(SymbolicRandomVariable):
    name = "drifting_regression"
    extended_signature = "[rng],(n,m),(n),(i),(t,j),(k),(l),(f)->[rng],(n)"
    _print_name = ("DriftingRegression", "\\operatorname{DriftingRegression}")

    @classmethod
    def rv_op(cls, *parameters: Tensor, size: Any = None, rng: Any = None) -> Tensor:
        if size is not None and pt.get_vector_length(size):
            raise NotImplementedError("DriftingRegression describes one record. Make a variable for each.")
        rng = normalize_rng_param(rng)
        inputs = [rng.type(), *(parameter.type() for parameter in parameters)]
        first_rng, design, step, noise_var, drift_var, initial_mean, initial_var, fresh = inputs
        spread = pt.sqrt(_step_variances(design, step, drift_var, initial_var))
        next_rng, moves = pt.random.normal(0, spread, rng=first_rng, return_next_rng=True)
        states = initial_mean + moves.cumsum(axis=0)
        # A state that starts afresh sheds all that it had gathered by the step before.
        steps, columns = pt.arange(moves.shape[0])[:, None], pt.arange(moves.shape[1])
        restarts = (columns < fresh[:, None] + 0 * steps).astype("int64")
        number, shed = restarts.cumsum(axis=0), pt.zeros((moves.shape[0] + 1, moves.shape[1]))
        shed = shed[number, columns].inc(restarts * (states - moves))
        signal = (design * (states - shed[number, columns])[step]).sum(axis=1)
        last_rng, y = pt.random.normal(signal, pt.sqrt(noise_var), rng=next_rng, return_next_rng=True)
        return cls(inputs=inputs, outputs=[last_rng, y])(rng, *parameters)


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

    >>> import pymc as pm
    >>> x, step = np.tile([0.0, 1.0, 2.0], 4), np.repeat(np.arange(4), 3)
    >>> with pm.Model() as model:
    ...     noise_var, drift_var = pm.HalfNormal("noise_var"), pm.HalfNormal("drift_var")
    ...     design = np.column_stack([np.ones(12), x])
    ...     y = DriftingRegression("y", design, step, noise_var, drift_var, observed=2 * x + 0.1 * step)
    >>> model.observed_RVs
    [y]
    """

    rv_type = _DriftingRegressionRV
    rv_op = _DriftingRegressionRV.rv_op

    @classmethod
    def dist(
        cls,
        design: Any,
        step: Any,
        noise_var: Any,
        drift_var: Any,
        initial_mean: Any = 0.0,
        initial_var: Any = 100.0,
        fresh: Any = None,
        **kwargs: Any,
    ) -> Tensor:
        design, step = pt.as_tensor(design).astype("float64"), pt.as_tensor(step)
        if design.ndim != 2 or step.ndim != 1 or "int" not in step.dtype:
            raise ValueError("design must be a matrix, and step a vector of whole numbers with an entry for each row.")
        if _is_data(step) and (np.diff(_now(step), prepend=0) < 0).any():
            raise ValueError("step must start at 0 or more and never decrease. Sort the readings by time.")
        shaped = {"noise_var": (noise_var, 1), "drift_var": (drift_var, 2)}
        shaped |= {"initial_mean": (initial_mean, 1), "initial_var": (initial_var, 1)}
        parameters = [design, step.astype("int64")]
        for name, (value, axes) in shaped.items():
            if (tensor := pt.as_tensor(value)).ndim > axes:
                raise ValueError(f"{name} has {tensor.ndim} axes, and can have at most {axes}.")
            parameters.append(pt.atleast_Nd(tensor.astype("float64"), n=axes))
        parameters.append(pt.as_tensor(np.zeros(1, dtype="int64") if fresh is None else fresh).astype("int64"))
        return super().dist(parameters, **kwargs)

    def support_point(rv: Any, design: Tensor, *others: Tensor) -> Tensor:
        return (design * others[3]).sum(axis=1)

    def logp(y: Any, design: Tensor, step: Tensor, *others: Tensor) -> Tensor:
        noise_var, drift_var, initial_mean, initial_var, fresh = others
        drift, start = (
            _step_variances(design, step, drift_var, initial_var),
            initial_mean * pt.ones(design.shape[1]),
        )
        fixed = _is_data(design)
        simple = noise_var.type.shape == (1,) and _is_data(fresh) and fresh.type.shape == (1,) and not _now(fresh).any()
        if fixed and simple and _is_data(step) and balanced.is_balanced(_now(design), _now(step), _now(step)[-1] + 1):
            value = _fast_log_likelihood(y, design, step, noise_var[0], drift, start)
        else:
            noise, anew = noise_var * pt.ones(step.shape[0]), fresh * pt.ones(step[-1] + 1, dtype="int64")
            value = KalmanLikelihood(not fixed)(y, design, step, noise, drift, start, anew)[0]
        conditions = (noise_var > 0, drift_var >= 0, initial_var >= 0)
        return check_parameters(value, *conditions, msg="noise_var > 0, drift_var >= 0, initial_var >= 0")
