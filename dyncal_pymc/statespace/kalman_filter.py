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
def log_likelihood_of(squares: float, variance: FloatArray) -> float:
    """The log density of independent forecast errors, given Σ v² / F and each F."""
    return -0.5 * (len(variance) * LOG_TWO_PI + sum_of_logs(variance) + squares)


@inner
def copy_state(mean: FloatArray, factors: FloatArray, to_mean: FloatArray, to_factors: FloatArray) -> None:
    """Only the triangle that holds the factors is copied."""
    for j in range(len(mean)):
        to_mean[j] = mean[j]
        for i in range(j + 1):
            to_factors[j, i] = factors[j, i]


@inner
def _forward_pass(
    system: LinearSystem, mean: FloatArray, factors: FloatArray, work: FloatArray, out: Filtered
) -> tuple[int, float]:
    """Move ``mean`` and ``factors`` through every step and fill in ``out``.

    Returns how many readings were taken, and the sum of v² / F over them.
    """
    y, design, step, noise, drift, _, transition, drift_cov = system
    mean = borrowed(mean)
    factors = borrowed(factors)
    work = borrowed(work)
    design = borrowed(design)
    drift = borrowed(drift)
    transition = borrowed(transition)
    drift_cov = borrowed(drift_cov)
    means = borrowed(out.mean)
    saved = borrowed(out.factors)

    gain = work[0]
    squares = 0.0
    i = 0
    for t in range(len(drift)):
        predict(mean, factors, transition[t], drift[t], drift_cov[t], work)
        while i < len(y) and step[i] == t:
            error = y[i]
            for j in range(len(mean)):
                error -= design[i, j] * mean[j]
            # Two calls, so that the usual one is compiled without the tests that an exact reading needs.
            if noise[i] == 0.0:
                variance = observe(factors, design[i], 0.0, True, gain)
            else:
                variance = observe(factors, design[i], noise[i], False, gain)
            for j in range(len(mean)):
                out.gain[i, j] = gain[j]
                mean[j] += gain[j] * error
            out.error[i] = error
            out.variance[i] = variance
            squares += error * error / variance
            i += 1
        if len(means):
            copy_state(mean, factors, means[t], saved[t])
    return i, squares


@kernel
def filter_kernel(
    system: LinearSystem, first_mean: FloatArray, first_factors: FloatArray, keep: bool | np.bool_
) -> Filtered:
    """The filter of a ``kernel_system``, from any state in place of its start. It gives the states only if ``keep``.

    Empty ``first_factors`` stand for a state that is known exactly.
    """
    count, size = system.design.shape
    kept = len(system.drift) if keep else 0
    error = np.empty(count)
    variance = np.empty(count)
    gain = np.empty((count, size))
    means = np.empty((kept, size))
    saved = np.empty((kept, size, size))

    mean = np.empty(size)
    factors = np.empty((size, size))
    for j in range(size):
        mean[j] = first_mean[j]
        for i in range(j + 1):
            factors[j, i] = first_factors[j, i] if len(first_factors) else 0.0
    out = Filtered(0.0, error, variance, gain, means, saved)
    taken, squares = _forward_pass(system, mean, factors, workspace(size), out)
    if taken < count:
        raise ValueError("Readings must be in order of step, and each step needs a row of drift.")
    return Filtered(log_likelihood_of(squares, variance), error, variance, gain, means, saved)
