"""The walk that several instruments share, held as a part of the chain.

Given that walk the instruments are independent, so the filter takes one after another with the walk's effect taken off
their readings. Its cost then grows with their number, and not with the cube of that.

    path[m] = path[m − 1] + sd[m] · normal[m]        at each moment m when any instrument has a step

While NUTS moves, the standard ``normal`` steps stand still, so the path stretches with its sd. That suits a walk which
the readings hardly show. ``move_sds`` does the opposite, and suits one which they show well.

``draw_path`` draws the normals with every instrument's own states integrated out. If Z takes the normals to the
readings, their precision is I + Z' Σ⁻¹ Z. A draw solves that system with a perturbed right-hand side (Papandreou and
Yuille's method), by conjugate gradients.
"""

import math
from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import bare_step, inner
from dyncal_pymc.backend.separate_kernels import separate_kernel
from dyncal_pymc.backend.tape import Tape, run_forward
from dyncal_pymc.statespace.packed_filter import PackedFilter
from dyncal_pymc.statespace.packed_solver import from_forecast_errors, to_forecast_errors
from dyncal_pymc.statespace.packed_system import PackedSystem

# The solver stops at this residual, which bounds the error of the whole path in its posterior sds.
TOLERANCE = 1e-6
# Exact arithmetic would need one round for each normal at most. Rounding delays that.
MOST_ROUNDS_EACH = 100
SD_MOVES = 4
# The rows of ``SharedPath.work``.
CHANGE, RESIDUAL, DIRECTION, PRODUCT = range(4)


class SharedPath(NamedTuple):
    """Arrays by moment are flat, with each moment's ``parts`` side by side. All are empty if no walk is held.

    Attributes:
        parts: The number of shared states.
        variance: By moment, the slot of the step's variance.
        normal, sd, path: By moment.
        work: Four more rows by moment.
        place: For each reading, where its moment begins in those.
        loading, y: For each reading, the slots of its loadings on the path, and of its response.
        by_reading: Room for a number for each reading.
        entries: Those of the point that bear on nothing but the steps' variances and the prior.
        tape: The instructions that lead from those entries.
    """

    parts: int
    variance: np.ndarray
    normal: FloatArray
    sd: FloatArray
    path: FloatArray
    work: FloatArray
    place: np.ndarray
    loading: np.ndarray
    y: np.ndarray
    by_reading: FloatArray
    entries: np.ndarray
    tape: Tape


@bare_step
def _to_readings(shared: SharedPath, values: FloatArray, normal: FloatArray) -> None:
    """Write the path that has these normals, and its effect on each reading."""
    for k in range(len(normal)):
        shared.path[k] = shared.sd[k] * normal[k]
    for k in range(shared.parts, len(normal)):
        shared.path[k] += shared.path[k - shared.parts]
    for i in range(len(shared.place)):
        effect = 0.0
        for part in range(shared.parts):
            effect += values[shared.loading[i, part]] * shared.path[shared.place[i] + part]
        shared.by_reading[i] = effect


@bare_step
def _to_steps(shared: SharedPath, values: FloatArray, steps: FloatArray) -> None:
    """For each step, sum ``by_reading`` over all the readings that the step bears on, times their loadings."""
    for k in range(len(steps)):
        steps[k] = 0.0
    for i in range(len(shared.place)):
        for part in range(shared.parts):
            steps[shared.place[i] + part] += values[shared.loading[i, part]] * shared.by_reading[i]
    for k in range(len(steps) - 1, shared.parts - 1, -1):
        steps[k - shared.parts] += steps[k]


@bare_step
def follow_path(shared: SharedPath, values: FloatArray, system: PackedSystem) -> None:
    """Bring the path up to date with the tape, and take its effect off the system's readings."""
    for k in range(len(shared.sd)):
        shared.sd[k] = math.sqrt(values[shared.variance[k]])
    _to_readings(shared, values, shared.normal)
    for i in range(len(shared.y)):
        system.table[system.y_place + i] = values[shared.y[i]] - shared.by_reading[i]


@bare_step
def add_path_slopes(shared: SharedPath, values: FloatArray, adjoints: FloatArray, d_readings: FloatArray) -> None:
    """Carry the log-likelihood's derivatives in the system's readings back to the loadings and the variances."""
    for i in range(len(shared.y)):
        shared.by_reading[i] = -d_readings[i]
        for part in range(shared.parts):
            adjoints[shared.loading[i, part]] -= d_readings[i] * shared.path[shared.place[i] + part]
    in_steps = shared.work[PRODUCT]
    _to_steps(shared, values, in_steps)
    for k in range(len(in_steps)):
        if shared.sd[k] > 0.0:
            adjoints[shared.variance[k]] += in_steps[k] * shared.normal[k] / (2 * shared.sd[k])


@inner
def _dot(one: FloatArray, other: FloatArray) -> float:
    total = 0.0
    for k in range(len(one)):
        total += one[k] * other[k]
    return total


@bare_step
def _solve(shared: SharedPath, values: FloatArray, system: PackedSystem, filtered: PackedFilter) -> bool:
    """Find the ``CHANGE`` that the precision turns into the ``RESIDUAL``. Returns whether it was found."""
    change = shared.work[CHANGE]
    residual = shared.work[RESIDUAL]
    direction = shared.work[DIRECTION]
    product = shared.work[PRODUCT]
    for k in range(len(change)):
        change[k] = 0.0
        direction[k] = residual[k]
    squares = _dot(residual, residual)

    for _ in range(MOST_ROUNDS_EACH * len(change)):
        if not squares > TOLERANCE**2:
            break
        _to_readings(shared, values, direction)
        to_forecast_errors(system, filtered, shared.by_reading)
        from_forecast_errors(system, filtered, shared.by_reading)
        _to_steps(shared, values, product)
        for k in range(len(change)):
            product[k] = direction[k] + shared.sd[k] * product[k]
        length = squares / _dot(direction, product)
        for k in range(len(change)):
            change[k] += length * direction[k]
            residual[k] -= length * product[k]
        earlier = squares
        squares = _dot(residual, residual)
        for k in range(len(change)):
            direction[k] = residual[k] + squares / earlier * direction[k]
    return squares <= TOLERANCE**2


@separate_kernel
def draw_path(
    shared: SharedPath, values: FloatArray, system: PackedSystem, filtered: PackedFilter, rng: np.random.Generator
) -> None:
    """Draw the normals, once the filter has run on the present path. ``follow_path`` must come next."""
    for i in range(len(shared.by_reading)):
        shared.by_reading[i] = filtered.error[i] + math.sqrt(filtered.variance[i]) * rng.standard_normal()
    from_forecast_errors(system, filtered, shared.by_reading)
    residual = shared.work[RESIDUAL]
    _to_steps(shared, values, residual)
    for k in range(len(residual)):
        residual[k] = shared.sd[k] * residual[k] + rng.standard_normal() - shared.normal[k]
    if not _solve(shared, values, system, filtered):
        raise FloatingPointError("The shared walk could not be drawn.")
    for k in range(len(residual)):
        shared.normal[k] += shared.work[CHANGE, k]


@bare_step
def _density_of_steps(shared: SharedPath, values: FloatArray, adjoints: FloatArray, log_prior: int) -> float:
    """Of the point and the path's steps, which ``sd`` and ``normal`` still hold."""
    run_forward(shared.tape, values, adjoints)
    total = values[log_prior]
    for k in range(len(shared.sd)):
        if shared.sd[k] > 0.0:
            variance = values[shared.variance[k]]
            total -= (np.log(variance) + (shared.sd[k] * shared.normal[k]) ** 2 / variance) / 2
    return total


@separate_kernel
def move_sds(
    shared: SharedPath, values: FloatArray, adjoints: FloatArray, log_prior: int, rng: np.random.Generator
) -> None:
    """Metropolis's steps in the ``entries``, while the path stands still. ``follow_path`` must come next."""
    # The best step for the logarithm of an sd that is known from so many normals.
    step = 2.4 / math.sqrt(2 * len(shared.sd) / shared.parts)
    density = _density_of_steps(shared, values, adjoints, log_prior)
    for _ in range(SD_MOVES):
        for entry in shared.entries:
            present = values[entry]
            values[entry] += step * rng.standard_normal()
            proposed = _density_of_steps(shared, values, adjoints, log_prior)
            if proposed - density > -rng.standard_exponential():
                density = proposed
            else:
                values[entry] = present
    run_forward(shared.tape, values, adjoints)
    for k in range(len(shared.sd)):
        if shared.sd[k] > 0.0:
            shared.normal[k] *= shared.sd[k] / math.sqrt(values[shared.variance[k]])
