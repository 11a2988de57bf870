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
from dyncal_pymc.model.curves.roots import Side, as_curve, branch, slope, value

SWEEPS = 2
FIRST_SWEEPS = 12
# The slice sampler's brackets: for the mean, in its standard errors, and for the log of the sd.
MEAN_BRACKET = 8.0
LOG_SD_BRACKET = 6.0

# The columns of ``table``, which has a row for each unknown. Its linearised reading has a precision, and information
# that is the precision times a value. Then come its branch, its response, and the quantile at which it is held.
COLUMNS = 7
PRECISION, INFORMATION, LEFT, RIGHT, Y, VARIANCE, QUANTILE = range(COLUMNS)


@inner
def _conditional(row: FloatArray, mean: float, sd: float) -> tuple[float, float]:
    """Return the centre and width of x, given its linearised reading and the prior."""
    variance = 1.0 / (row[PRECISION] + 1.0 / (sd * sd))
    centre = variance * (row[INFORMATION] + mean / (sd * sd))
    return centre, math.sqrt(variance)


@inner
def _log_mass(low: float, high: float) -> float:
    """Log of the standard normal's mass between two points."""
    if low < -8.0 and high > 8.0:
        return 0.0
    if high < -low:
        # Mirrored into the upper tail, where erfc keeps its digits.
        low, high = -high, -low
    if low > 30.0:
        return -0.5 * low * low - math.log(low * math.sqrt(2.0 * math.pi))
    return math.log(0.5 * (math.erfc(low / math.sqrt(2.0)) - math.erfc(high / math.sqrt(2.0))))


@kernel
def _log_target(curves: FloatArray, when: IntArray, table: FloatArray, mean: float, log_sd: float) -> float:
    """Return the exact log density of the mean and log sd, with each unknown held at its quantile."""
    sd = math.exp(log_sd)
    total = log_sd - 0.5 * (mean * mean + sd * sd)
    for u in range(len(when)):
        row = table[u]
        centre, width = _conditional(row, mean, sd)
        x = centre + width * row[QUANTILE]
        if not row[LEFT] <= x <= row[RIGHT]:
            return -math.inf
        miss = value(as_curve(curves[when[u]]), x) - row[Y]
        z = (x - mean) / sd
        total += math.log(width / sd) - 0.5 * (miss * miss / row[VARIANCE] + z * z)
        total -= _log_mass((row[LEFT] - mean) / sd, (row[RIGHT] - mean) / sd)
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
    """Return how far along ``axis`` one slice-sampling step moves ``point``, from a bracket of length one."""
    mean, log_sd = point
    floor = _log_target(curves, when, table, mean, log_sd) - rng.standard_exponential()
    low = -rng.random()
    high = low + 1.0
    for _ in range(50):
        trial = low + (high - low) * rng.random()
        if _log_target(curves, when, table, mean + trial * axis[0], log_sd + trial * axis[1]) > floor:
            return trial
        if trial < 0.0:
            low = trial
        else:
            high = trial
    return 0.0


@inner
def _linearise(
    curves: FloatArray,
    when: IntArray,
    y: FloatArray,
    variance: FloatArray,
    x: FloatArray,
    side: Side,
    table: FloatArray,
) -> None:
    """Fill in all of ``table`` but the quantiles, for one path and about the values ``x``."""
    for u in range(len(when)):
        curve = as_curve(curves[when[u]])
        tangent = slope(curve, x[u])
        precision = tangent * tangent / variance[u]
        table[u, PRECISION] = precision
        table[u, INFORMATION] = precision * x[u] + tangent * (y[u] - value(curve, x[u])) / variance[u]
        table[u, LEFT], table[u, RIGHT] = branch(curve, side)
        table[u, Y] = y[u]
        table[u, VARIANCE] = variance[u]


@inner
def _mean_given_sd(table: FloatArray, sd: float) -> tuple[float, float]:
    """Return the mean's centre and standard error, with the linearised unknowns integrated out."""
    precision = 1.0
    information = 0.0
    for u in range(len(table)):
        dilution = 1.0 + table[u, PRECISION] * sd * sd
        precision += table[u, PRECISION] / dilution
        information += table[u, INFORMATION] / dilution
    return information / precision, 1.0 / math.sqrt(precision)


@kernel
def draw_population(
    curves: FloatArray,
    when: IntArray,
    y: FloatArray,
    variance: FloatArray,
    prior: FloatArray,
    side: Side,
    rng: np.random.Generator,
    x: FloatArray,
) -> None:
    """Draw into ``prior[b]`` the mean and sd given each path. ``x`` holds draws under any prior, and is spent."""
    table = np.empty((len(when), COLUMNS))
    mean = 0.0
    log_sd = 0.0
    for b in range(len(curves)):
        _linearise(curves[b], when, y[b], variance[b], x[b], side, table)
        for sweep in range(SWEEPS if b else FIRST_SWEEPS):
            sd = math.exp(log_sd)
            likely_mean, error = _mean_given_sd(table, sd)
            if sweep == 0:
                # A new path moves every unknown at once, so the mean starts afresh. The sd carries over.
                mean = likely_mean + error * rng.standard_normal()

            prior[b, 0] = mean
            prior[b, 1] = sd
            stop = b + 1
            invert(curves[b:stop], when, y[b:stop], variance[b:stop], prior[b:stop], side, rng, x[b:stop])
            for u in range(len(when)):
                centre, width = _conditional(table[u], mean, sd)
                table[u, QUANTILE] = (x[b, u] - centre) / width

            bracket = MEAN_BRACKET * error
            mean += bracket * _slice_step(curves[b], when, table, (mean, log_sd), (bracket, 0.0), rng)
            log_sd += LOG_SD_BRACKET * _slice_step(curves[b], when, table, (mean, log_sd), (0.0, LOG_SD_BRACKET), rng)
        prior[b, 0] = mean
        prior[b, 1] = math.exp(log_sd)
