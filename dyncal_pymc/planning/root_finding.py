"""Where rising functions pass zero, for many problems at once. Forecasts and limits are all such points."""

from collections.abc import Callable

import numpy as np

from dyncal_pymc.arrays import FloatArray, IntArray

# A function of some of many problems, given a point and an index for each.
type Rising = Callable[[FloatArray, IntArray], FloatArray]


def crossings(rising: Rising, low: FloatArray, high: FloatArray, which: IntArray) -> FloatArray:
    """Where each problem passes zero, between points on either side."""
    from scipy.optimize.elementwise import find_root

    width = high - low

    def at_share(share: FloatArray, place: FloatArray) -> FloatArray:
        # SciPy passes on only the problems that it has yet to solve, and makes their places floats.
        unsolved = place.astype(np.int64)
        return rising(low[unsolved] + share * width[unsolved], which[unsolved])

    share = find_root(at_share, (0.0, 1.0), args=(np.arange(len(which)),), tolerances={"xatol": 1e-9}).x
    return np.asarray(low + share * width)


def first_crossings(rising: Rising, guess: FloatArray, most: float, growth: float = 1.5) -> FloatArray:
    """Each is negative at zero. The first point at which it no longer is, or NaN if there is none by ``most``."""
    low = np.zeros(len(guess))
    high = np.array(guess)
    farthest = most * growth
    sought = np.flatnonzero((high > 0) & (high <= farthest))
    while len(sought):
        still_below = sought[~(rising(high[sought], sought) >= 0)]
        low[still_below] = high[still_below]
        high[still_below] *= growth
        sought = still_below[high[still_below] <= farthest]

    found = np.full(len(guess), np.nan)
    bracketed = np.flatnonzero((high > 0) & (high <= farthest))
    if len(bracketed):
        found[bracketed] = crossings(rising, low[bracketed], high[bracketed], bracketed)
    return found
