"""The gradient of the Kalman log-likelihood in every input, from one pass backward over the filter's output.

The letters are those of Durbin and Koopman. The vector r and the matrix N gather what later readings say of the state.
A reading has design row z, gain K, forecast error v and forecast variance F. Going back over it,

    u = v / F − K'r             ∂/∂y     = −u               r ← r + z u
    D = 1 / F + K'N K           ∂/∂noise = ½ (u² − D)       N ← N + D z z' − z K'N − N K z'

Here u / D is the reading's leave-one-out residual, and 1 / D its variance. Going back over a step, from a state that
had the filtered mean a and covariance P,

    ∂/∂Q = ½ (r r' − N)         ∂/∂T = r a' + (r r' − N) T P         r ← T'r         N ← T'N T

One matrix, ``later``, holds N and then r as its last row.
"""

from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import fused, inner, kernel
from dyncal_pymc.statespace.kalman_filter import Filtered, filter_kernel
from dyncal_pymc.statespace.linear_system import LinearSystem, kernel_system
from dyncal_pymc.statespace.rows import add_row, clear_columns, clear_row, dot, move_columns, move_rows


class Gradient(NamedTuple):
    """The log-likelihood and its derivative in each input. That in ``vague`` is the one in ``drift``."""

    log_likelihood: float
    y: FloatArray
    design: FloatArray
    noise: FloatArray
    drift: FloatArray
    start: FloatArray
    transition: FloatArray
    drift_cov: FloatArray


def kalman_gradient(system: LinearSystem, for_design: bool = False) -> Gradient:
    """Return it for one system of arrays. The design's takes half as long again, and has no rows unless asked for."""
    return gradient_kernel(kernel_system(system), for_design)


@fused
def _add_reading(later: FloatArray, design: FloatArray, i: int, u: float, D: float, NK: FloatArray) -> None:
    """Add what a reading says to N and r. It uses up ``NK``, which becomes w in N ← N − z w' − w z'."""
    size = len(later) - 1
    add_row(NK, 0, -0.5 * D, design, i)
    for j in range(size):
        z = design[i, j]
        w = NK[0, j]
        for k in range(later.shape[1]):
            later[j, k] = later[j, k] - z * NK[0, k] - w * design[i, k]
    add_row(later, size, u, design, i)


@inner
def _design_derivative(
    filtered: Filtered, first: int, i: int, later: FloatArray, u: float, NK: FloatArray, out: FloatArray
) -> None:
    """Write u a − K + P (u r + N K). With the state after the reading, whose P is small, nothing cancels.

    That state is in ``filtered.moments`` from the row ``first`` on, and is then turned into the one before the reading.
    """
    size = len(later) - 1
    moments = filtered.moments
    for j in range(size):
        gain = filtered.gain[i, j]
        smoothed = moments[first + size, j] + dot(moments, first + j, later, size)
        out[i, j] = u * smoothed - gain + dot(moments, first + j, NK, 0)
        add_row(moments, first + j, filtered.variance[i] * gain, filtered.gain, i)
    add_row(moments, first + size, -filtered.error[i], filtered.gain, i)


@inner
def _step_derivatives(system: LinearSystem, filtered: Filtered, t: int, later: FloatArray, out: Gradient) -> None:
    size = len(later) - 1
    for j in range(size):
        out.drift[j, t] = 0.5 * (later[size, j] * later[size, j] - later[j, j])

    # A covariance stands in Q twice, so its derivative has no half.
    for e in range(len(system.drift_cov_at)):
        j = system.drift_cov_at[e, 0]
        k = system.drift_cov_at[e, 1]
        out.drift_cov[e, t] = later[size, j] * later[size, k] - later[j, k]

    moves = len(system.transition_at)
    for e in range(moves):
        j = system.transition_at[e, 0]
        smoothed = filtered.moved_mean[t, e] + dot(later, size, filtered.moved_cov, t * moves + e)
        out.transition[e, t] = later[size, j] * smoothed - dot(later, j, filtered.moved_cov, t * moves + e)


@kernel
def gradient_kernel(system: LinearSystem, for_design: bool | np.bool_) -> Gradient:
    """Return ``kalman_gradient`` of a ``kernel_system``."""
    count, width = system.design.shape
    size, steps = system.drift.shape
    moves = len(system.transition_at)
    moments = np.zeros((2 * size + 1, width))
    for j in range(size):
        moments[size, j] = system.start[j]
    filtered = filter_kernel(system, moments, for_design)

    out = Gradient(
        filtered.log_likelihood,
        np.empty(count),
        np.empty((count if for_design else 0, size)),
        np.empty(count),
        np.empty((size, steps)),
        np.empty(size),
        np.empty((moves, steps)),
        np.empty((len(system.drift_cov_at), steps)),
    )
    later = np.zeros((size + 1, width))
    NK = np.zeros((1, width))
    columns = np.empty((moves, size + 1))
    rows = np.empty((moves, width))

    i = count - 1
    for t in range(steps - 1, -1, -1):
        while i >= 0 and system.step[i] == t:
            for j in range(size):
                NK[0, j] = dot(later, j, filtered.gain, i)
            precision = 1.0 / filtered.variance[i]
            u = filtered.error[i] * precision - dot(later, size, filtered.gain, i)
            D = precision + dot(NK, 0, filtered.gain, i)
            out.y[i] = -u
            out.noise[i] = 0.5 * (u * u - D)
            if for_design:
                _design_derivative(filtered, t * (size + 1), i, later, u, NK, out.design)
            _add_reading(later, system.design, i, u, D, NK)
            i -= 1

        _step_derivatives(system, filtered, t, later, out)
        move_columns(later, size + 1, system.transition, t, system.transition_at, 1, columns)
        move_rows(later, system.transition, t, system.transition_at, 1, rows, 0)
        fresh = min(system.fresh[t], size)
        clear_columns(later, size + 1, fresh)
        for j in range(fresh):
            clear_row(later, j)

    for j in range(size):
        out.start[j] = later[size, j]
    return out
