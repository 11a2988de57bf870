"""The picture of a cross-check: each variance by NUTS and by SIR, and every comparison against its limit."""

import numpy as np
from matplotlib import pyplot, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dyncal_pymc.inference.sampler_agreement import PROBABILITIES, SamplerAgreement
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.plot_style import BLUE, GREY, ORANGE

TITLES = {True: "NUTS and SIR agree", False: "NUTS and SIR disagree", None: "SIR's weights are too poor to judge by"}


def _draw_distributions(ax: Axes, name: str, nuts: FitResults, sir: FitResults) -> None:
    for fit, colour, style in ((nuts, BLUE, "-"), (sir, ORANGE, "--")):
        draws = fit.posterior("A cross-check").chains()[name].ravel()
        ax.ecdf(draws, color=colour, linestyle=style, label=fit.method.upper())
    ax.set(xlabel=name, ylabel="share of draws below")
    ax.ticklabel_format(axis="x", scilimits=(-2, 4))


def _draw_differences(ax: Axes, agreement: SamplerAgreement) -> None:
    table = agreement.table
    quantity = np.arange(len(table)) // len(PROBABILITIES) + 1
    dot_size = float(np.clip(3000 / len(table), 3, 25))
    ax.scatter(quantity[table.agree], table.z[table.agree], dot_size, BLUE, marker="o", linewidths=0)
    ax.scatter(quantity[~table.agree], table.z[~table.agree], 30, ORANGE, marker="X", linewidths=0)
    for edge in (-agreement.limit, agreement.limit):
        ax.axhline(edge, color=GREY, linestyle=":")
    ax.set(
        xlabel="the variances, then each unknown (three quantiles of each)",
        ylabel="NUTS − SIR,\nin Monte Carlo errors",
    )
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))


def plot_agreement(agreement: SamplerAgreement, nuts: FitResults, sir: FitResults, figure: Figure | None) -> Figure:
    if figure is None:
        figure = pyplot.figure(figsize=(8, 6), layout="constrained")
    axes = figure.subplot_mosaic([["noise_var", "drift_var"], ["z", "z"]])
    for name in ("noise_var", "drift_var"):
        _draw_distributions(axes[name], name, nuts, sir)
    axes["noise_var"].legend(frameon=False, loc="lower right")
    _draw_differences(axes["z"], agreement)
    figure.suptitle(TITLES[agreement.agree])
    return figure
