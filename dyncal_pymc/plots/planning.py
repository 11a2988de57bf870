"""``Fit.plot_limits`` and ``Fit.plot_forecast``: the limits over time, and a reading's uncertainty as it grows."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from dyncal_pymc.data.table import Data
from dyncal_pymc.planning.forecast import USUAL_GAPS, ReadingForecast, durations, longest_gap
from dyncal_pymc.results.plot_style import GREY, STYLES, axes_or_new, legend_above, on_time_axis, text
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.screening.axes import checked_values

LIMITS = ("quantification_limit", "detection_limit", "critical_value")
MARKERS_ON_A_LINE = 60


def plot_limits(table: pd.DataFrame, data: Data, ax: Axes | None) -> Axes:
    """``table`` is what ``Fit.limits`` gives."""
    ax = axes_or_new(ax)
    places = on_time_axis(ax, table.time, data.label("time"))
    every = max(1, len(table) // MARKERS_ON_A_LINE)
    for name, (colour, marker) in zip(LIMITS, STYLES, strict=False):
        label = name.replace("_", " ")
        ax.plot(
            places, table[name], color=colour, marker=marker, markevery=every, markersize=4, linewidth=1, label=label
        )
    bottom = min(0, table.critical_value.fillna(0).min())
    ax.set(ylabel=text(data.label("x")), ylim=(bottom, None))
    legend_above(ax)
    return ax


SECONDS = {"days": 86400, "hours": 3600, "minutes": 60}


def plot_forecast(
    posterior: Posterior, x: ArrayLike, tolerance: float | None, until: object, n: int, prob: float, ax: Axes | None
) -> Axes:
    problem = posterior.problem
    forecast = ReadingForecast(posterior, n, prob)
    values = checked_values("x", x, problem.spec)
    gap = None if tolerance is None else longest_gap(forecast, values, tolerance)[0]
    if gap == np.inf:
        gap = None

    if until is not None:
        end = float(durations(problem, until).max())
    else:
        end = max(1.5 * (gap or 0), USUAL_GAPS[-1] * problem.prior_constants.time_unit)
    unit_name, unit = _unit_of_time(end) if problem.data.dated else (text(problem.data.label("time")), 1)
    # The points lie closer at the start, where the curve bends most.
    after = end * np.linspace(0, 1, 60) ** 1.5

    ax = axes_or_new(ax)
    for value, (colour, marker) in zip(values, STYLES, strict=False):
        uncertainty = forecast.uncertainty(np.full(len(after), value), after)
        label = f"at {value:g}"
        ax.plot(after / unit, uncertainty, color=colour, marker=marker, markevery=0.2, markersize=4, label=label)
    if tolerance is not None:
        ax.axhline(tolerance, color=GREY, linestyle="--", linewidth=1, label="tolerance")
    if gap is not None and gap <= end:
        ax.axvline(gap / unit, color="black", linestyle=":", linewidth=1, label=f"recalibrate by {gap / unit:.3g}")
    ax.set(xlabel=f"{unit_name} since the last calibration", ylim=(0, None))
    ax.set_ylabel(f"{100 * prob:g}% uncertainty, ± {text(problem.data.label('x'))}")
    legend_above(ax)
    return ax


def _unit_of_time(seconds: float) -> tuple[str, int]:
    """Return the largest unit of which three fit in this time: its name, and its length in seconds."""
    for name, length in SECONDS.items():
        if seconds >= 3 * length:
            return name, length
    return "seconds", 1
