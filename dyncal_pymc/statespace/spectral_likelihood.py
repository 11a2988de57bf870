"""The likelihood of an evenly spaced, balanced record, with no recursion.

Each coefficient is a random walk of step variance q, read at n even steps with noise variance h. A cosine transform
makes the readings independent: cosine k = 1, …, n − 1 has the variance

    v[k] = q walk[k] + h            walk[k] = gap / (2 sin(π k / 2n))²

Only the readings' mean is left. It is conditioned on the cosines, each of which adds ``first[k]`` of itself to the
first step. The sums over k have no order, so they run in SIMD lanes, several times faster than a filter.
"""

import math

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import inner, reordering_kernel
from dyncal_pymc.statespace.balanced import RunFits
from dyncal_pymc.statespace.kalman_filter import LOG_TWO_PI

# The rows of ``states``, which has a column for each coefficient. The first is the readings' mean less the prior's.
MEAN, START_VAR, WEIGHT, GAP = range(4)


def spectral_arrays(runs: RunFits, start: FloatArray, start_var: FloatArray, gap: float) -> tuple[FloatArray, ...]:
    """The arguments of ``spectral_gradient`` that follow the two variances."""
    steps, size = runs.levels.shape
    mean = runs.levels.mean(axis=0)
    states = np.array([mean - start, start_var, runs.weights, np.full(size, gap)])

    # The cosine transform is the Fourier transform of the readings followed by their mirror image.
    angles = np.pi * np.arange(1, steps) / (2 * steps)
    centred = (runs.levels - mean).T
    fourier = np.fft.rfft(np.concatenate([centred, centred[:, ::-1]], axis=1))[:, 1:steps]
    spectrum = np.array((fourier * np.exp(-1j * angles)).real / np.sqrt(2 * steps), order="C")

    walk = gap / (2 * np.sin(angles)) ** 2
    first = np.sqrt(2 / steps) * np.cos(angles)
    return states, spectrum, walk, first


@inner
def _sum_of_log_variances(step_var: float, h: float, steps: int) -> float:
    """Σ log v[k], in closed form: their product is a Chebyshev polynomial."""
    angle = max(2.0 * math.asinh(0.5 * math.sqrt(step_var / h)), 1e-150)
    ratio = math.expm1(-2.0 * steps * angle) / math.expm1(-2.0 * angle)
    return (steps - 1) * (math.log(h) + angle) + math.log(ratio)


@reordering_kernel
def spectral_gradient(
    noise_var: float, drift_var: float, states: FloatArray, spectrum: FloatArray, walk: FloatArray, first: FloatArray
) -> tuple[float, float, float]:
    """The log-likelihood, and its derivatives in the two variances. All three are summed as −2 times themselves."""
    q = drift_var
    steps = len(walk) + 1
    deviance = 0.0
    d_noise = 0.0
    d_drift = 0.0
    for j in range(len(spectrum)):
        h = noise_var / states[WEIGHT, j]
        # The derivatives of Σ log v in h and q, and those of −Σ cosine² / v.
        logs_h = logs_q = 0.0
        squares_h = squares_q = 0.0
        # What the cosines say of the first step and leave unknown of it, and the same sums over v again.
        pull = pull_over_v = 0.0
        unknown = unknown_over_v = 0.0
        for k in range(steps - 1):
            inverse = 1.0 / (q * walk[k] + h)
            scaled = spectrum[j, k] * inverse
            share = walk[k] * inverse
            logs_h += inverse
            logs_q += share
            squares_h += scaled * scaled
            squares_q += scaled * scaled * walk[k]
            pull += first[k] * scaled * walk[k]
            pull_over_v += first[k] * scaled * share
            unknown += first[k] * first[k] * share
            unknown_over_v += first[k] * first[k] * share * inverse

        # The mean, given the cosines. ``in_variance`` is the derivative of its term in its own variance.
        variance = states[START_VAR, j] + q + h / steps + h * q * unknown
        miss = states[MEAN, j] + q * pull
        z = miss / variance
        in_variance = (1.0 - miss * miss / variance) / variance

        logs = _sum_of_log_variances(q * states[GAP, j], h, steps)
        deviance += steps * LOG_TWO_PI + logs + q * squares_q + h * squares_h + math.log(variance) + miss * z
        variance_q = 1.0 + h * h * unknown_over_v
        variance_h = 1.0 / steps + q * (unknown - h * unknown_over_v)
        d_drift += logs_q - squares_q + in_variance * variance_q + 2.0 * z * h * pull_over_v
        d_noise += (logs_h - squares_h + in_variance * variance_h - 2.0 * z * q * pull_over_v) / states[WEIGHT, j]
    return -0.5 * deviance, -0.5 * d_noise, -0.5 * d_drift
