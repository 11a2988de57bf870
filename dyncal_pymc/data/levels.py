"""Values of the standards that differ only by floating point, as 0.1 + 0.2 does from 0.3, are one level."""

import numpy as np

from dyncal_pymc.arrays import FloatArray

# Values are the same if they differ by less than this share of their size. A spreadsheet keeps 15 digits.
SAME_SHARE = 1e-13
# A subtraction that should give zero leaves about this share of the largest value.
ZERO_SHARE = 1e-15


def merged_levels(x: FloatArray) -> FloatArray:
    """``x``, with each set of such values replaced by the one that has the fewest digits."""
    values, place = np.unique(x, return_inverse=True)
    if len(values) < 2:
        return x
    if (values == 0).any():
        values[np.abs(values) < ZERO_SHARE * np.abs(values).max()] = 0
    repeats_previous = np.diff(values, prepend=-np.inf) <= SAME_SHARE * np.abs(values)
    level = np.cumsum(~repeats_previous)
    for each in np.unique(level[repeats_previous]):
        same = level == each
        values[same] = min(values[same], key=lambda value: len(str(value)))
    return values[place]
