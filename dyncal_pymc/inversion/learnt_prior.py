"""A learnt prior for the unknowns, given the curve: x ~ N(mean, sd²), mean ~ N(0, 1), sd ~ HalfNormal(1).

Plain Gibbs sampling stalls when the unknowns are alike, because a small sd pins each x to the mean and the xs
pin the sd. So the mean and sd move with each x held at a fixed quantile of its linearised conditional. The moves
are judged on the exact density: the linearisation affects only how fast the chain mixes.
"""

import math

import numpy as np

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.backend.numba_kernels import inner, kernel
from dyncal_pymc.inversion.exact_draws import invert
from dyncal_pymc.model.curves.roots import as_curve, branch, slope, value

SWEEPS, FIRST_SWEEPS = 2, 12


@inner
def _conditional(line: FloatArray, mean: float, sd: float) -> tuple[float, float]:
    """Centre and width of x, for a reading linearised to a precision and a precision times a value."""
    variance = 1.0 / (line[0] + 1.0 / (sd * sd))
    return variance * (line[1] + mean / (sd * sd)), math.sqrt(variance)


@inner
def _log_mass(low: float, high: float) -> float:
    """Log of the standard normal's mass between two points."""
    if low < -8.0 and high > 8.0:
        return 0.0
    if high < -low:
        low, high = -high, -low
    if low > 30.0:
        return -0.5 * low * low - math.log(low * math.sqrt(2.0 * math.pi))
    return math.log(0.5 * (math.erfc(low / math.sqrt(2.0)) - math.erfc(high / math.sqrt(2.0))))


@kernel
def _log_target(curves: FloatArray, when: IntArray, table: FloatArray, mean: float, log_sd: float) -> float:
    """Density of the mean and log sd. Each row of ``table``: line (2), branch (2), y, variance, quantile."""
    sd = math.exp(log_sd)
    total = log_sd - 0.5 * (mean * mean + sd * sd)
    for u in range(len(when)):
        row = table[u]
        centre, width = _conditional(row, mean, sd)
        x = centre + width * row[6]
        if not row[2] <= x <= row[3]:
            return -math.inf
        miss, z = value(as_curve(curves[when[u]]), x) - row[4], (x - mean) / sd
        total += math.log(width / sd) - 0.5 * (miss * miss / row[5] + z * z)
        total -= _log_mass((row[2] - mean) / sd, (row[3] - mean) / sd)
    return total


@kernel
def _slice_step(
    curves: FloatArray,
    when: IntArray,
    table: FloatArray,
    point: tuple[float, float],
    axis: tuple[float, float],
    rng: np.random.Generator,
) -> float:
    """How far along ``axis`` one slice-sampling step moves ``point``, from a bracket of length one."""
    level = _log_target(curves, when, table, point[0], point[1]) - rng.standard_exponential()
    low = -rng.random()
    high = low + 1.0
    for _ in range(50):
        t = low + (high - low) * rng.random()
        if _log_target(curves, when, table, point[0] + t * axis[0], point[1] + t * axis[1]) > level:
            return t
        low, high = (t, high) if t < 0.0 else (low, t)
    return 0.0


@kernel
def draw_population(
    curves: FloatArray,
    when: IntArray,
    y: FloatArray,
    variance: FloatArray,
    prior: FloatArray,
    side: tuple[int, float, float],
    rng: np.random.Generator,
    x: FloatArray,
) -> None:
    """Draw into ``prior[b]`` the mean and sd given each path. ``x`` holds draws under any prior, and is spent."""
    table, log_sd = np.empty((len(when), 7)), 0.0
    for b in range(len(curves)):
        for u in range(len(when)):
            c = as_curve(curves[b, when[u]])
            tangent = slope(c, x[b, u])
            table[u, 0] = tangent * tangent / variance[b, u]
            table[u, 1] = table[u, 0] * x[b, u] + tangent * (y[b, u] - value(c, x[b, u])) / variance[b, u]
            table[u, 2], table[u, 3] = branch(c, side[0], side[1], side[2])
            table[u, 4], table[u, 5] = y[b, u], variance[b, u]

        mean = 0.0
        for sweep in range(SWEEPS if b else FIRST_SWEEPS):
            sd, precision, pull = math.exp(log_sd), 1.0, 0.0
            for u in range(len(when)):
                precision += table[u, 0] / (1.0 + table[u, 0] * sd * sd)
                pull += table[u, 1] / (1.0 + table[u, 0] * sd * sd)
            error = 1.0 / math.sqrt(precision)
            if sweep == 0:
                # A new path moves every unknown at once, so the mean starts afresh. The sd carries over.
                mean = pull / precision + error * rng.standard_normal()
            prior[b, 0], prior[b, 1] = mean, sd
            invert(
                curves[b : b + 1], when, y[b : b + 1], variance[b : b + 1], prior[b : b + 1], side, rng, x[b : b + 1]
            )
            for u in range(len(when)):
                centre, width = _conditional(table[u], mean, sd)
                table[u, 6] = (x[b, u] - centre) / width
            mean += 8.0 * error * _slice_step(curves[b], when, table, (mean, log_sd), (8.0 * error, 0.0), rng)
            log_sd += 6.0 * _slice_step(curves[b], when, table, (mean, log_sd), (0.0, 6.0), rng)
        prior[b, 0], prior[b, 1] = mean, math.exp(log_sd)
