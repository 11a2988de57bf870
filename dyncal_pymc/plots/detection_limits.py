"""``Fit.plot_limits``: the critical value and the limits of detection and quantification over time."""

import pandas as pd
from matplotlib.axes import Axes

from dyncal_pymc.data.table import Data
from dyncal_pymc.results.plot_style import STYLES, axes_or_new, legend_above, on_time_axis, text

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
