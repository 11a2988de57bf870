"""How far the unknowns' priors bend the curve in the joint model.

One unknown's prior is feeble, but a thousand unknowns near one value all pull the same way. Both measures here
are a shift of the curve at the unknowns, in sds of the curve from the standards alone, averaged over the
unknowns on one side of the prior's mean. The larger side is reported.
"""

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.model.unknowns import CurveMoments, Unknowns
from dyncal_pymc.polynomials import derivative, powers

NOTABLE = 0.5


def _larger_side(shift: FloatArray, x: FloatArray, unknowns: Unknowns) -> float:
    above = x > (x.mean() if unknowns.prior is None else unknowns.prior[0])
    return max(abs(float(shift[side].mean())) for side in (above, ~above) if side.any())


def observed_pull(alone: CurveMoments, joint: CurveMoments, x: FloatArray, unknowns: Unknowns) -> float:
    """The shift from the standards' curve to the joint fit's, at the unknowns' values ``x``."""
    mean, variance = alone.response(x[:, None])
    return _larger_side((joint.response(x[:, None])[0] - mean) / np.sqrt(variance), x, unknowns)


def expected_pull(curves: FloatArray, x: FloatArray, noise_var: float, unknowns: Unknowns) -> float:
    """The same shift foreseen, to first order, from the standards' curves, shaped (draw, unknown, term).

    With its value integrated out, an unknown weights a curve by prior(root) / |slope|. A small weight moves the
    mean of anything by its covariance with the log of that weight.
    """
    assert unknowns.prior is not None
    (mean, sd), terms = unknowns.prior, curves.shape[2]
    centre = curves.mean(axis=0)
    slope, bend = ((derivative(x, terms, order) * centre).sum(axis=1) for order in (1, 2))
    # 1/slope, softened where the reading says less than the prior or the slope changes within its noise.
    inverse = slope / (slope**2 + noise_var / sd**2 + 2 * np.abs(bend) * np.sqrt(noise_var))
    rise = np.einsum("dut,ut->du", curves - centre, powers(x, terms))
    tilt = np.einsum("dut,ut->du", curves - centre, derivative(x, terms))
    log_weight = rise @ (((x - mean) / sd**2 + bend * inverse) * inverse) - tilt @ inverse
    return _larger_side(log_weight @ rise / (len(curves) * rise.std(axis=0)), x, unknowns)
