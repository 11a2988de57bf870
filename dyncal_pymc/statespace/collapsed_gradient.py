"""The gradient of a ``CollapsedSystem``'s log-likelihood. The formulas and letters are those of ``kalman_gradient.py``.

Each derivative is half of a square less a variance, as ½(r r' − N) is. ``add_variances`` goes back with N, and adds
the second half. ``add_squares`` goes back with r for one batch of columns, and adds the first.

A step's factor multiplies its passing variances. Both passes also add to the derivative in the log of that factor.
"""

from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.lanes import (
    LANES,
    first_lane,
    lane_sum,
    load,
    previous_lanes,
    splat,
    splat_entry,
    store,
    zero_rows,
)
from dyncal_pymc.backend.numba_kernels import inner, on_stack
from dyncal_pymc.statespace.collapsed_filter import (
    DESIGN,
    WHITENER,
    CollapsedFilter,
    columns_of_reading,
    matrix_place,
    summaries_place,
)
from dyncal_pymc.statespace.collapsed_system import ABOVE, DIAGONAL, DRIFT, PASSING, CollapsedSystem
from dyncal_pymc.statespace.packed_filter import clear_rows
from dyncal_pymc.statespace.packed_system import PackedSystem

# Places in ``CollapsedFilter.room``. N or r begins at 0.
MOVED = LANES * LANES
WEIGHED = 2 * LANES * LANES


class Slopes(NamedTuple):
    """The derivatives in a ``PackedSystem``'s table, in each reading's noise, and in the log of each step's factor."""

    table: FloatArray
    noise: FloatArray
    factor: FloatArray


@inner
def _add_to(array: FloatArray, place: int, value: float) -> None:
    array[np.uint64(place)] += value


@inner
def _add_passing(
    packed: PackedSystem, system: CollapsedSystem, filtered: CollapsedFilter, out: Slopes, t: int, k: int, slope: float
) -> None:
    """``slope`` is the derivative in part k's passing variance, with its factor."""
    place = np.uint64(system.step_place[t] + PASSING + k)
    filtered.d_table[place] += slope * packed.factor[t]
    out.factor[t] += slope * packed.factor[t] * system.table[place]


@inner
def _sandwich(parts: int, filtered: CollapsedFilter, t: int, which: int, D: FloatArray, result: FloatArray) -> None:
    """Write the lower triangle of M' D M, for one of the step's matrices."""
    for c in range(parts):
        for row in range(c, parts):
            result[row, c] = 0.0
        for k in range(parts):
            entry = 0.0
            for j in range(parts):
                entry += D[k, j] * filtered.matrices[matrix_place(parts, t, which, j, c)]
            for row in range(c, parts):
                result[row, c] += filtered.matrices[matrix_place(parts, t, which, k, row)] * entry


@inner
def _variances_over_readings(parts: int, size: int, filtered: CollapsedFilter, t: int, D: FloatArray) -> None:
    """Take N back over a step's summaries, and write D = I + K' N K."""
    room = filtered.room
    gains = filtered.gains
    Z = 2 * t * parts * LANES
    K = Z + parts * LANES
    NK = zero_rows()
    for j in range(size):
        for k in range(parts):
            share = splat_entry(gains, K + k * LANES + j) * load(room, j * LANES)
            store(NK, k * LANES, load(NK, k * LANES) + share)
    for k in range(parts):
        store(room, WEIGHED + k * LANES, load(NK, k * LANES))
        for j in range(k + 1):
            D[k, j] = D[j, k] = lane_sum(load(gains, K + j * LANES) * load(NK, k * LANES))
        D[k, k] += 1.0

    pull = zero_rows()
    for k in range(parts):
        row = splat(0.0) - load(NK, k * LANES)
        for j in range(parts):
            row = row + splat(D[k, j]) * load(gains, Z + j * LANES)
        store(pull, k * LANES, row)
    for j in range(size):
        row = load(room, j * LANES)
        for k in range(parts):
            row = row - splat_entry(room, WEIGHED + k * LANES + j) * load(gains, Z + k * LANES)
        for k in range(parts):
            row = row + splat_entry(gains, Z + k * LANES + j) * load(pull, k * LANES)
        store(room, j * LANES, row)


@inner
def _move_back(system: CollapsedSystem, t: int, room: FloatArray, source: int, target: int) -> None:
    """Write T' times some rows."""
    place = system.step_place[t]
    handed_on = splat(0.0)
    for j in range(system.size):
        row = load(room, source + j * LANES)
        store(room, target + j * LANES, handed_on + splat_entry(system.table, place + DIAGONAL + j) * row)
        handed_on = splat_entry(system.table, place + ABOVE + j) * row


@inner
def _variances_over_step(system: CollapsedSystem, filtered: CollapsedFilter, t: int) -> None:
    """Add −½ N to the derivative in Q, and −N T P to that in T. Then N becomes T' N T."""
    room = filtered.room
    d_table = filtered.d_table
    place = system.step_place[t]
    diagonal = load(system.table, place + DIAGONAL)
    above = load(system.table, place + ABOVE)
    P = t * system.size * LANES
    for j in range(system.size):
        at = j * LANES + j
        row = load(room, j * LANES)
        moved = row * diagonal + previous_lanes(row * above)
        store(room, MOVED + j * LANES, moved)
        _add_to(d_table, place + DRIFT + at, -0.5 * room[np.uint64(at)])
        if system.links[j, 1]:
            _add_to(d_table, place + DIAGONAL + j, -lane_sum(moved * load(filtered.covariances, P + j * LANES)))
        if system.links[j, 0]:
            _add_to(d_table, place + DRIFT + at + 1, -room[np.uint64(at + 1)])
            _add_to(d_table, place + ABOVE + j, -lane_sum(moved * load(filtered.covariances, P + (j + 1) * LANES)))
    _move_back(system, t, room, MOVED, 0)


@inner
def add_variances(
    parts: int,
    packed: PackedSystem,
    system: CollapsedSystem,
    filtered: CollapsedFilter,
    out: Slopes,
    first: int,
    end: int,
) -> None:
    """It comes first, and so begins the derivatives in the noise and in the factors."""
    clear_rows(filtered.room, 0, MOVED)
    D = on_stack((parts, parts))
    known = on_stack((parts, parts))
    for t in range(end - 1, first - 1, -1):
        _variances_over_readings(parts, system.size, filtered, t, D)
        _variances_over_step(system, filtered, t)
        _sandwich(parts, filtered, t, DESIGN, D, known)
        out.factor[t] = 0.0
        for k in range(parts):
            _add_passing(packed, system, filtered, out, t, k, -0.5 * known[k, k])

        # Given all the readings, the summaries' noise has the covariance I less this.
        _sandwich(parts, filtered, t, WHITENER, D, known)
        for i in range(packed.first_reading[t], packed.first_reading[t + 1]):
            variance = 0.0
            for k in range(parts):
                entry = (1.0 - known[k, k]) * filtered.loadings[np.uint64(i * parts + k)]
                for j in range(k):
                    entry -= 2 * known[k, j] * filtered.loadings[np.uint64(i * parts + j)]
                variance += entry * filtered.loadings[np.uint64(i * parts + k)]
            out.noise[i] = 0.5 * filtered.precision[i] * (filtered.precision[i] * variance - 1.0)


@inner
def _squares_over_readings(parts: int, size: int, filtered: CollapsedFilter, t: int, u: FloatArray) -> None:
    """Turn the forecast errors in ``u`` into Durbin and Koopman's u, and take r back over them."""
    room = filtered.room
    Z = 2 * t * parts * LANES
    K = Z + parts * LANES
    for j in range(size):
        for k in range(parts):
            share = splat_entry(filtered.gains, K + k * LANES + j) * load(room, j * LANES)
            store(u, k * LANES, load(u, k * LANES) - share)
    for j in range(size):
        row = load(room, j * LANES)
        for k in range(parts):
            row = row + splat_entry(filtered.gains, Z + k * LANES + j) * load(u, k * LANES)
        store(room, MOVED + j * LANES, row)


@inner
def _squares_over_step(system: CollapsedSystem, filtered: CollapsedFilter, t: int) -> None:
    """Write T' r. Add ½ r r' to the derivative in Q, and r times the smoothed earlier state to that in T."""
    room = filtered.room
    d_table = filtered.d_table
    place = system.step_place[t]
    _move_back(system, t, room, MOVED, 0)
    before = splat(0.0)
    for j in range(system.size):
        at = j * LANES + j
        r = load(room, MOVED + j * LANES)
        _add_to(d_table, place + DRIFT + at, 0.5 * lane_sum(r * r))
        if system.links[j, 0]:
            _add_to(d_table, place + DRIFT + at + 1, lane_sum(r * load(room, MOVED + (j + 1) * LANES)))
        if system.links[j, 1]:
            row = (t * system.size + j) * LANES
            smoothed = load(filtered.means, row)
            for c in range(system.size):
                smoothed = smoothed + splat_entry(filtered.covariances, row + c) * load(room, c * LANES)
            _add_to(d_table, place + DIAGONAL + j, lane_sum(r * smoothed))
            if j and system.links[j - 1, 0]:
                _add_to(d_table, place + ABOVE + j - 1, lane_sum(before * smoothed))
        before = r


@inner
def add_squares(
    parts: int,
    packed: PackedSystem,
    system: CollapsedSystem,
    filtered: CollapsedFilter,
    out: Slopes,
    first: int,
    end: int,
    batch: int,
) -> None:
    """``filter_means`` must have just run on this batch. The first batch also gives the derivatives in the readings."""
    clear_rows(filtered.room, 0, MOVED)
    for t in range(end - 1, first - 1, -1):
        place = summaries_place(parts, system, t, batch)
        u = zero_rows()
        for k in range(parts):
            store(u, k * LANES, load(filtered.summaries, place + (parts + k) * LANES))
        _squares_over_readings(parts, system.size, filtered, t, u)
        _squares_over_step(system, filtered, t)

        # The summaries without their noise.
        fitted = zero_rows()
        for k in range(parts):
            of_part = splat(0.0)
            summary = load(filtered.summaries, place + k * LANES)
            for j in range(parts):
                own = load(u, j * LANES)
                of_part = of_part + splat(filtered.matrices[matrix_place(parts, t, DESIGN, j, k)]) * own
                summary = summary - splat(filtered.matrices[matrix_place(parts, t, WHITENER, j, k)]) * own
            store(fitted, k * LANES, summary)
            _add_passing(packed, system, filtered, out, t, k, 0.5 * lane_sum(of_part * of_part))

        for i in range(packed.first_reading[t], packed.first_reading[t + 1]):
            error = columns_of_reading(packed, filtered, i, batch)
            for k in range(parts):
                error = error - splat_entry(filtered.loadings, i * parts + k) * load(fitted, k * LANES)
            error = error * splat_entry(filtered.precision, i)
            out.noise[i] += 0.5 * lane_sum(error * error)
            if batch == 0:
                out.table[np.uint64(packed.y_place + i)] = -first_lane(error)
