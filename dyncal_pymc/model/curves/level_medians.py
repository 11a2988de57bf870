"""The standards' median response at each level, from which first curves are made. No single reading can move it."""

from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray


class LevelMedians(NamedTuple):
    levels: FloatArray
    medians: FloatArray
    readings: FloatArray


def level_medians(x: FloatArray, y: FloatArray) -> LevelMedians:
    order = np.lexsort((y, x))
    levels, first, count = np.unique(x[order], return_index=True, return_counts=True)
    below = y[order][first + (count - 1) // 2]
    above = y[order][first + count // 2]
    return LevelMedians(levels, (below + above) / 2, count.astype(float))


def tamed(x: FloatArray, y: FloatArray) -> FloatArray:
    """Responses held within reach of the medians, so that a gross error cannot set a constant."""
    medians = level_medians(x, y).medians
    reach = np.ptp(medians)
    if not reach:
        return y
    return y.clip(medians.min() - reach, medians.max() + reach)
