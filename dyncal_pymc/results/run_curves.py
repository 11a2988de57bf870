"""The curve in its users' terms: a logistic's midpoint and slope, a PCR's efficiency, and a quadratic's vertex.

Each of the first three rises or falls with one entry of the standardised curve. So its interval is that entry's,
converted: the quantiles of a posterior, or Student's t for least squares.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.diagnostics.flags import join_flags
from dyncal_pymc.errors import DataError, require_probability
from dyncal_pymc.model.scaling import Units
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.results.draws import reported_quantiles
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.results.static_estimate import StaticEstimate

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

DRAWS = 2000
# The efficiencies, in per cent, that are usually accepted.
USUAL_EFFICIENCY = (90.0, 110.0)
# A line that falls by so much in a decade is taken to be one of Cq. A perfect PCR falls by 3.32.
LIKE_PCR = (-6.0, -2.0)


class _RunCurves(NamedTuple):
    """``labels`` has each run's time, and its name if it has one. The curves' entries are shaped (run, entry)."""

    labels: pd.DataFrame
    units: Units
    centre: FloatArray
    low: FloatArray
    high: FloatArray


def _labels(fit: FitResults, standards: pd.DataFrame, runs: IntArray) -> pd.DataFrame:
    by_run = standards.assign(name=fit.data.table.get("run")).groupby("run")
    labels = pd.DataFrame({"time": by_run.time.max(), "run": by_run.name.first()}).loc[runs]
    return labels.dropna(axis=1).reset_index(drop=True)


def _of_posterior(fit: FitResults, posterior: Posterior, prob: float) -> _RunCurves:
    problem = posterior.problem
    ends = problem.calibration_ends
    runs = np.array(ends.index)
    paths = posterior.paths.about(DRAWS)
    model_runs = np.zeros_like(runs) if problem.runs is None else runs
    draws = np.concatenate([paths.curves(rows, problem.series.times[ends], model_runs)[0] for rows in paths.blocks()])
    quantiles = np.quantile(draws, reported_quantiles(prob), axis=0)
    return _RunCurves(_labels(fit, problem.standards[~problem.is_monitor], runs), problem.units, *quantiles)


def _of_least_squares(fit: FitResults, estimate: StaticEstimate, prob: float) -> _RunCurves:
    curves = estimate.fitted
    sd = np.sqrt(curves.variance[:, None] * np.diagonal(curves.shape, axis1=1, axis2=2))
    reach = special.stdtrit(curves.freedom, (1 + prob) / 2)[:, None] * sd
    labels = _labels(fit, estimate.data.standards, estimate.runs)
    if fit.options["window"] == "pooled":
        labels = labels[["time"]]
    centre = curves.coefficients
    return _RunCurves(labels, estimate.units, centre, centre - reach, centre + reach)


def _run_curves(fit: FitResults, prob: float) -> _RunCurves:
    require_probability("prob", prob)
    estimate = fit.estimate
    if isinstance(estimate, Posterior):
        return _of_posterior(fit, estimate, prob)
    return _of_least_squares(fit, estimate, prob)


def shapes(fit: FitResults, prob: float) -> pd.DataFrame:
    """``Fit.shapes``, for one instrument."""
    family = fit.spec.family
    if not family.levels_off:
        raise DataError('Only a logistic curve has a midpoint and a slope. Use curve="4pl", or see fit.coefficients().')
    found = _run_curves(fit, prob)
    # An interval of least squares may reach a slope of the other sign, and a Hill slope has none.
    ends = [found.low.copy(), found.high.copy()]
    for end in ends:
        end[:, 3] = np.where(end[:, 3] * found.centre[:, 3] < 0, 0.0, end[:, 3])
    with np.errstate(over="ignore"):
        centre, one, other = (family.shape_values(curves, found.units.x) for curves in (found.centre, *ends))
    tables = []
    for name, estimate in centre.items():
        limits = {"lower": np.minimum(one[name], other[name]), "upper": np.maximum(one[name], other[name])}
        tables.append(found.labels.assign(parameter=name, estimate=estimate, **limits))
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)


def _is_line_on_log_x(spec: Spec) -> bool:
    return spec.curve == "linear" and spec.log_x and not spec.log_y


def _per_cent(slope: FloatArray) -> FloatArray:
    """Return what each cycle adds, if Cq changes by ``slope`` for ten times the template. A level line has no bound."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.where(slope >= 0, np.inf, 100 * (10 ** (-1 / slope) - 1))


def efficiency(fit: FitResults, prob: float) -> pd.DataFrame:
    """``Fit.efficiency``, for one instrument."""
    if not _is_line_on_log_x(fit.spec):
        raise DataError('An efficiency needs Cq as a line in log x. Use Spec("linear", log_x=True), without log_y.')
    found = _run_curves(fit, prob)
    slope, low, high = (found.units.coefficients(curves)[:, 1] for curves in (found.centre, found.low, found.high))
    if np.median(slope) >= 0:
        raise DataError("The response rises with x, and a Cq falls, so there is no efficiency. Check that y is Cq.")
    lower, upper = _per_cent(low), _per_cent(high)
    least, most = USUAL_EFFICIENCY
    flags = join_flags({"low": upper < least, "high": lower > most})
    columns = {"slope": slope, "efficiency": _per_cent(slope), "lower": lower, "upper": upper}
    return found.labels.assign(**columns, flag=pd.array(flags, dtype="str"))


def _looks_like_pcr(fit: FitResults) -> bool:
    if not _is_line_on_log_x(fit.spec):
        return False
    standards = fit.estimate.used_standards
    slope, _ = np.polyfit(np.log10(standards.x), standards.y, 1)
    return bool(LIKE_PCR[0] <= slope <= LIKE_PCR[1])


def assay_tables(fit: FitResults) -> dict[str, pd.DataFrame]:
    """Whichever of the two tables a reader of this fit would look for, by caption and with 95% intervals."""
    members = list(fit.instruments.values()) or [fit]
    if all(_looks_like_pcr(member) for member in members):
        return {"Efficiency in per cent, if y is a Cq": fit.each(lambda member: efficiency(member, 0.95))}
    if fit.spec.run_shapes and fit.data.standards.run.nunique() > 1:
        return {"Shape of each run's curve": fit.each(lambda member: shapes(member, 0.95))}
    return {}


def require_vertex(fit: FitResults) -> None:
    if fit.spec.curve != "quadratic" or fit.method == "static":
        raise DataError('A posterior of the vertex needs curve="quadratic", and a method other than "static".')
    fit.require_one()


def vertex_draws(coefficients: "DataArray", spec: Spec) -> "Dataset":
    """Return each turning point, the paper's h and k, from the ``coefficients`` that ``idata`` holds."""
    intercept, slope, curvature = (coefficients.sel(term=term, drop=True) for term in coefficients.term.to_numpy())
    x = -slope / (2 * curvature)
    y = intercept + slope * x / 2
    if spec.log_x:
        x = 10**x
    if spec.log_y:
        y = 10**y
    return x.to_dataset(name="x").assign(y=y)
