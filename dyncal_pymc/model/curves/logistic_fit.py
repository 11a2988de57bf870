"""One logistic curve through some standards, by weighted least squares.

The baseline and the height enter linearly, so for any shape they are a small solve. The optimiser then searches only
the midpoint, the slope and perhaps the asymmetry (Golub and Pereyra's variable projection), from the best few points
of a coarse grid.

Standards that show only one bend are fitted best by a curve whose other asymptote is infinitely far off. So the
midpoint is kept within one range of the standards, where the curve among them is all but the same.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.model.curves.gradients import linearise
from dyncal_pymc.model.curves.roots import LOGISTIC, asymmetric_logistic
from dyncal_pymc.model.scaling import BLANK

# Bounds on the logarithms of the asymmetry, and of the slope times the standards' range.
MOST_LOG_ASYMMETRY = 4.0
LOG_STEEPNESS = (-2.0, 6.0)
STARTS = 3
# A direction that the standards fix so much less well than the best one is taken to be fixed by a bound.
LEAST_SINGULAR_VALUE = 1e-7


class LogisticFit(NamedTuple):
    """The whole curve as ``roots.py`` holds it, and its weighted sum of squares.

    The covariance of its entries is ``shape`` times the residual variance. ``at_bound`` says that the standards do not
    fix the curve's parameters, though they may well fix its course among them.
    """

    curve: FloatArray
    shape: FloatArray
    squares: float
    at_bound: bool


def _inverse_information(curve: FloatArray, x: FloatArray, root_weight: FloatArray, parameters: int) -> FloatArray:
    _, [rows] = linearise(curve[None], x[None])
    jacobian = rows[:, :parameters] * root_weight[:, None]
    lengths = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-150)
    inverse = np.linalg.pinv(jacobian / lengths, rtol=LEAST_SINGULAR_VALUE) / lengths[:, None]
    return np.pad(inverse @ inverse.T, (0, LOGISTIC - parameters))


def fit_logistic(x: FloatArray, y: FloatArray, weight: FloatArray, parameters: int, direction: int) -> LogisticFit:
    """With four ``parameters`` or five, to standardised readings. ``direction`` is 1 if y rises with x, and else −1."""
    from scipy import optimize

    root_weight = np.sqrt(weight / weight.mean())
    target = y * root_weight
    low, high = x[x != BLANK].min(), x.max()
    width = high - low

    def whole(point: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the best curve with this midpoint, log steepness and log asymmetry, and its weighted residuals."""
        log_asymmetry = point[2] if parameters == LOGISTIC else 0.0
        shape = (point[0], direction * np.exp(point[1]) / width, log_asymmetry)
        design = np.column_stack([root_weight, root_weight * asymmetric_logistic(x, *shape)])
        line = np.linalg.lstsq(design, target)[0]
        return np.array([*line, *shape]), design @ line - target

    def residuals(point: FloatArray) -> FloatArray:
        return whole(point)[1]

    searched = parameters - 2
    lower = np.array([low - width, LOG_STEEPNESS[0], -MOST_LOG_ASYMMETRY])[:searched]
    upper = np.array([high + width, LOG_STEEPNESS[1], MOST_LOG_ASYMMETRY])[:searched]
    midpoints = low + width * np.linspace(-0.25, 1.25, 7)
    grid = [np.array([*pair, 0.0])[:searched] for pair in product(midpoints, [0.7, 1.7, 2.7])]
    starts = sorted(grid, key=lambda point: np.sum(residuals(point) ** 2))[:STARTS]
    tolerances = {"xtol": 1e-12, "ftol": 1e-12, "gtol": 1e-12}
    fits = [optimize.least_squares(residuals, start, bounds=(lower, upper), **tolerances) for start in starts]
    best = min(fits, key=lambda fit: fit.cost)

    curve, misses = whole(best.x)
    at_bound = np.minimum(best.x - lower, upper - best.x) < 1e-3 * (upper - lower)
    shape = _inverse_information(curve, x, np.sqrt(weight), parameters)
    return LogisticFit(curve, shape, float(misses @ misses * weight.mean()), bool(at_bound.any()))
