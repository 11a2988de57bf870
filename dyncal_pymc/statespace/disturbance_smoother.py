"""A draw of every disturbance given the readings: each reading's noise, and what each state gained at each step.

The method is Durbin and Koopman's (section 4.9). Disturbances are drawn from their prior, and then moved by the
smoother's estimate from the real readings less that from the readings which they would have made. The filter's gains
serve both, so no matrix is touched.
"""

import math

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import inner
from dyncal_pymc.backend.separate_kernels import separate_kernel
from dyncal_pymc.statespace.packed_filter import (
    PackedFilter,
    add_multiple,
    clear_rows,
    dot,
    mix_columns,
    transition_band,
    transposed_band,
)
from dyncal_pymc.statespace.packed_system import COVARIANCE, PackedSystem, row_place, step_variance


@inner
def _draw_step(system: PackedSystem, t: int, rng: np.random.Generator, gains: FloatArray) -> None:
    """From N(0, Q), each state given the one before it."""
    covariances = system.step_place[t] + COVARIANCE * system.width
    shared = 0.0
    normal = 0.0
    for j in range(system.size):
        gain = shared * normal
        own = step_variance(system, t, j) - shared * shared
        shared = 0.0
        if own > 0.0:
            sd = math.sqrt(own)
            normal = rng.standard_normal()
            gain += sd * normal
            covariance = system.table[np.uint64(covariances + j)]
            if covariance != 0.0:
                shared = covariance / sd
        gains[np.uint64(t * system.width + j)] = gain


@separate_kernel
def draw_disturbances(
    system: PackedSystem, filtered: PackedFilter, rng: np.random.Generator, errors: FloatArray, gains: FloatArray
) -> None:
    """Write each reading's noise, and each step's gains as a padded row. It uses up the ``packed_filter``.

    A gain is right only for a state whose steps are not correlated with another's.
    """
    width = system.width
    table = system.table
    rows = filtered.squares
    # The simulated state less its own filtered mean; and on the way back, r.
    vector = width
    spare = 3 * width
    clear_rows(rows, 0, 5 * width)

    for t in range(len(system.factor)):
        mix_columns(rows, vector, spare, 1, width, table, transition_band(system, t))
        vector, spare = spare, vector
        _draw_step(system, t, rng, gains)
        add_multiple(rows, vector, 1.0, gains, t * width, width)
        for i in range(system.first_reading[t], system.first_reading[t + 1]):
            errors[i] = math.sqrt(system.noise[i]) * rng.standard_normal()
            miss = errors[i] + dot(table, row_place(system, i), rows, vector, width)
            add_multiple(rows, vector, -miss, filtered.gain, i * width, width)
            filtered.error[i] -= miss

    clear_rows(rows, vector, width)
    for t in range(len(system.factor) - 1, -1, -1):
        for i in range(np.int64(system.first_reading[t + 1]) - 1, np.int64(system.first_reading[t]) - 1, -1):
            u = filtered.error[i] / filtered.variance[i] - dot(filtered.gain, i * width, rows, vector, width)
            add_multiple(rows, vector, u, table, row_place(system, i), width)
            errors[i] += system.noise[i] * u
        for j in range(system.size):
            gains[np.uint64(t * width + j)] += step_variance(system, t, j) * rows[np.uint64(vector + j)]
        mix_columns(rows, vector, spare, 1, width, table, transposed_band(system, t))
        vector, spare = spare, vector
