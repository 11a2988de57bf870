"""The plots of forecasts and of limits. ``Fit`` documents them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from dyncal_pymc.model.axes import checked_values
from dyncal_pymc.planning.forecast import USUAL_GAPS, ReadingForecast, longest_gap, spans
from dyncal_pymc.plots.style import GREY, STYLES, axes_or_new, legend_above, on_time_axis
from dyncal_pymc.results.posterior import Posterior

SECONDS = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}


def forecast(
    draws: Posterior, x: Any, tolerance: float | None, until: Any, n: int, prob: float, ax: Axes | None
) -> Axes:
    problem, outlook, values = (
        draws.problem,
        ReadingForecast(draws, n, prob),
        checked_values("x", x, draws.problem.spec),
    )
    gap = None if tolerance is None else longest_gap(draws, values, tolerance, n, prob)[0]
    gap = gap.total_seconds() if isinstance(gap, pd.Timedelta) else gap if gap != np.inf else None
    end = (
        spans(draws, until).max()
        if until is not None
        else max(1.5 * (gap or 0), USUAL_GAPS[-1] * problem.prior_constants.time_unit)
    )
    unit, size = (
        next(((u, s) for u, s in SECONDS.items() if end >= 3 * s), ("seconds", 1))
        if problem.data.dated
        else ("time", 1)
    )
    ax, after = axes_or_new(ax), end * np.linspace(0, 1, 60) ** 1.5
    for value, (colour, marker) in zip(values, STYLES, strict=False):
        uncertainty = outlook.uncertainty(np.full(len(after), value), after)
        ax.plot(
            after / size, uncertainty, color=colour, marker=marker, markevery=0.2, markersize=4, label=f"x = {value:g}"
        )
    if tolerance is not None:
        ax.axhline(tolerance, color=GREY, linestyle="--", linewidth=1, label="tolerance")
    if gap is not None and gap <= end:
        ax.axvline(gap / size, color="black", linestyle=":", linewidth=1, label=f"recalibrate by {gap / size:.3g}")
    ax.set(xlabel=f"{unit} since the last calibration", ylabel=f"± of {100 * prob:g}% of readings", ylim=(0, None))
    legend_above(ax)
    return ax


def limits(table: pd.DataFrame, ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    place, names = on_time_axis(ax, table.time), ("quantification_limit", "detection_limit", "critical_value")
    for name, (colour, marker) in zip(names, STYLES, strict=False):
        every = max(1, len(table) // 60)
        ax.plot(
            place,
            table[name],
            color=colour,
            marker=marker,
            markevery=every,
            markersize=4,
            linewidth=1,
            label=name.replace("_", " "),
        )
    ax.set(ylabel="value", ylim=(min(0, table.critical_value.fillna(0).min()), None))
    legend_above(ax)
    return ax
