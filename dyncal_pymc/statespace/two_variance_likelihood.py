"""The paper's log-likelihood and its gradient in the two variances, by the fastest route that a record allows.

With one noise variance, each run reduces to as many readings as the curve has coefficients and a residual sum of
squares. What remains goes through the filter; or if the record is balanced, through scalar filters; or if it is evenly
spaced too, through a cosine transform, which leaves sums with no recursion. Each kernel takes the noise variance, the
drift variance and its arrays, and gives the value and the two derivatives.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.backend.numba_kernels import MOST_ON_STACK, borrowed, inner, kernel, on_stack, reordering_kernel
from dyncal_pymc.statespace import balanced
from dyncal_pymc.statespace.kalman_filter import LOG_TWO_PI, log_likelihood_of
from dyncal_pymc.statespace.kalman_gradient import back_over_reading, smoothing_error
from dyncal_pymc.statespace.ud_factors import diffuse, observe
from dyncal_pymc.statespace.walk_series import WalkSeries

type Found = tuple[float, float, float]


@reordering_kernel
def _spectral(
    noise_var: float, drift_var: float, states: FloatArray, spectrum: FloatArray, walk: FloatArray, first: FloatArray
) -> Found:
    """``states`` has a column for each: its mean less its prior mean, its prior variance, its weight, and the gap.

    Cosine k of a walk has variance q ``walk[k]``, and adds ``first[k]`` of itself to the first step. So the cosines of
    the readings are independent, of variance v = q walk + h, and only their mean must be conditioned on them.
    """
    total, d_noise, d_drift, q, steps = 0.0, 0.0, 0.0, drift_var, len(walk) + 1
    for j in range(len(spectrum)):
        h = noise_var / states[2, j]
        by_h, by_q, squares_h, squares_q, pull, pull_2, own, own_2 = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        for k in range(steps - 1):
            inverse = 1.0 / (q * walk[k] + h)
            scaled, share = spectrum[j, k] * inverse, walk[k] * inverse
            by_h += inverse
            by_q += share
            squares_h += scaled * scaled
            squares_q += scaled * scaled * walk[k]
            pull += first[k] * scaled * walk[k]
            pull_2 += first[k] * scaled * share
            own += first[k] * first[k] * share
            own_2 += first[k] * first[k] * share * inverse
        # The product of all the v is a Chebyshev polynomial.
        angle = max(2.0 * math.asinh(0.5 * math.sqrt(q * states[3, j] / h)), 1e-150)
        logs = (steps - 1) * (math.log(h) + angle) + math.log(
            math.expm1(-2.0 * steps * angle) / math.expm1(-2.0 * angle)
        )
        variance, miss = states[1, j] + q + h / steps + h * q * own, states[0, j] + q * pull
        z, excess = miss / variance, (1.0 - miss * miss / variance) / variance
        total += steps * LOG_TWO_PI + logs + q * squares_q + h * squares_h + math.log(variance) + miss * z
        d_drift += by_q - squares_q + excess * (1.0 + h * h * own_2) + 2.0 * z * h * pull_2
        in_h = by_h - squares_h + excess * (1.0 / steps + q * (own - h * own_2)) - 2.0 * z * q * pull_2
        d_noise += in_h / states[2, j]
    return -0.5 * total, -0.5 * d_noise, -0.5 * d_drift


@inner
def _step_variances(drift_var: float, elapsed: FloatArray, start_var: FloatArray, size: int) -> FloatArray:
    drift = np.empty((len(elapsed), size))
    for t in range(len(elapsed)):
        for j in range(size):
            drift[t, j] = elapsed[t] * drift_var + (0.0 if t else start_var[j])
    return drift


@inner
def _over_time(d_drift: FloatArray, elapsed: FloatArray, size: int) -> float:
    total = 0.0
    for t in range(len(elapsed)):
        at_step = 0.0
        for j in range(size):
            at_step += d_drift[t, j]
        total += elapsed[t] * at_step
    return total


@kernel
def _levels(noise_var: float, drift_var: float, states: FloatArray, levels: FloatArray, elapsed: FloatArray) -> Found:
    """``states`` has a column for each: its prior mean, its prior variance and its weight."""
    size, d_noise = levels.shape[1], 0.0
    noise = np.empty(size)
    for j in range(size):
        noise[j] = noise_var / states[2, j]
    found = balanced.level_gradient(levels, noise, _step_variances(drift_var, elapsed, states[1], size), states[0])
    for j in range(size):
        d_noise += found.noise[j] / states[2, j]
    return found.log_likelihood, d_noise, _over_time(found.drift, elapsed, size)


@cache
def _filter_of(size: int) -> Callable[..., Found]:
    """Compiled for one number of coefficients, so that the loops unroll and the state stays in registers."""
    assert size <= MOST_ON_STACK

    def _filter(
        noise_var: float,
        drift_var: float,
        states: FloatArray,
        y: FloatArray,
        design: FloatArray,
        step: IntArray,
        elapsed: FloatArray,
    ) -> Found:
        error = np.empty(len(y))
        variance = np.empty(len(y))
        gains = np.empty((len(y), size))
        design = borrowed(design)

        mean = on_stack((size,))
        factors = on_stack((size, size))
        drift = on_stack((size,))
        gain = on_stack((size,))
        for j in range(size):
            mean[j] = states[0, j]
            for k in range(size):
                factors[j, k] = 0.0
        i = 0
        for t in range(len(elapsed)):
            for j in range(size):
                drift[j] = elapsed[t] * drift_var + (0.0 if t else states[1, j])
            diffuse(factors, drift, 0, gain)
            while i < len(y) and step[i] == t:
                miss = y[i]
                for j in range(size):
                    miss -= design[i, j] * mean[j]
                error[i] = miss
                variance[i] = observe(factors, design[i], noise_var, False, gain)
                for j in range(size):
                    gains[i, j] = gain[j]
                    mean[j] += gain[j] * miss
                i += 1

        r = on_stack((size,))
        N = on_stack((size, size))
        NK = on_stack((size,))
        for j in range(size):
            r[j] = 0.0
            for k in range(size):
                N[j, k] = 0.0
        d_noise = 0.0
        d_drift = 0.0
        for t in range(len(elapsed) - 1, -1, -1):
            while i > 0 and step[i - 1] == t:
                i -= 1
                for j in range(size):
                    gain[j] = gains[i, j]
                u, D = smoothing_error(r, N, gain, error[i], variance[i], NK)
                back_over_reading(r, N, design[i], u, D, NK)
                d_noise += 0.5 * (u * u - D)
            for j in range(size):
                d_drift += 0.5 * elapsed[t] * (r[j] * r[j] - N[j, j])
        return log_likelihood_of(error, variance), d_noise, d_drift

    _filter.__qualname__ = f"_filter_{size}"
    return kernel(_filter)


def kernel_of(route: str) -> Callable[..., Found]:
    if route.startswith("filter"):
        return _filter_of(int(route[-1]))
    return _spectral if route == "spectral" else _levels


class ReducedRecord(NamedTuple):
    """A record as ``kernel_of(route)`` takes it, and the arguments of ``balanced.remainder`` for the rest."""

    route: str
    arrays: tuple[Any, ...]
    rest: balanced.Remainder

    def gradient(self, noise_var: float, drift_var: float) -> Found:
        value, d_noise, d_drift = kernel_of(self.route)(noise_var, drift_var, *self.arrays)
        d_noise += 0.5 * (self.rest.squares / noise_var - self.rest.freedom) / noise_var
        return value + balanced.remainder(self.rest, noise_var), d_noise, d_drift


def _reduced(series: WalkSeries) -> tuple[FloatArray, IntArray, balanced.Remainder]:
    """The design beside the responses, with each step's rows rotated into as few as hold all that they say."""
    table, counts, size = np.column_stack([series.design, series.y]), np.bincount(series.step), series.design.shape[1]
    first, squares = counts.cumsum() - counts, 0.0
    for count in np.unique(counts[counts > size]):
        rows = first[counts == count, None] + np.arange(count)
        triangles = np.linalg.qr(table[rows], mode="r")
        table[rows[:, :size]], squares = triangles[:, :size], squares + (triangles[:, size, size] ** 2).sum()
    kept = np.arange(len(table)) - first[series.step] < size
    return table[kept], series.step[kept], balanced.Remainder(squares, len(table) - kept.sum(), 0.0)


def reduce_record(series: WalkSeries) -> ReducedRecord:
    walk, parts, gaps = series.walk, series.parts, series.elapsed[1:]
    if parts is None:
        table, step, rest = _reduced(series)
        arrays = np.array([walk.start, walk.start_var]), np.array(table[:, -1]), np.array(table[:, :-1], order="C")
        return ReducedRecord(f"filter_{len(walk.start)}", (*arrays, step, series.elapsed), rest)
    if len(gaps) and np.ptp(gaps):
        states = np.array([walk.start, walk.start_var, parts.weights])
        return ReducedRecord("levels", (states, np.ascontiguousarray(parts.levels), series.elapsed), parts.rest)

    steps, gap, mean = len(gaps) + 1, gaps[0] if len(gaps) else 1.0, parts.levels.mean(axis=0)
    angles, centred = np.pi * np.arange(1, steps) / (2 * steps), (parts.levels - mean).T
    mirrored = np.fft.rfft(np.concatenate([centred, centred[:, ::-1]], axis=1))[:, 1:steps]
    spectrum = np.array((mirrored * np.exp(-1j * angles)).real / np.sqrt(2 * steps), order="C")
    states = np.array([mean - walk.start, walk.start_var, parts.weights, np.full(len(mean), gap)])
    arrays = spectrum, gap / (2 * np.sin(angles)) ** 2, np.sqrt(2 / steps) * np.cos(angles)
    return ReducedRecord("spectral", (states, *arrays), parts.rest)
