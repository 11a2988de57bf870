"""Bracketing whose interval comes from its own left-out errors.

An unknown is read on the curves of the runs around it, interpolated in time. The textbook interval knows only the
scatter within those runs. This one reads each run that it was given on that run's neighbours, so its errors hold the
drift, the run effects and the misfit too. When it must forecast, it reads each run on an earlier one.

It does what a careful analyst would with those errors. It drops the standards that they show to be blunders, chooses
the weights that make them least, and lets them vary with the level and with the *distance* from a run. That is the
variance of a random walk pinned at the runs: ab / (a + b) at times a and b from two, and a from one.

    error = size · √(1 + (x / knee)²) · √(1 + growth · distance) · level_factor(x) · z

The first root lets the error grow with the level above a floor, and the second with the distance from a run. Both are
weighed on a grid, by a likelihood with heavy tails so that blunders do not decide. The knee is the likeliest. The
growth is a posterior mean, since a few runs seldom settle it. A level's own factor is shrunk toward one.

An interval takes its multiple of that from the quantile of |z|, or from their root mean square if they are too few to
show it. It is then widened as Student's t is, counting the errors of one run as few when they move together.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError
from dyncal_pymc.inference.static.static_fit import static, whole_runs
from dyncal_pymc.model.curves.roots import Landmarks
from dyncal_pymc.model.record.runs import run_spans
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.results.static_estimate import StaticEstimate
from dyncal_pymc.studies.validation.folds import levels_of

TAIL_FREEDOM = 4
SIZE_ITERATIONS = 20
# As shares of the largest level. A finite one must gain so much log-likelihood.
KNEES = (np.inf, 1.0, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001)
KNEE_PENALTY = 1.0
# The share of the variance, at the usual distance, that is due to the distance; and the prior probability of each.
DRIFT_SHARES = np.array([0.0, 0.25, 0.5, 0.75, 0.9])
DRIFT_PRIOR = np.array([0.6, 0.1, 0.1, 0.1, 0.1])
# A level's factor counts so many errors of the usual size beside its own.
PRIOR_ERRORS = 8
# A quantile needs so many errors beyond it.
FEWEST_BEYOND = 2


class _Shape(NamedTuple):
    """The two roots, in the units of the errors' x and distance."""

    knee: float
    growth: float

    def at(self, x: FloatArray, distance: FloatArray) -> FloatArray:
        return np.asarray(np.hypot(1, x / self.knee) * np.sqrt(1 + self.growth * distance))


class ErrorModel(NamedTuple):
    """``sizes`` is the size times the level's factor, at each of ``levels``."""

    shape: _Shape
    levels: FloatArray
    sizes: FloatArray

    def scale(self, x: FloatArray, distance: FloatArray) -> FloatArray:
        """Return the error that has z = 1."""
        return np.asarray(self.shape.at(x, distance) * np.interp(x, self.levels, self.sizes))

    def standardised(self, errors: pd.DataFrame) -> FloatArray:
        """Return each error's z."""
        return np.asarray(errors.error / self.scale(errors.x.to_numpy(), errors.distance.to_numpy()))


def _tamed_squares(z: FloatArray) -> FloatArray:
    """Squares as Student's t weighs them, which no blunder can make large. Their mean is 1 at the best size."""
    return (TAIL_FREEDOM + 1) * z**2 / (TAIL_FREEDOM + z**2)


def _size(errors: FloatArray) -> float:
    """Return the scale of a Student's t, by maximum likelihood. It is never quite zero."""
    least = 1e-12 * np.abs(errors).max() or 1e-100
    size = max(np.median(np.abs(errors)), np.abs(errors).mean() / 100, least)
    for _ in range(SIZE_ITERATIONS):
        size = max(size * np.sqrt(_tamed_squares(errors / size).mean()), least)
    return float(size)


def _cost(errors: pd.DataFrame, shape: _Shape) -> float:
    """Return the negative log-likelihood, and the knee's penalty."""
    relative = shape.at(errors.x.to_numpy(), errors.distance.to_numpy())
    error = errors.error.to_numpy()
    scale = relative * _size(error / relative)
    each = np.log(scale) + (TAIL_FREEDOM + 1) / 2 * np.log1p((error / scale) ** 2 / TAIL_FREEDOM)
    return float(each.sum() + (KNEE_PENALTY if shape.knee < np.inf else 0))


def _best_shape(errors: pd.DataFrame, log_x: bool) -> _Shape:
    largest = errors.x.abs().max() or 1.0
    usual_distance = errors.distance.median() or np.inf

    def shape(knee: float, drift_share: float) -> _Shape:
        return _Shape(knee * largest, drift_share / (1 - drift_share) / usual_distance)

    # On a log axis the errors are relative already.
    knees = KNEES[:1] if log_x else KNEES
    costs = np.array([[_cost(errors, shape(knee, share)) for share in DRIFT_SHARES] for knee in knees])
    best = int(costs.min(axis=1).argmin())
    # A run's errors have one distance and much in common, so they are one piece of evidence for growth.
    readings_in_run = errors.index.nunique() / errors.run.nunique()
    posterior = special.softmax(np.log(DRIFT_PRIOR) - costs[best] / readings_in_run)
    return shape(knees[best], float(posterior @ DRIFT_SHARES))


def fit_errors(errors: pd.DataFrame, log_x: bool) -> ErrorModel:
    """From a table of ``error``, true ``x``, ``level``, ``run`` and ``distance``, indexed by reading."""
    shape = _best_shape(errors, log_x)
    levelled = errors.error / shape.at(errors.x.to_numpy(), errors.distance.to_numpy())
    size = _size(levelled.to_numpy())
    by_level = levelled.groupby(errors.level)
    own_sizes = by_level.agg(lambda own: _size(own.to_numpy()))
    trust = by_level.size() / (by_level.size() + PRIOR_ERRORS)
    sizes = np.sqrt(trust * own_sizes**2 + (1 - trust) * size**2)
    return ErrorModel(shape, sizes.index.to_numpy(), sizes.to_numpy())


def _freedom(z: FloatArray, run: FloatArray) -> float:
    """Return how many independent errors would fix a variance as well, given the correlation within a run."""
    by_run = pd.Series(_tamed_squares(z) ** 0.5 * np.sign(z)).groupby(run)
    squares = by_run.agg(lambda own: (own**2).sum()).sum()
    counts = by_run.size()
    pairs = (counts * (counts - 1)).sum()
    if not pairs or not squares:
        return float(len(z))
    correlation = ((by_run.sum() ** 2).sum() - squares) / pairs / (squares / len(z))
    return float(len(z) / (1 + pairs / len(z) * min(correlation**2, 1)))


def multiple(z: FloatArray, run: FloatArray, prob: float) -> float:
    """Return the |z| within which a new error lies, with this probability."""
    tail = (1 + prob) / 2
    if len(z) * (1 - prob) >= FEWEST_BEYOND:
        sd = np.quantile(np.abs(z), prob) / special.ndtri(tail)
    else:
        sd = np.sqrt(np.mean(z**2))
    return float(sd * special.stdtrit(_freedom(z, run), tail))


# Each run is read on its nearest neighbours, and on the next but one to show how the error grows with distance.
STRIDES = (1, 2)
# With fewer curves the first and last runs are read too, though each has a neighbour on one side only.
ENOUGH_CURVES = 8
# An error is a blunder past so many times the usual one.
BLUNDER = 10


class _Bracketing(NamedTuple):
    """The fit, and the number, start and end of each run that has a curve."""

    estimate: StaticEstimate
    runs: IntArray
    starts: FloatArray
    ends: FloatArray

    def position(self, time: FloatArray, before: IntArray, after: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return the share of the way from one curve to another, and the distance. The two may be the same."""
        since = np.maximum(time - self.ends[before], 0)
        until = np.maximum(self.starts[after] - time, 0)
        gap = since + until
        share = since / np.where(gap > 0, gap, np.inf)
        return share, np.where(before == after, gap, share * until)

    def read(self, y: FloatArray, before: IntArray, after: IntArray, share: FloatArray) -> FloatArray:
        """Return the roots on the curve's axis of x, or NaN."""
        estimate = self.estimate
        curves = estimate.fitted.take(before).toward(estimate.fitted.take(after), share)
        found = Landmarks(curves.coefficients, estimate.units.y.inward(y), *estimate.side)
        on_branch = (found.roots >= found.branch[:, :1]) & (found.roots <= found.branch[:, 1:])
        root = np.where(on_branch, found.roots, 0).sum(axis=1)
        return np.asarray(estimate.units.x.linear.outward(np.where(on_branch.any(axis=1), root, np.nan)))


def _on_axis(x: pd.Series, spec: Spec) -> pd.Series:
    return np.log10(x) if spec.log_x else x


def _bracketing(data: Data, spec: Spec, weights: str | None) -> _Bracketing:
    estimate, _ = static(data, spec, Options(method="static", window="bracketing", weights=weights))
    runs = whole_runs(data, spec.family.free_terms)
    starts, ends = run_spans(data)
    return _Bracketing(estimate, runs, starts[runs], ends[runs])


def _errors_at_stride(fit: _Bracketing, stride: int, forecasting: bool) -> pd.DataFrame:
    """Return the standards, each read on the curves that are ``stride`` from its own run."""
    data = fit.estimate.data
    spec = fit.estimate.spec
    standards = data.standards
    before = np.searchsorted(fit.runs, standards.run, side="left") - stride
    after = np.searchsorted(fit.runs, standards.run, side="right") + stride - 1
    has_before = before >= 0
    has_after = (after < len(fit.runs)) & (not forecasting)
    one_will_do = forecasting or len(fit.runs) < ENOUGH_CURVES
    usable = (has_before | has_after) if one_will_do else (has_before & has_after)
    first = np.where(has_before, before, after)[usable]
    second = np.where(has_after, after, before)[usable]

    rows = standards[usable]
    share, distance = fit.position(data.clock(rows.time), first, second)
    x = _on_axis(rows.x, spec)
    error = fit.read(rows.y.to_numpy(), first, second, share) - x
    level = _on_axis(levels_of(standards)[usable], spec)
    table = pd.DataFrame({"run": rows.run, "x": x, "level": level, "error": error})
    return table.assign(distance=distance, stride=stride).dropna(subset="error")


def _left_out_errors(fit: _Bracketing, forecasting: bool) -> pd.DataFrame:
    return pd.concat([_errors_at_stride(fit, stride, forecasting) for stride in STRIDES])


def _without_blunders(fit: _Bracketing) -> Data:
    """Return the record without readings that are far off on every pair of curves, unless most of their run is too."""
    data = fit.estimate.data
    errors = _left_out_errors(fit, forecasting=False)
    if errors.empty:
        return data
    z = fit_errors(errors, fit.estimate.spec.log_x).standardised(errors)
    is_far = pd.Series(np.abs(z) > BLUNDER, errors.index).groupby(level=0).all()
    share_of_run = is_far.groupby(data.standards.run).transform("mean")
    blunders = is_far.index[is_far & (share_of_run < 0.5)]
    return replace(data, table=data.table.drop(blunders))


def _weightings(data: Data, spec: Spec) -> list[str | None]:
    can_weigh = not (spec.log_x or spec.log_y) and data.standards.x.min() >= 0
    return [None, "1/x", "1/x2"] if can_weigh else [None]


def _typical_error(errors: pd.DataFrame) -> float:
    """Return the geometric mean over levels of the median absolute error."""
    nearest = errors[errors.stride == STRIDES[0]]
    with np.errstate(divide="ignore"):
        return float(np.exp(np.log(nearest.error.abs().groupby(nearest.level).median()).mean()))


def _distances_of_unknowns(fit: _Bracketing) -> FloatArray:
    data = fit.estimate.data
    time = data.clock(data.unknowns.time)
    following = np.searchsorted(fit.starts, time, side="right")
    before = np.maximum(following - 1, 0)
    after = np.minimum(following, len(fit.runs) - 1)
    _, distance = fit.position(time, before, after)
    return distance


def read_with_own_errors(data: Data, spec: Spec, prob: float, forecasting: bool) -> pd.DataFrame:
    """Return the ``estimate``, ``lower`` and ``upper`` of each row of ``data.unknowns``. Only standards teach it."""
    data = _without_blunders(_bracketing(data, spec, None))
    fits = [_bracketing(data, spec, weights) for weights in _weightings(data, spec)]
    tried = [(fit, _left_out_errors(fit, forecasting)) for fit in fits]
    tried = [(fit, errors) for fit, errors in tried if (errors.stride == STRIDES[0]).any()]
    if not tried:
        raise DataError(
            f"{data.source}: no run can be read on another run's curve, so there are no errors to learn from."
        )
    fit, errors = min(tried, key=lambda pair: _typical_error(pair[1]))

    model = fit_errors(errors, spec.log_x)
    nearest = errors[errors.stride == STRIDES[0]]
    reach = multiple(model.standardised(nearest), nearest.run.to_numpy(), prob)
    estimate = fit.estimate.table(prob).estimate
    centre = _on_axis(estimate, spec)
    half_width = reach * model.scale(centre.to_numpy(), _distances_of_unknowns(fit))
    axis = fit.estimate.units.bare.x
    lower = axis.outward(centre - half_width)
    upper = axis.outward(centre + half_width)
    return pd.DataFrame({"estimate": estimate, "lower": lower, "upper": upper})
