"""The Kalman filter of a ``CollapsedSystem``, which takes a whole step's readings at once.

With p parts, a step's readings say no more of the states than p *summaries* do (Jungbacker and Koopman). If the
readings' information about the parts is Σ d d' / noise = L L', then

    summaries = Σ (L⁻¹ d) y / noise = L' parts + N(0, I)

Their forecast has the covariance I + L' S L = J J', where S is that of the parts. Multiplied by J⁻¹, they are p
readings with the design E = J⁻¹ L', whose forecast errors are independent and of variance one.

The covariances do not depend on y, so ``filter_covariances`` finds them once. ``filter_means`` then filters eight
*columns* of readings side by side: y, and each regressor as if it were y (de Jong's augmented filter).

A *row* is ``LANES`` numbers. ``parts`` is a constant in each compiled kernel, so the loops over it are unrolled.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.lanes import LANES, Lanes, lane_sum, load, next_lanes, splat, splat_entry, store, zero_rows
from dyncal_pymc.backend.numba_kernels import inner, on_stack
from dyncal_pymc.statespace.collapsed_system import ABOVE, DIAGONAL, DRIFT, PASSING, CollapsedSystem
from dyncal_pymc.statespace.packed_filter import MOST_CANCELLATION, clear_rows
from dyncal_pymc.statespace.packed_system import PackedSystem, aligned

# A pivot below this share of its diagonal is rounding: the step has too few levels to show that part.
LEAST_PIVOT = 1e-14
# The matrices of a step.
DESIGN, WHITENER = range(2)


class CollapsedFilter(NamedTuple):
    """What the forward passes leave, and room to work in. A *batch* is ``LANES`` columns.

    Attributes:
        precision: Each reading's, which is one over its noise.
        loadings: Each reading's L⁻¹ d, end to end.
        determinant: Each step's, of J J'.
        matrices: Each step's E and then J⁻¹.
        gains: For each step, a row of E B for each part, and then a row of the gain K for each.
        covariances, means: The rows of P and of the states' means before each step, and after the last.
        summaries: For each batch and step, a row for each summary and then for each forecast error.
        columns: For each kind of design row, its columns without y.
        units: The rows that y is multiplied by to join them: a 1 in the first column, and zeros.
        room: For a backward pass, N or r.
        d_table: The derivatives in the collapsed table.
    """

    precision: FloatArray
    loadings: FloatArray
    determinant: FloatArray
    matrices: FloatArray
    gains: FloatArray
    covariances: FloatArray
    means: FloatArray
    summaries: FloatArray
    columns: FloatArray
    units: FloatArray
    room: FloatArray
    d_table: FloatArray

    @classmethod
    def for_system(cls, system: CollapsedSystem, readings: int) -> Self:
        steps = len(system.step_place)
        kinds, terms = system.regressors.shape
        width = LANES * (terms // LANES + 1)
        # A step reads one row beyond its last state.
        states = ((steps + 1) * system.size + 1) * LANES
        return cls(
            precision=np.zeros(readings if system.parts else 0),
            loadings=np.zeros(readings * system.parts),
            determinant=np.ones(steps),
            matrices=np.zeros(steps * 2 * system.parts**2),
            gains=aligned(np.zeros(steps * 2 * system.parts * LANES)),
            covariances=aligned(np.zeros(states)),
            means=aligned(np.zeros(states)),
            summaries=aligned(np.zeros(steps * 2 * system.parts * width)),
            columns=aligned(np.zeros(kinds * width)),
            units=aligned(np.eye(1, width).ravel()),
            room=aligned(np.zeros(3 * LANES * LANES)),
            d_table=np.zeros(len(system.table)),
        )


@inner
def matrix_place(parts: int, t: int, which: int, row: int, column: int) -> np.uint64:
    """Of an entry in ``matrices``."""
    return np.uint64(((2 * t + which) * parts + row) * parts + column)


@inner
def summaries_place(parts: int, system: CollapsedSystem, t: int, batch: int) -> int:
    return (batch * len(system.step_place) + t) * 2 * parts * LANES


@inner
def _factor(parts: int, matrix: FloatArray, inverse: FloatArray) -> None:
    """Replace a lower triangle by its Cholesky factor, and write that factor's inverse. A lost pivot gives zeros."""
    for k in range(parts):
        pivot = matrix[k, k]
        for j in range(k):
            pivot -= matrix[k, j] * matrix[k, j]
        root = math.sqrt(pivot) if pivot > LEAST_PIVOT * matrix[k, k] else 0.0
        scale = 1.0 / root if root > 0.0 else 0.0
        matrix[k, k] = root
        inverse[k, k] = scale
        for below in range(k + 1, parts):
            entry = matrix[below, k]
            for j in range(k):
                entry -= matrix[below, j] * matrix[k, j]
            matrix[below, k] = entry * scale
        for c in range(k):
            entry = 0.0
            for j in range(c, k):
                entry -= matrix[k, j] * inverse[j, c]
            inverse[k, c] = entry * scale


@inner
def _summarise(
    parts: int, packed: PackedSystem, system: CollapsedSystem, out: CollapsedFilter, t: int, L: FloatArray
) -> None:
    """Write L and the readings' loadings."""
    for k in range(parts):
        for j in range(parts):
            L[k, j] = 0.0
    readings = range(packed.first_reading[t], packed.first_reading[t + 1])
    for i in readings:
        kind = packed.row_kind[i]
        for k in range(parts):
            for j in range(k + 1):
                L[k, j] += out.precision[i] * system.design[kind, k] * system.design[kind, j]
    inverse = on_stack((parts, parts))
    _factor(parts, L, inverse)
    for i in readings:
        kind = packed.row_kind[i]
        for k in range(parts):
            loading = 0.0
            for j in range(k + 1):
                loading += inverse[k, j] * system.design[kind, j]
            out.loadings[np.uint64(i * parts + k)] = loading


@inner
def moved_row(system: CollapsedSystem, t: int, rows: FloatArray, j: int) -> Lanes:
    """Row j of T times the ``rows`` from before step t."""
    place = system.step_place[t]
    at = (t * system.size + j) * LANES
    moved = splat_entry(system.table, place + DIAGONAL + j) * load(rows, at)
    if system.links[j, 0]:
        moved = moved + splat_entry(system.table, place + ABOVE + j) * load(rows, at + LANES)
    return moved


@inner
def _predict(parts: int, system: CollapsedSystem, out: CollapsedFilter, t: int, seen: FloatArray) -> None:
    """Write T P T' + Q, and add B times that to ``seen``."""
    place = system.step_place[t]
    diagonal = load(system.table, place + DIAGONAL)
    above = load(system.table, place + ABOVE)
    for j in range(system.size):
        row = moved_row(system, t, out.covariances, j)
        row = load(system.table, place + DRIFT + j * LANES) + row * diagonal + next_lanes(row) * above
        store(out.covariances, ((t + 1) * system.size + j) * LANES, row)
        for k in range(parts):
            store(seen, k * LANES, load(seen, k * LANES) + splat_entry(system.sees, k * LANES + j) * row)


@inner
def _whiten(parts: int, out: CollapsedFilter, t: int, L: FloatArray, S: FloatArray, E: FloatArray) -> float:
    """Write E, J⁻¹ and the determinant. Returns how far the summaries' forecast variance exceeds their noise."""
    SL = on_stack((parts, parts))
    for k in range(parts):
        for c in range(parts):
            SL[k, c] = 0.0
            for j in range(c, parts):
                SL[k, c] += S[k, j] * L[j, c]
    J = on_stack((parts, parts))
    excess = 0.0
    for k in range(parts):
        for c in range(k + 1):
            J[k, c] = 1.0 if c == k else 0.0
            for j in range(k, parts):
                J[k, c] += L[j, k] * SL[j, c]
        excess += J[k, k]

    inverse = on_stack((parts, parts))
    _factor(parts, J, inverse)
    determinant = 1.0
    for k in range(parts):
        determinant *= J[k, k] * J[k, k]
        for c in range(parts):
            E[k, c] = 0.0
            for j in range(min(k, c) + 1):
                E[k, c] += inverse[k, j] * L[c, j]
            out.matrices[matrix_place(parts, t, DESIGN, k, c)] = E[k, c]
            out.matrices[matrix_place(parts, t, WHITENER, k, c)] = inverse[k, c] if c <= k else 0.0
    out.determinant[t] = determinant
    return excess


@inner
def _update(parts: int, system: CollapsedSystem, out: CollapsedFilter, t: int, E: FloatArray, seen: FloatArray) -> None:
    """Write the gains, and take K K' from P."""
    Z = 2 * t * parts * LANES
    K = Z + parts * LANES
    for k in range(parts):
        design = splat(0.0)
        gain = splat(0.0)
        for j in range(parts):
            design = design + splat(E[k, j]) * load(system.sees, j * LANES)
            gain = gain + splat(E[k, j]) * load(seen, j * LANES)
        store(out.gains, Z + k * LANES, design)
        store(out.gains, K + k * LANES, gain)
    for j in range(system.size):
        at = ((t + 1) * system.size + j) * LANES
        row = load(out.covariances, at)
        for k in range(parts):
            row = row - splat_entry(out.gains, K + k * LANES + j) * load(out.gains, K + k * LANES)
        store(out.covariances, at, row)


@inner
def filter_covariances(
    parts: int, packed: PackedSystem, system: CollapsedSystem, out: CollapsedFilter, first: int, end: int
) -> bool:
    """For the steps of one stretch. It gives up, and returns False, where too many digits would be lost."""
    clear_rows(out.covariances, first * system.size * LANES, system.size * LANES)
    L = on_stack((parts, parts))
    S = on_stack((parts, parts))
    E = on_stack((parts, parts))
    for t in range(first, end):
        _summarise(parts, packed, system, out, t, L)
        seen = zero_rows()
        _predict(parts, system, out, t, seen)
        for k in range(parts):
            for j in range(k + 1):
                S[k, j] = S[j, k] = lane_sum(load(seen, k * LANES) * load(system.sees, j * LANES))
            S[k, k] += packed.factor[t] * system.table[np.uint64(system.step_place[t] + PASSING + k)]
        if not _whiten(parts, out, t, L, S, E) < MOST_CANCELLATION:
            return False
        _update(parts, system, out, t, E, seen)
    return True


@inner
def columns_of_reading(packed: PackedSystem, out: CollapsedFilter, i: int, batch: int) -> Lanes:
    without_y = load(out.columns, packed.row_kind[i] * len(out.units) + batch * LANES)
    return without_y + splat_entry(packed.table, packed.y_place + i) * load(out.units, batch * LANES)


@inner
def filter_means(
    parts: int, packed: PackedSystem, system: CollapsedSystem, out: CollapsedFilter, first: int, end: int, batch: int
) -> None:
    """Write one batch's summaries, forecast errors and means."""
    clear_rows(out.means, first * system.size * LANES, system.size * LANES)
    for t in range(first, end):
        summaries = zero_rows()
        for i in range(packed.first_reading[t], packed.first_reading[t + 1]):
            weighted = splat_entry(out.precision, i) * columns_of_reading(packed, out, i, batch)
            for k in range(parts):
                share = splat_entry(out.loadings, i * parts + k) * weighted
                store(summaries, k * LANES, load(summaries, k * LANES) + share)

        errors = zero_rows()
        for k in range(parts):
            for j in range(k + 1):
                weight = splat(out.matrices[matrix_place(parts, t, WHITENER, k, j)])
                store(errors, k * LANES, load(errors, k * LANES) + weight * load(summaries, j * LANES))
        Z = 2 * t * parts * LANES
        K = Z + parts * LANES
        means = (t + 1) * system.size * LANES
        for j in range(system.size):
            mean = moved_row(system, t, out.means, j)
            store(out.means, means + j * LANES, mean)
            for k in range(parts):
                store(errors, k * LANES, load(errors, k * LANES) - splat_entry(out.gains, Z + k * LANES + j) * mean)
        for j in range(system.size):
            mean = load(out.means, means + j * LANES)
            for k in range(parts):
                mean = mean + splat_entry(out.gains, K + k * LANES + j) * load(errors, k * LANES)
            store(out.means, means + j * LANES, mean)

        place = summaries_place(parts, system, t, batch)
        for k in range(parts):
            store(out.summaries, place + k * LANES, load(summaries, k * LANES))
            store(out.summaries, place + (parts + k) * LANES, load(errors, k * LANES))
