"""Runs in which the instrument did not respond to its standards.

Each pair of levels in a run has a gain: the difference of its two responses, over their usual difference. A run is dead
if the median of these is a small share of the usual. Two close standards can read alike by chance, so a pair counts
only if it usually differs by far more than its noise. A run with no such pair is never dead.
"""

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import IntArray

# A run is dead if its gain is under this share of the usual.
DEAD_GAIN = 0.15
# A pair counts if it usually differs by so many sds. Half will do if it spans half the range of the responses, for
# then its sd is mostly that of the gain.
LEAST_SDS = 8.0
# A pair that was read in so many runs shows its own noise.
ENOUGH_RUNS = 8
# Rounding is taken to be no coarser than this share of the range.
COARSEST_ROUNDING = 0.02
SD_PER_MEDIAN_MISS = 1.4826


def level_pairs(standards: pd.DataFrame) -> pd.DataFrame:
    """Return each pair of levels in each ``run``, with the ``difference`` of its responses, and the ``usual`` one."""
    levels = standards.assign(usual=standards.groupby("x").y.transform("median"))
    levels = levels.groupby(["run", "x"])[["y", "usual"]].median().reset_index()
    levels["rank"] = levels.groupby("run").usual.rank(method="dense")
    pairs = levels.merge(levels, on="run", suffixes=("_high", "_low")).query("usual_high > usual_low")
    return pairs.assign(difference=pairs.y_high - pairs.y_low, usual=pairs.usual_high - pairs.usual_low)


def runs_without_gain(pairs: pd.DataFrame) -> IntArray:
    """Return the runs whose median gain over these pairs is dead."""
    gain = (pairs.difference.abs() / pairs.usual).groupby(pairs.run).median()
    return gain.index[gain < DEAD_GAIN * gain.median()].to_numpy()


def _noise(pairs: pd.DataFrame) -> pd.Series:
    """Return the sd of each pair's difference from run to run. A rare pair has at least that of neighbouring levels."""
    miss = (pairs.difference - pairs.usual).abs()
    by_pair = miss.groupby([pairs.x_high, pairs.x_low])
    own = by_pair.transform("median")
    runs = by_pair.transform("size")
    # In a run that gives a level its usual response, the miss is zero and says nothing.
    of_neighbours = miss[(pairs.rank_high - pairs.rank_low == 1) & (runs > 1) & (miss > 0)]
    least = of_neighbours.quantile(0.5, interpolation="lower") if len(of_neighbours) > 1 else 0.0
    return SD_PER_MEDIAN_MISS * own.where(runs >= ENOUGH_RUNS, own.clip(lower=least))


def dead_runs(standards: pd.DataFrame) -> IntArray:
    """Return the runs whose response hardly follows standards that are far enough apart to show it."""
    pairs = level_pairs(standards)
    if standards.run.max() < 2 or pairs.empty:
        return np.empty(0, dtype=np.int64)
    span = pairs.usual_high.max() - pairs.usual_low.min()
    rounding = min(np.diff(np.unique(standards.y)).min(), COARSEST_ROUNDING * span)
    least_sds = np.where(pairs.usual >= span / 2, LEAST_SDS / 2, LEAST_SDS)
    far_apart = pairs.usual > least_sds * _noise(pairs).clip(lower=rounding / 2)
    return runs_without_gain(pairs[far_apart])
