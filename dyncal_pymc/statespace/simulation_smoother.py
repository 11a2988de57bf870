"""Draws of the curve's path: at the standards' times, and then at any times around them.

The kernels take standard normals and overwrite them with draws. So each is a plain linear map, which the
tests compare with dense algebra exactly.
"""

import math

import numpy as np

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.backend.numba_kernels import borrowed, inner, kernel
from dyncal_pymc.statespace.kalman_filter import FilterState, resume
from dyncal_pymc.statespace.ud_factors import add_draw, observe


@inner
def _sample_backward(
    means: FloatArray,
    saved: FloatArray,
    drift: FloatArray,
    fresh: IntArray,
    smooth: bool,
    path: FloatArray,
    work: FloatArray,
) -> None:
    (steps, size), row, gain = path.shape, borrowed(work)[0], borrowed(work)[1]
    for t in range(steps - 1, -1, -1):
        state, factors = borrowed(means)[t], borrowed(saved)[t]
        if smooth and t < steps - 1:
            # Each entry of the next state is one more reading of this one, with the drift as its noise.
            for j in range(fresh[t + 1], size):
                for k in range(size):
                    row[k] = 1.0 if k == j else 0.0
                observe(factors, row, drift[t + 1, j], gain)
                miss = path[t + 1, j] - state[j]
                for k in range(size):
                    state[k] += gain[k] * miss
        add_draw(factors, borrowed(path)[t], state)
        for j in range(size):
            path[t, j] = state[j]


@kernel
def draw_states(
    y: FloatArray,
    design: FloatArray,
    step: IntArray,
    noise: FloatArray,
    drift: FloatArray,
    fresh: IntArray,
    ends: FilterState,
    smooth: bool,
    paths: FloatArray,
) -> None:
    """Filter forward and sample backward, once for each entry of the first axis of ``paths``.

    ``noise``, ``drift`` and ``ends`` share that axis, and ``design`` has it or one of length one. Each filter starts
    from ``ends``, which it moves on to the last reading. Without ``smooth``, each state is drawn by itself given the
    readings up to its step.
    """
    size = paths.shape[2]
    work = np.empty((2, size))
    for b in range(len(paths)):
        filtered = resume(y, design[b % len(design)], step, noise[b], drift[b], fresh, ends.mean[b], ends.factors[b])
        for j in range(size if len(step) else 0):
            ends.mean[b, j] = filtered.mean[step[-1], j]
            for k in range(j + 1):
                ends.factors[b, j, k] = filtered.factors[step[-1], j, k]
        _sample_backward(filtered.mean, filtered.factors, drift[b], fresh, smooth, paths[b], work)


@kernel
def fill_in(
    paths: FloatArray,
    known: FloatArray,
    wanted: FloatArray,
    rate: FloatArray,
    smooth: bool,
    filled: FloatArray,
) -> None:
    """Extend ``paths`` from the ``known`` times to the ``wanted`` ones, both ascending.

    Between two known times the path is a Brownian bridge, and outside them a free walk, with variance ``rate``
    per unit of time: one row, or one for each stretch before, between and after the known times.
    Without ``smooth`` it always walks on from the known time before.
    """
    size, count, early = paths.shape[2], len(wanted), 0
    while early < count and wanted[early] < known[0]:
        early += 1
    # For each wanted time: the known one before it, how far it is drawn toward the next, and the root of its own gap.
    before, share, root = np.empty(count, dtype=np.int64), np.empty(count), np.empty(count)
    t, time = -1, 0.0
    for u in range(early, count):
        while t + 1 < len(known) and known[t + 1] <= wanted[u]:
            t += 1
            time = known[t]
        share[u] = (wanted[u] - time) / (known[t + 1] - time) if smooth and t + 1 < len(known) else 0.0
        before[u], root[u], time = t, math.sqrt((wanted[u] - time) * (1.0 - share[u])), wanted[u]

    for b in range(len(paths)):
        for j in range(size):
            value, time = paths[b, 0, j], known[0]
            for u in range(early - 1, -1, -1):
                value += math.sqrt(rate[b, 0, j] * (time - wanted[u])) * filled[b, u, j]
                filled[b, u, j], time = value, wanted[u]
            t, sd, following = -1, 0.0, 0.0
            for u in range(early, count):
                if before[u] != t:
                    t = before[u]
                    value, following = paths[b, t, j], paths[b, t + 1 if t + 1 < len(known) else t, j]
                    sd = math.sqrt(rate[b, t + 1 if t + 1 < rate.shape[1] else 0, j])
                value = (1.0 - share[u]) * value + (share[u] * following + sd * root[u] * filled[b, u, j])
                filled[b, u, j] = value
