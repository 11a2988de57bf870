"""The gradient of a ``PackedSystem``'s log-likelihood. The formulas and letters are those of ``kalman_gradient.py``.

Here N and r are one square, as P and the mean are in ``packed_filter.py``.
"""

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.lanes import LANES, lane_sum, load, splat, splat_entry, store
from dyncal_pymc.backend.numba_kernels import inner
from dyncal_pymc.backend.separate_kernels import separate_kernel
from dyncal_pymc.statespace.packed_filter import (
    PackedFilter,
    add_multiple,
    clear_rows,
    dot,
    mix_columns,
    mix_rows,
    transposed_band,
)
from dyncal_pymc.statespace.packed_system import COVARIANCE, VARIANCE, PackedSystem, row_place


@inner
def _weigh_rows(squares: FloatArray, N: int, size: int, width: int, gain: FloatArray, K: int, NK: int) -> None:
    """Write N K. Two sums run side by side, so that neither waits for the other."""
    for c in range(0, width, LANES):
        even = splat(0.0)
        odd = splat(0.0)
        for j in range(0, size - 1, 2):
            even = even + splat_entry(gain, K + j) * load(squares, N + j * width + c)
            odd = odd + splat_entry(gain, K + j + 1) * load(squares, N + (j + 1) * width + c)
        if size % 2:
            even = even + splat_entry(gain, K + size - 1) * load(squares, N + (size - 1) * width + c)
        store(squares, NK + c, even + odd)


@inner
def _design_derivative(
    system: PackedSystem, filtered: PackedFilter, i: int, P: int, r: int, NK: int, u: float, d_table: FloatArray
) -> None:
    """Add one reading's. Then turn the square at ``P`` from that after the reading into that before it."""
    size = system.size
    width = system.width
    squares = filtered.squares
    after = filtered.after_steps
    row = row_place(system, i)
    mean = P + size * width
    for c in range(0, width, LANES):
        gain = load(filtered.gain, i * width + c)
        total = splat(u) * load(after, mean + c) - gain
        for j in range(size):
            at = P + j * width + c
            weight = splat(u) * splat_entry(squares, r + j) + splat_entry(squares, NK + j)
            total = total + weight * load(after, at)
            lost = splat_entry(filtered.gain, i * width + j) * splat(filtered.variance[i])
            store(after, at, load(after, at) + lost * gain)
        store(d_table, row + c, load(d_table, row + c) + total)
        store(after, mean + c, load(after, mean + c) - gain * splat(filtered.error[i]))


@inner
def _back_over_reading(
    system: PackedSystem, filtered: PackedFilter, t: int, i: int, N: int, d_table: FloatArray, d_noise: FloatArray
) -> None:
    size = system.size
    width = system.width
    squares = filtered.squares
    table = system.table
    z = row_place(system, i)
    K = i * width
    r = N + size * width
    NK = len(squares) - width

    _weigh_rows(squares, N, size, width, filtered.gain, K, NK)
    inverse = 1.0 / filtered.variance[i]
    u = filtered.error[i] * inverse - dot(filtered.gain, K, squares, r, width)
    D = inverse + dot(filtered.gain, K, squares, NK, width)
    d_table[np.uint64(system.y_place + i)] = -u
    d_noise[i] = 0.5 * (u * u - D)
    if system.for_design:
        _design_derivative(system, filtered, i, t * (size + 1) * width, r, NK, u, d_table)

    add_multiple(squares, r, u, table, z, width)
    for c in range(0, width, LANES):
        some = load(table, z + c)
        pull = splat(D) * some - load(squares, NK + c)
        for j in range(size):
            at = N + j * width + c
            partly = load(squares, at) - splat_entry(squares, NK + j) * some
            store(squares, at, partly + splat_entry(table, z + j) * pull)


@inner
def _drift_derivatives(system: PackedSystem, t: int, squares: FloatArray, N: int, d_table: FloatArray) -> float:
    """Returns the derivative in the log of the step's factor."""
    width = system.width
    in_factor = 0.0
    r = N + system.size * width
    variances = system.step_place[t] + VARIANCE * width
    covariances = system.step_place[t] + COVARIANCE * width
    for j in range(system.size):
        at = N + j * width + j
        own = squares[np.uint64(r + j)]
        slope = 0.5 * (own * own - squares[np.uint64(at)])
        if system.scaled[j]:
            slope *= system.factor[t]
            in_factor += slope * system.table[np.uint64(variances + j)]
        d_table[np.uint64(variances + j)] += slope
        d_table[np.uint64(covariances + j)] += own * squares[np.uint64(r + j + 1)] - squares[np.uint64(at + 1)]
    return in_factor


@inner
def _transition_derivatives(
    system: PackedSystem, filtered: PackedFilter, t: int, N: int, NT: int, d_table: FloatArray
) -> None:
    """The last row of the square at ``NT`` is r'T."""
    width = system.width
    squares = filtered.squares
    last = system.size * width
    for k in range(system.first_move[t], system.first_move[t + 1]):
        i = system.moves[k, 0]
        kept = k * (width + LANES)
        own = squares[np.uint64(N + last + i)]
        total = splat(0.0)
        for c in range(0, width, LANES):
            row = splat(own) * load(squares, NT + last + c) - load(squares, NT + i * width + c)
            total = total + row * load(filtered.before_moves, kept + c)
        slope = own * filtered.before_moves[np.uint64(kept + width)] + lane_sum(total)
        d_table[np.uint64(system.step_place[t] + system.moves[k, 2] * width + i)] += slope


@separate_kernel
def packed_gradient(system: PackedSystem, filtered: PackedFilter, d_table: FloatArray, d_noise: FloatArray) -> None:
    """Write the derivatives in the table's sampled entries and in the noise. It uses up the ``packed_filter``."""
    size = system.size
    width = system.width
    squares = filtered.squares
    N = width
    NT = N + (size + 1) * width
    clear_rows(squares, 0, len(squares))
    clear_rows(d_table, 0, system.y_place)

    for t in range(len(system.factor) - 1, -1, -1):
        for i in range(np.int64(system.first_reading[t + 1]) - 1, np.int64(system.first_reading[t]) - 1, -1):
            _back_over_reading(system, filtered, t, i, N, d_table, d_noise)
        filtered.factor_slope[t] = _drift_derivatives(system, t, squares, N, d_table)
        band = transposed_band(system, t)
        mix_columns(squares, N, NT, size + 1, width, system.table, band)
        _transition_derivatives(system, filtered, t, N, NT, d_table)
        mix_rows(squares, NT, N, size, width, system.table, band)
