"""The gain of each run over its usual size, roughly, before any fit.

Each reading gives a ratio: its rise above a low reading, over the same rise on the typical curve. The low reading is
from its own run, or for a check, from the last run that had a range of levels. A run's gain is the median of its
ratios. No later run bears on it, so an update leaves the earlier figures as they were.
"""

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.strays import strays
from dyncal_pymc.polynomials import powers

# A run shows its gain if it reaches this share of the greatest signal above its low reading.
WIDE_RISE = 0.25
# Of its readings, those count that rise by this share of the run's greatest rise.
LEAST_RISE = 0.05
# With fewer ratios than this, one blunder could set a run's gain. It then has the median of the last so many runs.
ENOUGH = 3
LIMITS = (0.05, 20.0)


def _low_readings(readings: pd.DataFrame, record: StandardisedRecord) -> pd.DataFrame:
    """For each run, the ``height`` on the typical curve and the response ``y`` from which its rises are measured."""
    heights = readings.groupby("run").height
    if record.curve.through_origin:
        return pd.DataFrame({"height": 0.0, "y": 0.0}, heights.min().index)
    lowest = readings[readings.height == heights.transform("min")].groupby("run")[["height", "y"]].median()
    has_range = heights.max() - heights.min() >= WIDE_RISE * record.prior_constants.top
    return lowest.where(has_range).ffill().bfill()


def rough_gain(record: StandardisedRecord) -> FloatArray:
    """For each standard, that of its run."""
    constants = record.prior_constants
    height = powers(record.series.x, record.curve.terms) @ record.signal
    readings = record.standards[["run"]].assign(height=height, y=record.series.y).drop(strays(record).index)
    low = _low_readings(readings, record).loc[readings.run]
    rise = readings.height - low.height.to_numpy()
    greatest = rise.abs().groupby(readings.run).transform("max")
    counts = (greatest >= WIDE_RISE * constants.top) & (rise.abs() >= LEAST_RISE * greatest)
    ratios = ((readings.y - low.y.to_numpy()) / rise)[counts].groupby(readings.run)

    own = ratios.median()
    gain = own.where(ratios.size() >= ENOUGH, own.rolling(ENOUGH, min_periods=1).median())
    gain = gain.reindex(np.unique(record.standards.run)).ffill().bfill().fillna(1.0).clip(*LIMITS)
    # Rounding drops the last bits, in which a change of units shows.
    return np.round(gain[record.standards.run].to_numpy(), 3)
