"""Runs in which the instrument did not respond to its standards."""

import numpy as np

from dyncal_pymc.arrays import IntArray
from dyncal_pymc.data.table import Data

# A run is dead if its gain is under this share of the usual.
DEAD_GAIN = 0.15


def dead_runs(data: Data) -> IntArray:
    """Runs whose response hardly follows the standards, by the median slope between their pairs of levels."""
    standards = data.standards
    if standards.run.max() < 2:
        return np.empty(0, dtype=np.int64)
    levels = standards.assign(usual=standards.groupby("x").y.transform("median"))
    levels = levels.groupby(["run", "x"])[["y", "usual"]].median().reset_index()
    pairs = levels.merge(levels, on="run", suffixes=("_high", "_low")).query("usual_high > usual_low")
    slopes = (pairs.y_high - pairs.y_low).abs() / (pairs.usual_high - pairs.usual_low)
    gain = slopes.groupby(pairs.run).median()
    return gain.index[gain < DEAD_GAIN * gain.median()].to_numpy()
