"""Draws of the states' path: at the steps given the readings, and then at any times around them.

The method is forward filtering and backward sampling (Carter and Kohn; Frühwirth-Schnatter). The last state is drawn
from the filter. Each earlier one is drawn from its own filtered distribution, with the state after it as one more
set of readings: ``state[t+1] = T state[t] + N(0, Q)``.

The functions take standard normals and overwrite them with draws. So each is a plain linear map, which the
tests compare with dense algebra exactly.
"""

import math

import numpy as np

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.backend.numba_kernels import borrowed, inner, kernel
from dyncal_pymc.statespace.kalman_filter import Filtered, copy_state, filter_kernel
from dyncal_pymc.statespace.linear_system import FilterState, LinearSystem, kernel_systems, system_of_draw
from dyncal_pymc.statespace.transition import band_columns, factor_drift, moved_rows, multiply
from dyncal_pymc.statespace.ud_factors import add_draw, observe, observe_state, zero_if_rounding


def draw_states(systems: LinearSystem, state: FilterState, smooth: bool, paths: FloatArray) -> None:
    """Turn the standard normals in ``paths``, shaped (draw, step, state), into a path for each draw's system.

    Each filter starts from ``state``, which it moves on to the last reading. Without ``smooth``, each step is drawn
    by itself, given the readings up to it.
    """
    systems = kernel_systems(systems, len(paths))
    if paths.shape[1:] != systems.drift.shape[1:] or state.mean.shape != (len(paths), paths.shape[2]):
        raise ValueError("paths must be shaped (draw, step, state), and the filters (draw, state).")
    draw_states_kernel(systems, state, smooth, paths)


@inner
def _as_readings(
    following: FloatArray, band: FloatArray, drift: FloatArray, rows: FloatArray, values: FloatArray, noise: FloatArray
) -> None:
    """Write the first entries of the ``following`` state as readings of this one: rows of T, with drift as noise."""
    for j in range(len(rows)):
        values[j] = following[j]
        noise[j] = drift[j]
        for c in range(len(following)):
            rows[j, c] = 0.0
        if j < len(band):
            first, stop, shift = band_columns(band, j)
            for c in range(first, stop):
                rows[j, c] = band[j, c + shift]
        else:
            rows[j, j] = 1.0


@inner
def _decorrelate(cov: FloatArray, rows: FloatArray, values: FloatArray, noise: FloatArray, factors: FloatArray) -> None:
    """With Q = U D U', multiply the readings by the inverse of U. Their noises are then independent, of variance D."""
    factor_drift(noise, cov, factors)
    for j in range(len(cov) - 1, -1, -1):
        noise[j] = factors[j, j]
        for i in range(max(j - cov.shape[1], 0), j):
            values[i] -= factors[j, i] * values[j]
            for c in range(len(values)):
                rows[i, c] = zero_if_rounding(rows[i, c] - factors[j, i] * rows[j, c], rows[i, c])


@inner
def _condition(
    mean: FloatArray, factors: FloatArray, row: FloatArray, value: float, noise: float, gain: FloatArray
) -> None:
    """Take in one reading, unless its row is zero, as that of a forgotten state is."""
    error = value
    informative = False
    for k in range(len(mean)):
        error -= row[k] * mean[k]
        informative |= row[k] != 0.0
    if informative:
        observe(factors, row, noise, noise == 0.0, gain)
        for k in range(len(mean)):
            mean[k] += gain[k] * error


@inner
def _condition_on_following(
    mean: FloatArray,
    factors: FloatArray,
    following: FloatArray,
    band: FloatArray,
    drift: FloatArray,
    cov: FloatArray,
    room: FloatArray,
) -> None:
    """Take in the ``following`` state. ``band``, ``drift`` and ``cov`` are those of the step that leads to it."""
    size = len(mean)
    gain = room[2 * size]
    moved, only_forgets = moved_rows(band)
    first_walk = max(moved, len(cov))
    # A forgotten state says nothing of the one before it, unless its drift is correlated with another's.
    if len(cov) or not only_forgets:
        rows = room[:first_walk]
        values = room[2 * size + 1]
        noise = room[2 * size + 2]
        _as_readings(following, band, drift, rows, values, noise)
        _decorrelate(cov, rows, values, noise, room[size : 2 * size])
        for j in range(first_walk):
            _condition(mean, factors, rows[j], values[j], noise[j], gain)
    for j in range(first_walk, size):
        # Two calls, so that the usual one is compiled without the tests that an exact reading needs.
        if drift[j] == 0.0:
            observe_state(factors, j, drift[j], True, gain)
        else:
            observe_state(factors, j, drift[j], False, gain)
        error = following[j] - mean[j]
        for k in range(size):
            mean[k] += gain[k] * error


@inner
def _sample_backward(
    system: LinearSystem, filtered: Filtered, smooth: bool, path: FloatArray, room: FloatArray
) -> None:
    """Overwrites the states in ``filtered``. ``room`` holds two squares and three more rows to work in."""
    steps, size = path.shape
    path = borrowed(path)
    room = borrowed(room)
    transition = borrowed(system.transition)
    drift = borrowed(system.drift)
    drift_cov = borrowed(system.drift_cov)
    for t in range(steps - 1, -1, -1):
        mean = borrowed(filtered.mean)[t]
        factors = borrowed(filtered.factors)[t]
        if smooth and t < steps - 1:
            _condition_on_following(mean, factors, path[t + 1], transition[t + 1], drift[t + 1], drift_cov[t + 1], room)
        add_draw(factors, path[t], mean)
        for j in range(size):
            path[t, j] = mean[j]


@kernel
def draw_states_kernel(systems: LinearSystem, state: FilterState, smooth: bool | np.bool_, paths: FloatArray) -> None:
    """``draw_states`` for ``kernel_systems``."""
    size = paths.shape[2]
    room = np.empty((2 * size + 3, size))
    for draw in range(len(paths)):
        system = system_of_draw(systems, draw)
        # A literal True would compile the filter a second time.
        filtered = filter_kernel(system, state.mean[draw], state.factors[draw], np.bool_(True))
        if len(system.step):
            last = system.step[-1]
            copy_state(filtered.mean[last], filtered.factors[last], state.mean[draw], state.factors[draw])
        _sample_backward(system, filtered, bool(smooth), paths[draw], room)


@kernel
def draw_prior_states(
    drift: FloatArray, start: FloatArray, transition: FloatArray, drift_cov: FloatArray, path: FloatArray
) -> None:
    """Turn the standard normals in ``path``, shaped (step, state), into a path that has seen no readings."""
    size = len(start)
    correlated = drift_cov.shape[1]
    state = start.copy()
    work = np.empty(size)
    factors = np.empty((correlated, correlated))
    for t in range(len(path)):
        multiply(transition[t], transition.shape[1], state, work)
        factor_drift(drift[t], drift_cov[t], factors)
        add_draw(factors, path[t], state[:correlated])
        for j in range(correlated, size):
            state[j] += np.sqrt(drift[t, j]) * path[t, j]
        for j in range(size):
            path[t, j] = state[j]


@inner
def _plan_bridges(
    known: FloatArray, wanted: FloatArray, early: int, smooth: bool
) -> tuple[IntArray, FloatArray, FloatArray]:
    """For each wanted time past the ``early`` ones: the known time before it, how far it is drawn toward the next
    known value, and the sd of its own move at a rate of one.
    """
    before = np.empty(len(wanted), dtype=np.int64)
    share = np.empty(len(wanted))
    root = np.empty(len(wanted))
    t = -1
    time = 0.0
    for u in range(early, len(wanted)):
        while t + 1 < len(known) and known[t + 1] <= wanted[u]:
            t += 1
            time = known[t]
        bridged = smooth and t + 1 < len(known)
        before[u] = t
        share[u] = (wanted[u] - time) / (known[t + 1] - time) if bridged else 0.0
        root[u] = math.sqrt((wanted[u] - time) * (1.0 - share[u]))
        time = wanted[u]
    return before, share, root


@kernel
def fill_in(
    paths: FloatArray,
    known: FloatArray,
    wanted: FloatArray,
    rate: FloatArray,
    smooth: bool,
    filled: FloatArray,
) -> None:
    """Extend the ``paths`` of states that walk from the ``known`` times to the ``wanted`` ones, both ascending.

    Between two known times the path is a Brownian bridge, and outside them a free walk, with variance ``rate``
    per unit of time: one row, or one for each stretch before, between and after the known times.
    Without ``smooth`` it always walks on from the known time before.
    """
    early = 0
    while early < len(wanted) and wanted[early] < known[0]:
        early += 1
    before, share, root = _plan_bridges(known, wanted, early, smooth)

    for b in range(len(paths)):
        for j in range(paths.shape[2]):
            # Backward from the first known time.
            value = paths[b, 0, j]
            time = known[0]
            for u in range(early - 1, -1, -1):
                value += math.sqrt(rate[b, 0, j] * (time - wanted[u])) * filled[b, u, j]
                filled[b, u, j] = value
                time = wanted[u]
            # Forward through each stretch.
            t = -1
            sd = 0.0
            following = 0.0
            for u in range(early, len(wanted)):
                if before[u] != t:
                    t = before[u]
                    value = paths[b, t, j]
                    following = paths[b, min(t + 1, len(known) - 1), j]
                    stretch = t + 1 if t + 1 < rate.shape[1] else 0
                    sd = math.sqrt(rate[b, stretch, j])
                value = (1.0 - share[u]) * value + (share[u] * following + sd * root[u] * filled[b, u, j])
                filled[b, u, j] = value
