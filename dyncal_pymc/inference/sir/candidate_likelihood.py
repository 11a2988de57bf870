"""The log-likelihood of many pairs of variances, for importance sampling.

These keep no states, so memory does not grow with the number of candidates times the length of the record.
"""

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import kernel
from dyncal_pymc.progress import Advance
from dyncal_pymc.statespace import balanced
from dyncal_pymc.statespace.kalman_filter import LOG_TWO_PI
from dyncal_pymc.statespace.walk_series import WalkSeries
from dyncal_pymc.threads import in_threads

# The candidates that are filtered side by side.
LANES = 64
# A batch is about this many readings of a balanced record, which keeps the progress bar moving.
BATCH_READINGS = 2**22
# How much more a reading costs in a record that is not balanced.
UNBALANCED_COST = 16


def weigh(
    series: WalkSeries, noise_var: FloatArray, drift_var: FloatArray, advance: Advance | None = None
) -> FloatArray:
    """The log-likelihood of each pair, on all cores. ``advance`` hears of each batch's size."""
    size = _batch_size(series)
    batches = (slice(first, first + size) for first in range(0, len(noise_var), size))

    def work(rows: slice) -> FloatArray:
        return _weigh_batch(series, np.array(noise_var[rows]), np.array(drift_var[rows]))

    results = []
    for values in in_threads(work, batches):
        results.append(values)
        if advance is not None:
            advance(len(values))
    return np.nan_to_num(np.concatenate(results), nan=-np.inf, neginf=-np.inf)


def _batch_size(series: WalkSeries) -> int:
    cost = len(series.y)
    if series.parts is None:
        cost *= UNBALANCED_COST
    groups = BATCH_READINGS // (LANES * cost)
    return LANES * int(np.clip(groups, 1, 64))


def _weigh_batch(series: WalkSeries, noise_var: FloatArray, drift_var: FloatArray) -> FloatArray:
    runs = series.parts
    if runs is None:
        pairs = zip(noise_var, drift_var, strict=True)
        return np.array([series.filter(noise, drift).log_likelihood for noise, drift in pairs])
    walk = series.walk
    reduced = _weigh_levels(runs.levels, runs.weights, series.elapsed, walk.start, walk.start_var, noise_var, drift_var)
    return reduced + balanced.remainder(runs.rest, noise_var)


@kernel
def _weigh_levels(
    levels: FloatArray,
    weights: FloatArray,
    elapsed: FloatArray,
    start: FloatArray,
    start_var: FloatArray,
    noise_var: FloatArray,
    drift_var: FloatArray,
) -> FloatArray:
    """The scalar filters of a balanced record, with the candidates innermost so that they share SIMD lanes.

    Variances are carried as multiples of each candidate's noise. The forecasts' precisions are multiplied together,
    and a logarithm is taken only before the product could underflow.
    """
    steps, size = levels.shape
    total = np.zeros(len(noise_var))
    for first in range(0, len(total), LANES):
        lanes = min(LANES, len(total) - first)
        for j in range(size):
            noise = noise_var[first : first + lanes] / weights[j]
            rate = drift_var[first : first + lanes] / noise
            variance = start_var[j] / noise
            mean = np.full(lanes, start[j])
            squares = np.zeros(lanes)
            product = np.ones(lanes)
            for t in range(steps):
                level = levels[t, j]
                gap = elapsed[t]
                for c in range(lanes):
                    predicted = variance[c] + gap * rate[c]
                    precision = 1.0 / (1.0 + predicted)
                    error = level - mean[c]
                    # In these units the new variance is also the gain.
                    variance[c] = predicted * precision
                    mean[c] += variance[c] * error
                    squares[c] += error * error * precision
                    product[c] *= precision
                if t % 8 == 0:
                    for c in range(lanes):
                        if product[c] < 1e-100:
                            total[first + c] += 0.5 * np.log(product[c])
                            product[c] = 1.0
            for c in range(lanes):
                constant = steps * (LOG_TWO_PI + np.log(noise[c]))
                total[first + c] += 0.5 * (np.log(product[c]) - squares[c] / noise[c] - constant)
    return total
