"""How uncertain a reading will be as time passes without a calibration, and how long a tolerance will hold.

The instrument drifts on, but a sample is still read on the last curve. For a sample of value x, the response has a
predictive distribution that widens with time (``predictive_response``). The ends of its interval, read on the last
curve, are the ends of the interval in which the sample's estimate will lie.

The uncertainty that ``forecast`` gives grows with time. The interval is the time at which it passes a tolerance, and is
found by bisection.
"""

from collections.abc import Callable
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.errors import DataError, listed, require_count, require_probability
from dyncal_pymc.findings import Finding, raise_warnings
from dyncal_pymc.model.assembly.equations import Equations
from dyncal_pymc.model.curves.roots import heights, roots
from dyncal_pymc.model.durations import as_duration, duration_on_clock
from dyncal_pymc.model.scaling import BLANK, standardised_x
from dyncal_pymc.options.declaring import checked_number
from dyncal_pymc.planning.predictive_response import Mixture, responses_ahead
from dyncal_pymc.results.draws import SD_PROBABILITY, SDS_BETWEEN
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.screening.axes import checked_values
from dyncal_pymc.standardising.problem import Problem

# A case is one value at one time. So many are worked out at once, each with every draw.
CASES = 256
# In mean gaps between runs, where a forecast is given unless times are named.
USUAL_GAPS = (0, 0.5, 1, 2, 5, 10)
# Durations of more seconds than this are given in whole seconds.
ROUNDED_SECONDS = 100
# A duration may pass a limit by this factor and still count as within it, which allows for rounding.
SLACK = 1 + 1e-9


def forecast(fit: FitResults, x: ArrayLike, after: object, n: int, prob: float) -> pd.DataFrame:
    """Return one instrument's table. Any warnings are raised."""
    posterior = fit.posterior("A forecast")
    readings = ReadingForecast(posterior, n, prob)
    values = checked_values("x", x, posterior.problem.spec)
    lengths = readings.usual_durations() if after is None else durations(posterior.problem, after)
    table = readings.table(values, lengths)
    raise_warnings(fit.attributed(readings.warnings(values, lengths.max())))
    return table


def _on_clock(problem: Problem, duration: object) -> float:
    # Other durations must be positive, but a forecast may be for straight after the calibration.
    is_zero = not duration if isinstance(duration, timedelta) else str(duration).strip() in ("0", "0.0")
    if is_zero:
        return 0.0
    return duration_on_clock(problem.data, "after", duration)


def durations(problem: Problem, after: Any) -> FloatArray:
    """Return one duration or several as the user gave them, on the data's clock."""
    if isinstance(after, str) or np.ndim(after) == 0:
        after = [after]
    lengths = [_on_clock(problem, duration) for duration in after]
    if not lengths:
        raise DataError("after is empty. Give a time since the last calibration, or several.")
    return np.array(lengths)


def outside_warning(problem: Problem, x: FloatArray) -> list[Finding]:
    """Return a warning of the first of these values that lies outside the standards, if one does."""
    low, high = problem.unknowns.span
    standardised = standardised_x(x, problem.units.x)
    excess = np.abs(standardised - standardised.clip(low, high))
    outside = x[(excess > 1e-6 * (high - low)) & (standardised != BLANK)]
    if not len(outside):
        return []
    return [
        Finding(
            "outside_range",
            f"x = {outside[0]:g} is outside the standards' range, where the curve may not be valid. Add a standard "
            "beyond it.",
        )
    ]


class _Intervals(NamedTuple):
    """The lower and upper ends for each case, shaped (2, case) and in the user's units."""

    response: FloatArray
    estimate: FloatArray


class ReadingForecast:
    """The readings of an instrument that is calibrated no more.

    Values are in the user's units, and durations are on the data's clock.

    Attributes:
        n: The number of readings of a sample.
        prob: The probability of each interval.
        filters: Each draw's Kalman filter after the last standard.
        run_window: How long after the last standard a reading still shares its run's effect.
        until_break: The time from the last standard to the next break, after which nothing is known of the curve.
        record_length: The time from the first standard to the last.
    """

    def __init__(self, posterior: Posterior, n: int, prob: float) -> None:
        require_count("n", n, 1)
        require_probability("prob", prob)
        problem = posterior.problem
        self.problem = problem
        self.paths = posterior.standards_paths
        self.n = n
        self.prob = prob
        self.filters = posterior.carried.ends.take(posterior.carried.chosen)
        self.time_unit = problem.prior_constants.time_unit
        self.run_window = 0.0 if problem.runs is None else problem.runs.window

        times = problem.series.times
        next_break = problem.restarts[problem.restarts > times[-1]].min(initial=np.inf)
        self.until_break = (next_break - times[-1]) * self.time_unit
        self.record_length = (times[-1] - times[0]) * self.time_unit

    def usual_durations(self) -> FloatArray:
        """Up to ten usual gaps, but no longer than the record has lasted."""
        lengths = self.time_unit * np.array(USUAL_GAPS)
        if self.problem.data.dated and self.time_unit > ROUNDED_SECONDS:
            lengths = lengths.round()
        if self.record_length:
            lengths = lengths[lengths <= self.record_length * SLACK]
        return lengths

    def uncertainty(self, x: FloatArray, after: FloatArray) -> FloatArray:
        """Return, for each case, the distance from ``x`` to the further end of its estimate's interval."""
        ends = self._intervals(x, after, self.prob).estimate
        return np.asarray(np.abs(ends - x).max(axis=0))

    def table(self, values: FloatArray, lengths: FloatArray) -> pd.DataFrame:
        """Return a row for each value after each length of time."""
        x = np.repeat(values, len(lengths))
        after = np.tile(lengths, len(values))
        response, estimate = self._intervals_in_batches(x, after, self.prob)
        below, above = self._intervals_in_batches(x, after, SD_PROBABILITY).estimate
        elapsed = as_duration(self.problem.data, after)
        return pd.DataFrame(
            {
                "x": x,
                "after": elapsed,
                "time": self.problem.standards.time.max() + elapsed,
                "uncertainty": np.abs(estimate - x).max(axis=0),
                "sd": (above - below) / SDS_BETWEEN,
                "lower": estimate[0],
                "upper": estimate[1],
                "y_lower": response[0],
                "y_upper": response[1],
            }
        )

    def warnings(self, x: FloatArray, after: float) -> list[Finding]:
        """Return where the forecast goes beyond what the record shows."""
        warnings = outside_warning(self.problem, x)
        if after > self.record_length * SLACK:
            warnings.append(
                Finding(
                    "far_ahead",
                    f"The forecast looks {self._worded(after)} ahead, but the record covers only "
                    f"{self._worded(self.record_length)}. The drift may not continue in the same way for so long. "
                    "Calibrate sooner, and forecast again.",
                )
            )
        return warnings

    def _worded(self, length: float) -> str:
        return str(pd.Timedelta(seconds=round(length))) if self.problem.data.dated else f"{length:.4g}"

    def _responses(self, x: FloatArray, after: FloatArray) -> tuple[Mixture, FloatArray]:
        """Return, for each case, the standardised response, and the curve that it will be read on."""
        standardised = standardised_x(x, self.problem.units.x)
        elapsed = after / self.time_unit
        in_run = after <= self.run_window * SLACK
        model = self.paths.state_space
        equations = Equations(model, model.ordinary(self.paths.parameters))
        return responses_ahead(equations, self.filters, standardised, elapsed, in_run, self.n)

    def _read(self, curves: FloatArray, y: FloatArray) -> FloatArray:
        """Return the value that each response would be given, or the end of the axis if the curve does not reach it."""
        unknowns = self.problem.unknowns
        scale = self.problem.units.x
        cases = np.arange(len(y))
        x = roots(curves[None], cases, y, unknowns.side)
        miss = y - heights(curves[None], cases, x)[0]
        end_of_axis = np.sign(miss) * (unknowns.direction or 1) * np.inf
        if scale.log:
            end_of_axis = np.maximum(end_of_axis, 0)
        return np.where(np.abs(miss) < 1e-9, scale.outward(x[0]), end_of_axis)

    def _intervals(self, x: FloatArray, after: FloatArray, prob: float) -> _Intervals:
        mixture, curves = self._responses(x, after)
        y = np.array([mixture.quantile((1 - prob) / 2), mixture.quantile((1 + prob) / 2)])
        with np.errstate(invalid="ignore"):
            # A falling curve turns the ends about.
            estimate = np.sort([self._read(curves, end) for end in y], axis=0)
        response = self.problem.units.y.outward(y)
        past_break = after >= self.until_break
        unbounded = np.array([[-np.inf], [np.inf]])
        return _Intervals(np.where(past_break, unbounded, response), np.where(past_break, unbounded, estimate))

    def _intervals_in_batches(self, x: FloatArray, after: FloatArray, prob: float) -> _Intervals:
        batches = [slice(first, first + CASES) for first in range(0, len(x), CASES)]
        parts = [self._intervals(x[batch], after[batch], prob) for batch in batches]
        return _Intervals(np.hstack([part.response for part in parts]), np.hstack([part.estimate for part in parts]))


# In mean gaps between runs. A tolerance that holds for this long is taken to hold for ever.
LONGEST = 1e6
RELATIVE_PRECISION = 1e-4
PHASES = 12
MOST_BISECTIONS = 60


def recalibration_interval(
    fit: FitResults, x: ArrayLike, tolerance: float, n: int, prob: float
) -> float | pd.Timedelta | None:
    """Return one instrument's interval, in the user's terms. Any warnings are raised."""
    posterior = fit.posterior("A recalibration interval")
    forecast = ReadingForecast(posterior, n, prob)
    gap, warnings = longest_gap(forecast, checked_values("x", x, posterior.problem.spec), tolerance)
    raise_warnings(fit.attributed(warnings))
    if gap is None or gap == np.inf:
        return gap
    return as_duration(fit.data, gap)


def longest_gap(forecast: ReadingForecast, x: FloatArray, tolerance: float) -> tuple[float | None, list[Finding]]:
    """Return the interval on the data's clock, or None if no gap is short enough; and its warnings."""
    tolerance = checked_number("tolerance", tolerance)
    data = forecast.problem.data
    if forecast.problem.standards.run.nunique() < 2:
        raise DataError(f"{data.source}: a single run cannot show drift. Add a second calibration first.")

    cycle = forecast.problem.spec.cycle
    # Under a cycle the uncertainty rises and falls, so what counts is the worst of the last period.
    back = np.zeros(1) if cycle is None else np.linspace(0, duration_on_clock(data, "cycle", cycle), PHASES)

    def worst(after: float) -> float:
        times = np.maximum(after - back, 0)
        return float(forecast.uncertainty(np.tile(x, len(times)), np.repeat(times, len(x))).max())

    at_once = worst(0.0)
    if at_once > tolerance:
        return None, [Finding("out_of_reach", _hopeless_warning(x, tolerance, at_once, forecast.prob))]
    gap = _last_time_that(lambda after: worst(after) <= tolerance, forecast.time_unit)
    if gap == np.inf:
        return gap, forecast.warnings(x, 0.0)
    warnings = forecast.warnings(x, gap)
    if data.dated and gap > ROUNDED_SECONDS:
        gap = float(np.floor(gap))
    return gap, warnings


def _last_time_that(holds: Callable[[float], bool], usual_gap: float) -> float:
    """Return the end of a condition that holds from time zero, or infinity."""
    low = 0.0
    high = usual_gap
    while holds(high):
        if high > LONGEST * usual_gap:
            return np.inf
        low = high
        high *= 8
    # The uncertainty steps up at the end of a run's window and at a break, so only halving is sure to find the place.
    for _ in range(MOST_BISECTIONS):
        if high - low <= RELATIVE_PRECISION * high:
            break
        middle = (low + high) / 2
        if holds(middle):
            low = middle
        else:
            high = middle
    return low


def _hopeless_warning(x: FloatArray, tolerance: float, best: float, prob: float) -> str:
    how_good = (
        f"are within only ±{best:.3g}" if best < np.inf else "have no finite bound, because the curve levels off nearby"
    )
    values = listed([f"{value:g}" for value in x])
    return (
        f"No recalibration interval keeps a reading within ±{tolerance:g}. Even directly after a calibration, "
        f"{100 * prob:g}% of readings at x = {values} {how_good}. Average replicates (n), read more or better "
        "standards, or allow a larger tolerance."
    )
