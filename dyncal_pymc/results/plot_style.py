"""What every plot shares: colours that colour-blind readers can tell apart, axes, dates and legends.

This module imports matplotlib, which is slow, so results import it only when they are asked to draw themselves.
"""

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.errors import printable

# Okabe and Ito's colours. Nothing is told by colour alone: markers or lines differ too.
BLUE = "#0072B2"
ORANGE = "#D55E00"
GREEN = "#009E73"
PINK = "#CC79A7"
SKY = "#56B4E9"
GOLD = "#E69F00"
GREY = "#666666"
# For a band behind the data.
PALE_GREY = "#EEEEEE"
# A colour and a marker for each of several series.
STYLES = ((BLUE, "o"), (ORANGE, "s"), (GREEN, "^"), (PINK, "D"), (GOLD, "v"), (SKY, "<"), ("black", "P"))

# The lower end, the middle and the upper end of a 95% band.
QUANTILES = (0.025, 0.5, 0.975)
# More points than this are drawn as a bitmap, which keeps a PDF or an SVG small.
MANY_POINTS = 3000
LARGEST_DOT = 22


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (7.5, 3.6)) -> Axes:
    """The user's axes or those of a new figure, without the top and right of the frame."""
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=size, layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def text(label: object, longest: int = 40) -> str:
    """A user's text, which matplotlib must not take for mathematics."""
    shown = printable(label)
    if len(shown) > longest:
        shown = shown[:longest] + "…"
    return shown.replace("$", r"\$")


def note_only(ax: Axes, words: str) -> Axes:
    """Say why there is nothing to draw."""
    ax.text(0.5, 0.5, words, ha="center", va="center", color=GREY, transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    return ax


def on_time_axis(ax: Axes, times: pd.Series | pd.Index) -> FloatArray:
    """Make the horizontal axis one of time, and return the times as it counts them."""
    index = pd.Index(times)
    if not isinstance(index, pd.DatetimeIndex):
        ax.set_xlabel("time")
        ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=index.dtype.kind == "i", min_n_ticks=1))
        return np.asarray(index, dtype=float)
    locator = dates.AutoDateLocator(tz=index.tz, minticks=3, maxticks=7)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=index.tz))
    in_utc = index if index.tz is None else index.tz_convert(None)
    return np.asarray(dates.date2num(in_utc.to_numpy()))


def dot_size(count: int) -> float:
    """The more dots there are, the smaller each is."""
    return float(np.clip(2500 / max(count, 1), 1.5, LARGEST_DOT))


def legend_above(ax: Axes) -> None:
    """A legend where it can hide no data."""
    legend = ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=4,
        frameon=False,
        fontsize="small",
        borderpad=0,
        columnspacing=1,
        handletextpad=0.4,
    )
    for handle in legend.legend_handles:
        if isinstance(handle, PathCollection):
            handle.set_sizes([LARGEST_DOT])
