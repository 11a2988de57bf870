"""The arithmetic of normal readings that are known only to lie beyond a limit.

A reading's *side* is −1 if its response is below its limit, 1 if above, and 0 if it was measured. If its mean is μ and
its sd σ, a censored one has the likelihood Φ(side · (μ − limit) / σ), as in Tobin's regression.
"""

import numpy as np
from scipy import special

from dyncal_pymc.arrays import FloatArray, IntArray

NEWTON_STEPS = 50


def draw_beyond(
    limit: FloatArray, side: IntArray, mean: FloatArray, sd: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Responses from the normal, given that each lies on its side of its limit. This holds far out in the tail too."""
    log_chance = special.log_ndtr(side * (mean - limit) / sd)
    return np.asarray(mean - side * sd * special.ndtri_exp(log_chance - rng.standard_exponential(log_chance.shape)))


def likeliest_means(
    y: FloatArray, side: IntArray, unknown: IntArray, sd: FloatArray, start: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return each unknown's mean response by maximum likelihood, and how many measured readings its own are worth.

    ``sd`` and ``start`` are by unknown, and each must have a measured reading. The log likelihood is concave.
    """
    mean = start
    for _ in range(NEWTON_STEPS):
        miss = (y - mean[unknown]) / sd[unknown]
        margin = -side * miss
        # The inverse of Mills's ratio.
        hazard = np.sqrt(2 / np.pi) / special.erfcx(-margin / np.sqrt(2))
        score = np.bincount(unknown, np.where(side == 0, miss, side * hazard), len(start))
        worth = np.bincount(unknown, np.where(side == 0, 1.0, hazard * (hazard + margin)), len(start))
        mean = mean + sd * score / worth
    return mean, worth
