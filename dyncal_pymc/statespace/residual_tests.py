"""Tests of a model against the standards: for outliers, for the wrong curve, and for noise that grows with the level.

All are made of two kinds of residual. ``left_out`` gives each reading's from what all the others predict, and
``whitened`` gives the standardised forecast errors, which are independent.

For the paper's model they are made at the most likely variances, with the prior's bound on the drift lifted.
Otherwise an instrument that drifts too fast would also be charged with outliers and with the wrong curve.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.statespace.kalman_filter import kalman_filter
from dyncal_pymc.statespace.kalman_gradient import kalman_gradient
from dyncal_pymc.statespace.linear_system import LinearSystem
from dyncal_pymc.statespace.walk_series import WalkSeries

# A bound on drift over noise that is as good as none.
FREE_RATIO = 1e6
# Each outlier found in the paper's model costs a new search for its peak. With the parameters held, little.
MOST_OUTLIERS = 10
MOST_HELD = 60
# With the parameters held, no reading nearer than this many sd is an outlier.
LEAST_SCORE = 5.0
# The most degrees by which a curve is raised to test its fit.
MOST_EXTRA_DEGREES = 5
# What an added effect leaves unexplained counts as at least this share of the variance that the system states.
LEAST_SCATTER = 0.25


class MaximumLikelihood(NamedTuple):
    """The most likely variances."""

    noise_var: float
    drift_var: float
    log_likelihood: float


class Outliers(NamedTuple):
    """Readings that the others contradict, worst first; what was expected of them; and the system without them.

    ``kept`` are the rows of that system. The search is not ``complete`` if it stopped at its limit.
    """

    rows: IntArray
    expected: FloatArray
    kept: IntArray
    rest: LinearSystem
    complete: bool


class Misfit(NamedTuple):
    """How far the standards sit off the curve, persistently, and the chance of as much without a cause."""

    offsets: FloatArray
    p_value: float


def most_likely(series: WalkSeries, max_noise_var: float, max_ratio: float = 1.0) -> MaximumLikelihood:
    """Maximise the likelihood with the noise below a bound and the drift below ``max_ratio`` times the noise."""
    count = len(series.y)

    def loss(point: FloatArray) -> tuple[float, FloatArray]:
        """``point`` holds the logs of the noise variance and of the ratio, so that the bounds are a box."""
        noise_var, drift_var = np.exp(point.cumsum())
        value, d_noise, d_drift = series.log_likelihood(noise_var, drift_var)
        d_log_noise = d_noise * noise_var
        d_log_drift = d_drift * drift_var
        return -value / count, -np.array([d_log_noise + d_log_drift, d_log_drift]) / count

    top = np.log(max_noise_var)
    bounds = [(min(top, 0) - 60, top), (-25, np.log(max_ratio))]
    best = optimize.minimize(loss, [top - 2, -1], jac=True, bounds=bounds, method="L-BFGS-B", tol=1e-8)
    noise_var, drift_var = np.exp(best.x.cumsum())
    return MaximumLikelihood(float(noise_var), float(drift_var), float(-best.fun * count))


def left_out(system: LinearSystem) -> tuple[FloatArray, FloatArray]:
    """Each reading's residual from what all the others predict, and that residual's variance."""
    slopes = kalman_gradient(system)
    # A reading that nothing else predicts has a precision near zero, which rounding can leave below it.
    precision = np.maximum(slopes.y**2 - 2 * slopes.noise, 1e-9 / system.noise)
    return -slopes.y / precision, 1 / precision


def whitened(system: LinearSystem) -> FloatArray:
    """The standardised forecast errors, which are independent under the model and linear in the readings."""
    filtered = kalman_filter(system)
    return filtered.error / np.sqrt(filtered.variance)


def about_fit(system: LinearSystem, curve: FloatArray) -> LinearSystem:
    """The record less its pooled fit on the columns ``curve``, so that the vague prior adds nothing to a statistic."""
    weight = system.noise**-0.5
    centred = system.y - system.design @ system.start
    coefficients = np.linalg.lstsq(curve * weight[:, None], centred * weight)[0]
    return system._replace(y=centred - curve @ coefficients, start=np.zeros_like(system.start))


def find_outliers(
    series: WalkSeries, max_noise_var: float, rate: float, least_miss: float = 0.0
) -> tuple[Outliers, MaximumLikelihood]:
    """Take out the worst reading while Student's test rejects it, since one gross error hides the next.

    ``rate`` is the chance of naming any reading of a clean record. One within ``least_miss`` is never named.
    """
    kept = np.arange(len(series.y))
    rows: list[int] = []
    expected: list[float] = []
    while True:
        rest = series.take(kept)
        peak = most_likely(rest, max_noise_var, FREE_RATIO)
        system = rest.system(peak.noise_var, peak.drift_var)
        freedom = len(kept) - rest.design.shape[1] - 1
        if freedom < 2 or len(rows) == MOST_OUTLIERS:
            break
        worst, residual, p_value = _worst_reading(about_fit(system, rest.design), freedom)
        if not p_value < rate or abs(residual) < least_miss:
            break
        rows.append(kept[worst])
        expected.append(rest.y[worst] - residual)
        kept = np.delete(kept, worst)
    complete = len(rows) < MOST_OUTLIERS
    return Outliers(np.array(rows, dtype=np.int64), np.array(expected), kept, system, complete), peak


def _worst_reading(system: LinearSystem, freedom: int) -> tuple[int, float, float]:
    """Its place, its left-out residual, and by Bonferroni's bound the chance that any reading is as far out."""
    residual, variance = left_out(system)
    squares = residual**2 / variance
    worst = int(np.argmax(squares))
    total = (whitened(system) ** 2).sum()
    of_the_others = max(total - squares[worst], 1e-12 * total)
    score = np.sqrt(squares[worst] * freedom / of_the_others)
    return worst, residual[worst], 2 * len(squares) * special.stdtr(freedom, -score)


def far_from_the_rest(system: LinearSystem, ordinary: FloatArray, rate: float, least_miss: float = 0.0) -> Outliers:
    """``find_outliers`` with the parameters held. ``ordinary`` is each reading's variance were it no outlier."""
    kept = np.arange(len(system.y))
    rows: list[int] = []
    expected: list[float] = []
    limit = max(LEAST_SCORE, -special.ndtri(rate / (2 * len(kept))))
    while len(rows) < MOST_HELD:
        residual, variance = left_out(system)
        curve_var = np.maximum(variance - system.noise, 0)
        scores = np.abs(residual) / np.sqrt(curve_var + ordinary[kept])
        worst = int(np.argmax(scores))
        if scores[worst] < limit or abs(residual[worst]) < least_miss:
            break
        rows.append(kept[worst])
        expected.append(system.y[worst] - residual[worst])
        kept = np.delete(kept, worst)
        system = _without_reading(system, worst)
    complete = len(rows) < MOST_HELD
    return Outliers(np.array(rows, dtype=np.int64), np.array(expected), kept, system, complete)


def _without_reading(system: LinearSystem, row: int) -> LinearSystem:
    others = np.arange(len(system.y)) != row
    return system._replace(
        y=system.y[others], design=system.design[others], step=system.step[others], noise=system.noise[others]
    )


def lack_of_fit(system: LinearSystem, x: FloatArray, curve: FloatArray, spent: int = 0) -> Misfit | None:
    """The F test for a fixed curve of higher degree under the drifting one. None if the levels cannot show one.

    ``curve`` holds the columns that the curve may take at ``x``, on whose shape ``spent`` parameters were fitted.
    """
    terms = curve.shape[1]
    extra = min(len(np.unique(x)) - terms, MOST_EXTRA_DEGREES)
    freedom = len(x) - terms - extra
    if extra - spent < 1 or freedom < 1:
        return None
    shapes = _shapes_beyond(curve, x, extra)

    # Generalised least squares: the filter whitens the shapes just as it does the readings.
    errors, columns = _whitened_with(system, curve, shapes)
    sizes = np.linalg.lstsq(columns, errors)[0]
    fitted = columns @ sizes
    explained = (fitted**2).sum()
    unexplained = max(((errors - fitted) ** 2).sum(), 1e-12 * explained)
    statistic = explained * freedom / (extra * unexplained)
    return Misfit(shapes @ sizes, float(special.fdtrc(extra, freedom, statistic)))


def _whitened_with(system: LinearSystem, curve: FloatArray, columns: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The readings about their pooled fit, and some more columns, all whitened."""
    centred = about_fit(system, curve)
    return whitened(centred), np.column_stack([whitened(centred._replace(y=column)) for column in columns.T])


def added_effect_by_step(system: LinearSystem, curve: FloatArray, columns: FloatArray) -> float:
    """The p-value of a score test for the columns, which holds even if the readings of one step err together."""
    errors, white = _whitened_with(system, curve, columns)
    scores = np.column_stack([np.bincount(system.step, column * errors) for column in white.T])
    weights, _, rank, _ = np.linalg.lstsq(scores, np.ones(len(scores)), rcond=1e-8)
    return float(special.chdtrc(rank, (scores @ weights).sum())) if rank else 1.0


def added_effect(system: LinearSystem, curve: FloatArray, columns: FloatArray) -> tuple[FloatArray, float]:
    """The sizes of some more columns of the design, by generalised least squares, and the F test's p-value for them."""
    errors, white = _whitened_with(system, curve, columns)
    sizes, _, rank, _ = np.linalg.lstsq(white, errors, rcond=1e-8)
    freedom = len(errors) - curve.shape[1] - rank
    explained = ((white @ sizes) ** 2).sum()
    if not (rank and freedom > 0 and explained > 0):
        return sizes, 1.0
    # The system's own variances are a floor, so that a short record which lies too close to its curve proves nothing.
    scatter = max(((errors - white @ sizes) ** 2).sum() / freedom, LEAST_SCATTER)
    return sizes, float(special.fdtrc(rank, freedom, explained / rank / scatter))


def _shapes_beyond(curve: FloatArray, x: FloatArray, count: int) -> FloatArray:
    """Orthonormal columns for what a polynomial of ``count`` more degrees can do at ``x``, and the curve cannot."""
    unit_x = np.interp(x, [x.min(), x.max()], [-1, 1])
    wider = np.polynomial.chebyshev.chebvander(unit_x, curve.shape[1] + count - 1)
    beyond = wider - curve @ np.linalg.lstsq(curve, wider)[0]
    return np.linalg.svd(beyond, full_matrices=False).U[:, :count]


def scatter_ratio(system: LinearSystem, curve: FloatArray, rows: BoolArray) -> tuple[float, float]:
    """The variance of some readings over what the system gives them, and its degrees of freedom."""
    residual, variance = left_out(about_fit(system, curve))
    squares = (residual**2 / variance)[rows]
    # A residual tells of the noise only so far as the noise, and not the curve, is its cause.
    shares = (system.noise / variance)[rows]
    freedom = shares.sum()
    return float(squares @ shares / max(freedom, 1e-300)), float(freedom)


def noise_growth(system: LinearSystem, x: FloatArray, curve: FloatArray) -> tuple[float, float]:
    """The scatter at the upper levels over that at the lower, and the chance of a ratio so far from one."""
    middle = np.median(np.unique(x))
    upper, upper_freedom = scatter_ratio(system, curve, x > middle)
    lower, lower_freedom = scatter_ratio(system, curve, x < middle)
    if min(upper_freedom, lower_freedom) < 5:
        return 1.0, 1.0
    ratio = upper / max(lower, 1e-12 * upper)
    tail = special.fdtr(upper_freedom, lower_freedom, ratio)
    return float(np.sqrt(ratio)), float(2 * min(tail, 1 - tail))
