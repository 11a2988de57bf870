"""Warps: changes of one coordinate each, which tuning chooses so that the posterior is nearer to normal.

An sd that may have faded has a narrow bulk and a long tail in its logarithm x. NUTS then needs small steps, and seldom
goes down the tail. A power of the sd has no such tail. So NUTS moves u in place of x:

    softplus(u) = exp(power · (x − knee))

Above the knee, u is that power. Below, it is x again, so that it ranges over the whole line. A power of 0 is no warp.
The density of u has its Jacobian, so a warp changes the sampler's path and not the posterior.
"""

import math

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import bare_step, inner

# Below this, softplus is the exponential to every digit.
FAR_BELOW = -37.0
POWERS = (-1.0, -0.5, -0.25, 0.25, 0.5, 1.0, 2.0)
# The knee is placed so that softplus(u) has one of these sds.
SPREADS = (0.7, 2.0, 5.0)
# A warp must do this much better than none. It stretches one tail, which tuning may not have seen to its end.
LEAST_GAIN = 1.1


@inner
def warped(x: float, power: float, knee: float) -> float:
    """u."""
    if power == 0.0:
        return x
    exponent = power * (x - knee)
    if exponent < FAR_BELOW:
        return exponent
    soft = math.exp(exponent)
    return soft + math.log(-math.expm1(-soft))


@bare_step
def unwarped(u: float, power: float, knee: float) -> tuple[float, float, float, float]:
    """x, and dx/du; and the logarithm of that Jacobian but for a constant, and its derivative in u."""
    if power == 0.0:
        return u, 1.0, 0.0, 0.0
    if u < FAR_BELOW:
        return knee + u / power, 1 / power, 0.0, 0.0
    small = math.exp(-abs(u))
    soft = max(u, 0.0) + math.log1p(small)
    sigmoid = (1.0 if u > 0.0 else small) / (1.0 + small)
    ratio = sigmoid / soft
    return knee + math.log(soft) / power, ratio / power, math.log(ratio), 1.0 - sigmoid - ratio


def in_warp(
    x: FloatArray, gradient: FloatArray, power: float | FloatArray, knee: float | FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Draws of x and the log density's gradients at them, as those of u."""
    if not np.any(power):
        return x, gradient
    soft = np.exp(np.clip(power * (x - knee), -700, 300))
    sigmoid = -np.expm1(-soft)
    ratio = sigmoid / soft
    return soft + np.log(sigmoid), gradient * ratio / power + 1 - sigmoid - ratio


def best_warp(x: FloatArray, gradient: FloatArray) -> tuple[float, float]:
    """The power and the knee for one coordinate, whose draws and gradients are shaped (chain, draw)."""
    # In a user's own units, x may be far too wide for any such power.
    if not 0 < np.ptp(x) < 100:
        return 0.0, 0.0
    middle = np.median(x)
    powers = np.repeat(POWERS, len(SPREADS))[:, None, None]
    spreads = np.tile(SPREADS, len(POWERS))[:, None, None]
    sds = np.exp(powers * (x - middle)).std(axis=(1, 2), keepdims=True)
    knees = middle + np.log(np.maximum(sds, 1e-300) / spreads) / powers
    unevenness = np.nan_to_num(_unevenness(*in_warp(x, gradient, powers, knees)), nan=np.inf)
    best = unevenness.argmin()
    if not unevenness[best] < _unevenness(x, gradient) / LEAST_GAIN:
        return 0.0, 0.0
    return powers[best].item(), knees[best].item()


def _unevenness(u: FloatArray, gradient: FloatArray) -> FloatArray:
    """The variance within chains times that of the gradient. It is 1 for a normal density, and more for any other."""
    return u.var(axis=-1).mean(axis=-1) * gradient.var(axis=-1).mean(axis=-1)
