"""Many columns of draws in little memory: their quantiles, and how many to keep."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.threads import in_threads

CHUNK_VALUES = 2**18
FEWEST_DRAWS = 400


def summarise(
    draws: FloatArray, probabilities: ArrayLike, convert: Callable[[FloatArray], FloatArray]
) -> tuple[FloatArray, FloatArray]:
    """The quantiles, shaped (probability, column), and the sd of each column of ``convert(draws)``."""
    count, columns = draws.shape
    place = np.asarray(probabilities, dtype=float) * (count - 1)
    below = np.minimum(place.astype(int), count - 2)
    width = max(8, CHUNK_VALUES // count)

    def work(first: int) -> FloatArray:
        chunk = convert(np.array(draws[:, first : first + width].T, order="C"))
        chunk.sort()
        quantiles = chunk[:, below] + (place - below) * (chunk[:, below + 1] - chunk[:, below])
        return np.column_stack([quantiles, chunk.std(axis=1, ddof=1)])

    table = np.concatenate(list(in_threads(work, range(0, max(columns, 1), width)))).T
    return table[:-1], table[-1]


def thinning(chains: int, draws: int, values_a_draw: int, most: int) -> slice:
    """Evenly spaced draws of each chain that hold about ``most`` values at most, or else the fewest of any use."""
    room = max(most // max(values_a_draw, 1), FEWEST_DRAWS)
    return slice(None, None, -(-chains * draws // room))
