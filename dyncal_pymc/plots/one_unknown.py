"""``Fit.plot_unknown``: a histogram of one unknown's posterior, with its median and its interval."""

import numpy as np
from matplotlib.axes import Axes

from dyncal_pymc.data.table import ALONE
from dyncal_pymc.plots.selection import unknown_row
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.plot_style import BLUE, SKY, axes_or_new, legend_above, note_only, text

BINS = 49


def plot_unknown(fit: FitResults, ax: Axes | None, unknown: int | str, prob: float) -> Axes:
    row = unknown_row(fit, unknown)
    result = fit.unknowns(prob).loc[row]
    fit.posterior("A plot of the posterior")
    name = text(fit.data.sample_names[row])
    draws = fit.original_samples[ALONE].draws(row)
    ax = axes_or_new(ax, (5.5, 3.4))
    if draws is None or np.isnan(result.estimate):
        return note_only(ax, f"{name}: {result.flag}")

    tail = min(0.002, (1 - prob) / 4)
    low, high = np.quantile(draws, [tail, 1 - tail])
    # With density=True the area would be one even though the tails are cut off.
    weights = np.full(len(draws), BINS / (len(draws) * (high - low)))
    ax.hist(draws, BINS, range=(low, high), weights=weights, color=SKY)
    label = f"{100 * prob:g}% interval"
    ax.plot([result.lower, result.upper], [0, 0], color="black", linewidth=5, solid_capstyle="butt", label=label)
    ax.axvline(result.estimate, color=BLUE, linestyle="--", label="median")
    if not np.isnan(result.get("check_value", np.nan)):
        ax.axvline(result.check_value, color="black", linestyle=":", label="stated value")
    flagged = f", flagged {result.flag}" if result.flag else ""
    ax.set(xlabel=f"{text(fit.data.label('x'))} of {name}{flagged}", ylabel="posterior density")
    legend_above(ax)
    return ax
