"""From one step to the next: the state's mean a becomes T a, and its covariance P becomes T P T' + Q.

``band`` is one step's ``transition``, and ``cov`` its ``drift_cov``, as ``linear_system`` lays them out.
With P = U D U', the product T P T' is the sum of d_j w_j w_j', where w_j is T times column j of U. Q is such a sum too.
The terms are added to the factors one at a time, so no variance is ever found by subtraction.
"""

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import inner, spliced
from dyncal_pymc.statespace.ud_factors import ROUNDING, add_outer, diffuse, zero_if_rounding


@inner
def workspace(size: int) -> FloatArray:
    """Room for ``predict`` to work in: a square, and two more rows."""
    return np.empty((size + 2, size))


@inner
def band_columns(band: FloatArray, row: int) -> tuple[int, int, int]:
    """Where a row of T can be other than zero: ``T[row, c] = band[row, c + shift]`` for ``first <= c < stop``."""
    half = band.shape[1] // 2
    first = max(row - half, 0)
    stop = min(row + half + 1, len(band))
    return first, stop, half - row


@inner
def _is_alone(band: FloatArray, row: int) -> bool:
    """Whether a row of T is zero but for its diagonal."""
    first, stop, shift = band_columns(band, row)
    alone = True
    for c in range(first, stop):
        if c != row and band[row, c + shift] != 0.0:
            alone = False
    return alone


@spliced
def moved_rows(band: FloatArray) -> tuple[int, bool]:
    """How many rows of T come before it is the identity for good, and whether they are all zero.

    Most steps of most models are the identity or only forget, and both cost next to nothing.
    """
    moved = 0
    forgotten = 0
    half = band.shape[1] // 2
    for i in range(len(band)):
        alone = half == 0 or _is_alone(band, i)
        if not alone or band[i, half] != 1.0:
            moved = i + 1
        if alone and band[i, half] == 0.0:
            forgotten += 1
    return moved, forgotten == moved


@inner
def multiply(band: FloatArray, moved: int, vector: FloatArray, work: FloatArray) -> None:
    """Replace ``vector`` by T times it."""
    for i in range(moved):
        first, stop, shift = band_columns(band, i)
        total = 0.0
        for c in range(first, stop):
            total += band[i, c + shift] * vector[c]
        work[i] = total
    for i in range(moved):
        vector[i] = work[i]


@inner
def _forget(mean: FloatArray, factors: FloatArray, count: int) -> None:
    """Set the first ``count`` states to zero. No later state is written in terms of them, so the rest stand."""
    for i in range(count):
        mean[i] = 0.0
        for j in range(i, len(mean)):
            factors[j, i] = 0.0


@inner
def _transform(factors: FloatArray, band: FloatArray, moved: int, work: FloatArray) -> None:
    """Replace P by T P T'. A column past the moved rows keeps its place in U. The others are taken out and added."""
    size = len(factors)
    weights = work[size]
    for j in range(size):
        column = work[j]
        for i in range(len(band)):
            column[i] = factors[j, i] if i < j else 0.0
        column[j] = 1.0
        multiply(band, moved, column, work[size + 1])
        if j >= moved:
            for i in range(moved):
                factors[j, i] = column[i]
        else:
            weights[j] = factors[j, j]
            for i in range(j + 1):
                factors[j, i] = 0.0
    for j in range(moved):
        last = min(j + band.shape[1] // 2, moved - 1)
        add_outer(factors, weights[j], work[j], last)


@inner
def factor_drift(drift: FloatArray, cov: FloatArray, factors: FloatArray) -> None:
    """Write the U D U' factors of the block of Q that has covariances. U has the same band as Q."""
    count, half = cov.shape
    for j in range(count):
        for i in range(j):
            factors[j, i] = cov[i, j - i - 1] if j - i <= half else 0.0
        factors[j, j] = drift[j]
    for j in range(count - 1, -1, -1):
        if factors[j, j] <= ROUNDING * drift[j]:
            # Q is singular: this state's step follows from those of the later ones.
            for i in range(j + 1):
                factors[j, i] = 0.0
            continue
        first = max(j - half, 0)
        for i in range(j - 1, first - 1, -1):
            ratio = factors[j, i] / factors[j, j]
            for c in range(first, i + 1):
                factors[i, c] = zero_if_rounding(factors[i, c] - ratio * factors[j, c], factors[i, c])
            factors[j, i] = ratio


@inner
def _add_correlated_drift(factors: FloatArray, drift: FloatArray, cov: FloatArray, work: FloatArray) -> None:
    factor_drift(drift, cov, work)
    for j in range(len(cov)):
        weight = work[j, j]
        work[j, j] = 1.0
        add_outer(factors, weight, work[j], j)


@inner
def predict(
    mean: FloatArray, factors: FloatArray, band: FloatArray, drift: FloatArray, cov: FloatArray, work: FloatArray
) -> None:
    """Move ``mean`` and ``factors`` on by one step. ``work`` is a ``workspace``."""
    moved, only_forgets = moved_rows(band)
    if only_forgets:
        _forget(mean, factors, moved)
    else:
        multiply(band, moved, mean, work[0])
        _transform(factors, band, moved, work)
    if len(cov):
        _add_correlated_drift(factors, drift, cov, work)
    diffuse(factors, drift, len(cov), work[0])
