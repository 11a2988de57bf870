"""The likelihood of readings on a drifting curve, with the curve integrated out, and its gradient.

    state[t] = state[t-1] + N(0, diag(drift[t]))          state[-1] = start
    y[i]     = design[i] @ state[step[i]] + N(0, noise[i])

At step t the first ``fresh[t]`` states forget their past and start again from zero, as a run's effect does.
``drift[0]`` holds the prior variance of the first state, and ``step`` never decreases. Readings are taken one
at a time, so nothing is inverted and any pattern of missing or replicated standards is the same to the filter.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.backend.numba_kernels import borrowed, inner, kernel, spliced
from dyncal_pymc.statespace.ud_factors import diffuse, expand, forget, observe

LOG_TWO_PI = math.log(2 * math.pi)


class LinearSystem(NamedTuple):
    """The filter's arguments."""

    y: Any
    design: Any
    step: Any
    noise: Any
    drift: Any
    start: Any
    fresh: Any

    def gradient(self) -> "Gradient":
        return backward(forward(*self), self.design, self.step, self.fresh, False)


class FilterState(NamedTuple):
    """Where the filter stands for each of many draws: all that it needs of the readings so far."""

    mean: FloatArray
    factors: FloatArray

    @classmethod
    def at(cls, start: FloatArray, draws: int) -> "FilterState":
        """Before the first step."""
        return cls(np.tile(start, (draws, 1)), np.zeros((draws, len(start), len(start))))

    def take(self, draws: slice | IntArray) -> "FilterState":
        return FilterState(np.array(self.mean[draws]), np.array(self.factors[draws]))


class Filtered(NamedTuple):
    """The forward pass: forecasts for each reading, and the state after each step."""

    log_likelihood: float
    error: FloatArray
    variance: FloatArray
    gain: FloatArray
    mean: FloatArray
    factors: FloatArray


class Gradient(NamedTuple):
    """The log-likelihood and its derivative in each input."""

    log_likelihood: float
    y: FloatArray
    design: FloatArray
    noise: FloatArray
    drift: FloatArray
    start: FloatArray


@inner
def sum_of_logs(values: FloatArray) -> float:
    """Σ log(values), taking one logarithm for many."""
    total, product = 0.0, 1.0
    for value in values:
        product *= value
        if not 1e-100 < product < 1e100:
            total += np.log(product)
            product = 1.0
    return total + math.log(product)


@spliced
def filter_with(
    mean: FloatArray,
    work: FloatArray,
    factors: FloatArray,
    y: FloatArray,
    design: FloatArray,
    step: IntArray,
    noise: FloatArray,
    drift: FloatArray,
    fresh: IntArray,
    keep: bool,
) -> Filtered:
    """The forward pass from ``mean`` and ``factors``, which it overwrites. It gives the states only if ``keep``."""
    count, steps, size = len(y), len(drift), len(mean)
    error, variance, gain = np.empty(count), np.empty(count), np.empty((count, size))
    means, saved = np.empty((steps * keep, size)), np.empty((steps * keep, size, size))
    mean, work, factors = borrowed(mean), borrowed(work), borrowed(factors)
    design, drift, i, squares = borrowed(design), borrowed(drift), 0, 0.0
    for t in range(steps):
        forget(mean, factors, fresh[t])
        diffuse(factors, drift[t], work)
        while i < count and step[i] == t:
            miss = y[i]
            for j in range(size):
                miss -= design[i, j] * mean[j]
            variance[i] = observe(factors, design[i], noise[i], work)
            for j in range(size):
                gain[i, j] = work[j]
                mean[j] += work[j] * miss
            error[i] = miss
            squares += miss * miss / variance[i]
            i += 1
        if keep:
            for j in range(size):
                means[t, j] = mean[j]
                for k in range(j + 1):
                    saved[t, j, k] = factors[j, k]
    if i < count:
        raise ValueError("Readings must be in order of step, and each step needs a row of drift.")
    log_likelihood = -0.5 * (count * LOG_TWO_PI + sum_of_logs(variance) + squares)
    return Filtered(log_likelihood, error, variance, gain, means, saved)


@kernel
def resume(
    y: FloatArray,
    design: FloatArray,
    step: IntArray,
    noise: FloatArray,
    drift: FloatArray,
    fresh: IntArray,
    first_mean: FloatArray,
    first_factors: FloatArray,
) -> Filtered:
    """Run the Kalman filter on from a state that is not known exactly; or with no factors, from one that is."""
    size = len(first_mean)
    mean, factors = np.empty(size), np.empty((size, size))
    for j in range(size):
        mean[j] = first_mean[j]
        for k in range(size):
            factors[j, k] = first_factors[j, k] if len(first_factors) else 0.0
    return filter_with(mean, np.empty(size), factors, y, design, step, noise, drift, fresh, True)


@kernel
def forward(
    y: FloatArray,
    design: FloatArray,
    step: IntArray,
    noise: FloatArray,
    drift: FloatArray,
    start: FloatArray,
    fresh: IntArray,
) -> Filtered:
    """Run the Kalman filter."""
    return resume(y, design, step, noise, drift, fresh, start, np.empty((0, 0)))


@spliced
def gradient_with(
    r: FloatArray,
    n: FloatArray,
    a: FloatArray,
    N: FloatArray,
    P: FloatArray,
    filtered: Filtered,
    design: FloatArray,
    step: IntArray,
    fresh: IntArray,
    for_design: bool,
) -> Gradient:
    """The whole gradient in one pass from the last reading to the first, which works in the first five arrays.

    The letters are those of docs/model.md: r and N gather what later readings say of the state, u/D is a
    reading's leave-one-out residual and 1/D its variance. The derivative in the design, which doubles the
    work, has no rows unless ``for_design``.
    """
    log_likelihood, error, variance, gain, means, factors = filtered
    count, steps, size = len(error), len(fresh), len(r)
    d_y, d_noise, d_drift = np.empty(count), np.empty(count), np.empty((steps, size))
    d_design = np.empty((count if for_design else 0, size))
    for j in range(size):
        r[j] = 0.0
        for k in range(size):
            N[j, k] = 0.0

    i = count - 1
    for t in range(steps - 1, -1, -1):
        if for_design:
            expand(factors[t], P)
            for j in range(size):
                a[j] = means[t, j]
        while i >= 0 and step[i] == t:
            D = 1.0 / variance[i]
            u = error[i] * D
            for j in range(size):
                total = 0.0
                for k in range(size):
                    total += N[j, k] * gain[i, k]
                n[j] = total
                D += gain[i, j] * total
                u -= gain[i, j] * r[j]
            d_y[i] = -u
            d_noise[i] = 0.5 * (u * u - D)
            if for_design:
                # Written with the state after the reading, whose covariance is small, so that nothing cancels.
                for j in range(size):
                    total = u * a[j] - gain[i, j]
                    for k in range(size):
                        total += P[j, k] * (u * r[k] + n[k])
                    d_design[i, j] = total
                for j in range(size):
                    a[j] -= gain[i, j] * error[i]
                    for k in range(size):
                        P[j, k] += variance[i] * gain[i, j] * gain[i, k]
            for j in range(size):
                z = design[i, j]
                r[j] += z * u
                pull = D * z - n[j]
                for k in range(size):
                    N[j, k] += pull * design[i, k] - z * n[k]
            i -= 1
        for j in range(size):
            d_drift[t, j] = 0.5 * (r[j] * r[j] - N[j, j])
        for j in range(size):
            if j < fresh[t]:
                r[j] = 0.0
                for k in range(size):
                    N[j, k], N[k, j] = 0.0, 0.0
    d_start = np.empty(size)
    for j in range(size):
        d_start[j] = r[j]
    return Gradient(log_likelihood, d_y, d_design, d_noise, d_drift, d_start)


@kernel
def backward(filtered: Filtered, design: FloatArray, step: IntArray, fresh: IntArray, for_design: bool) -> Gradient:
    size = design.shape[1]
    r, n, a, N, P = np.empty(size), np.empty(size), np.empty(size), np.empty((size, size)), np.empty((size, size))
    return gradient_with(r, n, a, N, P, filtered, design, step, fresh, for_design)
