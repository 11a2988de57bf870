"""A Gaussian state whose covariance is held as P = U D U', with U unit upper triangular and D diagonal.

A good instrument's noise variance is 10⁻¹⁴ of the prior variance, and the textbook update P − F K K' then
cancels every digit. These updates (Bierman's and Gentleman's) only scale D or add to it.

One square array holds both factors: D on the diagonal and U' below it. So ``factors[j, :j]`` is column j of U.
"""

import math

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import spliced

# A difference this small beside its terms is only rounding. If it were kept, a direction that is known exactly would
# seem to have some variance, and an exact reading of it would divide one rounding error by another.
ROUNDING = 1e-12
# The inverse of a smaller variance could overflow.
LEAST_VARIANCE = 1e-300


@spliced
def zero_if_rounding(total: float, term: float) -> float:
    """``total``, unless it is only what rounding left of a sum with a ``term`` of this size."""
    return 0.0 if abs(total) < ROUNDING * abs(term) else total


@spliced
def _update_column(
    factors: FloatArray, j: int, loading: float, variance: float, inverse: float, exact: bool, gain: FloatArray
) -> tuple[float, float]:
    """Bierman's update of column j, on which the reading has this ``loading``.

    It takes the forecast variance from the columns before, and its inverse, and gives both with this column added.
    """
    weighted = factors[j, j] * loading
    pull = loading * inverse
    for i in range(j):
        old = factors[j, i]
        new = old - gain[i] * pull
        factors[j, i] = zero_if_rounding(new, old) if exact else new
        gain[i] += weighted * old
    gain[j] = weighted
    total = variance + loading * weighted
    if total > LEAST_VARIANCE:
        inverse = 1.0 / total
        factors[j, j] *= variance * inverse
    return total, inverse


@spliced
def observe(factors: FloatArray, row: FloatArray, noise: float, exact: bool, gain: FloatArray) -> float:
    """Condition on ``row @ state``, read with variance ``noise``. The reading is ``exact`` if that is zero.

    Writes the Kalman gain into ``gain`` and returns the forecast variance. If that is zero, so is the gain.
    """
    variance = noise
    inverse = 1.0 / noise if noise > LEAST_VARIANCE else 0.0
    for j in range(len(gain)):
        loading = row[j]
        for i in range(j):
            term = factors[j, i] * row[i]
            loading += term
            if exact:
                loading = zero_if_rounding(loading, term)
        variance, inverse = _update_column(factors, j, loading, variance, inverse, exact, gain)
    for j in range(len(gain)):
        gain[j] *= inverse
    return variance


@spliced
def observe_state(factors: FloatArray, state: int, noise: float, exact: bool, gain: FloatArray) -> None:
    """``observe`` for a reading of one state by itself, on which the columns before its own have no loading."""
    variance = noise
    inverse = 1.0 / noise if noise > LEAST_VARIANCE else 0.0
    for j in range(state):
        gain[j] = 0.0
    for j in range(state, len(gain)):
        loading = 1.0 if j == state else factors[j, state]
        variance, inverse = _update_column(factors, j, loading, variance, inverse, exact, gain)
    for j in range(len(gain)):
        gain[j] *= inverse


@spliced
def add_outer(factors: FloatArray, weight: float, vector: FloatArray, last: int) -> None:
    """Add ``weight * vector vector'`` to P, where ``vector`` is zero past ``last``. Overwrites ``vector``."""
    for j in range(last, -1, -1):
        entry = vector[j]
        total = factors[j, j] + weight * entry * entry
        if weight > 0.0 and total > LEAST_VARIANCE:
            inverse = 1.0 / total
            kept = factors[j, j] * inverse
            pull = weight * entry * inverse
            factors[j, j] = total
            weight *= kept
            for i in range(j):
                # A weighted mean, which does not cancel when a state has decayed and its column of U is huge.
                old = factors[j, i]
                factors[j, i] = kept * old + pull * vector[i]
                vector[i] = zero_if_rounding(vector[i] - entry * old, vector[i])


@spliced
def diffuse(factors: FloatArray, drift: FloatArray, first: int, work: FloatArray) -> None:
    """Add an independent step of variance ``drift[j]`` to each state from ``first`` on."""
    for j in range(first, len(work)):
        total = factors[j, j] + drift[j]
        if drift[j] > 0.0 and total > LEAST_VARIANCE:
            # This is ``add_outer`` of a unit vector, for which column j is simpler than the rest.
            kept = factors[j, j] / total
            factors[j, j] = total
            for i in range(j):
                work[i] = factors[j, i]
                factors[j, i] *= kept
            add_outer(factors, drift[j] * kept, work, j - 1)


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
