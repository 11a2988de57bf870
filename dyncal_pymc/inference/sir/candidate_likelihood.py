"""The log-likelihood of many pairs of variances, for importance sampling."""

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import kernel
from dyncal_pymc.progress import Advance
from dyncal_pymc.statespace.balanced import BalancedRecord, log_likelihood
from dyncal_pymc.statespace.filter_steps import log_likelihoods
from dyncal_pymc.statespace.walk_series import WalkSeries
from dyncal_pymc.threads import in_threads

# A batch is about this many readings, which keeps its arrays small and the progress bar moving.
BATCH_READINGS = 2**20


def weigh(
    series: WalkSeries, noise_var: FloatArray, drift_var: FloatArray, advance: Advance | None = None
) -> FloatArray:
    """The log-likelihood of each pair, on all cores. ``advance`` hears of each batch's size."""
    size = int(np.clip(BATCH_READINGS // len(series.y), 1, 4096))
    batches = (slice(first, first + size) for first in range(0, len(noise_var), size))

    def work(rows: slice) -> FloatArray:
        noise, drift = np.array(noise_var[rows]), np.array(drift_var[rows])
        if series.balanced is None:
            return log_likelihoods(series.system(noise, drift), len(noise))
        return _weigh_balanced(series.balanced, noise, drift)

    results = []
    for values in in_threads(work, batches):
        results.append(values)
        if advance is not None:
            advance(len(values))
    return np.nan_to_num(np.concatenate(results), nan=-np.inf, neginf=-np.inf)


@kernel
def _weigh_balanced(record: BalancedRecord, noise_var: FloatArray, drift_var: FloatArray) -> FloatArray:
    values = np.empty(len(noise_var))
    for b in range(len(values)):
        values[b], _, _ = log_likelihood(record, noise_var[b], drift_var[b])
    return values
