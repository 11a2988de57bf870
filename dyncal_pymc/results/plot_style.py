"""What every plot shares: colours that colour-blind readers can tell apart, axes, dates and legends.

This module imports matplotlib, which is slow, so results import it only when they are asked to draw themselves.
"""

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from numpy.typing import ArrayLike

from dyncal_pymc.arrays import FloatArray, IntArray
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
# Standards that span this ratio may get a log axis.
WIDE_RATIO = 100


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (7.5, 3.6)) -> Axes:
    """Return the user's axes or those of a new figure, without the top and right of the frame."""
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=size, layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def text(label: object, longest: int = 40) -> str:
    """Return a user's text, which matplotlib must not take for mathematics."""
    shown = printable(label)
    if len(shown) > longest:
        shown = shown[:longest] + "…"
    return shown.replace("$", r"\$")


def note_only(ax: Axes, words: str) -> Axes:
    """Say why there is nothing to draw."""
    ax.text(0.5, 0.5, words, ha="center", va="center", color=GREY, transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    return ax


def on_time_axis(ax: Axes, times: pd.Series | pd.Index, label: str = "time") -> FloatArray:
    """Make the horizontal axis one of time, and return the times as it counts them. Dates need no ``label``."""
    index = pd.Index(times)
    if not isinstance(index, pd.DatetimeIndex):
        ax.set_xlabel(text(label))
        ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=index.dtype.kind == "i", min_n_ticks=1))
        return np.asarray(index, dtype=float)
    locator = dates.AutoDateLocator(tz=index.tz, minticks=3, maxticks=7)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=index.tz))
    in_utc = index if index.tz is None else index.tz_convert(None)
    return np.asarray(dates.date2num(in_utc.to_numpy()))


def spans_decades(levels: ArrayLike) -> bool:
    """Return whether most of these levels would crowd into one end of a linear axis."""
    distinct = np.unique(levels)
    positive = distinct[distinct > 0]
    if distinct[0] < 0 or len(positive) < 3:
        return False
    return bool(positive[-1] >= WIDE_RATIO * positive[0] and np.median(positive) < positive[-1] / 8)


def use_log_scale(ax: Axes, which: str, shown: ArrayLike, least: float) -> None:
    """Make the ``"x"`` or the ``"y"`` axis logarithmic. If it must show zero too, it is linear below ``least``."""
    set_scale, axis = (ax.set_xscale, ax.xaxis) if which == "x" else (ax.set_yscale, ax.yaxis)
    if np.nanmin(np.asarray(shown, dtype=float)) > least / 100:
        set_scale("log")
    else:
        set_scale("symlog", linthresh=10 ** np.floor(np.log10(least)), linscale=0.5, subs=range(2, 10))
    axis.set_major_formatter("{x:g}")


def time_bins(places: FloatArray, count: int) -> IntArray:
    """Return which of so many equal stretches each place is in. Stretches that have none are not numbered."""
    stretch = np.minimum((count * (places - places.min()) / (np.ptp(places) or 1)).astype(int), count - 1)
    return np.unique(stretch, return_inverse=True)[1]


def dot_size(count: int) -> float:
    """The more dots there are, the smaller each is."""
    return float(np.clip(2500 / max(count, 1), 1.5, LARGEST_DOT))


def legend_above(ax: Axes) -> None:
    """Draw a legend where it can hide no data."""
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
