"""Pareto-smoothed importance weights, from ArviZ.

``psislw`` negates what it is given, which its documentation does not say and its predecessor did not do. So its sign is
found by trying it. It also raises an error if the largest weights are all equal, or there are few draws.
"""

from functools import cache

import numpy as np
from arviz_stats.base import array_stats
from scipy import special

from dyncal_pymc.arrays import FloatArray


@cache
def _sign() -> int:
    """What log weights must be multiplied by, for ``psislw`` to take them as such."""
    smoothed, _ = array_stats.psislw(np.linspace(0, 1, 100))
    return 1 if smoothed[-1] > smoothed[0] else -1


def pareto_smoothed(log_weights: FloatArray) -> tuple[FloatArray, float]:
    """One set of log weights, smoothed and normalised, and the shape k of their upper tail.

    If no tail can be fitted they are only normalised. Nothing then vouches for them, so k is infinite.
    """
    try:
        with np.errstate(all="ignore"):
            smoothed, k = array_stats.psislw(_sign() * log_weights)
    except (ValueError, IndexError):
        smoothed, k = log_weights, np.nan
    if np.isfinite(k) and not np.isnan(smoothed).any():
        return smoothed, float(k)
    return log_weights - special.logsumexp(log_weights), np.inf
