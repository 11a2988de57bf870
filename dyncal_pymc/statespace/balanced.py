"""The fast path: every calibration reads the same standards with the same noise.

When the design's columns are orthogonal as well, each run's least-squares coefficients are independent
readings of independent random walks. The model falls apart into scalar filters and a residual sum of squares.

``is_balanced``, ``fit_runs`` and ``remainder`` serve both NumPy arrays and PyTensor tensors.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import kernel
from dyncal_pymc.statespace.kalman_filter import LOG_TWO_PI, sum_of_logs
from dyncal_pymc.statespace.linear_system import FilterState

ORTHOGONAL = 1e-11


class Remainder(NamedTuple):
    """What the runs leave over: a sum of squares, its degrees of freedom, and the log of a Jacobian."""

    squares: Any
    freedom: Any
    jacobian: Any


class RunFits(NamedTuple):
    """Each run's coefficients, the number of readings that each is worth, and the rest."""

    levels: Any
    weights: Any
    rest: Remainder


class LevelGradient(NamedTuple):
    """The log-likelihood of the scalar filters and its derivative in each input."""

    log_likelihood: float
    levels: FloatArray
    noise: FloatArray
    drift: FloatArray
    start: FloatArray


def is_balanced(design: Any, step: Any, steps: Any, xp: Any = np) -> Any:
    """Whether every step has the same design rows, with orthogonal columns. ``xp`` is the array library."""
    row, each = xp.arange(step.shape[0]), xp.maximum(step.shape[0] // steps, 1)
    block, diagonal = design[:each], xp.eye(design.shape[1])
    lengths = xp.sqrt((block**2).sum(axis=0))
    orthogonal = (abs(block.T @ block) * (1 - diagonal) <= ORTHOGONAL * xp.outer(lengths, lengths)).all()
    whole = (abs(step - row // each).max() <= 0) & (each * steps <= step.shape[0]) & (each * steps >= step.shape[0])
    return whole & (lengths > 0).all() & orthogonal & (abs(design - design[row % each]).max() <= 0)


def fit_runs(y: Any, design: Any, steps: Any) -> RunFits:
    """Fit each run of a balanced record by itself."""
    table = y.reshape((steps, -1))
    block = design[: table.shape[1]]
    weights = (block**2).sum(axis=0)
    levels = table @ block / weights
    squares = ((table - levels @ block.T) ** 2).sum()
    rest = Remainder(squares, y.shape[0] - steps * design.shape[1], steps * np.log(weights).sum())
    return RunFits(levels, weights, rest)


def remainder(rest: Remainder, noise: Any) -> Any:
    """What the whole log-likelihood holds beyond that of the reduced runs."""
    return -0.5 * (rest.freedom * (LOG_TWO_PI + np.log(noise)) + rest.squares / noise + rest.jacobian)


@kernel
def level_gradient(levels: FloatArray, noise: FloatArray, drift: FloatArray, start: FloatArray) -> LevelGradient:
    """The forward and backward passes of ``kalman``, for a scalar state in each column."""
    steps, size = levels.shape
    precision, d_levels, d_drift = np.empty(steps * size), np.empty((steps, size)), np.empty((steps, size))
    mean, spread = np.empty(size), np.empty(size)
    r, N, d_noise = np.empty(size), np.empty(size), np.empty(size)
    for j in range(size):
        mean[j], spread[j], r[j], N[j], d_noise[j] = start[j], 0.0, 0.0, 0.0, 0.0

    # Until the backward pass reaches them, the outputs hold each step's scaled error and gain.
    squares = 0.0
    for t in range(steps):
        for j in range(size):
            ahead = spread[j] + drift[t, j]
            inverse = 1.0 / (ahead + noise[j])
            gain, error = ahead * inverse, levels[t, j] - mean[j]
            mean[j] += gain * error
            spread[j] = gain * noise[j]
            squares += error * error * inverse
            precision[t * size + j], d_levels[t, j], d_drift[t, j] = inverse, error * inverse, gain

    for t in range(steps - 1, -1, -1):
        for j in range(size):
            inverse, gain = precision[t * size + j], d_drift[t, j]
            u = d_levels[t, j] - gain * r[j]
            d_noise[j] += 0.5 * (u * u - inverse - gain * gain * N[j])
            r[j] += u
            N[j] = inverse + (noise[j] * inverse) ** 2 * N[j]
            d_levels[t, j], d_drift[t, j] = -u, 0.5 * (r[j] * r[j] - N[j])
    log_likelihood = -0.5 * (steps * size * LOG_TWO_PI - sum_of_logs(precision) + squares)
    return LevelGradient(log_likelihood, d_levels, d_noise, d_drift, r)


@kernel
def draw_levels(
    levels: FloatArray,
    noise: FloatArray,
    rate: FloatArray,
    elapsed: FloatArray,
    start_var: FloatArray,
    ends: FilterState,
    smooth: bool,
    paths: FloatArray,
) -> None:
    """``paths.draw_states`` for a balanced record: turn the standard normals in ``paths`` into draws.

    On an even grid the variances soon settle, and nothing is divided again until they change.
    """
    steps, size = levels.shape
    means, spreads = np.empty(steps), np.empty(steps)
    for b in range(len(paths)):
        for j in range(size):
            mean, spread, before, gain = ends.mean[b, j], start_var[j], -1.0, 0.0
            for t in range(steps):
                ahead = spread + rate[b] * elapsed[t]
                if ahead != before:
                    before, gain = ahead, ahead / (ahead + noise[b, j])
                mean, spread = mean + gain * (levels[t, j] - mean), gain * noise[b, j]
                means[t], spreads[t] = mean, spread
            ends.mean[b, j], ends.factors[b, j, j] = mean, spread

            state, sd, gain, spread, gap = 0.0, 0.0, 0.0, -1.0, -1.0
            for t in range(steps - 1, -1, -1):
                following = elapsed[t + 1] if smooth and t < steps - 1 else 0.0
                if spreads[t] != spread or following != gap:
                    spread, gap = spreads[t], following
                    gain = spread / (spread + rate[b] * gap) if gap else 0.0
                    sd = math.sqrt(gain * rate[b] * gap if gap else spread)
                state = gain * state + ((1.0 - gain) * means[t] + sd * paths[b, t, j])
                paths[b, t, j] = state
