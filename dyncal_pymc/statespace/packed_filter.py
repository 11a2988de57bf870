"""The Kalman filter of a ``PackedSystem``, on the covariance P itself, a whole row at a time.

That suits SIMD better than the factors of ``ud_factors.py``. But the update P − F K K' loses as many digits as
P has beyond the noise. So a step at which too many would go, as at the first run of a good instrument or after a break,
is taken with the factors.

A *square* is m padded rows of P, and then the state's mean as one more row. All squares lie in one flat array.
"""

from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.lanes import LANES, lane_sum, load, splat, splat_entry, store
from dyncal_pymc.backend.numba_kernels import bare_step, inner
from dyncal_pymc.backend.separate_kernels import separate_kernel
from dyncal_pymc.statespace.kalman_filter import log_likelihood_of
from dyncal_pymc.statespace.packed_system import (
    ABOVE,
    BELOW,
    COVARIANCE,
    DIAGONAL,
    PackedSystem,
    aligned,
    row_place,
    step_variance,
)
from dyncal_pymc.statespace.transition import factor_drift, predict
from dyncal_pymc.statespace.ud_factors import expand, observe

# The most that P may exceed the noise by. Nine digits are then left.
MOST_CANCELLATION = 1e7
SQUARES = 3


class PackedFilter(NamedTuple):
    """What the forward pass leaves for a backward one, and room for both to work in.

    Attributes:
        error, variance, gain: Each reading's forecast error, its variance, and its padded Kalman gain.
        before_moves: For each of the system's ``moves``, the row of P and the entry of the mean that it multiplied.
        after_steps: Each step's square after its readings, if the design's derivative is wanted.
        factor_slope: The backward pass leaves here the derivative in the log of each step's factor.
        squares: A row, three squares, and two more rows.
        least_noise: By kind of row.
        sharpness: For each state, the most that any reading says of it, as a precision.
        factored: Room for a step that is taken with factors: the factors themselves, and three more matrices.
    """

    error: FloatArray
    variance: FloatArray
    gain: FloatArray
    before_moves: FloatArray
    after_steps: FloatArray
    factor_slope: FloatArray
    squares: FloatArray
    least_noise: FloatArray
    sharpness: FloatArray
    factored: FloatArray

    @classmethod
    def for_system(cls, system: PackedSystem) -> "PackedFilter":
        count = len(system.noise)
        square = (system.size + 1) * system.width
        return cls(
            error=np.zeros(count),
            variance=np.zeros(count),
            gain=aligned(np.zeros(count * system.width)),
            before_moves=aligned(np.zeros(len(system.moves) * (system.width + LANES))),
            after_steps=aligned(np.zeros(len(system.factor) * square if system.for_design else 0)),
            factor_slope=np.zeros(len(system.factor)),
            squares=aligned(np.zeros(SQUARES * square + 3 * system.width)),
            least_noise=np.zeros(len(system.first_column) - 1),
            sharpness=np.zeros(system.size),
            factored=np.zeros((4, system.size + 2, max(system.size, 3))),
        )


@inner
def clear_rows(target: FloatArray, place: int, length: int) -> None:
    for c in range(0, length, LANES):
        store(target, place + c, splat(0.0))


@inner
def copy_rows(source: FloatArray, first: int, target: FloatArray, place: int, length: int) -> None:
    for c in range(0, length, LANES):
        store(target, place + c, load(source, first + c))


@inner
def dot(one: FloatArray, first: int, other: FloatArray, place: int, width: int) -> float:
    """Of two padded rows."""
    total = load(one, first) * load(other, place)
    for c in range(LANES, width, LANES):
        total = total + load(one, first + c) * load(other, place + c)
    return lane_sum(total)


@inner
def add_multiple(target: FloatArray, place: int, weight: float, source: FloatArray, first: int, width: int) -> None:
    """Add a multiple of one padded row to another."""
    for c in range(0, width, LANES):
        store(target, place + c, load(target, place + c) + splat(weight) * load(source, first + c))


@inner
def mix_columns(
    squares: FloatArray, old: int, new: int, rows: int, width: int, table: FloatArray, band: tuple[int, int, int]
) -> None:
    """Each entry of each row becomes a sum of itself and its two neighbours. ``band`` has their weights' places."""
    for c in range(0, width, LANES):
        of_left = load(table, band[0] + c)
        of_own = load(table, band[1] + c)
        of_right = load(table, band[2] + c)
        for j in range(rows):
            at = old + j * width + c
            mixed = of_own * load(squares, at) + of_right * load(squares, at + 1) + of_left * load(squares, at - 1)
            store(squares, new + j * width + c, mixed)


@inner
def mix_rows(
    squares: FloatArray, old: int, new: int, size: int, width: int, table: FloatArray, band: tuple[int, int, int]
) -> None:
    """The same for each of a square's rows and its two neighbours. The last row, the mean, is only copied."""
    for c in range(0, width, LANES):
        before = splat(0.0)
        own = load(squares, old + c)
        for j in range(size):
            after = load(squares, old + (j + 1) * width + c)
            mixed = splat_entry(table, band[1] + j) * own + splat_entry(table, band[2] + j) * after
            store(squares, new + j * width + c, mixed + splat_entry(table, band[0] + j) * before)
            before = own
            own = after
        store(squares, new + size * width + c, own)


@inner
def transition_band(system: PackedSystem, t: int) -> tuple[int, int, int]:
    """The ``band`` that multiplies by T."""
    place = system.step_place[t]
    return place + BELOW * system.width, place + DIAGONAL * system.width, place + ABOVE * system.width


@inner
def transposed_band(system: PackedSystem, t: int) -> tuple[int, int, int]:
    """The ``band`` that multiplies by T'. It reads one entry into the row of zeros from each side."""
    below, diagonal, above = transition_band(system, t)
    return above - 1, diagonal, below + 1


@inner
def _find_sharpness(system: PackedSystem, out: PackedFilter) -> None:
    for kind in range(len(out.least_noise)):
        out.least_noise[kind] = np.inf
    for i in range(len(system.noise)):
        kind = system.row_kind[i]
        if system.noise[i] < out.least_noise[kind]:
            out.least_noise[kind] = system.noise[i]
    for j in range(system.size):
        out.sharpness[j] = 0.0
    for kind in range(len(out.least_noise)):
        precision = 1.0 / out.least_noise[kind]
        for k in range(system.first_column[kind], system.first_column[kind + 1]):
            j = system.columns[k]
            loading = system.table[system.rows_place + kind * system.width + j]
            out.sharpness[j] = max(out.sharpness[j], loading * loading * precision)


@inner
def _keep_before_moves(system: PackedSystem, t: int, squares: FloatArray, square: int, kept: FloatArray) -> None:
    width = system.width
    for k in range(system.first_move[t], system.first_move[t + 1]):
        column = system.moves[k, 1]
        place = k * (width + LANES)
        copy_rows(squares, square + column * width, kept, place, width)
        kept[np.uint64(place + width)] = squares[np.uint64(square + system.size * width + column)]


@inner
def _add_drift(system: PackedSystem, t: int, squares: FloatArray, square: int, sharpness: FloatArray) -> float:
    """Add Q to P. Returns how far P then exceeds the noise."""
    width = system.width
    covariances = system.step_place[t] + COVARIANCE * width
    excess = 0.0
    for j in range(system.size):
        at = square + j * width + j
        variance = squares[np.uint64(at)] + step_variance(system, t, j)
        squares[np.uint64(at)] = variance
        excess += variance * sharpness[j]
        covariance = system.table[np.uint64(covariances + j)]
        if covariance != 0.0:
            squares[np.uint64(at + 1)] += covariance
            squares[np.uint64(at + width)] += covariance
    return excess


@inner
def _take_reading(system: PackedSystem, i: int, square: int, out: PackedFilter) -> None:
    squares = out.squares
    table = system.table
    width = system.width
    kind = system.row_kind[i]
    row = row_place(system, i)
    mean = square + system.size * width
    # P z, the covariance of the state with the reading.
    shared = len(squares) - width
    for c in range(0, width, LANES):
        total = splat(0.0)
        for k in range(system.first_column[kind], system.first_column[kind + 1]):
            j = system.columns[k]
            total = total + splat_entry(table, row + j) * load(squares, square + j * width + c)
        store(squares, shared + c, total)

    error = table[np.uint64(system.y_place + i)] - dot(table, row, squares, mean, width)
    variance = system.noise[i] + dot(table, row, squares, shared, width)
    inverse = splat(1.0 / variance)
    for c in range(0, width, LANES):
        some = load(squares, shared + c)
        gain = some * inverse
        store(out.gain, i * width + c, gain)
        store(squares, mean + c, load(squares, mean + c) + gain * splat(error))
        for j in range(system.size):
            at = square + j * width + c
            # In this order P stays exactly symmetric. Nothing would ever damp a part that was not.
            store(squares, at, load(squares, at) - (splat_entry(squares, shared + j) * some) * inverse)
    out.error[i] = error
    out.variance[i] = variance


@bare_step
def _step_with_factors(system: PackedSystem, t: int, square: int, has_factors: bool, out: PackedFilter) -> float:
    """Take a step and its readings, from the factors that the last step left or else from the square.

    It writes both, and returns how far P still exceeds the noise.
    """
    size = system.size
    width = system.width
    squares = out.squares
    table = system.table
    factors = out.factored[0, :size, :size]
    matrix = out.factored[1, :size, :size]
    work = out.factored[2, :, :size]
    band = out.factored[3, :size, :3]
    drift = out.factored[3, size, :size]
    mean = squares[square + size * width : square + size * width + size]
    if not has_factors:
        for j in range(size):
            drift[j] = squares[square + j * width + j]
            for k in range(j + 1, size):
                matrix[j, k - j - 1] = squares[square + j * width + k]
        factor_drift(drift, matrix, factors)

    place = system.step_place[t]
    for j in range(size):
        drift[j] = step_variance(system, t, j)
        matrix[j, 0] = table[place + COVARIANCE * width + j]
        band[j, 0] = table[place + BELOW * width + j]
        band[j, 1] = table[place + DIAGONAL * width + j]
        band[j, 2] = table[place + ABOVE * width + j]
    predict(mean, factors, band, drift, matrix[:, :1], work)

    for i in range(system.first_reading[t], system.first_reading[t + 1]):
        row = row_place(system, i)
        # An earlier system's gain may have left NaN in the padding.
        store(out.gain, (i + 1) * width - LANES, splat(0.0))
        gain = out.gain[i * width : i * width + size]
        out.error[i] = table[system.y_place + i] - dot(table, row, squares, square + size * width, width)
        out.variance[i] = observe(factors, table[row : row + size], system.noise[i], False, gain)
        for j in range(size):
            mean[j] += gain[j] * out.error[i]

    expand(factors, matrix)
    excess = 0.0
    for j in range(size):
        excess += matrix[j, j] * out.sharpness[j]
        for k in range(size):
            squares[square + j * width + k] = matrix[j, k]
    return excess


@separate_kernel
def packed_filter(system: PackedSystem, out: PackedFilter) -> float:
    """Fill in ``out``, and return the log-likelihood. That is NaN if P has ceased to be a covariance."""
    size = system.size
    width = system.width
    squares = out.squares
    length = (size + 1) * width
    square = width
    spare = square + length
    halfway = spare + length
    clear_rows(squares, 0, len(squares))
    copy_rows(system.start, 0, squares, square + size * width, width)
    _find_sharpness(system, out)

    has_factors = False
    for t in range(len(system.factor)):
        _keep_before_moves(system, t, squares, square, out.before_moves)
        needs_factors = has_factors
        if not has_factors:
            band = transition_band(system, t)
            mix_columns(squares, square, halfway, size + 1, width, system.table, band)
            mix_rows(squares, halfway, spare, size, width, system.table, band)
            needs_factors = _add_drift(system, t, squares, spare, out.sharpness) > MOST_CANCELLATION
        if needs_factors:
            has_factors = _step_with_factors(system, t, square, has_factors, out) > MOST_CANCELLATION
        else:
            square, spare = spare, square
            for i in range(system.first_reading[t], system.first_reading[t + 1]):
                _take_reading(system, i, square, out)
        if system.for_design:
            copy_rows(squares, square, out.after_steps, t * length, length)

    scaled_squares = 0.0
    faults = 0
    for i in range(len(out.error)):
        scaled_squares += out.error[i] * out.error[i] / out.variance[i]
        faults += out.variance[i] < system.noise[i] / 2
    return np.nan if faults else log_likelihood_of(scaled_squares, out.variance)
