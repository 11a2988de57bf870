"""Bracketing whose interval comes from its own left-out errors.

An unknown is read on the curves of the runs around it, interpolated in time. The textbook interval knows only the
scatter within those runs. This one reads each run that it was given on that run's neighbours, so its errors hold the
drift, the run effects and the misfit too. When it must forecast, it reads each run on an earlier one.

It does what a careful analyst would with those errors. It drops the standards that they show to be blunders, chooses
the weights that make them least, and lets them vary with the level and with the *distance* from a run. That is the
variance of a random walk pinned at the runs: ab / (a + b) at times a and b from two, and a from one.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError
from dyncal_pymc.inference.static.static_fit import static
from dyncal_pymc.inference.static.windows import whole_runs
from dyncal_pymc.model.curves.roots import Landmarks
from dyncal_pymc.model.record.runs import run_spans
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.results.static_estimate import StaticEstimate
from dyncal_pymc.studies.validation.error_model import fit_errors, multiple
from dyncal_pymc.studies.validation.levels import levels_of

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
        """The share of the way from one curve to another, and the distance. The two may be the same."""
        since = np.maximum(time - self.ends[before], 0)
        until = np.maximum(self.starts[after] - time, 0)
        gap = since + until
        share = since / np.where(gap > 0, gap, np.inf)
        return share, np.where(before == after, gap, share * until)

    def read(self, y: FloatArray, before: IntArray, after: IntArray, share: FloatArray) -> FloatArray:
        """The roots on the curve's axis of x, or NaN."""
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
    """The standards, each read on the curves that are ``stride`` from its own run."""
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
    """The record without readings that are far off on every pair of curves, unless most of their run is too."""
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
    """The geometric mean over levels of the median absolute error."""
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
    """The ``estimate``, ``lower`` and ``upper`` of each row of ``data.unknowns``. Only the standards teach it."""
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
