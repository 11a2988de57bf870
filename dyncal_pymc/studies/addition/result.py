"""``StandardAddition``: each sample's line, and the concentration that it gives.

The line is read backward at the blank's response. No reading is taken there, so the only error is the line's own. For
least squares, the standard error is s √h / |b|, where h is the leverage at the crossing.
"""

from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.errors import DataError, inert_html, require_choice, require_probability
from dyncal_pymc.findings import Finding, HasFindings
from dyncal_pymc.fit import Fit
from dyncal_pymc.inversion.least_squares import inversion_limits
from dyncal_pymc.results.display import NUMBERS, as_text
from dyncal_pymc.results.draws import reported_quantiles, summarise
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.results.static_estimate import StaticEstimate
from dyncal_pymc.studies.addition.series import Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CAPTION = "Each sample's own concentration by standard addition, with 95% intervals"
# A sample that holds over so many times the most that was added is far from any reading that shows the line straight.
FAR_BEYOND = 3.0


def _line_draws(posterior: Posterior) -> FloatArray:
    """The intercepts, and then the slopes."""
    return np.concatenate([block[:, 0] for block in posterior.curves()]).T


def _concentration_draws(posterior: Posterior, blank: float) -> FloatArray:
    intercept, slope = _line_draws(posterior)
    return np.asarray((intercept - blank) / slope)


def _by_posterior(draws: FloatArray, prob: float) -> list[float]:
    quantiles, [sd] = summarise(draws[:, None], reported_quantiles(prob), np.asarray)
    estimate, lower, upper = quantiles[:, 0]
    return [estimate, sd, lower, upper]


def _by_least_squares(estimate: StaticEstimate, blank: float, prob: float) -> list[float]:
    line = estimate.fitted
    intercept, slope = line.coefficients.T
    y = np.array([estimate.units.y.inward(blank)])
    crossing = (y - intercept) / slope
    sd = np.sqrt(line.variance * line.leverage(crossing)) / np.abs(slope)
    tail = (1 + prob) / 2
    critical = special.ndtri(tail) if estimate.interval == "normal" else special.stdtrit(line.freedom, tail)
    left, right = crossing - critical * sd, crossing + critical * sd
    if estimate.interval == "inversion":
        left, right = inversion_limits(line, y, np.zeros(1), critical**2 * line.variance, crossing)
    scale = estimate.units.x
    return np.concatenate(
        [-scale.outward(crossing), sd * scale.spread, -scale.outward(np.append(right, left))]
    ).tolist()


def _may_be_level(fit: Fit, prob: float) -> bool:
    """Whether the slope's own interval holds zero."""
    line = fit.estimate
    tail = (1 - prob) / 2
    if isinstance(line, Posterior):
        _, slope = _line_draws(line)
        return bool(tail < (slope > 0).mean() < 1 - tail)
    curves = line.fitted
    t = np.abs(curves.coefficients[:, 1]) / np.sqrt(curves.variance * curves.shape[:, 1, 1])
    return bool(special.stdtr(curves.freedom, -t)[0] > tail)


def _flag(series: Series, fit: Fit, numbers: list[float], prob: float) -> str:
    estimate, _, lower, upper = numbers
    marks = {
        "mixed_labels": series.mixes_labels,
        "no_interval": np.isnan(lower),
        "weak_slope": _may_be_level(fit, prob),
        "unbounded": np.isinf(upper - lower),
        "below_blank": upper < 0,
        "small_additions": estimate > FAR_BEYOND * np.ptp(fit.data.standards.x),
    }
    words = [word for word, applies in marks.items() if applies]
    # Every reading bears on the crossing, so a doubt of any part of the line is a doubt of the result.
    words += [finding.flag for finding in fit.findings if finding.flag]
    return " ".join(dict.fromkeys(words))


@dataclass(frozen=True, eq=False, repr=False)
class StandardAddition(HasFindings):
    """What ``standard_addition`` found.

    Attributes:
        fits: Each sample's line, by a name of its own. One that could not be fitted has none, and a warning.
        blank: The response of a sample that holds nothing.
        findings: Each reason to doubt a result.
    """

    fits: dict[str, Fit]
    _series: list[Series]
    blank: float
    findings: list[Finding]

    @cached_property
    def draws(self) -> dict[str, FloatArray]:
        """The posterior draws of each sample's concentration, by its name in ``fits``."""
        posteriors = {name: fit.posterior("A set of draws") for name, fit in self.fits.items()}
        return {name: _concentration_draws(posterior, self.blank) for name, posterior in posteriors.items()}

    def table(self, prob: float = 0.95) -> pd.DataFrame:
        """One row a sample, with the columns of ``Fit.unknowns``, in the units of x."""
        require_probability("prob", prob)
        rows = [each.labels | {"n": len(each.data.table)} | self._result(each, prob) for each in self._series]
        return pd.DataFrame(rows)

    def _result(self, series: Series, prob: float) -> dict[str, object]:
        if series.name not in self.fits:
            return dict.fromkeys(NUMBERS, np.nan) | {"flag": "no_line"}
        line = self.fits[series.name].estimate
        if isinstance(line, StaticEstimate):
            numbers = _by_least_squares(line, self.blank, prob)
        else:
            numbers = _by_posterior(self.draws[series.name], prob)
        flag = _flag(series, self.fits[series.name], numbers, prob)
        return {**dict(zip(NUMBERS, numbers, strict=True)), "flag": flag}

    def plot(self, sample: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """One sample's readings and line, run back to the blank. ``sample`` is its name in ``fits``."""
        from dyncal_pymc.plots.standard_addition import plot_addition

        names = list(self.fits)
        if sample is None and len(names) > 1:
            raise DataError("There are several samples. Give the name of one, as it appears in the result's fits.")
        name = names[0] if sample is None else sample
        require_choice("sample", name, names)
        row = [each.name for each in self._series].index(name)
        return plot_addition(self.fits[name], self.table().iloc[row], self.blank, ax)

    def __repr__(self) -> str:
        table = as_text(self.table()).to_string(index=False)
        return "\n\n".join([f"{CAPTION}:\n{table}", *(f"Warning: {warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        table = as_text(self.table()).to_html(index=False, border=0)
        warnings = "".join(f"<p><b>Warning:</b> {escape(warning)}</p>" for warning in self.warnings)
        return inert_html(f"<p>{escape(CAPTION)}</p>{table}{warnings}")
