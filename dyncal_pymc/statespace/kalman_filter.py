"""The Kalman filter: the likelihood of a ``LinearSystem``'s readings, with its states integrated out.

Each reading is forecast from those before it. If the forecast misses by v and has variance F, then

    log-likelihood = −½ Σ (log 2π + log F + v² / F)

Readings are taken one at a time (Durbin and Koopman, section 6.4). So no matrix is inverted, and any pattern of
missing or replicated standards is the same to the filter.

A good instrument's noise variance is 10⁻¹⁴ of the first curve's, and the update P − F K K' would then cancel every
digit. So each vague variance is held apart as a square root, a row a of ``FilterState``, and has Carlson's update.
It joins P once the readings have made it small.
"""

import math
from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import inner, kernel
from dyncal_pymc.statespace.linear_system import FilterState, LinearSystem, kernel_system
from dyncal_pymc.statespace.rows import add_row, clear_columns, clear_row, dot, move_columns, move_rows, set_row

LOG_TWO_PI = math.log(2 * math.pi)
# A vague row joins P when it would multiply no variance there by more than this.
SMALL_ENOUGH = 1e3


class Filtered(NamedTuple):
    """What the filter leaves for a pass backward. Rows of states are padded.

    Attributes:
        log_likelihood: That of all the readings.
        error, variance, gain: Each reading's v, F and K.
        moved_mean: For each step and each entry of T, the mean of the state that it takes from.
        moved_cov: That state's covariance with the states that T gives, as a row for each step and entry.
        moments: If they are kept, m + 1 rows for each step: the whole covariance after its readings, and the mean.
    """

    log_likelihood: float
    error: FloatArray
    variance: FloatArray
    gain: FloatArray
    moved_mean: FloatArray
    moved_cov: FloatArray
    moments: FloatArray


def kalman_filter(system: LinearSystem) -> Filtered:
    """Run the filter over one system of arrays."""
    [moments] = FilterState.at(system.start, 1).moments
    filtered = filter_kernel(kernel_system(system), moments, False)
    return filtered._replace(gain=filtered.gain[:, : len(system.start)])


@inner
def rows_in_use(moments: FloatArray) -> int:
    """Return how many rows of one draw's ``FilterState`` come before the vague rows that are zero."""
    rows = len(moments)
    while rows > len(moments) // 2 + 1 and dot(moments, rows - 1, moments, rows - 1) == 0.0:
        rows -= 1
    return rows


@inner
def _is_small(moments: FloatArray, row: int) -> bool:
    is_small = True
    for j in range(len(moments) // 2):
        is_small &= moments[row, j] * moments[row, j] <= SMALL_ENOUGH * moments[j, j]
    return is_small


@inner
def _join_first_vague_row(moments: FloatArray, rows: int) -> int:
    """Add it to P, move the others up, and return the number of rows then in use."""
    size = len(moments) // 2
    for j in range(size):
        add_row(moments, j, moments[size + 1, j], moments, size + 1)
    for row in range(size + 2, rows):
        set_row(moments, row - 1, 1.0, moments, row)
    clear_row(moments, rows - 1)
    return rows - 1


@inner
def predict(
    moments: FloatArray, rows: int, system: LinearSystem, t: int, columns: FloatArray, moved_cov: FloatArray, first: int
) -> int:
    """Move the state to step ``t``: its mean a becomes T a, and P becomes T P T' + Q. Return the rows then in use.

    ``columns`` and ``moved_cov`` are the ``old`` of ``move_columns`` and ``move_rows``.
    """
    size = len(moments) // 2
    fresh = min(system.fresh[t], size)
    clear_columns(moments, rows, fresh)
    for j in range(fresh):
        clear_row(moments, j)

    move_columns(moments, rows, system.transition, t, system.transition_at, 0, columns)
    move_rows(moments, system.transition, t, system.transition_at, 0, moved_cov, first)
    for row in range(size + 1, rows):
        for e in range(len(columns)):
            add_row(moved_cov, first + e, columns[e, row], moments, row)

    for j in range(size):
        moments[j, j] += system.drift[j, t]
    for e in range(len(system.drift_cov_at)):
        j = system.drift_cov_at[e, 0]
        k = system.drift_cov_at[e, 1]
        moments[j, k] += system.drift_cov[e, t]
        moments[k, j] += system.drift_cov[e, t]

    for j in range(size):
        if system.vague[j, t] > 0.0:
            if rows == len(moments):
                rows = _join_first_vague_row(moments, rows)
            moments[rows, j] = math.sqrt(system.vague[j, t])
            rows += 1
    return rows


@inner
def observe(
    moments: FloatArray, rows: int, design: FloatArray, gain: FloatArray, i: int, error: float, noise: float
) -> float:
    """Take in a reading whose row is ``design[i]``. Write its K into ``gain[i]``, which must be zero, and return F."""
    size = len(moments) // 2
    for j in range(size):
        gain[i, j] = dot(moments, j, design, i)
    variance = noise + dot(gain, i, design, i)
    precision = 1.0 / variance
    for j in range(size):
        add_row(moments, j, -gain[i, j] * precision, gain, i)

    for row in range(size + 1, rows):
        loading = dot(moments, row, design, i)
        pull = loading * precision
        precision = 1.0 / (variance + loading * loading)
        kept = math.sqrt(variance * precision)
        variance += loading * loading
        for j in range(size):
            old = moments[row, j]
            moments[row, j] = kept * (old - pull * gain[i, j])
            gain[i, j] += loading * old

    for j in range(gain.shape[1]):
        gain[i, j] *= precision
    add_row(moments, size, error, gain, i)
    return variance


@inner
def _keep_whole(moments: FloatArray, rows: int, kept: FloatArray, first: int) -> None:
    """Write the whole covariance and then the mean into ``kept``, from the row ``first`` on."""
    size = len(moments) // 2
    for j in range(size + 1):
        set_row(kept, first + j, 1.0, moments, j)
    for row in range(size + 1, rows):
        for j in range(size):
            add_row(kept, first + j, moments[row, j], moments, row)


@inner
def sum_of_logs(values: FloatArray) -> float:
    """Return Σ log(values), taking one logarithm for many. It is NaN unless all are positive."""
    total = 0.0
    product = 1.0
    for value in values:
        product *= value
        if not 1e-100 < product < 1e100:
            total += np.log(product)
            product = 1.0
    return total + math.log(product)


@kernel
def filter_kernel(system: LinearSystem, moments: FloatArray, keep: bool | np.bool_) -> Filtered:
    """Filter a ``kernel_system``, moving one draw's ``FilterState`` on to the last step."""
    count, width = system.design.shape
    size, steps = system.drift.shape
    moves = len(system.transition_at)
    error = np.empty(count)
    variance = np.empty(count)
    gain = np.zeros((count, width))
    moved_mean = np.empty((steps, moves))
    moved_cov = np.empty((steps * moves, width))
    kept = np.empty((steps * (size + 1) if keep else 0, width))
    columns = np.empty((moves, len(moments)))

    rows = rows_in_use(moments)
    squares = 0.0
    i = 0
    for t in range(steps):
        rows = predict(moments, rows, system, t, columns, moved_cov, t * moves)
        for e in range(moves):
            moved_mean[t, e] = columns[e, size]
        while i < count and system.step[i] == t:
            # Rows join only here, so an update that takes the readings one by one ends with the very same state.
            while rows > size + 1 and _is_small(moments, size + 1):
                rows = _join_first_vague_row(moments, rows)
            error[i] = system.y[i] - dot(moments, size, system.design, i)
            variance[i] = observe(moments, rows, system.design, gain, i, error[i], system.noise[i])
            squares += error[i] * error[i] / variance[i]
            i += 1
        if keep:
            _keep_whole(moments, rows, kept, t * (size + 1))
    if i < count:
        raise ValueError("Readings must be in order of step, and each step needs its drift.")

    log_likelihood = -0.5 * (count * LOG_TWO_PI + sum_of_logs(variance) + squares)
    return Filtered(log_likelihood, error, variance, gain, moved_mean, moved_cov, kept)
