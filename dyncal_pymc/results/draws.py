"""Many columns of draws in little memory: their quantiles, whether they agree, and how many draws to keep.

A record may have a hundred thousand unknowns with thousands of draws each. ``np.quantile`` would copy them all at once,
so here they are converted and sorted a few columns at a time, on several threads.

The ``sd`` of a result is the width of its central 95% interval over 3.92. For a normal posterior that is the standard
deviation. Under heavy tails the standard deviation of the draws hangs on the furthest few, and may not even exist,
while this one is as steady as the interval and says the same: ± 2 sd holds about 95%.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.diagnostics.flags import DISAGREEMENT
from dyncal_pymc.threads import in_threads

CHUNK_VALUES = 2**18
# With fewer draws than this, the ends of a 95% interval are too rough to be of use.
FEWEST_DRAWS = 400
SD_PROBABILITY = 0.95
SD_QUANTILES = ((1 - SD_PROBABILITY) / 2, (1 + SD_PROBABILITY) / 2)
SDS_BETWEEN = float(2 * special.ndtri(SD_QUANTILES[1]))


def reported_quantiles(prob: float) -> list[float]:
    """Return the probabilities of a result's estimate and its interval."""
    return [0.5, (1 - prob) / 2, (1 + prob) / 2]


def rank_below(probabilities: ArrayLike, count: int) -> IntArray:
    """Each quantile lies between two neighbours among the sorted draws, as in ``np.quantile``. This is the lower."""
    return np.minimum((np.asarray(probabilities) * (count - 1)).astype(int), count - 2)


def summarise(
    draws: FloatArray, probabilities: ArrayLike, convert: Callable[[FloatArray], FloatArray]
) -> tuple[FloatArray, FloatArray]:
    """Return the quantiles, shaped (probability, column), and the sd of each column of ``convert(draws)``."""
    count, columns = draws.shape
    wanted = np.append(probabilities, SD_QUANTILES)
    below = rank_below(wanted, count)
    fractions = wanted * (count - 1) - below
    width = max(8, CHUNK_VALUES // count)

    def summarise_chunk(first: int) -> FloatArray:
        chunk = convert(np.array(draws[:, first : first + width].T, order="C"))
        chunk.sort()
        return np.asarray(chunk[:, below] + fractions * (chunk[:, below + 1] - chunk[:, below]))

    # With no columns, one empty chunk gives the result its shape.
    firsts = range(0, max(columns, 1), width)
    quantiles = np.concatenate(list(in_threads(summarise_chunk, firsts))).T
    lower, upper = quantiles[-2:]
    return quantiles[:-2], (upper - lower) / SDS_BETWEEN


def thinning(chains: int, draws: int, values_a_draw: int, most: int) -> slice:
    """Evenly spaced draws of each chain that hold about ``most`` values at most, or else the fewest of any use."""
    room = max(most // max(values_a_draw, 1), FEWEST_DRAWS)
    return slice(None, None, math.ceil(chains * draws / room))


def robust_covariance(draws: FloatArray) -> FloatArray:
    """Of draws shaped (draw, estimate). Student's noise may have no variance, so the furthest are drawn in."""
    low, high = np.quantile(draws, [0.005, 0.995], axis=0)
    return np.cov(draws.clip(low, high).T)


def chi_square(values: FloatArray, covariance: FloatArray) -> FloatArray:
    """Return how far estimates, shaped (..., estimate), are from all being equal. It loses one degree of freedom."""
    contrasts = np.diff(np.eye(len(covariance)), axis=0)
    precision = np.linalg.pinv(contrasts @ covariance @ contrasts.T)
    differences = values @ contrasts.T
    return np.asarray(np.einsum("...i,ij,...j->...", differences, precision, differences))


def disagree(draws: FloatArray, covariance: FloatArray) -> bool:
    """Return whether the estimates are too far apart, both for chi-square and for the draws' own tails."""
    medians = np.median(draws, axis=0)
    observed = chi_square(medians, covariance)
    p_if_normal = special.chdtrc(len(medians) - 1, observed)
    p_by_draws = (chi_square(draws - medians, covariance) > observed).mean()
    return bool(p_if_normal < DISAGREEMENT and p_by_draws <= DISAGREEMENT)
