"""How far the unknowns' priors bend the curve in the joint model.

One unknown's prior is feeble, but a thousand unknowns near one value all pull the same way. Both measures here
are a shift of the curve at the unknowns, in sds of the curve from the standards alone, averaged over the
unknowns on one side of the prior's mean. The larger side is reported.
"""

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.inversion.curve_moments import CurveMoments
from dyncal_pymc.model.record.unknowns import Unknowns
from dyncal_pymc.polynomials import derivative, powers

# A shift of more sds than this earns a warning.
NOTABLE = 0.5


def _larger_side(shift: FloatArray, x: FloatArray, unknowns: Unknowns) -> float:
    prior_mean = x.mean() if unknowns.prior is None else unknowns.prior[0]
    above = x > prior_mean
    return max(abs(float(shift[side].mean())) for side in (above, ~above) if side.any())


def observed_pull(alone: CurveMoments, joint: CurveMoments, x: FloatArray, unknowns: Unknowns) -> float:
    """The shift from the standards' curve to the joint fit's, at the unknowns' values ``x``."""
    mean, variance = alone.response(x[:, None])
    joint_mean, _ = joint.response(x[:, None])
    return _larger_side((joint_mean - mean) / np.sqrt(variance), x, unknowns)


def expected_pull(curves: FloatArray, x: FloatArray, noise_var: float, unknowns: Unknowns) -> float:
    """The same shift foreseen, to first order, from the standards' curves, shaped (draw, unknown, term).

    With its value integrated out, an unknown weights a curve by prior(root) / |slope|. A small weight moves the
    mean of anything by its covariance with the log of that weight.
    """
    assert unknowns.prior is not None
    prior_mean, prior_sd = unknowns.prior
    draws, _, terms = curves.shape
    centre = curves.mean(axis=0)
    slope = (derivative(x, terms) * centre).sum(axis=1)
    bend = (derivative(x, terms, order=2) * centre).sum(axis=1)
    # 1/slope, softened where the reading says less than the prior or the slope changes within its noise.
    inverse_slope = slope / (slope**2 + noise_var / prior_sd**2 + 2 * np.abs(bend) * np.sqrt(noise_var))

    # How far each drawn curve is above the mean curve at each unknown, and how much steeper.
    rise = np.einsum("dut,ut->du", curves - centre, powers(x, terms))
    tilt = np.einsum("dut,ut->du", curves - centre, derivative(x, terms))
    # A rise moves the root, and so changes both the prior and the slope there.
    weight_per_rise = ((x - prior_mean) / prior_sd**2 + bend * inverse_slope) * inverse_slope
    log_weight = rise @ weight_per_rise - tilt @ inverse_slope
    shift = log_weight @ rise / (draws * rise.std(axis=0))
    return _larger_side(shift, x, unknowns)
