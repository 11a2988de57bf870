"""The step to which an instrument's readings are rounded, found from the readings themselves.

All rounded readings lie on one grid, so the gaps between them are whole multiples of its step. The step need not be a
power of ten: a converter's counts may have been scaled. It matters only if it is not far below the noise.
"""

from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray, IntArray

# Readings that scatter by less than this share of a step are rounded alike.
ROUNDED_ALIKE = 0.5
# A step under this share of the noise adds less than 1% to its sd.
NEGLIGIBLE = 0.4
# A step of that size makes about this share of readings repeat the one before. Fewer repeats than this may be chance.
OFTEN = 0.12
FEW_REPEATS = 3
# The step is sought down to this fraction of the smallest gap, among so many of the smallest gaps.
FINEST_DIVISION = 200
GAPS_USED = 30
# With so many gaps a grid cannot fit by chance, and may be allowed the error of printing its values.
MANY_GAPS = 8


class LevelScatter(NamedTuple):
    """Each level's number of readings, mean, sd and share of changes that are zero; and each reading's level."""

    readings: IntArray
    mean: FloatArray
    sd: FloatArray
    unchanged: FloatArray
    of_reading: IntArray


def scatter_by_level(x: FloatArray, y: FloatArray) -> LevelScatter:
    """For readings in order of time. A level that is read once has an sd of zero."""
    _, level, readings = np.unique(x, return_inverse=True, return_counts=True)
    mean = np.bincount(level, y) / readings
    squares = np.bincount(level, (y - mean[level]) ** 2)
    freedom = np.maximum(readings - 1, 1)
    of_change, change = _changes(level, y)
    unchanged = np.bincount(of_change, change == 0, len(readings)) / freedom
    return LevelScatter(readings, mean, np.sqrt(squares / freedom), unchanged, level)


def _changes(level: IntArray, y: FloatArray) -> tuple[IntArray, FloatArray]:
    """Return the level and the size of each change from one reading of a level to its next."""
    order = np.argsort(level, kind="stable")
    is_same_level = np.diff(level[order]) == 0
    return level[order][1:][is_same_level], np.abs(np.diff(y[order]))[is_same_level]


def _grid_step(values: FloatArray) -> float:
    """Return the largest step of a grid that holds all the values, or 0 if there is none."""
    gaps = np.diff(np.unique(values))
    gaps = np.sort(gaps[gaps > 1e-12 * np.abs(values).max()])[:GAPS_USED]
    if not len(gaps):
        return 0.0
    steps = gaps[0] / np.arange(1, FINEST_DIVISION + 1)
    multiples = gaps / steps[:, None]
    tolerance = 0.02 if len(gaps) >= MANY_GAPS else 1e-6
    fits = (np.abs(multiples - multiples.round()) < tolerance).all(axis=1)
    return float(steps[fits.argmax()]) if fits.any() else 0.0


def _last_digit(values: FloatArray) -> float:
    """Return the unit of the last digit that any value has, or 1 if all are whole numbers."""
    for digits in range(16):
        scaled = values * 10.0**digits
        if np.allclose(scaled, scaled.round(), rtol=1e-13, atol=0):
            return 10.0**-digits
    return 0.0


def _smallest_change(x: FloatArray, y: FloatArray) -> float:
    """Return the least by which two readings of one level differ, or infinity if none do."""
    order = np.lexsort((y, x))
    changes = np.diff(y[order])[np.diff(x[order]) == 0]
    return float(changes[changes > 0].min(initial=np.inf))


def reading_step(x: FloatArray, y: FloatArray, of_unknowns: FloatArray) -> float:
    """Return the step of the standards' responses ``y``, however small, or 0 if they show none."""
    # Round standards on a straight line lie on a coarse grid by themselves, which the unknowns then refute.
    few_values = len(np.unique(y)) < len(np.unique(x)) + MANY_GAPS
    values = np.append(y, of_unknowns) if few_values else y
    step = _grid_step(values)
    # A coarse grid is believed only if some level has moved by about one step, or else several unknowns lie on it.
    change = _smallest_change(x, y)
    unknowns_show_it = few_values and np.isinf(change) and len(np.setdiff1d(of_unknowns, y)) >= FEW_REPEATS
    if change > 2.5 * step and not unknowns_show_it:
        return min(step, _last_digit(values))
    return step


def material_step(x: FloatArray, y: FloatArray, of_unknowns: FloatArray, residual_sd: float) -> float:
    """``reading_step``, or 0 if that is negligible beside the noise of the quietest level or of a pooled fit."""
    levels = scatter_by_level(x, y)
    repeated = levels.readings > 1
    if not repeated.any() and residual_sd <= 1e-12 * np.ptp(y):
        # Values that lie exactly on a curve, with no repeat, were more likely worked out than read.
        return 0.0
    noise = levels.sd[repeated].min(initial=residual_sd)
    step = reading_step(x, y, of_unknowns)
    # Drift and bad days inflate those sds, but leave many readings of a level equal to the one before.
    repeats = np.round(levels.unchanged @ (levels.readings - 1))
    often_repeats = repeats >= max(FEW_REPEATS, OFTEN * (levels.readings - 1).sum())
    return step if step > NEGLIGIBLE * noise or often_repeats else 0.0
