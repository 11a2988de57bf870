"""``StandardAddition.plot``: the spiked readings, and their line run back to where it meets the blank's response."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.plot_style import BLUE, GREY, ORANGE, QUANTILES, SKY, axes_or_new, legend_above, text

GRID_POINTS = 60


def plot_addition(fit: FitResults, result: pd.Series, blank: float, ax: Axes | None) -> Axes:
    """``result`` is the sample's row of the table."""
    ax = axes_or_new(ax)
    spiked = fit.data.standards
    crossings = -result[["estimate", "lower", "upper"]].to_numpy(dtype=float)
    spanned = np.concatenate([spiked.x, [0.0], crossings[np.isfinite(crossings)]])
    x = np.linspace(spanned.min(), spanned.max(), GRID_POINTS)
    lower, median, upper = np.quantile(fit.estimate.responses(x, np.array([0]))[:, 0], QUANTILES, axis=0)

    ax.axhline(blank, color=GREY, linewidth=0.8)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.fill_between(x, lower, upper, color=SKY, alpha=0.5, linewidth=0)
    ax.plot(x, median, color=BLUE, linewidth=1.2, label="line, 95%")
    ax.scatter(spiked.x, spiked.y, s=20, c="black", zorder=3, label="spiked readings")
    name = text(result["sample"] or "the sample", 14)
    interval = crossings[1:].clip(x[0], x[-1])
    ax.plot(interval, [blank, blank], color=ORANGE, linewidth=6, solid_capstyle="butt", label=f"minus {name}, 95%")
    ax.set(xlabel=f"{text(fit.data.label('x'))} added", ylabel=text(fit.data.label("y")))
    legend_above(ax)
    return ax
