"""Which calibration or unknown a plot is of, and on which scale, from what the user has asked."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.errors import DataError, quoted
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.plot_style import spans_decades, text, use_log_scale
from dyncal_pymc.screening.axes import has_log_x


def has_log_axis(fit: FitResults) -> bool:
    """Return whether values are best shown on a logarithmic axis."""
    return has_log_x(fit.spec) or spans_decades(fit.estimate.used_standards.x)


def least_level(fit: FitResults) -> float:
    """Return the lowest standard above zero, of a record that has a log axis."""
    levels = fit.estimate.used_standards.x
    return float(levels[levels > 0].min())


def shown_standards(fit: FitResults, standards: pd.DataFrame) -> pd.DataFrame:
    """Without the blanks, if the curve itself is one of log x."""
    return standards[standards.x > 0] if has_log_x(fit.spec) else standards


def values_between(fit: FitResults, low: float, high: float, count: int) -> FloatArray:
    """Return values that are evenly spread along the axis."""
    if not has_log_axis(fit):
        return np.linspace(low, high, count)
    if low > 0:
        return np.geomspace(low, high, count)
    least = least_level(fit)
    return np.concatenate([np.linspace(low, least, count // 6, endpoint=False), np.geomspace(least, high, count)])


def set_curve_axes(ax: Axes, fit: FitResults, x: FloatArray, y: FloatArray) -> None:
    """Label and scale the axes of a curve, which must show these values and responses."""
    ax.set(xlabel=text(fit.data.label("x")), ylabel=text(fit.data.label("y")))
    if has_log_axis(fit):
        use_log_scale(ax, "x", x, least_level(fit))
    standards = fit.estimate.used_standards
    by_level = standards.y[standards.x > 0].groupby(standards.x).median()
    if fit.spec.log_y:
        ax.set_yscale("log")
    elif has_log_axis(fit) and not has_log_x(fit.spec) and 0 < by_level.min() < by_level.max() / 20:
        use_log_scale(ax, "y", y, by_level.min())


def spread_calibrations(fit: FitResults, most: int) -> IntArray:
    """Up to ``most`` evenly spaced places among the estimate's times."""
    return np.unique(np.linspace(0, len(fit.estimate.times) - 1, most).round().astype(int))


def nearest_calibration(fit: FitResults, time: Any) -> int:
    """Return the place among the estimate's times that is nearest to a date or a number. By default, the last."""
    times = fit.estimate.times
    if time is None:
        return len(times) - 1
    try:
        moment = pd.Timestamp(time) if fit.data.dated else float(time)
        if isinstance(moment, pd.Timestamp) and moment.tz is None:
            moment = moment.tz_localize(times.tz)
        return int(np.argmin(np.abs(times - moment)))
    except (TypeError, ValueError):
        kind = "date" if fit.data.dated else "number"
        raise DataError(f"time cannot be {quoted(time)}. Give a {kind}.") from None


def unknown_row(fit: FitResults, unknown: int | str) -> int:
    """Return the row in the table of unknowns, given a name or a number. A negative number counts from the end."""
    names = list(fit.data.sample_names)
    if isinstance(unknown, str):
        if unknown in names:
            return names.index(unknown)
    elif -len(names) <= unknown < len(names):
        return int(unknown) % len(names)
    raise DataError(f"There is no unknown {quoted(unknown)}. Give a row of fit.unknowns(), or a name as in fit.idata.")
