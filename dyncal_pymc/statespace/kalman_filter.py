"""The Kalman filter: the likelihood of a ``LinearSystem``'s readings, with its states integrated out.

Each reading is forecast from those before it. If the forecast misses by v and has variance F, then

    log-likelihood = −½ Σ (log 2π + log F + v² / F)

Readings are taken one at a time (Durbin and Koopman, section 6.4). So no matrix is inverted, and any pattern of
missing or replicated standards is the same to the filter.
"""

import math
from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import borrowed, inner, kernel
from dyncal_pymc.statespace.linear_system import LinearSystem, kernel_system
from dyncal_pymc.statespace.transition import predict, workspace
from dyncal_pymc.statespace.ud_factors import observe

LOG_TWO_PI = math.log(2 * math.pi)


class Filtered(NamedTuple):
    """Each reading's forecast error, its variance and its Kalman gain; and the state after each step."""

    log_likelihood: float
    error: FloatArray
    variance: FloatArray
    gain: FloatArray
    mean: FloatArray
    factors: FloatArray


def kalman_filter(system: LinearSystem) -> Filtered:
    """Run the filter over one system of arrays."""
    system = kernel_system(system)
    return filter_kernel(system, system.start, np.empty((0, 0)), True)


@inner
def sum_of_logs(values: FloatArray) -> float:
    """Σ log(values), taking one logarithm for many."""
    total = 0.0
    product = 1.0
    for value in values:
        product *= value
        if not 1e-100 < product < 1e100:
            total += np.log(product)
            product = 1.0
    return total + math.log(product)


@inner
def log_likelihood_of(error: FloatArray, variance: FloatArray) -> float:
    """The log density of independent forecast errors."""
    squares = 0.0
    for i in range(len(error)):
        squares += error[i] * error[i] / variance[i]
    return -0.5 * (len(error) * LOG_TWO_PI + sum_of_logs(variance) + squares)


@inner
def copy_state(mean: FloatArray, factors: FloatArray, to_mean: FloatArray, to_factors: FloatArray) -> None:
    """Empty ``factors`` stand for a state that is known exactly."""
    for j in range(len(mean)):
        to_mean[j] = mean[j]
        for i in range(j + 1):
            to_factors[j, i] = factors[j, i] if len(factors) else 0.0


@inner
def _forward_pass(system: LinearSystem, mean: FloatArray, factors: FloatArray, work: FloatArray, out: Filtered) -> int:
    """Move ``mean`` and ``factors`` through every step and fill in ``out``. Returns how many readings were taken."""
    mean = borrowed(mean)
    factors = borrowed(factors)
    work = borrowed(work)
    design = borrowed(system.design)
    drift = borrowed(system.drift)
    transition = borrowed(system.transition)
    drift_cov = borrowed(system.drift_cov)
    i = 0
    for t in range(len(drift)):
        predict(mean, factors, transition[t], drift[t], drift_cov[t], work)
        while i < len(design) and system.step[i] == t:
            error = system.y[i]
            for j in range(len(mean)):
                error -= design[i, j] * mean[j]
            gain = borrowed(out.gain)[i]
            noise = system.noise[i]
            out.variance[i] = observe(factors, design[i], noise, noise == 0.0, gain)
            out.error[i] = error
            for j in range(len(mean)):
                mean[j] += gain[j] * error
            i += 1
        if len(out.mean):
            copy_state(mean, factors, borrowed(out.mean)[t], borrowed(out.factors)[t])
    return i


@kernel
def filter_kernel(
    system: LinearSystem, first_mean: FloatArray, first_factors: FloatArray, keep: bool | np.bool_
) -> Filtered:
    """The filter of a ``kernel_system``, from any state in place of its start. It gives the states only if ``keep``."""
    count, size = system.design.shape
    kept = len(system.drift) if keep else 0
    error = np.empty(count)
    variance = np.empty(count)
    gain = np.empty((count, size))
    means = np.empty((kept, size))
    saved = np.empty((kept, size, size))

    mean = np.empty(size)
    factors = np.empty((size, size))
    copy_state(first_mean, first_factors, mean, factors)
    taken = _forward_pass(system, mean, factors, workspace(size), Filtered(0.0, error, variance, gain, means, saved))
    if taken < count:
        raise ValueError("Readings must be in order of step, and each step needs a row of drift.")
    return Filtered(log_likelihood_of(error, variance), error, variance, gain, means, saved)
