"""The gradient of the Kalman log-likelihood in every input, from one pass backward over the filter's output.

The letters are those of Durbin and Koopman. The vector r and the matrix N gather what later readings say of the state.
A reading has design row z, gain K, forecast error v and forecast variance F. Going back over it,

    u = v / F − K'r             ∂/∂y     = −u               r ← r + z u
    D = 1 / F + K'N K           ∂/∂noise = ½ (u² − D)       N ← N + D z z' − z K'N − N K z'

Here u / D is the reading's leave-one-out residual, and 1 / D its variance. Going back over a step, from a state that
had the filtered mean a and covariance P,

    ∂/∂Q = ½ (r r' − N)         ∂/∂T = r a' + (r r' − N) T P         r ← T'r         N ← T'N T
"""

from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import borrowed, inner, kernel, spliced
from dyncal_pymc.statespace.kalman_filter import Filtered, filter_kernel
from dyncal_pymc.statespace.linear_system import LinearSystem, kernel_system
from dyncal_pymc.statespace.transition import band_columns, moved_rows
from dyncal_pymc.statespace.ud_factors import expand

# Whether the derivatives in the design and in the transition are wanted. With None, their code is not even compiled.
type Extras = tuple[bool, bool] | None


class Gradient(NamedTuple):
    """The log-likelihood and its derivative in each input. One that was not asked for has no rows."""

    log_likelihood: float
    y: FloatArray
    design: FloatArray
    noise: FloatArray
    drift: FloatArray
    start: FloatArray
    transition: FloatArray
    drift_cov: FloatArray


def kalman_gradient(system: LinearSystem, for_design: bool = False, for_transition: bool = False) -> Gradient:
    """For one system of arrays. The derivatives in the design and the transition double the work, so are optional."""
    extras = (for_design, for_transition) if for_design or for_transition else None
    return gradient_kernel(kernel_system(system), extras)


@spliced
def smoothing_error(
    r: FloatArray, N: FloatArray, gain: FloatArray, error: float, variance: float, NK: FloatArray
) -> tuple[float, float]:
    """A reading's u and D. It also writes N K."""
    D = 1.0 / variance
    u = error * D
    for j in range(len(r)):
        total = 0.0
        for k in range(len(r)):
            total += N[j, k] * gain[k]
        NK[j] = total
        D += gain[j] * total
        u -= gain[j] * r[j]
    return u, D


@spliced
def back_over_reading(r: FloatArray, N: FloatArray, z: FloatArray, u: float, D: float, NK: FloatArray) -> None:
    """Add what one reading says to r and N."""
    for j in range(len(r)):
        entry = z[j]
        r[j] += entry * u
        pull = D * entry - NK[j]
        for k in range(len(r)):
            N[j, k] += pull * z[k] - entry * NK[k]


@inner
def _design_derivative(
    r: FloatArray, a: FloatArray, P: FloatArray, gain: FloatArray, u: float, NK: FloatArray, out: FloatArray
) -> None:
    """Written with the state after the reading, whose covariance is small, so that nothing cancels."""
    for j in range(len(r)):
        total = u * a[j] - gain[j]
        for k in range(len(r)):
            total += P[j, k] * (u * r[k] + NK[k])
        out[j] = total


@inner
def _undo_reading(a: FloatArray, P: FloatArray, gain: FloatArray, error: float, variance: float) -> None:
    """Turn the state after a reading into the state before it."""
    for j in range(len(a)):
        a[j] -= gain[j] * error
        for k in range(len(a)):
            P[j, k] += variance * gain[j] * gain[k]


@inner
def _drift_derivatives(r: FloatArray, N: FloatArray, d_drift: FloatArray, d_cov: FloatArray) -> None:
    """A covariance stands in Q twice, so its derivative has no half."""
    for j in range(len(r)):
        d_drift[j] = 0.5 * (r[j] * r[j] - N[j, j])
    for i in range(len(d_cov)):
        for d in range(d_cov.shape[1]):
            j = i + 1 + d
            d_cov[i, d] = r[i] * r[j] - N[i, j] if j < len(d_cov) else 0.0


@inner
def _times_transition(vector: FloatArray, band: FloatArray, moved: int, work: FloatArray) -> None:
    """Replace the row ``vector`` by itself times T."""
    for i in range(moved):
        work[i] = vector[i]
        vector[i] = 0.0
    for i in range(moved):
        first, stop, shift = band_columns(band, i)
        for c in range(first, stop):
            vector[c] += work[i] * band[i, c + shift]


@inner
def _transition_derivative(
    r: FloatArray, N: FloatArray, a: FloatArray, P: FloatArray, band: FloatArray, work: FloatArray, out: FloatArray
) -> None:
    moved = moved_rows(band)[0]
    row = work[1]
    for i in range(len(band)):
        for k in range(len(r)):
            row[k] = r[i] * r[k] - N[i, k]
        _times_transition(row, band, moved, work[0])
        for d in range(band.shape[1]):
            out[i, d] = 0.0
        first, stop, shift = band_columns(band, i)
        for c in range(first, stop):
            total = r[i] * a[c]
            for k in range(len(r)):
                total += row[k] * P[c, k]
            out[i, c + shift] = total


@inner
def _back_over_step(r: FloatArray, N: FloatArray, band: FloatArray, work: FloatArray) -> None:
    size = len(r)
    moved, only_forgets = moved_rows(band)
    if only_forgets:
        for j in range(moved):
            r[j] = 0.0
            for k in range(size):
                N[j, k] = 0.0
                N[k, j] = 0.0
        return
    _times_transition(r, band, moved, work)
    for j in range(size):
        _times_transition(N[j], band, moved, work)
    # N is symmetric, so T'N T is the transpose of N T, times T.
    for j in range(size):
        for k in range(j):
            N[j, k], N[k, j] = N[k, j], N[j, k]
    for j in range(size):
        _times_transition(N[j], band, moved, work)


@inner
def _state_after(
    t: int, means: FloatArray, factors: FloatArray, start: FloatArray, a: FloatArray, P: FloatArray
) -> None:
    """Write the filtered mean and covariance after step ``t``, which is −1 for the start."""
    if t >= 0:
        for j in range(len(a)):
            a[j] = means[t, j]
        expand(factors[t], P)
        return
    for j in range(len(a)):
        a[j] = start[j]
        for k in range(len(a)):
            P[j, k] = 0.0


@inner
def _backward_pass(system: LinearSystem, filtered: Filtered, out: Gradient, extras: Extras, room: FloatArray) -> None:
    """Fill in ``out``. ``room`` holds two squares and four more rows to work in."""
    size = len(system.start)
    room = borrowed(room)
    N = room[:size]
    P = room[size : 2 * size]
    a = room[2 * size]
    NK = room[2 * size + 1]
    work = room[2 * size + 2 :]
    r = borrowed(out.start)
    for j in range(size):
        r[j] = 0.0
        for k in range(size):
            N[j, k] = 0.0

    means = borrowed(filtered.mean)
    factors = borrowed(filtered.factors)
    start = borrowed(system.start)
    steps = len(system.drift)
    for_design, for_transition = (False, False) if extras is None else extras
    if extras is not None and for_design:
        _state_after(steps - 1, means, factors, start, a, P)
    i = len(system.y) - 1
    for t in range(steps - 1, -1, -1):
        while i >= 0 and system.step[i] == t:
            gain = borrowed(filtered.gain)[i]
            u, D = smoothing_error(r, N, gain, filtered.error[i], filtered.variance[i], NK)
            out.y[i] = -u
            out.noise[i] = 0.5 * (u * u - D)
            if extras is not None and for_design:
                _design_derivative(r, a, P, gain, u, NK, borrowed(out.design)[i])
                _undo_reading(a, P, gain, filtered.error[i], filtered.variance[i])
            back_over_reading(r, N, borrowed(system.design)[i], u, D, NK)
            i -= 1
        _drift_derivatives(r, N, borrowed(out.drift)[t], borrowed(out.drift_cov)[t])
        band = borrowed(system.transition)[t]
        if extras is not None and (for_design or for_transition):
            _state_after(t - 1, means, factors, start, a, P)
        if extras is not None and for_transition:
            _transition_derivative(r, N, a, P, band, work, borrowed(out.transition)[t])
        _back_over_step(r, N, band, work[0])


@kernel
def gradient_kernel(system: LinearSystem, extras: Extras) -> Gradient:
    """``kalman_gradient`` of a ``kernel_system``."""
    for_design, for_transition = (False, False) if extras is None else extras
    count, size = system.design.shape
    steps, moving, width = system.transition.shape
    room = np.empty((2 * size + 4, size))
    filtered = filter_kernel(system, system.start, room[:0], for_design or for_transition)
    out = Gradient(
        filtered.log_likelihood,
        np.empty(count),
        np.empty((count if for_design else 0, size)),
        np.empty(count),
        np.empty(system.drift.shape),
        np.empty(size),
        np.empty((steps if for_transition else 0, moving, width)),
        np.empty(system.drift_cov.shape),
    )
    _backward_pass(system, filtered, out, extras, room)
    return out
