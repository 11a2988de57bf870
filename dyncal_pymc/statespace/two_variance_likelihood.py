"""The paper's log-likelihood and its gradient in the two variances, by the fastest route that a record allows.

With one noise variance, each run reduces to as many readings as the curve has coefficients, and a residual sum of
squares. What remains takes one of three routes:

- ``"spectral"``, if the record is balanced and evenly spaced: a cosine transform leaves sums with no recursion;
- ``"levels"``, if it is only balanced: a scalar filter for each coefficient;
- ``"filter_2"`` and the like, otherwise: the Kalman filter, compiled for that number of coefficients.

Each route's kernel takes the noise variance, the drift variance and its arrays, and gives a ``ValueAndSlopes``.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.backend.numba_kernels import MOST_ON_STACK, borrowed, inner, kernel, on_stack
from dyncal_pymc.statespace import balanced
from dyncal_pymc.statespace.kalman_filter import log_likelihood_of
from dyncal_pymc.statespace.kalman_gradient import back_over_reading, smoothing_error
from dyncal_pymc.statespace.spectral_likelihood import spectral_arrays, spectral_gradient
from dyncal_pymc.statespace.ud_factors import diffuse, observe
from dyncal_pymc.statespace.walk_series import WalkSeries

# The log-likelihood, and its derivatives in the noise variance and in the drift variance.
type ValueAndSlopes = tuple[float, float, float]


class ReducedRecord(NamedTuple):
    """A record as ``kernel_of(route)`` takes it, and the arguments of ``balanced.remainder`` for the rest."""

    route: str
    arrays: tuple[np.ndarray, ...]
    rest: balanced.Remainder

    def gradient(self, noise_var: float, drift_var: float) -> ValueAndSlopes:
        """For the whole record."""
        value, d_noise, d_drift = kernel_of(self.route)(noise_var, drift_var, *self.arrays)
        value += balanced.remainder(self.rest, noise_var)
        d_noise += 0.5 * (self.rest.squares / noise_var - self.rest.freedom) / noise_var
        return value, d_noise, d_drift


def reduce_record(series: WalkSeries) -> ReducedRecord:
    """Choose the route, and do once all the work that does not depend on the variances."""
    runs = series.parts
    if runs is None:
        return _reduce_unbalanced(series)
    walk = series.walk
    gaps = series.elapsed[1:]
    if len(gaps) and np.ptp(gaps) > 0:
        states = np.array([walk.start, walk.start_var, runs.weights])
        return ReducedRecord("levels", (states, np.ascontiguousarray(runs.levels), series.elapsed), runs.rest)
    gap = gaps[0] if len(gaps) else 1.0
    return ReducedRecord("spectral", spectral_arrays(runs, walk.start, walk.start_var, gap), runs.rest)


def kernel_of(route: str) -> Callable[..., ValueAndSlopes]:
    """The compiled function of a route."""
    if route == "spectral":
        return spectral_gradient
    if route == "levels":
        return _levels
    return _filter_of(int(route.removeprefix("filter_")))


def _reduce_unbalanced(series: WalkSeries) -> ReducedRecord:
    """Rotate each step's readings, by a QR factorisation, into as few as hold all that they say of the curve."""
    size = series.design.shape[1]
    table = np.column_stack([series.design, series.y])
    counts = np.bincount(series.step)
    first_row = counts.cumsum() - counts
    squares = 0.0
    # Steps with equally many readings are factorised together.
    for count in np.unique(counts[counts > size]):
        rows = first_row[counts == count, None] + np.arange(count)
        triangles = np.linalg.qr(table[rows], mode="r")
        table[rows[:, :size]] = triangles[:, :size]
        squares += (triangles[:, size, size] ** 2).sum()

    place_in_step = np.arange(len(table)) - first_row[series.step]
    kept = place_in_step < size
    states = np.array([series.walk.start, series.walk.start_var])
    y = np.array(table[kept, -1])
    design = np.array(table[kept, :-1], order="C")
    rest = balanced.Remainder(squares, len(table) - kept.sum(), 0.0)
    return ReducedRecord(f"filter_{size}", (states, y, design, series.step[kept], series.elapsed), rest)


@inner
def _step_variances(drift_var: float, elapsed: FloatArray, start_var: FloatArray, size: int) -> FloatArray:
    """The first step also has the prior's variance."""
    drift = np.empty((len(elapsed), size))
    for t in range(len(elapsed)):
        for j in range(size):
            drift[t, j] = elapsed[t] * drift_var + (0.0 if t else start_var[j])
    return drift


@inner
def _over_time(d_drift: FloatArray, elapsed: FloatArray, size: int) -> float:
    """The derivative in the drift variance, from those in each step's variances."""
    total = 0.0
    for t in range(len(elapsed)):
        at_step = 0.0
        for j in range(size):
            at_step += d_drift[t, j]
        total += elapsed[t] * at_step
    return total


@kernel
def _levels(
    noise_var: float, drift_var: float, states: FloatArray, levels: FloatArray, elapsed: FloatArray
) -> ValueAndSlopes:
    """``states`` has a column for each: its prior mean, its prior variance and its weight."""
    size = levels.shape[1]
    noise = np.empty(size)
    for j in range(size):
        noise[j] = noise_var / states[2, j]
    drift = _step_variances(drift_var, elapsed, states[1], size)
    found = balanced.level_gradient(levels, noise, drift, states[0])
    d_noise = 0.0
    for j in range(size):
        d_noise += found.noise[j] / states[2, j]
    return found.log_likelihood, d_noise, _over_time(found.drift, elapsed, size)


@cache
def _filter_of(size: int) -> Callable[..., ValueAndSlopes]:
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
    ) -> ValueAndSlopes:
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

        # Forward, as in ``kalman_filter``.
        squares = 0.0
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
                squares += miss * miss / variance[i]
                i += 1

        # Backward, as in ``kalman_gradient``.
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
        return log_likelihood_of(squares, variance), d_noise, d_drift

    # Each size needs a cache file of its own.
    _filter.__qualname__ = f"_filter_{size}"
    return kernel(_filter)
