"""What the plots share: colours that colour-blind readers can tell apart, axes, and dates."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from dyncal_pymc.errors import printable

# Okabe and Ito's. Nothing is told by colour alone: markers or lines differ too.
BLUE, ORANGE, GREEN, PINK, SKY, GOLD, GREY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00", "#666666"
STYLES = tuple(zip((BLUE, ORANGE, GREEN, PINK, GOLD, SKY, "black"), "os^Dv<P", strict=True))


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (7.5, 3.6)) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def text(label: object, longest: int = 40) -> str:
    """A user's text, which matplotlib must not take for mathematics."""
    shown = printable(label)
    return (shown if len(shown) <= longest else shown[:longest] + "…").replace("$", r"\$")


def on_time_axis(ax: Axes, times: Any) -> np.ndarray:
    """Make the horizontal axis one of time, and return the times as it counts them."""
    times = pd.Index(times)
    if not isinstance(times, pd.DatetimeIndex):
        ax.set_xlabel("time")
        ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=times.dtype.kind == "i", min_n_ticks=1))
        return times.to_numpy(dtype=float)
    ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(tz=times.tz, minticks=3, maxticks=7))
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=times.tz))
    return dates.date2num((times if times.tz is None else times.tz_convert(None)).to_numpy())


def dot_size(count: int) -> float:
    return float(np.clip(2500 / max(count, 1), 1.5, 22))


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
        if hasattr(handle, "set_sizes"):
            handle.set_sizes([22])  # type: ignore[union-attr]
