"""``Fit.limits``: the smallest values that can be told from a blank, detected and quantified, at each calibration.

    critical value         a blank reads above it with a chance of α
    detection limit        a sample there reads below the critical value with a chance of β
    quantification limit   a sample there reads within 1/k of its value with a chance of 1 − α

All three come from one function: the chance that a sample of value x gives a response short of y. For a posterior that
is the predictive distribution. For least squares it is Student's t, which gives the figures of DIN 32645.

A log axis of x has no place for a blank, and its curve says nothing far below the standards. There a sample is taken to
scatter in x as one at the lowest standard does, and the record's own blanks set the critical value if it has any.
"""

from typing import Protocol

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.data.censoring import censored_sides
from dyncal_pymc.diagnostics.flags import join_flags
from dyncal_pymc.errors import DataError, quoted, require_count, require_probability
from dyncal_pymc.inference.static.weights import weights_of
from dyncal_pymc.model.assembly.equations import Equations
from dyncal_pymc.model.curves.roots import heights
from dyncal_pymc.model.scaling import Units, standardised_x
from dyncal_pymc.options.declaring import checked_number
from dyncal_pymc.planning.predictive_response import Mixture, averaging, first_crossings, ordinary_variance
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.results.static_estimate import StaticEstimate
from dyncal_pymc.screening.axes import checked_values, leaves_out_blanks

# The draws are thinned so that draws × calibrations stays under MOST_VALUES, but not below FEWEST_DRAWS.
MOST_VALUES = 2**19
FEWEST_DRAWS = 500
# A blank further below the lowest standard than this share of their range is flagged.
NEAR = 0.25


def limits(fit: FitResults, alpha: float, beta: float | None, k: float, n: int, blank: float) -> pd.DataFrame:
    """Return one instrument's table."""
    if beta is None:
        beta = alpha
    _require_error_rate("alpha", alpha)
    _require_error_rate("beta", beta)
    if checked_number("k", k) < 1:
        raise DataError(f"k cannot be {quoted(k)}. Give 1 or more: 3 means an uncertainty of a third of the value.")
    require_count("n", n, 1)
    levels = fit.estimate.used_standards.x
    blank = checked_number("blank", blank, False)
    if blank:
        checked_values("blank", blank, fit.spec)
    if blank >= levels.max():
        raise DataError(
            f"blank is {blank:g}, and the limits lie above it, where there is no standard. Give a lower value for "
            "blank."
        )

    estimate = fit.estimate
    responses: _Responses
    if isinstance(estimate, Posterior):
        places = np.unique(estimate.problem.calibration_ends)
        responses = _PredictiveResponses(estimate, places, n)
    else:
        places = np.arange(len(estimate.times))
        responses = _LeastSquaresResponses(estimate, fit.options["weights"], n)
    is_far = levels.min() - blank > NEAR * np.ptp(levels)
    if leaves_out_blanks(fit.spec):
        blanks = fit.data.table.y[(fit.data.table.x == 0) & (blank == 0)].dropna().to_numpy()
        responses = _ApparentValues(responses, len(places), levels.min(), blanks, n)
        is_far = len(blanks) < 2 and blank < levels.min()
    columns = _solve(responses, len(places), blank, levels.max(), alpha, beta, k)
    critical = columns["critical_response"]
    if isinstance(responses, _ApparentValues):
        critical = responses.response(critical, np.arange(len(places)))
    columns["critical_response"] = responses.units.y.outward(critical)
    table = pd.DataFrame({"time": estimate.times[places], **columns})

    marks = {"extrapolated": np.full(len(table), is_far), "not_reached": table.isna().any(axis=1).to_numpy()}
    marks["censored"] = _is_unreadable(fit.data.table, table.critical_response.to_numpy())
    return table.assign(flag=pd.array(join_flags(marks), dtype="str"))


def of_method(table: pd.DataFrame) -> pd.DataFrame:
    """Return one row for one instrument's ``limits``: the medians, and the flags that half of its rows have."""
    medians = table.drop(columns=["time", "flag"]).fillna(np.inf).median().replace(np.inf, np.nan)
    shares = table.flag.str.get_dummies(" ").mean()
    return medians.to_frame().T.assign(flag=" ".join(shares.index[shares >= 0.5]))


def _is_unreadable(readings: pd.DataFrame, responses: FloatArray) -> BoolArray:
    """Return which responses lie beyond a limit at which some reading was censored."""
    limits = readings[["y"]].assign(side=censored_sides(readings))
    floor = limits.y[limits.side < 0].max()
    ceiling = limits.y[limits.side > 0].min()
    return np.asarray((responses < floor) | (responses > ceiling))


def _require_error_rate(name: str, value: float) -> None:
    require_probability(name, value)
    if value >= 0.5:
        raise DataError(f"{name} cannot be {quoted(value)}. It is the chance of an error, such as 0.05.")


class _Responses(Protocol):
    """The standardised response of a sample of value ``x[i]``, in the user's units, at the calibration ``times[i]``."""

    units: Units

    def centre(self, x: FloatArray, times: IntArray) -> FloatArray:
        """Return the response on the typical curve."""

    def quantile(self, x: FloatArray, p: float) -> FloatArray:
        """Return the response's quantile at every calibration."""

    def below(self, x: FloatArray, y: FloatArray, times: IntArray, blank: float | None = None) -> FloatArray:
        """Return the chance of a response below ``y``. Least squares takes the curve's error at any ``blank``."""


def _solve(
    responses: _Responses, count: int, blank: float, top: float, alpha: float, beta: float, k: float
) -> dict[str, FloatArray]:
    """Return the limits at each of ``count`` calibrations, whose highest standard is ``top``.

    Each limit is sought as a distance above the blank, at which a function of that distance rises through zero.
    """
    every_time = np.arange(count)
    blanks = np.full(count, blank)
    reach = 2 * (top - blank)
    rise = responses.centre(blanks + reach / 8, every_time) - responses.centre(blanks, every_time)
    direction = np.sign(np.median(rise))
    critical_response = responses.quantile(blanks, 1 - alpha if direction > 0 else alpha)

    def past_critical(distance: FloatArray, times: IntArray) -> FloatArray:
        return np.asarray(direction * (responses.centre(blank + distance, times) - critical_response[times]))

    def detected(distance: FloatArray, times: IntArray) -> FloatArray:
        below = responses.below(blank + distance, critical_response[times], times, blank)
        missed = below if direction > 0 else 1 - below
        return beta - missed

    def quantified(distance: FloatArray, times: IntArray) -> FloatArray:
        x = blank + distance
        below_low_end = responses.below(x, responses.centre(x - distance / k, times), times)
        below_high_end = responses.below(x, responses.centre(x + distance / k, times), times)
        within = direction * (below_high_end - below_low_end)
        return np.asarray(within - (1 - alpha))

    tiny = np.where(np.isfinite(critical_response), 1e-12 * reach, np.nan)
    critical = first_crossings(past_critical, tiny, reach, 2)
    # The other limits are about 2 and k times as far from the blank, so their searches start a little short of that.
    detection = first_crossings(detected, np.maximum(1.5 * critical, tiny), reach)
    quantification = first_crossings(quantified, np.fmax(k * critical / 1.2, detection), reach)
    return {
        "critical_response": critical_response,
        "critical_value": blank + critical,
        "detection_limit": blank + detection,
        "quantification_limit": blank + np.maximum(quantification, detection),
    }


class _PredictiveResponses:
    """The mean of ``n`` readings under a posterior: a normal for each draw."""

    def __init__(self, posterior: Posterior, places: IntArray, n: int) -> None:
        paths = posterior.paths.about(max(MOST_VALUES // len(posterior.times), FEWEST_DRAWS))
        self.units = posterior.problem.units
        self.times = posterior.problem.series.times[places]
        self.equations = Equations(posterior.standards_paths.state_space, paths.global_draws)
        self.curves = posterior.curves_at(paths, places)
        self.mean_curves = self.curves.mean(axis=0, keepdims=True)
        self.variance_share = averaging(self.equations, n)

    def _mixture(self, x: FloatArray, times: IntArray) -> Mixture:
        standardised = standardised_x(x, self.units.x)
        means = heights(self.curves, times, np.tile(standardised, (len(self.curves), 1)))
        variance_of_one = ordinary_variance(self.equations, standardised, self.times[times])
        return Mixture(means, np.sqrt(variance_of_one * self.variance_share))

    def centre(self, x: FloatArray, times: IntArray) -> FloatArray:
        return heights(self.mean_curves, times, standardised_x(x, self.units.x)[None])[0]

    def quantile(self, x: FloatArray, p: float) -> FloatArray:
        return self._mixture(x, np.arange(len(x))).quantile(p)

    def below(self, x: FloatArray, y: FloatArray, times: IntArray, blank: float | None = None) -> FloatArray:
        return self._mixture(x, times).below(y)


class _LeastSquaresResponses:
    """The mean of ``n`` readings under least squares: Student's t about the fitted curve."""

    def __init__(self, estimate: StaticEstimate, weights: object, n: int) -> None:
        self.units = estimate.units
        self.curves = estimate.fitted
        self.n = n
        self.weight_at = weights_of(estimate.data, weights).at

    def _sd(self, x: FloatArray, times: IntArray, blank: float | None = None) -> FloatArray:
        curves = self.curves.take(times)
        # DIN's rule for the detection limit takes the curve's error at the blank.
        place = x if blank is None else np.full(len(x), blank)
        leverage = curves.leverage(standardised_x(place, self.units.x))
        return np.sqrt(curves.variance * (1 / (self.n * self.weight_at(x)) + leverage))

    def centre(self, x: FloatArray, times: IntArray) -> FloatArray:
        as_one_draw = np.array(self.curves.coefficients[None], order="C")
        return heights(as_one_draw, times, standardised_x(x, self.units.x)[None])[0]

    def quantile(self, x: FloatArray, p: float) -> FloatArray:
        times = np.arange(len(x))
        return np.asarray(self.centre(x, times) + special.stdtrit(self.curves.freedom, p) * self._sd(x, times))

    def below(self, x: FloatArray, y: FloatArray, times: IntArray, blank: float | None = None) -> FloatArray:
        t = (y - self.centre(x, times)) / self._sd(x, times, blank)
        return np.asarray(special.stdtr(self.curves.freedom[times], t))


class _ApparentValues:
    """On a log axis of x: the values that some ``responses`` are read as, which stand in for them.

    Below the ``lowest`` standard the curve goes on as its tangent, and a value has the errors that it would have there.
    """

    def __init__(self, responses: _Responses, count: int, lowest: float, blanks: FloatArray, n: int) -> None:
        self.responses = responses
        self.units = responses.units
        self.lowest = lowest
        self.n = n
        self.every_time = np.arange(count)
        self.at_lowest, above = (
            responses.centre(np.full(count, lowest * factor), self.every_time) for factor in (1, 1.01)
        )
        self.slope = (above - self.at_lowest) / np.log(1.01)
        with np.errstate(divide="ignore", invalid="ignore"):
            # A response that has no logarithm is read as nothing.
            self.blanks = np.nan_to_num(self._value(self.units.y.inward(blanks)[:, None], lowest))

    def response(self, x: FloatArray, times: IntArray) -> FloatArray:
        on_curve = self.responses.centre(np.maximum(x, self.lowest), times)
        return np.asarray(on_curve + self.slope[times] * np.log(np.clip(x / self.lowest, 1e-300, 1)))

    def _value(self, y: FloatArray, near: float) -> FloatArray:
        """Return the value of a response at every calibration, on the tangent that passes through ``near``."""
        start = self.response(np.full(len(self.slope), near), self.every_time)
        return np.asarray(near * np.exp((y - start) / self.slope))

    def centre(self, x: FloatArray, times: IntArray) -> FloatArray:
        return x

    def quantile(self, x: FloatArray, p: float) -> FloatArray:
        count = len(self.blanks)
        if count > 1:
            reach = special.stdtrit(count - 1, p) * np.sqrt(1 / self.n + 1 / count)
            return np.maximum(self.blanks.mean(axis=0) + reach * self.blanks.std(axis=0, ddof=1), 1e-9 * self.lowest)
        near = max(x[0], self.lowest)
        response = self.responses.quantile(np.full(len(x), near), p if np.median(self.slope) > 0 else 1 - p)
        return np.asarray(x + self.blanks.sum(axis=0) + self._value(response, near) - near)

    def below(self, x: FloatArray, y: FloatArray, times: IntArray, blank: float | None = None) -> FloatArray:
        shift = np.maximum(self.lowest - x, 0)
        place = None if blank is None else max(blank, self.lowest)
        below = self.responses.below(x + shift, self.response(y + shift, times), times, place)
        return np.where(self.slope[times] > 0, below, 1 - below)
