"""How uncertain a reading will be as time passes without a calibration, and when to calibrate again."""

from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.errors import DataError, listed, require_count, require_probability
from dyncal_pymc.model.axes import BLANK, checked_values, standardised_x
from dyncal_pymc.model.curves.roots import heights, roots
from dyncal_pymc.model.problem import Problem
from dyncal_pymc.model.run_membership import run_window
from dyncal_pymc.model.spec import as_clock, as_duration, checked_duration, checked_number
from dyncal_pymc.planning.predictive_response import Mixture, responses_ahead
from dyncal_pymc.results.posterior import Posterior

CASES = 256
# In mean gaps between runs, where a forecast is given unless times are named.
USUAL_GAPS = (0, 0.5, 1, 2, 5, 10)
LONGEST = 1e6


def spans(draws: Posterior, after: Any) -> FloatArray:
    """One duration or several, on the data's clock."""
    problem = draws.problem
    if after is None:
        usual = problem.prior_constants.time_unit * np.array(USUAL_GAPS)
        return usual.round() if problem.data.dated and problem.prior_constants.time_unit > 100 else usual
    several = not isinstance(after, str) and np.ndim(after) > 0
    lengths = [
        0.0
        if str(each).strip() in ("0", "0.0") or (isinstance(each, timedelta) and not each)
        else as_clock(problem.data, "after", checked_duration("after", each))
        for each in (after if several else [after])
    ]
    if not lengths:
        raise DataError("after is empty. Give a time since the last calibration, or several.")
    return np.array(lengths)


def outside_warning(problem: Problem, x: FloatArray) -> list[str]:
    (low, high), u = problem.unknowns.span, standardised_x(x, problem.units.x)
    return [
        f"x = {value:g} is outside the range of the standards, where nothing shows that the curve holds. Add a "
        "standard beyond it."
        for value in x[(np.abs(u - u.clip(low, high)) > 1e-6 * (high - low)) & (u != BLANK)][:1]
    ]


class ReadingForecast:
    """The readings of an instrument that is calibrated no more. Values and times are the user's."""

    def __init__(self, draws: Posterior, n: int, prob: float) -> None:
        require_count("n", n, 1)
        require_probability("prob", prob)
        self.draws, self.problem, self.n, self.prob = draws, draws.problem, n, prob
        self.ends, problem = draws.carried.ends.take(draws.carried.chosen), draws.problem
        last, unit = problem.series.times[-1], problem.prior_constants.time_unit
        self.window = run_window(problem.data, problem.spec) if problem.spec.run_effects else 0.0
        self.until_break = (problem.breaks[problem.breaks > last].min(initial=np.inf) - last) * unit
        self.recorded = (last - problem.series.times[0]) * unit

    def _responses(self, x: FloatArray, after: FloatArray) -> tuple[Mixture, FloatArray]:
        paths, problem = self.draws.standards_paths, self.problem
        cases = (
            standardised_x(x, problem.units.x),
            after / problem.prior_constants.time_unit,
            after <= self.window * (1 + 1e-9),
        )
        return responses_ahead(paths.state_space, paths.lasting, self.ends, *cases, self.n)

    def _read(self, curves: FloatArray, y: FloatArray) -> FloatArray:
        """The value that each response would be given, or an infinity if the curve does not reach it."""
        each, scale = np.arange(len(y)), self.problem.units.x
        x = roots(curves[None], each, y, self.problem.unknowns.side)
        miss = y - heights(curves[None], each, x)[0]
        beyond = np.sign(miss) * (self.problem.unknowns.direction or 1) * np.inf
        return np.where(np.abs(miss) < 1e-9, scale.outward(x[0]), np.maximum(beyond, 0) if scale.log else beyond)

    def _limits(self, x: FloatArray, after: FloatArray, prob: float) -> tuple[FloatArray, FloatArray]:
        """The interval of the response and that of the reading's value, each shaped (2, case)."""
        mixture, curves = self._responses(x, after)
        y = np.array([mixture.quantile((1 - prob) / 2), mixture.quantile((1 + prob) / 2)])
        with np.errstate(invalid="ignore"):
            values = np.sort([self._read(curves, end) for end in y], axis=0)
        endless, broken = np.array([[-np.inf], [np.inf]]), after >= self.until_break
        return np.where(broken, endless, self.problem.units.y.outward(y)), np.where(broken, endless, values)

    def uncertainty(self, x: FloatArray, after: FloatArray) -> FloatArray:
        return np.asarray(np.abs(self._limits(x, after, self.prob)[1] - x).max(axis=0))

    def table(self, x: FloatArray, after: FloatArray) -> pd.DataFrame:
        """A row for each value at each time."""
        x, after, data = np.repeat(x, len(after)), np.tile(after, len(x)), self.problem.data

        def whole(prob: float) -> list[FloatArray]:
            parts = [self._limits(x[i : i + CASES], after[i : i + CASES], prob) for i in range(0, len(x), CASES)]
            return [np.concatenate(part, axis=1) for part in zip(*parts, strict=True)]

        (y, values), middle = whole(self.prob), whole(special.erf(0.5**0.5))[1]
        lengths = as_duration(data, after)
        columns = {"x": x, "after": lengths, "time": self.problem.standards.time.max() + lengths}
        columns |= {"uncertainty": np.abs(values - x).max(axis=0), "sd": (middle[1] - middle[0]) / 2}
        return pd.DataFrame(columns | {"lower": values[0], "upper": values[1], "y_lower": y[0], "y_upper": y[1]})

    def warnings(self, x: FloatArray, after: float) -> list[str]:
        """Where the forecast goes beyond what the record shows."""
        found = outside_warning(self.problem, x)
        if after > self.recorded * (1 + 1e-9):
            found.append(
                f"The forecast looks {self.worded(after)} ahead, and the record lasts {self.worded(self.recorded)}. "
                "Nothing shows that the drift is a random walk for so long: calibrate sooner, and forecast again."
            )
        return found

    def worded(self, length: float) -> str:
        return str(pd.Timedelta(seconds=round(length))) if self.problem.data.dated else f"{length:.4g}"


def forecast(draws: Posterior, x: Any, after: Any, n: int, prob: float) -> tuple[pd.DataFrame, list[str]]:
    """``Fit.forecast``, and its warnings."""
    outlook, values, lengths = (
        ReadingForecast(draws, n, prob),
        checked_values("x", x, draws.problem.spec),
        spans(draws, after),
    )
    if after is None and outlook.recorded:
        lengths = lengths[lengths <= outlook.recorded * (1 + 1e-9)]
    return outlook.table(values, lengths), outlook.warnings(values, lengths.max())


def longest_gap(draws: Posterior, x: Any, tolerance: float, n: int, prob: float) -> tuple[Any, list[str]]:
    """``Fit.recalibration_interval``, and its warnings."""
    outlook, values = ReadingForecast(draws, n, prob), checked_values("x", x, draws.problem.spec)
    tolerance, problem = checked_number("tolerance", tolerance), draws.problem
    if problem.standards.run.nunique() < 2:
        raise DataError(f"{problem.data.source}: a single run says nothing of drift. Calibrate again, and then ask.")

    def worst(after: float) -> float:
        return float(outlook.uncertainty(values, np.full(len(values), after)).max())

    if (best := worst(0.0)) > tolerance:
        found = f"are within only ±{best:.3g}" if best < np.inf else "have no bound, since the curve levels off nearby"
        return None, [
            f"No gap keeps a reading within ±{tolerance:g}: straight after a calibration, {100 * prob:g}% of readings "
            f"at x = {listed([f'{value:g}' for value in values])} {found}. Average replicates (n), "
            "read more or better standards, or allow more."
        ]
    low, high = 0.0, problem.prior_constants.time_unit
    while worst(high) <= tolerance:
        if high > LONGEST * problem.prior_constants.time_unit:
            return np.inf, outlook.warnings(values, 0.0)
        low, high = high, 8 * high
    # The uncertainty steps up at the end of a run's window and at a break, so only halving is sure to find the place.
    for _ in range(60):
        if high - low <= 1e-4 * high:
            break
        low, high = ((low + high) / 2, high) if worst((low + high) / 2) <= tolerance else (low, (low + high) / 2)
    gap = as_duration(problem.data, low)
    return gap.floor("s") if problem.data.dated and low > 100 else gap, outlook.warnings(values, low)
