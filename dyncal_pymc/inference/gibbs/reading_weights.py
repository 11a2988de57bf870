"""The readings' weights: how they are held while NUTS moves, and how they are drawn given the states.

A reading's weight w is Gamma(a, a), where a is half the degrees of freedom. It is held as a *score* z:

    w = c³        c = (s + √(s² + SOFTNESS)) / 2        s = centre(a) + width(a) · z

The cube root of a gamma variable is nearly normal (Wilson and Hilferty), so z is nearly N(0, 1) whatever a. Thousands
of scores therefore do not pin a, as the weights themselves would. The square root keeps c above zero. The density of z
is exact, and nothing rests on its being normal.
"""

import math
from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import bare_step, inner, reordering_step
from dyncal_pymc.backend.tape import digamma
from dyncal_pymc.statespace.kalman_filter import sum_of_logs

SOFTNESS = 0.04
STRETCH = 256


class Readings(NamedTuple):
    """Arrays by reading.

    Attributes:
        df: The slot of the degrees of freedom, or −1 if the readings have no weights.
        own, extra: The slots of the variance that the weight divides, and of the rest if any reading has more.
        weight, inverse, score: w, 1 / w and z. Each step of the sampler works out some from the others.
        root, radius: c, and √(s² + SOFTNESS).
        error: As the smoother draws it, and then without its extra part.
        slope: The log-likelihood's derivative in the noise, and then in −log w.
    """

    df: int
    own: np.ndarray
    extra: np.ndarray
    weight: FloatArray
    inverse: FloatArray
    score: FloatArray
    root: FloatArray
    radius: FloatArray
    error: FloatArray
    slope: FloatArray


@inner
def _centre_and_width(shape: float) -> tuple[float, float, float, float]:
    """Of s, and then their derivatives in a. They put c near its own mean and sd."""
    mean = 9 * shape / (9 * shape + 1)
    d_mean = 9 / (9 * shape + 1) ** 2
    sd = 1 / (3 * math.sqrt(shape))
    stretch = 1 + SOFTNESS / (4 * mean * mean)
    d_stretch = -SOFTNESS / (2 * mean**3) * d_mean
    return mean - SOFTNESS / (4 * mean), sd * stretch, stretch * d_mean, sd * (d_stretch - stretch / (2 * shape))


@reordering_step
def _sum_of_logs(values: FloatArray) -> float:
    """With one logarithm for each stretch of values, unless their product is out of range."""
    total = 0.0
    for first in range(0, len(values), STRETCH):
        some = values[first : first + STRETCH]
        product = 1.0
        for i in range(len(some)):
            product *= some[i]
        total += math.log(product) if 1e-200 < product < 1e200 else sum_of_logs(some)
    return total


@bare_step
def scores_from_weights(readings: Readings, df: float) -> None:
    centre, width, _, _ = _centre_and_width(df / 2)
    for i in range(len(readings.weight)):
        root = math.exp(math.log(readings.weight[i]) / 3)
        readings.score[i] = (root - SOFTNESS / (4 * root) - centre) / width


@inner
def weights_from_scores(readings: Readings, df: float) -> None:
    centre, width, _, _ = _centre_and_width(df / 2)
    for i in range(len(readings.score)):
        s = centre + width * readings.score[i]
        radius = math.sqrt(s * s + SOFTNESS)
        # The second form does not cancel for a gross outlier.
        root = (s + radius) / 2 if s > 0.0 else SOFTNESS / (2 * (radius - s))
        readings.radius[i] = radius
        readings.root[i] = root
        readings.weight[i] = root * root * root
        readings.inverse[i] = 1.0 / (root * root * root)


@reordering_step
def _spread(readings: Readings) -> float:
    """Σ (log w − w)."""
    total = 3 * _sum_of_logs(readings.root)
    for i in range(len(readings.weight)):
        total -= readings.weight[i]
    return total


@inner
def scores_density(readings: Readings, df: float) -> float:
    """The log density of the scores, once ``weights_from_scores`` has run."""
    shape = df / 2
    width = _centre_and_width(shape)[1]
    each = math.log(3 * width) + shape * math.log(shape) - math.lgamma(shape)
    return len(readings.score) * each + shape * _spread(readings) - _sum_of_logs(readings.radius)


@reordering_step
def slope_in_df(readings: Readings, df: float) -> float:
    """The derivative of that and of the log-likelihood. ``readings.slope`` has the latter's in each −log w."""
    shape = df / 2
    centre, width, d_centre, d_width = _centre_and_width(shape)
    total = 0.0
    for i in range(len(readings.score)):
        inverse = 1.0 / readings.radius[i]
        s = centre + width * readings.score[i]
        in_log_weight = shape * (1.0 - readings.weight[i]) - readings.slope[i]
        total += (3 * in_log_weight - s * inverse) * inverse * (d_centre + d_width * readings.score[i])
    d_each = d_width / width + math.log(shape) + 1.0 - digamma(shape)
    return (len(readings.score) * d_each + _spread(readings) + total) / 2


@bare_step
def draw_reading_weights(readings: Readings, values: FloatArray, rng: np.random.Generator) -> None:
    """Given the readings' errors, each weight is a gamma variable again."""
    df = values[readings.df]
    # NumPy's rejection sampler would never accept a draw for a shape that is not a number.
    for i in range(len(readings.weight) if math.isfinite(df) else 0):
        rate = (df + readings.error[i] ** 2 / values[readings.own[i]]) / 2
        readings.weight[i] = rng.standard_gamma((df + 1) / 2) / rate
