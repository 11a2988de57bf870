"""What we use of other libraries that their documentation does not promise.

ArviZ's ``psislw`` negates what it is given, which its predecessor did not do. So its sign is found by trying it. It
also raises an error if the largest weights are all equal, or there are few draws.
"""

from functools import cache
from typing import Any

import numpy as np

from dyncal_pymc.arrays import FloatArray


def worksheet_path(worksheet: Any) -> str:
    """Return where in its archive the XML lies of a worksheet that openpyxl has opened read-only."""
    return str(worksheet._worksheet_path)


@cache
def _sign() -> int:
    """Return what log weights must be multiplied by, for ``psislw`` to take them as such."""
    from arviz_stats.base import array_stats

    smoothed, _ = array_stats.psislw(np.linspace(0, 1, 100))
    return 1 if smoothed[-1] > smoothed[0] else -1


def pareto_smoothed(log_weights: FloatArray) -> tuple[FloatArray, float]:
    """Return one set of log weights, smoothed and normalised, and the shape k of their upper tail.

    If no tail can be fitted they are only normalised. Nothing then vouches for them, so k is infinite.
    """
    from arviz_stats.base import array_stats

    try:
        with np.errstate(all="ignore"):
            smoothed, k = array_stats.psislw(_sign() * log_weights)
    except (ValueError, IndexError):
        smoothed, k = log_weights, np.nan
    if np.isfinite(k) and not np.isnan(smoothed).any():
        return smoothed, float(k)
    return log_weights - np.logaddexp.reduce(log_weights), np.inf
