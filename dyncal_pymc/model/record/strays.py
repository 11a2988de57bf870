"""Strays: readings that are far from the typical curve while the rest of their run stays on it.

A fault of the instrument moves a run's readings together, by a change of offset or of gain. If either change that would
explain the farthest reading is belied by the others, the fault is the reading's own. A run's only standard is compared
with the readings before and after it, and is a stray in any case if it is off by more than the whole signal.

The sampler needs to know, since a chain that has moved the curve to meet a blunder seldom moves it back.
"""

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.model.curves.level_medians import typical_curve
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.usual_scatter import blunders
from dyncal_pymc.polynomials import powers

# A stray is so many times the usual scatter from the typical curve.
FAR = 5.0
# The rest of its run is so many times nearer to that curve than to one that was moved to meet the stray.
NEARER = 2.0
# No noise is this share of the whole signal.
GROSS = 0.2


def strays(record: StandardisedRecord) -> pd.Series:
    """How many times the usual scatter each is from the typical curve, by its row."""
    constants = record.prior_constants
    misses = _misses(record)
    offset_and_gain = powers(record.series.x, len(constants.parts)) @ constants.parts[:, :2]
    distance = np.abs(misses) / (constants.prior_scale * constants.usual_share)

    is_stray = np.zeros(len(misses), dtype=bool)
    readings_of = record.standards.groupby("run").indices
    for run in record.standards.run[distance > FAR].unique():
        own = readings_of[run]
        if len(own) == 1:
            is_stray[own] = abs(misses[own[0]]) > constants.top or _is_spike(misses, offset_and_gain, own[0])
        elif _farthest_stands_alone(misses[own], offset_and_gain[own]):
            is_stray[own] = distance[own] > FAR
    return pd.Series(distance, index=record.standards.index)[is_stray]


def _misses(record: StandardisedRecord) -> FloatArray:
    """From the typical curve. Gross errors are left out of it, since the median of two readings is no defence."""
    u = record.series.x
    y = record.series.y
    constants = record.prior_constants
    design = powers(u, len(constants.parts))
    known = np.flatnonzero(~record.is_monitor)
    found = blunders(design[known] @ constants.parts, y[known])
    sound = np.delete(known, [each.reading for each in found if abs(each.miss) > GROSS * constants.top])
    curve = typical_curve(u[sound], y[sound], constants.parts)
    return y - design @ curve


def _is_spike(misses: FloatArray, parts: FloatArray, reading: int) -> bool:
    """The first or the last reading of a record never is: it may be one side of a step."""
    if reading in (0, len(misses) - 1):
        return False
    three = slice(reading - 1, reading + 2)
    is_farthest = np.argmax(np.abs(misses[three])) == 1
    return bool(is_farthest) and _farthest_stands_alone(misses[three], parts[three])


def _farthest_stands_alone(misses: FloatArray, parts: FloatArray) -> bool:
    """``parts`` has a column for each kind of change, which says how far a unit of it moves each reading."""
    farthest = int(np.argmax(np.abs(misses)))
    others = np.arange(len(misses)) != farthest
    from_typical = np.abs(misses[others]).sum()
    for part in parts.T:
        if not part[farthest]:
            continue
        moved = part * misses[farthest] / part[farthest]
        from_moved = np.abs(misses - moved)[others].sum()
        if from_moved <= NEARER * from_typical:
            return False
    return True
