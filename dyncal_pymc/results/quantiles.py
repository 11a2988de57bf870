"""Many columns of draws in little memory: their quantiles, and how many draws to keep.

A record may have a hundred thousand unknowns with thousands of draws each. ``np.quantile`` would copy them all at once,
so here they are converted and sorted a few columns at a time, on several threads.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.threads import in_threads

CHUNK_VALUES = 2**18
# With fewer draws than this, the ends of a 95% interval are too rough to be of use.
FEWEST_DRAWS = 400


def summarise(
    draws: FloatArray, probabilities: ArrayLike, convert: Callable[[FloatArray], FloatArray]
) -> tuple[FloatArray, FloatArray]:
    """The quantiles, shaped (probability, column), and the sd of each column of ``convert(draws)``."""
    count, columns = draws.shape
    # Each quantile lies between two neighbours among the sorted draws, as in np.quantile.
    places = np.asarray(probabilities, dtype=float) * (count - 1)
    below = np.minimum(places.astype(int), count - 2)
    fractions = places - below
    width = max(8, CHUNK_VALUES // count)

    def summarise_chunk(first: int) -> FloatArray:
        chunk = convert(np.array(draws[:, first : first + width].T, order="C"))
        chunk.sort()
        quantiles = chunk[:, below] + fractions * (chunk[:, below + 1] - chunk[:, below])
        return np.column_stack([quantiles, chunk.std(axis=1, ddof=1)])

    # With no columns, one empty chunk gives the result its shape.
    firsts = range(0, max(columns, 1), width)
    summaries = np.concatenate(list(in_threads(summarise_chunk, firsts))).T
    return summaries[:-1], summaries[-1]


def thinning(chains: int, draws: int, values_a_draw: int, most: int) -> slice:
    """Evenly spaced draws of each chain that hold about ``most`` values at most, or else the fewest of any use."""
    room = max(most // max(values_a_draw, 1), FEWEST_DRAWS)
    return slice(None, None, math.ceil(chains * draws / room))
