"""Tests of a model against the standards.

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
from dyncal_pymc.statespace.two_variance_likelihood import reduce_record
from dyncal_pymc.statespace.walk_series import WalkSeries

FREE_RATIO = 1e6
# Each outlier found in the paper's model costs a new search for its peak. With the parameters held, little.
MOST_OUTLIERS, MOST_HELD, LEAST_SCORE = 10, 60, 5.0


class MaximumLikelihood(NamedTuple):
    """The most likely variances."""

    noise_var: float
    drift_var: float
    log_likelihood: float


class Outliers(NamedTuple):
    """Readings that the others contradict, worst first; what was expected of them; and the system without them."""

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

    pair = reduce_record(series)

    def loss(point: FloatArray) -> tuple[float, FloatArray]:
        noise_var, drift_var = np.exp(point.cumsum())
        value, in_noise, in_drift = np.array(pair.gradient(noise_var, drift_var)) * [1, noise_var, drift_var]
        return -value / len(series.y), -np.array([in_noise + in_drift, in_drift]) / len(series.y)

    top = np.log(max_noise_var)
    bounds = [(min(top, 0) - 60, top), (-25, np.log(max_ratio))]
    best = optimize.minimize(loss, [top - 2, -1], jac=True, bounds=bounds, method="L-BFGS-B", tol=1e-8)
    noise_var, drift_var = np.exp(best.x.cumsum())
    return MaximumLikelihood(float(noise_var), float(drift_var), float(-best.fun * len(series.y)))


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
    weight = system.noise[:, None] ** -0.5
    fitted = curve @ np.linalg.lstsq(curve * weight, system.y * weight[:, 0])[0]
    return system._replace(y=system.y - fitted, start=np.zeros_like(system.start))


def find_outliers(series: WalkSeries, max_noise_var: float, rate: float) -> tuple[Outliers, MaximumLikelihood]:
    """Take out the worst reading while Student's test rejects it, since one gross error hides the next.

    ``rate`` is the chance of naming any reading of a clean record.
    """
    kept, found = np.arange(len(series.y)), list[tuple[int, float]]()
    while True:
        rest = series.take(kept)
        peak = most_likely(rest, max_noise_var, FREE_RATIO)
        system, freedom = rest.system(peak.noise_var, peak.drift_var), len(kept) - rest.design.shape[1] - 1
        if freedom < 2 or len(found) == MOST_OUTLIERS:
            break
        residual, variance = left_out(centred := about_fit(system, rest.design))
        worst = int(np.argmax(residual**2 / variance))
        own, total = residual[worst] ** 2 / variance[worst], (whitened(centred) ** 2).sum()
        score = np.sqrt(own * freedom / max(total - own, 1e-12 * total))
        if not 2 * len(kept) * special.stdtr(freedom, -score) < rate:
            break
        found.append((kept[worst], rest.y[worst] - residual[worst]))
        kept = np.delete(kept, worst)
    rows, expected = np.reshape(found, (-1, 2)).T
    return Outliers(rows.astype(np.int64), expected, kept, system, len(found) < MOST_OUTLIERS), peak


def far_from_the_rest(system: LinearSystem, ordinary: FloatArray, rate: float) -> Outliers:
    """The same with the parameters held. ``ordinary`` is each reading's variance were it no outlier."""
    kept, found = np.arange(len(system.y)), list[tuple[int, float]]()
    limit = max(LEAST_SCORE, -special.ndtri(rate / (2 * len(kept))))
    while len(found) < MOST_HELD:
        residual, variance = left_out(system)
        scores = np.abs(residual) / np.sqrt(np.maximum(variance - system.noise, 0) + ordinary[kept])
        if scores[worst := int(np.argmax(scores))] < limit:
            break
        found.append((kept[worst], system.y[worst] - residual[worst]))
        kept, others = np.delete(kept, worst), np.arange(len(kept)) != worst
        system = LinearSystem._make([*(column[others] for column in system[:4]), *system[4:]])
    rows, expected = np.reshape(found, (-1, 2)).T
    return Outliers(rows.astype(np.int64), expected, kept, system, len(found) < MOST_HELD)


def lack_of_fit(system: LinearSystem, x: FloatArray, curve: FloatArray, spent: int = 0) -> Misfit | None:
    """The F test for a fixed curve of higher degree under the drifting one. None if the levels cannot show one.

    ``curve`` holds the columns that the curve may take at ``x``, on whose shape ``spent`` parameters were fitted.
    """
    extra = min(len(np.unique(x)) - curve.shape[1], 5)
    freedom = len(x) - curve.shape[1] - extra
    if extra - spent < 1 or freedom < 1:
        return None
    wider = np.polynomial.chebyshev.chebvander(np.interp(x, [x.min(), x.max()], [-1, 1]), curve.shape[1] + extra - 1)
    shapes = np.linalg.svd(wider - curve @ np.linalg.lstsq(curve, wider)[0], full_matrices=False)[0][:, :extra]
    centred = about_fit(system, curve)
    errors, columns = (
        whitened(centred),
        np.column_stack([whitened(centred._replace(y=shape.copy())) for shape in shapes.T]),
    )
    sizes = np.linalg.lstsq(columns, errors)[0]
    explained, left = ((columns @ sizes) ** 2).sum(), ((errors - columns @ sizes) ** 2).sum()
    statistic = explained * freedom / (extra * max(left, 1e-12 * explained))
    return Misfit(shapes @ sizes, float(special.fdtrc(extra, freedom, statistic)))


def scatter_ratio(system: LinearSystem, curve: FloatArray, rows: BoolArray) -> tuple[float, float]:
    """The variance of some readings over what the system gives them, and its degrees of freedom."""
    residual, variance = left_out(about_fit(system, curve))
    freedom = (system.noise / variance)[rows]
    return float((residual**2 / variance)[rows] @ freedom / max(freedom.sum(), 1e-300)), float(freedom.sum())


def noise_growth(system: LinearSystem, x: FloatArray, curve: FloatArray) -> tuple[float, float]:
    """The scatter at the upper levels over that at the lower, and the chance of a ratio so far from one."""
    middle = np.median(np.unique(x))
    (upper, above), (lower, below) = (scatter_ratio(system, curve, side) for side in (x > middle, x < middle))
    if min(above, below) < 5:
        return 1.0, 1.0
    ratio = upper / max(lower, 1e-12 * upper)
    tail = special.fdtr(above, below, ratio)
    return float(np.sqrt(ratio)), float(2 * min(tail, 1 - tail))
