"""The paper's shortcut: every calibration reads the same standards with the same noise.

When the design's columns are orthogonal as well, each run's least-squares coefficients are independent readings of
independent random walks. The model falls apart into scalar filters and a residual sum of squares. NUTS and SIR both
take their likelihood from here.
"""

import math
from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.backend.numba_kernels import inner, kernel
from dyncal_pymc.statespace.kalman_filter import LOG_TWO_PI

# Columns are orthogonal if the cosine of the angle between them is below this.
ORTHOGONAL = 1e-11


class BalancedRecord(NamedTuple):
    """A record's runs, each fitted by itself, and the prior of their walks.

    Attributes:
        levels: The runs' coefficients, shaped (coefficient, run).
        weights: The number of readings that each coefficient is worth.
        rest: The residuals' sum of squares, and its degrees of freedom.
        elapsed: The time that leads up to each run.
        start, start_var: Each coefficient's prior.
    """

    levels: FloatArray
    weights: FloatArray
    rest: FloatArray
    elapsed: FloatArray
    start: FloatArray
    start_var: FloatArray


def is_balanced(design: FloatArray, step: IntArray) -> bool:
    """Say whether every step has the same design rows, with orthogonal columns."""
    counts = np.bincount(step)
    block = design[: counts[0]]
    if np.ptp(counts) or not np.array_equal(design, np.tile(block, (len(counts), 1))):
        return False
    lengths = np.linalg.norm(block, axis=0)
    off_diagonal = np.triu(np.abs(block.T @ block), 1)
    return bool(lengths.all() and (off_diagonal <= ORTHOGONAL * np.outer(lengths, lengths)).all())


def fit_runs(y: FloatArray, design: FloatArray, steps: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the ``levels``, ``weights`` and ``rest`` of a balanced record."""
    table = y.reshape(steps, -1)
    block = design[: table.shape[1]]
    weights = (block**2).sum(axis=0)
    levels = table @ block / weights
    rest = np.array([((table - levels @ block.T) ** 2).sum(), y.size - levels.size])
    return np.array(levels.T, order="C"), weights, rest


@kernel
def log_likelihood(record: BalancedRecord, noise_var: float, drift_var: float) -> tuple[float, float, float]:
    """Return the log-likelihood, and its derivatives in the noise variance and in the drift variance.

    A scalar filter has the mean a and variance P, reads with the variance h, and gains q in a unit of time. The
    derivatives of a and P in h and q are carried along with them. All three results are summed as −2 times themselves.
    """
    squares, freedom = record.rest[0], record.rest[1]
    deviance = freedom * (LOG_TWO_PI + np.log(noise_var)) + squares / noise_var
    d_noise = (freedom - squares / noise_var) / noise_var
    d_drift = 0.0
    for j in range(len(record.levels)):
        h = noise_var / record.weights[j]
        a = record.start[j]
        P = record.start_var[j]
        a_h = a_q = P_h = P_q = d_h = 0.0
        product = 1.0
        for t in range(len(record.elapsed)):
            P += drift_var * record.elapsed[t]
            P_q += record.elapsed[t]
            precision = 1.0 / (P + h)
            gain = P * precision
            kept = h * precision
            error = record.levels[j, t] - a
            u = error * precision

            deviance += error * u
            d_h += (precision - u * u) * (P_h + 1.0) - 2.0 * u * a_h
            d_drift += (precision - u * u) * P_q - 2.0 * u * a_q
            # The forecasts' variances are multiplied together, so that few logarithms are taken.
            product *= kept
            if product < 1e-100:
                deviance -= np.log(product)
                product = 1.0

            a += gain * error
            a_h = kept * a_h + u * (kept * P_h - gain)
            a_q = kept * (a_q + u * P_q)
            P = gain * h
            P_h = kept * kept * P_h + gain * gain
            P_q = kept * kept * P_q
        deviance += len(record.elapsed) * (LOG_TWO_PI + np.log(noise_var)) - np.log(product)
        d_noise += d_h / record.weights[j]
    return -0.5 * deviance, -0.5 * d_noise, -0.5 * d_drift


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
    record: BalancedRecord, noise_var: FloatArray, drift_var: FloatArray, smooth: bool, paths: FloatArray
) -> None:
    """Turn the standard normals in ``paths``, shaped (draw, step, state), into a draw for each pair of variances.

    On an even grid the variances soon settle, and neither pass divides again until they change.
    """
    levels, weights, _, elapsed, start, start_var = record
    means = np.empty(len(elapsed))
    variances = np.empty(len(elapsed))
    for b in range(len(paths)):
        for j in range(len(levels)):
            noise = noise_var[b] / weights[j]
            _filter_level(levels[j], noise, drift_var[b], elapsed, start[j], start_var[j], means, variances)
            _sample_level(means, variances, drift_var[b], elapsed, smooth, paths[b, :, j])
