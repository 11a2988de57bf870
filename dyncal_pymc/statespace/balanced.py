"""The fast path: every calibration reads the same standards with the same noise.

When the design's columns are orthogonal as well, each run's least-squares coefficients are independent
readings of independent random walks. The model falls apart into scalar filters and a residual sum of squares.

``is_balanced``, ``fit_runs`` and ``remainder`` serve both NumPy arrays and PyTensor tensors.
"""

import math
from types import ModuleType
from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray
from dyncal_pymc.backend.numba_kernels import borrowed, inner, kernel
from dyncal_pymc.statespace.kalman_filter import LOG_TWO_PI, sum_of_logs
from dyncal_pymc.statespace.linear_system import FilterState

# Columns are orthogonal if the cosine of the angle between them is below this.
ORTHOGONAL = 1e-11


class Remainder(NamedTuple):
    """What the runs leave over: a sum of squares, its degrees of freedom, and the log of a Jacobian."""

    squares: ArrayOrTensor
    freedom: ArrayOrTensor
    jacobian: ArrayOrTensor


class RunFits(NamedTuple):
    """Each run's coefficients, the number of readings that each is worth, and the rest."""

    levels: ArrayOrTensor
    weights: ArrayOrTensor
    rest: Remainder


class LevelGradient(NamedTuple):
    """The log-likelihood of the scalar filters and its derivative in each input."""

    log_likelihood: float
    levels: FloatArray
    noise: FloatArray
    drift: FloatArray
    start: FloatArray


def is_balanced(design: ArrayOrTensor, step: ArrayOrTensor, steps: ArrayOrTensor, xp: ModuleType = np) -> ArrayOrTensor:
    """Whether every step has the same design rows, with orthogonal columns. ``xp`` is the array library."""
    count = step.shape[0]
    row = xp.arange(count)
    per_step = xp.maximum(count // steps, 1)
    # Tensors do not take ``==``, so each difference is compared with zero.
    equal_runs = (abs(per_step * steps - count) <= 0) & (abs(step - row // per_step).max() <= 0)
    same_rows = abs(design - design[row % per_step]).max() <= 0

    block = design[:per_step]
    lengths = xp.sqrt((block**2).sum(axis=0))
    off_diagonal = abs(block.T @ block) * (1 - xp.eye(design.shape[1]))
    orthogonal = (off_diagonal <= ORTHOGONAL * xp.outer(lengths, lengths)).all()
    return equal_runs & same_rows & orthogonal & (lengths > 0).all()


def fit_runs(y: ArrayOrTensor, design: ArrayOrTensor, steps: ArrayOrTensor) -> RunFits:
    """Fit each run of a balanced record by itself."""
    table = y.reshape((steps, -1))
    block = design[: table.shape[1]]
    weights = (block**2).sum(axis=0)
    levels = table @ block / weights
    rest = Remainder(
        squares=((table - levels @ block.T) ** 2).sum(),
        freedom=y.shape[0] - steps * design.shape[1],
        jacobian=steps * np.log(weights).sum(),
    )
    return RunFits(levels, weights, rest)


def remainder(rest: Remainder, noise: ArrayOrTensor) -> ArrayOrTensor:
    """What the whole log-likelihood holds beyond that of the reduced runs."""
    return -0.5 * (rest.freedom * (LOG_TWO_PI + np.log(noise)) + rest.squares / noise + rest.jacobian)


@kernel
def level_gradient(levels: FloatArray, noise: FloatArray, drift: FloatArray, start: FloatArray) -> LevelGradient:
    """``kalman_filter`` and ``kalman_gradient``, whose letters these are, for a scalar state in each column."""
    steps, size = levels.shape
    precision = np.empty(steps * size)
    d_levels = np.empty((steps, size))
    d_drift = np.empty((steps, size))
    mean = start.copy()
    variance = np.zeros(size)

    # Until the backward pass reaches them, the two derivatives lend their room to the forward pass.
    scaled_errors = d_levels
    gains = d_drift
    squares = 0.0
    for t in range(steps):
        for j in range(size):
            predicted = variance[j] + drift[t, j]
            inverse = 1.0 / (predicted + noise[j])
            gain = predicted * inverse
            error = levels[t, j] - mean[j]
            mean[j] += gain * error
            variance[j] = gain * noise[j]
            squares += error * error * inverse
            precision[t * size + j] = inverse
            scaled_errors[t, j] = error * inverse
            gains[t, j] = gain

    r = np.zeros(size)
    N = np.zeros(size)
    d_noise = np.zeros(size)
    for t in range(steps - 1, -1, -1):
        for j in range(size):
            inverse = precision[t * size + j]
            gain = gains[t, j]
            u = scaled_errors[t, j] - gain * r[j]
            d_noise[j] += 0.5 * (u * u - inverse - gain * gain * N[j])
            r[j] += u
            N[j] = inverse + (noise[j] * inverse) ** 2 * N[j]
            d_levels[t, j] = -u
            d_drift[t, j] = 0.5 * (r[j] * r[j] - N[j])
    log_likelihood = -0.5 * (steps * size * LOG_TWO_PI - sum_of_logs(precision) + squares)
    return LevelGradient(log_likelihood, d_levels, d_noise, d_drift, r)


@inner
def _filter_level(
    readings: FloatArray,
    noise: float,
    rate: float,
    elapsed: FloatArray,
    mean: float,
    variance: float,
    means: FloatArray,
    variances: FloatArray,
) -> None:
    """Write a scalar filter's mean and variance after each step."""
    last_predicted = -1.0
    gain = 0.0
    for t in range(len(readings)):
        predicted = variance + rate * elapsed[t]
        if predicted != last_predicted:
            gain = predicted / (predicted + noise)
            last_predicted = predicted
        mean += gain * (readings[t] - mean)
        variance = gain * noise
        means[t] = mean
        variances[t] = variance


@inner
def _sample_level(
    means: FloatArray, variances: FloatArray, rate: float, elapsed: FloatArray, smooth: bool, path: FloatArray
) -> None:
    """Turn the standard normals in ``path`` into a draw, from the last step backward."""
    steps = len(path)
    state = 0.0
    gain = 0.0
    sd = 0.0
    variance = -1.0
    gap = -1.0
    for t in range(steps - 1, -1, -1):
        gap_after = elapsed[t + 1] if smooth and t < steps - 1 else 0.0
        if variances[t] != variance or gap_after != gap:
            variance = variances[t]
            gap = gap_after
            if gap == 0.0:
                gain = 0.0
                sd = math.sqrt(variance)
            else:
                gain = variance / (variance + rate * gap)
                sd = math.sqrt(gain * rate * gap)
        state = gain * state + ((1.0 - gain) * means[t] + sd * path[t])
        path[t] = state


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
    """``simulation_smoother.draw_states`` for a balanced record: turn the standard normals in ``paths`` into draws.

    On an even grid the variances soon settle, and neither pass divides again until they change.
    """
    steps, size = levels.shape
    means = np.empty(steps)
    variances = np.empty(steps)
    for b in range(len(paths)):
        for j in range(size):
            readings = borrowed(levels)[:, j]
            _filter_level(readings, noise[b, j], rate[b], elapsed, ends.mean[b, j], start_var[j], means, variances)
            ends.mean[b, j] = means[-1]
            ends.factors[b, j, j] = variances[-1]
            _sample_level(means, variances, rate[b], elapsed, smooth, borrowed(paths)[b, :, j])
