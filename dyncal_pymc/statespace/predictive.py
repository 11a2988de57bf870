"""The density of one reading, given what other readings say of its curve.

The curve's share of the error is normal. The reading's own share is normal or Student's t, and for t its weight is
integrated out here, so that leaving a reading out also leaves out what it told of its own weight.
"""

import math
from typing import Any

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import kernel
from dyncal_pymc.statespace.kalman_filter import LOG_TWO_PI


@kernel
def _with_student_noise(residual: FloatArray, curve_var: FloatArray, own_var: FloatArray, df: float) -> FloatArray:
    """The trapezoid rule in the log of the weight, whose error falls exponentially for so smooth an integrand."""
    half, found = 0.5 * df, np.empty(len(residual))
    width, constant = 1.0 / math.sqrt(half + 0.5), half * math.log(half) - math.lgamma(half)
    step, top = 0.7 * width / math.sqrt(1.0 + width * width), math.log(1.0 + 7.0 * width + 12.0 * width * width)
    shrink = math.exp(-step)
    for i in range(len(residual)):
        square = residual[i] * residual[i]
        # An outlier's weight has a second peak, where it alone explains the residual.
        peak = math.log((half + 0.5) / (half + 0.5 * square / own_var[i]))
        bottom = min(peak, 0.0) - 6.0 * width - 16.0 * width * width
        u, weight, highest, total = top, math.exp(top), -math.inf, 0.0
        while u > bottom:
            variance = curve_var[i] + own_var[i] / weight
            height = half * (u - weight) - 0.5 * square / variance
            if height > highest:
                total, highest = total * math.exp(highest - height) + 1.0 / math.sqrt(variance), height
            else:
                total += math.exp(height - highest) / math.sqrt(variance)
            u, weight = u - step, weight * shrink
        found[i] = constant + highest + math.log(total * step) - 0.5 * LOG_TWO_PI
    return found


def log_density(residual: FloatArray, curve_var: FloatArray, own_var: FloatArray, df: Any) -> FloatArray:
    """``df`` is None for normal noise."""
    if df is not None:
        return _with_student_noise(residual, curve_var, own_var, float(df))
    variance = curve_var + own_var
    return -0.5 * (LOG_TWO_PI + np.log(variance) + residual**2 / variance)


def draw_errors(curve_var: FloatArray, own_var: FloatArray, df: Any, rng: np.random.Generator) -> FloatArray:
    weight = 1.0 if df is None else rng.gamma(df / 2, 2 / df, len(own_var))
    return rng.normal(0, np.sqrt(curve_var + own_var / weight))
