"""Whether several estimates of one value agree, given draws of each that say how their errors go together."""

import numpy as np
from scipy import special

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.diagnostics.flags import DISAGREEMENT


def robust_covariance(draws: FloatArray) -> FloatArray:
    """Of draws shaped (draw, estimate). Student's noise may have no variance, so the furthest are drawn in."""
    low, high = np.quantile(draws, [0.005, 0.995], axis=0)
    return np.cov(draws.clip(low, high).T)


def chi_square(values: FloatArray, covariance: FloatArray) -> FloatArray:
    """How far estimates, shaped (..., estimate), are from all being equal. It has one degree of freedom fewer."""
    contrasts = np.diff(np.eye(len(covariance)), axis=0)
    precision = np.linalg.pinv(contrasts @ covariance @ contrasts.T)
    differences = values @ contrasts.T
    return np.asarray(np.einsum("...i,ij,...j->...", differences, precision, differences))


def disagree(draws: FloatArray, covariance: FloatArray) -> bool:
    """Whether the estimates are too far apart, both for chi-square and for the draws' own tails."""
    medians = np.median(draws, axis=0)
    observed = chi_square(medians, covariance)
    p_if_normal = special.chdtrc(len(medians) - 1, observed)
    p_by_draws = (chi_square(draws - medians, covariance) > observed).mean()
    return bool(p_if_normal < DISAGREEMENT and p_by_draws <= DISAGREEMENT)
