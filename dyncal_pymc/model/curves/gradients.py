"""Whole curves to first order, whether polynomials or logistics: their heights, their slopes and their gradients.

``roots.py`` says how an array holds a curve. A gradient is that of the curve's height, in the entries of that array.
"""

import numpy as np
from scipy import special

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.model.curves.roots import LOGISTIC, asymmetric_logistic
from dyncal_pymc.polynomials import derivative, powers


def is_logistic(curves: FloatArray) -> bool:
    return bool(curves.shape[-1] == LOGISTIC)


def _linearise_logistics(curves: FloatArray, x: FloatArray) -> tuple[FloatArray, FloatArray]:
    baseline, height, midpoint, slope, log_asymmetry = curves.T[..., None]
    asymmetry = np.exp(log_asymmetry)
    u = asymmetric_logistic(x, midpoint, slope, log_asymmetry)
    still_to_rise = 1 - u ** (1 / asymmetry)
    rise = height * asymmetry * u * still_to_rise
    keeping_midpoint = np.log(2) * still_to_rise / (1 - 2 ** (-1 / asymmetry))
    by_asymmetry = height * (special.xlogy(u, u) + u * keeping_midpoint)
    rows = np.stack([np.ones_like(u), u, -slope * rise, (x - midpoint) * rise, by_asymmetry], axis=-1)
    return baseline + height * u, rows


def linearise(curves: FloatArray, x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return each curve's heights at its own row of ``x``, and their gradients, shaped (curve, x, entry)."""
    if is_logistic(curves):
        return _linearise_logistics(curves, x)
    rows = powers(x, curves.shape[1])
    return np.einsum("uki,ui->uk", rows, curves), rows


def gradients(curves: FloatArray, x: FloatArray) -> FloatArray:
    """Return each curve's gradient at its own one value of ``x``, shaped (curve, entry)."""
    _, rows = linearise(curves, x[:, None])
    return rows[:, 0]


def slopes(curves: FloatArray, x: FloatArray) -> FloatArray:
    """Return each curve's slope at its own one value of ``x``."""
    if is_logistic(curves):
        # To move the midpoint one way is to move x the other.
        return -gradients(curves, x)[:, 2]
    return np.asarray((derivative(x, curves.shape[1]) * curves).sum(axis=1))
