"""The density of one reading, given what other readings say of its curve.

The curve's share of the error is normal. The reading's own share is normal or Student's t, and for t its weight is
integrated out here, so that leaving a reading out also leaves out what it told of its own weight.
"""

import math

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import kernel
from dyncal_pymc.statespace.kalman_filter import LOG_TWO_PI


def log_density(
    residual: FloatArray, curve_var: FloatArray, own_var: FloatArray, df: float | FloatArray | None
) -> FloatArray:
    """Of each residual. ``df`` is one number of degrees of freedom, or None for normal noise."""
    if df is not None:
        return _with_student_noise(residual, curve_var, own_var, float(df))
    variance = curve_var + own_var
    return -0.5 * (LOG_TWO_PI + np.log(variance) + residual**2 / variance)


def draw_errors(
    curve_var: FloatArray, own_var: FloatArray, df: float | FloatArray | None, rng: np.random.Generator
) -> FloatArray:
    """A residual for each reading, from the same density."""
    weight = 1.0 if df is None else rng.gamma(df / 2, 2 / df, len(own_var))
    return rng.normal(0, np.sqrt(curve_var + own_var / weight))


@kernel
def _with_student_noise(residual: FloatArray, curve_var: FloatArray, own_var: FloatArray, df: float) -> FloatArray:
    """∫ N(residual; 0, curve_var + own_var / w) Gamma(w; df / 2, df / 2) dw, as a logarithm.

    It is the trapezoid rule in log w, whose error falls exponentially for so smooth an integrand.
    """
    half_df = 0.5 * df
    gamma_constant = half_df * math.log(half_df) - math.lgamma(half_df)
    # The width of the integrand's peak sets the grid.
    width = 1.0 / math.sqrt(half_df + 0.5)
    step = 0.7 * width / math.sqrt(1.0 + width * width)
    shrink = math.exp(-step)
    top = math.log(1.0 + 7.0 * width + 12.0 * width * width)

    log_densities = np.empty(len(residual))
    for i in range(len(residual)):
        square = residual[i] * residual[i]
        # An outlier's weight has a second peak, where it alone explains the residual.
        peak = math.log((half_df + 0.5) / (half_df + 0.5 * square / own_var[i]))
        bottom = min(peak, 0.0) - 6.0 * width - 16.0 * width * width

        # The sum is held as a multiple of exp(highest), so that it cannot underflow.
        total = 0.0
        highest = -math.inf
        log_weight = top
        weight = math.exp(top)
        while log_weight > bottom:
            variance = curve_var[i] + own_var[i] / weight
            height = half_df * (log_weight - weight) - 0.5 * square / variance
            if height > highest:
                total = total * math.exp(highest - height) + 1.0 / math.sqrt(variance)
                highest = height
            else:
                total += math.exp(height - highest) / math.sqrt(variance)
            log_weight -= step
            weight *= shrink
        log_densities[i] = gamma_constant + highest + math.log(total * step) - 0.5 * LOG_TWO_PI
    return log_densities
