"""What a compact file keeps in place of the unknowns' draws, and how it rounds the weights.

For each unknown it keeps some of the sorted draws: the two on either side of each quantile that a usual table reports,
and a few more. Loading fills in the ranks between those, and shuffles them. The result is not a sample from the
posterior, but it has the same quantiles: exactly at ``EXACT_AT``, and closely elsewhere. So the table needs no special
case, and reported results come through any number of updates unchanged.
"""

from itertools import pairwise

import numpy as np
from scipy import special

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.results.draws import CHUNK_VALUES, rank_below, reported_quantiles
from dyncal_pymc.results.posterior import Posterior

# The probabilities of the intervals that are kept exactly, and the other quantiles that are kept.
EXACT_AT = (0.5, 0.8, 0.9, 0.95, 0.99)
OTHER_QUANTILES = (0.001, 0.175, 0.375, 0.625, 0.825, 0.999)
# Each reading's and run's weight keeps so many bits, which is a relative error of 0.05% at most.
WEIGHT_BITS = 11

LEFT_OUT = (
    "A compact file keeps the table of results exactly, but not the unknowns' draws, so idata has no x0 and combined "
    "values are not available. It rounds the outliers' weights to three digits. Predictions, updates and the report "
    "work as before."
)


def _kept_ranks(count: int) -> IntArray:
    below = rank_below([quantile for prob in EXACT_AT for quantile in reported_quantiles(prob)], count)
    return np.unique([0, count - 1, *below, *(below + 1), *rank_below(OTHER_QUANTILES, count)])


def _needs_its_draws(posterior: Posterior) -> BoolArray:
    """A check's score, a blend of dilutions and a joint fit's curves are made from whole draws."""
    data = posterior.problem.data
    is_needed = np.bincount(data.sample_numbers)[data.sample_numbers] > 1
    if data.has_checks:
        is_needed |= data.unknowns.check_value.notna().to_numpy()
    return is_needed[posterior.problem.rows] | posterior.is_joint


def packed_unknowns(posterior: Posterior) -> dict[str, np.ndarray]:
    """``x0`` as the arrays of a file."""
    x0 = posterior.x0
    is_whole = _needs_its_draws(posterior)
    ranks = _kept_ranks(len(x0))
    columns = np.flatnonzero(~is_whole)
    width = max(8, CHUNK_VALUES // len(x0))
    quantiles = np.empty((len(ranks), len(columns)))
    for first in range(0, len(columns), width):
        quantiles[:, first : first + width] = np.sort(x0[:, columns[first : first + width]], axis=0)[ranks]
    return {
        "is_whole": is_whole,
        "is_summarised": ~is_whole | posterior.columns_of(posterior.summarised),
        "whole": x0[:, is_whole],
        "ranks": ranks,
        "quantiles": quantiles,
    }


def unpacked_unknowns(packed: dict[str, np.ndarray]) -> FloatArray:
    """``x0`` again. Between kept ranks, values are linear in the normal score."""
    ranks = packed["ranks"]
    quantiles = packed["quantiles"]
    is_whole = packed["is_whole"].astype(bool)
    count = ranks[-1] + 1
    scores = special.ndtri((np.arange(count) + 0.5) / count)
    x0 = np.empty((count, len(is_whole)))
    x0[:, is_whole] = packed["whole"]

    # Shuffled, any part of the rows is as fair a sample as a part of the real draws would be.
    row_of_rank = np.random.default_rng(0).permutation(count)
    columns = np.flatnonzero(~is_whole)
    for place, (low, high) in enumerate(pairwise(ranks)):
        shares = (scores[low:high, None] - scores[low]) / (scores[high] - scores[low])
        values = quantiles[place] + shares * (quantiles[place + 1] - quantiles[place])
        x0[np.ix_(row_of_rank[low:high], columns)] = np.minimum(values, quantiles[place + 1])
    x0[row_of_rank[-1], columns] = quantiles[-1]
    return x0


def rounded(weights: FloatArray) -> FloatArray:
    """The bits that this clears take no room once the file is compressed."""
    mantissa, exponent = np.frexp(weights)
    return np.ldexp(np.round(mantissa * 2**WEIGHT_BITS), exponent - WEIGHT_BITS)
