"""``Fit.plot_residuals``: each standard's miss from what the others predict.

By level, a column that sits off zero shows lack of fit, and a fan shows uneven noise. By time, a run that sits off zero
has moved more than the model allows.
"""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.errors import require_choice
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.plot_style import (
    BLUE,
    MANY_POINTS,
    ORANGE,
    PALE_GREY,
    axes_or_new,
    dot_size,
    legend_above,
    note_only,
    on_time_axis,
    text,
)

# A residual beyond this many sds is drawn at the edge, so that it does not flatten the rest.
EDGE = 6.0
MOST_TICKS = 9
MOST_COLUMNS = 24


def plot_residuals(fit: FitResults, ax: Axes | None, by: str) -> Axes:
    require_choice("by", by, ["time", "level"])
    ax = axes_or_new(ax)
    table = fit.residuals().dropna(subset="residual")
    if not len(table):
        return note_only(ax, "no degrees of freedom for residuals")
    places = (
        on_time_axis(ax, table.time, fit.data.label("time"))
        if by == "time"
        else _on_level_axis(ax, table, fit.data.label("x"))
    )

    residuals = table.residual.to_numpy()
    far = np.abs(residuals) > EDGE
    ax.axhspan(-2, 2, color=PALE_GREY, zorder=0, label="±2")
    is_crowded = len(places) > MANY_POINTS
    size = dot_size(len(places))
    ax.scatter(places[~far], residuals[~far], s=size, c=BLUE, linewidths=0, alpha=0.7, rasterized=is_crowded)
    if far.any():
        ax.scatter(places[far], EDGE * np.sign(residuals[far]), s=22, c=ORANGE, marker="x", label=f"beyond ±{EDGE:g}")
    ax.set_ylabel("left-out\nresidual, in sds")
    legend_above(ax)
    return ax


def level_columns(ax: Axes, x: pd.Series, label: str) -> tuple[IntArray, FloatArray]:
    """Give each level a column along the axis. Returns each reading's column, and its jittered place there.

    Values that vary from run to run share a column with their neighbours.
    """
    levels, column = np.unique(x, return_inverse=True)
    if len(levels) > MOST_COLUMNS:
        column = column * MOST_COLUMNS // len(levels)
        levels = x.groupby(column).median().to_numpy()
    ticks = np.arange(len(levels))[:: math.ceil(len(levels) / MOST_TICKS)]
    labels = [f"{level:.5g}" if abs(level) >= 1 else f"{level:.3g}" for level in levels[ticks]]
    ax.set_xticks(ticks, labels, fontsize="small")
    ax.set_xlabel(f"{text(label)} of the standard")
    return column, column + np.random.default_rng(0).uniform(-0.25, 0.25, len(column))


def _on_level_axis(ax: Axes, table: pd.DataFrame, label: str) -> FloatArray:
    """With a line at each column's median. Returns the readings' places."""
    column, places = level_columns(ax, table.x, label)
    medians = table.residual.groupby(column).median().clip(-EDGE, EDGE)
    ax.hlines(medians, medians.index - 0.4, medians.index + 0.4, "black", zorder=4, label="median")
    return places
