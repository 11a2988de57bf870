"""Tests of the paper's model against the standards, at the most likely variances.

The checks lift the prior's bound on the drift. Otherwise an instrument that drifts too fast would also be
charged with outliers and with the wrong curve.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from dyncal_pymc.core.compiled import FloatArray, IntArray
from dyncal_pymc.core.series import Series

FREE_RATIO = 1e6
MOST_OUTLIERS = 10


class Peak(NamedTuple):
    """The most likely variances."""

    noise_var: float
    drift_var: float
    log_likelihood: float


class Outliers(NamedTuple):
    """Readings that the others contradict, worst first, and the record without them."""

    rows: IntArray
    expected: FloatArray
    score: FloatArray
    rest: Series
    peak: Peak


class Misfit(NamedTuple):
    """How far the standards sit off the curve, persistently, and the chance of as much without a cause."""

    offsets: FloatArray
    p_value: float


def most_likely(series: Series, max_noise_var: float, max_ratio: float = 1.0) -> Peak:
    """Maximise the likelihood with the noise below a bound and the drift below ``max_ratio`` times the noise."""

    def loss(point: FloatArray) -> tuple[float, FloatArray]:
        noise_var, drift_var = np.exp(point.cumsum())
        slopes = series.gradient(noise_var, drift_var)
        in_drift = drift_var * (series.elapsed @ slopes.drift).sum()
        in_noise = noise_var * slopes.noise.sum()
        return -slopes.log_likelihood / len(series.y), -np.array([in_noise + in_drift, in_drift]) / len(series.y)

    top = np.log(max_noise_var)
    bounds = [(min(top, 0) - 60, top), (-25, np.log(max_ratio))]
    best = optimize.minimize(loss, [top - 2, -1], jac=True, bounds=bounds, method="L-BFGS-B", tol=1e-8)
    noise_var, drift_var = np.exp(best.x.cumsum())
    return Peak(float(noise_var), float(drift_var), float(-best.fun * len(series.y)))


def left_out(series: Series, peak: Peak) -> tuple[FloatArray, FloatArray]:
    """Each reading's residual from what all the others predict, and that residual's variance."""
    slopes = series.gradient(peak.noise_var, peak.drift_var)
    # A reading that nothing else predicts has a precision near zero, which rounding can leave below it.
    precision = np.maximum(slopes.y**2 - 2 * slopes.noise, 1e-9 / peak.noise_var)
    return -slopes.y / precision, 1 / precision


def whitened(series: Series, peak: Peak) -> FloatArray:
    """The standardised forecast errors, which are independent under the model and linear in the readings."""
    filtered = series.filter(peak.noise_var, peak.drift_var)
    return filtered.error / np.sqrt(filtered.variance)


def _centred(series: Series, y: FloatArray) -> Series:
    """Responses ``y`` under a prior of mean zero."""
    return replace(series, y=y, walk=replace(series.walk, start=np.zeros_like(series.walk.start)))


def _residual_series(series: Series) -> Series:
    """The record less its pooled fit, so that the vague prior on the first curve adds nothing to a statistic."""
    return _centred(series, series.y - series.design @ np.linalg.lstsq(series.design, series.y)[0])


def find_outliers(series: Series, max_noise_var: float, rate: float) -> Outliers:
    """Take out the worst reading while Student's test rejects it, since one gross error hides the next.

    ``rate`` is the chance of naming any reading of a clean record.
    """
    kept, found = np.arange(len(series.y)), list[tuple[int, float, float]]()
    while True:
        rest = series.take(kept)
        peak = most_likely(rest, max_noise_var, FREE_RATIO)
        freedom = len(kept) - rest.walk.terms - 1
        if freedom < 2 or len(found) == MOST_OUTLIERS:
            break
        about_fit = _residual_series(rest)
        residual, variance = left_out(about_fit, peak)
        worst = int(np.argmax(residual**2 / variance))
        own, total = residual[worst] ** 2 / variance[worst], (whitened(about_fit, peak) ** 2).sum()
        score = np.sqrt(own * freedom / max(total - own, 1e-12 * total))
        if not 2 * len(kept) * special.stdtr(freedom, -score) < rate:
            break
        found.append((kept[worst], rest.y[worst] - residual[worst], score))
        kept = np.delete(kept, worst)
    index, expected, scores = np.reshape(found, (-1, 3)).T
    return Outliers(index.astype(np.int64), expected, scores, rest, peak)


def lack_of_fit(series: Series, peak: Peak) -> Misfit | None:
    """The F test for a fixed curve of higher degree under the drifting one. None if the levels cannot show one."""
    terms, levels = series.walk.terms, len(np.unique(series.x))
    extra = min(levels - terms, 5)
    freedom = len(series.y) - terms - extra
    if extra < 1 or freedom < 1:
        return None
    scaled = np.interp(series.x, [series.x.min(), series.x.max()], [-1, 1])
    shapes = np.linalg.qr(np.polynomial.chebyshev.chebvander(scaled, terms + extra - 1))[0][:, terms:]
    errors = whitened(_residual_series(series), peak)
    columns = np.column_stack([whitened(_centred(series, shape.copy()), peak) for shape in shapes.T])
    sizes = np.linalg.lstsq(columns, errors)[0]
    explained, left = ((columns @ sizes) ** 2).sum(), ((errors - columns @ sizes) ** 2).sum()
    statistic = explained * freedom / (extra * max(left, 1e-12 * explained))
    return Misfit(shapes @ sizes, float(special.fdtrc(extra, freedom, statistic)))


def noise_growth(series: Series, peak: Peak) -> tuple[float, float]:
    """The scatter at the upper levels over that at the lower, and the chance of a ratio so far from one."""
    residual, variance = left_out(_residual_series(series), peak)
    freedom, middle = peak.noise_var / variance, np.median(np.unique(series.x))
    sides = [series.x > middle, series.x < middle]
    counts = [freedom[side].sum() for side in sides]
    if min(counts) < 5:
        return 1.0, 1.0
    upper, lower = ((residual**2 / variance * freedom)[side].sum() / freedom[side].sum() for side in sides)
    ratio = upper / max(lower, 1e-12 * upper)
    tail = special.fdtr(counts[0], counts[1], ratio)
    return float(np.sqrt(ratio)), float(2 * min(tail, 1 - tail))
