"""``Fit.recalibration_interval``: how long an instrument can go without a calibration.

The uncertainty that ``forecast`` gives grows with time. The interval is the time at which it passes a tolerance, and is
found by bisection.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.errors import DataError, listed
from dyncal_pymc.findings import Finding, raise_warnings
from dyncal_pymc.model.durations import as_duration, duration_on_clock
from dyncal_pymc.options.declaring import checked_number
from dyncal_pymc.planning.forecast import ROUNDED_SECONDS, ReadingForecast
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.screening.axes import checked_values

# In mean gaps between runs. A tolerance that holds for this long is taken to hold for ever.
LONGEST = 1e6
RELATIVE_PRECISION = 1e-4
PHASES = 12
MOST_BISECTIONS = 60


def recalibration_interval(
    fit: FitResults, x: ArrayLike, tolerance: float, n: int, prob: float
) -> float | pd.Timedelta | None:
    """One instrument's interval, in the user's terms. Any warnings are raised."""
    posterior = fit.posterior("A recalibration interval")
    forecast = ReadingForecast(posterior, n, prob)
    gap, warnings = longest_gap(forecast, checked_values("x", x, posterior.problem.spec), tolerance)
    raise_warnings(fit.attributed(warnings))
    if gap is None or gap == np.inf:
        return gap
    return as_duration(fit.data, gap)


def longest_gap(forecast: ReadingForecast, x: FloatArray, tolerance: float) -> tuple[float | None, list[Finding]]:
    """The interval on the data's clock, or None if no gap is short enough; and its warnings."""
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
    """The end of a condition that holds from time zero, or infinity."""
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
