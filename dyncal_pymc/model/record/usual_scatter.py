"""The standards' scatter on an ordinary day: that around one curve, without what blunders and bad days add to it.

It only sets where the wide priors begin. So it had better be too small than too large, and is the less of two
estimates.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.model.curves.level_medians import typical_curve
from dyncal_pymc.polynomials import powers

# A reading is a blunder if it is so many sds from the curve through the rest. At most so many are sought.
BLUNDER = 8.0
MOST_BLUNDERS = 5
# The rest must keep this many degrees of freedom.
LEAST_FREEDOM = 2


class Blunder(NamedTuple):
    """A reading's place, how far it is from the curve through the rest, and their scatter."""

    reading: int
    miss: float
    sd_of_rest: float


def usual_sd(u: FloatArray, y: FloatArray, basis: FloatArray, freedom: int) -> float:
    """For readings that leave ``freedom`` degrees of freedom to a curve in the span of ``basis``."""
    return min(_from_median_residual(u, y, basis, freedom), _without_blunders(powers(u, len(basis)) @ basis, y))


def _from_median_residual(u: FloatArray, y: FloatArray, basis: FloatArray, freedom: int) -> float:
    """This serves where levels are repeated, however many readings are spoilt."""
    residuals = y - powers(u, len(basis)) @ typical_curve(u, y, basis)
    # As many residuals as there are coefficients are small only because the curve was fitted to them.
    largest = np.sort(np.abs(residuals))[-freedom:]
    return float(np.median(largest) / special.ndtri(0.75))


def _without_blunders(design: FloatArray, y: FloatArray) -> float:
    """This serves where they are not, and one blunder moves the curve away from every reading."""
    found = blunders(design, y)
    return found[-1].sd_of_rest if found else np.inf


def blunders(design: FloatArray, y: FloatArray) -> list[Blunder]:
    """Each is the reading farthest from a least-squares curve through those that are left."""
    found: list[Blunder] = []
    left = np.arange(len(y))
    while len(found) < MOST_BLUNDERS:
        freedom = len(left) - design.shape[1] - 1
        if freedom < LEAST_FREEDOM:
            break
        orthonormal = np.linalg.qr(design[left]).Q
        residuals = y[left] - orthonormal @ (orthonormal.T @ y[left])
        own_shares = np.maximum(1 - (orthonormal**2).sum(axis=1), 1e-12)
        own_squares = residuals**2 / own_shares
        worst = int(np.argmax(own_squares))
        variance_of_rest = max((residuals**2).sum() - own_squares[worst], 0) / freedom
        if own_squares[worst] <= BLUNDER**2 * variance_of_rest:
            break
        miss = residuals[worst] / own_shares[worst]
        found.append(Blunder(int(left[worst]), float(miss), float(np.sqrt(variance_of_rest))))
        left = np.delete(left, worst)
    return found
