"""Solving with the covariance Σ of a ``PackedSystem``'s readings, by the gains that its filter has left.

``to_forecast_errors`` and then ``from_forecast_errors`` turn any vector of readings into Σ⁻¹ times that vector. Neither
touches a matrix, so both together cost about a tenth of a gradient.
"""

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import bare_step
from dyncal_pymc.statespace.packed_filter import (
    PackedFilter,
    add_multiple,
    clear_rows,
    dot,
    mix_columns,
    transition_band,
    transposed_band,
)
from dyncal_pymc.statespace.packed_system import PackedSystem, row_place


@bare_step
def to_forecast_errors(system: PackedSystem, filtered: PackedFilter, values: FloatArray) -> None:
    """Replace readings by their forecast errors, for a first state of zero."""
    width = system.width
    rows = filtered.squares
    mean = width
    spare = 3 * width
    clear_rows(rows, 0, 5 * width)
    for t in range(len(system.factor)):
        mix_columns(rows, mean, spare, 1, width, system.table, transition_band(system, t))
        mean, spare = spare, mean
        for i in range(system.first_reading[t], system.first_reading[t + 1]):
            values[i] -= dot(system.table, row_place(system, i), rows, mean, width)
            add_multiple(rows, mean, values[i], filtered.gain, i * width, width)


@bare_step
def from_forecast_errors(system: PackedSystem, filtered: PackedFilter, values: FloatArray) -> None:
    """Replace forecast errors by Σ⁻¹ times the readings that have them. These are Durbin and Koopman's u."""
    width = system.width
    rows = filtered.squares
    r = width
    spare = 3 * width
    clear_rows(rows, 0, 5 * width)
    for t in range(len(system.factor) - 1, -1, -1):
        for i in range(np.int64(system.first_reading[t + 1]) - 1, np.int64(system.first_reading[t]) - 1, -1):
            u = values[i] / filtered.variance[i] - dot(filtered.gain, i * width, rows, r, width)
            add_multiple(rows, r, u, system.table, row_place(system, i), width)
            values[i] = u
        mix_columns(rows, r, spare, 1, width, system.table, transposed_band(system, t))
        r, spare = spare, r
