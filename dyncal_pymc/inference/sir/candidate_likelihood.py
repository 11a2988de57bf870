"""The log-likelihood of many pairs of variances, for importance sampling.

These keep no states, so memory does not grow with the number of candidates times the length of the record.
"""

from collections.abc import Callable

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import kernel
from dyncal_pymc.statespace import balanced
from dyncal_pymc.statespace.kalman_filter import LOG_TWO_PI
from dyncal_pymc.statespace.walk_series import WalkSeries
from dyncal_pymc.threads import in_threads

LANES = 64
BATCH_READINGS = 2**22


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

    Variances are carried as multiples of each candidate's noise, and their logarithm is taken once for many.
    """
    (steps, size), total = levels.shape, np.zeros(len(noise_var))
    for first in range(0, len(total), LANES):
        lanes = min(LANES, len(total) - first)
        for j in range(size):
            noise = noise_var[first : first + lanes] / weights[j]
            rate, spread = drift_var[first : first + lanes] / noise, start_var[j] / noise
            mean, squares, product = np.full(lanes, start[j]), np.zeros(lanes), np.ones(lanes)
            for t in range(steps):
                level, gap = levels[t, j], elapsed[t]
                for c in range(lanes):
                    ahead = spread[c] + gap * rate[c]
                    inverse, error = 1.0 / (1.0 + ahead), level - mean[c]
                    spread[c] = ahead * inverse
                    mean[c] += spread[c] * error
                    squares[c] += error * error * inverse
                    product[c] *= inverse
                if t % 8 == 0:
                    for c in range(lanes):
                        if product[c] < 1e-100:
                            total[first + c] += 0.5 * np.log(product[c])
                            product[c] = 1.0
            for c in range(lanes):
                constant = steps * (LOG_TWO_PI + np.log(noise[c]))
                total[first + c] += 0.5 * (np.log(product[c]) - squares[c] / noise[c] - constant)
    return total


def weigh(
    series: WalkSeries, noise_var: FloatArray, drift_var: FloatArray, advance: Callable[[int], None] = lambda _: None
) -> FloatArray:
    """The log-likelihood of each pair, on all cores. ``advance`` hears of each batch's size."""
    parts, walk = series.parts, series.walk

    def work(rows: slice) -> FloatArray:
        noise, drift = np.array(noise_var[rows]), np.array(drift_var[rows])
        if parts is None:
            return np.array([series.filter(*pair).log_likelihood for pair in zip(noise, drift, strict=True)])
        found = _weigh_levels(parts.levels, parts.weights, series.elapsed, walk.start, walk.start_var, noise, drift)
        return found + balanced.remainder(parts.rest, noise)

    batch = LANES * int(np.clip(BATCH_READINGS // (LANES * len(series.y) * (1 if parts else 16)), 1, 64))
    batches = []
    for values in in_threads(work, (slice(first, first + batch) for first in range(0, len(noise_var), batch))):
        batches.append(values)
        advance(len(values))
    return np.nan_to_num(np.concatenate(batches), nan=-np.inf, neginf=-np.inf)
