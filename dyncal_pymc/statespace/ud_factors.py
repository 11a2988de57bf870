"""A Gaussian state whose covariance is held as P = U D U', with U unit upper triangular.

A good instrument's noise variance is 10⁻¹⁴ of the prior variance, and the textbook update P − F K K' then
cancels every digit. These updates (Bierman's, and Agee and Turner's) only scale D or add to it.

One square array holds both factors: D on the diagonal and U' below it.
"""

import math

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import spliced


@spliced
def observe(factors: FloatArray, row: FloatArray, noise: float, gain: FloatArray) -> float:
    """Condition on ``row @ state`` read with variance ``noise``, which may be zero.

    Writes the Kalman gain into ``gain`` and returns the forecast variance.
    """
    variance = noise
    inverse = 1.0 / noise if noise > 0.0 else 0.0
    for j in range(len(gain)):
        loading = row[j]
        for i in range(j):
            loading += factors[j, i] * row[i]
        weighted = factors[j, j] * loading
        for i in range(j):
            old = factors[j, i]
            factors[j, i] = old - gain[i] * loading * inverse
            gain[i] += weighted * old
        gain[j] = weighted
        before = variance
        variance += loading * weighted
        if variance > 0.0:
            inverse = 1.0 / variance
            factors[j, j] *= before * inverse
    for j in range(len(gain)):
        gain[j] *= inverse
    return variance


@spliced
def _add_outer(factors: FloatArray, weight: float, vector: FloatArray, last: int) -> None:
    """Add ``weight * vector vector'``, where ``vector`` is zero past ``last``. Overwrites ``vector``."""
    for j in range(last, -1, -1):
        entry = vector[j]
        total = factors[j, j] + weight * entry * entry
        if total > 0.0:
            share = weight / total
            weight = share * factors[j, j]
            factors[j, j] = total
            for i in range(j):
                vector[i] -= entry * factors[j, i]
                factors[j, i] += share * entry * vector[i]


@spliced
def diffuse(factors: FloatArray, drift: FloatArray, work: FloatArray) -> None:
    """Add an independent step of variance ``drift[j]`` to each state."""
    for j in range(len(work)):
        if drift[j] > 0.0:
            for i in range(j):
                work[i] = 0.0
            work[j] = 1.0
            _add_outer(factors, drift[j], work, j)


@spliced
def forget(mean: FloatArray, factors: FloatArray, count: int) -> None:
    """Set the first ``count`` states to zero. No later state is written in terms of them, so the rest stand."""
    for i in range(len(mean)):
        if i < count:
            mean[i] = 0.0
            for j in range(i, len(mean)):
                factors[j, i] = 0.0


@spliced
def add_draw(factors: FloatArray, normals: FloatArray, state: FloatArray) -> None:
    """Add a draw from N(0, P) to ``state``, made from standard ``normals``."""
    for j in range(len(state)):
        step = math.sqrt(factors[j, j]) * normals[j]
        state[j] += step
        for i in range(j):
            state[i] += factors[j, i] * step


@spliced
def expand(factors: FloatArray, covariance: FloatArray) -> None:
    """Write P itself into ``covariance``."""
    size = len(factors)
    for i in range(size):
        for j in range(i + 1):
            total = factors[i, i] * (factors[i, j] if j < i else 1.0)
            for k in range(i + 1, size):
                total += factors[k, k] * factors[k, i] * factors[k, j]
            covariance[i, j] = total
            covariance[j, i] = total
