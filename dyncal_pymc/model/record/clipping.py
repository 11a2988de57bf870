"""A floor or a ceiling beyond which an instrument's response cannot go, found from the readings.

A saturated detector gives the same highest reading again and again, and software often reports whatever is below zero
as zero. So a limit shows as a tie at the lowest or highest response that rounding cannot explain. A reading at a limit
says only that the true response is there or beyond.
"""

from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.model.curves.family import level_medians
from dyncal_pymc.model.record.resolution import reading_step

# The chance of a tie below which rounding is not its cause.
CHANCE = 1e-3
# Unknowns may well be alike, so without a standard among them it takes this many.
TIED_UNKNOWNS = 3


class Limits(NamedTuple):
    """In the user's units of y. None stands for no limit."""

    floor: float | None = None
    ceiling: float | None = None

    def side(self, y: FloatArray) -> IntArray:
        """1 for each response at the ceiling or above, −1 for each at the floor or below, and else 0."""
        side = np.zeros(len(y), dtype=np.int64)
        if self.ceiling is not None:
            side[y >= self.ceiling] = 1
        if self.floor is not None:
            side[y <= self.floor] = -1
        return side


def find_limits(x: FloatArray, y: FloatArray, of_unknowns: FloatArray, known: Limits) -> Limits:
    """From the standards and the unknowns' responses, where none is ``known``."""
    floor, ceiling = known
    if ceiling is None:
        ceiling = _ceiling(x, y, of_unknowns)
    if floor is None:
        mirrored = _ceiling(x, -y, -of_unknowns)
        floor = None if mirrored is None else 0.0 - mirrored
    return Limits(floor, ceiling)


def _ceiling(x: FloatArray, y: FloatArray, of_unknowns: FloatArray) -> float | None:
    everything = np.append(y, of_unknowns)
    top = float(everything.max())
    if (everything == top).sum() < 2 or (y == top).all():
        return None
    saturated = _saturated(x, y, top)
    if len(np.unique(x[saturated])) > 1:
        return top

    ties = int(saturated.sum() + (of_unknowns == top).sum())
    if ties < (2 if saturated.any() else TIED_UNKNOWNS):
        return None
    # Readings that were copied, or coarsely rounded, tie elsewhere too.
    _, counts = np.unique(everything, return_counts=True)
    if ties <= counts[1:-1].max(initial=1):
        return None
    noise = scatter_near_top(x[y < top], y[y < top])
    if not noise > 0:
        return None
    chance_of_one_tie = min(1.0, reading_step(x, y, of_unknowns) / (2.5 * noise))
    return top if chance_of_one_tie ** (ties - 1) < CHANCE else None


def _saturated(x: FloatArray, y: FloatArray, top: float) -> BoolArray:
    """Return the standards that read ``top`` and might be expected to. A failed reading of another level is not one."""
    levels, medians, _ = level_medians(x, y)
    rising = medians[-1] >= medians[0]
    saturated = np.zeros(len(y), dtype=bool)
    for level in levels[::-1] if rising else levels:
        at_top = (x == level) & (y == top)
        below = y[(x == level) & (y < top)]
        comes_close = not len(below) or top - below.max() <= 3 * below.std() + 0.02 * np.ptp(medians)
        if not (at_top.any() and comes_close):
            break
        saturated |= at_top
    return saturated


def scatter_near_top(x: FloatArray, y: FloatArray) -> float:
    """Return the sd of the highest-reading level that is repeated, or else that around a parabola, or else 0."""
    levels, medians, readings = level_medians(x, y)
    repeated = np.flatnonzero(readings > 1)
    if len(repeated):
        level = levels[repeated[np.argmax(medians[repeated])]]
        return float(np.std(y[x == level], ddof=1))
    if len(y) < 3:
        return 0.0
    degree = min(2, len(y) - 2)
    residuals = y - np.polynomial.Polynomial.fit(x, y, degree)(x)
    return float(np.sqrt((residuals**2).sum() / (len(y) - degree - 1)))
