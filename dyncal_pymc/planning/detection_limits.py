"""The smallest values that can be told from a blank, detected and quantified, at each calibration.

All three come from one function: the chance that a sample of value x gives a response short of y. For a posterior that
is the predictive distribution. For least squares it is Student's t, which gives the figures of DIN 32645.
"""

from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.diagnostics.flags import join_flags
from dyncal_pymc.errors import DataError, quoted, require_count, require_probability
from dyncal_pymc.inference.static.weights import weights_of
from dyncal_pymc.model.axes import checked_values, standardised_x
from dyncal_pymc.model.curves.roots import heights
from dyncal_pymc.model.spec import checked_number
from dyncal_pymc.model.state_space_model import many
from dyncal_pymc.planning.predictive_response import Mixture, averaging, first_crossings, ordinary_variance
from dyncal_pymc.results.outcome import Outcome
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.results.static_estimate import StaticEstimate

MOST_VALUES, FEWEST_DRAWS = 2**19, 500
# A blank further below the lowest standard than this share of their range is flagged.
NEAR = 0.25


class _Responses(Protocol):
    """Standardised responses at some of the calibrations, of samples whose values are in the user's units."""

    def centre(self, x: FloatArray, times: IntArray) -> FloatArray: ...

    def quantile(self, x: FloatArray, p: float) -> FloatArray: ...

    def below(self, x: FloatArray, y: FloatArray, times: IntArray, blank: float | None = None) -> FloatArray: ...


class _Predictive:
    def __init__(self, draws: Posterior, n: int) -> None:
        self.scale, self.paths = (
            draws.problem.units.x,
            draws.paths.about(max(MOST_VALUES // len(draws.times), FEWEST_DRAWS)),
        )
        self.curves, self.share = (
            draws.curves_at(self.paths, np.arange(len(draws.times))),
            averaging(self.paths.lasting, n),
        )
        self.typical, self.state_space = self.curves.mean(axis=0, keepdims=True), draws.standards_paths.state_space

    def _mixture(self, x: FloatArray, times: IntArray) -> Mixture:
        u = standardised_x(x, self.scale)
        variance = ordinary_variance(self.state_space, many(self.paths.lasting, len(u)), u) * self.share
        return Mixture(heights(self.curves, times, np.tile(u, (len(self.curves), 1))), np.sqrt(variance))

    def centre(self, x: FloatArray, times: IntArray) -> FloatArray:
        return heights(self.typical, times, standardised_x(x, self.scale)[None])[0]

    def quantile(self, x: FloatArray, p: float) -> FloatArray:
        return self._mixture(x, np.arange(len(x))).quantile(p)

    def below(self, x: FloatArray, y: FloatArray, times: IntArray, blank: float | None = None) -> FloatArray:
        return self._mixture(x, times).below(y)


class _LeastSquares:
    def __init__(self, answer: StaticEstimate, weights: Any, n: int) -> None:
        self.scale, self.curves, self.n = answer.units.x, answer.fitted, n
        self.weight = weights_of(answer.data, weights).at

    def _sd(self, x: FloatArray, times: IntArray, blank: float | None) -> FloatArray:
        """DIN's rule for the detection limit takes the curve's error at the blank."""
        curves, at = self.curves.take(times), x if blank is None else np.full(len(x), blank)
        return np.sqrt(curves.variance * (1 / (self.n * self.weight(x)) + curves.leverage(self.scale.inward(at))))

    def centre(self, x: FloatArray, times: IntArray) -> FloatArray:
        return heights(np.array(self.curves.coefficients[None], order="C"), times, self.scale.inward(x)[None])[0]

    def quantile(self, x: FloatArray, p: float) -> FloatArray:
        times = np.arange(len(x))
        return np.asarray(self.centre(x, times) + special.stdtrit(self.curves.freedom, p) * self._sd(x, times, None))

    def below(self, x: FloatArray, y: FloatArray, times: IntArray, blank: float | None = None) -> FloatArray:
        return np.asarray(
            special.stdtr(self.curves.freedom[times], (y - self.centre(x, times)) / self._sd(x, times, blank))
        )


def _solved(
    responses: _Responses, count: int, blank: float, top: float, alpha: float, beta: float, k: float
) -> dict[str, FloatArray]:
    times, reach, blanks = np.arange(count), 2 * (top - blank), np.full(count, blank)
    sign = np.sign(np.median(responses.centre(blanks + reach / 8, times) - responses.centre(blanks, times)))
    critical = responses.quantile(blanks, 1 - alpha if sign > 0 else alpha)

    def detected(above: FloatArray, at: IntArray) -> FloatArray:
        below = responses.below(blank + above, critical[at], at, blank)
        return beta - (below if sign > 0 else 1 - below)

    def quantified(above: FloatArray, at: IntArray) -> FloatArray:
        x = blank + above
        low, high = (responses.below(x, responses.centre(x + side * above / k, at), at) for side in (-1, 1))
        return np.asarray(sign * (high - low) - (1 - alpha))

    tiny = np.where(np.isfinite(critical), 1e-12 * reach, np.nan)
    first = first_crossings(
        lambda above, at: sign * (responses.centre(blank + above, at) - critical[at]), tiny, reach, 2
    )
    limits = {"critical_value": first, "detection_limit": first_crossings(detected, 1.5 * first, reach)}
    limits["quantification_limit"] = first_crossings(quantified, k * first / 1.2, reach)
    return {"critical_response": critical} | {name: blank + above for name, above in limits.items()}


def limits(fit: Outcome, alpha: float, beta: float | None, k: float, n: int, blank: float) -> pd.DataFrame:
    """``Fit.limits``, for one instrument."""
    beta = alpha if beta is None else beta
    for name, value in {"alpha": alpha, "beta": beta}.items():
        require_probability(name, value)
        if value >= 0.5:
            raise DataError(f"{name} cannot be {quoted(value)}. It is the chance of an error, such as 0.05.")
    if checked_number("k", k) < 1:
        raise DataError(f"k cannot be {quoted(k)}. Give 1 or more: 3 means an uncertainty of a third of the value.")
    require_count("n", n, 1)
    answer, levels = fit._answer, fit.data.standards.x
    [blank] = checked_values("blank", checked_number("blank", blank, False), fit.spec)
    if blank >= levels.max():
        raise DataError(
            f"blank is {blank:g}, and the limits lie above it, where there is no standard. Give a lower one."
        )
    if isinstance(answer, StaticEstimate):
        responses, units = _LeastSquares(answer, fit.options["weights"], n), answer.units
        found = _solved(responses, len(answer.times), blank, levels.max(), alpha, beta, k)
    else:
        draws = fit._posterior("A limit")
        found, units = (
            _solved(_Predictive(draws, n), len(answer.times), blank, levels.max(), alpha, beta, k),
            draws.problem.units,
        )
    table = pd.DataFrame(
        {"time": answer.times} | found | {"critical_response": units.y.outward(found["critical_response"])}
    )
    far = levels.min() - blank > NEAR * np.ptp(levels)
    marks = {"extrapolated": np.full(len(table), far), "not_reached": table.isna().any(axis=1).to_numpy()}
    return table.assign(flag=pd.array(join_flags(marks), dtype="str"))
