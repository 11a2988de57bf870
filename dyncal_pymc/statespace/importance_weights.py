"""Importance weights: how to normalise them, what they are worth, and how to resample by them.

Weights are passed as their logarithms, which may all be off by any constant.
"""

import numpy as np

from dyncal_pymc.arrays import FloatArray, IntArray


def normalised(log_weights: FloatArray) -> FloatArray:
    """The weights, scaled to sum to one."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def weight_share(log_weights: FloatArray) -> float:
    """What weighted draws are worth, as a share of their number: Kish's effective size, 1 / Σ w², over that number."""
    return float(1 / (len(log_weights) * (normalised(log_weights) ** 2).sum()))


def resample(log_weights: FloatArray, rng: np.random.Generator, count: int | None = None) -> IntArray:
    """Systematic resampling, which keeps the draws' order and repeats as few as it can. By default, as many again."""
    if count is None:
        count = len(log_weights)
    points = (np.arange(count) + rng.random()) / count
    return np.searchsorted(normalised(log_weights).cumsum(), points).clip(max=len(log_weights) - 1)
