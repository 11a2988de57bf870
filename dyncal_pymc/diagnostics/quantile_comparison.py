"""Whether two sets of draws come from one distribution, given their Monte Carlo error.

At a few quantiles of the pooled draws, the share of each set that lies below is compared. Shares have a known
variance whatever the distribution's shape, which matters near a vertex.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from dyncal_pymc.arrays import FloatArray

PROBABILITIES = (0.025, 0.5, 0.975)
BATCHES = 100


class Sample(NamedTuple):
    """Draws in their order, shaped (draw, quantity). If they were resampled, each one's importance weight."""

    draws: FloatArray
    weights: FloatArray | None = None

    def share_below(self, point: FloatArray, p: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The share of draws below ``point``, and its variance if the truth is ``p``."""
        below = self.draws <= point
        count = len(self.draws)
        batch = count // BATCHES
        means = below[: batch * BATCHES].reshape(BATCHES, batch, -1).mean(axis=1)
        # Batches show a chain's memory. Too few of them may understate it, but not below that of none.
        variance = np.maximum(means.var(axis=0, ddof=1) / BATCHES, p * (1 - p) / count)
        if self.weights is not None:
            # The candidates' own error, as if each quantity were fixed by its candidate. That is an upper bound.
            variance += np.maximum(self.weights @ (below - p) ** 2 / count, p * (1 - p) * self.weights.mean())
        return below.mean(axis=0), variance


def scores(one: Sample, other: Sample) -> FloatArray:
    """The differences in standard errors, shaped (probability, quantity), and positive where ``one`` is higher."""
    pooled = np.concatenate([one.draws, other.draws])
    rows = []
    for point in np.quantile(pooled, PROBABILITIES, axis=0):
        p = np.clip((pooled <= point).mean(axis=0), 1e-6, 1 - 1e-6)
        first, first_var = one.share_below(point, p)
        second, second_var = other.share_below(point, p)
        rows.append((second - first) / np.sqrt(first_var + second_var))
    return np.array(rows)


def critical_score(comparisons: int, rate: float) -> float:
    """The size that any of so many scores passes by chance at most at ``rate``, by Bonferroni's bound."""
    return float(-special.stdtrit(BATCHES - 1, rate / (2 * comparisons)))
